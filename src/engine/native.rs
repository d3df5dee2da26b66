//! The border between Rust and the `jit` engine's native code: entering it, and taking over when it returns.
//!
//! Rust exports the machine's state to a [`Context`], and calls the code behind a [`Door`]. Native code may go on
//! through further doors, so what returns need not be what was called. It comes back in one of these ways:
//!
//! ```text
//!   what has happened               how Rust can tell             where the state is
//!   the run must end                the context has a `stop`      it is not imported
//!   template code needs something   the result is negative        in the context
//!   a region has taken a link       the exit is `Resume::Link`    in the context
//!   a region has taken a side exit  the exit is `Resume::Log`     in the log: see `deoptimise.rs`
//! ```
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

use super::Frontend;
use super::deoptimise::deoptimise;
use super::regions::{ExitId, FrameSizes, Regions};
use super::template::Need;
use super::translate::Entry;
use crate::Options;
use crate::backend::Resume;
use crate::ir::Reason;
use crate::runtime::header::Tables;
use crate::runtime::preempt::{self, Preemption};
use crate::runtime::{Door, Header, MAX_NATIVE_CALLS, Spot, Stop, Tier, system};

/// Machine stack that is kept back for helpers, and for the caller's streams that they use.
const HELPER_STACK: usize = 48 << 10;
/// Native calls get one part in so many of the rest, so that a stream which needs a lot still finds it.
const STACK_SHARE: usize = 2;
/// Below every result of a helper that can fail.
const FAILED: i64 = -2;

/// All that native code and its helpers are given. It lives for one call from Rust.
#[repr(C)]
pub struct Context<'m, 'io, F: Frontend<'io>> {
    pub header: Header,
    pub state: F::State,
    pub machine: &'m mut F,
    /// Why the run must end, once a helper or the alarm has found that it must.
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
        self.header.ports = self.machine.io().export();
        self.stop = result.err();
        result.unwrap_or(FAILED)
    }

    /// The way by which the running code was entered.
    fn door(&self) -> Door {
        // SAFETY: a context exists only within `Dispatcher::run`, which points this at its own door. Native code
        // replaces it only with an open door, in a single store. No helper writes it. The caller of `run`
        // keeps all those doors in place.
        unsafe { *self.header.door }
    }

    /// A poll calls this. It passes its op in [`Header::poll`], and finds there whether to exit.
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

    /// Answers the alarm from a signal handler, and returns whether the run must end.
    ///
    /// # Safety
    ///
    /// `context` must point to a `Self`, and the signal must have interrupted generated code that was running
    /// with it on this thread. It must not have interrupted a helper.
    unsafe fn preempt(context: *mut c_void, address: usize) -> bool {
        // SAFETY: no other reference to the context is in use. `Dispatcher::run` is waiting for its call, no
        // helper is running, and the generated code stands still until the handler returns.
        let context = unsafe { &mut *context.cast::<Self>() };
        // A helper may just have failed, with native code on its way out. That verdict stands.
        if context.stop.is_some() {
            return false;
        }
        context.answer_alarm();
        if context.stop.is_none() {
            return false;
        }
        context.stopped_at = Some(address);
        // If the address belongs to no op, the nearest that is known is where this code was entered.
        let entered_at = context.door().spot.pc();
        context.machine.jump(entered_at);
        true
    }
}

/// Which kind of code has returned to Rust, and why.
pub enum Returned {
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
    /// Where side exits write their records.
    log: Vec<i64>,
    /// Scratch space for deoptimising.
    values: Vec<i64>,
    /// The calls that the machine's stack has room for.
    stack_calls: usize,
    /// What that number and the log's length were worked out for.
    sizes: FrameSizes,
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
            sizes: FrameSizes::default(),
            region_entries: 0,
            stopped_at: None,
        }
    }

    /// Works out how many calls regions may nest, and makes the log long enough for those.
    #[cold]
    fn prepare_for(&mut self, sizes: FrameSizes) {
        if sizes.stack_bytes != self.sizes.stack_bytes {
            let stack = system::remaining_stack().saturating_sub(HELPER_STACK) / STACK_SHARE;
            self.stack_calls = (stack / sizes.stack_bytes).min(MAX_NATIVE_CALLS);
        }
        // The root logs a record too.
        let records = self.stack_calls + 1;
        self.log = vec![0; records * sizes.record_words];
        self.sizes = sizes;
    }

    /// For a region with this entry, or else for templates. `None` if the machine is too near a limit.
    #[inline]
    pub fn export<'io, F: Frontend<'io>>(
        machine: &mut F,
        entry: Option<&Entry<F::Code>>,
    ) -> Option<Exported<F::State>> {
        assert!(entry.is_none_or(|entry| machine.admits(entry)));
        let mut most_calls = MAX_NATIVE_CALLS;
        let state = machine.export_state(entry, &mut most_calls)?;
        Some(Exported { state, most_calls })
    }

    /// Runs native code for as long as it goes on, and brings the machine up to date.
    ///
    /// # Safety
    ///
    /// - The door must lead to a piece or a region that was made for this machine's program, at the machine's
    ///   op. The state must come from [`Self::export`], for that region's entry or else for templates, and the
    ///   machine must not have changed since.
    /// - Every door that is open, in `regions` or in `tables`, must lead to code for the same program, and
    ///   have suited the machine earlier in this run. All that code must stay alive until this returns, and
    ///   each region of it must be in `regions`.
    /// - `tables` must hold the present addresses of that program's tables, which must not move meanwhile.
    ///   The pieces that they point into must stay alive too.
    /// - `code_ranges` must hold nothing but generated code. A signal handler trusts it to rule out Rust.
    #[inline(always)]
    pub unsafe fn run<'io, F: Frontend<'io>>(
        &mut self,
        machine: &mut F,
        Exported { state, most_calls }: Exported<F::State>,
        door: &Door,
        tables: Tables,
        regions: &mut Regions<F::Code>,
        code_ranges: &[Range<usize>],
    ) -> Result<Returned, Stop> {
        // Native code expects the state right after the header.
        const { assert!(align_of::<F::State>() <= align_of::<Header>()) };
        if self.sizes != regions.frame_sizes {
            self.prepare_for(regions.frame_sizes);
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
        let preemption = Preemption { code: code_ranges, answer: Context::<F>::preempt };
        let preemption = self.is_preemptible.then_some(preemption);
        // SAFETY: the caller vouches for the code, the doors, the tables and the ranges. By the contracts of
        // `Translate`, `Templated` and `Frontend`, that code stays within the state. The ports have just been
        // exported, and the log has a record for the root and for each of `calls_left`. `Context::preempt` is
        // for this type of context. It moves no buffer, so the code can go on after it from any instruction.
        let result = unsafe { preempt::call(door.code, (&raw mut context).cast(), preemption) };
        self.region_entries += context.header.region_entries;
        if let Some(stop) = context.stop {
            self.stopped_at = context.stopped_at;
            return Err(stop);
        }
        context.machine.import_shared_state(&context.state);
        if let Some((need, spot)) = Need::from_result(result) {
            context.take_over(spot)?;
            return Ok(Returned::Template(need));
        }
        self.leave_region(&mut context, regions, result as usize).map(Returned::Region)
    }

    /// Brings the machine up to date after a region has returned the number of this exit.
    #[inline(never)]
    fn leave_region<'io, F: Frontend<'io>>(
        &mut self,
        context: &mut Context<'_, 'io, F>,
        regions: &Regions<F::Code>,
        mut site: usize,
    ) -> Result<TakenExit, Stop> {
        // The last door that was passed tells which region this is.
        let door = context.door();
        let region = regions.get(door.region as usize);
        let taken = &region.exits.sites[site];
        match taken.resume {
            // The region has refused the state, so the program still stands at the door.
            Resume::Link(_) if taken.reason == Reason::REFUSED => context.take_over(door.spot)?,
            Resume::Link(spot) => context.take_over(spot)?,
            Resume::Log(layout) => {
                // The root's record starts where the context's log points. It lacks only the exit's number.
                let root = (context.header.log.addr() - self.log.as_ptr().addr()) / size_of::<i64>();
                self.log[root] = site as i64;
                let end = root + 1 + region.exits.layouts[layout].words;
                let ports = &mut context.header.ports;
                deoptimise(context.machine, ports, &region.exits, &self.log[..end], &mut self.values)?;
                // The exit that started it all is the innermost frame's.
                site = self.log[0] as usize;
            }
        }
        Ok(TakenExit { id: ExitId { region: door.region as usize, site }, entered_at: door.spot.pc() })
    }
}
