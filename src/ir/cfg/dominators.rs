//! Dominators.
//!
//! A block *dominates* another if every path from the entry to the other passes through it. So what
//! it computes or proves can be relied on there. The nearest such block is the *immediate* dominator,
//! and those form a tree.
//!
//! ```text
//!   the graph        its dominator tree        in preorder     dominates
//!       A                    A                   0  A            0..=4
//!      / \                 / | \                 1  B            1..=2
//!     B   C               B  C  E                2  D            2..=2
//!     |   |               |                      3  C            3..=3
//!     D   |               D                      4  E            4..=4
//!      \ /
//!       E
//! ```
//!
//! In preorder, a block is followed by its whole subtree. With the blocks numbered in that way, the tree
//! need not be kept, and a test for dominance is two comparisons.

use super::Predecessors;
use crate::ir::{BlockId, Table};

/// The immediate dominator of each block. The entry is its own.
pub type Dominators = Table<BlockId, BlockId>;

/// Cooper, Harvey and Kennedy's algorithm, from "A Simple, Fast Dominance Algorithm".
///
/// A block's immediate dominator is the nearest ancestor that all its predecessors share in the tree.
/// In the picture above, E's predecessors are D and C, whose ways up meet at A. A loop makes that rule
/// circular, so it is applied in sweeps until the tree stays the same.
///
/// The blocks must be in an order that puts each after its dominators and one of its predecessors.
pub fn immediate_dominators(predecessors: &Predecessors) -> Dominators {
    let mut dominators = predecessors.parallel(BlockId::ENTRY);
    let mut is_first_sweep = true;
    loop {
        let mut changed = false;
        for id in predecessors.ids().skip(1) {
            // In the first sweep, the later blocks have no place in the tree yet.
            let placed = predecessors[id].iter().copied().filter(|&from| from < id || !is_first_sweep);
            let common = placed.reduce(|a, b| common_ancestor(&dominators, a, b));
            let common = common.expect("each block is reachable");
            changed |= dominators[id] != common;
            dominators[id] = common;
        }
        // The first sweep has left out the back edges, so it is never the last.
        if !changed && !is_first_sweep {
            return dominators;
        }
        is_first_sweep = false;
    }
}

/// Climbs from two blocks until they meet. An ancestor has the lower id, so the higher must climb.
fn common_ancestor(dominators: &Dominators, mut a: BlockId, mut b: BlockId) -> BlockId {
    while a != b {
        if a > b {
            a = dominators[a];
        } else {
            b = dominators[b];
        }
    }
    a
}

/// The dominator tree, laid out in a line.
pub struct Preorder {
    /// The block at each position. Siblings keep their order.
    pub order: Vec<BlockId>,
    /// How many blocks each dominates, itself included.
    pub subtree_sizes: Table<BlockId, usize>,
}

impl Preorder {
    /// It needs no search of the tree, since each block's id is higher than its dominator's.
    pub fn of(dominators: &Dominators) -> Self {
        // Going backwards, each subtree is complete before it is added to its parent's.
        let mut subtree_sizes = dominators.parallel(1);
        for id in dominators.ids().rev().filter(|&id| id != BlockId::ENTRY) {
            subtree_sizes[dominators[id]] += subtree_sizes[id];
        }

        // Going forwards, each block takes the next free stretch within its dominator's. It stands at
        // the start of that stretch, and leaves the rest to its children.
        let mut next_free = dominators.parallel(0);
        let mut order = vec![BlockId::ENTRY; subtree_sizes.len()];
        for id in dominators.ids() {
            let position = next_free[dominators[id]];
            next_free[dominators[id]] += subtree_sizes[id];
            order[position] = id;
            next_free[id] = position + 1;
        }
        Self { order, subtree_sizes }
    }
}
