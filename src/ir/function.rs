//! Blocks, functions, and the unit that one compilation makes.

use super::value::map_values;
use super::{
    BlockId, Cmp, Exit, Field, Frame, FrameId, FunctionId, Id, Inst, Op, Reason, Table, Type, Value, Var,
};
use crate::runtime::Spot;

/// Compares two values, and goes one of two ways.
#[derive(Clone, Copy, Debug)]
pub struct Branch {
    pub cmp: Cmp,
    /// The type of both operands.
    pub ty: Type,
    /// The left and the right of the comparison.
    pub args: [Value; 2],
    /// If it holds, and if not. Neither block has parameters or another predecessor.
    pub targets: [BlockId; 2],
}

impl Branch {
    /// Where it goes if its comparison has this outcome.
    pub fn target_if(&self, holds: bool) -> BlockId {
        let [then, otherwise] = self.targets;
        if holds { then } else { otherwise }
    }

    /// Each target, with the comparison that holds there.
    pub fn sides(&self) -> [(BlockId, Cmp); 2] {
        [(self.target_if(true), self.cmp), (self.target_if(false), self.cmp.negated())]
    }
}

/// Leaves with the whole state in the context, so that other native code can carry on from there.
#[derive(Clone, Debug)]
pub struct Link {
    pub reason: &'static Reason,
    /// Where the program goes on.
    pub target: Spot,
    /// The fields of the context to write.
    pub fields: Vec<(&'static Field, Type)>,
    /// The value for each of those.
    pub args: Vec<Value>,
}

/// How a block ends. None of these has a result.
#[derive(Clone, Debug, Default)]
pub enum Terminator {
    /// The block is unfinished, or has been merged into another.
    #[default]
    None,
    /// The target, and an argument for each of its parameters. Only jumps lead to a *join*, which is a
    /// block with several predecessors. So every edge that carries values has a block to put code in.
    Jump(BlockId, Vec<Value>),
    /// Goes to one of two targets. See [`Branch`].
    Branch(Branch),
    /// A 32-bit index, and the targets that it picks from, counting from zero. They are like a branch's.
    Switch(Value, Vec<BlockId>),
    /// Hands over to the interpreter. Its only operand is the snapshot of the exit.
    Exit(Exit),
    /// Hands over to another region's native code, if there is any. See [`Link`].
    Link(Box<Link>),
    /// Goes back to the native caller, with a value for each type in [`Function::returns`].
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

    /// Adds arguments to a jump, whose target has gained parameters.
    pub fn pass_also(&mut self, values: &[Value]) {
        let Self::Jump(_, args) = self else { unreachable!("only jumps lead to a join") };
        args.extend(values);
    }

    /// Sends a jump to another block, with the same arguments.
    pub fn redirect_jump(&mut self, target: BlockId) {
        self.targets_mut()[0] = target;
    }

    /// A value, and the constant that a branch has shown it to equal on the way to its target number `side`.
    pub fn equality_on(&self, side: usize) -> Option<(Value, Value)> {
        let Self::Branch(branch) = self else { return None };
        let (_, cmp) = branch.sides()[side];
        match (cmp, branch.args) {
            (Cmp::Eq, [tested, constant @ Value::Const(_)]) => Some((tested, constant)),
            _ => None,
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

/// How many iterations in a row a loop has been seen to make.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum LoopLength {
    #[default]
    Unknown,
    /// It ends soon each time, and so is worth no extra code.
    Brief,
    /// It makes many, so extra code pays.
    Long,
}

/// A basic block: control enters only at its start, and leaves only at its end or by a side exit.
#[derive(Clone, Debug, Default)]
pub struct Block {
    /// The variables that each jump to it gives values to.
    pub params: Vec<Var>,
    pub insts: Vec<Inst>,
    pub end: Terminator,
    /// The op of the source that the terminator came from.
    pub pc: u32,
    /// It is a slow path, and is laid out away from the rest.
    pub is_cold: bool,
    /// The profile has seen it run far less often than the other side of its branch.
    pub is_rare: bool,
    /// What the profile says of the loop that it heads, if it heads one.
    pub loop_length: LoopLength,
    /// It dominates the blocks from itself to this one. [`canonicalise`](super::cfg::canonicalise) sets that.
    pub last_dominated: BlockId,
}

impl Block {
    pub fn uses(&self) -> impl Iterator<Item = Var> {
        self.insts.iter().flat_map(Inst::uses).chain(self.end.uses())
    }

    pub fn map_uses(&mut self, map: &mut impl FnMut(Var) -> Value) {
        for inst in &mut self.insts {
            inst.map_uses(map);
        }
        self.end.map_uses(map);
    }

    pub fn definitions(&self) -> impl Iterator<Item = Var> {
        self.params.iter().copied().chain(self.insts.iter().filter_map(|inst| inst.result))
    }

    pub fn definitions_mut(&mut self) -> impl Iterator<Item = &mut Var> {
        let results = self.insts.iter_mut().filter_map(|inst| inst.result.as_mut());
        self.params.iter_mut().chain(results)
    }

    pub fn defines(&self, value: Value) -> bool {
        self.definitions().any(|var| value == var.into())
    }

    /// Its instructions, without the snapshots.
    pub fn code(&self) -> impl Iterator<Item = &Inst> {
        self.insts.iter().filter(|inst| inst.is_code())
    }
}

/// The first block is the entry, and its parameters are the function's.
#[derive(Clone, Debug, Default)]
pub struct Function {
    /// Empty for the root.
    pub name: String,
    pub returns: Vec<Type>,
    pub blocks: Table<BlockId, Block>,
    /// The type of each variable. Adding an entry makes a new variable.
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
        self.blocks.len() + self.insts().filter(|inst| inst.is_code()).count()
    }

    /// Whether it is a snapshot that a guard may exit to.
    pub fn is_checkpoint(&self, inst: &Inst) -> bool {
        matches!(inst.op, Op::Snapshot(frame) if !self.frames[frame].is_waiting)
    }

    /// Whether every path to `block` passes `dominator`. The function must be canonical.
    pub fn dominates(&self, dominator: BlockId, block: BlockId) -> bool {
        // The blocks are in preorder of the dominator tree, so each subtree is one run of ids.
        (dominator..=self.blocks[dominator].last_dominated).contains(&block)
    }

    /// Replaces each variable that has an alias, wherever it is used.
    pub fn replace(&mut self, aliases: &Aliases) {
        for block in self.blocks.iter_mut() {
            block.map_uses(&mut |var| resolve(aliases, var.into()));
        }
    }
}

/// For each variable, a value that is to take its place.
///
/// A variable has no list of its uses. So a pass notes each replacement here, and makes them all in one
/// sweep.
pub type Aliases = Table<Var, Option<Value>>;

/// Follows a chain of aliases to its end. A variable that is newer than the table has none.
pub fn resolve(aliases: &Aliases, mut value: Value) -> Value {
    while let Value::Var(var) = value
        && let Some(&Some(alias)) = aliases.get(var.index())
    {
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
        // The list is also the queue of a breadth-first search.
        let mut found = vec![FunctionId::ROOT];
        let mut next = 0;
        while let Some(&id) = found.get(next) {
            for inst in self.functions[id].insts() {
                if let Op::Call(callee) = inst.op
                    && !found.contains(&callee)
                {
                    found.push(callee);
                }
            }
            next += 1;
        }
        found
    }
}
