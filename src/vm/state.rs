//! The machine's state as native code sees it, and the rules by which that may use it.
//!
//! - An address is checked against the length of its array, unless the [`Entry`] vouches for that length.
//! - The tree is walked only under an entry that needs it. Any address that is not negative leads to a cell there,
//!   and a store is checked not to land in the node of zeros.
//! - A stack's back is checked against its limit before a push, and against its front before a value is taken.
//!   Optimised code may also use the [padding](super::stacks::PADDING) before the front.
//! - Where any of these must grow, native code exits before the instruction, and the interpreter runs that.
//!   The one exception is the `store` helper, which serves when `inline-memory` is off.

use std::mem::offset_of;

use super::bytecode::{Register, Word};
use super::memory::MemoryView;
use super::stacks::Ends;
use crate::ir::{Field, Type};

/// The machine's part of the context, to which native code always has a pointer.
#[repr(C)]
pub struct State {
    /// A copy, which is imported again when native code returns.
    pub near_registers: [i64; Register::NEAR],
    pub far_registers: *mut i64,
    /// A table with an element for each stack.
    pub stacks: *mut Ends,
    pub memory: MemoryView,
    /// The bits that may be set in any cell, and in any quick register. They show whether all values are narrow.
    pub stored_bits: i32,
    pub register_bits: i32,
}

/// As [`State::stored_bits`], this says that any value may have been stored.
pub const ALL_BITS: i32 = !0;

/// What a region takes for granted of the state in which it is entered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    /// The tree exists, even if it is empty.
    pub needs_tree: bool,
    /// The low array has at least so many cells.
    pub least_length: i32,
    /// All values are [narrow](super::machine::NARROW).
    pub is_narrow: bool,
}

pub const FAR_REGISTERS: &Field = &Field::of_state("far-registers", offset_of!(State, far_registers));
pub const STACKS: &Field = &Field::of_state("stacks", offset_of!(State, stacks));
pub const LOW_ARRAY: &Field = &Field::of_state("low-array", offset_of!(State, memory.arrays));
pub const LOW_LENGTH: &Field = &Field::of_state("low-length", offset_of!(State, memory.lengths));
pub const STORED_BITS: &Field = &Field::of_state("stored-bits", offset_of!(State, stored_bits));
pub const REGISTER_BITS: &Field = &Field::of_state("register-bits", offset_of!(State, register_bits));
pub const HIGH_ARRAY: &Field =
    &Field::of_state("high-array", offset_of!(State, memory.arrays) + size_of::<usize>());
pub const HIGH_LENGTH: &Field =
    &Field::of_state("high-length", offset_of!(State, memory.lengths) + size_of::<i32>());
pub const ROOTS: &Field = &Field::of_state("roots", offset_of!(State, memory.roots));
pub const NODES: &Field = &Field::of_state("nodes", offset_of!(State, memory.nodes));

/// Where the low half of a word lies within it.
const LOW_HALF: usize = if cfg!(target_endian = "big") { size_of::<i32>() } else { 0 };

/// A field for each near register, at so many bytes within its word. A macro, since each needs a static name.
macro_rules! register_fields {
    ($within:expr; $($index:literal)*) => {
        [$(Field::of_state(concat!("r", $index), offset_of!(State, near_registers) + size_of::<i64>() * $index + $within).wide()),*]
    };
    ($within:expr) => {
        register_fields!($within; 0 1 2 3 4 5 6 7 8 9 10 11 12 13 14 15 16 17 18 19 20 21 22 23
            24 25 26 27 28 29 30 31 32 33 34 35 36 37 38 39 40 41 42 43 44 45 46 47)
    };
}

impl Word {
    pub(super) fn ty(self) -> Type {
        match self {
            Self::Int32 => Type::I32,
            Self::Exact => Type::I64,
        }
    }

    /// The place of a near register in the context.
    pub(super) fn field(self, register: Register) -> &'static Field {
        static HALVES: [Field; Register::NEAR] = register_fields!(LOW_HALF);
        static WHOLES: [Field; Register::NEAR] = register_fields!(0);
        match self {
            Self::Int32 => &HALVES[register.index()],
            Self::Exact => &WHOLES[register.index()],
        }
    }
}
