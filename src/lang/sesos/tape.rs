//! The tape: a window on cells that run without end both ways.
//!
//! ```text
//! | PADDING | the window, which holds the start, the head and each cell that is not zero | PADDING |
//! ```
//!
//! Nothing writes to the padding, so a search for a zero is sure to stop there.
//!
//! The memory limit is on the least window that would do. That does not depend on how the real one
//! has grown, so the limit falls on the same move in every engine.

use std::ops::Range;

use crate::ir::{Space, Type};
use crate::runtime::{Stop, zeroed};

/// How far the head may go past the window with no check. The padding has room for loads beyond that.
pub const MAX_STRIDE: usize = 256;
pub const PADDING: usize = MAX_STRIDE + Space::PADDING;
/// The cells on each side of the head that native code may use after one check.
pub const REACH: usize = 1024;
/// Most programs never outgrow this.
const FIRST_WINDOW: usize = 4 * REACH;

pub trait Cell: Copy + Default + Eq + Into<i64> + 'static {
    const TYPE: Type;
    /// Otherwise it wraps. An exact cell may be a handle.
    const IS_EXACT: bool = matches!(Self::TYPE, Type::I64);

    fn wrap(word: i64) -> Self;
}

macro_rules! cells {
    ($($cell:ty: $ty:ident),*) => {$(
        impl Cell for $cell {
            const TYPE: Type = Type::$ty;

            #[inline(always)]
            fn wrap(word: i64) -> Self {
                word as Self
            }
        }
    )*};
}

cells!(u8: I8, u16: I16, u32: I32, i64: I64);

#[derive(Clone)]
pub struct Tape<T> {
    pub cells: Vec<T>,
    /// The index of the current cell.
    pub head: usize,
    /// The index of the cell at which the program started.
    pub start: usize,
    /// The memory limit, in cells.
    limit: usize,
}

impl<T: Cell> Tape<T> {
    pub fn new(max_bytes: usize) -> Self {
        let limit = (max_bytes / size_of::<T>()).max(1);
        let window = limit.min(FIRST_WINDOW);
        Self {
            cells: vec![T::default(); window + 2 * PADDING],
            head: PADDING + window / 2,
            start: PADDING + window / 2,
            limit,
        }
    }

    #[inline(always)]
    fn window(&self) -> usize {
        self.cells.len() - 2 * PADDING
    }

    /// An index in the lower padding wraps round, so one comparison tests both ends.
    #[inline(always)]
    fn is_in_window(&self, index: usize) -> bool {
        index.wrapping_sub(PADDING) < self.window()
    }

    /// Moves the head, unless that would take it out of the window.
    #[inline(always)]
    pub fn try_move(&mut self, by: isize) -> Option<()> {
        let head = self.head.wrapping_add_signed(by);
        if !self.is_in_window(head) {
            return None;
        }
        self.head = head;
        Some(())
    }

    #[inline(always)]
    pub fn move_by(&mut self, by: isize) -> Result<(), Stop> {
        if self.try_move(by).is_none() {
            self.cover(by, self.limit)?;
            self.head = self.head.wrapping_add_signed(by);
        }
        Ok(())
    }

    /// Whether the limit also covers the padding, where native code may leave the head.
    pub fn has_spare_memory(&self) -> bool {
        self.cells.len() <= self.limit
    }

    /// Makes sure that the window goes on this far on each side of the head, with memory to spare.
    #[inline]
    pub fn surround(&mut self, cells: usize) -> Result<(), Stop> {
        for by in [cells as isize, -(cells as isize)] {
            if !self.is_in_window(self.head.wrapping_add_signed(by)) {
                // A window that would have to slide is left to the interpreter.
                let most = self.limit.saturating_sub(2 * PADDING);
                if self.window() + 2 * cells > most {
                    return Err(Stop::Memory);
                }
                self.cover(by, most)?;
            }
        }
        Ok(())
    }

    /// Extends the window to the cell that is `by` from the head, and as far again if `most` cells allow.
    #[cold]
    fn cover(&mut self, by: isize, most: usize) -> Result<(), Stop> {
        let target = (self.head as isize).checked_add(by).ok_or(Stop::Memory)?;
        let size_with_target = |kept: &Range<usize>| {
            let lowest = target.min(kept.start as isize);
            let highest = target.max(kept.end as isize - 1);
            highest.abs_diff(lowest) + 1
        };

        // Keep the whole window if that fits, and else only the cells that matter.
        let mut kept = PADDING..PADDING + self.window();
        if size_with_target(&kept) > most {
            kept = self.used();
        }
        let needed = size_with_target(&kept);
        if needed > most {
            return Err(Stop::Memory);
        }

        // It stops short of the limit at first, so that native code can go on.
        let short_of_limit = self.limit.saturating_sub(2 * PADDING);
        let window = if needed > short_of_limit { self.limit } else { (2 * needed).min(short_of_limit) };
        // The spare cells go on the side that the head is making for.
        let spare_below = if by < 0 { window - needed } else { 0 };
        let lowest = target.min(kept.start as isize) - spare_below as isize;
        let shift = PADDING as isize - lowest;

        let mut cells = zeroed(window + 2 * PADDING)?;
        let new_start = kept.start.wrapping_add_signed(shift);
        copy_sparsely(&mut cells[new_start..][..kept.len()], &self.cells[kept]);
        self.cells = cells;
        self.head = self.head.wrapping_add_signed(shift);
        self.start = self.start.wrapping_add_signed(shift);
        Ok(())
    }

    /// The least run of cells that holds the start and each cell that is not zero.
    fn used(&self) -> Range<usize> {
        let is_used = |cell: &T| *cell != T::default();
        let first = self.cells.iter().position(is_used).unwrap_or(self.start);
        let last = self.cells.iter().rposition(is_used).unwrap_or(self.start);
        first.min(self.start)..last.max(self.start) + 1
    }
}

/// Copies onto zeros. The system gives a page real memory only when it is written, so pages of zeros are
/// skipped.
fn copy_sparsely<T: Cell>(to: &mut [T], from: &[T]) {
    const PAGE_BYTES: usize = 4096;
    let page = PAGE_BYTES / size_of::<T>();
    for (to, from) in to.chunks_mut(page).zip(from.chunks(page)) {
        // Unlike `any`, a fold with no early exit can be vectorised.
        if from.iter().fold(false, |is_used, &cell| is_used | (cell != T::default())) {
            to.copy_from_slice(from);
        }
    }
}
