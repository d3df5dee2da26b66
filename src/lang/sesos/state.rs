//! What native code is given of a machine.
//!
//! Native code counts cells from [`REACH`] inside the tape's window. So one unsigned comparison of a head
//! with the span vouches for that many cells on each side of it:
//!
//! ```text
//! | PADDING |  REACH  |      heads that pass the check      |  REACH  | PADDING |
//!                     0                                    span
//! ```
//!
//! Native code writes only inside the window: within [`REACH`] of a head that has passed the check, to a cell
//! that is not zero, or between two such cells. It reads the padding too. It never makes the tape grow.

use std::mem::offset_of;

use super::tape::{PADDING, REACH};
use crate::ir::{Cause, Field, Reason};

/// The index of the cell that native code calls 0.
pub const BIAS: usize = PADDING + REACH;

/// A head has failed its check, so the window must grow.
pub const TAPE_END: &Reason = &Reason::new("tape-end", Cause::Service);
/// A path of a fork did not go the way that was guessed.
pub const WRONG_TURN: &Reason = &Reason::new("wrong-turn", Cause::Assumption);

#[repr(C)]
pub struct State {
    /// The address of cell 0.
    pub cells: *mut u8,
    pub span: usize,
    pub head: usize,
}

pub const CELLS: &Field = &Field::of_state("cells", offset_of!(State, cells));
pub const SPAN: &Field = &Field::of_state("span", offset_of!(State, span));
pub const HEAD: &Field = &Field::of_state("head", offset_of!(State, head));
