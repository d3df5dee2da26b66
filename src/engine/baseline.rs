//! The `baseline` engine: choosing the chunks to compile, and going between them and the interpreter.
//!
//! The first chunk is compiled at once. Each other is interpreted until that has taken about as long
//! as compiling it will, so that a huge program that runs once is not compiled at all.

use super::compiler::{Refusal, check_room, with_compiler_stack};
use super::recording::Compilation;
use super::{Frontend, Observer, Run};
use crate::backend::baseline::{CallThreaded, Context, Target};
use crate::backend::{Chunk, Host};
use crate::ir::dump::Dumps;
use crate::ir::print::SourceMap;
use crate::runtime::{Instant, Stop, Tier, zeroed};

/// The ops that are compiled together.
const CHUNK: usize = 512;
/// The steps that a chunk is interpreted for before it is compiled.
const STEPS_PER_CHUNK: u64 = 1_000_000;

struct Chunks {
    chunks: Vec<Option<Chunk>>,
    /// The steps that the interpreter has taken in each.
    heat: Vec<u64>,
    /// The ops that a jump or the interpreter may lead to.
    is_label: Vec<bool>,
    host: Host,
}

/// Pauses the interpreter where native code can take over.
struct Heat<'a> {
    heat: &'a mut [u64],
    last_step: u64,
}

impl Observer for Heat<'_> {
    #[inline(always)]
    fn arrive(&mut self, pc: usize, _: bool, step: u64) -> bool {
        let heat = &mut self.heat[pc / CHUNK];
        *heat += step - self.last_step;
        self.last_step = step;
        *heat >= STEPS_PER_CHUNK
    }
}

impl Chunks {
    fn new(machine: &impl CallThreaded, length: usize) -> Option<Box<Self>> {
        let mut is_label = zeroed(length + 1).ok()?;
        for pc in 0..length {
            is_label[pc] |= pc % CHUNK == 0;
            match machine.step(pc).target {
                Target::None => {}
                Target::Op(target) => {
                    is_label[target] = true;
                    is_label[pc + 1] = true;
                }
                Target::Computed => is_label[pc + 1] = true,
            }
        }
        for target in machine.computed_targets() {
            is_label[target] = true;
        }
        let mut heat = vec![0; length.div_ceil(CHUNK)];
        // The first chunk starts hot.
        heat[0] = STEPS_PER_CHUNK;
        let chunks = heat.iter().map(|_| None).collect();
        Some(Box::new(Self { chunks, heat, is_label, host: Host::default() }))
    }

    /// Runs the program to its end: natively in the chunks that have code, and else in the interpreter.
    fn alternate<'io, F: Frontend<'io> + CallThreaded>(
        &mut self,
        code: &F::Code,
        context: &mut Context<F>,
        run: &mut Run<'_, '_>,
    ) -> Result<(), Stop> {
        loop {
            let pc = context.machine.pc();
            let steps = context.machine.steps();
            let index = pc / CHUNK;
            if self.chunks[index].is_none() && self.heat[index] >= STEPS_PER_CHUNK {
                context.machine.io().check_deadline()?;
                self.chunks[index] = self.compile(code, &context.machine, index, run);
                if self.chunks[index].is_none() {
                    return context.machine.interpret_to_end();
                }
            }
            if let Some(chunk) = &self.chunks[index] {
                run.stats.native_entries += 1;
                let next = run_chunk(chunk, index, context, pc)?;
                // Code that stops within its own chunk has left an op to the interpreter.
                if next / CHUNK != index {
                    continue;
                }
            }
            if context.machine.interpret(&mut Heat { heat: &mut self.heat, last_step: steps })? {
                return Ok(());
            }
        }
    }

    #[cold]
    fn compile<'io, F: Frontend<'io> + CallThreaded>(
        &mut self,
        code: &F::Code,
        machine: &F,
        index: usize,
        run: &mut Run<'_, '_>,
    ) -> Option<Chunk> {
        let started = Instant::now();
        let mut dumps = Dumps::new(run.monitor.dumps);
        let ops = index * CHUNK..code.length().min((index + 1) * CHUNK);
        let compile = || {
            Chunk::compile(machine, code, ops, &self.is_label, &mut self.host, &mut dumps)
                .map_err(Refusal::Unavailable)
        };
        let outcome = check_room(CHUNK).and_then(|()| with_compiler_stack(compile));
        let compilation =
            Compilation { started, time: started.elapsed(), is_pause: true, region: Some(index) };
        run.record(code, index * CHUNK, outcome.as_ref().map(|chunk| &chunk.code), &dumps, compilation);
        outcome.ok()
    }
}

/// Runs the chunk with this index from `pc`, and returns the op at which it has left the machine.
#[inline]
fn run_chunk<'io, F: Frontend<'io> + CallThreaded>(
    chunk: &Chunk,
    index: usize,
    context: &mut Context<F>,
    pc: usize,
) -> Result<usize, Stop> {
    let tier = Tier::Region(index);
    let earlier_samples = context.machine.io().samples.as_ref().map_or(0, Vec::len);
    let next = chunk.run(context, pc);
    // A helper answers the alarm through the interpreter's code, so its samples name the wrong tier.
    if let Some(samples) = &mut context.machine.io().samples {
        for sample in &mut samples[earlier_samples..] {
            sample.tier = tier;
        }
    }
    context.outcome?;
    context.machine.jump(next);
    if context.machine.io().alarm_rings() {
        context.machine.io().answer_alarm(next, tier)?;
    }
    Ok(next)
}

pub struct Finished<F> {
    pub machine: F,
    pub outcome: Result<(), Stop>,
    /// See [`Context::post_mortem`].
    pub post_mortem: Option<String>,
}

/// It takes the machine and gives it back, because a context that holds the machine saves each helper a load.
pub fn run<'io, F: Frontend<'io> + CallThreaded>(
    code: &F::Code,
    machine: F,
    run: &mut Run<'_, '_>,
) -> Finished<F> {
    let kept = run.cache.take().and_then(|cache| cache.downcast::<Chunks>().ok());
    let chunks = kept.or_else(|| Chunks::new(&machine, code.length()));
    let mut context = Context::new(machine);
    let outcome = match chunks {
        Some(mut chunks) => {
            let outcome = chunks.alternate(code, &mut context, run);
            *run.cache = Some(chunks);
            outcome
        }
        None => context.machine.interpret_to_end(),
    };
    Finished { machine: context.machine, outcome, post_mortem: context.post_mortem }
}
