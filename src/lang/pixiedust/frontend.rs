//! The machine as the engines see it: lending it to native code, and taking it back.
//!
//! Native code checks each address against the view of memory. It never allocates: it exits before
//! the instruction, and the interpreter runs that.

use std::ops::Range;

use super::code::{Code, Register};
use super::machine::Machine;
use super::memory::View;
use super::plan::{Plan, better_start};
use super::translate;
use crate::engine::{Frontend, Job, Observer, Planned, Profile, Translate, Translation};
use crate::ir::print::SourceMap;
use crate::ir::{Frame, Reason};
use crate::runtime::{Io, Place, Stop};

#[repr(C)]
pub struct State {
    pub registers: [i32; 6],
    pub memory: View,
    has_tree: bool,
    is_narrow: bool,
}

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
    const REGION_LIMIT: usize = 9000;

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

    fn trace(&mut self) -> Result<(), Stop> {
        self.run_with_trace()
    }

    fn plan(&self, profile: &Profile, existing: &[Entry]) -> Planned<Plan> {
        if !existing.is_empty() {
            return Planned::Again;
        }
        match better_start(self.code, self.pc, profile) {
            Some(start) => Planned::At(start),
            None => Planned::Here(Plan::new(self, profile)),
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
    fn lend(&mut self, entry: &Entry, _: &mut usize) -> Option<State> {
        // Other code does not check what it stores.
        self.stored_bits |= if entry.is_narrow { 0 } else { !0 };
        Some(State {
            is_narrow: entry.is_narrow,
            registers: self.registers,
            memory: self.memory.view(entry.needs_tree).ok()?,
            has_tree: self.memory.has_tree(),
        })
    }

    #[inline]
    fn continues(entry: &Entry, state: &State) -> bool {
        (state.has_tree || !entry.needs_tree)
            && state.memory.lengths[0] >= entry.least_length
            && state.is_narrow == entry.is_narrow
    }

    fn reclaim(&mut self, state: &State) -> Result<(), Stop> {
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
