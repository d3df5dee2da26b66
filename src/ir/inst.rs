//! Instructions: what each takes, and what it gives.

use std::ops::RangeInclusive;

use smallvec::SmallVec;

use super::value::map_values;
use super::{Exit, Field, FrameId, FunctionId, Helper, Type, Value, Var};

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
        match self {
            Self::Eq => Self::Eq,
            Self::Ne => Self::Ne,
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
        }
    }

    /// The comparison that holds exactly when this one does not.
    pub fn negated(self) -> Self {
        match self {
            Self::Eq => Self::Ne,
            Self::Ne => Self::Eq,
            Self::Lt => Self::Ge,
            Self::Le => Self::Gt,
            Self::Gt => Self::Le,
            Self::Ge => Self::Lt,
        }
    }
}

/// Arithmetic on two operands, `a` and `b`. They and the result all have the instruction's type.
///
/// A result that does not fit wraps. A guard must first rule out a division by zero, or of the least
/// value by -1. The count of a shift must be less than the width of the type.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Binary {
    /// `a + b`.
    Add,
    /// `a - b`.
    Sub,
    /// `a * b`.
    Mul,
    /// `a / b`, signed, and rounded towards zero.
    Div,
    /// The remainder of [`Self::Div`]. It has the sign of `a`.
    Rem,
    /// `a / b`, where `a` is not negative and `b` is positive. That allows cheaper code.
    UDiv,
    /// The remainder of [`Self::UDiv`], with the same demands.
    URem,
    /// The lesser of `a` and `b`, signed.
    Min,
    /// The greater of `a` and `b`, signed.
    Max,
    /// `a & b`.
    And,
    /// `a | b`.
    Or,
    /// `a ^ b`.
    Xor,
    /// `a` shifted right by `b` bits, with zeros coming in.
    Shift,
    /// `a` shifted left by `b` bits.
    ShiftLeft,
    /// `a` shifted right by `b` bits, with copies of the sign coming in.
    ShiftSigned,
    /// The upper half of the unsigned product `a * b`, which is twice as wide as the type.
    MulHigh,
}

impl Binary {
    pub fn divides(self) -> bool {
        matches!(self, Self::Div | Self::Rem | Self::UDiv | Self::URem)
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

/// The operands of a load or a store that say where it is. The [`Access`] adds an offset.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct CellAddress {
    pub base: Value,
    /// It counts in cells, and not in bytes.
    pub index: Option<Value>,
}

impl CellAddress {
    /// The base and any index, in the order in which an instruction takes them.
    pub fn operands(self) -> impl Iterator<Item = Value> {
        std::iter::once(self.base).chain(self.index)
    }
}

/// What an instruction does.
///
/// Each entry starts with the operands, in the order of [`Inst::args`], and then any result after an
/// arrow. `ty` is [`Inst::ty`], which is the type of each of those unless another is given.
/// An op that *exits* does so through [`Inst::exit`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Op {
    /// `a, b -> result`. See [`Binary`].
    Binary(Binary),
    /// `a, b -> result`. An addition, subtraction or multiplication that exits on signed overflow.
    Checked(Binary),
    /// `a -> |a|`. The least value of the type gives itself.
    Abs,
    /// `bits -> position` of the lowest bit that is set. There must be one.
    LowestBit,
    /// `bits -> position` of the highest bit that is set. There must be one.
    HighestBit,
    /// `a -> result` of another type. It truncates, or extends with zeros.
    Convert,
    /// `a, b, then, otherwise -> result`. Gives `then` if `a cmp b` holds. The last two operands have
    /// the type of the result, which need not be `ty`.
    Select(Cmp),
    /// `a, b`. Exits unless `a cmp b` holds.
    Guard(Cmp),
    /// `index, length`. Exits unless `0 <= index < length`. The length must not be negative.
    Bounds,
    /// `word: i64`. Exits unless it fits in 32 bits. It marks arithmetic on that word as exact, so a
    /// pass may drop it if it gets the exact result in another way.
    Fits,
    /// No operands. Lets Rust answer the alarm, and exits if that ends the run. With a snapshot, it
    /// exits for Rust to do so.
    Poll,
    /// `base: i64, [index] -> value`. The index is optional, and may have any integer type. One that
    /// is narrower than the base is extended with zeros.
    Load(Access),
    /// `base: i64, [index] -> mask: i32`. Reads sixteen bytes as cells of type `ty`. Bit `n` of the
    /// mask is set if cell `n` is zero.
    FindZeros(Access),
    /// `value, base: i64, [index]`. The address is as for a load.
    Store(Access),
    /// `-> value` of a field of the context.
    Get(&'static Field),
    /// `value`, to write to a field of the context.
    Set(&'static Field),
    /// `arguments... -> result`. Calls Rust. The arguments may have any integer types and are
    /// sign-extended to words. The word that comes back is truncated to `ty`.
    Helper(&'static Helper),
    /// `arguments...`, which match the callee's parameters. If the callee exits, so does the caller.
    Call(FunctionId),
    /// `-> value`: the result at this position, of the call that comes just before.
    Result(usize),
    /// `values..., cursors..., [caller's snapshot] -> snapshot`. Names the interpreter's state here.
    /// The [`Frame`](super::Frame) says how to read the operands. It costs nothing until an exit uses it.
    Snapshot(FrameId),
}

#[derive(Clone, Debug)]
pub struct Inst {
    pub op: Op,
    /// The type that it computes in, compares, loads or stores.
    pub ty: Type,
    /// The operands. [`Op`] says what each is.
    pub args: SmallVec<[Value; 3]>,
    pub result: Option<Var>,
    /// Where it goes if its check fails.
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
            // Only a positive constant is a divisor that can never trap.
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
    pub fn cell_address(&self) -> CellAddress {
        let position = self.base_position();
        CellAddress { base: self.args[position], index: self.args.get(position + 1).copied() }
    }

    /// Where the address starts among the operands. A store's value comes before it.
    pub(super) fn base_position(&self) -> usize {
        if self.is_store() { 1 } else { 0 }
    }

    pub fn is_store(&self) -> bool {
        matches!(self.op, Op::Store(_))
    }

    /// What the memory holds after this load or store, or the field after this get or set.
    pub fn value_held(&self) -> Value {
        match self.result {
            Some(loaded) => loaded.into(),
            None => self.args[0],
        }
    }

    /// Whether it becomes machine code. A snapshot does not, so no limit on size counts it.
    pub fn is_code(&self) -> bool {
        self.ty != Type::Snapshot
    }

    /// The snapshot that it may exit to.
    pub fn snapshot(&self) -> Option<Var> {
        self.exit?.snapshot
    }

    /// The variables that it needs, with the snapshot of its exit.
    pub fn uses(&self) -> impl Iterator<Item = Var> {
        self.args.iter().filter_map(|arg| arg.var()).chain(self.snapshot())
    }

    /// Replaces each of those variables with what `map` gives for it.
    pub fn map_uses(&mut self, map: &mut impl FnMut(Var) -> Value) {
        map_values(&mut self.args, map);
        if let Some(exit) = &mut self.exit {
            exit.map_snapshot(map);
        }
    }
}
