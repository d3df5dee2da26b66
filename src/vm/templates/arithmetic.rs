//! The templates of arithmetic.

use super::{FIRST, Writer};
use crate::backend::template::{self, Arithmetic, Condition, Instructions, Reg};
use crate::vm::machine::seen;
use crate::vm::{Comparison, Operand, Operation, Register, Word};

pub fn condition_of(comparison: Comparison) -> Condition {
    match comparison {
        Comparison::Equal => Condition::Equal,
        Comparison::NotEqual => Condition::NotEqual,
        Comparison::Less => Condition::Less,
        Comparison::LessOrEqual => Condition::LessOrEqual,
        Comparison::Greater => Condition::Greater,
        Comparison::GreaterOrEqual => Condition::GreaterOrEqual,
    }
}

/// For operands that are not negative, both ways of rounding a quotient agree.
fn arithmetic_of(operation: Operation) -> Arithmetic {
    match operation {
        Operation::Add => Arithmetic::Add,
        Operation::Subtract => Arithmetic::Subtract,
        Operation::Multiply => Arithmetic::Multiply,
        Operation::Divide | Operation::FloorDivide => Arithmetic::Divide,
        Operation::Remainder | Operation::Modulo => Arithmetic::Remainder,
        Operation::And => Arithmetic::And,
        Operation::Or => Arithmetic::Or,
        Operation::Xor => Arithmetic::Xor,
        Operation::ShiftLeft => Arithmetic::ShiftLeft,
        Operation::ShiftRight => Arithmetic::ShiftRightSigned,
        Operation::Compare(_) => unreachable!("a comparison has an instruction of its own"),
    }
}

impl Writer<'_, '_> {
    pub(super) fn compute(&mut self, operation: Operation, result: Reg, x: Reg, y: template::Operand) {
        match operation {
            Operation::Compare(comparison) => {
                self.piece.asm.compare(condition_of(comparison), self.ty, result, x, y)
            }
            _ if operation.divides() => self.divide(operation, result, x, y),
            _ if self.code.word == Word::Exact => {
                let overflow = self.rare_case();
                self.piece.asm.compute_checked(arithmetic_of(operation), self.ty, result, x, y, overflow);
                self.leave_unless_small(result.into());
            }
            _ => self.piece.asm.compute(arithmetic_of(operation), self.ty, result, x, y),
        }
    }

    /// Only for a positive divisor, which rules out both of the processor's traps.
    fn divide(&mut self, operation: Operation, result: Reg, x: Reg, y: template::Operand) {
        match y {
            template::Operand::Reg(divisor) => self.leave_if(Condition::LessOrEqual, divisor, 0.into()),
            template::Operand::Constant(..=0) => {
                let rare_case = self.rare_case();
                self.piece.asm.jump(rare_case);
            }
            template::Operand::Constant(_) => {}
        }
        let op = arithmetic_of(operation);
        let rounds_towards_zero = matches!(operation, Operation::Divide | Operation::Remainder);
        if rounds_towards_zero && self.piece.has_seen(self.pc, seen::NEGATIVE) {
            return self.piece.asm.compute(op, self.ty, result, x, y);
        }
        // The interpreter notes the first negative dividend for the optimiser.
        self.leave_if(Condition::Less, x, 0.into());
        let (op, y) = template::for_natural_dividend(op, y);
        self.piece.asm.compute(op, self.ty, result, x, y);
    }

    /// The interpreter notes an overflow, and takes the jump.
    pub(super) fn attempt(&mut self, target: Register, operation: Operation, x: Operand, y: Operand) {
        let (x, y) = self.read_numbers(x, y);
        let overflow = self.rare_case();
        self.piece.asm.compute_checked(arithmetic_of(operation), self.ty, FIRST, x, y, overflow);
        self.set(target, FIRST.into());
    }
}
