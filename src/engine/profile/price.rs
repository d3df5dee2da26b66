//! Paying for a region: whether code has run for long enough to be worth compiling.
//!
//! Nobody knows how much longer a loop will run. So the engine waits until the loop has cost as much as
//! compiling it will, which is when it has *paid*. If the loop ends right then, the time has only doubled.
//! If it ends sooner, nothing was wasted. This is the usual answer to the ski rental problem.
//!
//! The profile counts only the arrivals at labels, so each op is taken to run as often as the label before it:
//!
//! ```text
//!                          arrivals     ops        ticks
//!   head:  a test           100,000  x   10  =  1,000,000
//!   then:  the usual arm     90,000  x   70  =  6,300,000
//!   else:  the rare arm      10,000  x   20  =    200,000
//!                                       ---     ---------
//!                                       100     7,500,000
//! ```
//!
//! In the foreground, 100 ops have a price of 3,000,000 + 100 x 40,000 = 7,000,000 ticks. So this loop has paid.

use std::ops::Range;

use super::{Profile, UNCOUNTED};
use crate::engine::{Translate, policy};

/// What some ops have cost so far, and how many they are.
struct Cost {
    ticks: u64,
    ops: usize,
}

impl Profile {
    /// Divisors for [`Self::has_paid`].
    pub const WHOLE_PRICE: u64 = 1;
    pub const HALF_PRICE: u64 = 2;

    /// Whether these ops have cost at least the price of compiling them, divided by `divisor`.
    pub fn has_paid(
        &self,
        code: &impl Translate,
        parts: impl Iterator<Item = Range<usize>>,
        divisor: u64,
    ) -> bool {
        if self.is_free {
            return true;
        }
        let cost = self.cost(code, parts);
        cost.ticks * divisor >= self.venue.price(cost.ops)
    }

    fn cost(&self, code: &impl Translate, parts: impl Iterator<Item = Range<usize>>) -> Cost {
        let mut cost = Cost { ticks: self.credit, ops: 0 };
        // That of the last label which counts its arrivals.
        let mut heat = 0;
        for pc in parts.flatten() {
            let is_first = cost.ops == 0;
            if is_first || (code.is_label(pc) && !self.has_seen(pc, UNCOUNTED)) {
                heat = self.heat(pc);
            }
            cost.ticks += heat;
            cost.ops += 1;
        }
        cost
    }

    /// The heat at which an op has paid for what it adds to the price of a region.
    pub fn paying_heat(&self) -> u64 {
        if self.is_free {
            self.lap().div_ceil(policy::NEARLY_AS_HOT)
        } else {
            self.venue.price(1) - self.venue.price(0)
        }
    }
}
