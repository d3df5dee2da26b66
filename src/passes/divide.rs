//! `divide`: strength reduction of a division by a constant.
//!
//! ```text before
//! b0(v0:i32):
//!     v1:i32 = urem v0, 256
//!     v2:i32 = udiv v0, 10
//!     return v1, v2
//! ```
//! ```text after
//! b0(v0:i32):
//!     v1:i32 = and v0, 255
//!     v3:i64 = convert v0
//!     v4:i64 = mul v3, 3435973837
//!     v5:i64 = shift v4, 35
//!     v2:i32 = convert v5
//!     return v1, v2
//! ```
//!
//! A division is slow, and a multiplication is not. So `x / d` is done as `x * (2^s / d) >> s`, where the
//! *reciprocal* `2^s / d` is rounded up. Above, 3435973837 is `2^35 / 10`. The rounding adds less than
//! `x / 2^s` to the quotient. If `2^s` is more than `x * d`, that is less than `1 / d`, and so never
//! reaches the next whole number.
//!
//! Cranelift can do this too, but it must allow for the dividend's top bit, which costs many divisors
//! three more instructions. With that bit clear, the rounded-up reciprocal always fits the word.

use super::Policy;
use crate::ir::Binary::{self, And, Mul, MulHigh, Shift, Sub, UDiv, URem};
use crate::ir::{Function, Inst, Op, Type, Value, Var};

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let mut changed = false;
    for id in function.blocks.ids() {
        if !function.blocks[id].insts.iter().any(|inst| constant_divisor(inst).is_some()) {
            continue;
        }
        let mut insts = Vec::new();
        for inst in std::mem::take(&mut function.blocks[id].insts) {
            match constant_divisor(&inst) {
                Some(divisor) => {
                    Expansion { function, insts: &mut insts, pc: inst.pc }.divide(&inst, divisor)
                }
                None => insts.push(inst),
            }
        }
        function.blocks[id].insts = insts;
        changed = true;
    }
    changed
}

fn constant_divisor(inst: &Inst) -> Option<u64> {
    match (inst.op, &inst.args[..]) {
        (Op::Binary(UDiv | URem), &[_, Value::Const(divisor @ 1..)]) => Some(divisor as u64),
        _ => None,
    }
}

/// Writes the instructions that replace one division.
///
/// The last of them defines the division's own result, so that its uses need not change. A method that
/// takes a `result` defines that variable, or a new one if it is `None`.
struct Expansion<'a> {
    function: &'a mut Function,
    insts: &'a mut Vec<Inst>,
    pc: u32,
}

impl Expansion<'_> {
    fn divide(&mut self, division: &Inst, divisor: u64) {
        let Inst { ty, result, .. } = *division;
        let dividend = division.args[0];
        let is_remainder = division.op == Op::Binary(URem);
        if divisor.is_power_of_two() && is_remainder {
            self.binary(And, ty, dividend, (divisor as i64 - 1).into(), result);
        } else if divisor.is_power_of_two() {
            self.binary(Shift, ty, dividend, i64::from(divisor.ilog2()).into(), result);
        } else if is_remainder {
            // `x % d` is `x - x / d * d`.
            let quotient = self.quotient(ty, dividend, divisor, None);
            let multiple = self.binary(Mul, ty, quotient, division.args[1], None);
            self.binary(Sub, ty, dividend, multiple, result);
        } else {
            self.quotient(ty, dividend, divisor, result);
        }
    }

    /// Divides by multiplying with the reciprocal.
    fn quotient(&mut self, ty: Type, dividend: Value, divisor: u64, result: Option<Var>) -> Value {
        let dividend_bits = ty.bits() - 1;
        let divisor_bits = divisor.next_power_of_two().ilog2();
        let scale = i64::from(dividend_bits + divisor_bits);
        let reciprocal = Value::Const((1u128 << scale).div_ceil(divisor.into()) as i64);
        if ty == Type::I64 {
            // Taking the upper half of the product has shifted it by a word already.
            let upper = self.binary(MulHigh, ty, dividend, reciprocal, None);
            let shift_left_over = scale - i64::from(i64::BITS);
            self.binary(Shift, ty, upper, shift_left_over.into(), result)
        } else {
            // The whole product fits a word.
            let wide = self.convert(ty, Type::I64, dividend, None);
            let product = self.binary(Mul, Type::I64, wide, reciprocal, None);
            let quotient = self.binary(Shift, Type::I64, product, scale.into(), None);
            self.convert(Type::I64, ty, quotient, result)
        }
    }

    fn binary(&mut self, binary: Binary, ty: Type, a: Value, b: Value, result: Option<Var>) -> Value {
        let result = result.unwrap_or_else(|| self.function.types.add(ty));
        self.insts.push(Inst::new(Op::Binary(binary), ty, &[a, b], Some(result), self.pc));
        result.into()
    }

    fn convert(&mut self, from: Type, to: Type, value: Value, result: Option<Var>) -> Value {
        let result = result.unwrap_or_else(|| self.function.types.add(to));
        self.insts.push(Inst::new(Op::Convert, from, &[value], Some(result), self.pc));
        result.into()
    }
}
