//! The control-flow graph: its canonical form, its dominators and its loops.
//!
//! Passes are given a *canonical* function. All its blocks are reachable, no jump is the only way into
//! its target, and no parameter always gets the same value. Its blocks are in preorder of the
//! dominator tree, so each is followed by all that it dominates, and an edge to an earlier block
//! is always part of a cycle.

mod canonical;
mod dominators;
mod loops;

#[cfg(target_arch = "wasm32")]
pub use canonical::reverse_postorder;
pub use canonical::{canonicalise, retain_params};
#[cfg(any(test, debug_assertions))]
pub use dominators::immediate_dominators;
pub use loops::Loop;
use smallvec::SmallVec;

use super::{BlockId, Function, Table, Var};

/// For each block, the blocks that lead straight to it.
pub type Predecessors = Table<BlockId, SmallVec<[BlockId; 2]>>;

pub fn predecessors(function: &Function) -> Predecessors {
    let mut predecessors = function.blocks.parallel(SmallVec::new());
    for (id, block) in function.blocks.entries() {
        for &target in block.end.targets() {
            predecessors[target].push(id);
        }
    }
    predecessors
}

/// The latest snapshot that is still valid at the end of a block. It looks back only a short way.
pub fn checkpoint_at_end(function: &Function, predecessors: &Predecessors, id: BlockId) -> Option<Var> {
    /// The most blocks, and the most instructions, to look at.
    const LOOK_BACK: usize = 64;
    let only_way_in = |&id: &BlockId| if let [from] = predecessors[id][..] { Some(from) } else { None };
    let blocks = std::iter::successors(Some(id), only_way_in).take(LOOK_BACK);
    let latest_first = blocks.flat_map(|id| function.blocks[id].insts.iter().rev());
    for inst in latest_first.take(LOOK_BACK) {
        if inst.has_effect() {
            return None;
        }
        if function.is_checkpoint(inst) {
            return inst.result;
        }
    }
    None
}
