//! 2^31 cells, of which only those near a written one take memory.
//!
//! Low addresses are a plain array, which native code indexes after one comparison. The rest is a
//! tree of small nodes, so a stray write costs half a kilobyte and reserves no address space. The
//! array grows when a write lands just past it, or when the tree above it has filled in.

use crate::runtime::{Stop, zeroed};

/// A node has 64 entries. An address is an index into `roots`, then into a branch, then a leaf.
pub const NODE_BITS: u32 = 6;
const NODE: usize = 1 << NODE_BITS;
const ADDRESSES: usize = 1 << 31;
/// A write below this address, or this near the array's end, extends the array.
const LOW: usize = 4096;
const NEAR: usize = 256;

pub const NEGATIVE_ADDRESS: Stop = Stop::Fault("the pointer is negative");

pub struct Memory {
    array: Vec<i32>,
    /// These entries and those of branches are indices into `nodes`. Zero means none, and is also a
    /// node of zeros, so that reading needs no test. Both are empty until needed.
    roots: Vec<u32>,
    nodes: Vec<i32>,
    free_leaves: Vec<u32>,
    leaves_made: usize,
    limit: usize,
}

/// Memory as native code sees it. It is valid until the next [`Memory::store`].
#[repr(C)]
pub struct View {
    pub array: *mut i32,
    pub length: usize,
    pub roots: *const u32,
    pub nodes: *mut i32,
}

impl Memory {
    pub fn new(max_bytes: usize) -> Self {
        let (array, roots, nodes, free_leaves) = Default::default();
        Self { array, roots, nodes, free_leaves, leaves_made: 0, limit: max_bytes / size_of::<i32>() }
    }

    #[inline]
    pub fn load(&self, pointer: i32) -> Result<i32, Stop> {
        let address = usize::try_from(pointer).map_err(|_| NEGATIVE_ADDRESS)?;
        Ok(match self.array.get(address) {
            Some(&cell) => cell,
            None => self.leaf(address).map_or(0, |leaf| self.nodes[leaf + address % NODE]),
        })
    }

    #[inline]
    pub fn store(&mut self, pointer: i32, value: i32) -> Result<(), Stop> {
        let address = usize::try_from(pointer).map_err(|_| NEGATIVE_ADDRESS)?;
        if address >= self.array.len() && self.leaf(address).is_none() {
            self.make(address)?;
        }
        if let Some(cell) = self.array.get_mut(address) {
            *cell = value;
        } else if let Some(leaf) = self.leaf(address) {
            self.nodes[leaf + address % NODE] = value;
        }
        Ok(())
    }

    pub fn array_length(&self) -> usize {
        self.array.len()
    }

    pub fn view(&mut self) -> Result<View, Stop> {
        self.plant()?;
        let (array, length) = (self.array.as_mut_ptr(), self.array.len());
        Ok(View { array, length, roots: self.roots.as_ptr(), nodes: self.nodes.as_mut_ptr() })
    }

    /// The index of the branch's entry for an address.
    #[inline]
    fn entry(&self, address: usize) -> Option<usize> {
        Some(*self.roots.get(address / NODE / NODE)? as usize + address / NODE % NODE)
    }

    #[inline]
    fn leaf(&self, address: usize) -> Option<usize> {
        Some(self.nodes[self.entry(address)?] as u32 as usize).filter(|&leaf| leaf != 0)
    }

    /// The cells that the limit still allows. The node of zeros and the roots are not counted.
    fn spare(&self) -> usize {
        self.limit.saturating_sub(self.array.len() + self.nodes.len().saturating_sub(NODE))
    }

    fn plant(&mut self) -> Result<(), Stop> {
        if self.roots.is_empty() {
            self.roots = zeroed(ADDRESSES / NODE / NODE)?;
            self.nodes = vec![0; NODE];
        }
        Ok(())
    }

    /// Finds a home for an address that has none.
    #[cold]
    fn make(&mut self, address: usize) -> Result<(), Stop> {
        let length = self.array.len();
        if address < LOW.max(length + NEAR) {
            // Growing ahead of need keeps native code from exiting often, but must not hit the limit.
            let ahead = (length + (length / 16).min(self.spare())) / NODE * NODE;
            return self.extend((address + 1).next_multiple_of(NODE).max(ahead).min(ADDRESSES));
        }
        self.plant()?;
        if self.roots[address / NODE / NODE] == 0 {
            self.roots[address / NODE / NODE] = self.new_node()?;
        }
        let leaf = self.free_leaves.pop().map_or_else(|| self.new_node(), Ok)?;
        if let Some(entry) = self.entry(address) {
            self.nodes[entry] = leaf as i32;
        }
        self.leaves_made += 1;
        if self.leaves_made >= NEAR && self.leaves_made.is_power_of_two() {
            self.flatten_dense_prefix();
        }
        Ok(())
    }

    fn new_node(&mut self) -> Result<u32, Stop> {
        let (index, spare) = (self.nodes.len(), self.spare());
        grow(&mut self.nodes, NODE, spare).map(|()| index as u32)
    }

    /// Moves into the array the longest stretch above it that is at least half in use.
    fn flatten_dense_prefix(&mut self) {
        let start = self.array.len();
        let reach = ADDRESSES.min(start + (2 * NODE * self.leaves_made).min(self.spare() / 2));
        let used = (start..reach).step_by(NODE).filter(|&address| self.leaf(address).is_some());
        let dense = used.zip(1..).filter(|&(address, leaves)| address - start < 2 * NODE * leaves).last();
        if let Some((address, _)) = dense {
            // It is only for speed, so the tree will do if there is no memory.
            let _ = self.extend(address + NODE);
        }
    }

    fn extend(&mut self, length: usize) -> Result<(), Stop> {
        let (start, spare) = (self.array.len(), self.spare());
        grow(&mut self.array, length - start, spare)?;
        for address in (start..length).step_by(NODE).take_while(|_| self.leaves_made > 0) {
            if let (Some(entry), Some(leaf)) = (self.entry(address), self.leaf(address)) {
                self.array[address..][..NODE].swap_with_slice(&mut self.nodes[leaf..][..NODE]);
                self.nodes[entry] = 0;
                self.free_leaves.push(leaf as u32);
            }
        }
        Ok(())
    }
}

fn grow(cells: &mut Vec<i32>, by: usize, spare: usize) -> Result<(), Stop> {
    if by > spare {
        return Err(Stop::Memory);
    }
    // Doubling would waste address space, which may be capped.
    if cells.capacity() < cells.len() + by {
        let generous = by.max(cells.len() / 4);
        cells
            .try_reserve_exact(generous)
            .or_else(|_| cells.try_reserve_exact(by))
            .map_err(|_| Stop::Allocation)?;
    }
    cells.resize(cells.len() + by, 0);
    Ok(())
}
