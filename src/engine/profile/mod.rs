//! What the first tier has seen: how often each op was reached, and what it has done.
//!
//! # Counters
//!
//! Each op has two counters, for arrivals by a forward jump and by a backward one. Template code and the
//! interpreter both add to them. The engine wants to hear of an op once in so many arrivals, which is a *lap*.
//! So an arrival adds 2^31 / lap, and the highest bit is set when the lap is over. Template code then needs only an
//! addition and a jump on the sign. With the usual lap of 2048, a counter looks like this:
//!
//! ```text
//!     31    30                   20   19                  0
//!   | full | arrivals in this lap    |  1, after a restart  |
//!
//!   0x0000_0000   never reached
//!   0x0030_0000   three arrivals
//!   0x8000_0000   full: the engine moves the lap to the op's history, and restarts the counter
//!   0x0000_0001   restarted
//!   0x7fff_ffff   armed
//! ```
//!
//! To hear of the very next arrival, the engine *arms* an op, as a debugger sets a breakpoint: it leaves both
//! counters one short of full. That is how template code is sent on to a region, with no change to the code. An
//! armed op can also *rest*: its counters are set further back, so that some arrivals pass unheard.
//!
//! # Bits
//!
//! Each op also has one byte, `seen`:
//!
//! ```text
//!      7          6           5       4                      0
//!   | armed | uncounted | compiled | what the op has done     |
//! ```

mod price;

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::policy::{self, Venue};
use super::{Excerpt, Observer};
use crate::Options;
use crate::runtime::{Stop, zeroed};

const FULL: u32 = 1 << 31;
pub(super) const ALMOST_FULL: u32 = FULL - 1;
/// A counter starts each later lap here, so that only an op which has never been reached has zeros.
const RESTARTED: u32 = 1;
/// The two ways to arrive, as indices into a pair of counts.
const FORWARD: usize = 0;
const BACKWARD: usize = 1;

/// The bits of `seen` that are a language's own, and the engine's above them.
const LANGUAGE_BITS: u8 = (1 << 5) - 1;
/// A region holds the op.
const COMPILED: u8 = 1 << 5;
/// Its template is part of a larger one, and does not count arrivals.
const UNCOUNTED: u8 = 1 << 6;
const ARMED: u8 = 1 << 7;

/// What is kept of the few ops that have been hot.
#[derive(Default)]
struct History {
    /// The arrivals that are no longer in each counter.
    arrivals: [u64; 2],
    /// How many of all its arrivals have paid for a region already.
    spent: u64,
    /// A region starts here.
    is_entry: bool,
    /// The engine is waiting for the next arrival here, to plan a region from the state that it then finds.
    is_awaited: bool,
    /// It has left it to a loop around it to be compiled.
    has_deferred: bool,
    /// A region from here could not be translated, and is not tried again.
    is_blacklisted: bool,
}

pub struct Profile {
    counters: Vec<[u32; 2]>,
    seen: Vec<u8>,
    histories: FxHashMap<usize, History>,
    /// The arrivals that make an op hot.
    threshold: u32,
    /// What one arrival adds to a counter.
    pub(super) increment: u32,
    /// The most ops in a region.
    pub region_limit: usize,
    is_free: bool,
    pub(super) venue: Venue,
    /// The ticks spent outside native code since the last compilation. They go towards the next.
    pub(super) credit: u64,
    /// All the arrivals that have been reported. It serves the engine as a clock.
    pub(super) reported: u64,
    /// The interpreter pauses at a full lap in any case. From these steps on, it also pauses at an op
    /// that is armed, and at any arrival.
    pub(super) pause_if_armed_from: u64,
    pub(super) pause_from: u64,
}

impl Observer for Profile {
    #[inline(always)]
    fn arrive(&mut self, pc: usize, repeat: bool, step: u64) -> bool {
        if self.count(pc, repeat) {
            if !self.is_armed(pc) || step >= self.pause_if_armed_from {
                return true;
            }
            // It is too soon to pause, so the op is armed again for a later arrival.
            self.counters[pc] = [ALMOST_FULL; 2];
        }
        step >= self.pause_from
    }

    #[inline(always)]
    fn note(&mut self, pc: usize, bits: u8) {
        self.seen[pc] |= bits;
    }
}

impl Profile {
    pub(super) fn new(ops: usize, region_limit: usize, options: &Options) -> Result<Self, Stop> {
        let threshold = options.hot_threshold.unwrap_or(policy::LAP);
        let chosen_limit = options.region_limit.map_or(usize::MAX, |limit| limit.max(1) as usize);
        Ok(Self {
            counters: zeroed(ops)?,
            seen: zeroed(ops)?,
            histories: FxHashMap::default(),
            threshold,
            increment: FULL.div_ceil(threshold.max(1)),
            region_limit: region_limit.min(chosen_limit),
            is_free: options.hot_threshold.is_some(),
            venue: Venue::Undecided,
            credit: 0,
            reported: 0,
            pause_if_armed_from: 0,
            pause_from: 0,
        })
    }

    /// For template code to write to.
    #[inline]
    pub(super) fn counters_address(&mut self) -> usize {
        self.counters.as_mut_ptr().expose_provenance()
    }

    #[inline]
    pub(super) fn seen_address(&mut self) -> usize {
        self.seen.as_mut_ptr().expose_provenance()
    }

    pub fn threshold(&self) -> u32 {
        self.threshold
    }

    /// Whether code is compiled as soon as it is hot, whatever it has cost and would gain.
    pub fn is_free(&self) -> bool {
        self.is_free
    }

    /// The arrivals that fill a counter.
    pub(super) fn lap(&self) -> u64 {
        self.threshold.max(1).into()
    }

    pub(super) fn ops(&self) -> usize {
        self.seen.len()
    }

    fn history(&mut self, pc: usize) -> &mut History {
        self.histories.entry(pc).or_default()
    }

    fn has(&self, pc: usize, mark: impl Fn(&History) -> bool) -> bool {
        self.histories.get(&pc).is_some_and(mark)
    }
}

/// What planning asks.
impl Profile {
    /// Every arrival at an op, by a forward jump and by a backward one.
    pub fn arrivals(&self, pc: usize) -> [u64; 2] {
        let counters = self.counters[pc];
        if counters == [0; 2] {
            return [0; 2];
        }
        let earlier = self.histories.get(&pc).map_or([0; 2], |history| history.arrivals);
        // The counters of an armed op hold no arrivals.
        let counted = |way: usize| if self.is_armed(pc) { 0 } else { counters[way] / self.increment };
        [FORWARD, BACKWARD].map(|way| earlier[way] + u64::from(counted(way)))
    }

    pub(super) fn total_arrivals(&self, pc: usize) -> u64 {
        let [forward, backward] = self.arrivals(pc);
        forward + backward
    }

    /// The arrivals at an op since code that holds it was last compiled.
    pub fn heat(&self, pc: usize) -> u64 {
        let arrivals = self.total_arrivals(pc);
        if arrivals == 0 {
            return 0;
        }
        let spent = self.histories.get(&pc).map_or(0, |history| history.spent);
        arrivals.saturating_sub(spent)
    }

    /// The ops that the engine has heard of, in no order. Every hot one is among them.
    pub fn known_ops(&self) -> impl Iterator<Item = usize> {
        self.histories.keys().copied()
    }

    /// With a threshold of zero, code is compiled before there is any profile, so all of it counts.
    pub fn has_run(&self, pc: usize) -> bool {
        self.counters[pc] != [0; 2] || self.has_seen(pc, UNCOUNTED) || self.threshold == 0
    }

    pub fn has_repeated(&self, pc: usize) -> bool {
        self.arrivals(pc)[BACKWARD] > 0
    }

    pub fn has_seen(&self, pc: usize, bits: u8) -> bool {
        self.seen[pc] & bits != 0
    }

    /// Whether a region holds the op.
    pub fn is_compiled(&self, pc: usize) -> bool {
        self.has_seen(pc, COMPILED)
    }

    /// Whether a region starts at the op.
    pub(super) fn is_entry(&self, pc: usize) -> bool {
        self.is_armed(pc) && self.has(pc, |history| history.is_entry)
    }

    /// Whether the hot op at `pc` may leave it to a region from `start` to hold it. It waits only once
    /// for a start that is awaited, since the program may never get there again.
    pub fn may_defer(&self, pc: usize, start: usize) -> bool {
        let has_waited = self.has(start, |it| it.is_awaited) && self.has(pc, |it| it.has_deferred);
        !self.is_entry(start) && !self.is_blacklisted(start) && !has_waited
    }

    /// A copy of what these runs of ops have done. They must be in order.
    pub fn excerpt(&self, parts: impl Iterator<Item = Range<usize>>) -> Excerpt {
        let mut excerpt = Excerpt::default();
        for pc in parts.flatten() {
            excerpt.add(pc, self.seen[pc] & LANGUAGE_BITS, self.arrivals(pc));
        }
        excerpt
    }
}

/// What the engine does with the counters.
impl Profile {
    #[inline]
    fn is_armed(&self, pc: usize) -> bool {
        self.has_seen(pc, ARMED)
    }

    /// Counts an arrival, and says whether that has filled the counter.
    #[inline(always)]
    pub(super) fn count(&mut self, pc: usize, is_backward: bool) -> bool {
        let counter = &mut self.counters[pc][usize::from(is_backward)];
        *counter = counter.wrapping_add(self.increment);
        *counter >= FULL
    }

    /// Whether one counter shows so many arrivals in its present lap.
    #[inline(always)]
    pub(super) fn has_counted(&self, pc: usize, is_backward: bool, arrivals: u64) -> bool {
        u64::from(self.counters[pc][usize::from(is_backward)]) >= arrivals * u64::from(self.increment)
    }

    /// Whether an arrival here should go on in a region, if there is one: the op is armed, and is not resting.
    #[inline]
    pub(super) fn should_enter_region(&self, pc: usize) -> bool {
        self.counters[pc][FORWARD] == ALMOST_FULL && self.is_armed(pc)
    }

    /// Whether one of the op's counters is full, or one short of that.
    #[inline]
    pub(super) fn needs_attention(&self, pc: usize) -> bool {
        let [forward, backward] = self.counters[pc];
        forward.max(backward) >= ALMOST_FULL
    }

    /// Starts a new lap for a counter that is full, or arms an armed op again. Returns whether a lap of
    /// backward arrivals has ended, which makes the op the head of a hot loop.
    pub(super) fn end_lap(&mut self, pc: usize) -> bool {
        if self.is_armed(pc) {
            self.counters[pc] = [ALMOST_FULL; 2];
            return false;
        }
        let is_full = self.counters[pc].map(|counter| counter >= FULL);
        for way in [FORWARD, BACKWARD] {
            if is_full[way] {
                self.counters[pc][way] = RESTARTED;
                self.report(pc, way, self.lap());
            }
        }
        is_full[BACKWARD]
    }

    fn report(&mut self, pc: usize, way: usize, arrivals: u64) {
        self.history(pc).arrivals[way] += arrivals;
        self.reported += arrivals;
    }

    /// A region has led here so many times.
    pub(super) fn arrive_from_region(&mut self, pc: usize, times: u64) {
        self.counters[pc][FORWARD] = self.counters[pc][FORWARD].max(RESTARTED);
        self.report(pc, FORWARD, times);
    }

    /// Empties an op's counters into its history. It arms an op that is an entry or awaited, and disarms any other.
    fn restart(&mut self, pc: usize) {
        let arrivals = self.arrivals(pc);
        let history = self.history(pc);
        history.arrivals = arrivals;
        if history.is_entry || history.is_awaited {
            self.seen[pc] |= ARMED;
            self.counters[pc] = [ALMOST_FULL; 2];
        } else {
            self.seen[pc] &= !ARMED;
            self.counters[pc] = [RESTARTED; 2];
        }
    }

    pub(super) fn set_entry(&mut self, pc: usize, is_entry: bool) {
        self.history(pc).is_entry = is_entry;
        self.restart(pc);
    }

    /// Leaves so many arrivals at an entry to the first tier, or a lap of them if that is fewer.
    pub(super) fn rest(&mut self, pc: usize, arrivals: u64) {
        let arrivals = arrivals.min(self.lap());
        // The counters go back by that many increments, but never to the value that stands for armed.
        let counter = (FULL + RESTARTED).saturating_sub(arrivals as u32 * self.increment);
        self.counters[pc] = [counter.min(ALMOST_FULL - 1); 2];
        // Those arrivals will not be read from the counters, so they are reported in advance.
        self.report(pc, FORWARD, arrivals);
    }

    /// Asks to hear of the next arrival at `start`, in place of compiling from `pc`.
    pub(super) fn defer(&mut self, pc: usize, start: usize) {
        self.history(pc).has_deferred = true;
        self.history(start).is_awaited = true;
        self.restart(start);
    }

    /// Says whether the op was awaited, which it then no longer is.
    pub(super) fn take_awaited(&mut self, pc: usize) -> bool {
        let is_awaited = self.is_armed(pc) && std::mem::take(&mut self.history(pc).is_awaited);
        if is_awaited {
            self.restart(pc);
        }
        is_awaited
    }

    /// These ops have paid for a region, and must pay anew for another.
    pub(super) fn spend(&mut self, ops: Range<usize>) {
        for pc in ops {
            let arrivals = self.total_arrivals(pc);
            if arrivals > 0 {
                self.history(pc).spent = arrivals;
                self.restart(pc);
            }
        }
    }

    pub(super) fn set_compiled(&mut self, ops: Range<usize>, is_compiled: bool) {
        for seen in &mut self.seen[ops] {
            *seen = if is_compiled { *seen | COMPILED } else { *seen & !COMPILED };
        }
    }

    pub(super) fn set_uncounted(&mut self, pc: usize) {
        self.seen[pc] |= UNCOUNTED;
    }

    pub(super) fn blacklist(&mut self, pc: usize) {
        self.history(pc).is_blacklisted = true;
    }

    pub(super) fn is_blacklisted(&self, pc: usize) -> bool {
        self.has(pc, |history| history.is_blacklisted)
    }
}
