//! The machine as the engines see it: exporting its state to native code, and importing it again.

use std::ops::Range;

use super::code::{Code, Command};
use super::machine::Machine;
use super::plan::Plan;
use super::state::{BIAS, State, TAPE_END};
use super::tape::{Cell, REACH};
use super::translate;
use crate::engine::nest::{self, Nested};
use crate::engine::{
    Flow, Frontend, Interpreter, Job, Observer, Planned, Profile, Translate, Translation, policy,
};
use crate::ir::print::SourceMap;
use crate::ir::{Frame, Reason};
use crate::runtime::{Io, Stop};

// SAFETY: the IR touches only the cells that the top of state.rs allows. Each region checks its head on
// entry. From there `translate/head.rs` follows which cells are inside the window, and a check is emitted
// before a store to any other, and before a move that could pass the padding.
#[allow(unsafe_code)]
unsafe impl Translate for Code {
    type Plan = Plan;
    type Entry = ();

    fn title(&self, plan: &Plan, (): &()) -> String {
        let start = plan.stretch.ops.start;
        match self.opener_of(start) {
            Some(opener) => format!("loop {}", self.describe(opener)),
            None => format!("code from {}", self.describe(start)),
        }
    }

    fn jump_target(&self, pc: usize) -> Option<usize> {
        let op = self.ops[pc];
        (op.command.opens() || op.command.closes()).then(|| op.target())
    }

    fn is_label(&self, pc: usize) -> bool {
        self.follows_bracket(pc)
    }

    fn covers(plan: &Plan) -> impl Iterator<Item = Range<usize>> {
        plan.stretch.parts()
    }

    fn translate(&self, plan: &Plan, job: &Job<'_>) -> Option<Translation<()>> {
        Some(translate::translate(self, plan, job))
    }
}

impl<T: Cell> Machine<'_, T> {
    /// A search may have left the head in the padding.
    fn set_head(&mut self, head: usize) -> Result<(), Stop> {
        let index = head.wrapping_add(BIAS);
        self.tape.move_by(index.wrapping_sub(self.tape.head) as isize)
    }
}

impl<'io, T: Cell> Interpreter<'io> for Machine<'io, T> {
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
        self.execute(self.code.ops[self.pc], observer)
    }

    fn trace(&mut self) -> Result<(), Stop> {
        self.run_with_trace()
    }

    fn post_mortem(&self) -> String {
        self.show_tape()
    }
}

// SAFETY: the state points into the machine's tape, and the span leaves `BIAS` cells at each end of it.
// Only a move of the head can reallocate the tape, and the one helper runs no moves. An entry takes nothing
// for granted, since each region checks the head itself.
#[allow(unsafe_code)]
unsafe impl<'io, T: Cell> Frontend<'io> for Machine<'io, T> {
    type Code = Code;
    type State = State;
    const REGION_LIMIT: usize = policy::SESOS_REGION;

    fn plan(&self, profile: &Profile, _: &[()]) -> Planned<Plan> {
        match nest::better_start(self.code, self.pc, profile) {
            Some(start) => Planned::At(start),
            None => Planned::Here(Plan::new(self, self.pc, profile)),
        }
    }

    fn replan(&self, plan: &Plan, profile: &Profile) -> Plan {
        Plan::new(self, plan.stretch.ops.start, profile)
    }

    fn admits(&self, (): &()) -> bool {
        true
    }

    #[inline]
    fn export_state(&mut self, _: Option<&()>, _: &mut usize) -> Option<State> {
        let tape = &mut self.tape;
        tape.surround(REACH).ok()?;
        if !tape.has_spare_memory() {
            return None;
        }
        Some(State {
            cells: tape.cells.as_mut_ptr().wrapping_add(BIAS).cast(),
            span: tape.cells.len() - 2 * BIAS,
            head: tape.head - BIAS,
        })
    }

    #[inline]
    fn import_state(&mut self, state: &State, _: u8) -> Result<(), Stop> {
        self.set_head(state.head)
    }

    fn restore(&mut self, _: &Frame, values: &[i64]) -> Result<(), Stop> {
        self.set_head(values[0] as usize)
    }

    /// If there is no room to be had, the interpreter says so when it really runs out.
    fn service(&mut self, reason: &Reason) {
        if reason == TAPE_END {
            // The check that failed may have been for where the next op takes the head.
            let next = self.code.ops[self.pc];
            let distance =
                if next.command == Command::Move { next.argument.unsigned_abs() as usize } else { 0 };
            _ = self.tape.surround(2 * REACH + distance);
        }
    }
}
