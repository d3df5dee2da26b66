//! Arithmetic. Pxem's `.-`, `.$` and `.%` first sort their operands, so most of the work here is
//! proving or guessing the order, which leaves the plain machine operation.

use super::state::Cell;
use super::{Then, Translator};
use crate::jit::Pass;
use crate::pxem::cell::Arith;
use crate::pxem::compiler::ir::{Binary, Cmp, Helper, Op, Reason, Type, Value};
use crate::pxem::compiler::range::Range;
use crate::pxem::profile::Seen;

/// The least and the greatest exact result of an addition, subtraction or multiplication.
fn bounds(binary: Binary, a: Range, b: Range) -> (i128, i128) {
    let corners =
        [(a.min, b.min), (a.min, b.max), (a.max, b.min), (a.max, b.max)].map(|(a, b)| match binary {
            Binary::Add => i128::from(a) + i128::from(b),
            Binary::Sub => i128::from(a) - i128::from(b),
            _ => i128::from(a) * i128::from(b),
        });
    corners.into_iter().fold((i128::MAX, i128::MIN), |(min, max), corner| (min.min(corner), max.max(corner)))
}

impl Translator<'_> {
    pub(super) fn fold(&self, op: Arith, a: Range, b: Range) -> Option<i64> {
        self.width.apply(op, a.constant()?, b.constant()?)
    }

    pub(super) fn arithmetic(&mut self, op: Arith) -> Then {
        let (a, b) = (self.pop(), self.pop());
        let result = if let Some(constant) = self.fold(op, a.range, b.range) {
            Cell::constant(constant)
        } else if self.job.profile.has(self.pc, Seen::Big) {
            let exit = self.side_exit(Reason::Heap);
            let value = self.append(Op::Wide(op), &[a.operand(), b.operand()], &[Type::Cell], exit)[0];
            self.push(self.unknown(value));
            // It could be done again after an exit, but it may have taken long.
            self.state.checkpoint = None;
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
        self.push_number(result);
        Then::Next
    }

    /// A word that was computed as a number must not be mistaken for a handle.
    fn push_number(&mut self, result: Cell) {
        let result = self.ensure_small(result);
        self.push(self.cell(result.value, result.range));
    }

    /// Wraps or is checked, unless the ranges show that it cannot overflow.
    fn binary(&mut self, binary: Binary, a: Cell, b: Cell) -> Cell {
        let (min, max) = bounds(binary, a.range, b.range);
        let (least, most) = (i128::from(self.width.min), i128::from(self.width.max));
        let clamped = Range::new(min.clamp(least, most) as i64, max.clamp(least, most) as i64);
        let (op, exit, range) = match (least <= min && max <= most, self.width.wraps) {
            (true, _) => (Op::Binary(binary), None, clamped),
            (false, true) => (Op::Binary(binary), None, Range::any(self.width)),
            (false, false) => (Op::Checked(binary), self.side_exit(Reason::Big), clamped),
        };
        let args = [a.operand(), b.operand()];
        let args = self.merged_addition(op, args).unwrap_or(args);
        Cell { value: self.append(op, &args, &[Type::Cell], exit)[0], range }
    }

    /// `x + 3` for `x + 1 + 2`. Cranelift finds that too, but is very slow over a long chain.
    fn merged_addition(&self, op: Op, args: [Value; 2]) -> Option<[Value; 2]> {
        let addition = |op, args: &[Value]| match (op, args) {
            (
                Op::Binary(Binary::Add),
                &[Value::Const(amount), Value::Var(var)] | &[Value::Var(var), Value::Const(amount)],
            ) => Some((var, amount)),
            _ => None,
        };
        let (sum, second) = addition(op, &args).filter(|_| self.runs(Pass::Fold))?;
        let last = self.function.blocks[self.block].insts.last().filter(|last| last.results[..] == [sum])?;
        let (var, first) = addition(last.op, &last.args)?;
        Some([Value::Const(self.width.apply(Arith::Add, first, second)?), Value::Var(var)])
    }

    /// The larger and the smaller, if the ranges say so or the profile has seen only that order.
    fn likely_order(&self, a: Cell, b: Cell) -> Option<(Cell, Cell)> {
        let seen = |order| self.job.profile.has(self.pc, order);
        let proven = [(a, b), (b, a)].into_iter().find(|&(a, b)| self.decide(Cmp::Ge, a, b) == Some(true));
        proven.or(match (seen(Seen::TopLarger), seen(Seen::TopSmaller)) {
            (true, false) if self.runs(Pass::Speculate) => Some((a, b)),
            (false, true) if self.runs(Pass::Speculate) => Some((b, a)),
            _ => None,
        })
    }

    fn distance(&mut self, a: Cell, b: Cell) -> Cell {
        if let Some((larger, smaller)) = self.likely_order(a, b) {
            // Testing the difference, and not the operands, also catches one that wrapped.
            let difference = self.binary(Binary::Sub, larger, smaller);
            return self.ensure(Cmp::Ge, difference, Cell::constant(0), Reason::Order).0;
        }
        let difference = self.binary(Binary::Sub, a, b);
        let difference = self.ensure_small(difference);
        let value = self.compute(Op::Abs, &[difference.value], Type::Cell);
        // The least cell is its own absolute value.
        let wraps = difference.range.min == self.width.min;
        Cell {
            value,
            range: if wraps { Range::any(self.width) } else { Range::new(0, difference.range.magnitude()) },
        }
    }

    fn division(&mut self, op: Arith, a: Cell, b: Cell) -> Then {
        let constant = a.range.constant().or(b.range.constant());
        let (larger, smaller) = match self.likely_order(a, b).or_else(|| self.guess_divisor(a, b)) {
            Some((larger, smaller)) => self.ensure(Cmp::Ge, larger, smaller, Reason::Order),
            None if constant.is_some() && self.runs(Pass::Divide) => {
                return self.divide_on_each_side(op, a, b);
            }
            None => {
                let (x, y) = (a.range, b.range);
                let mut sort = |binary, range| Cell {
                    value: self.compute(Op::Binary(binary), &[a.operand(), b.operand()], Type::Cell),
                    range,
                };
                let larger = sort(Binary::Max, Range::new(x.min.max(y.min), x.max.max(y.max)));
                (larger, sort(Binary::Min, Range::new(x.min.min(y.min), x.max.min(y.max))))
            }
        };
        self.divide(op, larger, smaller);
        Then::Next
    }

    /// For a division that the profile has not seen, a constant is most likely the divisor.
    fn guess_divisor(&self, a: Cell, b: Cell) -> Option<(Cell, Cell)> {
        let is_seen = [Seen::TopLarger, Seen::TopSmaller].map(|seen| self.job.profile.has(self.pc, seen));
        let guess = [(a, b), (b, a)].into_iter().find(|(_, divisor)| divisor.range.constant().is_some());
        guess.filter(|_| is_seen == [false; 2] && self.runs(Pass::Speculate))
    }

    /// Branches on the order, so that the side where the constant is the divisor can multiply.
    fn divide_on_each_side(&mut self, op: Arith, a: Cell, b: Cell) -> Then {
        let (variable, constant) = if b.range.constant().is_some() { (a, b) } else { (b, a) };
        let rare = self.branch(Cmp::Ge, variable.value, constant.operand());
        let usual = self.take_path();
        for (path, cmp, larger, smaller) in
            [(usual, Cmp::Ge, variable, constant), (rare, Cmp::Gt, constant, variable)]
        {
            self.resume(path);
            let (larger, smaller) = self.assume(cmp, larger, smaller);
            self.divide(op, larger, smaller);
            let _ = self.goto(self.pc + 1);
        }
        Then::Ended
    }

    /// The least cell is never the larger beside -1, so the machine's division cannot overflow.
    fn divide(&mut self, op: Arith, dividend: Cell, divisor: Cell) {
        let divisor = self.ensure(Cmp::Ne, divisor, Cell::constant(0), Reason::Fault).0;
        let positive = divisor.range.min > 0;
        let binary = match (op, positive && self.runs(Pass::Divide)) {
            (Arith::Quotient, true) => Binary::UDiv,
            (Arith::Quotient, false) => Binary::Div,
            (_, true) => Binary::URem,
            (_, false) => Binary::Rem,
        };
        let range = match op {
            Arith::Quotient if positive => Range::new(1, (dividend.range.max / divisor.range.min).max(1)),
            Arith::Remainder if positive => Range::new(0, divisor.range.max - 1),
            Arith::Remainder if dividend.range.min >= 0 => Range::new(0, dividend.range.max),
            _ => Range::new(-self.width.max, self.width.max),
        };
        let value = self.compute(Op::Binary(binary), &[dividend.operand(), divisor.operand()], Type::Cell);
        self.push_number(Cell { value, range });
    }

    pub(super) fn random(&mut self) {
        let bound = self.pop();
        if matches!(bound.range.constant(), Some(1 | -1)) {
            return self.push(Cell::constant(0));
        }
        let bound = self.ensure_small(bound);
        let bound = self.ensure(Cmp::Ne, bound, Cell::constant(0), Reason::Fault).0;
        let value = self.compute(Op::Helper(Helper::Random), &[bound.operand()], Type::Cell);
        self.state.checkpoint = None;
        self.push(self.cell(value, Range::new(0, (bound.range.magnitude() - 1).max(0))));
    }
}
