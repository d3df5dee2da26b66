//! Finding the places that are hot.

use crate::Options;
use crate::runtime::{Stop, zeroed};

pub const DEFAULT_THRESHOLD: u32 = 200;
/// The arrivals that a resting place sits out.
const REST: u32 = 128;
const WATCHED: u32 = 16;

/// Counts how often each place in a program is reached.
#[derive(Default)]
pub struct Tiering {
    threshold: u32,
    heat: Vec<u32>,
}

impl Tiering {
    pub fn new(places: usize, options: &Options) -> Result<Self, Stop> {
        Ok(Self { threshold: options.hot_threshold.unwrap_or(DEFAULT_THRESHOLD), heat: zeroed(places)? })
    }

    /// Whether `place` is hot. Only an arrival that shows repetition `counts`.
    #[inline]
    pub fn arrive(&mut self, place: usize, counts: bool) -> bool {
        let heat = &mut self.heat[place];
        let hot = *heat >= self.threshold;
        *heat += u32::from(counts && !hot);
        hot
    }

    /// Whether `place` is in its first or its last few rounds before getting hot, or past them.
    #[inline]
    pub fn is_worth_watching(&self, place: usize) -> bool {
        self.heat[place] < WATCHED || self.heat[place] >= self.threshold.saturating_sub(WATCHED)
    }

    /// Puts off a place that could not be compiled now. Code that it has is not kept idle for long.
    pub fn postpone(&mut self, place: usize, has_code: bool) {
        if has_code { self.rest(place) } else { self.heat[place] = 0 }
    }

    /// Leaves `place` to the interpreter for long enough to dwarf the cost of a wasted entry.
    pub fn rest(&mut self, place: usize) {
        self.heat[place] = self.threshold.saturating_sub(REST);
    }

    /// How often a side exit fires before its region is reconsidered.
    pub fn patience(&self, recompilations: u32) -> u64 {
        u64::from(self.threshold.clamp(1, 32)) << recompilations.min(32)
    }
}
