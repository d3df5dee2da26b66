//! How much time may go into compiling.
//!
//! A counter alone cannot promise that the JIT never loses to the interpreter: a program of many
//! loops that each stop just after getting hot would spend most of its time in the compiler. So
//! compiling is paid for from a share of the time so far, plus the time that native code has saved.

use std::time::{Duration, Instant};

/// Compiling may take one part in this many of the time that has passed.
const SHARE: u32 = 20;
/// Native code that calls no slow helper is credited with saving this many times what it takes.
const SAVING: u32 = 10;
/// These are on the low side. What a region really costs is charged afterwards.
const COST_OF_A_REGION: Duration = Duration::from_micros(100);
const COST_OF_AN_OP: Duration = Duration::from_nanos(1500);
/// Reading the clock costs as much as entering native code, so one entry in this many is timed.
const TIMED_ENTRY: u64 = 32;
/// An entry this short saved nothing.
const COST_OF_AN_ENTRY: Duration = Duration::from_nanos(100);

/// It lasts from run to run, so that many short runs earn what one long one would.
#[derive(Default)]
pub struct Budget {
    earned: Duration,
    spent: Duration,
    entries: u64,
}

impl Budget {
    /// The ops that may be compiled. `running` is the time of this run, which is not yet credited.
    pub fn ops(&self, running: Duration) -> usize {
        let left = (self.earned + running / SHARE).saturating_sub(self.spent + COST_OF_A_REGION);
        usize::try_from(left.as_nanos() / COST_OF_AN_OP.as_nanos()).unwrap_or(usize::MAX)
    }

    pub fn charge(&mut self, compile_time: Duration) {
        self.spent += compile_time;
    }

    pub fn credit_run(&mut self, time: Duration) {
        self.earned += time / SHARE;
    }

    /// Runs native code, and credits the time that it saves.
    #[inline]
    pub fn credit_native<T>(&mut self, native: impl FnOnce() -> T) -> T {
        self.entries += 1;
        let stands_for = if self.entries <= TIMED_ENTRY { 1 } else { TIMED_ENTRY };
        let started = self.entries.is_multiple_of(stands_for).then(Instant::now);
        let result = native();
        if let Some(started) = started {
            self.earned += started.elapsed().saturating_sub(COST_OF_AN_ENTRY) * SAVING * stands_for as u32;
        }
        result
    }
}
