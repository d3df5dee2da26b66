//! `thread`: jump threading.
//!
//! ```text before
//! b0(v0:i32):
//!     if.lt v0, 0 then b1 else b2
//! b1():
//!     jump b3(1)
//! b2():
//!     jump b3(0)
//! b3(v1:i32):
//!     if.ne v1, 0 then b4 else b5
//! b4():
//!     return 7
//! b5():
//!     return v0
//! ```
//! ```text after
//! b0(v0:i32):
//!     if.lt v0, 0 then b1 else b2
//! b1():
//!     return 7
//! b2():
//!     return v0
//! ```
//!
//! Pxem spells `else` as a second `if` on a flag. Each path out of the first knows that flag, and
//! would forget it in joining the other. So it gets its own copy of the code up to the second test.

use super::Policy;
use super::walk::Walk;
use crate::ir::duplicate::Duplicator;
use crate::ir::{BlockId, Facts, Function, Table, Terminator, cfg};

/// The most instructions to copy for one path.
const MAX_COPIED: usize = 5;

/// A jump to a join, and the target that the join's branch is then sure to take.
struct Shortcut {
    from: BlockId,
    join: BlockId,
    target: BlockId,
}

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    let shortcuts = find_shortcuts(function, policy);
    if shortcuts.is_empty() {
        return false;
    }
    let mut duplicator = Duplicator::new(function, shortcuts.iter().map(|shortcut| shortcut.join));
    for Shortcut { from, join, target } in shortcuts {
        let copy = duplicator.copy(join);
        duplicator.function.blocks[copy].end = Terminator::Jump(target, Vec::new());
        duplicator.function.blocks[from].end.redirect_jump(copy);
    }
    duplicator.finish();
    cfg::canonicalise(function);
    true
}

/// For each block, whether it is a short join that ends in a branch.
fn candidates(function: &Function) -> Table<BlockId, bool> {
    let predecessors = cfg::predecessors(function);
    let is_candidate = |id: BlockId| {
        let block = &function.blocks[id];
        matches!(block.end, Terminator::Branch(_))
            && predecessors[id].len() > 1
            // Skipping the head of a loop would give that loop a second way in.
            && predecessors[id].iter().all(|&from| from < id)
            && block.code().count() <= MAX_COPIED
            && !block.insts.iter().any(|inst| inst.has_effect())
    };
    function.blocks.ids().map(is_candidate).collect()
}

/// Walks the function, and tries the test of each candidate with what is known at each jump to it.
fn find_shortcuts(function: &Function, policy: &Policy<'_>) -> Vec<Shortcut> {
    let candidates = candidates(function);
    if !candidates.contains(&true) {
        return Vec::new();
    }
    let mut walk = Walk::new(function, policy);
    let mut shortcuts = Vec::new();
    for (id, block) in function.blocks.entries() {
        if !walk.enter(function, id) {
            continue;
        }
        for inst in &block.insts {
            walk.facts.learn(inst);
        }
        if let Terminator::Jump(join, _) = block.end
            && candidates[join]
            && let Some(target) = foresee(function, &mut walk.facts, id, join)
        {
            shortcuts.push(Shortcut { from: id, join, target });
        }
        walk.leave(function, id);
    }
    shortcuts
}

/// Where the branch that ends `join` goes when it is reached from `from`, if that is certain.
fn foresee(function: &Function, facts: &mut Facts, from: BlockId, join: BlockId) -> Option<BlockId> {
    let block = &function.blocks[join];
    let mark = facts.mark();
    let Terminator::Branch(branch) = block.end else { return None };
    for (&param, &arg) in block.params.iter().zip(function.blocks[from].end.args()) {
        facts.define(param, facts.range(arg));
    }
    for inst in &block.insts {
        facts.learn(inst);
    }
    let holds = facts.decide(branch.cmp, branch.args[0], branch.args[1]);
    facts.rewind(mark);
    holds.map(|holds| branch.target_if(holds))
}
