//! Putting a graph's blocks in an order that WebAssembly can express.
//!
//! WebAssembly can jump only forwards to the end of a `block`, or backwards to the start of a `loop`, and only from
//! inside those. So we need an order in which each loop is one stretch, and each backward jump goes to the start of
//! a stretch that it is in. That is Bourdoncle's *weak topological order*, and is written with brackets:
//!
//! ```text
//!   a -> b -> c -> d -> e        a (b (c) d) e
//!        ^    ^|   |
//!        |    ++   |
//!        +---------+
//! ```
//!
//! If `a` could also jump to `d`, the outer loop would have two ways in, and be *irreducible*. We call `d` a *side
//! entry*. Such a jump goes to the start of the loop, and is sent on from there.

use crate::ir::cfg::{self, Predecessors};
use crate::ir::{BlockId, Function, Table};

pub struct Nesting {
    pub order: Vec<BlockId>,
    /// Where each block is in that order.
    pub position: Table<BlockId, usize>,
    /// For the header of a loop, the position after its last block.
    pub loop_end: Table<BlockId, Option<usize>>,
    /// The header of the innermost loop around a block. A header's own loop does not count.
    pub outer: Table<BlockId, Option<BlockId>>,
    pub side_entries: Vec<BlockId>,
}

const UNPLACED: usize = usize::MAX;

impl Nesting {
    pub fn of(function: &Function) -> Self {
        let predecessors = cfg::predecessors(function);
        let all = cfg::reverse_postorder(function);
        let mut rank = function.blocks.parallel(0);
        for (index, &id) in all.iter().enumerate() {
            rank[id] = index;
        }
        let mut nesting = Self {
            order: Vec::new(),
            position: function.blocks.parallel(UNPLACED),
            loop_end: function.blocks.parallel(None),
            outer: function.blocks.parallel(None),
            side_entries: Vec::new(),
        };

        // We place blocks in reverse postorder. If a block that is still unplaced can reach the one just placed,
        // the two lie on a cycle. All such blocks are that one's loop, and are placed next, in the same way.
        let mut open_loops = vec![(None, all.into_iter())];
        let mut found_for = function.blocks.parallel(None);
        while let Some((header, members)) = open_loops.last_mut() {
            let Some(id) = members.find(|&id| nesting.position[id] == UNPLACED) else {
                if let Some(header) = *header {
                    nesting.loop_end[header] = Some(nesting.order.len());
                }
                open_loops.pop();
                continue;
            };
            let mut body = nesting.unplaced_that_reach(id, &predecessors, &mut found_for);
            nesting.outer[id] = *header;
            nesting.position[id] = nesting.order.len();
            nesting.order.push(id);
            if !body.is_empty() {
                body.sort_unstable_by_key(|&member| rank[member]);
                open_loops.push((Some(id), body.into_iter()));
            }
        }

        let is_side_entry = |&id: &BlockId| {
            predecessors[id].iter().any(|&from| nesting.first_stop(nesting.position[from], id) != id)
        };
        nesting.side_entries = function.blocks.ids().filter(is_side_entry).collect();
        nesting
    }

    /// The header is among them if it lies on a cycle. `found_for` marks the blocks that a search has seen.
    fn unplaced_that_reach(
        &self,
        header: BlockId,
        predecessors: &Predecessors,
        found_for: &mut Table<BlockId, Option<BlockId>>,
    ) -> Vec<BlockId> {
        let mut found = Vec::new();
        let mut pending = predecessors[header].to_vec();
        while let Some(id) = pending.pop() {
            if self.position[id] == UNPLACED && found_for[id] != Some(header) {
                found_for[id] = Some(header);
                found.push(id);
                pending.extend(&predecessors[id]);
            }
        }
        found
    }

    /// Where a jump from this position must go first: to its target, or else to the outermost loop that it enters.
    pub fn first_stop(&self, from: usize, target: BlockId) -> BlockId {
        let mut stop = target;
        while let Some(header) = self.outer[stop].filter(|&header| self.position[header] > from) {
            stop = header;
        }
        stop
    }

    /// The headers of the loops that hold a block, from the inside out.
    pub fn loops_around(&self, id: BlockId) -> impl Iterator<Item = BlockId> {
        let innermost = if self.loop_end[id].is_some() { Some(id) } else { self.outer[id] };
        std::iter::successors(innermost, |&header| self.outer[header])
    }

    /// The blocks and the loops that follow a header in its loop, or else the entry in its function.
    pub fn parts_after(&self, first: BlockId) -> Vec<BlockId> {
        let end = self.loop_end[first].unwrap_or(self.order.len());
        let mut parts = Vec::new();
        let mut position = self.position[first] + 1;
        while position < end {
            let part = self.order[position];
            parts.push(part);
            position = self.loop_end[part].unwrap_or(position + 1);
        }
        parts
    }
}
