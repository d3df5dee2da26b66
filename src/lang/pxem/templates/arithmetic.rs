//! The templates of arithmetic.
//!
//! `.-`, `.$` and `.%` sort their operands. The usual path is for one order, and a rare path for the
//! other. Each tells the profile that it was taken, which is what the optimiser speculates on.

use super::Writer;
use crate::backend::template::{self, Arithmetic, Condition, Instructions, Operand, Reg};
use crate::lang::pxem::cell::Arith;
use crate::lang::pxem::interpreter::{order_seen, seen};

/// The operands in the order that is expected, and the profile's bits for that order and for the other.
struct Order {
    larger: Operand,
    smaller: Operand,
    usual: u8,
    reversed: u8,
}

impl Writer<'_, '_> {
    pub(super) fn arithmetic(&mut self, op: Arith) {
        let a = self.pop();
        let b = self.pop();
        if let Operand::Constant(a) = a
            && let Operand::Constant(b) = b
            && let Some(result) = self.width.apply(op, a, b)
        {
            self.piece.note_now(self.pc, order_seen(self.width, op, a, b));
            return self.push(result.into());
        }
        self.expect_small(a);
        self.expect_small(b);
        let result = match op {
            Arith::Add => self.commutative(Arithmetic::Add, a, b),
            Arith::Multiply => self.commutative(Arithmetic::Multiply, a, b),
            Arith::Distance => self.distance(self.order(a, b)),
            Arith::Quotient => self.divide(Arithmetic::Divide, self.order(a, b)),
            Arith::Remainder => self.divide(Arithmetic::Remainder, self.order(a, b)),
        };
        self.expect_small(result.into());
        self.push(result.into());
    }

    fn in_register(&mut self, value: Operand) -> Reg {
        match value {
            Operand::Reg(register) => register,
            constant => {
                let register = self.fresh_register();
                self.piece.asm.copy(self.ty, register, constant);
                register
            }
        }
    }

    /// With exact cells, a result that overflows is the interpreter's.
    fn compute(&mut self, op: Arithmetic, a: Operand, b: Operand) -> Reg {
        let a = self.in_register(a);
        let result = self.fresh_register();
        if self.width.wraps {
            self.piece.asm.compute(op, self.ty, result, a, b);
        } else {
            let overflow = self.rare_case();
            self.piece.asm.compute_checked(op, self.ty, result, a, b, overflow);
        }
        result
    }

    /// An instruction takes a constant only as its second operand.
    fn commutative(&mut self, op: Arithmetic, a: Operand, b: Operand) -> Reg {
        if matches!(a, Operand::Constant(_)) { self.compute(op, b, a) } else { self.compute(op, a, b) }
    }

    /// The order that the interpreter has seen. Failing that, a constant is most likely the smaller.
    fn order(&self, top: Operand, under: Operand) -> Order {
        let was_larger = self.piece.has_seen(self.pc, seen::TOP_LARGER);
        let was_smaller = self.piece.has_seen(self.pc, seen::TOP_SMALLER);
        let is_top_larger =
            if was_larger != was_smaller { was_larger } else { !matches!(top, Operand::Constant(_)) };
        if is_top_larger {
            Order { larger: top, smaller: under, usual: seen::TOP_LARGER, reversed: seen::TOP_SMALLER }
        } else {
            Order { larger: under, smaller: top, usual: seen::TOP_SMALLER, reversed: seen::TOP_LARGER }
        }
    }

    fn distance(&mut self, order: Order) -> Reg {
        let pc = self.pc;
        let ty = self.ty;
        let difference = self.compute(Arithmetic::Subtract, order.larger, order.smaller);
        // Negating the least word overflows, but that is a handle too, which the caller checks for.
        let done = self.piece.asm.new_label();
        let not_positive = self.piece.rarely(|piece| {
            piece.asm.branch(Condition::Equal, ty, difference, 0.into(), done);
            piece.note(pc, order.reversed);
            piece.asm.compute(Arithmetic::Multiply, ty, difference, difference, (-1).into());
            piece.asm.jump(done);
        });
        // Equal operands show no order, so they need the rare path for as long as there is one to note.
        let is_rare =
            if self.piece.has_seen(pc, order.usual) { Condition::Less } else { Condition::LessOrEqual };
        self.piece.asm.branch(is_rare, ty, difference, 0.into(), not_positive);
        self.piece.note(pc, order.usual);
        self.piece.asm.bind(done);
        difference
    }

    /// The least cell is never the larger beside -1, so the processor's division cannot overflow.
    fn divide(&mut self, op: Arithmetic, order: Order) -> Reg {
        let pc = self.pc;
        let ty = self.ty;
        let larger = self.in_register(order.larger);
        let result = self.fresh_register();
        let by_zero = self.rare_case();
        let done = self.piece.asm.new_label();
        // The rare path divides the other way round. Equal operands take it too, but show no order.
        let not_larger = self.piece.rarely(|piece| {
            let divide = piece.asm.new_label();
            piece.asm.branch(Condition::Equal, ty, larger, 0.into(), by_zero);
            piece.asm.branch(Condition::Equal, ty, larger, order.smaller, divide);
            piece.note(pc, order.reversed);
            piece.asm.bind(divide);
            piece.asm.copy(ty, result, order.smaller);
            piece.asm.compute(op, ty, result, result, larger.into());
            piece.asm.jump(done);
        });
        self.piece.asm.branch(Condition::LessOrEqual, ty, larger, order.smaller, not_larger);
        self.piece.note(pc, order.usual);
        match order.smaller {
            Operand::Reg(divisor) => self.piece.asm.branch(Condition::Equal, ty, divisor, 0.into(), by_zero),
            Operand::Constant(0) => self.piece.asm.jump(by_zero),
            Operand::Constant(_) => {}
        }
        // What is larger than a positive divisor is positive too.
        let (op, divisor) = template::for_natural_dividend(op, order.smaller);
        self.piece.asm.compute(op, ty, result, larger, divisor);
        self.piece.asm.bind(done);
        result
    }
}
