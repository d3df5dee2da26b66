//! What the first tier has seen: how often each op was reached, and what it has done.
//!
//! Each op has two counters, for arrivals by a forward jump and by a backward one. Template code and the
//! interpreter both add to them. An arrival adds so much that the highest bit is set after one *lap* of
//! arrivals, so the addition alone tells template code when to report to the engine. The engine then moves
//! the lap to the op's [`History`].
//!
//! To hear of every arrival, the engine *arms* an op: it leaves the counters one short of full. That is
//! how template code is diverted to a region, with no change to the code.

use std::ops::Range;

use rustc_hash::FxHashMap;

use super::policy::{self, Venue};
use super::{Excerpt, Observer, Translate};
use crate::Options;
use crate::runtime::{Stop, zeroed};

const FULL: u32 = 1 << 31;
pub(super) const ALMOST_FULL: u32 = FULL - 1;
/// A counter starts each later lap here, so that only an op which has never been reached has zeros.
const RESTARTED: u32 = 1;
const FORWARD: usize = 0;
const BACKWARD: usize = 1;

/// The bits of `seen` that are a language's own, and the engine's above them.
const LANGUAGE_BITS: u8 = (1 << 5) - 1;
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
    /// A region should start here at the next arrival.
    is_nominated: bool,
    /// It has left it to a loop around it to be compiled.
    has_deferred: bool,
    is_blacklisted: bool,
}

pub struct Profile {
    counters: Vec<[u32; 2]>,
    seen: Vec<u8>,
    histories: FxHashMap<usize, History>,
    /// The arrivals that make an op hot.
    threshold: u32,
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

    /// Of the counters and of the bits, for template code to write to.
    #[inline]
    pub(super) fn addresses(&mut self) -> [usize; 2] {
        [self.counters.as_mut_ptr().expose_provenance(), self.seen.as_mut_ptr().expose_provenance()]
    }

    pub fn threshold(&self) -> u32 {
        self.threshold
    }

    /// Whether code is compiled as soon as it is hot, whatever it has cost and would gain.
    pub fn is_free(&self) -> bool {
        self.is_free
    }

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
        let counted = |way: usize| if self.is_armed(pc) { 0 } else { counters[way] / self.increment };
        [FORWARD, BACKWARD].map(|way| earlier[way] + u64::from(counted(way)))
    }

    /// The arrivals at an op since code that holds it was last compiled.
    pub fn heat(&self, pc: usize) -> u64 {
        match self.arrivals(pc).iter().sum() {
            0 => 0,
            all => u64::saturating_sub(all, self.histories.get(&pc).map_or(0, |history| history.spent)),
        }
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
    /// for one that has been nominated and has not come round.
    pub fn may_defer(&self, pc: usize, start: usize) -> bool {
        let has_waited = self.has(start, |it| it.is_nominated) && self.has(pc, |it| it.has_deferred);
        !self.is_entry(start) && !self.is_blacklisted(start) && !has_waited
    }

    /// The ticks that these ops have cost, and how many they are. Each op runs as often as the label before it.
    fn cost(&self, code: &impl Translate, parts: impl Iterator<Item = Range<usize>>) -> (u64, usize) {
        let (mut ticks, mut ops, mut heat) = (self.credit, 0, 0);
        for pc in parts.flatten() {
            if ops == 0 || (code.is_label(pc) && !self.has_seen(pc, UNCOUNTED)) {
                heat = self.heat(pc);
            }
            ticks += heat;
            ops += 1;
        }
        (ticks, ops)
    }

    /// Whether these ops have cost at least one `part`th of what it takes to compile them.
    pub fn has_paid(
        &self,
        code: &impl Translate,
        parts: impl Iterator<Item = Range<usize>>,
        part: u64,
    ) -> bool {
        if self.is_free {
            return true;
        }
        let (ticks, ops) = self.cost(code, parts);
        ticks * part >= self.venue.price(ops)
    }

    /// The heat at which an op has paid for its own share of a region.
    pub fn paying_heat(&self) -> u64 {
        if self.is_free {
            self.lap().div_ceil(policy::NEARLY_AS_HOT)
        } else {
            self.venue.price(1) - self.venue.price(0)
        }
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

    /// Whether an arrival here should go on in a region, if there is one for it.
    #[inline]
    pub(super) fn is_diverted(&self, pc: usize) -> bool {
        self.counters[pc][FORWARD] == ALMOST_FULL && self.is_armed(pc)
    }

    #[inline]
    pub(super) fn needs_attention(&self, pc: usize) -> bool {
        let [forward, backward] = self.counters[pc];
        forward.max(backward) >= ALMOST_FULL
    }

    /// Starts a new lap for a counter that is full. Returns whether that was a lap of a loop.
    pub(super) fn end_lap(&mut self, pc: usize) -> bool {
        if self.is_armed(pc) {
            self.counters[pc] = [ALMOST_FULL; 2];
            return false;
        }
        let is_full = self.counters[pc].map(|counter| counter >= FULL);
        for way in [FORWARD, BACKWARD].into_iter().filter(|&way| is_full[way]) {
            self.counters[pc][way] = RESTARTED;
            self.report(pc, way, self.lap());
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

    /// Empties an op's counters into its history. It arms an entry or a nominee, and disarms any other.
    fn restart(&mut self, pc: usize) {
        let arrivals = self.arrivals(pc);
        let history = self.history(pc);
        history.arrivals = arrivals;
        if history.is_entry || history.is_nominated {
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
        let counter = (FULL + 1).saturating_sub(arrivals as u32 * self.increment).min(ALMOST_FULL - 1);
        self.counters[pc] = [counter; 2];
        self.report(pc, FORWARD, arrivals);
    }

    /// Asks to hear of the next arrival at `start`, in place of compiling from `pc`.
    pub(super) fn defer(&mut self, pc: usize, start: usize) {
        self.history(pc).has_deferred = true;
        self.history(start).is_nominated = true;
        self.restart(start);
    }

    /// Says whether the op was nominated, which it then no longer is.
    pub(super) fn take_nomination(&mut self, pc: usize) -> bool {
        let is_nominated = self.is_armed(pc) && std::mem::take(&mut self.history(pc).is_nominated);
        if is_nominated {
            self.restart(pc);
        }
        is_nominated
    }

    /// These ops have paid for a region, and must pay anew for another.
    pub(super) fn spend(&mut self, ops: Range<usize>) {
        for pc in ops {
            if let arrivals @ 1.. = self.arrivals(pc).iter().sum() {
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
