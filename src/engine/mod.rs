//! The three engines, for any language: when to interpret, when to compile, and how to go between.

mod baseline;
mod compiler;
mod frontend;
mod monitor;
mod native;
pub mod nest;
mod profile;
mod queue;
mod regions;
mod stats;
mod tiering;

use std::any::Any;
use std::sync::Arc;
use std::time::Instant;

pub use frontend::{Frontend, Job, Planned, Translate, Translation};
pub use monitor::Monitor;
pub use native::Context;
pub use profile::{DEFAULT_THRESHOLD, Excerpt, Observer, Profile};
pub use stats::Stats;

use crate::runtime::Error;
use crate::{Engine, Options};

/// What an engine keeps of one program from run to run: its native code, and what it has learnt.
pub type Cache = Option<Box<dyn Any + Send>>;

/// One run, but for the language's machine.
pub struct Run<'a, 'b> {
    /// The code again, for the compiler's thread to keep.
    pub code: Arc<dyn Any + Send + Sync>,
    pub options: &'a Options,
    pub cache: &'b mut Cache,
    pub monitor: &'b mut Monitor<'a>,
    pub stats: &'b mut Stats,
}

/// Runs a fresh machine to its end.
pub fn run<'io, F: Frontend<'io>>(code: &F::Code, mut machine: F, mut run: Run<'_, '_>) -> Result<(), Error> {
    let started = Instant::now();
    let outcome = match run.options.engine {
        _ if run.monitor.trace => machine.trace(),
        Engine::Interp => machine.interpret(&mut ()).map(drop),
        Engine::Baseline => {
            let outcome;
            (machine, outcome) = baseline::run(code, machine, &mut run);
            outcome
        }
        Engine::Jit => tiering::run(code, &mut machine, &mut run),
    };
    run.stats.interpreted_steps = machine.steps();
    run.stats.run_time = started.elapsed().saturating_sub(run.stats.pause_time);
    let outcome = outcome.map_err(|stop| stop.into_error(run.options, || code.place(machine.pc())));
    machine.io().finish(outcome)
}
