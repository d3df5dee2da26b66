//! Copying blocks, and then restoring SSA form.
//!
//! A copy defines new variables, so code that follows may now be reached with either the old one or
//! the new. Each such use looks back along the graph for its definitions, and leaves a parameter
//! wherever paths meet, as in Braun and others' "Simple and Efficient Construction of SSA Form".

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::cfg::{self, Predecessors};
use super::{Block, BlockId, Function, Inst, Table, Terminator, Type, Value, Var};

pub struct Duplicator<'a> {
    pub function: &'a mut Function,
    /// The block of each variable that may be copied.
    homes: Table<Var, Option<BlockId>>,
    /// What such a variable is called at the end of a block.
    names: FxHashMap<(Var, BlockId), Value>,
}

impl<'a> Duplicator<'a> {
    pub fn new(function: &'a mut Function, originals: impl IntoIterator<Item = BlockId>) -> Self {
        let (mut homes, mut snapshots) = (function.types.parallel(None), FxHashMap::default());
        for id in originals {
            function.blocks[id].definitions().for_each(|var| homes[var] = Some(id));
            let found = function.blocks[id].insts.iter().filter(|inst| inst.ty == Type::Snapshot);
            snapshots.extend(found.filter_map(|inst| Some((inst.result?, (id, inst.clone())))));
        }
        for id in function.blocks.ids().filter(|_| !snapshots.is_empty()) {
            repeat_snapshots(function, id, &snapshots);
        }
        Self { function, homes, names: FxHashMap::default() }
    }

    /// The copy has the same targets, and nothing leads to it yet.
    pub fn copy(&mut self, original: BlockId) -> BlockId {
        let (id, mut block) = (self.function.new_block(), self.function.blocks[original].clone());
        let results = block.insts.iter_mut().filter_map(|inst| inst.result.as_mut());
        for var in block.params.iter_mut().chain(results) {
            let copy = self.function.types.add(self.function.types[*var]);
            self.names.insert((std::mem::replace(var, copy), id), copy.into());
        }
        block.map_uses(&mut |var| self.names.get(&(var, id)).copied().unwrap_or(var.into()));
        self.function.blocks[id] = block;
        id
    }

    /// To be called once the edges are as they should be.
    pub fn finish(mut self) {
        split_shared_targets(self.function);
        let (predecessors, mut unfilled) = (cfg::predecessors(self.function), VecDeque::new());
        for id in self.function.blocks.ids() {
            let Block { insts, end, .. } = &mut self.function.blocks[id];
            let mut body =
                Block { insts: std::mem::take(insts), end: std::mem::take(end), ..Block::default() };
            body.map_uses(&mut |var| self.name(var, id, &predecessors, &mut unfilled));
            (self.function.blocks[id].insts, self.function.blocks[id].end) = (body.insts, body.end);
        }
        while let Some((var, join)) = unfilled.pop_front() {
            for &from in &predecessors[join] {
                let arg = self.name(var, from, &predecessors, &mut unfilled);
                let Terminator::Jump(_, args) = &mut self.function.blocks[from].end else {
                    unreachable!("only jumps lead to a join")
                };
                args.push(arg);
            }
        }
    }

    /// `unfilled` gets each new parameter that still lacks its arguments.
    fn name(
        &mut self,
        var: Var,
        block: BlockId,
        predecessors: &Predecessors,
        unfilled: &mut VecDeque<(Var, BlockId)>,
    ) -> Value {
        let Some(&Some(home)) = self.homes.get(super::Id::index(var)) else { return var.into() };
        let mut at = block;
        let name = loop {
            match (self.names.get(&(var, at)), &predecessors[at][..]) {
                (Some(&name), _) => break name,
                (None, []) => break var.into(),
                _ if at == home => break var.into(),
                (None, &[only]) => at = only,
                _ => {
                    unfilled.push_back((var, at));
                    break self.function.new_param(at, self.function.types[var]).into();
                }
            }
        };
        self.names.extend([((var, at), name), ((var, block), name)]);
        name
    }
}

/// A snapshot cannot be a parameter, so each block that uses one of these gets its own.
fn repeat_snapshots(function: &mut Function, id: BlockId, snapshots: &FxHashMap<Var, (BlockId, Inst)>) {
    let foreign = |var: Var| snapshots.get(&var).filter(|(home, _)| *home != id).map(|(_, inst)| inst);
    while let Some(inst) = { function.blocks[id].uses().find_map(foreign) } {
        let (old, new) = (inst.result, function.types.add(Type::Snapshot));
        let block = &mut function.blocks[id];
        block.map_uses(&mut |var| Value::Var(if Some(var) == old { new } else { var }));
        block.insts.insert(0, Inst { result: Some(new), ..inst.clone() });
    }
}

/// Gives each branch targets of its own again.
fn split_shared_targets(function: &mut Function) {
    let predecessors = cfg::predecessors(function);
    for id in function.blocks.ids() {
        let mut end = std::mem::take(&mut function.blocks[id].end);
        if !matches!(end, Terminator::Jump(..)) {
            for target in end.targets_mut().iter_mut().filter(|target| predecessors[**target].len() > 1) {
                let Block { is_cold, is_rare, pc, .. } = function.blocks[*target];
                let end = Terminator::Jump(*target, Vec::new());
                *target = function.blocks.add(Block { end, is_cold, is_rare, pc, ..Block::default() });
            }
        }
        function.blocks[id].end = end;
    }
}
