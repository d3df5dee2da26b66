//! The two kinds of cell, and all arithmetic on them.
//!
//! A cell is a machine integer. A *small* one stands for itself. With `--cells big`, the lowest
//! words are instead handles to integers on a heap.

mod big;

use std::cmp::Ordering;

pub use big::Big;
use rand::RngExt;
pub use rand::rngs::Xoshiro256PlusPlus as Random;

use crate::ir::Type;
use crate::runtime::integers::MIN_SMALL;
use crate::runtime::{Instant, Stop};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arith {
    Add,
    Distance,
    Multiply,
    Quotient,
    Remainder,
}

impl Arith {
    pub const ALL: [Self; 5] = [Self::Add, Self::Distance, Self::Multiply, Self::Quotient, Self::Remainder];

    pub fn divides(self) -> bool {
        matches!(self, Self::Quotient | Self::Remainder)
    }
}

/// A kind of cell as plain data, which lets one optimiser serve both.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Width {
    pub bytes: usize,
    /// Whether a result that does not fit wraps. Otherwise it moves to the heap.
    pub wraps: bool,
    pub min: i64,
    /// The least small cell. Those below it are handles.
    pub min_small: i64,
    pub max: i64,
}

impl Width {
    pub const INT32: Self = Self {
        bytes: 4,
        wraps: true,
        min: i32::MIN as i64,
        min_small: i32::MIN as i64,
        max: i32::MAX as i64,
    };
    pub const BIG: Self = Self { bytes: 8, wraps: false, min: i64::MIN, min_small: MIN_SMALL, max: i64::MAX };

    pub fn ty(self) -> Type {
        if self.wraps { Type::I32 } else { Type::I64 }
    }

    /// The result, if the operands and it are small and there is no division by zero.
    #[inline(always)]
    pub fn apply(self, op: Arith, a: i64, b: i64) -> Option<i64> {
        let small = |word: i64| (self.wraps || word >= self.min_small).then_some(word);
        let fit = |word: i64| if self.wraps { Some(i64::from(word as i32)) } else { small(word) };
        let larger = a.max(b);
        let smaller = small(a.min(b))?;
        fit(match op {
            Arith::Add => a.checked_add(b)?,
            Arith::Multiply => a.checked_mul(b)?,
            Arith::Distance if self.wraps => fit(a - b)?.abs(),
            Arith::Distance => larger.checked_sub(smaller)?,
            Arith::Quotient => larger.checked_div(smaller)?,
            Arith::Remainder => larger.checked_rem(smaller)?,
        })
    }
}

/// `.r` of a small cell that is not zero. A bound of one draws nothing, so the optimiser may fold it.
pub fn random_below(random: &mut Random, bound: i64) -> i64 {
    match bound.unsigned_abs() {
        1 => 0,
        bound => random.random_range(0..bound) as i64,
    }
}

/// A kind of cell, with the heap that its handles point into.
///
/// The methods serve only what [`Width::apply`] cannot. Their defaults describe a kind that has no
/// heap. Slow ones take a deadline, and give up with [`Stop::Timeout`].
pub trait Arithmetic: Clone + Default + 'static {
    type Cell: Copy + Default + From<u8> + Into<i64>;
    const WIDTH: Width;

    /// `word` must fit the cell.
    fn cell(word: i64) -> Self::Cell;

    #[inline(always)]
    fn small(cell: Self::Cell) -> Option<i64> {
        Some(cell.into()).filter(|&word| word >= Self::WIDTH.min_small)
    }

    #[inline(always)]
    fn compare(&self, a: Self::Cell, b: Self::Cell) -> Ordering {
        a.into().cmp(&b.into())
    }

    #[inline(always)]
    fn low_byte(&self, cell: Self::Cell) -> u8 {
        cell.into() as u8
    }

    fn decimal(&self, cell: Self::Cell, _deadline: Option<Instant>) -> Result<String, Stop> {
        Ok(cell.into().to_string())
    }

    /// The bytes that it takes to work out `op`, or to do anything else with `a` if there is no `op`.
    fn cost(&self, _op: Option<(Arith, Self::Cell)>, _a: Self::Cell) -> usize {
        0
    }

    fn apply(
        &mut self,
        _op: Arith,
        _a: Self::Cell,
        _b: Self::Cell,
        _deadline: Option<Instant>,
    ) -> Result<Self::Cell, Stop> {
        Err(Stop::DIVISION_BY_ZERO)
    }

    fn abridged(&self, cell: Self::Cell) -> String {
        cell.into().to_string()
    }

    fn random_below(&mut self, random: &mut Random, bound: Self::Cell) -> Result<Self::Cell, Stop> {
        Ok(Self::cell(random_below(random, bound.into())))
    }

    /// The number with these decimal digits, which are too many for a small cell.
    fn parse(
        &mut self,
        _negative: bool,
        _digits: Vec<u8>,
        _deadline: Option<Instant>,
    ) -> Result<Self::Cell, Stop> {
        Err(NUMBER_TOO_LARGE)
    }

    /// The bytes on the heap, garbage included.
    fn heap_size(&self) -> usize {
        0
    }

    /// Frees every integer that no root is a handle to.
    fn collect(&mut self, _roots: impl Iterator<Item = Self::Cell>) {}
}

pub const NUMBER_TOO_LARGE: Stop =
    Stop::Fault("`._` read a number that does not fit 32 bits; try --cells big");

#[derive(Clone, Default)]
pub struct Int32;

impl Arithmetic for Int32 {
    type Cell = i32;
    const WIDTH: Width = Width::INT32;

    #[inline(always)]
    fn cell(word: i64) -> i32 {
        word as i32
    }
}
