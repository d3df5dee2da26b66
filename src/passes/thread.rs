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
use crate::ir::{BlockId, Facts, Function, Terminator, Type, cfg};

/// The most instructions to copy for one path.
const MAX_COPIED: usize = 5;

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    let is_candidate = |id: BlockId| {
        let block = &function.blocks[id];
        matches!(block.end, Terminator::Branch(_))
            && predecessors[id].len() > 1
            && predecessors[id].iter().all(|&from| from < id)
            && block.insts.iter().filter(|inst| inst.ty != Type::Snapshot).count() <= MAX_COPIED
            && !block.insts.iter().any(|inst| inst.has_effect())
    };
    let candidates: crate::ir::Table<BlockId, bool> = function.blocks.ids().map(is_candidate).collect();
    if !candidates.contains(&true) {
        return false;
    }
    let (mut walk, mut shortcuts) = (Walk::new(function, policy), Vec::new());
    for (id, block) in function.blocks.entries() {
        if walk.enter(function, id) {
            block.insts.iter().for_each(|inst| walk.facts.learn(inst));
            if let Terminator::Jump(join, _) = block.end
                && candidates[join]
            {
                shortcuts
                    .extend(foresee(function, &mut walk.facts, id, join).map(|target| (id, join, target)));
            }
            walk.leave(function, id);
        }
    }
    if shortcuts.is_empty() {
        return false;
    }
    let mut duplicator = Duplicator::new(function, shortcuts.iter().map(|&(_, join, _)| join));
    for (from, join, target) in shortcuts {
        let copy = duplicator.copy(join);
        duplicator.function.blocks[copy].end = Terminator::Jump(target, Vec::new());
        duplicator.function.blocks[from].end.targets_mut()[0] = copy;
    }
    duplicator.finish();
    cfg::canonicalise(function);
    true
}

/// Where the branch that ends `join` goes when it is reached from `from`, if that is certain.
fn foresee(function: &Function, facts: &mut Facts, from: BlockId, join: BlockId) -> Option<BlockId> {
    let (block, mark) = (&function.blocks[join], facts.mark());
    let Terminator::Branch(branch) = block.end else { return None };
    for (&param, &arg) in block.params.iter().zip(function.blocks[from].end.args()) {
        facts.define(param, facts.range(arg));
    }
    block.insts.iter().for_each(|inst| facts.learn(inst));
    let holds = facts.decide(branch.cmp, branch.args[0], branch.args[1]);
    facts.rewind(mark);
    holds.map(|holds| branch.targets[usize::from(!holds)])
}
