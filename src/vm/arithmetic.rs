//! What each operation means, in 32 bits and on exact integers.

use std::cmp::Ordering;

use dashu_int::IBig;
use dashu_int::ops::DivRem;

use super::{Comparison, Host, Operation};
use crate::runtime::Stop;
use crate::runtime::integers::{MIN_SMALL, SLOW, workspace};

impl Comparison {
    #[inline(always)]
    pub(super) fn holds(self, order: Ordering) -> bool {
        match self {
            Self::Equal => order.is_eq(),
            Self::NotEqual => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::LessOrEqual => order.is_le(),
            Self::Greater => order.is_gt(),
            Self::GreaterOrEqual => order.is_ge(),
        }
    }
}

/// The result in a program of 32-bit words.
#[inline(always)]
pub fn wrapping(operation: Operation, x: i32, y: i32) -> Result<i32, Stop> {
    Ok(match operation {
        Operation::Add => x.wrapping_add(y),
        Operation::Subtract => x.wrapping_sub(y),
        Operation::Multiply => x.wrapping_mul(y),
        _ if y == 0 && operation.divides() => return Err(Stop::DIVISION_BY_ZERO),
        Operation::Divide => x.wrapping_div(y),
        Operation::Remainder => x.wrapping_rem(y),
        Operation::FloorDivide => divide_down(x.into(), y.into()).0 as i32,
        Operation::Modulo => divide_down(x.into(), y.into()).1 as i32,
        Operation::And => x & y,
        Operation::Or => x | y,
        Operation::Xor => x ^ y,
        Operation::ShiftLeft => x.wrapping_shl(y as u32),
        Operation::ShiftRight => x.wrapping_shr(y as u32),
        Operation::Compare(comparison) => comparison.holds(x.cmp(&y)).into(),
    })
}

/// The quotient, rounded down, and what that leaves. The processor rounds towards zero, which is one too
/// high if the exact quotient is negative and no integer: -7 / 2 gives -3 and leaves -1, and we want -4 and 1.
#[inline(always)]
fn divide_down(x: i64, y: i64) -> (i64, i64) {
    let quotient = x / y;
    let remainder = x % y;
    let is_too_high = remainder != 0 && (remainder < 0) != (y < 0);
    if is_too_high { (quotient - 1, remainder + y) } else { (quotient, remainder) }
}

/// The exact result, if the operands and the result are all small and it is no division by zero.
#[inline(always)]
pub fn small(operation: Operation, x: i64, y: i64) -> Option<i64> {
    if x.min(y) < MIN_SMALL || (y == 0 && operation.divides()) {
        return None;
    }
    let result = match operation {
        Operation::Add => x.checked_add(y)?,
        Operation::Subtract => x.checked_sub(y)?,
        Operation::Multiply => x.checked_mul(y)?,
        Operation::Divide => x / y,
        Operation::Remainder => x % y,
        Operation::FloorDivide => divide_down(x, y).0,
        Operation::Modulo => divide_down(x, y).1,
        Operation::Compare(comparison) => comparison.holds(x.cmp(&y)).into(),
        _ => unreachable!("exact integers have no operations on bits"),
    };
    Host::small(result)
}

/// Only for sums, differences, products, and divisions by what is not zero.
fn big(operation: Operation, x: &IBig, y: &IBig) -> IBig {
    match operation {
        Operation::Add => x + y,
        Operation::Subtract => x - y,
        Operation::Multiply => x * y,
        Operation::Divide => x / y,
        Operation::Remainder => x % y,
        Operation::FloorDivide | Operation::Modulo => {
            // This corrects the rounding as `divide_down` does.
            let (quotient, remainder) = x.div_rem(y);
            let is_too_high = !remainder.is_zero() && remainder.sign() != y.sign();
            match (operation, is_too_high) {
                (Operation::FloorDivide, true) => quotient - 1,
                (Operation::FloorDivide, false) => quotient,
                (_, true) => remainder + y,
                (_, false) => remainder,
            }
        }
        _ => unreachable!("a comparison makes no big integer, and there are no operations on bits"),
    }
}

impl Host<'_> {
    #[inline(always)]
    pub(super) fn compare(&self, x: i64, y: i64) -> Ordering {
        let are_small = x.min(y) >= MIN_SMALL;
        if are_small { x.cmp(&y) } else { self.integer(x).cmp(&self.integer(y)) }
    }

    /// For the cases that [`small`] leaves.
    #[inline(never)]
    pub(super) fn compute_big(&mut self, operation: Operation, x: i64, y: i64) -> Result<i64, Stop> {
        let bytes = self.size_of(x) + self.size_of(y);
        let cost = match operation {
            Operation::Compare(comparison) => return Ok(comparison.holds(self.compare(x, y)).into()),
            _ if y == 0 && operation.divides() => return Err(Stop::DIVISION_BY_ZERO),
            Operation::Add | Operation::Subtract => bytes,
            // With a small operand, it takes one pass over the other.
            _ if x.max(y) >= MIN_SMALL => bytes,
            _ => workspace(bytes),
        };
        self.afford(cost)?;
        let is_linear = cost <= bytes;
        if !is_linear && cost >= SLOW {
            // The time limit may leave this to finish on another thread, which needs its own copies.
            let x = self.integer(x).into_owned();
            let y = self.integer(y).into_owned();
            return self.calculate(bytes, move || big(operation, &x, &y));
        }
        let result = big(operation, &self.integer(x), &self.integer(y));
        self.heap.put(result)
    }
}
