//! The optimising compiler: from a stretch of ops to a region of native code.
//!
//! [`translate`] executes the ops symbolically into [`ir`], [`passes`] tidy that, and [`lower`]
//! hands it to Cranelift. Native code covers only what is likely. For anything else it takes a side
//! exit, and the interpreter carries on from a snapshot of the state.

mod estimate;
pub mod ir;
mod lower;
mod passes;
mod print;
mod range;
mod request;
mod translate;

pub use lower::Exits;
pub use request::{Caution, Entry, MAX_SPAN, Request, Scope};

use super::Code;
use super::cell::{Arithmetic, Width};
use super::profile::Profile;
use crate::Options;
use crate::jit::{CompileError, Dump, Host, Monitor, Unit};
use ir::Function;
use translate::Translation;

/// The deepest stack that crosses a label in registers.
pub const MAX_EXACT: usize = 16;
/// The most processes in one native frame: its own, and those inlined into it.
pub const CALLS_A_FRAME: usize = 3;
/// The cells that native code may push at an end after one check for room.
pub const ROOM: usize = 128;
/// The cells between a caller's stack in memory and its callee's, if that may use its low end.
pub const CALL_GAP: usize = 3 * ROOM;
/// The least depth at which the stack may become a tape.
pub const MIN_TAPE: usize = 1024;
/// The cells that the first turn of a tape moves. Each later one moves twice as many, up to a quarter
/// of them all.
pub const FIRST_TURN: usize = MIN_TAPE / 4;
/// The cells that native code may pop at an end of a tape after one check.
pub const TAPE_REACH: usize = 64;

/// Everything that the compiler may look at.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub code: &'a Code,
    pub options: &'a Options,
    pub profile: &'a Profile,
    pub request: &'a Request,
    /// What the budget covers, in ops.
    pub affordable: usize,
}

/// What goes with a region's code.
pub struct Outcome {
    pub exits: Exits,
    /// The request's, with whatever more the code assumes.
    pub entry: Entry,
    /// How many times faster than the interpreter it is thought to run.
    pub speed_up: u32,
    /// If the budget did not cover the best code, what that would cost.
    pub full_cost: Option<usize>,
}

pub fn compile<A: Arithmetic>(
    job: Job<'_>,
    title: &str,
    host: &Host,
    monitor: &mut Monitor<'_>,
) -> Result<(Unit, Outcome), CompileError> {
    let Translation { functions, size, steps, entry } = translate::translate(job, A::WIDTH)?;
    let title = &format!("{title} ({entry})");
    let speed_up = estimate::speed_up(&functions, steps);
    let (functions, full_cost) = optimise(functions, size, job, A::WIDTH)?;
    for function in &functions {
        let title = function.title(title);
        monitor.dump(Dump::Ir, &title, || print::text(function, job.code));
        monitor.dump(Dump::Cfg, &title, || print::graph(function, job.code, &title));
    }
    let (unit, exits) = lower::lower::<A>(&functions, job.code, title, host, monitor)?;
    Ok((unit, Outcome { exits, entry, speed_up, full_cost }))
}

/// Runs the passes, as far as the budget covers lowering the result.
fn optimise(
    mut functions: Vec<Function>,
    size: usize,
    job: Job<'_>,
    width: Width,
) -> Result<(Vec<Function>, Option<usize>), CompileError> {
    let least_cost = estimate::compile_cost(size, 0);
    if least_cost > job.affordable {
        return Err(CompileError::TooCostly(least_cost));
    }
    // Inlining can multiply the cost. Recursive contents need not wait for that: they are entered
    // again and again, so better code can take over later.
    let recurses = job.request.scope.main.start == job.code.contents && functions.len() > 1;
    let plain = recurses.then(|| functions.clone());
    let full_cost = estimate::compile_cost(size, passes::run(&mut functions, job, width, true));
    if full_cost <= job.affordable {
        return Ok((functions, None));
    }
    let mut plain = plain.ok_or(CompileError::TooCostly(full_cost))?;
    passes::run(&mut plain, job, width, false);
    Ok((plain, Some(full_cost)))
}
