//! The template tier's instructions on x86-64. `rax` and `rdx` are this file's own.

#![allow(clippy::useless_conversion, reason = "dynasm converts each register that it is given")]

use dynasmrt::dynasm;

use super::{Arithmetic, Buffer, Condition, Instructions, Label, Memory, Operand, Reg};
use crate::ir::Type;

// The numbers by which the processor knows its registers.
const RAX: u8 = 0;
const RCX: u8 = 1;
const RDX: u8 = 2;
/// For each [`Reg`]: `rsi`, `rdi`, `r8` to `r11`, `r13` to `r15`, `rbp`, and then `rcx`, `rbx` and `r12`.
const NUMBERS: [u8; Reg::COUNT] = [6, 7, 8, 9, 10, 11, 13, 14, 15, 5, 1, 3, 12];

fn number(register: Reg) -> u8 {
    NUMBERS[usize::from(register.0)]
}

/// An operand that an instruction can hold.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Source {
    Register(u8),
    Immediate(i32),
}

macro_rules! x64 {
    ($code:expr; $($instruction:tt)*) => { dynasm!($code; .arch x64; $($instruction)*) };
}

/// An instruction with an address between the two groups of tokens, in the shortest form that fits.
macro_rules! with_address {
    ($code:expr, $memory:expr, $scale:tt, [$($before:tt)*] [$($after:tt)*]) => {{
        let base = number($memory.base);
        let far = $memory.offset;
        match ($memory.index.map(number), i8::try_from(far)) {
            (None, Ok(near)) => x64!($code; $($before)* [BYTE Rq(base) + near] $($after)*),
            (None, Err(_)) => x64!($code; $($before)* [Rq(base) + far] $($after)*),
            (Some(index), Ok(near)) => {
                x64!($code; $($before)* [BYTE Rq(base) + Rq(index) * $scale + near] $($after)*)
            }
            (Some(index), Err(_)) => x64!($code; $($before)* [Rq(base) + Rq(index) * $scale + far] $($after)*),
        }
    }};
}

/// `op memory, source`.
macro_rules! on_memory {
    ($code:expr, $op:ident, $ty:expr, $memory:expr, $source:expr) => {
        match ($ty, $source) {
            (Type::I8, Source::Register(r)) => with_address!($code, $memory, 1, [$op BYTE] [, Rb(r)]),
            (Type::I16, Source::Register(r)) => with_address!($code, $memory, 2, [$op WORD] [, Rw(r)]),
            (Type::I32, Source::Register(r)) => with_address!($code, $memory, 4, [$op DWORD] [, Rd(r)]),
            (_, Source::Register(r)) => with_address!($code, $memory, 8, [$op QWORD] [, Rq(r)]),
            (Type::I8, Source::Immediate(i)) => with_address!($code, $memory, 1, [$op BYTE] [, i as i8]),
            (Type::I16, Source::Immediate(i)) => with_address!($code, $memory, 2, [$op WORD] [, i as i16]),
            (Type::I32, Source::Immediate(i)) => with_address!($code, $memory, 4, [$op DWORD] [, i]),
            (_, Source::Immediate(i)) => with_address!($code, $memory, 8, [$op QWORD] [, i]),
        }
    };
}

/// `op register, source`.
macro_rules! on_register {
    ($code:expr, $op:ident, $ty:expr, $to:expr, $source:expr) => {
        match ($ty == Type::I64, $source) {
            (false, Source::Register(r)) => x64!($code; $op Rd($to), Rd(r)),
            (true, Source::Register(r)) => x64!($code; $op Rq($to), Rq(r)),
            (false, Source::Immediate(i @ -128..=127)) => x64!($code; $op Rd($to), BYTE i as i8),
            (true, Source::Immediate(i @ -128..=127)) => x64!($code; $op Rq($to), BYTE i as i8),
            (false, Source::Immediate(i)) => x64!($code; $op Rd($to), i),
            (true, Source::Immediate(i)) => x64!($code; $op Rq($to), i),
        }
    };
}

#[derive(Default)]
pub struct X64 {
    code: Buffer,
}

impl X64 {
    /// Writing a register's lower half clears the upper one, so the shorter form serves wherever it can.
    fn set(&mut self, ty: Type, to: u8, constant: i64) {
        if ty != Type::I64 || u32::try_from(constant).is_ok() {
            x64!(self.code; mov Rd(to), constant as i32);
        } else {
            x64!(self.code; mov Rq(to), QWORD constant);
        }
    }

    fn move_register(&mut self, ty: Type, to: u8, from: u8) {
        match ty {
            _ if to == from => {}
            Type::I64 => x64!(self.code; mov Rq(to), Rq(from)),
            _ => x64!(self.code; mov Rd(to), Rd(from)),
        }
    }

    /// A constant that needs more than 32 bits goes through `rdx`.
    #[inline]
    fn source(&mut self, ty: Type, operand: Operand) -> Source {
        match operand {
            Operand::Reg(register) => Source::Register(number(register)),
            Operand::Constant(constant) if ty != Type::I64 || i32::try_from(constant).is_ok() => {
                Source::Immediate(constant as i32)
            }
            Operand::Constant(constant) => {
                self.set(ty, RDX, constant);
                Source::Register(RDX)
            }
        }
    }

    /// The processor's arithmetic overwrites its first operand, so that is copied to the result first.
    fn in_two_operands(&mut self, op: Arithmetic, ty: Type, to: u8, a: u8, b: Source) {
        if let (Arithmetic::Multiply, Source::Immediate(factor)) = (op, b) {
            return self.multiply_by_constant(ty, to, a, factor);
        }
        // In `b = a - b`, that copy would overwrite `b` before it is read.
        let would_spoil_b = to != a && b == Source::Register(to);
        let result = if would_spoil_b { RAX } else { to };
        self.move_register(ty, result, a);
        match (op, ty, b) {
            (Arithmetic::Add, ..) => on_register!(self.code, add, ty, result, b),
            (Arithmetic::Subtract, ..) => on_register!(self.code, sub, ty, result, b),
            (Arithmetic::And, ..) => on_register!(self.code, and, ty, result, b),
            (Arithmetic::Or, ..) => on_register!(self.code, or, ty, result, b),
            (Arithmetic::Xor, ..) => on_register!(self.code, xor, ty, result, b),
            (Arithmetic::ShiftRight, Type::I64, Source::Immediate(by)) => {
                x64!(self.code; shr Rq(result), by as i8)
            }
            (Arithmetic::ShiftRight, _, Source::Immediate(by)) => x64!(self.code; shr Rd(result), by as i8),
            (Arithmetic::Multiply, Type::I64, Source::Register(b)) => x64!(self.code; imul Rq(result), Rq(b)),
            (Arithmetic::Multiply, _, Source::Register(b)) => x64!(self.code; imul Rd(result), Rd(b)),
            _ => unreachable!("no template asks for {op:?} with these operands"),
        }
        self.move_register(ty, to, result);
    }

    /// This one has a third operand.
    fn multiply_by_constant(&mut self, ty: Type, to: u8, a: u8, factor: i32) {
        match (ty, i8::try_from(factor)) {
            (Type::I64, Ok(small)) => x64!(self.code; imul Rq(to), Rq(a), BYTE small),
            (Type::I64, Err(_)) => x64!(self.code; imul Rq(to), Rq(a), factor),
            (_, Ok(small)) => x64!(self.code; imul Rd(to), Rd(a), BYTE small),
            (_, Err(_)) => x64!(self.code; imul Rd(to), Rd(a), factor),
        }
    }

    /// The processor divides `rdx:rax`, and leaves the quotient in `rax` and the remainder in `rdx`.
    fn divide(&mut self, op: Arithmetic, ty: Type, to: u8, dividend: u8, divisor: Operand) {
        self.move_register(ty, RAX, dividend);
        let divisor = match divisor {
            Operand::Reg(register) => number(register),
            // It needs a register, and the result's is free by now.
            Operand::Constant(constant) => {
                self.set(ty, to, constant);
                to
            }
        };
        match ty {
            Type::I64 => x64!(self.code; cqo; idiv Rq(divisor)),
            _ => x64!(self.code; cdq; idiv Rd(divisor)),
        }
        self.move_register(ty, to, if op == Arithmetic::Divide { RAX } else { RDX });
    }

    /// The processor takes the count in `cl`, so `rcx` is put aside meanwhile.
    fn shift(&mut self, op: Arithmetic, to: u8, value: u8, count: Source) {
        self.move_register(Type::I32, RAX, value);
        self.move_register(Type::I64, RDX, RCX);
        match count {
            Source::Register(count) => self.move_register(Type::I32, RCX, count),
            Source::Immediate(count) => self.set(Type::I32, RCX, count.into()),
        }
        match op {
            Arithmetic::ShiftLeft => x64!(self.code; shl eax, cl),
            _ => x64!(self.code; sar eax, cl),
        }
        self.move_register(Type::I64, RCX, RDX);
        self.move_register(Type::I32, to, RAX);
    }

    /// Compares. Against zero, `test` is shorter, and sets the flags that the conditions read in the same way.
    fn set_flags(&mut self, ty: Type, a: Reg, b: Operand) {
        let a = number(a);
        match (ty == Type::I64, self.source(ty, b)) {
            (false, Source::Immediate(0)) => x64!(self.code; test Rd(a), Rd(a)),
            (true, Source::Immediate(0)) => x64!(self.code; test Rq(a), Rq(a)),
            (false, Source::Immediate(b)) => x64!(self.code; cmp Rd(a), b),
            (true, Source::Immediate(b)) => x64!(self.code; cmp Rq(a), b),
            (false, Source::Register(b)) => x64!(self.code; cmp Rd(a), Rd(b)),
            (true, Source::Register(b)) => x64!(self.code; cmp Rq(a), Rq(b)),
        }
    }

    /// Like every jump here, it has a distance of zero until [`Instructions::patch_jump`] fills that in.
    fn jump_if(&mut self, condition: Condition, to: Label) {
        match condition {
            Condition::Equal => x64!(self.code; je DWORD 0),
            Condition::NotEqual => x64!(self.code; jne DWORD 0),
            Condition::Less => x64!(self.code; jl DWORD 0),
            Condition::LessOrEqual => x64!(self.code; jle DWORD 0),
            Condition::Greater => x64!(self.code; jg DWORD 0),
            Condition::GreaterOrEqual => x64!(self.code; jge DWORD 0),
            Condition::Below => x64!(self.code; jb DWORD 0),
            Condition::BelowOrEqual => x64!(self.code; jbe DWORD 0),
            Condition::Above => x64!(self.code; ja DWORD 0),
            Condition::AboveOrEqual => x64!(self.code; jae DWORD 0),
        }
        self.code.refer_to(to);
    }
}

impl Instructions for X64 {
    #[inline]
    fn buffer(&mut self) -> &mut Buffer {
        &mut self.code
    }

    /// A jump ends in its distance, which counts from its own end.
    #[inline]
    fn patch_jump(code: &mut [u8], distance: i32) -> bool {
        let Some(field) = code.last_chunk_mut() else { return false };
        *field = distance.to_le_bytes();
        true
    }

    fn copy(&mut self, ty: Type, to: Reg, from: Operand) {
        match from {
            Operand::Reg(from) => self.move_register(ty, number(to), number(from)),
            Operand::Constant(constant) => self.set(ty, number(to), constant),
        }
    }

    fn load(&mut self, ty: Type, to: Reg, from: Memory) {
        let to = number(to);
        match ty {
            Type::I8 => with_address!(self.code, from, 1, [movzx Rd(to), BYTE] []),
            Type::I16 => with_address!(self.code, from, 2, [movzx Rd(to), WORD] []),
            Type::I32 => with_address!(self.code, from, 4, [mov Rd(to), DWORD] []),
            _ => with_address!(self.code, from, 8, [mov Rq(to), QWORD] []),
        }
    }

    fn store(&mut self, ty: Type, to: Memory, from: Operand) {
        let from = self.source(ty, from);
        on_memory!(self.code, mov, ty, to, from);
    }

    fn compute(&mut self, op: Arithmetic, ty: Type, to: Reg, a: Reg, b: Operand) {
        if matches!(op, Arithmetic::Divide | Arithmetic::Remainder) {
            return self.divide(op, ty, number(to), number(a), b);
        }
        match (op, ty, self.source(ty, b)) {
            (Arithmetic::ShiftLeft | Arithmetic::ShiftRightSigned, _, count) => {
                self.shift(op, number(to), number(a), count)
            }
            // The unit that works out addresses can add into a third register.
            (Arithmetic::Add, Type::I64, Source::Immediate(offset)) if to != a => {
                with_address!(self.code, Memory::at(a, offset), 1, [lea Rq(number(to)),] [])
            }
            (_, _, b) => self.in_two_operands(op, ty, number(to), number(a), b),
        }
    }

    fn compute_checked(&mut self, op: Arithmetic, ty: Type, to: Reg, a: Reg, b: Operand, overflow: Label) {
        let b = self.source(ty, b);
        self.in_two_operands(op, ty, number(to), number(a), b);
        x64!(self.code; jo DWORD 0);
        self.code.refer_to(overflow);
    }

    fn update(&mut self, op: Arithmetic, ty: Type, value: Memory, by: Operand) {
        let by = self.source(ty, by);
        match op {
            Arithmetic::Add => on_memory!(self.code, add, ty, value, by),
            Arithmetic::Subtract => on_memory!(self.code, sub, ty, value, by),
            Arithmetic::Or => on_memory!(self.code, or, ty, value, by),
            _ => unreachable!("{op:?} cannot update memory"),
        }
    }

    fn compare(&mut self, condition: Condition, ty: Type, to: Reg, a: Reg, b: Operand) {
        // Writing only the low byte would have to wait for whatever wrote the rest.
        x64!(self.code; xor eax, eax);
        self.set_flags(ty, a, b);
        match condition {
            Condition::Equal => x64!(self.code; sete al),
            Condition::NotEqual => x64!(self.code; setne al),
            Condition::Less => x64!(self.code; setl al),
            Condition::LessOrEqual => x64!(self.code; setle al),
            Condition::Greater => x64!(self.code; setg al),
            Condition::GreaterOrEqual => x64!(self.code; setge al),
            Condition::Below => x64!(self.code; setb al),
            Condition::BelowOrEqual => x64!(self.code; setbe al),
            Condition::Above => x64!(self.code; seta al),
            Condition::AboveOrEqual => x64!(self.code; setae al),
        }
        self.move_register(Type::I32, number(to), RAX);
    }

    fn branch(&mut self, condition: Condition, ty: Type, a: Reg, b: Operand, to: Label) {
        self.set_flags(ty, a, b);
        self.jump_if(condition, to);
    }

    fn branch_on_memory(&mut self, condition: Condition, ty: Type, a: Memory, b: Operand, to: Label) {
        let b = self.source(ty, b);
        on_memory!(self.code, cmp, ty, a, b);
        self.jump_if(condition, to);
    }

    fn count(&mut self, counter: Memory, increment: u32, is_set: bool, to: Label) {
        // The addition leaves the counter's highest bit in the sign flag.
        with_address!(self.code, counter, 4, [add DWORD] [, increment as i32]);
        if is_set {
            x64!(self.code; js DWORD 0);
        } else {
            x64!(self.code; jns DWORD 0);
        }
        self.code.refer_to(to);
    }

    fn jump(&mut self, to: Label) {
        x64!(self.code; jmp DWORD 0);
        self.code.refer_to(to);
    }

    fn jump_to_address(&mut self, address: Reg) {
        x64!(self.code; jmp Rq(number(address)));
    }

    fn take_context(&mut self) {
        x64!(self.code; mov Rq(number(Reg::CONTEXT)), rdi);
    }

    fn tail_call(&mut self, function: Memory) {
        with_address!(self.code, function, 8, [mov rax, QWORD] []);
        x64!(self.code; mov rdi, Rq(number(Reg::CONTEXT)); jmp rax);
    }

    fn return_word(&mut self, result: Reg) {
        x64!(self.code; mov rax, Rq(number(result)); ret);
    }
}
