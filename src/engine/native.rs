//! The border between Rust and the `jit` engine's native code: entering it, going from region to
//! region, and deoptimising.
//!
//! Native code touches only what the [`Context`] lends it:
//!
//! - the I/O buffers, within their limits;
//! - one record of the log for each native frame, of which `calls_left` bounds the number;
//! - what its language's state describes, by a contract that the language gives.

#![allow(unsafe_code)]

use std::ffi::c_void;

use smallvec::SmallVec;

use super::Frontend;
use super::frontend::Entry;
use super::regions::{EntryPoint, Region, Regions, Version};
use crate::Options;
use crate::backend::{Resume, Saved};
use crate::ir::Frame;
use crate::runtime::{Header, Stop, preempt, system};

/// The most native frames. Deeper recursion goes on in the interpreter's frames.
const MAX_CALLS: usize = 8192;
/// Machine stack that is kept back for helpers, and for the caller's streams that they use.
const HELPER_STACK: usize = 48 << 10;
/// After this many links the engine gets a turn, to install code and to look at the traffic.
const LINKS_PER_TURN: u32 = 4096;
/// Below every result of a helper that can fail.
const FAILED: i64 = -2;

#[repr(C)]
pub struct Context<'m, 'io, F: Frontend<'io>> {
    pub header: Header,
    pub state: F::State,
    pub machine: &'m mut F,
    region: usize,
    stop: Option<Stop>,
}

impl<'io, F: Frontend<'io>> Context<'_, 'io, F> {
    /// Gives the I/O buffers back to the machine for the length of `work`, whose failure ends the run.
    #[inline(always)]
    pub fn with_io(&mut self, work: impl FnOnce(&mut F, &mut F::State) -> Result<i64, Stop>) -> i64 {
        self.machine.io().reclaim(&self.header.ports);
        let result = work(self.machine, &mut self.state);
        (self.header.ports, self.stop) = (self.machine.io().lend(), result.err());
        result.unwrap_or(FAILED)
    }

    extern "C" fn answer_alarm(&mut self) {
        let (pc, io) = (self.header.poll as usize, self.machine.io());
        io.reclaim(&self.header.ports);
        self.stop = io.answer_alarm(pc, Some(self.region)).err();
        self.header.poll = self.stop.is_some().into();
        self.machine.jump(pc);
    }

    /// # Safety
    ///
    /// Native code must be running with this context.
    unsafe fn preempt(context: *mut c_void) -> bool {
        // SAFETY: native code stands still meanwhile, as it does for a helper.
        let context = unsafe { &mut *context.cast::<Self>() };
        context.answer_alarm();
        context.stop.is_some()
    }
}

/// How native code was left.
pub struct TakenExit {
    pub region: usize,
    pub site: usize,
    /// How often that exit has now been taken.
    pub count: u64,
    pub links: u32,
    /// The words that deoptimising had to read.
    pub logged: usize,
}

/// What all entries in one run share.
pub struct Dispatcher {
    is_preemptible: bool,
    log: Vec<i64>,
    /// Scratch space for deoptimising.
    values: Vec<i64>,
    /// Finding this out is slow, so it is done once, and only for regions that call.
    machine_stack: Option<usize>,
}

impl Dispatcher {
    pub fn new(options: &Options) -> Self {
        Self {
            is_preemptible: options.alarm_flags.is_some() && !options.needs_polls(),
            log: Vec::new(),
            values: Vec::new(),
            machine_stack: None,
        }
    }

    /// Returns the calls that a region may nest, and makes the log long enough for those.
    #[inline(never)]
    fn allow_calls(&mut self, call_size: usize, record_size: usize) -> usize {
        let stack = *self.machine_stack.get_or_insert_with(system::remaining_stack);
        // Half of it is ours, so that a stream which needs a lot still finds it.
        let calls = (stack.saturating_sub(HELPER_STACK) / 2 / call_size).min(MAX_CALLS);
        self.reserve((calls + 1) * record_size);
        calls
    }

    fn reserve(&mut self, words: usize) {
        if self.log.len() < words {
            self.log = vec![0; words];
        }
    }

    /// Runs native code for as long as it goes on, and brings the machine up to date. `None` if the
    /// machine is too near a limit to enter. This is on-stack replacement: the loop may be half done.
    #[inline(never)]
    pub fn run<'io, F: Frontend<'io>>(
        &mut self,
        machine: &mut F,
        regions: &mut Regions<F::Code>,
        version: Version<Entry<F::Code>>,
    ) -> Result<Option<TakenExit>, Stop> {
        const { assert!(align_of::<F::State>() <= align_of::<Header>()) };
        assert!(machine.admits(&version.entry));
        let mut most_calls = MAX_CALLS;
        let Some(state) = machine.lend(&version.entry, &mut most_calls) else { return Ok(None) };
        self.reserve(regions.record_size);
        let header = Header {
            ports: machine.io().lend(),
            log: self.log.as_mut_ptr(),
            calls_left: 0,
            entry: 0,
            poll: 0,
            answer_alarm: Context::<F>::answer_alarm as _,
        };
        let mut context = Context { header, state, machine, region: 0, stop: None };
        let (mut point, mut links) = (version.point, 0);
        let site = loop {
            let EntryPoint { code: [start, end], region, first_slot, number, call_size } = point;
            if call_size > 0 {
                context.header.calls_left =
                    self.allow_calls(call_size as usize, regions.record_size).min(most_calls);
                context.header.log = self.log.as_mut_ptr();
            }
            (context.region, context.header.entry) = (region, number);
            // SAFETY: no version or link leads to a region that has gone. The code was compiled for this kind
            // of machine, its entry admits the state, and the context lends what the module's comment promises.
            // Only helpers use the machine meanwhile.
            let site = unsafe {
                preempt::call(
                    start..end,
                    (&raw mut context).cast(),
                    self.is_preemptible.then_some(Context::<F>::preempt),
                )
            } as usize;
            if let Some(stop) = context.stop {
                return Err(stop);
            }
            let may_go_on = links < LINKS_PER_TURN && !context.machine.io().alarm_rings();
            let continues = |entry: &Entry<F::Code>| may_go_on && F::continues(entry, &context.state);
            point = match &regions.exit_slots[first_slot + site].next {
                Some(next) if continues(&next.entry) => next.point,
                _ => {
                    let Resume::Link(pc) = regions.get(region).exits.sites[site].resume else { break site };
                    let Some(next) = regions.link(first_slot + site, pc, continues) else { break site };
                    next
                }
            };
            regions.exit_slots[first_slot + site].count += 1;
            links += 1;
        };
        let (region, mut logged) = (regions.get(point.region), 0);
        let site = match region.exits.sites[site].resume {
            Resume::Link(pc) => {
                context.machine.io().reclaim(&context.header.ports);
                context.machine.jump(pc);
                context.machine.reclaim(&context.state)?;
                site
            }
            Resume::Log(layout) => {
                let root = (context.header.log.addr() - self.log.as_ptr().addr()) / size_of::<i64>();
                (self.log[root], logged) = (site as i64, root + 1 + region.exits.layouts[layout].words);
                deoptimise(&mut context, region, &self.log[..logged], &mut self.values)?;
                self.log[0] as usize
            }
        };
        let count = &mut regions.exit_slots[point.first_slot + site].count;
        *count += 1;
        Ok(Some(TakenExit { region: point.region, site, count: *count, links, logged }))
    }
}

/// Rebuilds the interpreter's state from the log. Native frames become the interpreter's frames.
#[inline]
fn deoptimise<'io, F: Frontend<'io>>(
    context: &mut Context<'_, 'io, F>,
    region: &Region<F::Code>,
    mut log: &[i64],
    values: &mut Vec<i64>,
) -> Result<(), Stop> {
    let mut frames = SmallVec::<[(&Frame, &[Saved], &[i64]); 4]>::new();
    while let [site, rest @ ..] = log
        && let Resume::Log(layout) = region.exits.sites[*site as usize].resume
    {
        let layout = &region.exits.layouts[layout];
        layout.frames.iter().for_each(|(frame, saved)| frames.push((frame, &saved[..], rest)));
        log = &rest[layout.words..];
    }
    let read = |&(frame, saved, words): &(&Frame, &[Saved], &[i64]), values: &mut Vec<i64>| {
        values.extend(saved.iter().zip(&frame.offsets).map(|(saved, &offset)| saved.read(words, offset)));
    };
    // The cursors come first, so that no output is lost if the rest runs out of memory.
    let (innermost, ports) = (frames[0].0, &mut context.header.ports);
    values.clear();
    read(&frames[0], values);
    let mut cursors = values[innermost.values()..].iter().map(|&address| address as usize);
    let [input, output] = innermost.cursors.map(|is_held| is_held.then(|| cursors.next()).flatten());
    ports.input = input.map_or(ports.input, |address| ports.input.with_addr(address));
    ports.output = output.map_or(ports.output, |address| ports.output.with_addr(address));
    context.machine.io().reclaim(ports);
    let mut restore = |frame: &Frame, values: &[i64]| {
        context.machine.jump(frame.pc);
        context.machine.restore(frame, &values[..frame.values()])
    };
    let kept = values.len();
    for caller in frames[1..].iter().rev() {
        values.truncate(kept);
        read(caller, values);
        restore(caller.0, &values[kept..])?;
    }
    restore(innermost, values)
}
