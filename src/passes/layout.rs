//! `layout`: block placement, so that the usual way round a loop takes no jump but the one back.
//!
//! ```text before
//! b0(v0:i64):
//!     jump b1()
//! b1():
//!     v1:i32 = load [v0]
//!     if.eq v1, 10 then b2 else b3
//! b2(): rare
//!     store.i32 [v0], 0
//!     jump b4()
//! b3():
//!     jump b4()
//! b4():
//!     if.eq v1, 0 then b5 else b6
//! b5():
//!     return
//! b6():
//!     jump b1()
//! ```
//! ```text after
//! b0(v0:i64):
//!     jump b1()
//! b1():
//!     v1:i32 = load [v0]
//!     if.ne v1, 10 then b3 else b2
//! b2(): cold
//!     store.i32 [v0], 0
//!     jump b4()
//! b3():
//!     jump b4()
//! b4():
//!     if.ne v1, 0 then b6 else b5
//! b5():
//!     return
//! b6():
//!     jump b1()
//! ```
//!
//! The back end puts a branch's first target straight after it, and cold blocks at the end. A block is
//! *rare* if the profile has seldom seen it run. The way out of a loop is rare too, but all that follows
//! it may be hot, so it only comes second.

use super::Policy;
use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::{BlockId, Function, Table, Terminator};

const MAX_BLOCKS: usize = 64;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    let mut changed = false;
    // Each branch is placed for the innermost loop that holds it, and inner loops come first.
    let mut is_placed = function.blocks.parallel(false);
    for header in function.blocks.ids().rev() {
        let Some(found) = Loop::at(function, &predecessors, header, MAX_BLOCKS) else { continue };
        changed |= mark_cold(function, &predecessors, &found, &is_placed);
        for &id in &found.blocks {
            if !is_placed[id] {
                is_placed[id] = true;
                changed |= put_likely_target_first(function, &found, id);
            }
        }
    }
    changed
}

/// Makes the loop's rare blocks cold, and also those that only cold blocks lead to.
fn mark_cold(
    function: &mut Function,
    predecessors: &Predecessors,
    found: &Loop,
    is_placed: &Table<BlockId, bool>,
) -> bool {
    let blocks = &mut function.blocks;
    let mut changed = false;
    for &id in &found.blocks[1..] {
        if blocks[id].is_cold {
            continue;
        }
        let ways_in = || predecessors[id].iter().copied().filter(|&from| from < id);
        // The way out of an inner loop is rare there, but not in this loop.
        let is_rare = blocks[id].is_rare && ways_in().all(|from| !is_placed[from]);
        if is_rare || ways_in().all(|from| blocks[from].is_cold) {
            blocks[id].is_cold = true;
            changed = true;
        }
    }
    changed
}

/// Swaps the targets of the block's branch if the second is the likelier.
fn put_likely_target_first(function: &mut Function, found: &Loop, id: BlockId) -> bool {
    let Terminator::Branch(mut branch) = function.blocks[id].end else { return false };
    // Staying in the loop counts most, and then not being cold.
    let likelihood = |target: BlockId| (found.contains(target), !function.blocks[target].is_cold);
    let [first, second] = branch.targets;
    if likelihood(first) >= likelihood(second) {
        return false;
    }
    branch.cmp = branch.cmp.negated();
    branch.targets.reverse();
    function.blocks[id].end = Terminator::Branch(branch);
    true
}
