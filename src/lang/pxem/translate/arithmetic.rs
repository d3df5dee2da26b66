//! Arithmetic. Pxem's `.-`, `.$` and `.%` first sort their operands, so most of the work here is
//! proving or guessing the order, which leaves the plain machine operation.

use super::{Path, Then, Translator};
use crate::Pass;
use crate::ir::{Binary, Cmp, Range, Reason, Value};
use crate::lang::pxem::cell::Arith;
use crate::lang::pxem::helpers::BIG_FAILED;
use crate::lang::pxem::interpreter::seen;
use crate::lang::pxem::state::{HEAP, ORDER};

impl Translator<'_> {
    pub(super) fn is_small(&self, cell: Value) -> bool {
        self.ir.range(cell).min >= self.plan.width.min_small
    }

    /// Exits if a cell is a handle, or if a number that was computed would be mistaken for one.
    pub(super) fn ensure_small(&mut self, cell: Value) -> Value {
        self.ir.guard(Cmp::Ge, self.ty, cell, self.plan.width.min_small.into(), Reason::BIG);
        cell
    }

    pub(super) fn arithmetic(&mut self, op: Arith) -> Then {
        let (a, b) = (self.pop(), self.pop());
        let constants = a.constant().zip(b.constant()).filter(|_| self.runs(Pass::Fold));
        let result = if let Some(constant) = constants.and_then(|(a, b)| self.plan.width.apply(op, a, b)) {
            constant.into()
        } else if self.has_seen(seen::BIG) {
            let result = self.ir.helper(&self.helpers.big[op as usize], &[a, b], self.ty);
            self.ir.guard(Cmp::Ne, self.ty, result, BIG_FAILED.into(), HEAP);
            self.push(result);
            // It could be done again after an exit, but it may have taken long.
            self.ir.drop_checkpoint();
            return Then::Next;
        } else {
            let (a, b) = (self.ensure_small(a), self.ensure_small(b));
            match op {
                Arith::Add => self.binary(Binary::Add, a, b),
                Arith::Multiply => self.binary(Binary::Mul, a, b),
                Arith::Distance => self.distance(a, b),
                Arith::Quotient | Arith::Remainder => return self.division(op, a, b),
            }
        };
        self.push(result);
        Then::Next
    }

    fn binary(&mut self, binary: Binary, a: Value, b: Value) -> Value {
        if self.plan.width.wraps {
            return self.ir.binary(binary, self.ty, a, b);
        }
        let result = self.ir.checked(binary, self.ty, a, b, Reason::BIG);
        self.ensure_small(result)
    }

    /// The larger and the smaller, if the profile has seen only that order.
    fn likely_order(&self, a: Value, b: Value) -> Option<(Value, Value)> {
        match [seen::TOP_LARGER, seen::TOP_SMALLER].map(|order| self.has_seen(order)) {
            [true, false] if self.runs(Pass::Speculate) => Some((a, b)),
            [false, true] if self.runs(Pass::Speculate) => Some((b, a)),
            _ => None,
        }
    }

    fn distance(&mut self, a: Value, b: Value) -> Value {
        if let Some((larger, smaller)) = self.likely_order(a, b) {
            // Testing the difference, and not the operands, also catches one that wrapped.
            let difference = match self.plan.width.wraps {
                true => self.ir.binary(Binary::Sub, self.ty, larger, smaller),
                false => self.ir.checked(Binary::Sub, self.ty, larger, smaller, Reason::BIG),
            };
            // Where that cannot hold, the profile is of some other version of this op.
            if self.ir.decide(Cmp::Ge, difference, 0.into()) != Some(false) {
                self.ir.guard(Cmp::Ge, self.ty, difference, 0.into(), ORDER);
                return difference;
            }
        }
        let (a, b) = if self.ir.decide(Cmp::Le, a, b) == Some(true)
            || a.constant().is_some() && self.ir.decide(Cmp::Ge, a, b) != Some(true)
        {
            (b, a)
        } else {
            (a, b)
        };
        let difference = self.binary(Binary::Sub, a, b);
        self.ir.abs(self.ty, difference)
    }

    fn division(&mut self, op: Arith, a: Value, b: Value) -> Then {
        let orders = [(a, b), (b, a)];
        let proven = orders.into_iter().find(|&(a, b)| self.ir.decide(Cmp::Ge, a, b) == Some(true));
        // For a division that the profile has not seen, a constant is most likely the divisor.
        let by_constant =
            orders.into_iter().find(|&(_, divisor)| self.ir.range(divisor).constant().is_some());
        let guess = by_constant
            .filter(|_| !self.has_seen(seen::TOP_LARGER | seen::TOP_SMALLER) && self.runs(Pass::Speculate));
        match (proven.or(self.likely_order(a, b)).or(guess), by_constant) {
            (Some((larger, smaller)), _) => {
                self.ir.guard(Cmp::Ge, self.ty, larger, smaller, ORDER);
                self.divide(op, larger, smaller);
            }
            // This branches on the order, so that the side where the constant is the divisor can multiply.
            (None, Some((variable, constant))) => {
                let (pc, process) = (self.ir.pc, self.process.clone());
                let rare = Path { pc, ir: self.ir.branch(Cmp::Ge, self.ty, variable, constant), process };
                self.divide(op, variable, constant);
                let _ = self.goto(pc + 1);
                self.resume(rare);
                self.divide(op, constant, variable);
                return self.goto(pc + 1);
            }
            (None, None) => {
                let [larger, smaller] =
                    [Binary::Max, Binary::Min].map(|sort| self.ir.binary(sort, self.ty, a, b));
                self.divide(op, larger, smaller);
            }
        }
        Then::Next
    }

    /// The least cell is never the larger beside -1, so the machine's division cannot overflow.
    fn divide(&mut self, op: Arith, dividend: Value, divisor: Value) {
        self.ir.guard(Cmp::Ne, self.ty, divisor, 0.into(), Reason::FAULT);
        let binary = match (op, self.ir.range(divisor).min > 0) {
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
        self.ir.narrow(drawn, Range::new(0, (self.ir.range(bound).magnitude() - 1).max(0)));
        self.push(drawn);
    }
}
