//! Bringing a function into canonical form.
//!
//! A pass may leave unreachable blocks, chains of jumps and needless parameters behind. This removes
//! them, so that no pass has to, and none has to allow for them.

use super::dominators::{Preorder, immediate_dominators};
use super::{Predecessors, predecessors};
use crate::ir::{Aliases, BlockId, Function, Id, Terminator, Value, Var, resolve};

/// Makes a function [canonical](super). The ids of its blocks change, and those of its variables do not.
pub fn canonicalise(function: &mut Function) {
    let mut aliases = function.types.parallel(None);
    let reachable = reverse_postorder(function);
    let remaining = merge_blocks(function, reachable, &mut aliases);
    reorder(function, &remaining);

    let predecessors = predecessors(function);
    drop_constant_params(function, &predecessors, &mut aliases);
    if aliases.iter().any(Option::is_some) {
        function.replace(&aliases);
    }
    order_by_dominance(function, &predecessors);
}

/// The reachable blocks, in an order that puts each before its targets, except along a loop's back edge.
///
/// A depth-first search finishes a block only after all that it leads to, so this is the reverse of the
/// order of finishing. The search keeps its own stack, since a function may be very deep.
pub fn reverse_postorder(function: &Function) -> Vec<BlockId> {
    // The last target is visited first, so that the first one comes first in the end.
    let targets = |id: BlockId| function.blocks[id].end.targets().iter().rev();
    let mut seen = function.blocks.parallel(false);
    let mut finished = Vec::new();
    let mut stack = vec![(BlockId::ENTRY, targets(BlockId::ENTRY))];
    while let Some((id, targets_left)) = stack.last_mut() {
        if let Some(&target) = targets_left.find(|&&target| !seen[target]) {
            seen[target] = true;
            stack.push((target, targets(target)));
        } else {
            finished.push(*id);
            stack.pop();
        }
    }
    finished.reverse();
    finished
}

/// Appends to each block the ones that only it jumps to. Returns the blocks that are left.
fn merge_blocks(function: &mut Function, mut order: Vec<BlockId>, aliases: &mut Aliases) -> Vec<BlockId> {
    /// Stands in for the count of a block that has become part of another.
    const MERGED: i32 = -1;
    let blocks = &mut function.blocks;
    let mut ways_in = blocks.parallel(0);
    for &id in &order {
        for &target in blocks[id].end.targets() {
            ways_in[target] += 1;
        }
    }
    // A block comes after its only predecessor, so it has been merged by the time that its turn comes.
    order.retain(|&id| {
        while let Terminator::Jump(target, _) = blocks[id].end
            && ways_in[target] == 1
        {
            let next = std::mem::take(&mut blocks[target]);
            ways_in[target] = MERGED;
            let block = &mut blocks[id];
            for (&param, &arg) in next.params.iter().zip(block.end.args()) {
                aliases[param] = Some(arg);
            }
            block.insts.extend(next.insts);
            block.end = next.end;
            block.pc = next.pc;
        }
        ways_in[id] != MERGED
    });
    order
}

/// Keeps only these blocks, and numbers them in this order.
fn reorder(function: &mut Function, order: &[BlockId]) {
    let mut new_ids = function.blocks.parallel(BlockId::ENTRY);
    for (index, &id) in order.iter().enumerate() {
        new_ids[id] = BlockId::new(index);
    }
    function.blocks = order.iter().map(|&id| std::mem::take(&mut function.blocks[id])).collect();
    for block in function.blocks.iter_mut() {
        for target in block.end.targets_mut() {
            *target = new_ids[*target];
        }
    }
}

/// Replaces each parameter that always gets the same value with that value.
///
/// With this, SSA construction is simple: a label may take every variable as a parameter. Here `v2` gets
/// only `v0` or itself, so it is `v0`:
///
/// ```text
/// b0(v0):                              b0(v0):
///     jump b1(0, v0)                       jump b1(0)
/// b1(v1, v2):              becomes     b1(v1):
///     v3 = add v1, v2                      v3 = add v1, v0
///     jump b1(v3, v2)                      jump b1(v3)
/// ```
fn drop_constant_params(function: &mut Function, predecessors: &Predecessors, aliases: &mut Aliases) {
    let blocks = &function.blocks;
    let mut joins: Vec<BlockId> = blocks.ids().filter(|&id| predecessors[id].len() > 1).collect();
    // Replacing one parameter may show that another is constant, so this sweeps until nothing changes.
    let mut changed = true;
    while changed {
        changed = false;
        for &id in &joins {
            for (index, &param) in blocks[id].params.iter().enumerate() {
                if aliases[param].is_some() {
                    continue;
                }
                let argument = |&from: &BlockId| resolve(aliases, blocks[from].end.args()[index]);
                if let Some(value) = only_value(param, predecessors[id].iter().map(argument)) {
                    aliases[param] = Some(value);
                    changed = true;
                }
            }
        }
        // Inner loops free the outer ones, which then free what follows them. So the direction alternates.
        joins.reverse();
    }
    retain_params(function, |param| aliases[param].is_none());
}

/// The one value among a parameter's arguments, if there is only one besides the parameter itself.
fn only_value(param: Var, arguments: impl Iterator<Item = Value>) -> Option<Value> {
    let mut others = arguments.filter(|&arg| arg != param.into());
    let first = others.next()?;
    others.all(|other| other == first).then_some(first)
}

/// Drops the parameters that are not wanted, and their arguments. The function's own stay.
pub fn retain_params(function: &mut Function, wanted: impl Fn(Var) -> bool) {
    // The arguments go first, while they still line up with the parameters.
    for id in function.blocks.ids() {
        if let Terminator::Jump(target, args) = &mut function.blocks[id].end {
            let target = *target;
            let mut args = std::mem::take(args);
            let mut params = function.blocks[target].params.iter();
            args.retain(|_| params.next().is_some_and(|&param| wanted(param)));
            function.blocks[id].end = Terminator::Jump(target, args);
        }
    }
    for block in function.blocks.iter_mut().skip(1) {
        block.params.retain(|&param| wanted(param));
    }
}

/// Puts the blocks in preorder of the dominator tree, and tells each what it dominates.
fn order_by_dominance(function: &mut Function, predecessors: &Predecessors) {
    let dominators = immediate_dominators(predecessors);
    let Preorder { order, subtree_sizes } = Preorder::of(&dominators);
    for (position, &id) in order.iter().enumerate() {
        function.blocks[id].last_dominated = BlockId::new(position + subtree_sizes[id] - 1);
    }
    if !order.is_sorted() {
        reorder(function, &order);
    }
}
