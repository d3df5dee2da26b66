//! Merging and ordering blocks, which the passes that change the graph share.

use crate::pxem::compiler::ir::{BlockId, Function, Terminator, Value};

/// A function whose blocks are being merged.
pub struct Merger<'a> {
    pub function: &'a mut Function,
    pub predecessors: Vec<usize>,
    /// The value that each parameter of a merged block turned out to be.
    aliases: Vec<Option<Value>>,
}

impl<'a> Merger<'a> {
    pub fn new(function: &'a mut Function) -> Self {
        let mut predecessors = vec![0; function.blocks.len()];
        for block in &mut function.blocks {
            block.end.targets_mut().iter().for_each(|&target| predecessors[target] += 1);
        }
        Self { aliases: vec![None; function.types.len()], predecessors, function }
    }

    /// Appends to `id` the blocks that only it jumps to, while it stays within `limit` instructions.
    pub fn absorb(&mut self, id: BlockId, limit: usize) {
        let blocks = &mut self.function.blocks;
        while let Terminator::Jump(target, args) = &blocks[id].end
            && self.predecessors[*target] == 1
            && blocks[id].insts.len() + blocks[*target].insts.len() <= limit
        {
            let (target, args) = (*target, args.clone());
            let next = std::mem::take(&mut blocks[target]);
            next.params.iter().zip(args).for_each(|(&param, arg)| self.aliases[param] = Some(arg));
            blocks[id].insts.extend(next.insts);
            blocks[id].end = next.end;
        }
    }

    /// Replaces every use of a parameter that no longer exists.
    pub fn finish(self) {
        let Function { blocks, snapshots, .. } = self.function;
        let args = blocks.iter_mut().flat_map(|block| block.args_mut());
        for value in args.chain(snapshots.iter_mut().flat_map(|snapshot| snapshot.values_mut())) {
            while let Value::Var(var) = *value
                && let Some(Some(alias)) = self.aliases.get(var)
            {
                *value = *alias;
            }
        }
    }
}

/// Merges straight runs of blocks, and puts the rest in reverse postorder. Lowering relies on that
/// order, in which a value is defined before it is used.
pub fn tidy(function: &mut Function) {
    sort(function);
    let mut merger = Merger::new(function);
    (0..merger.predecessors.len()).for_each(|id| merger.absorb(id, usize::MAX));
    merger.finish();
    sort(function);
}

/// Also drops the blocks that nothing reaches.
fn sort(function: &mut Function) {
    let blocks = &mut function.blocks;
    let mut seen = vec![false; blocks.len()];
    let (mut postorder, mut path) = (Vec::new(), vec![0]);
    while let Some(&id) = path.last() {
        seen[id] = true;
        match blocks[id].end.targets_mut().iter().rfind(|&&target| !seen[target]) {
            Some(&target) => path.push(target),
            None => postorder.extend(path.pop()),
        }
    }
    let mut position = vec![0; blocks.len()];
    postorder.iter().rev().enumerate().for_each(|(index, &id)| position[id] = index);
    *blocks = postorder.iter().rev().map(|&id| std::mem::take(&mut blocks[id])).collect();
    blocks
        .iter_mut()
        .flat_map(|block| block.end.targets_mut())
        .for_each(|target| *target = position[*target]);
}
