//! Pxem: source, then parsed code, then one of three engines over a shared [`machine::Machine`].

mod baseline;
mod cell;
mod code;
mod compiler;
pub mod escapes;
mod input;
mod interpreter;
mod known;
mod listing;
mod machine;
mod native;
mod profile;
mod source;
mod stack;
mod tiered;
#[cfg(feature = "cli")]
pub mod tools;
mod trace;
mod versions;

pub use code::Code;
pub use source::Source;

use crate::jit::{Jit, baseline::Chunks};
use crate::runtime::{Error, Io};
use crate::{Cells, Engine, Options};
use cell::{Arithmetic, Big, Int32};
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
    match options.cells {
        Cells::Int32 => run_on(Machine::<Int32>::new(code, options, io), cache, jit),
        Cells::Big => run_on(Machine::<Big>::new(code, options, io), cache, jit),
    }
}

fn run_on<A: Arithmetic>(
    mut machine: Machine<'_, A>,
    cache: &mut Cache,
    jit: &mut Jit<'_>,
) -> Result<(), Error> {
    let (code, options) = (machine.code, machine.options);
    let outcome = match options.engine {
        _ if jit.monitor.trace => machine.interpret(&mut trace::Tracer).map(drop),
        Engine::Interp => machine.interpret_to_the_end(),
        Engine::Baseline => cache.chunks.run(&mut machine, jit),
        Engine::Jit => {
            cache.regions = cache.regions.take().or_else(|| Regions::new(code.ops.len(), options).ok());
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
