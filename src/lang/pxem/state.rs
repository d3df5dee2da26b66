//! What native code is given of a machine, and how a snapshot lays one out.
//!
//! Native code touches only these cells:
//!
//! - those between the edges, and up to [`ROOM`] beyond an edge that it has found inside its fence;
//! - [`ROOM`] cells from `home`;
//! - for a callee, whatever lies between its caller's cells and the high fence;
//! - in template code, the callers' cells as it returns to them, and the frames below the limit;
//! - on a tape, those up to [`TAPE_REACH`] beyond an address that it has found inside the fences.
//!
//! The fences and allowances together never exceed what is left of the memory limit. So native code
//! cannot pass a limit: it exits a little early, and the interpreter finds the exact place.

use std::mem::offset_of;

use super::stack::{End, Stack};
use crate::ir::{Cause, Field, Reason};
use crate::runtime::Stop;

/// The cells that native code may push at an end after one check for room.
pub const ROOM: usize = 128;
/// The least depth at which the stack may become a tape.
pub const MIN_TAPE: usize = 1024;
/// The cells that native code may pop at an end of a tape after one check.
pub const TAPE_REACH: usize = 128;

pub const UNDERFLOW: &Reason = &Reason::of_addresses("underflow", Cause::Profile);
/// A pop has reached the cells that are cached at the other end.
pub const SHALLOW: &Reason = &Reason::of_addresses("underflow", Cause::Assumption);
pub const ORDER: &Reason = &Reason::new("operand-order", Cause::Profile);
pub const NEGATIVE: &Reason = &Reason::new("negative-value", Cause::Assumption);
/// The heap is due for a collection, or a big operation failed.
pub const HEAP: &Reason = &Reason::new("heap", Cause::Service);
pub const SLOW_NUMBER: &Reason = &Reason::new("slow-number", Cause::Unsupported);
/// A callee has too many cells to move down over its gap.
pub const LARGE_RESULT: &Reason = &Reason::of_addresses("large-result", Cause::Unsupported);
/// No room at each end, and then for a callee's copy of the stack.
pub const NO_ROOM: [&Reason; 2] = [&no_room(0), &no_room(1)];
pub const NO_CALL_ROOM: &Reason = &no_room(2);

const fn no_room(detail: u8) -> Reason {
    Reason { detail, ..Reason::of_addresses("stack-room", Cause::Service) }
}

#[repr(C)]
pub struct State {
    /// On a tape, only the high one counts.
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
    /// The cells that the next turn of a tape moves. Each moves twice as many, up to a quarter of them all.
    pub next_turn: usize,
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
    Tape,
}

/// What native code takes for granted at a label, and so must be the same where one piece goes on to another.
#[derive(Clone, Copy)]
pub struct Mode {
    pub top: End,
    pub has_register: bool,
    pub is_tape: bool,
}

impl Mode {
    /// The modes below this have no tape.
    pub const STRAIGHT_MODES: u8 = 4;

    /// A program starts in mode 0.
    #[inline]
    pub fn pack(self) -> u8 {
        u8::from(self.top == End::Low) | u8::from(self.has_register) << 1 | u8::from(self.is_tape) << 2
    }

    #[inline]
    pub fn unpack(bits: u8) -> Self {
        let top = if bits & 1 != 0 { End::Low } else { End::High };
        Self { top, has_register: bits & 2 != 0, is_tape: bits & 4 != 0 }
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

impl Shape {
    pub fn pack(self) -> u64 {
        self.storage as u64
            | (self.top as u64) << 2
            | u64::from(self.has_register) << 3
            | (self.low_cells as u64) << 4
    }

    #[inline]
    pub fn unpack(bits: u64) -> Self {
        let storage = [Storage::Registers, Storage::Straight, Storage::Tape][bits as usize & 3];
        Self {
            storage,
            top: End::BOTH[bits as usize >> 2 & 1],
            has_register: bits & 8 != 0,
            low_cells: bits as usize >> 4,
        }
    }

    /// The edges, the cells at each end, and the register.
    #[inline]
    pub fn split<T>(self, values: &[T]) -> (&[T], [&[T]; 2], Option<&T>) {
        let (edges, rest) = values.split_at(if self.storage == Storage::Registers { 0 } else { 2 });
        let (cells, register) = rest.split_at(rest.len() - usize::from(self.has_register));
        (edges, cells.split_at(self.low_cells).into(), register.first())
    }

    /// The stack reads from bottom to top.
    pub fn show(self, values: &[String]) -> String {
        let (edges, [low, high], register) = self.split(values);
        let memory = (!edges.is_empty())
            .then(|| edges.join(if self.storage == Storage::Tape { "..tape.." } else { ".." }));
        let mut stack: Vec<&str> = low.iter().rev().chain(&memory).chain(high).map(String::as_str).collect();
        if self.top == End::Low {
            stack.reverse();
        }
        format!(
            "stack [{}]{}",
            stack.join(", "),
            register.map(|cell| format!(", register {cell}")).unwrap_or_default()
        )
    }
}

// To the stack, a tape is its usual run of cells, turned so that the *seam* where the true ends meet
// lies inside it. Turning it further gives native code more cells on one side of the seam.
impl State {
    /// Brings more cells to `end`. Returns the new address of the slot that was `index` from the low end.
    pub fn turn<T: Copy + Default>(
        &mut self,
        stack: &mut Stack<T>,
        end: End,
        index: usize,
    ) -> Result<*mut u8, Stop> {
        let count = self.next_turn.min(stack.depth() / 4);
        self.next_turn = 2 * count;
        stack.turn(end, count)?;
        let cells = stack.export();
        self.fences =
            [cells.start.wrapping_add(TAPE_REACH).cast(), cells.end.wrapping_sub(TAPE_REACH).cast()];
        Ok(cells.start.wrapping_add(if end == End::High { index - count } else { index + count }).cast())
    }
}

/// Makes a tape a straight stack again, without the slots between these edges.
pub fn part_ends<T: Copy + Default>(stack: &mut Stack<T>, [low, high]: [usize; 2]) -> Result<(), Stop> {
    let (seam, depth) = (stack.index_of(high), stack.depth());
    let gap = stack.index_of(low) - seam;
    if seam < depth / 2 {
        stack.turn(End::High, seam)?
    } else {
        stack.turn(End::Low, depth - seam)?
    }
    stack.top = End::Low;
    stack.discard(gap);
    Ok(())
}
