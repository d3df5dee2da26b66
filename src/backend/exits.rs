//! The table that says what each way out of a region means.
//!
//! Native code returns the number of the exit that it took. A side exit also appends a record to the
//! context's log: that number, then the values in its snapshot that are not constants. Each native
//! caller appends its own on the way out. The root's comes last, so it leaves out the number, which it
//! returns, and does not move the log's end. Rust does the rest, which keeps the cold code short.
//!
//! ```text
//!   a snapshot of (v7, 0, v9, v7)     is logged as    [exit number, v7, v9]
//!                                     and read with   [Word(0), Constant(0), Word(1), Word(0)]
//! ```

use crate::ir::{Frame, Function, Inst, Op, Reason, Table, Type, Value, Var};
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
                let unused = if cfg!(target_endian = "big") { i64::BITS - ty.bits() } else { 0 };
                ty.wrap((record[position] >> unused).wrapping_add(offset.into()))
            }
        }
    }
}

/// How to read one kind of record.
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

/// The instruction that defines each snapshot of a function.
pub(super) type Snapshots<'a> = Table<Var, Option<&'a Inst>>;

pub(super) fn snapshots(function: &Function) -> Snapshots<'_> {
    let mut snapshots = function.types.parallel(None);
    for inst in function.insts() {
        if let (Op::Snapshot(_), Some(var)) = (inst.op, inst.result) {
            snapshots[var] = Some(inst);
        }
    }
    snapshots
}

impl Exits {
    /// Returns the number that native code is to return for it.
    pub(super) fn add_site(&mut self, reason: &'static Reason, pc: u32, resume: Resume) -> i64 {
        self.sites.push(Site { reason, pc: pc as usize, resume });
        self.sites.len() as i64 - 1
    }

    /// Describes the record of a snapshot and its inlined callers. Returns the index of that layout, and the
    /// variables to write, each of which comes once.
    pub(super) fn add_layout(
        &mut self,
        function: &Function,
        snapshots: &Snapshots<'_>,
        mut snapshot: Option<Var>,
    ) -> (usize, Vec<Value>) {
        let mut frames = Vec::new();
        let mut written = Vec::new();
        while let Some(&Inst { op: Op::Snapshot(frame), ref args, .. }) =
            snapshot.and_then(|var| snapshots[var])
        {
            let frame = function.frames[frame].clone();
            let (values, caller) = args.split_at(frame.offsets.len());
            let locate = |&value: &Value| match value {
                Value::Const(constant) => Saved::Constant(constant),
                Value::Var(var) => {
                    let position = written.iter().position(|&other| other == value).unwrap_or_else(|| {
                        written.push(value);
                        written.len() - 1
                    });
                    Saved::Word(position, function.types[var])
                }
            };
            frames.push((frame, values.iter().map(locate).collect()));
            snapshot = caller.first().and_then(|caller| caller.var());
        }
        self.layouts.push(Layout { frames, words: written.len() });
        (self.layouts.len() - 1, written)
    }

    /// The most words in one record.
    pub fn record_size(&self) -> usize {
        1 + self.layouts.iter().map(|layout| layout.words).max().unwrap_or(0)
    }
}
