//! The four engines, for any language: when to interpret, when to compile, and how to go between.
//!
//! To follow the `jit` engine, read these in order:
//!
//! 1. `interpreter.rs`, `translate.rs` and `frontend.rs`: the traits that a language implements.
//! 2. `tiering/`: the main loop. `profile/` tells it what is hot, and `policy.rs` has its numbers.
//! 3. `template/`: the first native tier.
//! 4. `compiler.rs`, `queue.rs` and `regions.rs`: making optimised code, and keeping it.
//! 5. `native.rs` and `deoptimise.rs`: entering native code, and coming back.

#[cfg(not(target_arch = "wasm32"))]
mod baseline;
mod compiler;
mod deoptimise;
mod excerpt;
mod frontend;
mod interpreter;
mod loops;
mod monitor;
mod native;
pub mod nest;
mod observer;
pub mod policy;
mod profile;
mod queue;
pub mod recording;
mod regions;
mod stats;
pub mod stepping;
pub mod template;
mod tiering;
mod translate;

use std::any::Any;
use std::sync::Arc;

pub use excerpt::Excerpt;
pub use frontend::{Frontend, Planned};
pub use interpreter::Interpreter;
pub use monitor::Monitor;
pub use native::Context;
pub use observer::{Flow, Observer};
pub use profile::Profile;
pub use recording::Recording;
pub use stats::Stats;
pub use translate::{Job, Translate, Translation};

use crate::backend::baseline::CallThreaded;
use crate::ir::print::SourceMap;
use crate::runtime::{Error, Instant, Stop};
use crate::{Engine, Options};

/// What an engine keeps of one program from run to run: its native code, and what it has learnt.
pub type Cache = Option<Box<dyn Any + Send>>;

/// One run, but for the language's machine.
pub struct Run<'a, 'b> {
    /// The code again, for the compiler's thread to keep.
    pub code: Arc<dyn Any + Send + Sync>,
    pub options: &'a Options,
    pub cache: &'a mut Cache,
    pub monitor: &'a mut Monitor<'b>,
    pub stats: &'a mut Stats,
}

/// Runs a fresh machine to its end.
pub fn run<'io, F: Frontend<'io> + CallThreaded + stepping::Inspect<'io>>(
    code: &F::Code,
    mut machine: F,
    mut run: Run<'_, '_>,
) -> Result<(), Error> {
    if let Some(control) = run.monitor.control.take() {
        let outcome = stepping::run(code, &mut machine, &mut run, control);
        return machine.io().finish(outcome);
    }
    let started = Instant::now();
    #[cfg_attr(target_arch = "wasm32", allow(unused_mut))]
    let mut post_mortem = None;
    let outcome = match run.options.engine {
        _ if run.monitor.trace => machine.trace(),
        Engine::Interp => machine.interpret_to_end(),
        // A browser has no Cranelift.
        #[cfg(target_arch = "wasm32")]
        Engine::Baseline => machine.interpret_to_end(),
        #[cfg(not(target_arch = "wasm32"))]
        Engine::Baseline => {
            let finished = baseline::run(code, machine, &mut run);
            machine = finished.machine;
            post_mortem = finished.post_mortem;
            finished.outcome
        }
        Engine::Jit | Engine::Template => tiering::run(code, &mut machine, &mut run).map(drop),
    };
    run.stats.interpreted_steps = machine.steps();
    run.stats.run_time = started.elapsed().saturating_sub(run.stats.pause_time + run.stats.template_time);
    if let Some(recording) = &mut run.monitor.recording {
        recording.finish_samples(machine.io().samples.take().unwrap_or_default(), started);
        recording.loops = loops::find(code);
    }
    let outcome = outcome.map_err(|stop| {
        let error = stop.into_error(&run.options.limits(), F::CALLS_ARE, || code.place(machine.pc()));
        match stop {
            Stop::Fault(_) => error.with_note(post_mortem.unwrap_or_else(|| machine.post_mortem())),
            Stop::Timeout if run.options.fuel.is_none() => error.with_note(whereabouts(code, machine.pc())),
            _ => error,
        }
    });
    machine.io().finish(outcome)
}

/// What the program was doing when its time ran out.
fn whereabouts(code: &impl Translate, pc: usize) -> String {
    match loops::around(code, pc) {
        Some(start) => format!("it was running the loop from {}", code.describe(start)),
        None => format!("it was running {}", code.describe(pc)),
    }
}
