//! How much time may go into compiling, and whether entering native code pays.
//!
//! A counter alone cannot promise that the JIT never loses to the interpreter: a program of many
//! loops that each stop just after getting hot would spend most of its time in the compiler. So
//! profiling and compiling are paid for from a share of the time so far, plus the time that native
//! code has saved.

use std::time::{Duration, Instant};

/// Compiling may take one part in this many of the time that has passed.
const SHARE: u32 = 10;

// Estimates, for deciding whether to start. What a region really costs is charged afterwards.
const COST_OF_THE_FIRST_REGION: Duration = Duration::from_micros(1200);
const COST_OF_A_REGION: Duration = Duration::from_micros(650);
const COST_OF_AN_OP: Duration = Duration::from_nanos(1500);
/// Charged on top of each region, for the caches that the interpreter has to fill again. This also
/// slows the spending of a program whose many small regions never pay.
const AFTERMATH: Duration = Duration::from_micros(400);
const COST_OF_A_STEP: Duration = Duration::from_nanos(4);
/// Entering native code and leaving it at once, with a reading of the clock.
const COST_OF_AN_ENTRY: Duration = Duration::from_nanos(100);

/// Reading the clock costs as much as entering native code, so while entries are short, more and
/// more in a row go untimed.
const UNTIMED_ENTRIES: u32 = 31;
const SHORT_ENTRY: Duration = Duration::from_micros(2);

/// It lasts from run to run, so that many short runs earn what one long one would.
#[derive(Default)]
pub struct Budget {
    earned: Duration,
    spent: Duration,
    has_compiled: bool,
}

impl Budget {
    /// The ops that may be compiled. `running` is the time of this run, which is not yet credited.
    pub fn ops(&self, running: Duration) -> usize {
        let region = if self.has_compiled { COST_OF_A_REGION } else { COST_OF_THE_FIRST_REGION };
        let left = (self.earned + running / SHARE).saturating_sub(self.spent + region);
        usize::try_from(left.as_nanos() / COST_OF_AN_OP.as_nanos()).unwrap_or(usize::MAX)
    }

    pub fn charge_compiler(&mut self, time: Duration, finished: bool) {
        self.spent += if finished { time + AFTERMATH } else { time };
        self.has_compiled |= finished;
    }

    /// For finding a region of so many ops and profiling it, which may come to nothing.
    pub fn charge_look(&mut self, ops: usize) {
        self.spent += COST_OF_AN_OP * (4 + ops as u32 / 8);
    }

    pub fn credit_run(&mut self, time: Duration) {
        self.earned += time / SHARE;
    }

    /// Runs native code, and credits the time that it saves.
    #[inline]
    pub fn credit_native<T>(&mut self, meter: &mut Meter, native: impl FnOnce() -> T) -> T {
        let started = (meter.untimed >= meter.may_skip).then(Instant::now);
        let result = native();
        match started {
            Some(started) => self.earned += meter.record(started.elapsed()),
            None => meter.untimed += 1,
        }
        result
    }
}

/// Times some of the entries to one region.
pub struct Meter {
    /// What an entry saves however short it is.
    least_saving: Duration,
    speed_up: u32,
    untimed: u32,
    may_skip: u32,
    pays: bool,
}

impl Meter {
    /// Each entry stands for at least `least_steps`, and runs `speed_up` times faster than they would.
    pub fn new(least_steps: usize, speed_up: u32) -> Self {
        let least_steps = if speed_up > 1 { least_steps } else { 0 };
        let least_saving = (COST_OF_A_STEP * least_steps as u32).saturating_sub(COST_OF_AN_ENTRY);
        Self { least_saving, speed_up, untimed: 0, may_skip: 0, pays: true }
    }

    /// False if the last entry may have done less work than it cost.
    pub fn pays(&self) -> bool {
        self.pays
    }

    /// Returns what this entry and the untimed ones before it have saved.
    fn record(&mut self, time: Duration) -> Duration {
        let saving = |time: Duration| {
            (time.saturating_sub(COST_OF_AN_ENTRY) * (self.speed_up - 1)).max(self.least_saving)
        };
        let total = saving(time) + saving(time.min(SHORT_ENTRY)) * std::mem::take(&mut self.untimed);
        self.pays = time > 2 * COST_OF_AN_ENTRY || !self.least_saving.is_zero();
        self.may_skip =
            if self.pays && time < SHORT_ENTRY { (self.may_skip + 1).min(UNTIMED_ENTRIES) } else { 0 };
        total
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const MILLISECOND: Duration = Duration::from_millis(1);

    #[test]
    fn regions_that_never_pay_take_at_most_a_share_of_the_time() {
        let (mut budget, mut compiling) = (Budget::default(), Duration::ZERO);
        for running in (1..=1000).map(|count| MILLISECOND * count) {
            if budget.ops(running) > 0 {
                budget.charge_compiler(COST_OF_A_REGION, true);
                compiling += COST_OF_A_REGION;
            }
            assert!(compiling <= running / SHARE);
        }
        assert!(compiling > 50 * MILLISECOND);
    }

    #[test]
    fn an_entry_pays_if_it_is_long_or_stands_for_many_steps() {
        let judge = |least_steps, time| {
            let mut meter = Meter::new(least_steps, 11);
            (meter.record(time), meter.pays())
        };
        assert_eq!(judge(5, COST_OF_AN_ENTRY), (Duration::ZERO, false));
        assert_eq!(judge(5, COST_OF_AN_ENTRY + MILLISECOND), (10 * MILLISECOND, true));
        assert_eq!(judge(275, COST_OF_AN_ENTRY), (Duration::from_micros(1), true));
    }

    #[test]
    fn one_long_entry_does_not_speak_for_the_untimed_ones() {
        let mut meter = Meter { untimed: UNTIMED_ENTRIES, ..Meter::new(0, 2) };
        assert!(meter.record(100 * MILLISECOND) < 101 * MILLISECOND);
    }
}
