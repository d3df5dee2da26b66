//! The border between Rust and the `jit` engine's native code: entering it, and deoptimising.
//!
//! Native code touches only what the [`Context`] describes:
//!
//! - the I/O buffers, within their limits;
//! - one record of the log for each native frame, of which `calls_left` bounds the number;
//! - the profile's counters and bits, the tables of templates, and the doors and exit slots;
//! - what its language's state describes, by a contract that the language gives.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ops::Range;

use smallvec::SmallVec;

use super::Frontend;
use super::frontend::Entry;
use super::regions::{ExitId, Region, Regions};
use super::template::Need;
use crate::Options;
use crate::backend::{Resume, Saved};
use crate::ir::{Frame, Reason};
use crate::runtime::header::Tables;
use crate::runtime::preempt::{self, Preemption};
use crate::runtime::{Door, Header, Spot, Stop, Tier, system};

/// The most native frames. Deeper recursion goes on in the interpreter's frames.
const MAX_CALLS: usize = 8192;
/// Machine stack that is kept back for helpers, and for the caller's streams that they use.
const HELPER_STACK: usize = 48 << 10;
/// Below every result of a helper that can fail.
const FAILED: i64 = -2;

#[repr(C)]
pub struct Context<'m, 'io, F: Frontend<'io>> {
    pub header: Header,
    pub state: F::State,
    pub machine: &'m mut F,
    stop: Option<Stop>,
    /// The address at which preemption has ended the run.
    stopped_at: Option<usize>,
}

impl<'io, F: Frontend<'io>> Context<'_, 'io, F> {
    /// Gives the I/O buffers back to the machine for the length of `work`, whose failure ends the run.
    #[inline(always)]
    pub fn with_io(&mut self, work: impl FnOnce(&mut F, &mut F::State) -> Result<i64, Stop>) -> i64 {
        self.machine.io().import(&self.header.ports);
        let result = work(self.machine, &mut self.state);
        (self.header.ports, self.stop) = (self.machine.io().export(), result.err());
        result.unwrap_or(FAILED)
    }

    /// The way by which the running code was entered.
    fn door(&self) -> Door {
        // SAFETY: it is the door that Rust came through, or one of those that the engine has opened. The
        // engine changes none of them while a context exists.
        unsafe { *self.header.door }
    }

    extern "C" fn answer_alarm(&mut self) {
        let pc = self.header.poll as usize;
        let tier = match self.door().region {
            Door::TEMPLATE => Tier::Template,
            region => Tier::Region(region as usize),
        };
        let io = self.machine.io();
        io.import(&self.header.ports);
        self.stop = io.answer_alarm(pc, tier).err();
        self.header.poll = self.stop.is_some().into();
        self.machine.jump(pc);
    }

    /// Brings the machine up to date from the state in the context.
    #[inline(always)]
    fn take_over(&mut self, spot: Spot) -> Result<(), Stop> {
        self.machine.io().import(&self.header.ports);
        self.machine.jump(spot.pc());
        self.machine.import_state(&self.state, spot.mode())
    }

    /// # Safety
    ///
    /// Native code must be running with this context.
    unsafe fn preempt(context: *mut c_void, address: usize) -> bool {
        // SAFETY: native code stands still meanwhile, as it does for a helper.
        let context = unsafe { &mut *context.cast::<Self>() };
        // A helper may just have failed, with native code on its way out. That verdict stands.
        if context.stop.is_some() {
            return false;
        }
        context.answer_alarm();
        context.stopped_at = context.stop.map(|_| address);
        context.stop.is_some()
    }
}

/// How native code was left.
pub enum Left {
    Template(Need),
    Region(TakenExit),
}

pub struct TakenExit {
    pub id: ExitId,
    /// The op at which its region was entered.
    pub entered_at: usize,
}

/// A machine's state, as native code is given it. The machine must stay as it is until that has run.
pub struct Exported<State> {
    state: State,
    /// The native calls that its limits allow.
    most_calls: usize,
}

/// What all entries in one run share.
pub struct Dispatcher {
    is_preemptible: bool,
    log: Vec<i64>,
    /// Scratch space for deoptimising.
    values: Vec<i64>,
    /// The calls that the machine's stack has room for, and the sizes of a frame and of its record that
    /// this and the log were worked out for.
    stack_calls: usize,
    sizes: [usize; 2],
    /// How often template code has gone on to a region.
    pub region_entries: u64,
    /// The address in native code at which preemption has ended the run.
    pub stopped_at: Option<usize>,
}

impl Dispatcher {
    pub fn new(options: &Options) -> Self {
        Self {
            is_preemptible: options.alarm_flags.is_some() && !options.needs_polls(),
            log: Vec::new(),
            values: Vec::new(),
            stack_calls: 0,
            sizes: [0; 2],
            region_entries: 0,
            stopped_at: None,
        }
    }

    /// Works out how many calls regions may nest, and makes the log long enough for those.
    #[cold]
    fn prepare_for(&mut self, [call_size, record_size]: [usize; 2]) {
        if call_size != self.sizes[0] {
            // Half of the stack is ours, so that a stream which needs a lot still finds it.
            let stack = system::remaining_stack().saturating_sub(HELPER_STACK) / 2;
            self.stack_calls = (stack / call_size).min(MAX_CALLS);
        }
        self.log = vec![0; (self.stack_calls + 1) * record_size];
        self.sizes = [call_size, record_size];
    }

    /// For a region with this entry, or else for templates. `None` if the machine is too near a limit.
    #[inline]
    pub fn export<'io, F: Frontend<'io>>(
        machine: &mut F,
        entry: Option<&Entry<F::Code>>,
    ) -> Option<Exported<F::State>> {
        assert!(entry.is_none_or(|entry| machine.admits(entry)));
        let mut most_calls = MAX_CALLS;
        let state = machine.export_state(entry, &mut most_calls)?;
        Some(Exported { state, most_calls })
    }

    /// Runs native code for as long as it goes on, and brings the machine up to date. This is on-stack
    /// replacement: a loop may be half done. `code` has the addresses of all that the door may lead to.
    #[inline(always)]
    pub fn run<'io, F: Frontend<'io>>(
        &mut self,
        machine: &mut F,
        Exported { state, most_calls }: Exported<F::State>,
        door: &Door,
        tables: Tables,
        regions: &mut Regions<F::Code>,
        code: &[Range<usize>],
    ) -> Result<Left, Stop> {
        const { assert!(align_of::<F::State>() <= align_of::<Header>()) };
        let sizes = [regions.call_size, regions.record_size];
        if self.sizes != sizes {
            self.prepare_for(sizes);
        }
        let header = Header {
            ports: machine.io().export(),
            log: self.log.as_mut_ptr(),
            calls_left: self.stack_calls.min(most_calls),
            door,
            tables,
            region_entries: 0,
            poll: 0,
            answer_alarm: Context::<F>::answer_alarm as _,
        };
        let mut context = Context { header, state, machine, stop: None, stopped_at: None };
        let preemption = self.is_preemptible.then_some(Preemption { code, answer: Context::<F>::preempt });
        // SAFETY: no door leads to code that has gone. The code was made for this kind of machine, each
        // entry checks or was checked for the state that it gets, and the context describes what the module's
        // comment promises. Only helpers use the machine meanwhile.
        let result = unsafe { preempt::call(door.code, (&raw mut context).cast(), preemption) };
        self.region_entries += context.header.region_entries;
        if let Some(stop) = context.stop {
            self.stopped_at = context.stopped_at;
            return Err(stop);
        }
        context.machine.import_shared_state(&context.state);
        if let Some((need, spot)) = Need::from_result(result) {
            context.take_over(spot)?;
            return Ok(Left::Template(need));
        }
        self.leave_region(&mut context, regions, result as usize).map(Left::Region)
    }

    #[inline(never)]
    fn leave_region<'io, F: Frontend<'io>>(
        &mut self,
        context: &mut Context<'_, 'io, F>,
        regions: &Regions<F::Code>,
        mut site: usize,
    ) -> Result<TakenExit, Stop> {
        let door = context.door();
        let region = regions.get(door.region as usize);
        let taken = &region.exits.sites[site];
        match taken.resume {
            Resume::Link(_) if taken.reason == Reason::REFUSED => context.take_over(door.spot)?,
            Resume::Link(spot) => context.take_over(spot)?,
            Resume::Log(layout) => {
                // The root leaves the number of its exit out of its record.
                let root = (context.header.log.addr() - self.log.as_ptr().addr()) / size_of::<i64>();
                self.log[root] = site as i64;
                let logged = root + 1 + region.exits.layouts[layout].words;
                deoptimise(context, region, &self.log[..logged], &mut self.values)?;
                // The exit that started it all is the innermost frame's.
                site = self.log[0] as usize;
            }
        }
        Ok(TakenExit { id: ExitId { region: door.region as usize, site }, entered_at: door.spot.pc() })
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
    context.machine.io().import(ports);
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
