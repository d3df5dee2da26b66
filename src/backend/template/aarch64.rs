//! The template tier's instructions on aarch64. `x14` to `x17` are this file's own.

#![allow(clippy::useless_conversion, reason = "dynasm converts each register that it is given")]

use dynasmrt::dynasm;

use super::{Arithmetic, Buffer, Condition, Instructions, Label, Memory, Operand, Reg};
use crate::ir::Type;

/// A result on its way.
const SPARE: u8 = 14;
/// A value from memory, since arithmetic works only on registers.
const VALUE: u8 = 15;
/// A constant that its instruction cannot hold.
const CONSTANT: u8 = 16;
/// An address that a load or a store cannot work out itself.
const ADDRESS: u8 = 17;
/// For each [`Reg`].
const NUMBERS: [u8; Reg::COUNT] = [3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 19, 20];

/// The offsets that a load or a store can hold, and the constants that an addition can.
const NEAR: std::ops::Range<i32> = -256..256;
const SMALL: std::ops::Range<i64> = 0..1 << 12;
const INSTRUCTION_BYTES: i32 = 4;

/// The instruction `b`, with a distance of zero.
const PLAIN_JUMP: u32 = 0x1400_0000;

/// The bits of a jump that hold its distance.
struct DistanceField {
    lowest_bit: u32,
    width: u32,
}

const IN_PLAIN_JUMP: DistanceField = DistanceField { lowest_bit: 0, width: 26 };
/// The condition is in the bits below.
const IN_CONDITIONAL_JUMP: DistanceField = DistanceField { lowest_bit: 5, width: 19 };

/// What a load or a store can hold: a register, and an offset from it that is [near](NEAR).
#[derive(Clone, Copy)]
struct Address {
    base: u8,
    offset: i32,
}

fn number(register: Reg) -> u8 {
    NUMBERS[usize::from(register.0)]
}

macro_rules! a64 {
    ($code:expr; $($instruction:tt)*) => { dynasm!($code; .arch aarch64; $($instruction)*) };
}

/// `op to, a, b`, on all 64 bits of the registers or on the lower half.
macro_rules! on_registers {
    ($code:expr, $op:ident, $ty:expr, $($register:expr),*) => {
        match $ty {
            Type::I64 => a64!($code; $op $(X($register)),*),
            _ => a64!($code; $op $(W($register)),*),
        }
    };
}

#[derive(Default)]
pub struct Aarch64 {
    code: Buffer,
}

impl Aarch64 {
    /// Builds a constant sixteen bits at a time.
    fn set(&mut self, ty: Type, to: u8, constant: i64) {
        let bits = if ty == Type::I64 { constant as u64 } else { u64::from(constant as u32) };
        let [first, second, third, fourth] = [0, 16, 32, 48].map(|shift| u32::from((bits >> shift) as u16));
        a64!(self.code; movz X(to), first);
        if second != 0 {
            a64!(self.code; movk X(to), second, lsl 16);
        }
        if third != 0 {
            a64!(self.code; movk X(to), third, lsl 32);
        }
        if fourth != 0 {
            a64!(self.code; movk X(to), fourth, lsl 48);
        }
    }

    fn in_register(&mut self, ty: Type, operand: Operand) -> u8 {
        match operand {
            Operand::Reg(register) => number(register),
            Operand::Constant(constant) => {
                self.set(ty, CONSTANT, constant);
                CONSTANT
            }
        }
    }

    /// Adds up, in [`ADDRESS`], whatever parts of an address an instruction cannot hold.
    fn address(&mut self, ty: Type, memory: Memory) -> Address {
        let mut base = number(memory.base);
        if let Some(index) = memory.index {
            let scale = ty.bytes().ilog2();
            a64!(self.code; add X(ADDRESS), X(base), X(number(index)), lsl scale);
            base = ADDRESS;
        }
        if NEAR.contains(&memory.offset) {
            return Address { base, offset: memory.offset };
        }
        self.arithmetic(Arithmetic::Add, Type::I64, ADDRESS, base, memory.offset.into());
        Address { base: ADDRESS, offset: 0 }
    }

    fn load_from(&mut self, ty: Type, to: u8, Address { base, offset }: Address) {
        match ty {
            Type::I8 => a64!(self.code; ldurb W(to), [XSP(base), offset]),
            Type::I16 => a64!(self.code; ldurh W(to), [XSP(base), offset]),
            Type::I32 => a64!(self.code; ldur W(to), [XSP(base), offset]),
            _ => a64!(self.code; ldur X(to), [XSP(base), offset]),
        }
    }

    fn store_to(&mut self, ty: Type, Address { base, offset }: Address, from: u8) {
        match ty {
            Type::I8 => a64!(self.code; sturb W(from), [XSP(base), offset]),
            Type::I16 => a64!(self.code; sturh W(from), [XSP(base), offset]),
            Type::I32 => a64!(self.code; stur W(from), [XSP(base), offset]),
            _ => a64!(self.code; stur X(from), [XSP(base), offset]),
        }
    }

    fn arithmetic(&mut self, op: Arithmetic, ty: Type, to: u8, a: u8, b: Operand) {
        // Adding or subtracting a small constant is one instruction. Anything else needs `b` in a register.
        let added = match (op, b) {
            (Arithmetic::Add, Operand::Constant(constant)) => Some(constant),
            (Arithmetic::Subtract, Operand::Constant(constant)) => constant.checked_neg(),
            _ => None,
        };
        if let Some(added) = added.filter(|added| SMALL.contains(&added.saturating_abs())) {
            let size = added.unsigned_abs() as u32;
            return match (ty, added < 0) {
                (Type::I64, false) => a64!(self.code; add XSP(to), XSP(a), size),
                (Type::I64, true) => a64!(self.code; sub XSP(to), XSP(a), size),
                (_, false) => a64!(self.code; add WSP(to), WSP(a), size),
                (_, true) => a64!(self.code; sub WSP(to), WSP(a), size),
            };
        }
        let b = self.in_register(ty, b);
        match op {
            Arithmetic::Add => on_registers!(self.code, add, ty, to, a, b),
            Arithmetic::Subtract => on_registers!(self.code, sub, ty, to, a, b),
            Arithmetic::Multiply => on_registers!(self.code, mul, ty, to, a, b),
            Arithmetic::Divide => on_registers!(self.code, sdiv, ty, to, a, b),
            Arithmetic::And => on_registers!(self.code, and, ty, to, a, b),
            Arithmetic::Or => on_registers!(self.code, orr, ty, to, a, b),
            Arithmetic::Xor => on_registers!(self.code, eor, ty, to, a, b),
            Arithmetic::ShiftLeft => on_registers!(self.code, lsl, ty, to, a, b),
            Arithmetic::ShiftRightSigned => on_registers!(self.code, asr, ty, to, a, b),
            Arithmetic::ShiftRight => on_registers!(self.code, lsr, ty, to, a, b),
            // The remainder is the dividend, less the quotient times the divisor.
            Arithmetic::Remainder => {
                on_registers!(self.code, sdiv, ty, SPARE, a, b);
                on_registers!(self.code, msub, ty, to, SPARE, b, a);
            }
        }
    }

    fn set_flags(&mut self, ty: Type, a: u8, b: Operand) {
        match (ty, b) {
            (Type::I64, Operand::Constant(b)) if SMALL.contains(&b) => a64!(self.code; cmp XSP(a), b as u32),
            (_, Operand::Constant(b)) if SMALL.contains(&b) => a64!(self.code; cmp WSP(a), b as u32),
            _ => {
                let b = self.in_register(ty, b);
                on_registers!(self.code, cmp, ty, a, b);
            }
        }
    }

    fn jump_if(&mut self, condition: Condition, to: Label) {
        match condition {
            Condition::Equal => a64!(self.code; b.eq 0),
            Condition::NotEqual => a64!(self.code; b.ne 0),
            Condition::Less => a64!(self.code; b.lt 0),
            Condition::LessOrEqual => a64!(self.code; b.le 0),
            Condition::Greater => a64!(self.code; b.gt 0),
            Condition::GreaterOrEqual => a64!(self.code; b.ge 0),
            Condition::Below => a64!(self.code; b.lo 0),
            Condition::BelowOrEqual => a64!(self.code; b.ls 0),
            Condition::Above => a64!(self.code; b.hi 0),
            Condition::AboveOrEqual => a64!(self.code; b.hs 0),
        }
        self.code.refer_to(to);
    }
}

impl Instructions for Aarch64 {
    #[inline]
    fn buffer(&mut self) -> &mut Buffer {
        &mut self.code
    }

    fn patch_jump(code: &mut [u8], distance: i32) -> bool {
        let Some(bytes) = code.last_chunk_mut() else { return false };
        let instruction = u32::from_le_bytes(*bytes);
        let DistanceField { lowest_bit, width } =
            if instruction == PLAIN_JUMP { IN_PLAIN_JUMP } else { IN_CONDITIONAL_JUMP };
        // A jump counts instructions, and does so from its own start.
        let count = distance / INSTRUCTION_BYTES + 1;
        let field = count as u32 & ((1 << width) - 1);
        *bytes = (instruction | field << lowest_bit).to_le_bytes();
        count.unsigned_abs() < 1 << (width - 1)
    }

    fn copy(&mut self, ty: Type, to: Reg, from: Operand) {
        match from {
            Operand::Reg(from) => on_registers!(self.code, mov, ty, number(to), number(from)),
            Operand::Constant(constant) => self.set(ty, number(to), constant),
        }
    }

    fn load(&mut self, ty: Type, to: Reg, from: Memory) {
        let address = self.address(ty, from);
        self.load_from(ty, number(to), address);
    }

    fn store(&mut self, ty: Type, to: Memory, from: Operand) {
        let address = self.address(ty, to);
        let from = self.in_register(ty, from);
        self.store_to(ty, address, from);
    }

    fn compute(&mut self, op: Arithmetic, ty: Type, to: Reg, a: Reg, b: Operand) {
        self.arithmetic(op, ty, number(to), number(a), b);
    }

    fn compute_checked(&mut self, op: Arithmetic, ty: Type, to: Reg, a: Reg, b: Operand, overflow: Label) {
        let to = number(to);
        let a = number(a);
        let b = self.in_register(ty, b);
        match (op, ty) {
            (Arithmetic::Add, Type::I64) => a64!(self.code; adds X(to), X(a), X(b); b.vs 0),
            (Arithmetic::Add, _) => a64!(self.code; adds W(to), W(a), W(b); b.vs 0),
            (Arithmetic::Subtract, Type::I64) => a64!(self.code; subs X(to), X(a), X(b); b.vs 0),
            (Arithmetic::Subtract, _) => a64!(self.code; subs W(to), W(a), W(b); b.vs 0),
            // A product fits if its upper half only repeats the sign of the lower.
            (_, Type::I32) => a64!(self.code
                ; smull X(SPARE), W(a), W(b)
                ; mov W(to), W(SPARE)
                ; cmp XSP(SPARE), W(SPARE), sxtw
                ; b.ne 0
            ),
            _ => a64!(self.code
                ; smulh X(SPARE), X(a), X(b)
                ; mul X(to), X(a), X(b)
                ; cmp X(SPARE), X(to), asr 63
                ; b.ne 0
            ),
        }
        self.code.refer_to(overflow);
    }

    fn update(&mut self, op: Arithmetic, ty: Type, value: Memory, by: Operand) {
        let address = self.address(ty, value);
        self.load_from(ty, VALUE, address);
        self.arithmetic(op, ty, VALUE, VALUE, by);
        self.store_to(ty, address, VALUE);
    }

    fn compare(&mut self, condition: Condition, ty: Type, to: Reg, a: Reg, b: Operand) {
        self.set_flags(ty, number(a), b);
        let to = number(to);
        match condition {
            Condition::Equal => a64!(self.code; cset W(to), eq),
            Condition::NotEqual => a64!(self.code; cset W(to), ne),
            Condition::Less => a64!(self.code; cset W(to), lt),
            Condition::LessOrEqual => a64!(self.code; cset W(to), le),
            Condition::Greater => a64!(self.code; cset W(to), gt),
            Condition::GreaterOrEqual => a64!(self.code; cset W(to), ge),
            Condition::Below => a64!(self.code; cset W(to), lo),
            Condition::BelowOrEqual => a64!(self.code; cset W(to), ls),
            Condition::Above => a64!(self.code; cset W(to), hi),
            Condition::AboveOrEqual => a64!(self.code; cset W(to), hs),
        }
    }

    fn branch(&mut self, condition: Condition, ty: Type, a: Reg, b: Operand, to: Label) {
        self.set_flags(ty, number(a), b);
        self.jump_if(condition, to);
    }

    fn branch_on_memory(&mut self, condition: Condition, ty: Type, a: Memory, b: Operand, to: Label) {
        let address = self.address(ty, a);
        self.load_from(ty, VALUE, address);
        self.set_flags(ty, VALUE, b);
        self.jump_if(condition, to);
    }

    fn count(&mut self, counter: Memory, increment: u32, is_set: bool, to: Label) {
        self.update(Arithmetic::Add, Type::I32, counter, i64::from(increment).into());
        // The sum is still in `VALUE`, and is negative if its highest bit is set.
        self.set_flags(Type::I32, VALUE, 0.into());
        self.jump_if(if is_set { Condition::Less } else { Condition::GreaterOrEqual }, to);
    }

    fn jump(&mut self, to: Label) {
        a64!(self.code; b 0);
        self.code.refer_to(to);
    }

    fn jump_to_address(&mut self, address: Reg) {
        a64!(self.code; br X(number(address)));
    }

    fn take_context(&mut self) {
        a64!(self.code; mov X(number(Reg::CONTEXT)), x2);
    }

    fn tail_call(&mut self, function: Memory) {
        let address = self.address(Type::I64, function);
        self.load_from(Type::I64, ADDRESS, address);
        a64!(self.code; mov x2, X(number(Reg::CONTEXT)); br X(ADDRESS));
    }

    fn return_word(&mut self, result: Reg) {
        a64!(self.code; mov x2, X(number(result)); ret);
    }
}
