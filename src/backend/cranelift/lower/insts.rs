//! Instructions.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, InstBuilder, types};

use super::{Lowering, clif_type};
use crate::backend::cranelift::declarations::WORD;
use crate::ir::{Binary, CellAddress, Cmp, Field, Inst, Op, Type, Value};
use crate::runtime::Door;

impl<'a> Lowering<'a, '_> {
    pub(super) fn compare(&mut self, cmp: Cmp, ty: Type, args: &[Value]) -> clif::Value {
        // The machine takes a constant only on the right.
        if let [first @ Value::Const(_), second @ Value::Var(_), ..] = *args {
            return self.compare(cmp.mirrored(), ty, &[second, first]);
        }
        let a = self.value(args[0], ty);
        let b = self.value(args[1], ty);
        let condition = match cmp {
            Cmp::Eq => IntCC::Equal,
            Cmp::Ne => IntCC::NotEqual,
            Cmp::Lt => IntCC::SignedLessThan,
            Cmp::Le => IntCC::SignedLessThanOrEqual,
            Cmp::Gt => IntCC::SignedGreaterThan,
            Cmp::Ge => IntCC::SignedGreaterThanOrEqual,
        };
        self.emit.ins().icmp(condition, a, b)
    }

    /// Truncates, or extends with zeros.
    fn resize(&mut self, value: clif::Value, to: clif::Type) -> clif::Value {
        if self.emit.type_of(value).bits() < to.bits() {
            self.emit.ins().uextend(to, value)
        } else {
            self.emit.convert(value, to)
        }
    }

    fn address(&mut self, inst: &Inst) -> clif::Value {
        let CellAddress { base, index } = inst.cell_address();
        let base = self.value(base, Type::I64);
        let Some(index) = index else { return base };
        let index = self.value(index, Type::I64);
        let mut bytes = self.resize(index, WORD);
        if inst.ty != Type::I8 {
            let shift = self.emit.constant(types::I32, inst.ty.bytes().ilog2().into());
            bytes = self.emit.ins().ishl(bytes, shift);
        }
        self.emit.ins().iadd(base, bytes)
    }

    /// Returns the result, if there is one.
    pub(super) fn inst(&mut self, inst: &'a Inst) -> Option<clif::Value> {
        let ty = inst.ty;
        let args = &inst.args[..];
        let gives = inst.result.map_or(ty, |result| self.function.types[result]);
        Some(match inst.op {
            Op::Binary(binary) => self.binary(binary, ty, args),
            Op::Checked(binary) => {
                let a = self.value(args[0], ty);
                let b = self.value(args[1], ty);
                let (result, overflowed) = match binary {
                    Binary::Add => self.emit.ins().sadd_overflow(a, b),
                    Binary::Sub => self.emit.ins().ssub_overflow(a, b),
                    _ => self.emit.ins().smul_overflow(a, b),
                };
                self.exit_if(overflowed, inst);
                result
            }
            Op::Abs => {
                let value = self.value(args[0], ty);
                self.emit.ins().iabs(value)
            }
            Op::Convert => {
                let value = self.value(args[0], ty);
                self.resize(value, clif_type(gives))
            }
            Op::Select(cmp) if args[2..] == [1.into(), 0.into()] => {
                let holds = self.compare(cmp, ty, args);
                self.resize(holds, clif_type(gives))
            }
            Op::Select(cmp) => {
                let holds = self.compare(cmp, ty, args);
                let then = self.value(args[2], gives);
                let otherwise = self.value(args[3], gives);
                self.emit.ins().select(holds, then, otherwise)
            }
            Op::Load(access) => {
                let address = self.address(inst);
                self.emit.load(clif_type(ty), address, access.offset)
            }
            Op::FindZeros(access) => {
                // Compare every lane with zero at once, and gather one bit from each.
                let address = self.address(inst);
                let lane_count = Type::Vector.bytes() / ty.bytes();
                let lanes = clif_type(ty).by(lane_count as u32).expect("it has 128 bits");
                let cells = self.emit.load(lanes, address, access.offset);
                let zeros = self.emit.func.dfg.constants.insert(0_u128.to_ne_bytes()[..].into());
                let zeros = self.emit.ins().vconst(lanes, zeros);
                let found = self.emit.ins().icmp(IntCC::Equal, cells, zeros);
                self.emit.ins().vhigh_bits(types::I32, found)
            }
            Op::LowestBit => {
                let bits = self.value(args[0], ty);
                self.emit.ins().ctz(bits)
            }
            Op::HighestBit => {
                // The last position is all ones, so an exclusive or subtracts from it.
                let bits = self.value(args[0], ty);
                let last = self.value(i64::from(ty.bits() - 1).into(), ty);
                let above = self.emit.ins().clz(bits);
                self.emit.ins().bxor(above, last)
            }
            Op::Get(field) if field == Field::CALLS_LEFT => self.calls_left(),
            Op::Get(field) if field == Field::ENTRY => {
                let context = self.context();
                let door = self.emit.load(WORD, context, Field::DOOR.offset);
                let entry = self.emit.load(WORD, door, offset_of!(Door, entry) as i32);
                self.emit.convert(entry, clif_type(ty))
            }
            Op::Get(field) => {
                let context = self.context();
                self.emit.load(clif_type(ty), context, field.offset)
            }
            Op::Helper(helper) => {
                let mut words = vec![self.context()];
                words.extend(self.values(args, std::iter::repeat(Type::I64)));
                let word = self.emit.call_helper(helper.name, helper.address, &words);
                self.emit.convert(word, clif_type(ty))
            }
            Op::Result(index) => self.results[index],
            _ => {
                self.statement(inst);
                return None;
            }
        })
    }

    /// The instructions that give no machine value.
    fn statement(&mut self, inst: &'a Inst) {
        let ty = inst.ty;
        let args = &inst.args[..];
        let fails = match inst.op {
            Op::Guard(cmp) => self.compare(cmp.negated(), ty, args),
            Op::Bounds => {
                // As an unsigned number, a negative index is beyond any length.
                let index = self.value(args[0], ty);
                let length = self.value(args[1], ty);
                self.emit.ins().icmp(IntCC::UnsignedGreaterThanOrEqual, index, length)
            }
            Op::Fits => {
                let word = self.value(args[0], ty);
                let narrow = self.emit.convert(word, types::I32);
                let extended = self.emit.convert(narrow, WORD);
                self.emit.ins().icmp(IntCC::NotEqual, word, extended)
            }
            Op::Poll => return self.poll(inst),
            Op::Call(callee) => self.call(callee, args),
            Op::Store(access) => {
                let value = self.value(args[0], ty);
                let address = self.address(inst);
                return self.emit.store(value, address, access.offset);
            }
            Op::Set(field) => {
                let value = self.value(args[0], ty);
                let context = self.context();
                return self.emit.store(value, context, field.offset);
            }
            // A snapshot is no code.
            _ => return,
        };
        self.exit_if(fails, inst);
    }

    fn binary(&mut self, binary: Binary, ty: Type, args: &[Value]) -> clif::Value {
        // A shift, or a shift and an addition in one instruction, is quicker than a multiplication.
        if let (Binary::Mul, Value::Const(factor @ 2..)) = (binary, args[1])
            && (factor.count_ones() == 1 || matches!(factor, 3 | 5 | 9))
        {
            let value = self.value(args[0], ty);
            let bits = self.emit.constant(types::I32, factor.ilog2().into());
            let shifted = self.emit.ins().ishl(value, bits);
            return if factor % 2 == 0 { shifted } else { self.emit.ins().iadd(value, shifted) };
        }
        let a = self.value(args[0], ty);
        let b = self.value(args[1], ty);
        let ins = self.emit.ins();
        match binary {
            Binary::Add => ins.iadd(a, b),
            Binary::Sub => ins.isub(a, b),
            Binary::Mul => ins.imul(a, b),
            Binary::Div => ins.sdiv(a, b),
            Binary::Rem => ins.srem(a, b),
            Binary::UDiv => ins.udiv(a, b),
            Binary::URem => ins.urem(a, b),
            Binary::Min => ins.smin(a, b),
            Binary::Max => ins.smax(a, b),
            Binary::And => ins.band(a, b),
            Binary::Or => ins.bor(a, b),
            Binary::Xor => ins.bxor(a, b),
            Binary::Shift => ins.ushr(a, b),
            Binary::ShiftLeft => ins.ishl(a, b),
            Binary::ShiftSigned => ins.sshr(a, b),
            Binary::MulHigh => ins.umulhi(a, b),
        }
    }
}
