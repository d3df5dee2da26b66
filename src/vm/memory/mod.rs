//! Memory, which is either *fixed* or *sparse*. Fixed memory is one array, of a size that the program names.
//!
//! Sparse memory has 2^31 cells, of which only those near a written one take memory. Each end of the address
//! space is a plain array, which native code indexes after one comparison. The rest is a tree of small nodes, so a
//! stray write costs half a kilobyte.
//!
//! ```text
//!   0                                                                     2^31 - 1
//!   | low array --> |      | leaf |      the tree      | leaf |     | <-- high array |
//! ```
//!
//! An address in the tree has three parts, each of which picks an entry on the way down:
//!
//! ```text
//!   address:  |  19 bits  |  6 bits  |  6 bits  |
//!                  top       middle     bottom
//!
//!   branch = roots[top]
//!   leaf   = nodes[branch + middle]
//!   cell   = nodes[leaf + bottom]
//! ```
//!
//! Address 1,000,000 is (244 * 64 + 9) * 64 + 0, so its parts are 244, 9 and 0.
//!
//! An entry is 0 where there is no node yet, and `nodes` starts with a *node of zeros*. A read that meets a missing
//! node therefore stays in that one and finds 0, with no test on the way.
//!
//! `growth.rs` decides where a new cell goes.

mod growth;
mod layout;

pub use layout::MemoryLayout;

use crate::runtime::{Stop, zeroed};

/// A node is a branch or a leaf. Both have `NODE` entries.
pub const NODE_BITS: u32 = 6;
const NODE: usize = 1 << NODE_BITS;
const ADDRESSES: usize = 1 << 31;

pub const NEGATIVE_ADDRESS: Stop = Stop::Fault("the pointer is negative");

/// An end of the address space, and so the index of its array.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    Low,
    High,
}

impl Side {
    const BOTH: [Self; 2] = [Self::Low, Self::High];

    /// From an address to an index in this side's array, and back.
    #[inline]
    fn flip(self, address: usize) -> usize {
        if self == Self::Low { address } else { (ADDRESSES - 1).wrapping_sub(address) }
    }
}

const LOW: usize = Side::Low as usize;
const HIGH: usize = Side::High as usize;

/// The index in `roots` of the branch for an address.
#[inline]
fn root_index(address: usize) -> usize {
    address / NODE / NODE
}

#[derive(Clone, Default)]
pub struct Memory {
    /// The high one runs downwards from the last address. In sparse memory, neither passes the middle, and each
    /// length is a multiple of `NODE`.
    arrays: [Vec<i32>; 2],
    /// These entries and those of branches are indices into `nodes`. Both lists are empty until needed.
    roots: Vec<u32>,
    nodes: Vec<i32>,
    /// Leaves whose cells have moved into an array. They are all zeros, and can be used again.
    free_leaves: Vec<u32>,
    leaves_made: usize,
    /// The memory limit, in cells.
    limit: usize,
    /// No register is mapped to this address, or to a higher one.
    first_plain: i32,
    /// The length of the low array when it last reserved, or the size of fixed memory. It never shrinks.
    pub reserved: usize,
    /// The reserved cells that do not count against the limit.
    uncharged: usize,
}

/// Memory as native code sees it. It is valid until the next [`Memory::store`].
#[repr(C)]
pub struct MemoryView {
    pub arrays: [*mut i32; 2],
    pub lengths: [i32; 2],
    pub roots: *const u32,
    pub nodes: *mut i32,
}

impl Memory {
    pub fn new(max_bytes: usize) -> Self {
        Self { limit: max_bytes / size_of::<i32>(), ..Self::default() }
    }

    /// Makes the one array, if the layout is that of fixed memory.
    pub fn fix(&mut self, layout: &MemoryLayout) -> Result<(), Stop> {
        let Some(size) = layout.size else { return Ok(()) };
        if size > self.limit {
            return Err(Stop::Memory);
        }
        self.arrays[LOW] = zeroed(size)?;
        self.reserved = size;
        self.first_plain = layout.mapped_addresses().end;
        Ok(())
    }

    /// The bytes that count against the limit.
    pub fn size(&self) -> usize {
        (self.limit - self.spare()) * size_of::<i32>()
    }

    pub fn low_cells(&self) -> &[i32] {
        &self.arrays[LOW]
    }

    #[inline]
    pub fn low_array(&mut self) -> &mut [i32] {
        &mut self.arrays[LOW]
    }

    /// The usual case: a cell of the low array, above all mapped registers.
    #[inline(always)]
    pub fn plain_cell(&mut self, address: i32) -> Option<&mut i32> {
        if address < self.first_plain { None } else { self.arrays[LOW].get_mut(address as usize) }
    }

    /// The array that holds the address, if either does.
    #[inline]
    pub fn side_of(&self, address: usize) -> Option<Side> {
        Side::BOTH.into_iter().find(|&side| side.flip(address) < self.arrays[side as usize].len())
    }

    #[inline]
    pub fn is_in_tree(&self, address: usize) -> bool {
        self.leaf(address).is_some()
    }

    /// `None` if the cell does not exist yet.
    #[inline]
    fn cell(&mut self, address: usize) -> Option<&mut i32> {
        match self.side_of(address) {
            Some(side) => self.arrays[side as usize].get_mut(side.flip(address)),
            None => self.leaf(address).map(|leaf| &mut self.nodes[leaf + address % NODE]),
        }
    }

    #[inline]
    pub fn load(&mut self, pointer: i32) -> Result<i32, Stop> {
        let address = usize::try_from(pointer).map_err(|_| NEGATIVE_ADDRESS)?;
        Ok(self.cell(address).map_or(0, |cell| *cell))
    }

    #[inline]
    pub fn store(&mut self, pointer: i32, value: i32) -> Result<(), Stop> {
        let address = usize::try_from(pointer).map_err(|_| NEGATIVE_ADDRESS)?;
        if let Some(cell) = self.cell(address) {
            *cell = value;
            return Ok(());
        }
        self.make_cell(address)?;
        if let Some(cell) = self.cell(address) {
            *cell = value;
        }
        Ok(())
    }

    /// The view's tree may be used only if it was asked for `with_tree`, now or before.
    pub fn view(&mut self, with_tree: bool) -> Result<MemoryView, Stop> {
        if with_tree {
            self.make_tree()?;
        }
        Ok(MemoryView {
            lengths: self.arrays.each_ref().map(|array| array.len() as i32),
            arrays: self.arrays.each_mut().map(Vec::as_mut_ptr),
            roots: self.roots.as_ptr(),
            nodes: self.nodes.as_mut_ptr(),
        })
    }

    /// The index in `nodes` of the branch's entry for an address. `None` if there is no tree.
    #[inline]
    fn branch_entry(&self, address: usize) -> Option<usize> {
        let branch = *self.roots.get(root_index(address))? as usize;
        Some(branch + address / NODE % NODE)
    }

    /// The index in `nodes` at which the leaf for an address starts, if there is one.
    #[inline]
    fn leaf(&self, address: usize) -> Option<usize> {
        let leaf = self.nodes[self.branch_entry(address)?] as u32 as usize;
        (leaf != 0).then_some(leaf)
    }

    /// The cells that the limit still allows. The node of zeros and the roots are not counted.
    fn spare(&self) -> usize {
        let in_arrays = self.arrays[LOW].len() - self.uncharged + self.arrays[HIGH].len();
        let in_tree = self.nodes.len().saturating_sub(NODE);
        self.limit.saturating_sub(in_arrays + in_tree)
    }
}
