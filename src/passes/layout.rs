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
use crate::ir::cfg::{self, Loop};
use crate::ir::{Function, Terminator};

const MAX_BLOCKS: usize = 64;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let (predecessors, mut changed) = (cfg::predecessors(function), false);
    // Each branch is placed for the innermost loop that holds it.
    let mut is_placed = function.blocks.parallel(false);
    for header in function.blocks.ids().rev() {
        let Some(found) = Loop::at(function, &predecessors, header, MAX_BLOCKS) else { continue };
        let blocks = &mut function.blocks;
        for &id in &found.blocks[1..] {
            let mut ways_in = predecessors[id].iter().filter(|&&from| from < id);
            let is_rare = blocks[id].is_rare && ways_in.clone().all(|&from| !is_placed[from]);
            if !blocks[id].is_cold && (is_rare || ways_in.all(|&from| blocks[from].is_cold)) {
                (blocks[id].is_cold, changed) = (true, true);
            }
        }
        for &id in found.blocks.iter().filter(|&&id| !std::mem::replace(&mut is_placed[id], true)) {
            let Terminator::Branch(mut branch) = blocks[id].end else { continue };
            let [first, second] =
                branch.targets.map(|target| (found.contains(target), !blocks[target].is_cold));
            if first < second {
                branch.cmp = branch.cmp.negated();
                branch.targets.reverse();
                (blocks[id].end, changed) = (Terminator::Branch(branch), true);
            }
        }
    }
    changed
}
