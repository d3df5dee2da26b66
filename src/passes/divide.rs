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
//! Cranelift can do this too, but it must allow for the dividend's top bit, which costs many divisors
//! three more instructions. With that bit clear, the rounded-up reciprocal always fits the word.

use super::Policy;
use crate::ir::Binary::{self, And, Mul, MulHigh, Shift, Sub, UDiv, URem};
use crate::ir::{Function, Inst, Op, Type, Value};

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let divisor = |inst: &Inst| match (inst.op, &inst.args[..]) {
        (Op::Binary(UDiv | URem), &[_, Value::Const(divisor @ 1..)]) => Some(divisor as u64),
        _ => None,
    };
    let mut changed = false;
    for id in function.blocks.ids() {
        if function.blocks[id].insts.iter().any(|inst| divisor(inst).is_some()) {
            let mut insts = Vec::new();
            for inst in std::mem::take(&mut function.blocks[id].insts) {
                match divisor(&inst) {
                    Some(divisor) => reduce(function, &mut insts, inst, divisor),
                    None => insts.push(inst),
                }
            }
            (function.blocks[id].insts, changed) = (insts, true);
        }
    }
    changed
}

fn reduce(function: &mut Function, insts: &mut Vec<Inst>, inst: Inst, divisor: u64) {
    let Inst { ty, pc, result, .. } = inst;
    let (dividend, is_remainder, log) =
        (inst.args[0], inst.op == Op::Binary(URem), divisor.next_power_of_two().ilog2());
    let binary = |binary: Binary, ty, a, b| (Op::Binary(binary), ty, vec![a, b]);
    let mut compute = |(op, ty, args): (Op, Type, Vec<Value>), gives| {
        let var = function.types.add(gives);
        insts.push(Inst::new(op, ty, &args, Some(var), pc));
        Value::Var(var)
    };
    let scale = i64::from(ty.bits() - 1 + log);
    let reciprocal = Value::Const((1u128 << scale).div_ceil(divisor.into()) as i64);
    let mut last = if divisor.is_power_of_two() && is_remainder {
        binary(And, ty, dividend, (divisor as i64 - 1).into())
    } else if divisor.is_power_of_two() {
        binary(Shift, ty, dividend, i64::from(log).into())
    } else if ty == Type::I64 {
        binary(Shift, ty, compute(binary(MulHigh, ty, dividend, reciprocal), ty), (scale - 64).into())
    } else {
        let wide = compute((Op::Convert, ty, vec![dividend]), Type::I64);
        let product = compute(binary(Mul, Type::I64, wide, reciprocal), Type::I64);
        (Op::Convert, Type::I64, vec![compute(binary(Shift, Type::I64, product, scale.into()), Type::I64)])
    };
    if is_remainder && !divisor.is_power_of_two() {
        let quotient = compute(last, ty);
        last = binary(Sub, ty, dividend, compute(binary(Mul, ty, quotient, inst.args[1]), ty));
    }
    insts.push(Inst::new(last.0, last.1, &last.2, result, pc));
}
