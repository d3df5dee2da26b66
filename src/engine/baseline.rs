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

const CHUNK: usize = 512;
/// The steps that a chunk is interpreted for.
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
        *heat += step - std::mem::replace(&mut self.last_step, step);
        *heat >= STEPS_PER_CHUNK
    }
}

impl Chunks {
    fn new(machine: &impl CallThreaded, length: usize) -> Option<Box<Self>> {
        let (mut is_label, mut heat) = (zeroed(length + 1).ok()?, vec![0; length.div_ceil(CHUNK)]);
        for pc in 0..length {
            is_label[pc] |= pc % CHUNK == 0;
            match machine.step(pc).target {
                Target::None => {}
                Target::Op(target) => (is_label[target], is_label[pc + 1]) = (true, true),
                Target::Computed => is_label[pc + 1] = true,
            }
        }
        machine.computed_targets().for_each(|target| is_label[target] = true);
        heat[0] = STEPS_PER_CHUNK;
        Some(Box::new(Self {
            chunks: heat.iter().map(|_| None).collect(),
            heat,
            is_label,
            host: Host::default(),
        }))
    }

    fn alternate<'io, F: Frontend<'io> + CallThreaded>(
        &mut self,
        code: &F::Code,
        context: &mut Context<F>,
        run: &mut Run<'_, '_>,
    ) -> Result<(), Stop> {
        loop {
            let (pc, steps) = (context.machine.pc(), context.machine.steps());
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
                let sampled = context.machine.io().samples.as_ref().map_or(0, Vec::len);
                let next = chunk.run(context, pc);
                // A helper that answers the alarm does so through the interpreter's code.
                let samples =
                    context.machine.io().samples.iter_mut().flat_map(|samples| &mut samples[sampled..]);
                samples.for_each(|sample| sample.tier = Tier::Region(index));
                context.outcome?;
                context.machine.jump(next);
                if context.machine.io().alarm_rings() {
                    context.machine.io().answer_alarm(next, Tier::Region(index))?;
                }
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
        let (started, mut dumps) = (Instant::now(), Dumps::new(run.monitor.dumps));
        let ops = index * CHUNK..code.length().min((index + 1) * CHUNK);
        let compile = || {
            Chunk::compile(machine, code, ops, &self.is_label, &mut self.host, &mut dumps)
                .map_err(Refusal::Unavailable)
        };
        let outcome = check_room(CHUNK).and_then(|()| with_compiler_stack(compile));
        run.record(
            code,
            index * CHUNK,
            outcome.as_ref().map(|chunk| &chunk.code),
            &dumps,
            Compilation { started, time: started.elapsed(), is_pause: true, region: Some(index) },
        );
        outcome.ok()
    }
}

/// The context holds the machine itself, which saves each helper a load. Also returns [`Context::post_mortem`].
pub fn run<'io, F: Frontend<'io> + CallThreaded>(
    code: &F::Code,
    machine: F,
    run: &mut Run<'_, '_>,
) -> (F, Result<(), Stop>, Option<String>) {
    let kept = run.cache.take().and_then(|cache| cache.downcast::<Chunks>().ok());
    let (chunks, mut context) =
        (kept.or_else(|| Chunks::new(&machine, code.length())), Context::new(machine));
    let outcome = match chunks {
        Some(mut chunks) => {
            let outcome = chunks.alternate(code, &mut context, run);
            *run.cache = Some(chunks);
            outcome
        }
        None => context.machine.interpret_to_end(),
    };
    (context.machine, outcome, context.post_mortem)
}
