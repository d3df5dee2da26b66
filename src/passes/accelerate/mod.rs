//! `accelerate`: loop acceleration. It skips the iterations in which a loop with branches only counts.
//!
//! This loop counts `v3` down, and refills `v4` each time that it runs out. So it divides by seven.
//!
//! ```text before
//! b0(v0:i32, v1:i32):
//!     jump b1(v0, v1, 0)
//! b1(v3:i32, v4:i32, v5:i32):
//!     if.ne v3, 0 then b2 else b5
//! b2():
//!     v6:i32 = add v3, -1
//!     if.ne v4, 0 then b3 else b4
//! b3():
//!     v7:i32 = add v4, -1
//!     jump b1(v6, v7, v5)
//! b4():
//!     v8:i32 = add v5, 1
//!     jump b1(v6, 6, v8)
//! b5():
//!     return v5
//! ```
//! ```text after
//! b0(v0:i32, v1:i32):
//!     jump b1(v0, v1, 0)
//! b1(v3:i32, v4:i32, v5:i32):
//!     if.ne v3, 0 then b2 else b5
//! b2():
//!     v6:i32 = add v3, -1
//!     if.ne v4, 0 then b3 else b4
//! b3():
//!     v7:i32 = add v4, -1
//!     v9:i32 = add v3, -1
//!     v10:i64 = convert v9
//!     v11:i32 = add v4, -1
//!     v12:i64 = convert v11
//!     v13:i64 = min v10, v12
//!     v14:i32 = convert v13
//!     v15:i32 = add v3, -1
//!     v16:i32 = sub v15, v14
//!     v17:i32 = add v4, -1
//!     v18:i32 = sub v17, v14
//!     jump b1(v16, v18, v5)
//! b4():
//!     v8:i32 = add v5, 1
//!     v19:i32 = add v3, -1
//!     v20:i64 = convert v19
//!     v21:i64 = convert 6
//!     v22:i64 = add v21, 1
//!     v23:i64 = udiv v20, v22
//!     v24:i32 = convert v23
//!     v25:i32 = add v3, -1
//!     v26:i32 = mul v24, -7
//!     v27:i32 = add v25, v26
//!     v28:i32 = add v5, 1
//!     v29:i32 = add v28, v24
//!     jump b1(v27, 6, v29)
//! b5():
//!     return v5
//! ```
//!
//! Each path round the loop is run on polynomials, which gives its conditions and what it changes. The end
//! of a path may then get a *leap*, which moves the state on by many iterations at once:
//!
//! - If the path changes everything by fixed steps, it would be taken again and again until one of its
//!   counters runs out. The leap does all those iterations. `streak.rs` finds it.
//! - If the path refills the counter that ends another path's streak, the two take turns in a cycle of fixed
//!   length. The leap divides by that length, and does all the whole cycles. `cycle.rs` finds it.
//!
//! The loop stays, and runs each iteration that no leap covers, the last one among them. So a leap need not
//! know how the loop ends, and where the cells are not as it expects, it simply leaps no iterations.

mod cycle;
mod leap;
mod paths;
mod streak;

use leap::Leap;
use paths::{Path, Paths};
use rustc_hash::FxHashMap;

use super::Policy;
use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::duplicate::Duplicator;
use crate::ir::{BlockId, Facts, Function};

const MAX_BLOCKS: usize = 32;
/// Each leap may need its own copy of most of the loop.
const MAX_LEAPS: usize = 4;

struct Plan {
    found: Loop,
    paths: Paths,
    /// Each with the index of its path.
    leaps: Vec<(usize, Leap)>,
}

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    let loops = Loop::all(function, &predecessors, MAX_BLOCKS);
    let loops: Vec<Loop> = loops.filter(|found| paths::is_candidate(function, found)).collect();
    if loops.is_empty() {
        return false;
    }
    let mut facts = Facts::new(function, true, true);
    let plans: Vec<Plan> =
        loops.into_iter().filter_map(|found| plan(function, found, &mut facts, policy)).collect();
    if plans.is_empty() {
        return false;
    }

    let originals = plans.iter().flat_map(|plan| plan.found.blocks.iter().copied());
    let mut duplicator = Duplicator::new(function, originals);
    let mut copies = FxHashMap::default();
    for Plan { found, paths, leaps } in &plans {
        for (index, leap) in leaps {
            let path = &paths.list[*index];
            // A leap is right only after its own path, so that must share its last block with no other.
            let latch = separate(&mut duplicator, &predecessors, &mut copies, path);
            leap.write(duplicator.function, found, latch, paths, path);
        }
    }
    duplicator.finish();
    cfg::canonicalise(function);
    true
}

fn plan(function: &mut Function, found: Loop, facts: &mut Facts, policy: &Policy<'_>) -> Option<Plan> {
    let paths = Paths::of(function, &found, facts)?;
    let needs_guards = paths.list.first()?.iteration.arithmetic.needs_guards();
    let may_guard =
        found.snapshot_on_entry(function).is_some() && policy.may_hoist(function.blocks[found.header()].pc);
    if needs_guards && !may_guard {
        return None;
    }

    // Cycles are tried first, since one covers many streaks.
    let leap_for = |path: &Path| {
        let cycle = paths.list.iter().find_map(|other| cycle::find(function, &paths.state, other, path));
        cycle.or_else(|| streak::find(&paths.state, path))
    };
    let leaps = paths.list.iter().enumerate().filter_map(|(index, path)| Some((index, leap_for(path)?)));
    let leaps: Vec<_> = leaps.take(MAX_LEAPS).collect();
    (!leaps.is_empty()).then_some(Plan { found, paths, leaps })
}

/// Tail duplication: gives a path its own copy of each block from its first join on. Returns its last block.
///
/// `copies` has the copies so far, by the block that leads to each and by its original. Paths that start
/// alike share those.
fn separate(
    duplicator: &mut Duplicator<'_>,
    predecessors: &Predecessors,
    copies: &mut FxHashMap<(BlockId, BlockId), BlockId>,
    path: &Path,
) -> BlockId {
    let mut at = path.blocks[0];
    let mut has_joined = false;
    for &next in &path.blocks[1..] {
        has_joined |= predecessors[next].len() > 1;
        if !has_joined {
            at = next;
            continue;
        }
        let copy = *copies.entry((at, next)).or_insert_with(|| duplicator.copy(next));
        for target in duplicator.function.blocks[at].end.targets_mut() {
            if *target == next {
                *target = copy;
            }
        }
        at = copy;
    }
    at
}
