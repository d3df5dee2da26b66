//! Running part of a program, for the debugger.
//!
//! The debugger keeps a machine's state between runs. Each run takes it over, does one [`Order`], and hands it back.

use std::any::Any;

use super::{Flow, Frontend, Interpreter, Run, Translate, tiering};
use crate::ir::print::SourceMap;
use crate::runtime::{Error, Stop, printable};

/// All of a machine but its code and its streams.
pub trait Saved: Any {
    fn duplicate(&self) -> Box<dyn Saved>;
    /// About the bytes that a duplicate takes.
    fn size(&self) -> usize;
}

/// One part of a machine's state, in its language's own terms.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Part {
    Value {
        name: String,
        value: String,
    },
    /// A stack or a tape, or a stretch of one. A cell may be marked as the top or the head.
    Cells {
        name: String,
        cells: Vec<String>,
        marked: Option<usize>,
    },
    /// Lines of digits, each of which stands for a colour.
    Picture {
        name: String,
        lines: Vec<String>,
    },
}

impl Part {
    pub fn value(name: impl Into<String>, value: impl ToString) -> Self {
        Self::Value { name: name.into(), value: value.to_string() }
    }
}

/// A machine that the debugger can look into.
pub trait Inspect<'io>: Interpreter<'io> {
    type Saved: Saved;

    fn save(&self) -> Self::Saved;
    /// Swaps the machine's state with a saved one.
    fn exchange(&mut self, saved: &mut Self::Saved);
    /// Changes each `pc` that the state holds, for going to or from code with [`Traps`].
    fn renumber(&mut self, new_pc: &dyn Fn(usize) -> usize) {
        self.jump(new_pc(self.pc()));
    }

    fn parts(&self) -> Vec<Part>;
    /// How many calls wait.
    fn depth(&self) -> usize {
        0
    }
    /// The op that made one of those. The outermost is 0.
    fn caller(&self, _index: usize) -> usize {
        0
    }
}

/// Where a copy of the code has *traps*: ops that always fail, one at each breakpoint. Native code leaves any
/// failure to the interpreter, so it stops there with no check of its own.
#[derive(Default)]
pub struct Traps {
    /// The ops of the original, in order.
    pub before: Vec<usize>,
    /// Whether each trap has been put before its op, and not in its place.
    pub are_inserted: bool,
}

impl Traps {
    /// The op of the copy to go to for one of the original. That is its trap, if it has one.
    pub fn in_copy(&self, pc: usize) -> usize {
        if self.are_inserted { pc + self.before.partition_point(|&trapped| trapped < pc) } else { pc }
    }

    fn in_original(&self, pc: usize) -> usize {
        if !self.are_inserted {
            return pc;
        }
        let earlier_traps = self.before.iter().take_while(|&&trapped| self.in_copy(trapped) < pc).count();
        pc - earlier_traps
    }

    fn is_trap(&self, pc: usize) -> bool {
        self.before.iter().any(|&trapped| self.in_copy(trapped) == pc)
    }
}

pub enum Order<'a> {
    /// Interprets the rest of the current command, and then at most `count` more. It stops early before a
    /// command that is among the breakpoints, which are in order, or has fewer calls waiting than `least_depth`.
    Steps { count: u64, breakpoints: &'a [usize], least_depth: usize },
    /// Runs code with these traps on the `jit` engine, until it meets one or the alarm rings.
    Run(&'a Traps),
}

/// The most callers that a report names.
const MOST_CALLERS: usize = 20;

/// Where a run has left the program.
#[derive(Clone, Default)]
pub struct Report {
    /// The commands that were started, if the order was to count them.
    pub steps: u64,
    /// Whether it stopped at a breakpoint, or for its depth.
    pub has_arrived: bool,
    /// An error counts as an end.
    pub has_ended: bool,
    pub pc: usize,
    pub parts: Vec<Part>,
    pub depth: usize,
    /// The innermost comes first.
    pub callers: Vec<usize>,
    /// The bytes of input that the run has taken, and the program has not read.
    pub unread: usize,
}

pub struct Control<'a> {
    pub order: Order<'a>,
    /// `None` at the start of the program.
    pub state: &'a mut Option<Box<dyn Saved>>,
    /// The output that the program may still take back.
    pub held: &'a mut Vec<u8>,
    /// The bytes that it has written so far.
    pub written: u64,
    pub report: &'a mut Report,
}

pub(super) fn run<'io, F: Frontend<'io> + Inspect<'io>>(
    code: &F::Code,
    machine: &mut F,
    run: &mut Run<'_, '_>,
    Control { order, state, held, written, report }: Control<'_>,
) -> Result<(), Error> {
    let saved: &mut dyn Any = &mut **state.get_or_insert_with(|| Box::new(machine.save()));
    let saved = saved.downcast_mut::<F::Saved>().expect("the debugger keeps to one program");
    machine.exchange(saved);
    std::mem::swap(held, &mut machine.io().held);
    machine.io().resume_after(written);

    *report = Report::default();
    // Where the machine stood, in the code that has run.
    let stood_at;
    let outcome = match order {
        Order::Steps { count, breakpoints, least_depth } => {
            let outcome = step(code, machine, count, breakpoints, least_depth, report);
            stood_at = machine.pc();
            outcome
        }
        Order::Run(traps) => {
            machine.renumber(&|pc| traps.in_copy(pc));
            let outcome = tiering::run(code, machine, run);
            stood_at = machine.pc();
            report.has_arrived = matches!(outcome, Err(Stop::Fault(_))) && traps.is_trap(stood_at);
            machine.renumber(&|pc| traps.in_original(pc));
            if report.has_arrived { Ok(false) } else { outcome }
        }
    };
    report.has_ended = outcome != Ok(false);
    report.pc = machine.pc();
    report.parts = machine.parts();
    report.parts.extend(held_output(&machine.io().held));
    report.depth = machine.depth();
    report.callers = (0..report.depth).rev().take(MOST_CALLERS).map(|index| machine.caller(index)).collect();
    report.unread = machine.io().unread();

    if !report.has_ended {
        std::mem::swap(held, &mut machine.io().held);
    }
    machine.exchange(saved);
    outcome
        .map(drop)
        .map_err(|stop| stop.into_error(&run.options.limits(), F::CALLS_ARE, || code.place(stood_at)))
}

/// The end of the output that the program may still take back, if there is any.
fn held_output(held: &[u8]) -> Option<Part> {
    const SHOWN: usize = 200;
    let hidden = held.len().saturating_sub(SHOWN);
    let dots = if hidden > 0 { "…" } else { "" };
    (!held.is_empty()).then(|| Part::value("held output", format!("{dots}{}", printable(&held[hidden..]))))
}

/// Returns whether the program has ended.
fn step<'io>(
    code: &impl Translate,
    machine: &mut impl Inspect<'io>,
    count: u64,
    breakpoints: &[usize],
    least_depth: usize,
    report: &mut Report,
) -> Result<bool, Stop> {
    // The breakpoint that it stands at is no reason to stay.
    let mut may_stop = count == 0;
    loop {
        let pc = machine.pc();
        if code.starts_command(pc) {
            report.has_arrived =
                may_stop && (breakpoints.binary_search(&pc).is_ok() || machine.depth() < least_depth);
            if report.has_arrived || report.steps == count {
                return Ok(false);
            }
            report.steps += 1;
        }
        may_stop = true;
        if machine.interpret_one(&mut ())? == Flow::Finished {
            return Ok(true);
        }
    }
}
