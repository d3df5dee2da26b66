//! How much time may go into compiling.
//!
//! A counter alone cannot promise that the JIT never loses to the interpreter: a program of many
//! loops that each stop just after getting hot would spend most of its time in the compiler. So
//! profiling and compiling are paid for from a share of the time so far, plus the time that native
//! code has saved.

use std::time::Duration;

/// Compiling may take one part in this many of the time that has passed.
const SHARE: u32 = 10;

// Estimates, for deciding whether to start. What a region really costs is charged afterwards.
const COST_OF_THE_FIRST_REGION: Duration = Duration::from_micros(1200);
const COST_OF_A_REGION: Duration = Duration::from_micros(650);
const COST_OF_AN_OP: Duration = Duration::from_nanos(1500);
/// Charged on top of each region, for the caches that the interpreter has to fill again. This also
/// slows the spending of a program whose many small regions never pay.
const AFTERMATH: Duration = Duration::from_micros(400);

/// It lasts from run to run, so that many short runs earn what one long one would.
#[derive(Default)]
pub struct Budget {
    earned: Duration,
    spent: Duration,
    last_credit: Duration,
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

    #[inline]
    pub fn credit_entry(&mut self, saving: Duration) {
        self.earned += saving;
        self.last_credit = saving;
    }

    /// For an entry whose time went into a side exit.
    pub fn forfeit_last_entry(&mut self) {
        self.earned -= std::mem::take(&mut self.last_credit);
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
}
