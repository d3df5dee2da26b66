//! Value ranges: the least and the greatest word that a cell may hold.

use super::ir::Cmp;
use crate::pxem::cell::Width;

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

    /// Any cell, a handle included.
    pub fn any(width: Width) -> Self {
        Self::new(width.min, width.max)
    }

    pub fn small(width: Width) -> Self {
        Self::new(width.min_small, width.max)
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

    /// The greatest absolute value, capped at the greatest word.
    pub fn magnitude(self) -> i64 {
        self.min.saturating_abs().max(self.max.saturating_abs())
    }

    /// Covers `other` in a few large strides. The plain hull of a counter would grow by one for
    /// each round of analysis.
    pub fn widened(self, other: Self, width: Width) -> Self {
        let floor =
            [self.min, 1, 0, -1, width.min_small].into_iter().find(|&min| min <= other.min.min(self.min));
        let ceiling = [self.max, 1, 255].into_iter().find(|&max| max >= other.max.max(self.max));
        Self::new(floor.unwrap_or(width.min), ceiling.unwrap_or(width.max))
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
        let narrowed = match cmp {
            Cmp::Eq => Self::new(min.max(other.min), max.min(other.max)),
            Cmp::Ne if other.constant() == Some(min) => Self::new(min.saturating_add(1), max),
            Cmp::Ne if other.constant() == Some(max) => Self::new(min, max.saturating_sub(1)),
            Cmp::Ne => self,
            Cmp::Lt => Self::new(min, max.min(other.max.saturating_sub(1))),
            Cmp::Le => Self::new(min, max.min(other.max)),
            Cmp::Gt => Self::new(min.max(other.min.saturating_add(1)), max),
            Cmp::Ge => Self::new(min.max(other.min), max),
        };
        // Nothing is left only in code that cannot run, where any range is sound.
        if narrowed.min <= narrowed.max { narrowed } else { self }
    }
}
