//! Arithmetic: plain, checked for overflow, and on cells that may be big.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, InstBuilder};

use super::Lowering;
use crate::jit::{Emitter, Helper, WORD, reciprocal_division};
use crate::pxem::cell::Arith;
use crate::pxem::compiler::ir::{Binary, Inst, Value};
use crate::pxem::native::WIDE_FAILED;

/// The result, and whether it overflowed.
fn overflowing(
    emit: &mut Emitter<'_>,
    binary: Binary,
    a: clif::Value,
    b: clif::Value,
) -> (clif::Value, clif::Value) {
    match binary {
        Binary::Add => emit.ins().sadd_overflow(a, b),
        Binary::Sub => emit.ins().ssub_overflow(a, b),
        _ => emit.ins().smul_overflow(a, b),
    }
}

impl Lowering<'_, '_> {
    pub(super) fn binary(&mut self, binary: Binary, args: &[Value], ty: clif::Type) -> clif::Value {
        let (a, b) = (self.value(args[0], ty), self.value(args[1], ty));
        let emit = &mut *self.emit;
        match (binary, args[1]) {
            (Binary::UDiv, Value::Const(divisor @ 1..)) => reciprocal_division(emit, a, divisor as u64),
            (Binary::URem, Value::Const(divisor @ 1..)) if divisor.count_ones() == 1 => {
                let mask = emit.constant(ty, divisor - 1);
                emit.ins().band(a, mask)
            }
            (Binary::URem, Value::Const(divisor @ 1..)) => {
                let quotient = reciprocal_division(emit, a, divisor as u64);
                let whole = emit.ins().imul(quotient, b);
                emit.ins().isub(a, whole)
            }
            (Binary::Add, _) => emit.ins().iadd(a, b),
            (Binary::Sub, _) => emit.ins().isub(a, b),
            (Binary::Mul, _) => emit.ins().imul(a, b),
            (Binary::Div, _) => emit.ins().sdiv(a, b),
            (Binary::Rem, _) => emit.ins().srem(a, b),
            (Binary::UDiv, _) => emit.ins().udiv(a, b),
            (Binary::URem, _) => emit.ins().urem(a, b),
            (Binary::Min, _) => emit.ins().smin(a, b),
            (Binary::Max, _) => emit.ins().smax(a, b),
        }
    }

    pub(super) fn checked(&mut self, binary: Binary, inst: &Inst) -> clif::Value {
        let (a, b) = (self.value(inst.args[0], WORD), self.value(inst.args[1], WORD));
        let (result, overflowed) = overflowing(self.emit, binary, a, b);
        self.exit_unless(overflowed, false, inst);
        result
    }

    pub(super) fn wide(&mut self, arith: Arith, inst: &Inst) -> clif::Value {
        let min_small = self.width.min_small;
        let result = self.small_or_helper(self.helpers.wide(arith), &inst.args, |emit, a, b, slow| {
            let (larger, smaller) = (emit.ins().smax(a, b), emit.ins().smin(a, b));
            let result = if arith.divides() {
                emit.require(smaller, true, slow, &[]);
                if arith == Arith::Quotient {
                    emit.ins().sdiv(larger, smaller)
                } else {
                    emit.ins().srem(larger, smaller)
                }
            } else {
                let (result, overflowed) = match arith {
                    Arith::Add => overflowing(emit, Binary::Add, a, b),
                    Arith::Multiply => overflowing(emit, Binary::Mul, a, b),
                    _ => overflowing(emit, Binary::Sub, larger, smaller),
                };
                emit.require(overflowed, false, slow, &[]);
                result
            };
            require_at_least(emit, result, min_small, slow);
            result
        });
        let failure = self.emit.constant(WORD, WIDE_FAILED);
        let failed = self.emit.ins().icmp(IntCC::Equal, result, failure);
        self.exit_unless(failed, false, inst);
        result
    }

    pub(super) fn wide_compare(&mut self, args: &[Value]) -> clif::Value {
        self.small_or_helper(self.helpers.compare, args, |emit, a, b, _| {
            let greater = emit.ins().icmp(IntCC::SignedGreaterThan, a, b);
            let less = emit.ins().icmp(IntCC::SignedLessThan, a, b);
            let order = emit.ins().isub(greater, less);
            emit.convert(order, WORD)
        })
    }

    /// Runs `inline` if both cells are small, and `helper` if not or if `inline` jumps to its block.
    fn small_or_helper(
        &mut self,
        helper: Helper,
        args: &[Value],
        inline: impl FnOnce(&mut Emitter<'_>, clif::Value, clif::Value, clif::Block) -> clif::Value,
    ) -> clif::Value {
        let (a, b) = (self.value(args[0], WORD), self.value(args[1], WORD));
        let context = self.context();
        let emit = &mut *self.emit;
        let (slow, done) = (emit.cold_block(), emit.create_block());
        require_at_least(emit, a, self.width.min_small, slow);
        require_at_least(emit, b, self.width.min_small, slow);
        let result = inline(emit, a, b, slow);
        emit.jump(done, &[result]);
        emit.switch_to_block(slow);
        let result = emit.call_helper(helper, &[context, a, b]);
        emit.jump(done, &[result]);
        emit.switch_to_block(done);
        emit.append_block_param(done, WORD)
    }
}

fn require_at_least(emit: &mut Emitter<'_>, value: clif::Value, least: i64, otherwise: clif::Block) {
    let least = emit.constant(WORD, least);
    let holds = emit.ins().icmp(IntCC::SignedGreaterThanOrEqual, value, least);
    emit.require(holds, true, otherwise, &[]);
}
