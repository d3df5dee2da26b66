//! Side exits: why native code leaves, and what the interpreter is given.

use super::{Value, Var};

/// What the engine can do about an exit.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Cause {
    /// Control has left the region.
    Flow,
    /// Something needs attention now and then, such as a full buffer. Exiting early does no harm.
    Service,
    /// The profile suggested a guess that was wrong. It has seen better since.
    Profile,
    /// A guess that no profile records was wrong, so the compiler has to be told.
    Assumption,
    /// Only the interpreter can do this.
    Unsupported,
}

impl Cause {
    /// Whether the code was left because it could not cope, and not in the normal course of things.
    pub fn is_deoptimisation(self) -> bool {
        !matches!(self, Self::Flow | Self::Service)
    }
}

/// Why native code hands over to the interpreter. Each language adds its own.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Reason {
    pub name: &'static str,
    pub cause: Cause,
    /// Its guards compare addresses, or distances between them, which never wrap.
    pub compares_addresses: bool,
    /// Tells apart reasons that share a name.
    pub detail: u8,
}

impl Reason {
    /// The loop, or the program, has ended.
    pub const DONE: &Self = &Self::new("done", Cause::Flow);
    pub const BOUNDARY: &Self = &Self::new("region-boundary", Cause::Flow);
    /// The region was entered in a state that it was not compiled for, and has done nothing.
    pub const REFUSED: &Self = &Self::new("entry-refused", Cause::Flow);
    /// The code had never run, and so was left out.
    pub const COLD: &Self = &Self::new("cold-code", Cause::Profile);
    pub const INPUT: &Self = &Self::of_addresses("input-empty", Cause::Service);
    pub const OUTPUT: &Self = &Self::of_addresses("output-full", Cause::Service);
    /// An exact integer does not fit the machine's arithmetic.
    pub const BIG: &Self = &Self::new("big-value", Cause::Profile);
    /// A poll has ended the run.
    pub const ALARM: &Self = &Self::new("alarm", Cause::Unsupported);
    /// A poll has handed over, for the debugger or the browser to have a turn.
    pub const PAUSE: &Self = &Self::new("pause", Cause::Service);
    /// A helper failed, which ends the run.
    pub const HELPER: &Self = &Self::new("helper", Cause::Unsupported);
    pub const CALL_DEPTH: &Self = &Self::new("call-depth", Cause::Unsupported);
    /// A callee exited.
    pub const UNWIND: &Self = &Self::new("unwind", Cause::Flow);
    /// A pass moved a guard to where it also runs on paths that did not need it.
    pub const HOISTED: &Self = &Self::new("hoisted-guard", Cause::Assumption);
    /// The interpreter is about to report an error.
    pub const FAULT: &Self = &Self::new("fault", Cause::Unsupported);

    pub const fn new(name: &'static str, cause: Cause) -> Self {
        Self { name, cause, compares_addresses: false, detail: 0 }
    }

    pub const fn of_addresses(name: &'static str, cause: Cause) -> Self {
        Self { compares_addresses: true, ..Self::new(name, cause) }
    }
}

/// A way out of native code.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Exit {
    pub reason: &'static Reason,
    /// `None` if the run cannot go on.
    pub snapshot: Option<Var>,
}

impl Exit {
    pub fn to(snapshot: Var, reason: &'static Reason) -> Self {
        Self { reason, snapshot: Some(snapshot) }
    }

    pub(super) fn map_snapshot(&mut self, map: &mut impl FnMut(Var) -> Value) {
        if let Some(snapshot) = &mut self.snapshot {
            *snapshot = map(*snapshot).var().expect("a snapshot is never a constant");
        }
    }
}

/// How to read a snapshot's arguments: first the language's values, and then the I/O cursors. In
/// inlined code, the caller's snapshot follows those.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Frame {
    /// Where the interpreter goes on.
    pub pc: usize,
    /// What the values stand for. Only their language reads it.
    pub layout: u64,
    /// What to add to each value and cursor.
    pub offsets: Vec<i32>,
    /// Whether it holds the cursors of the input and the output. If not, the context does.
    pub cursors: [bool; 2],
    /// It is a caller's, and goes on only once its callee has returned.
    pub is_waiting: bool,
}

impl Frame {
    /// How many of the arguments are the language's.
    pub fn values(&self) -> usize {
        let cursors = self.cursors.iter().filter(|&&held| held).count();
        self.offsets.len() - cursors
    }
}
