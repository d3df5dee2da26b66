//! Our IR: SSA with block parameters, like Cranelift's, but with guards and snapshots.
//!
//! Pushes, pops, `.v` and the register have no instructions. They only move values around in the
//! translator, and survive here as the loads and stores that could not be avoided.

use smallvec::SmallVec;

use crate::pxem::cell::Arith;
use crate::pxem::stack::End;

pub type BlockId = usize;
pub type SnapshotId = usize;
pub type Var = usize;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Value {
    /// Takes its type from its use.
    Const(i64),
    Var(Var),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Type {
    Cell,
    /// An address or a count.
    Word,
    /// 16 bytes of cells.
    Vector,
}

/// An address. Moving it only changes the offset, which costs nothing at run time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Pointer {
    pub base: Value,
    pub offset: i32,
}

impl From<Value> for Pointer {
    fn from(base: Value) -> Self {
        Self { base, offset: 0 }
    }
}

/// Signed comparisons.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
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
            Self::Lt => Self::Gt,
            Self::Le => Self::Ge,
            Self::Gt => Self::Lt,
            Self::Ge => Self::Le,
            Self::Eq | Self::Ne => self,
        }
    }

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

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Binary {
    Add,
    Sub,
    Mul,
    Div,
    Rem,
    /// Both operands are positive.
    UDiv,
    URem,
    Min,
    Max,
}

/// A field of the [context](crate::pxem::native::Context).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Field {
    Edge(End),
    Fence(End),
    Home,
    Register,
    Scanned,
    Cursor(Port),
    Limit(Port),
    CallsLeft,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Port {
    Input,
    Output,
}

impl Port {
    pub const BOTH: [Self; 2] = [Self::Input, Self::Output];
}

/// The [helpers](crate::pxem::native::helpers) that the translator calls.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Helper {
    CopyCells,
    PrintCells,
    PushBytes,
    ReadByte,
    WriteByte,
    ScanNumber,
    FormatNumber,
    Random,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Op {
    Binary(Binary),
    /// Exits on overflow.
    Checked(Binary),
    Abs,
    /// Arithmetic on cells that may be big. Exits if the interpreter has to do it.
    Wide(Arith),
    /// -1, 0 or 1, for cells that may be big.
    WideCompare,
    /// Compares the first two arguments, and gives the third if that holds or else the fourth.
    Select(Cmp),
    /// Exits unless the comparison holds.
    Guard(Cmp),
    /// Exits unless the first argument is below the second, and not negative.
    GuardBelow,
    /// Exits if the alarm rings.
    Poll,
    /// Gives its address back, unless that has passed the fence at this end of a tape. Then the tape
    /// is turned, and it gives the same slot's new address. The output cursor may follow.
    Slide(End),
    /// These four address their first argument plus an offset.
    Load(i32),
    Store(i32),
    LoadByte(i32),
    StoreByte(i32),
    Get(Field),
    Set(Field),
    Helper(Helper),
    /// Calls the function of this arity. If that exits, so does the caller.
    Call(Arity),
}

/// The stack that a called function takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arity {
    /// So many cells, as arguments.
    Cells(usize),
    /// Any number, in memory.
    Any,
}

/// Why native code hands over to the interpreter.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Reason {
    /// The loop or the process has ended.
    Done,
    /// The code goes on in another region.
    Boundary,
    Room(End),
    Input,
    Output,
    Alarm,
    /// The heap is due for a collection, or a big operation failed.
    Heap,
    /// A helper failed, which ends the run.
    Helper,
    CallDepth,
    /// There is no room for a callee's copy of the stack.
    CallRoom,
    /// A callee has too many cells to move down over its gap.
    LargeResult,
    /// A callee exited.
    Unwind,
    Underflow,
    Order,
    Big,
    Number,
    Hoisted,
    /// The interpreter is about to report an error.
    Fault,
}

impl Reason {
    pub fn name(self) -> &'static str {
        match self {
            Self::Done => "done",
            Self::Boundary => "region-boundary",
            Self::Room(_) | Self::CallRoom => "stack-room",
            Self::Input => "input-empty",
            Self::Output => "output-full",
            Self::Alarm => "alarm",
            Self::Heap => "heap",
            Self::Helper => "helper",
            Self::CallDepth => "call-depth",
            Self::LargeResult => "large-result",
            Self::Unwind => "unwind",
            Self::Underflow => "underflow",
            Self::Order => "operand-order",
            Self::Big => "big-value",
            Self::Number => "slow-number",
            Self::Hoisted => "hoisted-guard",
            Self::Fault => "fault",
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exit {
    pub reason: Reason,
    /// The op that asked for it.
    pub pc: usize,
    /// `None` if the run cannot go on.
    pub snapshot: Option<SnapshotId>,
}

/// The state of a process, for the interpreter to go on from.
#[derive(Clone, Debug)]
pub struct Snapshot {
    pub pc: usize,
    pub top: End,
    /// The ends of the part of the stack that is in memory, if any is.
    pub edges: Option<[Pointer; 2]>,
    /// Whether the ends are joined, so that the edges face each other across a gap.
    pub is_tape: bool,
    /// The cells beyond each edge, innermost first.
    pub cells: [Vec<Value>; 2],
    pub register: Option<Value>,
    /// A cursor that is `None` is up to date in the context.
    pub cursors: [Option<Pointer>; 2],
    /// The process that called this one, if it was inlined there.
    pub caller: Option<SnapshotId>,
}

impl Snapshot {
    pub fn values_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        let pointers = self.edges.iter_mut().flatten().chain(self.cursors.iter_mut().flatten());
        self.cells
            .iter_mut()
            .flatten()
            .chain(&mut self.register)
            .chain(pointers.map(|pointer| &mut pointer.base))
    }
}

#[derive(Clone, Debug)]
pub struct Inst {
    pub op: Op,
    pub args: SmallVec<[Value; 2]>,
    pub results: SmallVec<[Var; 1]>,
    pub exit: Option<Exit>,
    pub pc: usize,
}

impl Inst {
    pub fn new(op: Op, args: &[Value], results: &[Var], pc: usize) -> Self {
        Self { op, args: args.into(), results: results.into(), exit: None, pc }
    }

    /// Whether it does anything but give a result.
    pub fn has_effect(&self) -> bool {
        self.exit.is_some() || matches!(self.op, Op::Store(_) | Op::StoreByte(_) | Op::Set(_) | Op::Helper(_))
    }
}

#[derive(Clone, Debug)]
pub struct Branch {
    pub cmp: Cmp,
    pub args: [Value; 2],
    /// If it holds, and if not. Neither block has parameters or another predecessor.
    pub targets: [BlockId; 2],
    /// A snapshot that is valid here, on either side.
    pub checkpoint: Option<SnapshotId>,
    pub pc: usize,
}

#[derive(Clone, Debug, Default)]
pub enum Terminator {
    /// The block is unfinished, or has been merged into another.
    #[default]
    None,
    Jump(BlockId, Vec<Value>),
    Branch(Branch),
    Exit(Exit),
    Return(Vec<Value>),
}

impl Terminator {
    pub fn targets_mut(&mut self) -> &mut [BlockId] {
        match self {
            Self::Jump(target, _) => std::slice::from_mut(target),
            Self::Branch(branch) => &mut branch.targets,
            _ => &mut [],
        }
    }

    pub fn args_mut(&mut self) -> &mut [Value] {
        match self {
            Self::Jump(_, args) | Self::Return(args) => args,
            Self::Branch(branch) => &mut branch.args,
            _ => &mut [],
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Block {
    pub params: Vec<Var>,
    pub insts: Vec<Inst>,
    pub end: Terminator,
    /// If it heads a loop, the state before a round.
    pub round_start: Option<SnapshotId>,
}

impl Block {
    pub fn args_mut(&mut self) -> impl Iterator<Item = &mut Value> {
        self.insts.iter_mut().flat_map(|inst| &mut inst.args).chain(self.end.args_mut())
    }

    pub fn exits_mut(&mut self) -> impl Iterator<Item = &mut Exit> {
        let last = if let Terminator::Exit(exit) = &mut self.end { Some(exit) } else { None };
        self.insts.iter_mut().filter_map(|inst| inst.exit.as_mut()).chain(last)
    }
}

/// The root of a region, or the contents as a function. The first block is the entry.
///
/// A called function takes and returns its stack, and then the I/O cursors. A stack in memory comes
/// as the caller's high edge and its own, and goes back as the caller's new high edge.
#[derive(Clone, Debug, Default)]
pub struct Function {
    /// `None` for the root.
    pub arity: Option<Arity>,
    pub returns: Vec<Type>,
    pub blocks: Vec<Block>,
    pub types: Vec<Type>,
    pub snapshots: Vec<Snapshot>,
}

impl Function {
    pub fn new_var(&mut self, ty: Type) -> Var {
        self.types.push(ty);
        self.types.len() - 1
    }

    pub fn new_block(&mut self) -> BlockId {
        self.blocks.push(Block::default());
        self.blocks.len() - 1
    }

    pub fn new_param(&mut self, block: BlockId, ty: Type) -> Value {
        let var = self.new_var(ty);
        self.blocks[block].params.push(var);
        Value::Var(var)
    }

    /// The type of the first of `values` that has one.
    pub fn type_of(&self, values: &[Value]) -> Type {
        let typed = values
            .iter()
            .find_map(|value| if let Value::Var(var) = value { Some(self.types[*var]) } else { None });
        typed.unwrap_or(Type::Cell)
    }

    pub fn size(&self) -> usize {
        self.blocks.iter().map(|block| block.insts.len() + 1).sum()
    }

    pub fn title(&self, region: &str) -> String {
        self.arity
            .map_or_else(|| region.to_owned(), |arity| format!("contents/{arity}, called from {region}"))
    }
}
