//! Instructions. Each pushes its operands, and pops its result into a local.

use std::mem::offset_of;

use super::body::{Body, POINTER};
use super::frames::SLOT;
use super::locals::{CALLS_LEFT, CONTEXT};
use crate::ir::{Access, CellAddress, Cmp, Field, Helper, Inst, Op, Type, Value};
use crate::runtime::Door;

/// An access may carry an offset below this. WebAssembly adds that without wrapping, so the rest of the address must
/// not be negative. It cannot be, since the stack takes up more than this at the start of memory.
const MAX_OFFSET: i32 = 1 << 16;

impl Body<'_> {
    pub(super) fn inst(&mut self, inst: &Inst) {
        let ty = inst.ty;
        let args = &inst.args[..];
        let gives = inst.result.map_or(ty, |result| self.function.types[result]);
        match inst.op {
            Op::Binary(binary) => self.binary(binary, ty, args[0], args[1]),
            Op::Checked(binary) => self.checked(binary, inst),
            Op::Abs => self.absolute(ty, args[0]),
            Op::LowestBit => self.lowest_bit(ty, args[0]),
            Op::HighestBit => self.highest_bit(ty, args[0]),
            Op::Convert => self.convert(args[0], ty, gives),
            Op::Select(cmp) if args[2..] == [1.into(), 0.into()] && gives != Type::I64 => {
                self.compare(cmp, ty, args[0], args[1]);
            }
            Op::Select(cmp) => {
                self.push(args[2], gives);
                self.push(args[3], gives);
                self.compare(cmp, ty, args[0], args[1]);
                self.ins().select();
            }
            Op::Load(access) => {
                let offset = self.address(inst, access);
                self.load(ty, offset);
            }
            Op::FindZeros(access) => self.find_zeros(inst, access),
            Op::Get(field) => self.get(field, ty),
            Op::Helper(helper) => self.call_helper(helper, ty, args),
            Op::Result(position) => {
                self.push_passing_area();
                self.load(gives, position * SLOT);
            }
            _ => return self.statement(inst),
        }
        self.pop_into(inst.result);
    }

    /// The instructions that leave nothing on the operand stack.
    fn statement(&mut self, inst: &Inst) {
        let ty = inst.ty;
        let args = &inst.args[..];
        match inst.op {
            Op::Guard(cmp) => {
                self.compare(cmp.negated(), ty, args[0], args[1]);
                self.exit_if(inst);
            }
            Op::Bounds => {
                // As an unsigned number, a negative index is beyond any length.
                self.push_unsigned(args[0], ty);
                self.push_unsigned(args[1], ty);
                if ty == Type::I64 {
                    self.ins().i64_ge_u();
                } else {
                    self.ins().i32_ge_u();
                }
                self.exit_if(inst);
            }
            Op::Fits => {
                self.push(args[0], ty);
                self.push(args[0], ty);
                self.ins().i64_extend32_s();
                self.apply_comparison(Cmp::Ne, ty);
                self.exit_if(inst);
            }
            Op::Poll => self.poll(inst),
            Op::Call(_) => self.exit_if_callee_did(inst),
            Op::Store(access) => {
                let offset = self.address(inst, access);
                self.push(args[0], ty);
                self.store(ty, offset);
            }
            Op::Set(field) => self.store_field(field, ty, args[0]),
            // A snapshot is no code.
            _ => {}
        }
    }

    /// Pushes an address in 32 bits, and returns the offset that is still to be added.
    fn address(&mut self, inst: &Inst, access: Access) -> usize {
        let CellAddress { base, index } = inst.cell_address();
        self.convert(base, Type::I64, POINTER);
        if let Some(index) = index {
            self.convert(index, self.type_of(index), POINTER);
            self.ins().i32_const(inst.ty.bytes().ilog2() as i32).i32_shl().i32_add();
        }
        if (0..MAX_OFFSET).contains(&access.offset) {
            return access.offset as usize;
        }
        self.ins().i32_const(access.offset).i32_add();
        0
    }

    /// Compares every lane with zero at once, and gathers one bit from each.
    fn find_zeros(&mut self, inst: &Inst, access: Access) {
        let offset = self.address(inst, access);
        self.load(Type::Vector, offset);
        let mut code = self.ins();
        code.v128_const(0);
        match inst.ty {
            Type::I8 => code.i8x16_eq().i8x16_bitmask(),
            Type::I16 => code.i16x8_eq().i16x8_bitmask(),
            Type::I32 => code.i32x4_eq().i32x4_bitmask(),
            _ => code.i64x2_eq().i64x2_bitmask(),
        };
    }

    fn get(&mut self, field: &Field, ty: Type) {
        if field == Field::CALLS_LEFT {
            self.ins().local_get(CALLS_LEFT);
        } else if field == Field::ENTRY {
            self.load_field(Field::DOOR, POINTER);
            self.load(POINTER, offset_of!(Door, entry));
        } else {
            return self.load_field(field, ty);
        }
        if ty == Type::I64 {
            self.ins().i64_extend_i32_u();
        }
    }

    fn call_helper(&mut self, helper: &Helper, ty: Type, args: &[Value]) {
        self.ins().local_get(CONTEXT);
        for &arg in args {
            self.push_word(arg, self.type_of(arg));
        }
        let signature = self.signatures.of_helper(args.len());
        self.ins().i32_const(helper.address.addr() as i32).call_indirect(0, signature);
        if ty != Type::I64 {
            self.ins().i32_wrap_i64();
        }
    }
}
