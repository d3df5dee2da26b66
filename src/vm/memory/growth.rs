//! Making cells of sparse memory. A write to a cell that does not exist yet does one of three things:
//!
//! - If it lands just past an array, that array grows.
//! - Compiled programs keep a heap at the bottom and a stack some millions of cells up. For them the low array
//!   *reserves* everything up to such a far write. The system gives those zeros real memory only when they are
//!   written.
//! - Any other gets a leaf in the tree. When the tree just beyond an array has filled in, the array grows over it.

use super::{ADDRESSES, LOW, Memory, NODE, Side, root_index};
use crate::runtime::{Stop, probe, zeroed};

/// The most cells in each array.
const HALF: usize = ADDRESSES / 2;
/// A write this near an end of memory extends the array there.
const NEAR_END_OF_MEMORY: usize = 4096;
/// So does one this near the end of the array.
const NEAR_END_OF_ARRAY: usize = 256;
/// An array grows by at least this part of its length, if the limit allows.
const GROWTH_SHARE: usize = 16;
/// The tree is searched for dense stretches when so many leaves have been made, and each time that has doubled.
const LEAVES_BEFORE_FLATTENING: usize = 256;

/// Reserving goes at least so many cells beyond the write, to a multiple of that many.
const RESERVE_UNIT: usize = 4096;
/// It must make the array more than so many times as long, so that writes which are spread evenly do not each get
/// a page.
const LEAST_LEAP: usize = 4;
/// What is reserved does not count against the limit, so it is at most so many cells, and this part of the limit.
const MAX_RESERVED: usize = 1 << 25;
const RESERVED_SHARE: usize = 8;
/// Reserving must leave this much address space for all else.
const OTHER_NEEDS: usize = 48 << 20;

impl Memory {
    /// Finds a home for an address that has none.
    #[cold]
    pub(super) fn make_cell(&mut self, address: usize) -> Result<(), Stop> {
        let side = if address < HALF { Side::Low } else { Side::High };
        let index = side.flip(address);
        let length = self.arrays[side as usize].len();
        if index < NEAR_END_OF_MEMORY.max(length + NEAR_END_OF_ARRAY) {
            let needed = (index + 1).next_multiple_of(NODE);
            // Growing ahead of need keeps native code from exiting often, but must not hit the limit.
            let extra = (length / GROWTH_SHARE).min(self.spare());
            let ahead = (length + extra) / NODE * NODE;
            match self.extend(side, needed.max(ahead).min(HALF)) {
                // A leaf may still fit.
                Err(_) if side == Side::High => {}
                outcome => return outcome,
            }
        } else if self.try_reserve((address + RESERVE_UNIT).next_multiple_of(RESERVE_UNIT)) {
            return Ok(());
        }
        self.make_leaf(address)
    }

    /// Makes a tree that has only the node of zeros, unless there is one already.
    pub(super) fn make_tree(&mut self) -> Result<(), Stop> {
        if self.roots.is_empty() {
            self.roots = zeroed(root_index(ADDRESSES))?;
            self.nodes = vec![0; NODE];
        }
        Ok(())
    }

    fn make_leaf(&mut self, address: usize) -> Result<(), Stop> {
        self.make_tree()?;
        if self.roots[root_index(address)] == 0 {
            self.roots[root_index(address)] = self.new_node()?;
        }
        let leaf = match self.free_leaves.pop() {
            Some(leaf) => leaf,
            None => self.new_node()?,
        };
        if let Some(entry) = self.branch_entry(address) {
            self.nodes[entry] = leaf as i32;
        }
        self.leaves_made += 1;
        if self.leaves_made >= LEAVES_BEFORE_FLATTENING && self.leaves_made.is_power_of_two() {
            for side in Side::BOTH {
                self.flatten_dense_prefix(side);
            }
        }
        Ok(())
    }

    /// Returns its index in `nodes`.
    fn new_node(&mut self) -> Result<u32, Stop> {
        let index = self.nodes.len();
        let spare = self.spare();
        grow(&mut self.nodes, NODE, spare)?;
        Ok(index as u32)
    }

    /// Gives the low array this length, if that is worth it and allowed. Returns whether it has.
    fn try_reserve(&mut self, length: usize) -> bool {
        let old_length = self.arrays[LOW].len();
        let is_long_leap = LEAST_LEAP * old_length < length;
        let is_allowed = length <= MAX_RESERVED.min(self.limit / RESERVED_SHARE);
        if !is_long_leap || !is_allowed || probe(length * size_of::<i32>() + OTHER_NEEDS).is_err() {
            return false;
        }
        // Copying zeros would make the system give their pages real memory.
        let old = std::mem::replace(&mut self.arrays[LOW], vec![0; length]);
        for (to, from) in self.arrays[LOW].chunks_mut(NODE).zip(old.chunks(NODE)) {
            if from != [0; NODE] {
                to.copy_from_slice(from);
            }
        }
        self.reserved = length;
        self.uncharged += length - old_length;
        self.absorb_leaves(Side::Low, old_length);
        true
    }

    /// Moves into an array the longest stretch beyond it that is at least half in use.
    ///
    /// ```text
    ///   | array | leaf |      | leaf | leaf |      |      |      |      |      | leaf |
    ///           <------ 3 of 4 in use ------>
    /// ```
    fn flatten_dense_prefix(&mut self, side: Side) {
        let longest_for = |leaves: usize| 2 * NODE * leaves;
        let start = self.arrays[side as usize].len();
        let reach = longest_for(self.leaves_made).min(self.spare() / 2);
        let mut leaves = 0;
        let mut dense_end = None;
        for index in (start..HALF.min(start + reach)).step_by(NODE) {
            if self.leaf(side.flip(index)).is_some() {
                leaves += 1;
                if index - start < longest_for(leaves) {
                    dense_end = Some(index + NODE);
                }
            }
        }
        if let Some(end) = dense_end {
            // It is only for speed, so the tree will do if there is no memory.
            let _ = self.extend(side, end);
        }
    }

    /// Makes an array so long.
    fn extend(&mut self, side: Side, length: usize) -> Result<(), Stop> {
        let old_length = self.arrays[side as usize].len();
        let spare = self.spare();
        grow(&mut self.arrays[side as usize], length - old_length, spare)?;
        self.absorb_leaves(side, old_length);
        Ok(())
    }

    /// Moves the leaves that an array has grown over, from `start` on, into it.
    fn absorb_leaves(&mut self, side: Side, start: usize) {
        if self.leaves_made == 0 {
            return;
        }
        for index in (start..self.arrays[side as usize].len()).step_by(NODE) {
            let address = side.flip(index);
            let Some(entry) = self.branch_entry(address) else { continue };
            let Some(leaf) = self.leaf(address) else { continue };
            // The array's new cells are zeros, so a swap also clears the leaf for its next use.
            let cells = &mut self.arrays[side as usize][index..][..NODE];
            cells.swap_with_slice(&mut self.nodes[leaf..][..NODE]);
            if side == Side::High {
                cells.reverse();
            }
            self.nodes[entry] = 0;
            self.free_leaves.push(leaf as u32);
        }
    }
}

/// Adds so many zeros, unless that is more than the limit has to `spare`.
fn grow(cells: &mut Vec<i32>, by: usize, spare: usize) -> Result<(), Stop> {
    /// The capacity grows by this part. Doubling would waste address space, which may be capped.
    const CAPACITY_SHARE: usize = 4;
    if by > spare {
        return Err(Stop::Memory);
    }
    if cells.capacity() < cells.len() + by {
        let generous = by.max(cells.len() / CAPACITY_SHARE);
        if cells.try_reserve_exact(generous).is_err() {
            cells.try_reserve_exact(by).map_err(|_| Stop::Allocation)?;
        }
    }
    cells.resize(cells.len() + by, 0);
    Ok(())
}
