//! The optimising compiler: from a stretch of ops to a region of native code.
//!
//! [`translate`] executes the ops symbolically into [`ir`], [`passes`] tidy that, and [`lower`]
//! hands it to Cranelift. Native code covers only what is likely. For anything else it takes a side
//! exit, and the interpreter carries on from a snapshot of the state.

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
use super::cell::Arithmetic;
use super::profile::Profile;
use crate::Options;
use crate::jit::{CompileError, Dump, Host, Monitor, Unit};

/// The deepest stack that crosses a label in registers.
pub const MAX_EXACT: usize = 16;
/// The most processes in one native frame: its own, and those inlined into it.
pub const CALLS_A_FRAME: usize = 3;
/// The cells that native code may push at an end after one check for room.
pub const ROOM: usize = 128;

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

pub fn compile<A: Arithmetic>(
    job: Job<'_>,
    title: &str,
    host: &Host,
    monitor: &mut Monitor<'_>,
) -> Result<(Unit, Exits), CompileError> {
    let mut functions = translate::translate(job, A::WIDTH)?;
    passes::run(&mut functions, job, A::WIDTH);
    for function in &functions {
        let title = function.title(title);
        monitor.dump(Dump::Ir, &title, || print::text(function, job.code));
        monitor.dump(Dump::Cfg, &title, || print::graph(function, job.code, &title));
    }
    lower::lower::<A>(&functions, job.code, title, host, monitor)
}
