//! Finding the places that are hot.
//!
//! The `interp` engine runs the same interpreter with a [`Tiering`] that has no places. So until it
//! compiles something, `jit` differs from `interp` only by a counter on each back edge.

use crate::Options;
use crate::runtime::{Stop, zeroed};

pub const DEFAULT_THRESHOLD: u32 = 200;
/// The rounds that a resting place sits out.
const REST: u32 = 200;
const DEFERRED: i32 = 1 << 16;
/// The steps for which the interpreter is left alone when the budget is short.
const QUIET: u64 = 4096;
/// The heat of a place that has native code.
const COMPILED: i32 = i32::MAX;

/// Counts how often each place in a program is reached. The default has no places.
#[derive(Default)]
pub struct Tiering {
    threshold: i32,
    heat: Vec<i32>,
    /// Until this step, only places with native code are hot.
    quiet_until: u64,
}

impl Tiering {
    pub fn new(places: usize, options: &Options) -> Result<Self, Stop> {
        let threshold = options.hot_threshold.unwrap_or(DEFAULT_THRESHOLD).min(COMPILED as u32 - 1);
        Ok(Self { threshold: threshold as i32, heat: zeroed(places)?, quiet_until: 0 })
    }

    /// Heat lasts from run to run, but steps are counted afresh.
    pub fn start_run(&mut self) {
        self.quiet_until = 0;
    }

    /// Whether `place` is hot at this step. Only an arrival that shows repetition `counts`.
    #[inline(always)]
    pub fn arrive(&mut self, place: usize, counts: bool, step: u64) -> bool {
        let Some(heat) = self.heat.get_mut(place) else { return false };
        if *heat < self.threshold {
            *heat += i32::from(counts);
            return false;
        }
        *heat == COMPILED || step >= self.quiet_until
    }

    /// After an exit, the place's code is entered at each arrival, or after so many rounds of `rest`.
    #[inline]
    pub fn reopen(&mut self, place: usize, rest: Option<u32>) {
        match rest {
            Some(rounds) => self.cool(place, rounds),
            None => self.heat[place] = COMPILED,
        }
    }

    /// Waits for the budget to grow. The next place to be offered is then a sample of where the
    /// time goes, provided that the wait varies and so keeps in step with no loop.
    pub fn keep_quiet(&mut self, step: u64) {
        self.quiet_until = step + QUIET + step % 1021;
    }

    /// Leaves `place` to the interpreter for this many rounds.
    pub fn cool(&mut self, place: usize, rounds: u32) {
        self.heat[place] = self.threshold - rounds.min(self.threshold as u32) as i32;
    }

    /// Leaves `place` to the interpreter for long enough to dwarf the cost of a side exit.
    pub fn rest(&mut self, place: usize) {
        self.cool(place, REST);
    }

    /// Leaves a loop for the region around it to hold, unless it turns out to be very hot.
    pub fn defer(&mut self, place: usize) {
        self.heat[place] = -DEFERRED;
    }

    pub fn give_up(&mut self, place: usize) {
        self.heat[place] = i32::MIN;
    }

    /// How often a side exit fires before its region is reconsidered.
    pub fn patience(&self, recompilations: u32) -> u64 {
        (self.threshold.clamp(1, 32) as u64) << recompilations.min(32)
    }
}
