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

use crate::ir::{Space, Type};
use crate::runtime::{Stop, zeroed};

/// How far the head may go past the window with no check. The padding has room for loads beyond that.
pub const MAX_STRIDE: usize = 256;
pub const PADDING: usize = MAX_STRIDE + Space::PADDING;
/// The cells on each side of the head that native code may use after one check.
pub const REACH: usize = 1024;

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
    /// Indices into `cells`.
    pub head: usize,
    pub start: usize,
    /// In cells.
    limit: usize,
}

impl<T: Cell> Tape<T> {
    pub fn new(max_bytes: usize) -> Self {
        let limit = (max_bytes / size_of::<T>()).max(1);
        let window = limit.min(4 * REACH);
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

    /// Moves the head, unless that would take it out of the window.
    #[inline(always)]
    pub fn try_move(&mut self, by: isize) -> Option<()> {
        let head = self.head.wrapping_add_signed(by);
        (head.wrapping_sub(PADDING) < self.window()).then(|| self.head = head)
    }

    #[inline(always)]
    pub fn move_by(&mut self, by: isize) -> Result<(), Stop> {
        match self.try_move(by) {
            Some(()) => Ok(()),
            None => self.cover(by, self.limit).map(|()| self.head = self.head.wrapping_add_signed(by)),
        }
    }

    /// Whether the limit also covers the padding, where native code may leave the head.
    pub fn has_spare_memory(&self) -> bool {
        self.cells.len() <= self.limit
    }

    /// Makes sure that the window goes on this far on each side of the head, with memory to spare.
    #[inline]
    pub fn surround(&mut self, cells: usize) -> Result<(), Stop> {
        for by in [cells as isize, -(cells as isize)] {
            if self.head.wrapping_add_signed(by).wrapping_sub(PADDING) >= self.window() {
                // A window that would have to slide is left to the interpreter.
                let most = self.limit.saturating_sub(2 * PADDING);
                (self.window() + 2 * cells <= most).then_some(()).ok_or(Stop::Memory)?;
                self.cover(by, most)?;
            }
        }
        Ok(())
    }

    /// Extends the window to the cell that is `by` from the head, and as far again if `most` cells allow.
    #[cold]
    fn cover(&mut self, by: isize, most: usize) -> Result<(), Stop> {
        let target = (self.head as isize)
            .checked_add(by)
            .filter(|target| target.unsigned_abs() <= 4 * self.limit + 4 * PADDING)
            .ok_or(Stop::Memory)?;
        let mut kept = PADDING..PADDING + self.window();
        let span = |kept: &std::ops::Range<usize>| {
            (target.max(kept.end as isize - 1) - target.min(kept.start as isize) + 1) as usize
        };
        if span(&kept) > most {
            let is_used = |cell: &T| *cell != T::default();
            let (first, last) = (self.cells.iter().position(is_used), self.cells.iter().rposition(is_used));
            kept = first.map_or(self.start, |first| first.min(self.start))
                ..last.map_or(self.start, |last| last.max(self.start)) + 1;
        }
        let needed = Some(span(&kept)).filter(|&needed| needed <= most).ok_or(Stop::Memory)?;
        // It stops short of the limit at first, so that native code can go on.
        let window = (2 * needed)
            .min(self.limit.saturating_sub(2 * PADDING))
            .max(if span(&kept) + 2 * PADDING > self.limit { self.limit } else { needed });
        let lowest = target.min(kept.start as isize) - if by < 0 { (window - needed) as isize } else { 0 };
        let (shift, mut cells) = (PADDING as isize - lowest, zeroed(window + 2 * PADDING)?);
        copy_sparsely(&mut cells[kept.start.wrapping_add_signed(shift)..][..kept.len()], &self.cells[kept]);
        (self.cells, self.head, self.start) =
            (cells, self.head.wrapping_add_signed(shift), self.start.wrapping_add_signed(shift));
        Ok(())
    }
}

/// Copies onto zeros. The system gives a page real memory only when it is written, so pages of zeros are skipped.
fn copy_sparsely<T: Cell>(to: &mut [T], from: &[T]) {
    const PAGE_BYTES: usize = 4096;
    let page = PAGE_BYTES / size_of::<T>();
    for (to, from) in to.chunks_mut(page).zip(from.chunks(page)) {
        if from.iter().fold(false, |is_used, &cell| is_used | (cell != T::default())) {
            to.copy_from_slice(from);
        }
    }
}
