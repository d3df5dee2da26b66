//! The machine as the engines see it: handing it to native code, and taking it back.
//!
//! Native code writes only inside the tape's window: within [`REACH`] of a head that it has found to be
//! from 0 up to the span, or to a cell that is not zero. It reads the padding too. It never makes the tape grow.

use std::mem::offset_of;
use std::ops::Range;

use super::code::Code;
use super::machine::Machine;
use super::tape::{Cell, PADDING, REACH};
use super::translate;
use crate::Eof;
use crate::engine::nest::{self, Nested, Stretch};
use crate::engine::{
    Context, Excerpt, Flow, Frontend, Interpreter, Job, Observer, Planned, Profile, Translate, Translation,
    policy,
};
use crate::ir::print::SourceMap;
use crate::ir::{Field, Frame, Helper, Reason, Type};
use crate::runtime::{Io, Stop};

/// The index of the cell that native code calls 0.
const BIAS: usize = PADDING + REACH;

#[repr(C)]
pub struct State {
    cells: *mut u8,
    span: usize,
    head: usize,
}

pub const CELLS: &Field = &Field::of_state("cells", offset_of!(State, cells));
pub const SPAN: &Field = &Field::of_state("span", offset_of!(State, span));
pub const HEAD: &Field = &Field::of_state("head", offset_of!(State, head));

#[derive(Clone)]
pub struct Plan {
    pub stretch: Stretch,
    pub seen: Excerpt,
    pub ty: Type,
    pub eof: Eof,
    pub interpret: fn() -> &'static Helper,
}

/// Nothing else differs between two plans for one program.
impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        (&self.stretch, &self.seen) == (&other.stretch, &other.seen)
    }
}

/// Runs an op that leaves the head alone, and returns the op that comes next.
extern "C" fn interpret<'io, T: Cell>(
    context: &mut Context<'_, 'io, Machine<'io, T>>,
    head: i64,
    pc: i64,
) -> i64 {
    let pc = pc as usize;
    context.with_io(|machine, state| {
        machine.tape.head = (head as usize).wrapping_add(BIAS);
        machine.pc = pc;
        let flow = machine.execute(machine.code.ops[pc], &mut ());
        debug_assert_eq!(state.cells, machine.tape.cells.as_mut_ptr().wrapping_add(BIAS).cast());
        flow.map(|_| machine.pc as i64)
    })
}

// SAFETY: the translator guards each access, by the rules at the top of this file.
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
    fn plan_from(&self, start: usize, profile: &Profile) -> Plan {
        let stretch = Stretch::new(self.code, start, profile);
        let interpret = || const { &Helper::new("interpret", interpret::<T> as _) };
        Plan {
            seen: profile.excerpt(stretch.parts()),
            stretch,
            ty: T::TYPE,
            eof: self.code.eof(self.options.eof),
            interpret,
        }
    }

    /// A search may have left the head in the padding.
    fn set_head(&mut self, head: usize) -> Result<(), Stop> {
        self.tape.move_by(head.wrapping_add(BIAS).wrapping_sub(self.tape.head) as isize)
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

// SAFETY: the state points only into buffers of the machine. A helper that moves one updates the state.
#[allow(unsafe_code)]
unsafe impl<'io, T: Cell> Frontend<'io> for Machine<'io, T> {
    type Code = Code;
    type State = State;
    const REGION_LIMIT: usize = policy::SESOS_REGION;

    fn plan(&self, profile: &Profile, _: &[()]) -> Planned<Plan> {
        nest::better_start(self.code, self.pc, profile)
            .map_or_else(|| Planned::Here(self.plan_from(self.pc, profile)), Planned::At)
    }

    fn replan(&self, plan: &Plan, profile: &Profile) -> Plan {
        self.plan_from(plan.stretch.ops.start, profile)
    }

    fn admits(&self, (): &()) -> bool {
        true
    }

    #[inline]
    fn export_state(&mut self, _: Option<&()>, _: &mut usize) -> Option<State> {
        let tape = &mut self.tape;
        (tape.surround(REACH).is_ok() && tape.has_spare_memory()).then_some(())?;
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
        if reason == translate::TAPE_END {
            let next = self.code.ops[self.pc];
            let moves = next.command == super::code::Command::Move;
            _ = self.tape.surround(2 * REACH + if moves { next.argument.unsigned_abs() as usize } else { 0 });
        }
    }
}
