//! What native code is given of a machine, and how a snapshot lays one out.
//!
//! A *fence* stands [`ROOM`] cells before the end of the room at each end of the stack. So one comparison
//! of an edge with its fence vouches for that many pushes:
//!
//! ```text
//! |  ROOM  |    room    |  the running stack  |    room    |  ROOM  |
//!      low fence     low edge             high edge    high fence
//! ```
//!
//! Native code touches only these cells:
//!
//! - those between the edges, and up to [`ROOM`] beyond an edge that it has found inside its fence;
//! - [`ROOM`] cells from `home`;
//! - for a callee, whatever lies between its caller's cells and the high fence;
//! - in template code, the callers' cells as it returns to them, and the frames below the limit;
//! - on a ring, those up to [`RING_REACH`] beyond an address that it has found inside the fences.
//!
//! The fences and allowances together never exceed what is left of the memory limit. So native code
//! cannot pass a limit: it exits a little early, and the interpreter finds the exact place.

use std::mem::offset_of;

use super::stack::{End, Stack};
use crate::ir::{Cause, Field, Reason};
use crate::runtime::Stop;

/// The cells that native code may push at an end after one check for room.
pub const ROOM: usize = 128;
/// The least depth at which the stack may become a ring.
pub const MIN_RING: usize = 1024;
/// The cells that native code may pop at an end of a ring after one check.
pub const RING_REACH: usize = 128;
/// A slide moves no more than the depth divided by this.
const MAX_SLIDE_DIVISOR: usize = 4;
/// The cells that the first slide moves.
pub const FIRST_SLIDE: usize = MIN_RING / MAX_SLIDE_DIVISOR;

/// An op has found too few cells, which the profile had not seen it do.
pub const UNDERFLOW: &Reason = &Reason::of_addresses("underflow", Cause::Profile);
/// A pop has reached the cells that are cached at the other end.
pub const SHALLOW: &Reason = &Reason::of_addresses("underflow", Cause::Assumption);
/// The operands of `.-`, `.$` or `.%` were not in the order that was expected.
pub const ORDER: &Reason = &Reason::new("operand-order", Cause::Profile);
/// A cell or the register was negative on entry.
pub const NEGATIVE: &Reason = &Reason::new("negative-value", Cause::Assumption);
/// The heap is due for a collection, or a big operation failed.
pub const HEAP: &Reason = &Reason::new("heap", Cause::Service);
/// `._` has met the end of the buffer, or no small number.
pub const SLOW_NUMBER: &Reason = &Reason::new("slow-number", Cause::Unsupported);
/// A callee has too many cells to move down over its gap.
pub const LARGE_RESULT: &Reason = &Reason::of_addresses("large-result", Cause::Unsupported);
/// No room at each end, and then for a callee's copy of the stack.
pub const NO_ROOM: [&Reason; 2] = [&no_room(0), &no_room(1)];
pub const NO_CALL_ROOM: &Reason = &no_room(2);

const fn no_room(detail: u8) -> Reason {
    Reason { detail, ..Reason::of_addresses("stack-room", Cause::Service) }
}

/// The machine as it is exported to native code.
#[repr(C)]
pub struct State {
    /// On a ring, only the high one counts.
    pub edges: [*mut u8; 2],
    pub fences: [*mut u8; 2],
    /// Where a stack that was wholly in registers is put.
    pub home: *mut u8,
    pub register: i64,
    /// For calls in template code: the start of the buffer, and the end of the callers' cells.
    pub cells: *mut u8,
    pub floor: *mut u8,
    /// Likewise: the outermost caller's frame, the next free one, and the first that may not be used.
    pub first_frame: *mut u8,
    pub next_frame: *mut u8,
    pub frame_limit: *mut u8,
    /// The number that a helper has just read.
    pub scanned: i64,
    /// The size that helpers may let the heap grow to.
    pub heap_limit: usize,
    /// The cells that the next slide of a ring moves. Each moves twice as many, up to a quarter of them all.
    pub next_slide: usize,
}

pub const EDGES: [&Field; 2] = [
    &Field::of_state("low", offset_of!(State, edges)),
    &Field::of_state("high", offset_of!(State, edges) + size_of::<usize>()),
];
pub const FENCES: [&Field; 2] = [
    &Field::of_state("low-fence", offset_of!(State, fences)),
    &Field::of_state("high-fence", offset_of!(State, fences) + size_of::<usize>()),
];
pub const HOME: &Field = &Field::of_state("home", offset_of!(State, home));
pub const REGISTER: &Field = &Field::of_state("register", offset_of!(State, register)).wide();
pub const CELLS: &Field = &Field::of_state("cells", offset_of!(State, cells));
pub const FLOOR: &Field = &Field::of_state("floor", offset_of!(State, floor));
pub const FIRST_FRAME: &Field = &Field::of_state("first-frame", offset_of!(State, first_frame));
pub const NEXT_FRAME: &Field = &Field::of_state("next-frame", offset_of!(State, next_frame));
pub const FRAME_LIMIT: &Field = &Field::of_state("frame-limit", offset_of!(State, frame_limit));
pub const SCANNED: &Field = &Field::of_state("scanned", offset_of!(State, scanned)).wide();

/// Where the cells that are not cached lie.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Storage {
    /// There are none.
    Registers,
    Straight,
    /// The ends are joined, so that the edges face each other across a gap.
    Ring,
}

/// What native code takes for granted at a label, and so must be the same where one piece goes on to another.
#[derive(Clone, Copy)]
pub struct Mode {
    pub top: End,
    pub has_register: bool,
    pub is_ring: bool,
}

impl Mode {
    const REVERSED: u8 = 1;
    const HAS_REGISTER: u8 = 2;
    const RING: u8 = 4;
    /// The modes below this have no ring.
    pub const STRAIGHT_MODES: u8 = Self::RING;

    /// A program starts in mode 0.
    #[inline]
    pub fn pack(self) -> u8 {
        let bit_if = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
        bit_if(self.top == End::Low, Self::REVERSED)
            | bit_if(self.has_register, Self::HAS_REGISTER)
            | bit_if(self.is_ring, Self::RING)
    }

    #[inline]
    pub fn unpack(bits: u8) -> Self {
        let top = if bits & Self::REVERSED != 0 { End::Low } else { End::High };
        Self { top, has_register: bits & Self::HAS_REGISTER != 0, is_ring: bits & Self::RING != 0 }
    }
}

/// The layout of a snapshot. Its values are the two edges unless the stack is in registers, the cells
/// cached at the low end and at the high end, each innermost first, and the register if it is set.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub storage: Storage,
    pub top: End,
    pub has_register: bool,
    pub low_cells: usize,
}

/// The values of a snapshot, told apart by its [`Shape`].
pub struct Parts<'a, T> {
    /// The low and the high one, or none if the stack is in registers.
    pub edges: &'a [T],
    pub cached: [&'a [T]; 2],
    pub register: Option<&'a T>,
}

impl Shape {
    // Where each field lies in the packed word. The storage has the lowest bits.
    const STORAGE_MASK: usize = 0b11;
    const TOP_SHIFT: u32 = 2;
    const REGISTER_SHIFT: u32 = 3;
    const LOW_CELLS_SHIFT: u32 = 4;

    pub fn pack(self) -> u64 {
        self.storage as u64
            | (self.top as u64) << Self::TOP_SHIFT
            | u64::from(self.has_register) << Self::REGISTER_SHIFT
            | (self.low_cells as u64) << Self::LOW_CELLS_SHIFT
    }

    #[inline]
    pub fn unpack(bits: u64) -> Self {
        let bits = bits as usize;
        Self {
            storage: [Storage::Registers, Storage::Straight, Storage::Ring][bits & Self::STORAGE_MASK],
            top: End::BOTH[(bits >> Self::TOP_SHIFT) & 1],
            has_register: (bits >> Self::REGISTER_SHIFT) & 1 != 0,
            low_cells: bits >> Self::LOW_CELLS_SHIFT,
        }
    }

    #[inline]
    pub fn split<T>(self, values: &[T]) -> Parts<'_, T> {
        let edge_count = if self.storage == Storage::Registers { 0 } else { End::BOTH.len() };
        let (edges, rest) = values.split_at(edge_count);
        let (cells, register) = rest.split_at(rest.len() - usize::from(self.has_register));
        let (low, high) = cells.split_at(self.low_cells);
        Parts { edges, cached: [low, high], register: register.first() }
    }

    /// The stack reads from bottom to top.
    pub fn show(self, values: &[String]) -> String {
        let Parts { edges, cached: [low, high], register } = self.split(values);
        // Dumps call a ring after its pass.
        let between = if self.storage == Storage::Ring { "..tape.." } else { ".." };
        let memory = (!edges.is_empty()).then(|| edges.join(between));
        let mut stack: Vec<&str> = low.iter().rev().chain(&memory).chain(high).map(String::as_str).collect();
        if self.top == End::Low {
            stack.reverse();
        }
        let register = register.map(|cell| format!(", register {cell}")).unwrap_or_default();
        format!("stack [{}]{register}", stack.join(", "))
    }
}

// To the stack, a ring is its usual run of cells, turned so that the *seam* where the true ends meet
// lies inside it. Turning it further gives native code more cells on one side of the seam.
//
//     a b c d e f g h        straight
//     c d e f g h | a b      a ring, after a slide of two cells to the high end
impl State {
    /// Brings more cells to `end`, which may move the buffer. Returns the new address of the slot that was
    /// `index` from the low end.
    pub fn slide<T: Copy + Default>(
        &mut self,
        stack: &mut Stack<T>,
        end: End,
        index: usize,
    ) -> Result<*mut u8, Stop> {
        // Doubling keeps short runs cheap, and makes slides rare in long ones.
        let count = self.next_slide.min(stack.depth() / MAX_SLIDE_DIVISOR);
        self.next_slide = 2 * count;
        stack.turn(end, count)?;

        let cells = stack.export();
        self.fences[End::Low] = cells.start.wrapping_add(RING_REACH).cast();
        self.fences[End::High] = cells.end.wrapping_sub(RING_REACH).cast();
        let new_index = if end == End::High { index - count } else { index + count };
        Ok(cells.start.wrapping_add(new_index).cast())
    }
}

/// Makes a ring a straight stack again, without the slots between these edges.
pub fn unjoin_ring<T: Copy + Default>(stack: &mut Stack<T>, [low, high]: [usize; 2]) -> Result<(), Stop> {
    let seam = stack.index_of(high);
    let gap = stack.index_of(low) - seam;
    // Turn the seam to the ends of the run, by the shorter way.
    let depth = stack.depth();
    if seam < depth / 2 {
        stack.turn(End::High, seam)?;
    } else {
        stack.turn(End::Low, depth - seam)?;
    }
    // The gap is now the lowest slots.
    stack.top = End::Low;
    stack.discard(gap);
    Ok(())
}
