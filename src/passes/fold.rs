//! `fold`: constant folding and common subexpression elimination.
//!
//! ```text before
//! b0(v0:i32):
//!     v1:i32 = add v0, 1
//!     v2:i32 = add v1, 2
//!     v3:i32 = add v0, 3
//!     if.eq v2, v3 then b1 else b2
//! b1():
//!     return v3
//! b2():
//!     return 0
//! ```
//! ```text after
//! b0(v0:i32):
//!     v2:i32 = add v0, 3
//!     return v2
//! ```
//!
//! The rules are in [`Facts`](crate::ir::Facts). The builder has applied them once already, but it
//! could not see round loops or through memory, so this runs again after each pass that opens more up.

use rustc_hash::FxHashMap;

use super::Policy;
use super::walk::Walk;
use crate::ir::{Function, Simplified, Terminator, Type, Value, cfg, resolve};

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    rewrite(function, Walk::new(function, policy))
}

/// Simplifies everything by what the walk knows.
pub(super) fn rewrite(function: &mut Function, mut walk: Walk) -> bool {
    let (mut aliases, mut computed) = (function.types.parallel(None), FxHashMap::default());
    let (mut changed, mut has_changed_graph) = (remove_unused(function), false);
    for id in function.blocks.ids() {
        if !walk.enter(function, id) {
            continue;
        }
        let (facts, mut insts) = (&mut walk.facts, std::mem::take(&mut function.blocks[id].insts));
        insts.retain_mut(|inst| {
            let before = (inst.op, inst.args.first().copied(), inst.args.last().copied());
            inst.args.iter_mut().for_each(|arg| *arg = resolve(&aliases, *arg));
            let mut simplified = facts.simplify(inst);
            if let (Simplified::Kept, Some(result), &[a, b]) = (simplified, inst.result, &inst.args[..])
                && inst.is_pure()
            {
                match computed.entry((inst.op, inst.ty, a, b)).or_insert((id, result)) {
                    &mut (home, earlier) if earlier != result && function.dominates(home, id) => {
                        simplified = Simplified::Replaced(earlier.into());
                    }
                    latest => *latest = (id, result),
                }
            }
            if let (Simplified::Replaced(value), Some(result)) = (simplified, inst.result) {
                aliases[result] = Some(value);
            }
            changed |= simplified != Simplified::Kept
                || before != (inst.op, inst.args.first().copied(), inst.args.last().copied());
            simplified == Simplified::Kept
        });
        let block = &mut function.blocks[id];
        block.insts = insts;
        // A variable is left in a jump to a loop, so that one which never changes is seen not to.
        let is_back_edge = matches!(block.end, Terminator::Jump(target, _) if target <= id);
        block.end.map_uses(&mut |var| {
            let value = resolve(&aliases, var.into());
            let value = if is_back_edge { value } else { facts.operand(value) };
            has_changed_graph |= value != Value::Var(var);
            value
        });
        if let Terminator::Branch(branch) = block.end
            && let Some(holds) = facts.decide(branch.cmp, branch.args[0], branch.args[1])
        {
            (block.end, has_changed_graph) =
                (Terminator::Jump(branch.targets[usize::from(!holds)], Vec::new()), true);
        }
        walk.leave(function, id);
    }
    if has_changed_graph {
        function.replace(&aliases);
        cfg::canonicalise(function);
    }
    if changed || has_changed_graph {
        remove_unused(function);
    }
    changed || has_changed_graph
}

/// Folding leaves operands behind. Snapshots stay, for later passes to exit to.
fn remove_unused(function: &mut Function) -> bool {
    let (mut used, mut changed) = (function.types.parallel(false), false);
    for block in function.blocks.iter_mut().rev() {
        block.end.uses().for_each(|var| used[var] = true);
        for inst in block.insts.iter().rev() {
            if inst
                .result
                .is_none_or(|result| used[result] || !inst.is_removable() || inst.ty == Type::Snapshot)
            {
                inst.uses().chain(inst.result).for_each(|var| used[var] = true);
            }
        }
        let count = block.insts.len();
        block.insts.retain(|inst| inst.result.is_none_or(|result| used[result]));
        changed |= block.insts.len() < count;
    }
    changed
}
