//! What the interpreter has seen: how hot each op is, and what it has done.

use std::ops::Range;

use crate::Options;
use crate::runtime::{Stop, zeroed};

pub const DEFAULT_THRESHOLD: u32 = 200;

/// An op's heat is a count of arrivals between flags, so that an arrival is one load and one store.
/// The op starts a region, or should do so at the first chance.
const NATIVE: u32 = 1 << 31;
const NOMINATED: u32 = 1 << 30;
const REPEATED: u32 = 1;
const ARRIVAL: u32 = 2;
const COUNT: u32 = NOMINATED - ARRIVAL;
/// Marks above the language's own bits.
const BLACKLISTED: u8 = 1 << 7;
const DEFERRED: u8 = 1 << 6;
const COMPILED: u8 = 1 << 5;

/// How an op moved control.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Next,
    /// A test or a jump has led onwards, or a call has returned.
    Forward,
    /// Round a loop again, or into a call.
    Repeated,
    /// The program has ended.
    Finished,
}

/// Watches an interpreter. `()` watches nothing, and costs nothing.
pub trait Observer {
    /// A jump or a test has led to `pc`. It is a `repeat` if it shows that code runs again and again.
    /// Returns whether to pause there.
    #[inline(always)]
    fn arrive(&mut self, _pc: usize, _repeat: bool, _step: u64) -> bool {
        false
    }

    /// The op at `pc` has done something that compiled code should allow for. Each of the low five bits
    /// means what its language likes.
    #[inline(always)]
    fn note(&mut self, _pc: usize, _bits: u8) {}
}

impl Observer for () {}

/// Watches nothing, and pauses once this step has passed.
pub(super) struct Until(pub u64);

impl Observer for Until {
    #[inline(always)]
    fn arrive(&mut self, _: usize, repeat: bool, step: u64) -> bool {
        repeat && step >= self.0
    }
}

pub struct Profile {
    heat: Vec<u32>,
    /// The arrivals that cooling has taken out of the heat.
    cooled: Vec<u32>,
    seen: Vec<u8>,
    /// The heat at which an op is hot.
    hot: u32,
    /// The most ops in a region.
    pub region_limit: usize,
    /// The interpreter does not pause for hot code before this step, unless that code is native.
    pub(super) ask_from: u64,
    /// From this step on, it also pauses at code that has not run before.
    pub(super) give_up_from: u64,
}

impl Observer for Profile {
    #[inline(always)]
    fn arrive(&mut self, pc: usize, repeat: bool, step: u64) -> bool {
        let heat = self.heat[pc];
        // A count that overflows into a flag only causes a pause for nothing.
        self.heat[pc] = heat.wrapping_add(ARRIVAL) | u32::from(repeat);
        if heat >= self.hot {
            heat >= NOMINATED || repeat && step >= self.ask_from
        } else {
            heat == 0 && step >= self.give_up_from
        }
    }

    #[inline(always)]
    fn note(&mut self, pc: usize, bits: u8) {
        self.seen[pc] |= bits;
    }
}

impl Profile {
    pub fn new(ops: usize, region_limit: usize, options: &Options) -> Result<Self, Stop> {
        let hot = options.hot_threshold.unwrap_or(DEFAULT_THRESHOLD).saturating_mul(ARRIVAL).min(COUNT);
        let region_limit =
            options.region_limit.map_or(region_limit, |limit| region_limit.min(limit.max(1) as usize));
        Ok(Self {
            heat: zeroed(ops)?,
            cooled: zeroed(ops)?,
            seen: zeroed(ops)?,
            hot,
            region_limit,
            ask_from: 0,
            give_up_from: u64::MAX,
        })
    }

    pub fn threshold(&self) -> u32 {
        self.hot / ARRIVAL
    }

    /// The arrivals at an op since code that holds it was last compiled. It stays above zero.
    pub fn heat(&self, pc: usize) -> u32 {
        (self.heat[pc] & COUNT) / ARRIVAL
    }

    pub(super) fn ops(&self) -> usize {
        self.heat.len()
    }

    /// Every arrival that the interpreter has seen at an op.
    pub(super) fn arrivals(&self, pc: usize) -> u32 {
        self.cooled[pc].saturating_add(self.heat(pc))
    }

    /// Whether a region starts at the op.
    pub(super) fn is_native(&self, pc: usize) -> bool {
        self.heat[pc] & NATIVE != 0
    }

    /// With a threshold of zero, code is compiled before there is any profile, so all of it counts.
    pub fn has_run(&self, pc: usize) -> bool {
        self.heat[pc] != 0 || self.hot == 0
    }

    /// Whether the last arrival at an op was the first.
    pub(super) fn is_new(&self, pc: usize) -> bool {
        self.heat[pc] & !REPEATED == ARRIVAL
    }

    pub fn has_seen(&self, pc: usize, bits: u8) -> bool {
        self.seen[pc] & bits != 0
    }

    /// Whether a region holds the op.
    pub fn is_compiled(&self, pc: usize) -> bool {
        self.has_seen(pc, COMPILED)
    }

    pub fn has_repeated(&self, pc: usize) -> bool {
        self.heat[pc] & REPEATED != 0
    }

    /// Whether the hot op at `pc` may leave it to a region from `start` to hold it. It waits only once
    /// for one that has been nominated and has not come.
    pub fn may_defer(&self, pc: usize, start: usize) -> bool {
        let has_waited = self.heat[start] & NOMINATED != 0 && self.has_seen(pc, DEFERRED);
        !self.is_native(start) && !self.is_blacklisted(start) && !has_waited
    }

    /// The ops that are hot, and that no region holds.
    pub(super) fn waiting(&self) -> impl Iterator<Item = usize> {
        let is_hot = |pc: usize| self.heat(pc) > self.threshold().max(1) && self.has_repeated(pc);
        (0..self.heat.len()).filter(move |&pc| is_hot(pc) && !self.is_compiled(pc))
    }

    pub fn excerpt(&self, ops: Range<usize>) -> Excerpt {
        let count = |pc| (!self.has_repeated(pc)).then(|| self.arrivals(pc));
        let arrivals =
            if ops.len() <= self.region_limit { ops.clone().map(count).collect() } else { Vec::new() };
        let seen = self.seen[ops.clone()].iter().map(|seen| seen & (COMPILED - 1)).collect();
        Excerpt { start: ops.start, seen, arrivals }
    }

    pub(super) fn set_native(&mut self, pc: usize, is_native: bool) {
        self.heat[pc] = self.heat[pc] & (COUNT | REPEATED) | if is_native { NATIVE } else { 0 };
    }

    pub(super) fn defer(&mut self, pc: usize, start: usize) {
        self.cool(pc..pc + 1);
        self.note(pc, DEFERRED);
        self.heat[start] |= NOMINATED;
    }

    /// Says whether the op was nominated, which it then no longer is.
    pub(super) fn take_nomination(&mut self, pc: usize) -> bool {
        let heat = self.heat[pc];
        self.heat[pc] &= !NOMINATED;
        heat & NOMINATED != 0
    }

    /// These ops must get hot again before they are compiled again.
    pub(super) fn cool(&mut self, ops: Range<usize>) {
        for pc in ops {
            if self.heat[pc] != 0 {
                self.cooled[pc] = self.cooled[pc].saturating_add(self.heat(pc).saturating_sub(1));
                self.heat[pc] = self.heat[pc] & (NATIVE | REPEATED) | ARRIVAL;
            }
        }
    }

    pub(super) fn set_compiled(&mut self, ops: Range<usize>, is_compiled: bool) {
        self.seen[ops]
            .iter_mut()
            .for_each(|seen| *seen = *seen & !COMPILED | if is_compiled { COMPILED } else { 0 });
    }

    pub(super) fn blacklist(&mut self, pc: usize) {
        self.note(pc, BLACKLISTED);
    }

    pub(super) fn is_blacklisted(&self, pc: usize) -> bool {
        self.has_seen(pc, BLACKLISTED)
    }
}

/// A copy of what a stretch of ops has done, for the compiler's thread.
#[derive(Clone, Default)]
pub struct Excerpt {
    start: usize,
    seen: Vec<u8>,
    /// It is empty for a long stretch, which would take long to copy.
    arrivals: Vec<Option<u32>>,
}

/// The counts only guide the layout, so a change in them is no reason to compile again.
impl PartialEq for Excerpt {
    fn eq(&self, other: &Self) -> bool {
        (self.start, &self.seen) == (other.start, &other.seen)
    }
}

impl Excerpt {
    /// How often a test or a jump has led to an op, unless that heads a loop, whose rounds would count too.
    pub fn arrivals(&self, pc: usize) -> Option<u32> {
        *self.arrivals.get(pc.wrapping_sub(self.start))?
    }

    /// How often a loop that serves as an `if` has been entered and skipped. Both ways lead to `after`.
    pub fn sides_of_if(&self, body: usize, after: usize) -> [u32; 2] {
        let counts = self.arrivals(body).zip(self.arrivals(after));
        counts.map_or([0; 2], |(entered, all)| [entered, all.saturating_sub(entered)])
    }

    pub fn has(&self, pc: usize, bits: u8) -> bool {
        self.seen.get(pc.wrapping_sub(self.start)).is_some_and(|seen| seen & bits != 0)
    }
}
