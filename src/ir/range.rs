//! Value ranges: the least and the greatest that a value may be, and arithmetic on those.
//!
//! This is *interval arithmetic*. An instruction is run on the ranges of its operands, and gives a range
//! that holds every result that it could have. A comparison that the ranges settle needs no code.
//!
//! ```text
//! v1:i32 = and v0, 255         0..=255
//! v2:i32 = add v1, 1           1..=256
//! guard.ne v2, 0               cannot fail
//! ```
//!
//! A range that is too wide is always sound, and only costs a chance to optimise. A constant is a range
//! of one value, so the same code folds constants.

use super::{Binary, Cmp, Type};

/// Where widening may stop a lower bound: positive, not negative, and a byte or the end of input.
const FLOORS: [i64; 3] = [1, 0, -1];
/// Where it may stop an upper bound: a flag, a byte, and a value that leaves room for sums in 32 bits.
const CEILINGS: [i64; 3] = [1, 255, (1 << 24) - 1];

/// The values from `min` to `max`, both included.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Range {
    pub min: i64,
    pub max: i64,
}

impl Range {
    /// The identity of [`Self::hull`].
    pub const EMPTY: Self = Self { min: i64::MAX, max: i64::MIN };

    pub fn new(min: i64, max: i64) -> Self {
        Self { min, max }
    }

    pub fn only(value: i64) -> Self {
        Self::new(value, value)
    }

    /// Every value of a type.
    pub fn of(ty: Type) -> Self {
        Self::new(i64::MIN >> ty.spare_bits(), i64::MAX >> ty.spare_bits())
    }

    pub fn constant(self) -> Option<i64> {
        (self.min == self.max).then_some(self.min)
    }

    pub fn contains(self, other: Self) -> bool {
        self.min <= other.min && other.max <= self.max
    }

    /// The least range that holds both.
    pub fn hull(self, other: Self) -> Self {
        Self::new(self.min.min(other.min), self.max.max(other.max))
    }

    /// What the two share. If that is nothing, the code cannot run and any range is sound, so it gives
    /// `self`.
    pub fn intersection(self, other: Self) -> Self {
        let both = Self::new(self.min.max(other.min), self.max.min(other.max));
        if both.min <= both.max { both } else { self }
    }

    /// The greatest absolute value, capped at the greatest word.
    pub fn magnitude(self) -> i64 {
        self.min.saturating_abs().max(self.max.saturating_abs())
    }

    /// *Widening*: covers `other` by moving each bound that must move to the next of a few thresholds.
    ///
    /// The plain hull of a counter would grow by one in each sweep of the analysis: `0..=1`, `0..=2`, and
    /// so on. This goes from `0..=1` to `0..=255`, and reaches the end of the type in two more steps.
    pub fn widened(self, other: Self, ty: Type) -> Self {
        let hull = self.hull(other);
        let any = Self::of(ty);
        let floor = [self.min].into_iter().chain(FLOORS).find(|&min| min <= hull.min);
        let ceiling = [self.max].into_iter().chain(CEILINGS).find(|&max| max >= hull.max);
        Self::new(floor.unwrap_or(any.min), ceiling.unwrap_or(any.max).min(any.max))
    }

    /// The outcome of a comparison, if the ranges settle it.
    pub fn decide(cmp: Cmp, a: Self, b: Self) -> Option<bool> {
        let always_holds = |cmp| match cmp {
            Cmp::Eq => a.constant().is_some() && a == b,
            Cmp::Ne => a.max < b.min || b.max < a.min,
            Cmp::Lt => a.max < b.min,
            Cmp::Le => a.max <= b.min,
            Cmp::Gt => a.min > b.max,
            Cmp::Ge => a.min >= b.max,
        };
        if always_holds(cmp) {
            Some(true)
        } else if always_holds(cmp.negated()) {
            Some(false)
        } else {
            None
        }
    }

    /// What is left of this range where `self cmp other` holds.
    pub fn assuming(self, cmp: Cmp, other: Self) -> Self {
        let Self { min, max } = self;
        self.intersection(match cmp {
            Cmp::Eq => other,
            // A range has no holes, so a value can be taken away only at an end.
            Cmp::Ne if other.constant() == Some(min) => Self::new(min.saturating_add(1), max),
            Cmp::Ne if other.constant() == Some(max) => Self::new(min, max.saturating_sub(1)),
            Cmp::Ne => self,
            Cmp::Lt => Self::new(min, other.max.saturating_sub(1)),
            Cmp::Le => Self::new(min, other.max),
            Cmp::Gt => Self::new(other.min.saturating_add(1), max),
            Cmp::Ge => Self::new(other.min, max),
        })
    }

    /// The exact results of an addition, subtraction or multiplication as far as they fit the type,
    /// and whether they all do.
    pub fn exact(binary: Binary, ty: Type, a: Self, b: Self) -> (Self, bool) {
        // No sum or product of two words overflows 128 bits.
        let wide = |range: Self| (i128::from(range.min), i128::from(range.max));
        let (a_min, a_max) = wide(a);
        let (b_min, b_max) = wide(b);
        let (min, max) = match binary {
            Binary::Add => (a_min + b_min, a_max + b_max),
            Binary::Sub => (a_min - b_max, a_max - b_min),
            _ => {
                // The extremes of a product are at the corners, and the signs decide at which.
                let corners = [a_min * b_min, a_min * b_max, a_max * b_min, a_max * b_max];
                let min = corners.into_iter().fold(i128::MAX, i128::min);
                let max = corners.into_iter().fold(i128::MIN, i128::max);
                (min, max)
            }
        };
        let (least, most) = wide(Self::of(ty));
        let fitting = Self::new(min.clamp(least, most) as i64, max.clamp(least, most) as i64);
        let all_fit = least <= min && max <= most;
        (fitting, all_fit)
    }

    /// Whether an addition, subtraction or multiplication is sure not to overflow.
    pub fn never_overflows(binary: Binary, ty: Type, a: Self, b: Self) -> bool {
        let (_, all_fit) = Self::exact(binary, ty, a, b);
        all_fit
    }

    /// The range of the result, for operands in these ranges.
    pub fn after(binary: Binary, ty: Type, a: Self, b: Self) -> Self {
        let any = Self::of(ty);
        if let Some(a) = a.constant()
            && let Some(b) = b.constant()
            && let Some(constant) = evaluate(binary, ty, a, b)
        {
            return Self::only(constant);
        }
        match binary {
            Binary::Add | Binary::Sub | Binary::Mul => match Self::exact(binary, ty, a, b) {
                (range, true) => range,
                // A result that wraps may land anywhere.
                (_, false) => any,
            },
            // A pass may run these early, with any dividend, and then ignore the result. So what
            // they require of it is no fact.
            Binary::Div | Binary::UDiv if a.min >= 0 && b.min > 0 => Self::new(a.min / b.max, a.max / b.min),
            Binary::URem if b.min > 0 => Self::new(0, b.max - 1),
            Binary::Rem | Binary::URem if binary == Binary::Rem || a.min >= 0 => {
                // A remainder is nearer to zero than its divisor, and has the sign of its dividend. The
                // magnitude of the least word is capped, and so is one short already.
                let below_divisor = if b.min == i64::MIN { b.magnitude() } else { b.magnitude().max(1) - 1 };
                let most = below_divisor.min(any.max);
                Self::new(a.min.clamp(-most, 0), a.max.clamp(0, most))
            }
            Binary::Min => Self::new(a.min.min(b.min), a.max.min(b.max)),
            Binary::Max => Self::new(a.min.max(b.min), a.max.max(b.max)),
            Binary::And if b.min >= 0 => Self::new(0, b.max),
            Binary::Or | Binary::Xor if a.min >= 0 && b.min >= 0 => {
                // Neither can set a bit above the highest of its operands.
                let unused_bits = a.max.max(b.max).leading_zeros();
                Self::new(0, i64::MAX >> (unused_bits - 1))
            }
            Binary::ShiftSigned => Self::new(a.min.min(0), a.max.max(0)),
            Binary::Shift if a.min >= 0 && b.constant().is_some() => {
                Self::new(a.min >> b.min, a.max >> b.min)
            }
            _ => any,
        }
    }

    /// The least value of a type is its own absolute value.
    pub fn abs(self, ty: Type) -> Self {
        match self.min {
            0.. => self,
            min if min == Self::of(ty).min => Self::of(ty),
            _ => Self::new(self.max.saturating_neg().max(0), self.magnitude()),
        }
    }

    /// After truncating, or extending with zeros.
    pub fn converted(self, from: Type, to: Type) -> Self {
        match self.constant() {
            Some(constant) => Self::only(to.wrap(from.unsigned(constant) as i64)),
            None if self.min >= 0 && Self::of(to).contains(self) => self,
            None if from.bits() < to.bits() => Self::new(0, from.unsigned(-1) as i64),
            None => Self::of(to),
        }
    }
}

/// The result for two constants, or `None` for a division that would trap.
fn evaluate(binary: Binary, ty: Type, a: i64, b: i64) -> Option<i64> {
    let unsigned_a = ty.unsigned(a);
    let unsigned_b = ty.unsigned(b);
    Some(ty.wrap(match binary {
        Binary::Add => a.wrapping_add(b),
        Binary::Sub => a.wrapping_sub(b),
        Binary::Mul => a.wrapping_mul(b),
        Binary::Div => a.checked_div(b)?,
        Binary::Rem => a.checked_rem(b)?,
        Binary::UDiv => unsigned_a.checked_div(unsigned_b)? as i64,
        Binary::URem => unsigned_a.checked_rem(unsigned_b)? as i64,
        Binary::Min => a.min(b),
        Binary::Max => a.max(b),
        Binary::And => a & b,
        Binary::Or => a | b,
        Binary::Xor => a ^ b,
        Binary::Shift => (unsigned_a >> unsigned_b) as i64,
        Binary::ShiftLeft => a.wrapping_shl(b as u32),
        Binary::ShiftSigned => a.wrapping_shr(b as u32),
        Binary::MulHigh => ((u128::from(unsigned_a) * u128::from(unsigned_b)) >> ty.bits()) as i64,
    }))
}
