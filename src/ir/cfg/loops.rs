//! Natural loops.
//!
//! A *back edge* goes from a block to one that dominates it. Its source is a *latch*, and its target
//! is a *header*. The *natural loop* of a header is the header, and every block that can reach one of
//! its latches without passing through it.
//!
//! ```text
//!     b0              the entry
//!     |
//!     b1 <----+       the header
//!    /  \     |
//!  b4    b2   |       The loop is b1, b2 and b3. Nothing leads back from b4.
//!        |    |
//!        b3 --+       a latch
//! ```
//!
//! The header is the only way in, so code that is put in the entry runs before the first iteration.
//! A cycle with several ways in is *irreducible*. It is no natural loop, and the loop passes leave it alone.

use super::Predecessors;
use crate::ir::{BlockId, CellAddress, Function, Inst, Value};

/// A natural loop of a canonical function.
pub struct Loop {
    /// In order, so the header is the first.
    pub blocks: Vec<BlockId>,
    /// The blocks outside it that jump to the header.
    pub entries: Vec<BlockId>,
}

impl Loop {
    /// The loop that `header` heads, if there is one and it has at most `limit` blocks.
    pub fn at(
        function: &Function,
        predecessors: &Predecessors,
        header: BlockId,
        limit: usize,
    ) -> Option<Self> {
        let is_latch = |from: &BlockId| function.dominates(header, *from);
        if !predecessors[header].iter().any(is_latch) {
            return None;
        }
        let (latches, entries): (Vec<_>, _) = predecessors[header].iter().copied().partition(is_latch);

        // Walk backwards from the latches. The header is in the list from the start, so the walk stops there.
        let mut blocks = vec![header];
        let mut pending = latches;
        while let Some(id) = pending.pop() {
            if let Err(position) = blocks.binary_search(&id) {
                if blocks.len() >= limit {
                    return None;
                }
                blocks.insert(position, id);
                pending.extend(&predecessors[id]);
            }
        }
        Some(Self { blocks, entries })
    }

    /// Each loop that has at most `limit` blocks. One comes before the loops inside it.
    pub fn all(function: &Function, predecessors: &Predecessors, limit: usize) -> impl Iterator<Item = Self> {
        function.blocks.ids().filter_map(move |header| Self::at(function, predecessors, header, limit))
    }

    pub fn header(&self) -> BlockId {
        self.blocks[0]
    }

    /// Where a block is among the loop's.
    pub fn position(&self, id: BlockId) -> Option<usize> {
        self.blocks.binary_search(&id).ok()
    }

    pub fn contains(&self, id: BlockId) -> bool {
        self.position(id).is_some()
    }

    pub fn insts<'a>(&self, function: &'a Function) -> impl Iterator<Item = &'a Inst> {
        self.blocks.iter().flat_map(|&id| &function.blocks[id].insts)
    }

    /// Its loads and stores of the program's cells.
    pub fn cell_accesses<'a>(&self, function: &'a Function) -> impl Iterator<Item = &'a Inst> {
        self.insts(function).filter(|inst| inst.cell_access().is_some())
    }

    /// Whether it holds no other cycle. Any such cycle would have an edge that goes backwards.
    pub fn is_innermost(&self, function: &Function) -> bool {
        let closes_inner_cycle = |from: BlockId, target: BlockId| {
            target <= from && target != self.header() && self.contains(target)
        };
        !self.blocks.iter().any(|&from| {
            function.blocks[from].end.targets().iter().any(|&target| closes_inner_cycle(from, target))
        })
    }

    /// A value that it does not define is *invariant*: it is the same in every iteration.
    pub fn defines(&self, function: &Function, value: Value) -> bool {
        self.blocks.iter().any(|&id| function.blocks[id].defines(value))
    }

    /// Whether an address is the same in every iteration.
    pub fn is_invariant(&self, function: &Function, address: CellAddress) -> bool {
        !address.operands().any(|operand| self.defines(function, operand))
    }

    /// Whether all the cells that it accesses, if any, are at offsets from one invariant address.
    /// An offset then names the same cell in every iteration.
    pub fn has_fixed_cells(&self, function: &Function) -> bool {
        let mut addresses = self.cell_accesses(function).map(Inst::cell_address);
        let Some(first) = addresses.next() else { return true };
        addresses.all(|other| other == first) && self.is_invariant(function, first)
    }

    /// The state before the first iteration, as an instruction for the end of the one block that enters.
    pub fn snapshot_on_entry(&self, function: &Function) -> Option<Inst> {
        let [entry] = self.entries[..] else { return None };
        self.snapshot_after(function, entry)
    }

    /// The state before the next iteration, as an instruction for the end of a block that jumps to the
    /// header.
    ///
    /// It is the snapshot that opens the header, with that jump's arguments in place of the parameters.
    pub fn snapshot_after(&self, function: &Function, from: BlockId) -> Option<Inst> {
        let header = &function.blocks[self.header()];
        let mut snapshot = header.insts.first().filter(|inst| function.is_checkpoint(inst))?.clone();
        let args = function.blocks[from].end.args();
        snapshot.map_uses(&mut |var| match header.params.iter().position(|&param| param == var) {
            Some(index) => args[index],
            None => var.into(),
        });
        Some(snapshot)
    }
}
