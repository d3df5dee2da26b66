//! Pxem's arithmetic on exact integers.

use std::cmp::Ordering;

use dashu_int::ops::{BitTest, UnsignedAbs};
use dashu_int::{IBig, UBig};
use rand::Rng;

use super::{Arith, Arithmetic, Random, Width, random_below};
use crate::runtime::integers::{Heap, SLOW, guarded, probe, workspace};
use crate::runtime::{Instant, Stop};

#[derive(Clone, Default)]
pub struct Big(Heap);

impl Arithmetic for Big {
    type Cell = i64;
    const WIDTH: Width = Width::BIG;

    #[inline(always)]
    fn cell(word: i64) -> i64 {
        word
    }

    #[inline]
    fn compare(&self, a: i64, b: i64) -> Ordering {
        if Self::small(a.min(b)).is_some() { a.cmp(&b) } else { self.0.get(a).cmp(&self.0.get(b)) }
    }

    #[inline]
    fn low_byte(&self, cell: i64) -> u8 {
        self.0.low_byte(cell)
    }

    fn decimal(&self, cell: i64, deadline: Option<Instant>) -> Result<String, Stop> {
        self.0.decimal(cell, deadline)
    }

    fn abridged(&self, cell: i64) -> String {
        self.0.abridged(cell)
    }

    fn cost(&self, op: Option<(Arith, i64)>, a: i64) -> usize {
        let size = |cell| self.0.size_of(cell);
        match op {
            // A carry may take one more word.
            Some((Arith::Add | Arith::Distance, b)) => size(a).max(size(b)) + size_of::<u64>(),
            Some((_, b)) if Self::small(a.max(b)).is_some() => size(a) + size(b),
            Some((_, b)) => workspace(size(a) + size(b)),
            None => workspace(size(a)),
        }
    }

    fn apply(&mut self, op: Arith, a: i64, b: i64, deadline: Option<Instant>) -> Result<i64, Stop> {
        let is_in_order = self.compare(a, b).is_ge();
        let larger = if is_in_order { a } else { b };
        let smaller = if is_in_order { b } else { a };
        if op.divides() && smaller == 0 {
            return Err(Stop::DIVISION_BY_ZERO);
        }
        let work = move |larger: &IBig, smaller: &IBig| match op {
            Arith::Add => larger + smaller,
            Arith::Distance => larger - smaller,
            Arith::Multiply => larger * smaller,
            Arith::Quotient => larger / smaller,
            Arith::Remainder => larger % smaller,
        };
        let cost = self.cost(Some((op, b)), a);
        let larger = self.0.get(larger);
        let smaller = self.0.get(smaller);
        let result = if cost < SLOW || deadline.is_none() {
            probe(cost)?;
            work(&larger, &smaller)
        } else {
            // Work that may have to be given up at the deadline needs its own copy of the operands.
            probe(2 * cost)?;
            let larger = larger.into_owned();
            let smaller = smaller.into_owned();
            guarded(cost, deadline, move || work(&larger, &smaller))?
        };
        self.0.put(result)
    }

    fn random_below(&mut self, random: &mut Random, bound: i64) -> Result<i64, Stop> {
        if Self::small(bound).is_some() {
            return Ok(random_below(random, bound));
        }
        probe(self.cost(None, bound))?;
        let bound = self.0.get(bound).into_owned().unsigned_abs();
        let mut bytes = vec![0; bound.bit_len().div_ceil(8)];
        // Drawing until the number is in range keeps it uniform. At least half of the draws are.
        loop {
            random.fill_bytes(&mut bytes);
            let mut drawn = UBig::from_le_bytes(&bytes);
            drawn.clear_high_bits(bound.bit_len());
            if drawn < bound {
                return self.0.put(drawn.into());
            }
        }
    }

    fn parse(&mut self, negative: bool, digits: Vec<u8>, deadline: Option<Instant>) -> Result<i64, Stop> {
        self.0.parse(negative, digits, deadline)
    }

    fn heap_size(&self) -> usize {
        self.0.size()
    }

    fn collect(&mut self, roots: impl Iterator<Item = i64>) {
        self.0.collect(roots);
    }
}
