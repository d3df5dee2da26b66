//! Whether entering one region pays, and what it saves, from the times of some of its entries.

use std::time::{Duration, Instant};

const COST_OF_A_STEP: Duration = Duration::from_nanos(4);
/// Entering native code and leaving it at once, with a reading of the clock.
const COST_OF_AN_ENTRY: Duration = Duration::from_nanos(100);
/// What a region's first entry may lose to page faults and cold caches.
const COLD_START: Duration = Duration::from_micros(20);
/// Several times what it costs to enter, take a side exit and rebuild a few callers.
const LONG_ENTRY: Duration = Duration::from_nanos(600);
/// These dwarf the cost of an entry that was wasted.
const STEPS_TO_REST: u32 = 400;
/// A region that has been busy for this long is worth compiling better.
const PROOF: Duration = Duration::from_micros(300);

/// Reading the clock costs as much as entering native code. So while entries are shorter than this,
/// more and more in a row go untimed.
const ALWAYS_TIMED: Duration = Duration::from_micros(2);
const MAX_UNTIMED: u32 = 31;

#[derive(Default)]
pub struct Meter {
    /// What an entry saves however short it is.
    least_saving: Duration,
    speed_up: u32,
    rounds_to_rest: u32,
    untimed: u32,
    may_skip: u32,
    /// The last entry that was timed.
    last: Option<Duration>,
    /// The total of the entries that are always timed.
    busy: Duration,
}

impl Meter {
    /// Each entry stands for at least `least_steps`, and runs `speed_up` times faster than they would.
    pub fn new(least_steps: usize, speed_up: u32) -> Self {
        let replaced = if speed_up > 1 { COST_OF_A_STEP * least_steps as u32 } else { Duration::ZERO };
        Self {
            least_saving: replaced.saturating_sub(COST_OF_AN_ENTRY),
            speed_up,
            rounds_to_rest: STEPS_TO_REST.div_ceil(least_steps.max(1) as u32),
            ..Self::default()
        }
    }

    /// Runs `native`, and returns the time saved since the last timed entry if it times this one.
    #[inline]
    pub fn measure<T>(&mut self, native: impl FnOnce() -> T) -> (T, Duration) {
        let started = (self.untimed >= self.may_skip).then(Instant::now);
        let result = native();
        self.untimed += u32::from(started.is_none());
        (result, started.map_or(Duration::ZERO, |started| self.record(started.elapsed())))
    }

    /// If the last entry may have done less work than it cost, the rounds to interpret before the next.
    #[inline]
    pub fn rest(&self) -> Option<u32> {
        let was_idle = self.last.is_some_and(|time| time <= 2 * COST_OF_AN_ENTRY);
        (was_idle && self.least_saving.is_zero()).then_some(self.rounds_to_rest)
    }

    /// Whether the last timed entry did far more work than any exit costs.
    #[inline]
    pub fn was_long(&self) -> bool {
        self.last >= Some(LONG_ENTRY)
    }

    pub fn is_proven(&self) -> bool {
        self.busy >= PROOF
    }

    fn record(&mut self, time: Duration) -> Duration {
        let time = if self.last.is_some() { time } else { time.saturating_sub(COLD_START).max(LONG_ENTRY) };
        let saving = |time: Duration| {
            (time.saturating_sub(COST_OF_AN_ENTRY) * (self.speed_up - 1)).max(self.least_saving)
        };
        let total = saving(time) + saving(time.min(ALWAYS_TIMED)) * self.untimed;
        (self.last, self.untimed) = (Some(time), 0);
        if time >= ALWAYS_TIMED {
            self.busy += time;
        }
        let samples = time < ALWAYS_TIMED && self.rest().is_none();
        self.may_skip = if samples { MAX_UNTIMED.min(self.may_skip + 1) } else { 0 };
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: Duration = Duration::from_millis(1);

    #[test]
    fn an_entry_pays_if_it_is_long_or_stands_for_many_steps() {
        let judge = |least_steps, time| {
            let mut meter = Meter::new(least_steps, 11);
            meter.record(COLD_START);
            (meter.record(time), meter.rest(), meter.is_proven())
        };
        assert_eq!(judge(5, COST_OF_AN_ENTRY), (Duration::ZERO, Some(80), false));
        assert_eq!(judge(5, COST_OF_AN_ENTRY + MILLISECOND), (10 * MILLISECOND, None, true));
        assert_eq!(judge(275, COST_OF_AN_ENTRY), (Duration::from_micros(1), None, false));
    }

    #[test]
    fn one_long_entry_does_not_speak_for_the_untimed_ones() {
        let mut meter = Meter { untimed: MAX_UNTIMED, ..Meter::new(0, 2) };
        assert!(meter.record(100 * MILLISECOND) < 101 * MILLISECOND);
    }
}
