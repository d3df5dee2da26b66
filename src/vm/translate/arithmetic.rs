//! Arithmetic. Exact integers are done in 64 bits, behind guards that they are small and stay so.

use super::branches::{Condition, cmp_of};
use super::{Then, Translator};
use crate::ir::{Binary, Builder, Cause, Cmp, Reason, Type, Value};
use crate::vm::machine::seen;
use crate::vm::{Operand, Operation, Register, Word};

const NEGATIVE: &Reason = &Reason::new("negative-value", Cause::Profile);
const LONG: &Reason = &Reason::new("long-division", Cause::Profile);
const OVERFLOW: &Reason = &Reason::new("overflow", Cause::Profile);

/// The least positive number that does not fit 32 bits with a sign.
const HALF_WORD_END: i64 = 1 << 31;

/// For operands that are not negative, both ways of rounding a quotient agree.
fn binary_of(operation: Operation) -> Binary {
    match operation {
        Operation::Add => Binary::Add,
        Operation::Subtract => Binary::Sub,
        Operation::Multiply => Binary::Mul,
        Operation::Divide | Operation::FloorDivide => Binary::Div,
        Operation::Remainder | Operation::Modulo => Binary::Rem,
        Operation::And => Binary::And,
        Operation::Or => Binary::Or,
        Operation::Xor => Binary::Xor,
        Operation::ShiftLeft => Binary::ShiftLeft,
        Operation::ShiftRight => Binary::ShiftSigned,
        Operation::Compare(_) => unreachable!("a comparison is a select"),
    }
}

impl Translator<'_> {
    pub(super) fn compute(&mut self, operation: Operation, x: Value, y: Value) -> Value {
        self.guard_small(x);
        self.guard_small(y);
        let result = match operation {
            // The passes look for a constant on the right.
            Operation::Compare(comparison) if x.constant().is_some() => {
                self.ir.compare(cmp_of(comparison).mirrored(), self.ty, y, x)
            }
            Operation::Compare(comparison) => self.ir.compare(cmp_of(comparison), self.ty, x, y),
            _ if operation.divides() => self.divide(operation, x, y),
            Operation::ShiftLeft | Operation::ShiftRight => {
                let count = self.ir.binary(Binary::And, self.ty, y, i64::from(self.ty.bits() - 1).into());
                self.ir.binary(binary_of(operation), self.ty, x, count)
            }
            _ if self.code.word == Word::Exact => {
                self.expect_exit();
                self.ir.checked(binary_of(operation), self.ty, x, y, Reason::BIG)
            }
            _ => self.ir.binary(binary_of(operation), self.ty, x, y),
        };
        self.guard_small(result);
        result
    }

    fn divide(&mut self, operation: Operation, x: Value, y: Value) -> Value {
        if !self.has_seen(seen::NEGATIVE) && self.ir.range(y).max > 0 {
            return self.divide_naturals(binary_of(operation), x, y);
        }
        self.expect_exit();
        self.guard(Cmp::Ne, y, 0.into(), Reason::FAULT);
        if matches!(operation, Operation::Divide | Operation::Remainder) {
            return self.divide_towards_zero(binary_of(operation), x, y);
        }
        // Rounding down takes one more off a quotient that is negative and leaves something over.
        let ty = self.ty;
        let remainder = self.divide_towards_zero(Binary::Rem, x, y);
        let signs = self.ir.binary(Binary::Xor, ty, remainder, y);
        let signs_differ = self.ir.compare(Cmp::Lt, ty, signs, 0.into());
        let is_inexact = self.ir.compare(Cmp::Ne, ty, remainder, 0.into());
        let excess = self.ir.binary(Binary::And, ty, signs_differ, is_inexact);
        if operation == Operation::FloorDivide {
            let quotient = self.divide_towards_zero(Binary::Div, x, y);
            return self.ir.binary(Binary::Sub, ty, quotient, excess);
        }
        let correction = self.ir.binary(Binary::Mul, ty, excess, y);
        self.ir.binary(Binary::Add, ty, remainder, correction)
    }

    /// With its signs guarded, a division by a constant is a mask or a multiplication. One by a variable takes
    /// many processors far longer in 64 bits than in 32.
    fn divide_naturals(&mut self, binary: Binary, x: Value, y: Value) -> Value {
        let is_variable = self.ir.range(y).constant().is_none();
        let is_short = self.ty == Type::I64 && is_variable && !self.has_seen(seen::LONG);
        if is_short {
            self.guard_below(x, HALF_WORD_END, LONG);
            self.guard_below(y, HALF_WORD_END, LONG);
        }
        self.guard(Cmp::Ge, x, 0.into(), NEGATIVE);
        self.guard(Cmp::Gt, y, 0.into(), NEGATIVE);
        let ty = if is_short { Type::I32 } else { self.ty };
        let x = self.ir.convert(self.ty, ty, x);
        let y = self.ir.convert(self.ty, ty, y);
        let result = self.ir.binary(binary, ty, x, y);
        self.ir.convert(ty, self.ty, result)
    }

    /// It must step round the least value over -1, on which the processor traps.
    fn divide_towards_zero(&mut self, binary: Binary, x: Value, y: Value) -> Value {
        let ty = self.ty;
        let by_minus_one = |ir: &mut Builder| {
            if binary == Binary::Div { ir.binary(Binary::Sub, ty, 0.into(), x) } else { 0.into() }
        };
        self.ir.usually((Cmp::Ne, ty, y, (-1).into()), ty, |ir| ir.binary(binary, ty, x, y), by_minus_one)
    }

    pub(super) fn attempt(
        &mut self,
        target: Register,
        operation: Operation,
        [x, y]: [Operand; 2],
        overflow: usize,
    ) -> Then {
        let binary = binary_of(operation);
        let x = self.read(x);
        let y = self.read(y);
        // Until it has overflowed once, that is only a side exit.
        if !self.has_seen(seen::JUMPED) {
            let result = self.guard_no_overflow(binary, x, y);
            self.set(target, result);
            return Then::Next;
        }
        // In 64 bits it cannot overflow. It fits 32 if dropping the upper half loses nothing.
        let x = self.sign_extend(x);
        let y = self.sign_extend(y);
        let whole = self.ir.binary(binary, Type::I64, x, y);
        let result = self.ir.convert(Type::I64, Type::I32, whole);
        let extended = self.sign_extend(result);
        let fits = Condition { cmp: Cmp::Eq, ty: Type::I64, a: extended, b: whole };
        let next = self.ir.pc + 1;
        let go_on = |this: &mut Self| {
            this.set(target, result);
            this.goto(next)
        };
        self.fork(fits, None, go_on, |this| this.goto(overflow))
    }

    /// Computes in 32 bits, and exits on overflow.
    ///
    /// Beside a constant, it is quicker to compare the other operand than to test the result, and the passes
    /// learn more from it: `x * 100` fits just when `x` is from -21474836 to 21474836.
    fn guard_no_overflow(&mut self, binary: Binary, x: Value, y: Value) -> Value {
        const MIN: i64 = i32::MIN as i64;
        const MAX: i64 = i32::MAX as i64;
        if binary != Binary::Sub && x.constant().is_some() && y.constant().is_none() {
            return self.guard_no_overflow(binary, y, x);
        }
        let (least, most) = match (binary, y.constant()) {
            (Binary::Add, Some(constant)) => (MIN - constant, MAX - constant),
            (Binary::Sub, Some(constant)) => (MIN + constant, MAX + constant),
            (Binary::Mul, Some(constant @ 1..)) => (MIN / constant, MAX / constant),
            _ => {
                self.expect_exit();
                return self.ir.checked(binary, Type::I32, x, y, OVERFLOW);
            }
        };
        self.guard(Cmp::Ge, x, least.max(MIN).into(), OVERFLOW);
        self.guard(Cmp::Le, x, most.min(MAX).into(), OVERFLOW);
        self.ir.binary(binary, Type::I32, x, y)
    }

    /// The IR's conversion extends with zeros, so this takes two shifts.
    fn sign_extend(&mut self, half: Value) -> Value {
        let width = Value::Const(i32::BITS.into());
        let word = self.ir.convert(Type::I32, Type::I64, half);
        let at_top = self.ir.binary(Binary::ShiftLeft, Type::I64, word, width);
        self.ir.binary(Binary::ShiftSigned, Type::I64, at_top, width)
    }
}
