//! Values, types and instructions.

use std::mem::offset_of;
use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::{Exit, FrameId, FunctionId, Var};
use crate::runtime::Header;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Value {
    /// Takes its type from its use, and is sign-extended from that type.
    Const(i64),
    Var(Var),
}

impl Value {
    pub fn var(self) -> Option<Var> {
        if let Self::Var(var) = self { Some(var) } else { None }
    }

    pub fn constant(self) -> Option<i64> {
        if let Self::Const(constant) = self { Some(constant) } else { None }
    }
}

impl From<i64> for Value {
    fn from(constant: i64) -> Self {
        Self::Const(constant)
    }
}

impl From<Var> for Value {
    fn from(var: Var) -> Self {
        Self::Var(var)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Type {
    I8,
    I16,
    I32,
    /// Addresses too. Every processor that Cranelift compiles for has 64 bits.
    I64,
    /// Sixteen bytes, which can only be loaded and stored.
    Vector,
    Snapshot,
}

impl Type {
    pub fn bytes(self) -> i32 {
        match self {
            Self::I8 => 1,
            Self::I16 => 2,
            Self::I32 => 4,
            Self::I64 | Self::Snapshot => 8,
            Self::Vector => 16,
        }
    }

    pub fn bits(self) -> u32 {
        8 * self.bytes().min(8) as u32
    }

    /// The constant of this type that has the same low bits.
    pub fn wrap(self, word: i64) -> i64 {
        word << (64 - self.bits()) >> (64 - self.bits())
    }

    pub fn unsigned(self, word: i64) -> u64 {
        word as u64 & (u64::MAX >> (64 - self.bits()))
    }
}

/// A value plus a constant. Moving it changes only the constant, which costs nothing at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pointer {
    pub base: Value,
    pub offset: i32,
}

impl Pointer {
    pub fn plus(self, offset: i32) -> Self {
        Self { offset: self.offset + offset, ..self }
    }
}

impl From<Value> for Pointer {
    fn from(base: Value) -> Self {
        Self { base, offset: 0 }
    }
}

/// Signed comparisons.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cmp {
    Eq,
    Ne,
    Lt,
    Le,
    Gt,
    Ge,
}

impl Cmp {
    /// The same comparison, with its operands swapped.
    pub fn mirrored(self) -> Self {
        [Self::Eq, Self::Ne, Self::Gt, Self::Ge, Self::Lt, Self::Le][self as usize]
    }

    pub fn negated(self) -> Self {
        [Self::Ne, Self::Eq, Self::Ge, Self::Gt, Self::Le, Self::Lt][self as usize]
    }
}

/// Arithmetic that wraps. A guard must first rule out a division by zero, or of the least value by -1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    /// The dividend is not negative, and the divisor is positive.
    UDiv,
    URem,
    Min,
    Max,
    And,
    Or,
    Xor,
    /// Shifts right, with zeros. The count of each shift must be less than the width of the type.
    Shift,
    ShiftLeft,
    /// Shifts right, with copies of the sign.
    ShiftSigned,
    /// The upper half of an unsigned product.
    MulHigh,
}

impl Binary {
    pub fn divides(self) -> bool {
        matches!(self, Self::Div | Self::Rem | Self::UDiv | Self::URem)
    }
}

/// A word of the context, which is the one argument that native code gets.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Field {
    pub name: &'static str,
    pub offset: i32,
    /// Its size. An address is an `I64` in the IR, even in WebAssembly, whose pointers have only 32 bits.
    pub bytes: i32,
}

impl Field {
    pub const INPUT: &Self = &Self::new("input", offset_of!(Header, ports.input));
    pub const INPUT_END: &Self = &Self::new("input-end", offset_of!(Header, ports.input_end));
    pub const INPUT_ENDED: &Self = &Self::new("input-ended", offset_of!(Header, ports.input_ended));
    pub const OUTPUT: &Self = &Self::new("output", offset_of!(Header, ports.output));
    pub const OUTPUT_LIMIT: &Self = &Self::new("output-limit", offset_of!(Header, ports.output_limit));
    pub const CALLS_LEFT: &Self = &Self::new("calls-left", offset_of!(Header, calls_left));
    pub const DOOR: &Self = &Self::new("door", offset_of!(Header, door));
    /// Which of the region's entries to start at. It is read from the door.
    pub const ENTRY: &Self = &Self::new("entry", offset_of!(Header, door));

    /// A field that is no wider than a pointer.
    pub const fn new(name: &'static str, offset: usize) -> Self {
        Self { name, offset: offset as i32, bytes: size_of::<usize>() as i32 }
    }

    /// The same field, with 64 bits on every target.
    pub const fn wide(self) -> Self {
        Self { bytes: size_of::<i64>() as i32, ..self }
    }

    /// A field of the language's own state, which follows the header.
    pub const fn of_state(name: &'static str, offset: usize) -> Self {
        Self::new(name, size_of::<Header>() + offset)
    }
}

/// An `extern "C"` Rust function. It takes the context and then words, returns a word, and never unwinds.
/// A word is an `i64` or an [`Address`](crate::runtime::Address), since WebAssembly checks the signature.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Helper {
    pub name: &'static str,
    pub address: *const u8,
    /// Whether it leaves the program's state alone, so that the interpreter may do its work again.
    pub is_repeatable: bool,
    /// Whether it writes output, and returns the cursor that follows.
    pub writes: bool,
}

impl Helper {
    pub const fn new(name: &'static str, address: *const u8) -> Self {
        Self { name, address, is_repeatable: false, writes: false }
    }

    pub const fn repeatable(name: &'static str, address: *const u8) -> Self {
        Self { name, address, is_repeatable: true, writes: false }
    }

    pub const fn writing(name: &'static str, address: *const u8) -> Self {
        Self { name, address, is_repeatable: true, writes: true }
    }
}

/// What kind of memory is accessed. A stream never overlaps the cells.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Space {
    /// The program's own memory.
    Cells,
    /// The same, where [so many](Self::PADDING) cells on either side of the cell may be read too.
    PaddedCells,
    /// An I/O buffer. A snapshot holds the cursors, so writing here can be taken back.
    Stream,
}

impl Space {
    pub const PADDING: usize = 32;

    pub fn is_cells(self) -> bool {
        self != Self::Stream
    }
}

/// The address is a base, plus this offset, plus any index times the size of the type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Access {
    pub space: Space,
    pub offset: i32,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    Binary(Binary),
    /// Exits on overflow.
    Checked(Binary),
    Abs,
    /// The position of the lowest bit that is set, and of the highest. There must be one.
    LowestBit,
    HighestBit,
    /// Truncates, or extends with zeros, to the type of the result.
    Convert,
    /// Compares the first two arguments, and gives the third if that holds or else the fourth.
    Select(Cmp),
    /// Exits unless the comparison holds.
    Guard(Cmp),
    /// Exits unless an index is from 0 up to, but not including, a length that is not negative.
    Bounds,
    /// Exits unless a word fits in 32 bits. It marks arithmetic on that word as exact, so a pass
    /// may drop it if it gets the exact result in another way.
    Fits,
    /// Lets Rust answer the alarm, and exits if that ends the run. With a snapshot, it exits for Rust to do so.
    Poll,
    /// Takes a base and perhaps an index. An index narrower than the base is extended with zeros.
    Load(Access),
    /// Takes the same, and looks at sixteen bytes. It gives a 32-bit mask, with a bit for each cell that is zero.
    FindZeros(Access),
    /// Takes the value, and then the same.
    Store(Access),
    Get(&'static Field),
    Set(&'static Field),
    Helper(&'static Helper),
    /// If the callee exits, so does the caller.
    Call(FunctionId),
    /// One result of the call that comes just before.
    Result(usize),
    /// Names the interpreter's state here. It costs nothing until an exit uses it.
    Snapshot(FrameId),
}

#[derive(Clone, Debug)]
pub struct Inst {
    pub op: Op,
    /// The type that it computes in, compares, loads or stores.
    pub ty: Type,
    pub args: SmallVec<[Value; 3]>,
    pub result: Option<Var>,
    pub exit: Option<Exit>,
    /// The op of the source that it came from.
    pub pc: u32,
}

impl Inst {
    pub fn new(op: Op, ty: Type, args: &[Value], result: Option<Var>, pc: u32) -> Self {
        Self { op, ty, args: args.into(), result, exit: None, pc }
    }

    /// Whether it changes the program's state, so that no earlier snapshot is valid after it.
    pub fn has_effect(&self) -> bool {
        match self.op {
            Op::Store(access) => access.space.is_cells(),
            Op::Helper(helper) => !helper.is_repeatable,
            op => matches!(op, Op::Set(_) | Op::Call(_)),
        }
    }

    /// Whether it does nothing but give a result.
    pub fn is_removable(&self) -> bool {
        self.exit.is_none() && !matches!(self.op, Op::Store(_) | Op::Set(_) | Op::Helper(_))
    }

    /// Whether it may also run where it did not: it reads no memory, and relies on no guard.
    pub fn is_pure(&self) -> bool {
        match self.op {
            Op::Binary(binary) if binary.divides() => matches!(self.args[1], Value::Const(1..)),
            op => matches!(op, Op::Binary(_) | Op::Abs | Op::Convert | Op::Select(_)),
        }
    }

    /// Its operands, if it adds a constant.
    pub fn as_offset(&self) -> Option<(Value, i64)> {
        match (self.op, &self.args[..]) {
            (Op::Binary(Binary::Add), &[base, Value::Const(added)]) => Some((base, added)),
            _ => None,
        }
    }

    /// What it accesses, if it loads or stores one of the program's cells.
    pub fn cell_access(&self) -> Option<Access> {
        match self.op {
            Op::Load(access) | Op::Store(access) if access.space.is_cells() => Some(access),
            _ => None,
        }
    }

    /// If it accesses a cell, the offsets from the same address at which a load is then safe.
    pub fn readable_offsets(&self) -> Option<RangeInclusive<i32>> {
        let access = self.cell_access()?;
        let cells = if access.space == Space::PaddedCells { Space::PADDING as i32 } else { 0 };
        let margin = cells * self.ty.bytes();
        Some(access.offset - margin..=access.offset + margin)
    }

    /// The base and any index of a load or a store.
    pub fn address(&self) -> (Value, Option<Value>) {
        let first = usize::from(matches!(self.op, Op::Store(_)));
        (self.args[first], self.args.get(first + 1).copied())
    }

    pub fn snapshot(&self) -> Option<Var> {
        self.exit?.snapshot
    }

    pub fn uses(&self) -> impl Iterator<Item = Var> {
        self.args.iter().filter_map(|arg| arg.var()).chain(self.snapshot())
    }

    pub fn map_uses(&mut self, map: &mut impl FnMut(Var) -> Value) {
        map_values(&mut self.args, map);
        self.exit.iter_mut().for_each(|exit| exit.map_snapshot(map));
    }
}

pub(super) fn map_values(values: &mut [Value], map: &mut impl FnMut(Var) -> Value) {
    for value in values {
        if let Value::Var(var) = *value {
            *value = map(var);
        }
    }
}
