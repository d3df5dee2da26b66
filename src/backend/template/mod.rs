//! The assembler of the template tier: one small interface, and a file for each processor.
//!
//! Templates are written once, against [`Instructions`]. That is the instruction set of a made-up
//! machine, chosen so that each of its instructions is one or a few of any real one. Nothing here
//! allocates registers or looks ahead: each call appends its bytes and is done.
//!
//! ```text
//!   the call                                 x86-64               aarch64
//!   compute(Subtract, I64, to, a, b)         mov to, a            sub to, a, b
//!                                            sub to, b
//!   branch(Less, I32, a, 10, label)          cmp a, 10            cmp a, 10
//!                                            jl label             b.lt label
//! ```

#[cfg(any(target_arch = "aarch64", test))]
mod aarch64;
mod buffer;
#[cfg(any(not(target_arch = "aarch64"), test))]
mod x64;

#[cfg(test)]
#[path = "../../../tests/assembler/mod.rs"]
mod tests;

pub use buffer::{Buffer, Label};

use crate::ir::{Field, Type};

#[cfg(target_arch = "aarch64")]
pub type Assembler = aarch64::Aarch64;
#[cfg(not(target_arch = "aarch64"))]
pub type Assembler = x64::X64;

/// Whether [`Assembler`] writes code for this processor.
pub const HAS_ASSEMBLER: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

/// A register of 64 bits. An instruction on 32 bits clears the upper half of its result.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Reg(u8);

impl Reg {
    /// A language may keep its state in these.
    pub const GENERAL: [Self; 10] =
        [Self(0), Self(1), Self(2), Self(3), Self(4), Self(5), Self(6), Self(7), Self(8), Self(9)];
    /// For a value that lives within one template.
    pub const TEMPORARY: Self = Self(10);
    /// The address of the context.
    pub const CONTEXT: Self = Self(11);
    /// The address of the profile's counters.
    pub const COUNTERS: Self = Self(12);
    const COUNT: usize = 13;

    /// Its place in a set of registers.
    pub fn bit(self) -> u16 {
        1 << self.0
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Reg(Reg),
    /// Only as many of its low bits count as the instruction's type has.
    Constant(i64),
}

impl From<Reg> for Operand {
    fn from(register: Reg) -> Self {
        Self::Reg(register)
    }
}

impl From<i64> for Operand {
    fn from(constant: i64) -> Self {
        Self::Constant(constant)
    }
}

impl From<i32> for Operand {
    fn from(constant: i32) -> Self {
        Self::Constant(constant.into())
    }
}

/// The address is the base, plus the offset, plus any index times the size of the instruction's type.
#[derive(Clone, Copy, Debug)]
pub struct Memory {
    pub base: Reg,
    pub index: Option<Reg>,
    pub offset: i32,
}

impl Memory {
    pub fn at(base: Reg, offset: i32) -> Self {
        Self { base, index: None, offset }
    }

    pub fn field(field: &Field) -> Self {
        Self::at(Reg::CONTEXT, field.offset)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arithmetic {
    Add,
    Subtract,
    Multiply,
    /// These two are signed. The template must rule out a divisor of zero, and dividing the least value by -1.
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    /// By a constant, and with zeros.
    ShiftRight,
    /// These two shift 32 bits, by the low five bits of any operand. The second fills with the sign.
    ShiftLeft,
    ShiftRightSigned,
}

/// The quickest way to divide a value that is not negative. By a power of two, that is a shift or a mask.
pub fn for_natural_dividend(op: Arithmetic, divisor: Operand) -> (Arithmetic, Operand) {
    match (op, divisor) {
        (Arithmetic::Divide, Operand::Constant(power @ 1..)) if power.count_ones() == 1 => {
            (Arithmetic::ShiftRight, i64::from(power.ilog2()).into())
        }
        (Arithmetic::Remainder, Operand::Constant(power @ 1..)) if power.count_ones() == 1 => {
            (Arithmetic::And, (power - 1).into())
        }
        _ => (op, divisor),
    }
}

/// How a first operand compares with a second.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Condition {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    /// These four take the operands to be unsigned.
    Below,
    BelowOrEqual,
    Above,
    AboveOrEqual,
}

impl Condition {
    pub fn negated(self) -> Self {
        match self {
            Self::Equal => Self::NotEqual,
            Self::NotEqual => Self::Equal,
            Self::Less => Self::GreaterOrEqual,
            Self::LessOrEqual => Self::Greater,
            Self::Greater => Self::LessOrEqual,
            Self::GreaterOrEqual => Self::Less,
            Self::Below => Self::AboveOrEqual,
            Self::BelowOrEqual => Self::Above,
            Self::Above => Self::BelowOrEqual,
            Self::AboveOrEqual => Self::Below,
        }
    }
}

/// What each processor's file supplies. Registers are used with `I32` or `I64`, and memory with any
/// integer type. No instruction changes a register other than its result.
pub trait Instructions: Default {
    fn buffer(&mut self) -> &mut Buffer;
    /// Points the jump that ends at the end of `code` to a place this far from there. Returns whether it reaches.
    fn patch_jump(code: &mut [u8], distance: i32) -> bool;

    fn copy(&mut self, ty: Type, to: Reg, from: Operand);
    /// Extends with zeros.
    fn load(&mut self, ty: Type, to: Reg, from: Memory);
    fn store(&mut self, ty: Type, to: Memory, from: Operand);

    /// The result wraps, and may take the place of either operand.
    fn compute(&mut self, op: Arithmetic, ty: Type, to: Reg, a: Reg, b: Operand);
    /// Adds, subtracts or multiplies, and jumps if the result does not fit. That spoils `to`.
    fn compute_checked(&mut self, op: Arithmetic, ty: Type, to: Reg, a: Reg, b: Operand, overflow: Label);
    /// Adds to, subtracts from, or sets bits in a value in memory.
    fn update(&mut self, op: Arithmetic, ty: Type, value: Memory, by: Operand);
    /// Gives 1 if the condition holds, and else 0.
    fn compare(&mut self, condition: Condition, ty: Type, to: Reg, a: Reg, b: Operand);

    fn branch(&mut self, condition: Condition, ty: Type, a: Reg, b: Operand, to: Label);
    /// A type narrower than 32 bits can only be tested for equality.
    fn branch_on_memory(&mut self, condition: Condition, ty: Type, a: Memory, b: Operand, to: Label);
    /// Adds to a 32-bit counter, and jumps if its highest bit is then as `is_set` says.
    fn count(&mut self, counter: Memory, increment: u32, is_set: bool, to: Label);
    fn jump(&mut self, to: Label);
    fn jump_to_address(&mut self, address: Reg);

    // Template code is entered and left as a region is, by Cranelift's convention for tail calls. It
    // has no frame and preserves no register, since the call from Rust has saved them all.

    /// Moves the one argument to [`Reg::CONTEXT`].
    fn take_context(&mut self);
    /// Jumps to the function at this address, with the context as its argument.
    fn tail_call(&mut self, function: Memory);
    fn return_word(&mut self, result: Reg);

    fn new_label(&mut self) -> Label {
        self.buffer().new_label()
    }

    /// Puts the label at the next instruction.
    fn bind(&mut self, label: Label) {
        self.buffer().bind(label);
    }
}
