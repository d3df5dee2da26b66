//! Blocks, functions, and the unit that one compilation makes.

use super::inst::map_values;
use super::{
    BlockId, Cmp, Exit, Field, Frame, FrameId, FunctionId, Inst, Op, Reason, Table, Type, Value, Var,
};
use crate::runtime::Spot;

#[derive(Clone, Copy, Debug)]
pub struct Branch {
    pub cmp: Cmp,
    pub ty: Type,
    pub args: [Value; 2],
    /// If it holds, and if not. Neither block has parameters or another predecessor.
    pub targets: [BlockId; 2],
}

/// Leaves with the whole state in the context, so that other native code can carry on from there.
#[derive(Clone, Debug)]
pub struct Link {
    pub reason: &'static Reason,
    /// Where the program goes on.
    pub target: Spot,
    pub fields: Vec<(&'static Field, Type)>,
    pub args: Vec<Value>,
}

#[derive(Clone, Debug, Default)]
pub enum Terminator {
    /// The block is unfinished, or has been merged into another.
    #[default]
    None,
    Jump(BlockId, Vec<Value>),
    Branch(Branch),
    /// Goes to the target that a 32-bit index picks. The targets are like a branch's.
    Switch(Value, Vec<BlockId>),
    Exit(Exit),
    Link(Box<Link>),
    Return(Vec<Value>),
}

impl Terminator {
    pub fn targets(&self) -> &[BlockId] {
        match self {
            Self::Jump(target, _) => std::slice::from_ref(target),
            Self::Branch(branch) => &branch.targets,
            Self::Switch(_, targets) => targets,
            _ => &[],
        }
    }

    pub fn targets_mut(&mut self) -> &mut [BlockId] {
        match self {
            Self::Jump(target, _) => std::slice::from_mut(target),
            Self::Branch(branch) => &mut branch.targets,
            Self::Switch(_, targets) => targets,
            _ => &mut [],
        }
    }

    pub fn args(&self) -> &[Value] {
        match self {
            Self::Jump(_, args) | Self::Return(args) => args,
            Self::Branch(branch) => &branch.args,
            Self::Switch(index, _) => std::slice::from_ref(index),
            Self::Link(link) => &link.args,
            Self::None | Self::Exit(_) => &[],
        }
    }

    pub fn uses(&self) -> impl Iterator<Item = Var> {
        let snapshot = if let Self::Exit(exit) = self { exit.snapshot } else { None };
        self.args().iter().filter_map(|arg| arg.var()).chain(snapshot)
    }

    pub fn map_uses(&mut self, map: &mut impl FnMut(Var) -> Value) {
        match self {
            Self::Jump(_, args) | Self::Return(args) => map_values(args, map),
            Self::Branch(branch) => map_values(&mut branch.args, map),
            Self::Switch(index, _) => map_values(std::slice::from_mut(index), map),
            Self::Link(link) => map_values(&mut link.args, map),
            Self::Exit(exit) => exit.map_snapshot(map),
            Self::None => {}
        }
    }
}

#[derive(Clone, Debug, Default)]
pub struct Block {
    pub params: Vec<Var>,
    pub insts: Vec<Inst>,
    pub end: Terminator,
    /// The op of the source that the terminator came from.
    pub pc: u32,
    /// It is a slow path, and is laid out away from the rest.
    pub is_cold: bool,
    /// The profile has seen it run far less often than the other side of its branch.
    pub is_rare: bool,
    /// It heads a loop that has been seen to go round many times in a row.
    pub runs_long: bool,
    /// It heads a loop that has been seen to end soon each time, and so is worth no extra code.
    pub is_brief: bool,
    /// It dominates the blocks from itself to this one. [`canonicalise`](super::cfg::canonicalise) sets that.
    pub last_dominated: BlockId,
}

impl Block {
    pub fn uses(&self) -> impl Iterator<Item = Var> {
        self.insts.iter().flat_map(Inst::uses).chain(self.end.uses())
    }

    pub fn map_uses(&mut self, map: &mut impl FnMut(Var) -> Value) {
        self.insts.iter_mut().for_each(|inst| inst.map_uses(map));
        self.end.map_uses(map);
    }

    pub fn definitions(&self) -> impl Iterator<Item = Var> {
        self.params.iter().copied().chain(self.insts.iter().filter_map(|inst| inst.result))
    }
}

/// The first block is the entry, and its parameters are the function's.
#[derive(Clone, Debug, Default)]
pub struct Function {
    /// Empty for the root.
    pub name: String,
    pub returns: Vec<Type>,
    pub blocks: Table<BlockId, Block>,
    pub types: Table<Var, Type>,
    pub frames: Table<FrameId, Frame>,
}

impl Function {
    pub fn new_block(&mut self) -> BlockId {
        self.blocks.add(Block::default())
    }

    pub fn new_param(&mut self, block: BlockId, ty: Type) -> Var {
        let var = self.types.add(ty);
        self.blocks[block].params.push(var);
        var
    }

    /// Adds an instruction with a new result to `insts`, for passes that write code.
    pub fn compute(&mut self, insts: &mut Vec<Inst>, op: Op, ty: Type, args: &[Value], pc: u32) -> Value {
        let result = self.types.add(ty);
        insts.push(Inst::new(op, ty, args, Some(result), pc));
        result.into()
    }

    pub fn params(&self) -> Vec<Type> {
        self.blocks[BlockId::ENTRY].params.iter().map(|&param| self.types[param]).collect()
    }

    pub fn insts(&self) -> impl Iterator<Item = &Inst> {
        self.blocks.iter().flat_map(|block| &block.insts)
    }

    /// Its blocks and instructions. Snapshots do not count, since they are no code.
    pub fn size(&self) -> usize {
        self.blocks.len() + self.insts().filter(|inst| inst.ty != Type::Snapshot).count()
    }

    /// Whether it is a snapshot that a guard may exit to.
    pub fn is_checkpoint(&self, inst: &Inst) -> bool {
        matches!(inst.op, Op::Snapshot(frame) if !self.frames[frame].is_waiting)
    }

    /// Whether every path to `block` passes `dominator`. The function must be canonical.
    pub fn dominates(&self, dominator: BlockId, block: BlockId) -> bool {
        (dominator..=self.blocks[dominator].last_dominated).contains(&block)
    }

    /// Replaces each variable that has an alias, wherever it is used.
    pub fn replace(&mut self, aliases: &Table<Var, Option<Value>>) {
        self.blocks.iter_mut().for_each(|block| block.map_uses(&mut |var| resolve(aliases, var.into())));
    }
}

/// Follows a chain of aliases to its end.
pub fn resolve(aliases: &Table<Var, Option<Value>>, mut value: Value) -> Value {
    while let Some(&Some(alias)) = value.var().and_then(|var| aliases.get(super::Id::index(var))) {
        value = alias;
    }
    value
}

/// The IR of one region: its root, and the functions that it calls.
#[derive(Clone, Debug, Default)]
pub struct Unit {
    pub functions: Table<FunctionId, Function>,
}

impl From<Function> for Unit {
    fn from(root: Function) -> Self {
        Self { functions: [root].into_iter().collect() }
    }
}

impl Unit {
    pub fn size(&self) -> usize {
        self.functions.iter().map(Function::size).sum()
    }

    /// The root, and the functions that a call still reaches.
    pub fn reachable(&self) -> Vec<FunctionId> {
        let (mut found, mut next) = (vec![FunctionId::ROOT], 0);
        while let Some(&id) = found.get(next) {
            for inst in self.functions[id].insts() {
                match inst.op {
                    Op::Call(callee) if !found.contains(&callee) => found.push(callee),
                    _ => {}
                }
            }
            next += 1;
        }
        found
    }
}
