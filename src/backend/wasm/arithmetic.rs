//! Arithmetic and comparisons.
//!
//! An `I8` or an `I16` lives in an `i32`, whose upper bits may be anything. That is harmless to a sum, a product or
//! a store, whose low bits depend only on low bits. Every other operation extends its operands first.

use super::body::Body;
use crate::ir::{Binary, Cmp, Inst, Type, Value};

const HALF_WORD: i64 = 32;
const LOW_HALF: i64 = u32::MAX as i64;
/// A product that has wrapped is at least 2^64 from the true one. Rounding errs by far less than this.
const WRAPPED_DISTANCE: f64 = (1u64 << 62) as f64;

impl Body<'_> {
    fn push_signed(&mut self, value: Value, ty: Type) {
        self.push(value, ty);
        match ty {
            Type::I8 => _ = self.ins().i32_extend8_s(),
            Type::I16 => _ = self.ins().i32_extend16_s(),
            _ => {}
        }
    }

    pub(super) fn push_unsigned(&mut self, value: Value, ty: Type) {
        self.push(value, ty);
        if matches!(ty, Type::I8 | Type::I16) {
            self.ins().i32_const(ty.unsigned(-1) as i32).i32_and();
        }
    }

    /// Extends it to 64 bits, with its sign.
    pub(super) fn push_word(&mut self, value: Value, ty: Type) {
        self.push_signed(value, ty);
        if ty != Type::I64 {
            self.ins().i64_extend_i32_s();
        }
    }

    /// Truncates, or extends with zeros.
    pub(super) fn convert(&mut self, value: Value, from: Type, to: Type) {
        if from.bytes() < to.bytes() {
            self.push_unsigned(value, from);
        } else {
            self.push(value, from);
        }
        match (from == Type::I64, to == Type::I64) {
            (true, false) => _ = self.ins().i32_wrap_i64(),
            (false, true) => _ = self.ins().i64_extend_i32_u(),
            _ => {}
        }
    }

    /// Pushes 1 if it holds, and else 0.
    pub(super) fn compare(&mut self, cmp: Cmp, ty: Type, a: Value, b: Value) {
        for operand in [a, b] {
            // Either extension serves for equality, and a load has already made this one.
            if matches!(cmp, Cmp::Eq | Cmp::Ne) {
                self.push_unsigned(operand, ty);
            } else {
                self.push_signed(operand, ty);
            }
        }
        self.apply_comparison(cmp, ty);
    }

    pub(super) fn apply_comparison(&mut self, cmp: Cmp, ty: Type) {
        let mut code = self.ins();
        match (cmp, ty) {
            (Cmp::Eq, Type::I64) => code.i64_eq(),
            (Cmp::Ne, Type::I64) => code.i64_ne(),
            (Cmp::Lt, Type::I64) => code.i64_lt_s(),
            (Cmp::Le, Type::I64) => code.i64_le_s(),
            (Cmp::Gt, Type::I64) => code.i64_gt_s(),
            (Cmp::Ge, Type::I64) => code.i64_ge_s(),
            (Cmp::Eq, _) => code.i32_eq(),
            (Cmp::Ne, _) => code.i32_ne(),
            (Cmp::Lt, _) => code.i32_lt_s(),
            (Cmp::Le, _) => code.i32_le_s(),
            (Cmp::Gt, _) => code.i32_gt_s(),
            (Cmp::Ge, _) => code.i32_ge_s(),
        };
    }

    pub(super) fn binary(&mut self, binary: Binary, ty: Type, a: Value, b: Value) {
        let push = match binary {
            Binary::Min | Binary::Max => {
                self.push(a, ty);
                self.push(b, ty);
                self.compare(if binary == Binary::Min { Cmp::Lt } else { Cmp::Gt }, ty, a, b);
                self.ins().select();
                return;
            }
            Binary::MulHigh => return self.multiply_high(ty, a, b),
            Binary::Add | Binary::Sub | Binary::Mul | Binary::And | Binary::Or | Binary::Xor => Self::push,
            Binary::Div | Binary::Rem | Binary::ShiftSigned => Self::push_signed,
            Binary::UDiv | Binary::URem | Binary::Shift | Binary::ShiftLeft => Self::push_unsigned,
        };
        push(self, a, ty);
        push(self, b, ty);
        self.apply(binary, ty);
    }

    fn apply(&mut self, binary: Binary, ty: Type) {
        let mut code = self.ins();
        match (binary, ty) {
            (Binary::Add, Type::I64) => code.i64_add(),
            (Binary::Sub, Type::I64) => code.i64_sub(),
            (Binary::Mul, Type::I64) => code.i64_mul(),
            (Binary::Div, Type::I64) => code.i64_div_s(),
            (Binary::Rem, Type::I64) => code.i64_rem_s(),
            (Binary::UDiv, Type::I64) => code.i64_div_u(),
            (Binary::URem, Type::I64) => code.i64_rem_u(),
            (Binary::And, Type::I64) => code.i64_and(),
            (Binary::Or, Type::I64) => code.i64_or(),
            (Binary::Xor, Type::I64) => code.i64_xor(),
            (Binary::Shift, Type::I64) => code.i64_shr_u(),
            (Binary::ShiftLeft, Type::I64) => code.i64_shl(),
            (Binary::ShiftSigned, Type::I64) => code.i64_shr_s(),
            (Binary::Add, _) => code.i32_add(),
            (Binary::Sub, _) => code.i32_sub(),
            (Binary::Mul, _) => code.i32_mul(),
            (Binary::Div, _) => code.i32_div_s(),
            (Binary::Rem, _) => code.i32_rem_s(),
            (Binary::UDiv, _) => code.i32_div_u(),
            (Binary::URem, _) => code.i32_rem_u(),
            (Binary::And, _) => code.i32_and(),
            (Binary::Or, _) => code.i32_or(),
            (Binary::Xor, _) => code.i32_xor(),
            (Binary::Shift, _) => code.i32_shr_u(),
            (Binary::ShiftLeft, _) => code.i32_shl(),
            (Binary::ShiftSigned, _) => code.i32_shr_s(),
            (Binary::Min | Binary::Max | Binary::MulHigh, _) => unreachable!("it takes several instructions"),
        };
    }

    fn multiply_high(&mut self, ty: Type, a: Value, b: Value) {
        if ty != Type::I64 {
            self.convert(a, ty, Type::I64);
            self.convert(b, ty, Type::I64);
            self.ins().i64_mul().i64_const(ty.bits().into()).i64_shr_u().i32_wrap_i64();
            return;
        }
        // Long multiplication, with half a word for a digit. Each carry is added before the next can overflow.
        let multiply_halves = |this: &mut Self, a_is_high: bool, b_is_high: bool| {
            for (operand, is_high) in [(a, a_is_high), (b, b_is_high)] {
                let (binary, by) = if is_high { (Binary::Shift, HALF_WORD) } else { (Binary::And, LOW_HALF) };
                this.binary(binary, ty, operand, by.into());
            }
            this.ins().i64_mul();
        };
        let middle = self.locals.scratch64;
        multiply_halves(self, false, false);
        self.ins().i64_const(HALF_WORD).i64_shr_u();
        multiply_halves(self, true, false);
        self.ins().i64_add().local_tee(middle).i64_const(LOW_HALF).i64_and();
        multiply_halves(self, false, true);
        self.ins().i64_add().i64_const(HALF_WORD).i64_shr_u();
        self.ins().local_get(middle).i64_const(HALF_WORD).i64_shr_u().i64_add();
        multiply_halves(self, true, true);
        self.ins().i64_add();
    }

    /// Adds, subtracts or multiplies, and exits on overflow. There is no flag for that, so it is worked out.
    pub(super) fn checked(&mut self, binary: Binary, inst: &Inst) {
        let ty = inst.ty;
        let a = inst.args[0];
        let b = inst.args[1];
        let result = self.locals.scratch64;
        self.push_word(a, ty);
        self.push_word(b, ty);
        self.apply(binary, Type::I64);
        self.ins().local_tee(result);

        if ty != Type::I64 {
            // A word holds the exact result, which must be what its low bits make.
            let unused = i64::from(i64::BITS - ty.bits());
            self.ins().local_get(result).i64_const(unused).i64_shl().i64_const(unused).i64_shr_s().i64_ne();
        } else if binary == Binary::Mul {
            // Doubles give about the true product.
            self.ins().f64_convert_i64_s();
            for operand in [a, b] {
                self.push(operand, ty);
                self.ins().f64_convert_i64_s();
            }
            self.ins().f64_mul().f64_sub().f64_abs().f64_const(WRAPPED_DISTANCE.into()).f64_gt();
        } else {
            // Unless it has wrapped, a sum is less than `a` just when `b` is negative. A difference is then greater.
            self.push(a, ty);
            self.apply_comparison(if binary == Binary::Add { Cmp::Lt } else { Cmp::Gt }, ty);
            self.compare(Cmp::Lt, ty, b, 0.into());
            self.ins().i32_ne();
        }
        self.exit_if(inst);

        self.ins().local_get(result);
        if ty != Type::I64 {
            self.ins().i32_wrap_i64();
        }
    }

    pub(super) fn absolute(&mut self, ty: Type, value: Value) {
        self.binary(Binary::Sub, ty, 0.into(), value);
        self.push(value, ty);
        self.compare(Cmp::Lt, ty, value, 0.into());
        self.ins().select();
    }

    pub(super) fn lowest_bit(&mut self, ty: Type, bits: Value) {
        self.push(bits, ty);
        if ty == Type::I64 {
            self.ins().i64_ctz();
        } else {
            self.ins().i32_ctz();
        }
    }

    /// The last position is all ones, so an exclusive or subtracts from it.
    pub(super) fn highest_bit(&mut self, ty: Type, bits: Value) {
        self.push_unsigned(bits, ty);
        if ty == Type::I64 {
            self.ins().i64_clz().i64_const(i64::from(i64::BITS - 1)).i64_xor();
        } else {
            self.ins().i32_clz().i32_const(i32::BITS as i32 - 1).i32_xor();
        }
    }
}
