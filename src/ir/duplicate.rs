//! Copying blocks, and then restoring SSA form.
//!
//! A copy defines new variables, so code that follows may now be reached with either the old one or
//! the new. Each such use looks back along the graph for its definitions, and leaves a parameter
//! wherever paths meet, as in Braun and others' "Simple and Efficient Construction of SSA Form".
//!
//! ```text
//! b1: v1 = ...      b3: v2 = ...  (the copy)          b1: v1 = ...      b3: v2 = ...
//!     jump b2()         jump b2()                         jump b2(v1)       jump b2(v2)
//!            \         /                     becomes             \         /
//!          b2():                                               b2(v3):
//!              return v1                                           return v3
//! ```
//!
//! A pass makes a [`Duplicator`], copies blocks with it, points the edges where it wants them, and then
//! calls [`Duplicator::finish`].

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::cfg::{self, Predecessors};
use super::{Block, BlockId, Function, Id, Inst, Table, Terminator, Type, Value, Var};

pub struct Duplicator<'a> {
    pub function: &'a mut Function,
    /// The block of each variable that may be copied.
    homes: Table<Var, Option<BlockId>>,
    /// What such a variable is called at the end of a block.
    names: FxHashMap<(Var, BlockId), Value>,
}

/// New parameters that still lack their arguments: the variable that each stands for, and its block.
type Unfilled = VecDeque<(Var, BlockId)>;

/// The snapshots in the blocks that may be copied, each with its block and its instruction.
type Snapshots = FxHashMap<Var, (BlockId, Inst)>;

impl<'a> Duplicator<'a> {
    /// `originals` are the blocks that may be copied.
    pub fn new(function: &'a mut Function, originals: impl IntoIterator<Item = BlockId>) -> Self {
        let mut homes = function.types.parallel(None);
        let mut snapshots = Snapshots::default();
        for id in originals {
            let block = &function.blocks[id];
            for var in block.definitions() {
                homes[var] = Some(id);
            }
            for inst in &block.insts {
                if let (Type::Snapshot, Some(snapshot)) = (inst.ty, inst.result) {
                    snapshots.insert(snapshot, (id, inst.clone()));
                }
            }
        }
        if !snapshots.is_empty() {
            for id in function.blocks.ids() {
                repeat_snapshots(function, id, &snapshots);
            }
        }
        Self { function, homes, names: FxHashMap::default() }
    }

    /// The copy has the same targets, and nothing leads to it yet.
    pub fn copy(&mut self, original: BlockId) -> BlockId {
        let id = self.function.new_block();
        let mut block = self.function.blocks[original].clone();
        for var in block.definitions_mut() {
            let copy = self.function.types.add(self.function.types[*var]);
            self.names.insert((*var, id), copy.into());
            *var = copy;
        }
        // Uses of the block's own variables can be renamed now. The others wait for the edges.
        block.map_uses(&mut |var| self.names.get(&(var, id)).copied().unwrap_or(var.into()));
        self.function.blocks[id] = block;
        id
    }

    /// Restores SSA form. It is to be called once the edges are as they should be.
    pub fn finish(mut self) {
        split_shared_targets(self.function);
        let predecessors = cfg::predecessors(self.function);
        let mut unfilled = Unfilled::new();

        // Rename each use. The body is taken out meanwhile, since its block may gain parameters.
        for id in self.function.blocks.ids() {
            let Block { insts, end, .. } = &mut self.function.blocks[id];
            let mut body =
                Block { insts: std::mem::take(insts), end: std::mem::take(end), ..Block::default() };
            body.map_uses(&mut |var| self.name(var, id, &predecessors, &mut unfilled));
            self.function.blocks[id].insts = body.insts;
            self.function.blocks[id].end = body.end;
        }

        // Each argument is a use too, and may add parameters further back. The queue keeps a block's
        // arguments in the order of its parameters.
        while let Some((var, join)) = unfilled.pop_front() {
            for &from in &predecessors[join] {
                let arg = self.name(var, from, &predecessors, &mut unfilled);
                self.function.blocks[from].end.pass_also(&[arg]);
            }
        }
    }

    /// What `var` is called at the end of `block`.
    fn name(
        &mut self,
        var: Var,
        block: BlockId,
        predecessors: &Predecessors,
        unfilled: &mut Unfilled,
    ) -> Value {
        let Some(&Some(home)) = self.homes.get(var.index()) else { return var.into() };
        let mut at = block;
        let name = loop {
            if let Some(&name) = self.names.get(&(var, at)) {
                break name;
            }
            if at == home {
                break var.into();
            }
            match predecessors[at][..] {
                // Nothing leads here, so the name does not matter.
                [] => break var.into(),
                [only] => at = only,
                // Paths meet here. If they all bring one name, canonicalising drops the parameter again.
                _ => {
                    unfilled.push_back((var, at));
                    break self.function.new_param(at, self.function.types[var]).into();
                }
            }
        };
        // Remembering the answer saves later searches, and ends one that goes round a loop.
        self.names.insert((var, at), name);
        self.names.insert((var, block), name);
        name
    }
}

/// A snapshot cannot be a parameter, so each block that uses one of these gets its own.
fn repeat_snapshots(function: &mut Function, id: BlockId, snapshots: &Snapshots) {
    let from_elsewhere = |var: Var| match snapshots.get(&var) {
        Some((home, inst)) if *home != id => Some(inst),
        _ => None,
    };
    // The copy may itself use a caller's snapshot, so the search starts again each time.
    loop {
        let Some(inst) = function.blocks[id].uses().find_map(from_elsewhere) else { return };
        let own = function.types.add(Type::Snapshot);
        let block = &mut function.blocks[id];
        block.map_uses(&mut |var| Value::Var(if Some(var) == inst.result { own } else { var }));
        block.insts.insert(0, Inst { result: Some(own), ..inst.clone() });
    }
}

/// Gives each branch targets of its own again, by putting an empty block on each edge to a shared one.
/// That is known as splitting *critical edges*.
fn split_shared_targets(function: &mut Function) {
    let predecessors = cfg::predecessors(function);
    for id in function.blocks.ids() {
        if matches!(function.blocks[id].end, Terminator::Jump(..)) {
            continue;
        }
        let mut end = std::mem::take(&mut function.blocks[id].end);
        for target in end.targets_mut() {
            if predecessors[*target].len() > 1 {
                let Block { is_cold, is_rare, pc, .. } = function.blocks[*target];
                let end = Terminator::Jump(*target, Vec::new());
                *target = function.blocks.add(Block { end, is_cold, is_rare, pc, ..Block::default() });
            }
        }
        function.blocks[id].end = end;
    }
}
