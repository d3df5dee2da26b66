//! The table that says what each way out of a region means.
//!
//! Native code returns the number of the exit that it took. A side exit also appends a record to the
//! context's log: that number, then the values in its snapshot that are not constants. Each native
//! caller appends its own on the way out. The root's comes last, so it leaves out the number, which it
//! returns, and does not move the log's end. Rust does the rest, which keeps the cold code short.

use crate::ir::{Frame, Reason, Type};
use crate::runtime::Spot;

pub struct Site {
    pub reason: &'static Reason,
    /// The op that asked for it.
    pub pc: usize,
    pub resume: Resume,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Resume {
    /// From the record in the log, which has the layout with this index.
    Log(usize),
    /// At this spot, with the state that is in the context.
    Link(Spot),
}

/// Where a value of a snapshot is to be found.
#[derive(Clone, Copy)]
pub enum Saved {
    Constant(i64),
    /// In the first bytes of the word at this position in the record.
    Word(usize, Type),
}

impl Saved {
    /// The value plus `offset`, which wraps as the value's type does.
    #[inline]
    pub fn read(self, record: &[i64], offset: i32) -> i64 {
        match self {
            Self::Constant(constant) => constant + i64::from(offset),
            Self::Word(position, ty) => {
                let unused = if cfg!(target_endian = "big") { 64 - ty.bits() } else { 0 };
                ty.wrap((record[position] >> unused).wrapping_add(offset.into()))
            }
        }
    }
}

/// How to read one kind of record.
#[derive(Default)]
pub struct Layout {
    /// The innermost comes first, and then the callers that it was inlined into.
    pub frames: Vec<(Frame, Vec<Saved>)>,
    pub words: usize,
}

#[derive(Default)]
pub struct Exits {
    pub sites: Vec<Site>,
    pub layouts: Vec<Layout>,
}

impl Exits {
    /// The most words in one record.
    pub fn record_size(&self) -> usize {
        1 + self.layouts.iter().map(|layout| layout.words).max().unwrap_or(0)
    }
}
