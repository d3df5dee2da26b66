//! The head during translation, and what is known of its distance from the ends of the tape.
//!
//! A cell may be written only inside the tape's window. It may be read in the padding too, and the head may
//! rest there. Two things show that a cell is inside the window: a bounds check, and a test that finds it not
//! to be zero, since the padding is all zeros. So `[-<<]` needs no check at all.

use std::ops::Range;

use crate::ir::Pointer;
use crate::lang::sesos::tape::{MAX_STRIDE, REACH};

/// The head's own cell.
pub const HERE: Range<i32> = 0..1;
/// What one bounds check vouches for.
pub const WHOLE_REACH: Range<i32> = -(REACH as i32)..REACH as i32 + 1;
/// A balanced loop checks these cells before it starts.
pub const NEARBY: Range<i32> = WHOLE_REACH.start / 2..WHOLE_REACH.end / 2;

/// Distances count from the head.
#[derive(Clone)]
pub struct Head {
    pub at: Pointer,
    /// The window starts at this distance or before it.
    starts_by: i32,
    /// The window ends at this distance or after it.
    goes_on_to: i32,
}

impl Head {
    /// A head whose cells at these distances are inside the window.
    pub fn new(at: Pointer, inside: Range<i32>) -> Self {
        Self { at, starts_by: inside.start, goes_on_to: inside.end }
    }

    /// The head where paths meet. It keeps what all of them know.
    pub fn merged(at: Pointer, heads: &[Self]) -> Self {
        let starts_by = heads.iter().map(|head| head.starts_by).max().expect("some path leads here");
        let goes_on_to = heads.iter().map(|head| head.goes_on_to).min().expect("some path leads here");
        Self { at, starts_by, goes_on_to }
    }

    pub fn may_write(&self, distances: &Range<i32>) -> bool {
        self.starts_by <= distances.start && distances.end <= self.goes_on_to
    }

    pub fn may_read(&self, distance: i32) -> bool {
        let padding = MAX_STRIDE as i32;
        (self.starts_by - padding..self.goes_on_to + padding).contains(&distance)
    }

    /// Notes that the cells at these distances are inside the window. It has no gaps, so all between
    /// them and those already known is too.
    pub fn learn(&mut self, inside: Range<i32>) {
        self.starts_by = self.starts_by.min(inside.start);
        self.goes_on_to = self.goes_on_to.max(inside.end);
    }

    pub fn move_by(&mut self, by: i32) {
        // Forgetting what lies further off keeps the distances from overflowing.
        const FURTHEST: i32 = 1 << 24;
        self.at.offset += by;
        self.starts_by = (self.starts_by - by).max(-FURTHEST);
        self.goes_on_to = (self.goes_on_to - by).min(FURTHEST);
    }
}
