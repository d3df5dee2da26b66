//! Pixiedust: text, then parsed code, then one of three engines over a shared [`machine::Machine`].

mod baseline;
mod code;
mod lower;
mod machine;
mod memory;
mod native;
mod parse;
mod region;
mod tiered;
#[cfg(feature = "cli")]
pub mod tools;

pub use code::Code;

use crate::jit::{Jit, baseline::Chunks};
use crate::runtime::{Error, Io};
use crate::{Engine, Options};
use machine::Machine;
use tiered::Regions;

/// The native code of one program under one set of options, kept from run to run.
#[derive(Default)]
pub struct Cache {
    chunks: Chunks,
    regions: Option<Regions>,
}

pub fn run<'a>(
    code: &'a Code,
    options: &'a Options,
    cache: &mut Cache,
    io: Io<'a>,
    jit: &mut Jit<'_>,
) -> Result<(), Error> {
    let mut machine = Machine::new(code, options, io);
    let outcome = match options.engine {
        _ if jit.monitor.trace => machine.trace(),
        Engine::Interp => machine.interpret_to_the_end(),
        Engine::Baseline => cache.chunks.run(&mut machine, jit),
        Engine::Jit => {
            let places = code.instructions.len();
            cache.regions = cache.regions.take().or_else(|| Regions::new(places, options).ok());
            match &mut cache.regions {
                Some(regions) => regions.run(&mut machine, jit),
                None => machine.interpret_to_the_end(),
            }
        }
    };
    jit.stats.interpreted_steps = machine.steps;
    let outcome = outcome.map_err(|stop| stop.into_error(options, || code.place(machine.pc)));
    machine.io.finish(outcome)
}
