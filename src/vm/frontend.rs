//! The machine as the engines see it: handing it to native code, and taking it back.
//!
//! Native code checks each address against the view of memory, and each end of a stack against the other or
//! the limit. It never allocates: it exits before the instruction, and the interpreter runs that.

use std::mem::offset_of;
use std::ops::Range;

use super::machine::Machine;
use super::plan::{Plan, better_start};
use super::stacks::Ends;
use super::translate::{self, Layout};
use super::{Code, Register, Word, memory};
use crate::engine::{self, Frontend, Job, Planned, Profile, Run, Translate, Translation, policy};
use crate::ir::print::SourceMap;
use crate::ir::{Field, Frame, Reason, Type};
use crate::runtime::{Error, Io, Stop};

/// Runs a program on the engine that the options name.
pub fn run<'a>(code: &'a Code, io: Io<'a>, run: Run<'a, '_>) -> Result<(), Error> {
    let mut machine = Machine::new(code, run.options, io);
    let layout = &code.parts.memory;
    machine.host.memory.fix(layout).map_err(|stop| {
        stop.into_error(&run.options.limits(), "", || code.source.place(layout.span.clone()))
    })?;
    engine::run(code, machine, run)
}

#[repr(C)]
pub struct State {
    pub near_registers: [i64; Register::NEAR],
    far_registers: *mut i64,
    stacks: *mut Ends,
    pub memory: memory::View,
    /// The bits that may be set in any cell, and in any register. They show whether all values are narrow.
    stored_bits: i32,
    register_bits: i32,
}

pub const FAR_REGISTERS: &Field = &Field::of_state("far-registers", offset_of!(State, far_registers));
pub const STACKS: &Field = &Field::of_state("stacks", offset_of!(State, stacks));
pub const LOW_ARRAY: &Field = &Field::of_state("low-array", offset_of!(State, memory.arrays));
pub const LOW_LENGTH: &Field = &Field::of_state("low-length", offset_of!(State, memory.lengths));
pub const STORED_BITS: &Field = &Field::of_state("stored-bits", offset_of!(State, stored_bits));
pub const REGISTER_BITS: &Field = &Field::of_state("register-bits", offset_of!(State, register_bits));

/// Where the low half of a word lies within it.
const LOW_HALF: usize = if cfg!(target_endian = "big") { size_of::<i32>() } else { 0 };

macro_rules! register_fields {
    ($within:expr; $($index:literal)*) => {
        [$(Field::of_state(concat!("r", $index), offset_of!(State, near_registers) + size_of::<i64>() * $index + $within).wide()),*]
    };
    ($within:expr) => {
        register_fields!($within; 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23
            24 25 26 27 28 29 30 31 32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47)
    };
}

impl Word {
    pub(super) fn ty(self) -> Type {
        match self {
            Self::Int32 => Type::I32,
            Self::Exact => Type::I64,
        }
    }

    /// The place of a near register in the context.
    pub(super) fn field(self, register: Register) -> &'static Field {
        static HALVES: [Field; Register::NEAR] = register_fields!(LOW_HALF);
        static WHOLES: [Field; Register::NEAR] = register_fields!(0);
        match self {
            Self::Int32 => &HALVES[register.index()],
            Self::Exact => &WHOLES[register.index()],
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub needs_tree: bool,
    /// Of the low array.
    pub least_length: i32,
    /// See [`NARROW`](super::machine::NARROW).
    pub is_narrow: bool,
}

// SAFETY: the translator guards each access, by the rules at the top of this file.
#[allow(unsafe_code)]
unsafe impl Translate for Code {
    type Plan = Plan;
    type Entry = Entry;

    fn title(&self, plan: &Plan, _: &Entry) -> String {
        format!("code from {}", self.describe(plan.start))
    }

    fn jump_target(&self, pc: usize) -> Option<usize> {
        // A switch closes a loop at the earliest place that it can go back to.
        let earliest_case = || self.cases(pc).map(|case| case.target).min();
        self.instructions()[pc].jump_target().or_else(earliest_case)
    }

    fn is_label(&self, pc: usize) -> bool {
        self.jumps_to[pc] > 0
            || pc.checked_sub(1).is_some_and(|before| self.instructions()[before].ends_block())
    }

    fn covers(plan: &Plan) -> impl Iterator<Item = Range<usize>> {
        plan.blocks.iter().cloned()
    }

    fn translate(&self, plan: &Plan, job: &Job<'_>) -> Option<Translation<Entry>> {
        Some(translate::translate(self, plan, job))
    }
}

// SAFETY: the state points only into buffers of the machine. A helper that moves one updates the state.
#[allow(unsafe_code)]
unsafe impl<'io> Frontend<'io> for Machine<'io> {
    type Code = Code;
    type State = State;
    const REGION_LIMIT: usize = policy::VM_REGION;
    const MERGES_REGIONS: bool = true;

    fn plan(&self, profile: &Profile, existing: &[Entry]) -> Planned<Plan> {
        if !existing.is_empty() {
            return Planned::Again;
        }
        match better_start(self.code, self.pc, profile) {
            Some(start) => Planned::At(start),
            None => Plan::new(self, profile).map_or(Planned::Nothing, Planned::Here),
        }
    }

    fn replan(&self, plan: &Plan, profile: &Profile) -> Plan {
        plan.again(self, profile)
    }

    fn merge(&self, plans: &[&Plan], profile: &Profile) -> Option<Plan> {
        Plan::merge(self, plans, profile)
    }

    fn admits(&self, entry: &Entry) -> bool {
        self.host.memory.reserved >= entry.least_length as usize && (!entry.is_narrow || self.is_narrow())
    }

    #[inline]
    fn export_state(&mut self, entry: Option<&Entry>, _: &mut usize) -> Option<State> {
        Some(State {
            near_registers: self.registers.near,
            memory: self.host.memory.view(entry.is_some_and(|entry| entry.needs_tree)).ok()?,
            stored_bits: self.stored_bits,
            register_bits: self.register_bits(),
            far_registers: self.registers.far.as_mut_ptr(),
            stacks: self.stacks.table(),
        })
    }

    /// A snapshot has only the registers that its region writes. The context has the rest.
    #[inline]
    fn import_shared_state(&mut self, state: &State) {
        self.registers.near = state.near_registers;
        self.stored_bits = state.stored_bits;
    }

    #[inline]
    fn import_state(&mut self, _: &State, _: u8) -> Result<(), Stop> {
        Ok(())
    }

    fn restore(&mut self, frame: &Frame, values: &[i64]) -> Result<(), Stop> {
        let layout = Layout::unpack(frame.layout);
        let (registers, stacks) = layout.split(values);
        for (register, &value) in registers {
            self.registers[register] = value;
        }
        for (stack, &back, top) in stacks {
            self.stacks.restore(stack, back as u64, top);
        }
        self.has_invoked = layout.has_invoked;
        Ok(())
    }

    /// The guard may have been hoisted to before the wide value is made, so the machine need not show it.
    fn service(&mut self, reason: &Reason) {
        if reason == translate::WIDE {
            self.stored_bits = !0;
        }
    }
}
