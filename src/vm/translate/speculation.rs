//! Speculating on the sizes of values. Both kinds work alike: a guard checks each value on its way to a label,
//! and the code there takes the range for granted. One guard then stands for many.
//!
//! **Narrow values.** Compilers for Pixiedust keep their words well below 32 bits, and reduce each sum with `%`.
//! While no cell has held a value outside `0..NARROW`, the code of a large program assumes that of every cell, and
//! of the registers at each label:
//!
//! ```text
//!                        in general                     if values are narrow
//!   a = [p]              v1 = load                      v1 = load                  0..2^28
//!   a = a + b            v2 = add v1, v0                v2 = add v1, v0            0..2^29
//!   a = a % 16777216     guard v2 >= 0
//!                        v3 = and v2, 16777215          v3 = and v2, 16777215      0..2^24
//!   [p] = a              store v3                       store v3
//! ```
//!
//! A narrow region guards each value that it stores, unless the range shows it to be narrow, as here. The
//! interpreter and template code only `or` what they store into `stored_bits`, which the region checks on entry.
//!
//! **Modest values.** An exact integer is *modest* if it is within 2^60 of zero. Several of those can be added
//! with no check for overflow. If that guess keeps failing, the region only assumes that they are small. Whichever
//! it assumes is the *usual* range.

use super::Translator;
use crate::Pass;
use crate::ir::{Binary, Builder, Cause, Cmp, Range, Reason, Type, Value};
use crate::runtime::integers::MIN_SMALL;
use crate::vm::Word;
use crate::vm::machine::NARROW;
use crate::vm::state::{ALL_BITS, REGISTER_BITS, STORED_BITS};

pub const WIDE: &Reason = &Reason::new("wide-value", Cause::Profile);
const IMMODEST: &Reason = &Reason::new("large-value", Cause::Assumption);

const MODEST: i64 = 1 << 60;
/// A value is narrow if it has none of these bits.
const WIDE_BITS: i32 = !(NARROW - 1);

/// A narrow region refuses to be entered unless all values are narrow. Any other does not check what it stores,
/// so no narrow region may run after it.
pub fn check_or_give_up_narrowness(ir: &mut Builder, is_narrow: bool) {
    if !is_narrow {
        return ir.set(STORED_BITS, Type::I32, i64::from(ALL_BITS).into());
    }
    for field in [STORED_BITS, REGISTER_BITS] {
        let bits = ir.get(field, Type::I32);
        let wide_bits = ir.binary(Binary::And, Type::I32, bits, i64::from(WIDE_BITS).into());
        ir.refuse_unless(Cmp::Eq, Type::I32, wide_bits, 0.into());
    }
}

/// Narrow values.
impl Translator<'_> {
    pub(super) fn guard_narrow(&mut self, value: Value) {
        if self.plan.is_narrow {
            self.guard_below(value, NARROW.into(), WIDE);
        }
    }

    pub(super) fn assume_narrow(&mut self, value: Value) {
        if self.plan.is_narrow {
            self.ir.define(value, Range::new(0, (NARROW - 1).into()));
        }
    }
}

/// Exact integers. In a program of 32-bit words, these do nothing.
impl Translator<'_> {
    /// Exits if a word is a handle, or is a number that would be mistaken for one.
    pub(super) fn guard_small(&mut self, value: Value) {
        if self.ir.range(value).min < MIN_SMALL {
            self.guard_usual(value);
        }
    }

    fn usual_range(&self) -> Range {
        let is_modest = self.job.runs(Pass::Speculate) && !self.job.policy.failures.anywhere(IMMODEST);
        if is_modest { Range::new(-MODEST, MODEST - 1) } else { Range::new(MIN_SMALL, i64::MAX) }
    }

    pub(super) fn guard_usual(&mut self, value: Value) {
        let usual = self.usual_range();
        let known = self.ir.range(value);
        if self.code.word == Word::Int32 || usual.contains(known) {
            return;
        }
        if usual.min == MIN_SMALL {
            self.guard(Cmp::Ge, value, MIN_SMALL.into(), Reason::BIG);
        } else if known.min < usual.min && known.max > usual.max {
            // With the range moved to start at 0, one unsigned comparison checks both its ends.
            let shifted = self.ir.binary(Binary::Add, self.ty, value, MODEST.into());
            self.guard_below(shifted, 2 * MODEST, IMMODEST);
            self.ir.narrow(value, usual);
        } else {
            // One of these is known to hold, and so emits nothing.
            self.guard(Cmp::Ge, value, usual.min.into(), IMMODEST);
            self.guard(Cmp::Le, value, usual.max.into(), IMMODEST);
        }
    }

    pub(super) fn assume_usual(&mut self, value: Value) {
        if self.code.word == Word::Exact {
            self.ir.define(value, self.usual_range());
        }
    }
}
