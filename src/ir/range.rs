//! Value ranges: the least and the greatest that a value may be, and arithmetic on those.

use super::{Binary, Cmp, Type};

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

    pub fn of(ty: Type) -> Self {
        Self::new(i64::MIN >> (64 - ty.bits()), i64::MAX >> (64 - ty.bits()))
    }

    pub fn constant(self) -> Option<i64> {
        (self.min == self.max).then_some(self.min)
    }

    pub fn contains(self, other: Self) -> bool {
        self.min <= other.min && other.max <= self.max
    }

    pub fn hull(self, other: Self) -> Self {
        Self::new(self.min.min(other.min), self.max.max(other.max))
    }

    /// Nothing is left only in code that cannot run, where any range is sound.
    pub fn intersection(self, other: Self) -> Self {
        let both = Self::new(self.min.max(other.min), self.max.min(other.max));
        if both.min <= both.max { both } else { self }
    }

    /// The greatest absolute value, capped at the greatest word.
    pub fn magnitude(self) -> i64 {
        self.min.saturating_abs().max(self.max.saturating_abs())
    }

    /// Covers `other` in a few large strides. The plain hull of a counter would grow by one for
    /// each round of analysis.
    pub fn widened(self, other: Self, ty: Type) -> Self {
        let (hull, any) = (self.hull(other), Self::of(ty));
        let floor = [self.min, 1, 0, -1].into_iter().find(|&min| min <= hull.min);
        let ceiling = [self.max, 1, 255, (1 << 24) - 1].into_iter().find(|&max| max >= hull.max);
        Self::new(floor.unwrap_or(any.min), ceiling.unwrap_or(any.max).min(any.max))
    }

    /// The outcome of a comparison, if the ranges settle it.
    pub fn decide(cmp: Cmp, a: Self, b: Self) -> Option<bool> {
        let holds = |cmp| match cmp {
            Cmp::Eq => a.constant().is_some() && a == b,
            Cmp::Ne => a.max < b.min || b.max < a.min,
            Cmp::Lt => a.max < b.min,
            Cmp::Le => a.max <= b.min,
            Cmp::Gt => a.min > b.max,
            Cmp::Ge => a.min >= b.max,
        };
        holds(cmp).then_some(true).or(holds(cmp.negated()).then_some(false))
    }

    /// What is left of this range where `self cmp other` holds.
    pub fn assuming(self, cmp: Cmp, other: Self) -> Self {
        let Self { min, max } = self;
        self.intersection(match cmp {
            Cmp::Eq => other,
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
        let wide = |range: Self| (i128::from(range.min), i128::from(range.max));
        let ((a_min, a_max), (b_min, b_max), (least, most)) = (wide(a), wide(b), wide(Self::of(ty)));
        let (min, max) = match binary {
            Binary::Add => (a_min + b_min, a_max + b_max),
            Binary::Sub => (a_min - b_max, a_max - b_min),
            _ => [a_min * b_min, a_min * b_max, a_max * b_min, a_max * b_max]
                .into_iter()
                .fold((i128::MAX, i128::MIN), |(min, max), corner| (min.min(corner), max.max(corner))),
        };
        (Self::new(min.clamp(least, most) as i64, max.clamp(least, most) as i64), least <= min && max <= most)
    }

    pub fn after(binary: Binary, ty: Type, a: Self, b: Self) -> Self {
        let any = Self::of(ty);
        if let Some(constant) = a.constant().zip(b.constant()).and_then(|(a, b)| evaluate(binary, ty, a, b)) {
            return Self::only(constant);
        }
        match binary {
            Binary::Add | Binary::Sub | Binary::Mul => match Self::exact(binary, ty, a, b) {
                (range, true) => range,
                _ => any,
            },
            // A pass may run these early, with any dividend, and then ignore the result. So what
            // they require of it is no fact.
            Binary::Div | Binary::UDiv if a.min >= 0 && b.min > 0 => Self::new(a.min / b.max, a.max / b.min),
            Binary::URem if b.min > 0 => Self::new(0, b.max - 1),
            Binary::Rem | Binary::URem if binary == Binary::Rem || a.min >= 0 => {
                let most = (b.magnitude().max(1) - i64::from(b.min != i64::MIN)).min(any.max);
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

/// `None` for a division that would trap.
fn evaluate(binary: Binary, ty: Type, a: i64, b: i64) -> Option<i64> {
    let (x, y) = (ty.unsigned(a), ty.unsigned(b));
    Some(ty.wrap(match binary {
        Binary::Add => a.wrapping_add(b),
        Binary::Sub => a.wrapping_sub(b),
        Binary::Mul => a.wrapping_mul(b),
        Binary::Div => a.checked_div(b)?,
        Binary::Rem => a.checked_rem(b)?,
        Binary::UDiv => x.checked_div(y)? as i64,
        Binary::URem => x.checked_rem(y)? as i64,
        Binary::Min => a.min(b),
        Binary::Max => a.max(b),
        Binary::And => a & b,
        Binary::Or => a | b,
        Binary::Xor => a ^ b,
        Binary::Shift => (x >> y) as i64,
        Binary::ShiftLeft => a.wrapping_shl(b as u32),
        Binary::ShiftSigned => a.wrapping_shr(b as u32),
        Binary::MulHigh => ((u128::from(x) * u128::from(y)) >> ty.bits()) as i64,
    }))
}
