//! Memory, which is either *fixed* or *sparse*. Fixed memory is one array, of a size that the program names.
//!
//! Sparse memory has 2^31 cells, of which only those near a written one take memory.
//! Each end of the address space is a plain array, which native code indexes after one comparison.
//! The rest is a tree of small nodes, so a stray write costs half a kilobyte. An array grows when a
//! write lands just past it, or when the tree beyond it has filled in.
//!
//! Compiled programs keep a heap at the bottom and a stack some millions of cells up. For them the low
//! array also *reserves* everything up to a far write. The system gives such zeros real memory only
//! when they are written.

use std::ops::Range;

use super::bytecode::{Register, RegisterSet};
use crate::runtime::{Stop, probe, zeroed};

/// A node has 64 entries. An address is an index into `roots`, then into a branch, then a leaf.
pub const NODE_BITS: u32 = 6;
const NODE: usize = 1 << NODE_BITS;
const ADDRESSES: usize = 1 << 31;
/// A write this near an end of memory, or this near the end of an array, extends the array.
const FIRST: usize = 4096;
const NEAR: usize = 256;
/// What is reserved does not count against the limit, so it is at most so many cells, and this part of the limit.
const MAX_RESERVED: usize = 1 << 25;
const RESERVED_SHARE: usize = 8;
/// Reserving must leave this much address space for all else.
const OTHER_NEEDS: usize = 48 << 20;

pub const NEGATIVE_ADDRESS: Stop = Stop::Fault("the pointer is negative");

/// What a program says of its memory.
#[derive(Clone, Debug, Default)]
pub struct Layout {
    /// The cells of fixed memory, or `None` if it is sparse.
    pub size: Option<usize>,
    /// The text that asks for that size.
    pub span: Range<usize>,
    /// The register that stands for each of the lowest addresses, if any does. The last has one.
    mapped: Vec<Option<Register>>,
}

impl Layout {
    pub fn map(&mut self, address: u8, register: Register) {
        let address = usize::from(address);
        self.mapped.resize(self.mapped.len().max(address + 1), None);
        self.mapped[address] = Some(register);
    }

    pub fn register_at(&self, address: i32) -> Option<Register> {
        *self.mapped.get(usize::try_from(address).ok()?)?
    }

    pub fn mapped_registers(&self) -> RegisterSet {
        self.mapped.iter().flatten().fold(0, |set, register| set | register.bit())
    }

    /// From the lowest address that is mapped to the highest.
    pub fn mapped_addresses(&self) -> Range<i32> {
        let first = self.mapped.iter().position(Option::is_some).unwrap_or(0);
        first as i32..self.mapped.len() as i32
    }
}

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

#[derive(Clone, Default)]
pub struct Memory {
    /// The high one runs downwards from the last address. Neither passes the middle.
    arrays: [Vec<i32>; 2],
    /// These entries and those of branches are indices into `nodes`. Zero means none, and is also a
    /// node of zeros, so that reading needs no test. Both are empty until needed.
    roots: Vec<u32>,
    nodes: Vec<i32>,
    free_leaves: Vec<u32>,
    leaves_made: usize,
    /// In cells.
    limit: usize,
    /// No register is mapped to this address, or to a higher one.
    first_plain: i32,
    /// The length of the low array when it last reserved, and the cells that it has not been charged for.
    pub reserved: usize,
    uncharged: usize,
}

/// Memory as native code sees it. It is valid until the next [`Memory::store`].
#[repr(C)]
pub struct View {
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
    pub fn fix(&mut self, layout: &Layout) -> Result<(), Stop> {
        let Some(size) = layout.size else { return Ok(()) };
        if size > self.limit {
            return Err(Stop::Memory);
        }
        self.arrays[0] = zeroed(size)?;
        self.reserved = size;
        self.first_plain = layout.mapped_addresses().end;
        Ok(())
    }

    /// The bytes that count against the limit.
    pub fn size(&self) -> usize {
        (self.limit - self.spare()) * size_of::<i32>()
    }

    pub fn low_cells(&self) -> &[i32] {
        &self.arrays[0]
    }

    #[inline]
    pub fn low_array(&mut self) -> &mut [i32] {
        &mut self.arrays[0]
    }

    /// The usual case: a cell of the low array, above all mapped registers.
    #[inline(always)]
    pub fn plain_cell(&mut self, address: i32) -> Option<&mut i32> {
        if address < self.first_plain { None } else { self.arrays[0].get_mut(address as usize) }
    }

    #[inline]
    pub fn side_of(&self, address: usize) -> Option<Side> {
        Side::BOTH.into_iter().find(|&side| side.flip(address) < self.arrays[side as usize].len())
    }

    #[inline]
    pub fn is_in_tree(&self, address: usize) -> bool {
        self.leaf(address).is_some()
    }

    #[inline]
    fn cell(&mut self, address: usize) -> Option<&mut i32> {
        match self.side_of(address) {
            Some(side) => self.arrays[side as usize].get_mut(side.flip(address)),
            None => self.leaf(address).map(|leaf| &mut self.nodes[leaf + address % NODE]),
        }
    }

    #[inline]
    pub fn load(&mut self, pointer: i32) -> Result<i32, Stop> {
        Ok(self.cell(usize::try_from(pointer).map_err(|_| NEGATIVE_ADDRESS)?).map_or(0, |cell| *cell))
    }

    #[inline]
    pub fn store(&mut self, pointer: i32, value: i32) -> Result<(), Stop> {
        let address = usize::try_from(pointer).map_err(|_| NEGATIVE_ADDRESS)?;
        match self.cell(address) {
            Some(cell) => *cell = value,
            None => {
                self.make(address)?;
                self.cell(address).into_iter().for_each(|cell| *cell = value);
            }
        }
        Ok(())
    }

    /// The tree may be used only `with_tree`.
    pub fn view(&mut self, with_tree: bool) -> Result<View, Stop> {
        if with_tree {
            self.plant()?;
        }
        let (lengths, arrays) = (
            self.arrays.each_ref().map(|array| array.len() as i32),
            self.arrays.each_mut().map(Vec::as_mut_ptr),
        );
        Ok(View { arrays, lengths, roots: self.roots.as_ptr(), nodes: self.nodes.as_mut_ptr() })
    }

    pub fn has_tree(&self) -> bool {
        !self.roots.is_empty()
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
        let used = self.arrays[0].len() - self.uncharged
            + self.arrays[1].len()
            + self.nodes.len().saturating_sub(NODE);
        self.limit.saturating_sub(used)
    }

    fn plant(&mut self) -> Result<(), Stop> {
        if !self.has_tree() {
            self.roots = zeroed(ADDRESSES / NODE / NODE)?;
            self.nodes = vec![0; NODE];
        }
        Ok(())
    }

    /// Finds a home for an address that has none.
    #[cold]
    fn make(&mut self, address: usize) -> Result<(), Stop> {
        let side = if address < ADDRESSES / 2 { Side::Low } else { Side::High };
        let (index, length) = (side.flip(address), self.arrays[side as usize].len());
        if index < FIRST.max(length + NEAR) {
            // Growing ahead of need keeps native code from exiting often, but must not hit the limit.
            let ahead = (length + (length / 16).min(self.spare())) / NODE * NODE;
            match self.extend(side, (index + 1).next_multiple_of(NODE).max(ahead).min(ADDRESSES / 2)) {
                // A leaf may still fit.
                Err(_) if side == Side::High => {}
                outcome => return outcome,
            }
        } else if self.reserve((address + FIRST).next_multiple_of(FIRST)).is_some() {
            return Ok(());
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
            Side::BOTH.into_iter().for_each(|side| self.flatten_dense_prefix(side));
        }
        Ok(())
    }

    /// It takes a long leap, so that writes which are spread evenly do not each get a page.
    fn reserve(&mut self, length: usize) -> Option<()> {
        let start = self.arrays[0].len();
        (4 * start < length && length <= MAX_RESERVED.min(self.limit / RESERVED_SHARE)).then_some(())?;
        probe(length * size_of::<i32>() + OTHER_NEEDS).ok()?;
        let old = std::mem::replace(&mut self.arrays[0], vec![0; length]);
        for (to, from) in
            self.arrays[0].chunks_mut(NODE).zip(old.chunks(NODE)).filter(|(_, from)| *from != [0; NODE])
        {
            to.copy_from_slice(from);
        }
        self.reserved = length;
        self.uncharged += length - start;
        self.absorb_leaves(Side::Low, start);
        Some(())
    }

    fn new_node(&mut self) -> Result<u32, Stop> {
        let (index, spare) = (self.nodes.len(), self.spare());
        grow(&mut self.nodes, NODE, spare).map(|()| index as u32)
    }

    /// Moves into an array the longest stretch beyond it that is at least half in use.
    fn flatten_dense_prefix(&mut self, side: Side) {
        let start = self.arrays[side as usize].len();
        let reach = (ADDRESSES / 2).min(start + (2 * NODE * self.leaves_made).min(self.spare() / 2));
        let used = (start..reach).step_by(NODE).filter(|&index| self.leaf(side.flip(index)).is_some());
        let dense = used.zip(1..).filter(|&(index, leaves)| index - start < 2 * NODE * leaves).last();
        if let Some((index, _)) = dense {
            // It is only for speed, so the tree will do if there is no memory.
            let _ = self.extend(side, index + NODE);
        }
    }

    fn extend(&mut self, side: Side, length: usize) -> Result<(), Stop> {
        let (start, spare) = (self.arrays[side as usize].len(), self.spare());
        grow(&mut self.arrays[side as usize], length - start, spare).map(|()| self.absorb_leaves(side, start))
    }

    /// Moves the leaves that an array has grown over, from `start` on, into it.
    fn absorb_leaves(&mut self, side: Side, start: usize) {
        for index in
            (start..self.arrays[side as usize].len()).step_by(NODE).take_while(|_| self.leaves_made > 0)
        {
            if let (Some(entry), Some(leaf)) = (self.entry(side.flip(index)), self.leaf(side.flip(index))) {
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
