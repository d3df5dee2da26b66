//! The machine as the engines see it: lending it to native code, and taking it back.
//!
//! Native code checks each address against the view of memory. It never allocates: it exits before
//! the instruction, and the interpreter runs that.

use std::mem::offset_of;
use std::ops::Range;

use super::code::{Code, Register};
use super::machine::Machine;
use super::memory::View;
use super::plan::{Plan, better_start};
use super::translate;
use crate::engine::{Flow, Frontend, Job, Observer, Planned, Profile, Translate, Translation, policy};
use crate::ir::print::SourceMap;
use crate::ir::{Field, Frame, Reason};
use crate::runtime::{Io, Place, Stop};

#[repr(C)]
pub struct State {
    pub registers: [i32; 6],
    pub memory: View,
    /// The bits that may be set in any cell, and in any register. They show whether all values are narrow.
    stored_bits: i32,
    register_bits: i32,
}

const fn register(name: &'static str, register: Register) -> Field {
    Field::of_state(name, offset_of!(State, registers) + size_of::<i32>() * register as usize)
}

pub const REGISTERS: &[Field; 6] = &[
    register("a", Register::A),
    register("b", Register::B),
    register("c", Register::C),
    register("d", Register::D),
    register("test", Register::Test),
    register("pointer", Register::Pointer),
];
pub const LOW_ARRAY: &Field = &Field::of_state("low-array", offset_of!(State, memory.arrays));
pub const LOW_LENGTH: &Field = &Field::of_state("low-length", offset_of!(State, memory.lengths));
pub const STORED_BITS: &Field = &Field::of_state("stored-bits", offset_of!(State, stored_bits));
pub const REGISTER_BITS: &Field = &Field::of_state("register-bits", offset_of!(State, register_bits));

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub needs_tree: bool,
    /// Of the low array.
    pub least_length: i32,
    /// See [`NARROW`](super::machine::NARROW).
    pub is_narrow: bool,
}

impl Translate for Code {
    type Plan = Plan;
    type Entry = Entry;

    fn place(&self, pc: usize) -> Place {
        self.place(pc)
    }

    fn title(&self, plan: &Plan, _: &Entry) -> String {
        format!("code from {}", self.describe(plan.start))
    }

    fn is_label(&self, pc: usize) -> bool {
        self.jumps_to[pc] > 0
            || pc.checked_sub(1).is_some_and(|before| self.instructions[before].target().is_none())
    }

    fn covers(plan: &Plan) -> impl Iterator<Item = Range<usize>> {
        plan.blocks.iter().cloned()
    }

    fn translate(&self, plan: &Plan, job: &Job<'_>) -> Option<Translation<Entry>> {
        Some(translate::translate(self, plan, job))
    }
}

impl<'io> Frontend<'io> for Machine<'io> {
    type Code = Code;
    type State = State;
    const REGION_LIMIT: usize = policy::PIXIEDUST_REGION;
    const MERGES_REGIONS: bool = true;

    fn pc(&self) -> usize {
        self.pc
    }

    fn jump(&mut self, pc: usize) {
        self.pc = pc;
    }

    fn steps(&self) -> u64 {
        self.steps
    }

    fn io(&mut self) -> &mut Io<'io> {
        &mut self.io
    }

    fn interpret(&mut self, observer: &mut impl Observer) -> Result<bool, Stop> {
        self.run(observer)
    }

    #[inline]
    fn interpret_one(&mut self, observer: &mut impl Observer) -> Result<Flow, Stop> {
        self.steps += 1;
        self.execute(self.code.instructions[self.pc], observer)
    }

    fn trace(&mut self) -> Result<(), Stop> {
        self.run_with_trace()
    }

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
        self.memory.reserved >= entry.least_length as usize && (!entry.is_narrow || self.is_narrow())
    }

    #[inline]
    fn lend(&mut self, entry: Option<&Entry>, _: &mut usize) -> Option<State> {
        Some(State {
            registers: self.registers,
            memory: self.memory.view(entry.is_some_and(|entry| entry.needs_tree)).ok()?,
            stored_bits: self.stored_bits,
            register_bits: self.register_bits(),
        })
    }

    #[inline]
    fn end_loan(&mut self, state: &State) {
        self.stored_bits = state.stored_bits;
    }

    #[inline]
    fn reclaim(&mut self, state: &State, _: u8) -> Result<(), Stop> {
        self.registers = state.registers;
        Ok(())
    }

    fn restore(&mut self, frame: &Frame, values: &[i64]) -> Result<(), Stop> {
        Register::among(frame.layout as u8)
            .zip(values)
            .for_each(|(register, &value)| self.registers[register as usize] = value as i32);
        Ok(())
    }

    /// The guard may have been hoisted to before the wide value is made, so the machine need not show it.
    fn service(&mut self, reason: &Reason) {
        if reason == translate::WIDE {
            self.stored_bits = !0;
        }
    }
}
