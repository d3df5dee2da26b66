//! Arithmetic. Pxem's `.-`, `.$` and `.%` first sort their operands, so most of the work here is
//! proving or guessing the order, which leaves the plain machine operation.

use super::{Path, Then, Translator};
use crate::Pass;
use crate::ir::{Binary, Cmp, Range, Reason, Value};
use crate::lang::pxem::cell::Arith;
use crate::lang::pxem::helpers::BIG_FAILED;
use crate::lang::pxem::interpreter::seen;
use crate::lang::pxem::state::{HEAP, ORDER};

/// Two operands, in an order that is proven or guessed.
#[derive(Clone, Copy)]
struct Order {
    larger: Value,
    smaller: Value,
}

impl Order {
    fn reversed(self) -> Self {
        Self { larger: self.smaller, smaller: self.larger }
    }
}

impl Translator<'_> {
    /// Whether a cell is known not to be the handle of a big integer.
    pub(super) fn is_small(&self, cell: Value) -> bool {
        self.ir.range(cell).min >= self.plan.width.min_small
    }

    /// Exits if a cell is a handle, or if a number that was computed would be mistaken for one.
    pub(super) fn ensure_small(&mut self, cell: Value) -> Value {
        self.ir.guard(Cmp::Ge, self.ty, cell, self.plan.width.min_small.into(), Reason::BIG);
        cell
    }

    pub(super) fn arithmetic(&mut self, op: Arith) -> Then {
        let a = self.pop();
        let b = self.pop();
        if self.runs(Pass::Fold)
            && let Some(a) = a.constant()
            && let Some(b) = b.constant()
            && let Some(result) = self.plan.width.apply(op, a, b)
        {
            self.push(result.into());
            return Then::Next;
        }
        if self.has_seen(seen::BIG) {
            self.big_arithmetic(op, a, b);
            return Then::Next;
        }
        self.ensure_small(a);
        self.ensure_small(b);
        let result = match op {
            Arith::Add => self.binary(Binary::Add, a, b),
            Arith::Multiply => self.binary(Binary::Mul, a, b),
            Arith::Distance => self.distance(a, b),
            Arith::Quotient | Arith::Remainder => return self.division(op, a, b),
        };
        self.push(result);
        Then::Next
    }

    fn big_arithmetic(&mut self, op: Arith, a: Value, b: Value) {
        let result = self.ir.helper(&self.helpers.big[op as usize], &[a, b], self.ty);
        self.ir.guard(Cmp::Ne, self.ty, result, BIG_FAILED.into(), HEAP);
        self.push(result);
        // It could be done again after an exit, but it may have taken long.
        self.ir.drop_checkpoint();
    }

    /// Wraps, or with exact cells exits unless the result is small.
    fn binary(&mut self, binary: Binary, a: Value, b: Value) -> Value {
        if self.plan.width.wraps {
            return self.ir.binary(binary, self.ty, a, b);
        }
        let result = self.ir.checked(binary, self.ty, a, b, Reason::BIG);
        self.ensure_small(result)
    }

    fn is_proven(&self, order: Order) -> bool {
        self.ir.decide(Cmp::Ge, order.larger, order.smaller) == Some(true)
    }

    /// The order of the top cell and the one under it, if the profile has seen only one.
    fn likely_order(&self, top: Value, under: Value) -> Option<Order> {
        if !self.runs(Pass::Speculate) {
            return None;
        }
        match (self.has_seen(seen::TOP_LARGER), self.has_seen(seen::TOP_SMALLER)) {
            (true, false) => Some(Order { larger: top, smaller: under }),
            (false, true) => Some(Order { larger: under, smaller: top }),
            _ => None,
        }
    }

    /// `|a - b|`. With a likely order, that is a subtraction and a guard.
    fn distance(&mut self, a: Value, b: Value) -> Value {
        if let Some(Order { larger, smaller }) = self.likely_order(a, b) {
            // Testing the difference, and not the operands, also catches one that wrapped.
            let difference = if self.plan.width.wraps {
                self.ir.binary(Binary::Sub, self.ty, larger, smaller)
            } else {
                self.ir.checked(Binary::Sub, self.ty, larger, smaller, Reason::BIG)
            };
            // Where that cannot hold, the profile is of some other version of this op.
            if self.ir.decide(Cmp::Ge, difference, 0.into()) != Some(false) {
                self.ir.guard(Cmp::Ge, self.ty, difference, 0.into(), ORDER);
                return difference;
            }
        }
        // Either order is right. A proven one lets the `abs` fold, and otherwise a constant goes second.
        let swaps = self.ir.decide(Cmp::Le, a, b) == Some(true)
            || (a.constant().is_some() && !self.is_proven(Order { larger: a, smaller: b }));
        let difference = if swaps { self.binary(Binary::Sub, b, a) } else { self.binary(Binary::Sub, a, b) };
        self.ir.abs(self.ty, difference)
    }

    /// Divides the larger by the smaller, with the cheapest way to tell which is which.
    fn division(&mut self, op: Arith, a: Value, b: Value) -> Then {
        let orders = [Order { larger: a, smaller: b }, Order { larger: b, smaller: a }];
        let proven = orders.into_iter().find(|&order| self.is_proven(order));
        let by_constant = orders.into_iter().find(|order| self.ir.range(order.smaller).constant().is_some());
        // For a division that the profile has not seen, a constant is most likely the divisor.
        let may_guess = !self.has_seen(seen::TOP_LARGER | seen::TOP_SMALLER) && self.runs(Pass::Speculate);
        let guess = if may_guess { by_constant } else { None };

        if let Some(order) = proven.or(self.likely_order(a, b)).or(guess) {
            self.ir.guard(Cmp::Ge, self.ty, order.larger, order.smaller, ORDER);
            self.divide(op, order);
        } else if let Some(order) = by_constant {
            return self.divide_in_each_order(op, order);
        } else {
            let larger = self.ir.binary(Binary::Max, self.ty, a, b);
            let smaller = self.ir.binary(Binary::Min, self.ty, a, b);
            self.divide(op, Order { larger, smaller });
        }
        Then::Next
    }

    /// Branches on the order, so that the side where a constant is the divisor can multiply instead.
    fn divide_in_each_order(&mut self, op: Arith, usual: Order) -> Then {
        let pc = self.ir.pc;
        let if_reversed = self.ir.branch(Cmp::Ge, self.ty, usual.larger, usual.smaller);
        let rare = Path { pc, ir: if_reversed, process: self.process.clone() };
        self.divide(op, usual);
        let _ = self.goto(pc + 1);

        self.resume(rare);
        self.divide(op, usual.reversed());
        self.goto(pc + 1)
    }

    /// The least cell is never the larger beside -1, so the machine's division cannot overflow.
    fn divide(&mut self, op: Arith, order: Order) {
        let Order { larger: dividend, smaller: divisor } = order;
        self.ir.guard(Cmp::Ne, self.ty, divisor, 0.into(), Reason::FAULT);
        // What is larger than a positive divisor is positive too, and unsigned division is cheaper.
        let is_unsigned = self.ir.range(divisor).min > 0;
        let binary = match (op, is_unsigned) {
            (Arith::Quotient, true) => Binary::UDiv,
            (Arith::Quotient, false) => Binary::Div,
            (_, true) => Binary::URem,
            (_, false) => Binary::Rem,
        };
        let result = self.ir.binary(binary, self.ty, dividend, divisor);
        let result = self.ensure_small(result);
        self.push(result);
    }

    pub(super) fn random(&mut self) {
        let bound = self.pop();
        if matches!(self.ir.range(bound).constant(), Some(1 | -1)) {
            return self.push(0.into());
        }
        self.ensure_small(bound);
        self.ir.guard(Cmp::Ne, self.ty, bound, 0.into(), Reason::FAULT);
        let drawn = self.ir.helper(&self.helpers.random, &[bound], self.ty);
        let most = (self.ir.range(bound).magnitude() - 1).max(0);
        self.ir.narrow(drawn, Range::new(0, most));
        self.push(drawn);
    }
}
