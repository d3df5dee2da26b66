//! What to compile, and what it may assume.

use std::fmt;

use super::Code;
use super::cell::{Arithmetic, Width};
use super::code::Command;
use super::helpers::Helpers;
use super::machine::Machine;
use super::stack::End;
use super::state::{MIN_TAPE, Storage};
use crate::Pass;
use crate::engine::nest::Stretch;
use crate::engine::{Excerpt, Profile};

/// The deepest stack that crosses a label in registers.
pub const MAX_EXACT: usize = 16;
/// The regions at one op that may keep the stack in registers.
const MAX_EXACT_ENTRIES: usize = 3;
/// The most depth that a region on a straight stack takes for granted.
const ASSUMED_DEPTH: usize = 64;

/// The state in which a region may be entered.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Entry {
    pub storage: Storage,
    /// The depth if the stack is loaded into registers, and else the least depth.
    pub depth: usize,
    /// In registers, it is always the high end.
    pub top: End,
    pub has_register: bool,
}

impl Entry {
    #[inline]
    pub fn admits(&self, depth: usize, top: End, has_register: bool) -> bool {
        let fits = if self.storage == Storage::Registers {
            depth == self.depth
        } else {
            top == self.top && depth >= self.depth
        };
        fits && self.has_register == has_register
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "depth {}{}",
            self.depth,
            if self.storage == Storage::Registers { "" } else { " or more" }
        )?;
        f.write_str(if self.top == End::Low { ", reversed" } else { "" })?;
        f.write_str(if self.storage == Storage::Tape { ", as a tape" } else { "" })?;
        f.write_str(if self.has_register { ", register set" } else { "" })
    }
}

/// The ops of one function, and what they have done.
///
/// A function is translated from its own part alone, and leaves it by an exit. So whatever is worked
/// out from a part holds for all that its function can reach.
#[derive(Clone, Default, PartialEq)]
pub struct Part {
    pub stretch: Stretch,
    pub seen: Excerpt,
}

impl Part {
    fn new(code: &Code, start: usize, profile: &Profile) -> Self {
        let stretch = Stretch::new(code, start, profile);
        Self { seen: profile.excerpt(stretch.parts()), stretch }
    }

    pub fn has(&self, code: &Code, wanted: &[Command]) -> bool {
        self.stretch.pcs().any(|pc| wanted.contains(&code.ops[pc].command))
    }
}

#[derive(Clone)]
pub struct Plan {
    pub root: Part,
    /// For the functions that `.e` calls. It is empty if the root has no `.e`.
    pub contents: Part,
    /// It is never for a tape, which only translation can choose.
    pub entry: Entry,
    /// The same, on a straight stack. It serves a loop that would only put the registers back in memory.
    pub straight: Entry,
    /// Whether the stack is deep enough for a tape, and whether the last region left it as one.
    pub may_be_tape: bool,
    pub was_tape: bool,
    /// No value that the entry loads into a register was negative.
    pub is_natural: bool,
    pub width: Width,
    pub helpers: fn() -> &'static Helpers,
}

/// Nothing else differs between two plans for one region.
impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        (&self.root, &self.contents) == (&other.root, &other.contents)
    }
}

impl Plan {
    /// For the machine's present state. Each further entry assumes less, so that an op never needs many.
    pub fn new<A: Arithmetic>(machine: &Machine<'_, A>, profile: &Profile, existing: &[Entry]) -> Self {
        let (stack, has_register) = (&machine.stack, machine.register.is_some());
        let is_exact = |entry: &&Entry| entry.storage == Storage::Registers;
        let is_alike =
            |other: &Entry| !is_exact(&other) && (other.top, other.has_register) == (stack.top, has_register);
        let depth = if existing.iter().any(is_alike) { 0 } else { (stack.depth() / 2).min(ASSUMED_DEPTH) };
        let straight = Entry { storage: Storage::Straight, depth, top: stack.top, has_register };
        let fits_registers = stack.depth() <= MAX_EXACT
            && existing.iter().filter(is_exact).count() < MAX_EXACT_ENTRIES
            && machine.options.runs(Pass::Registers);
        let exact = Entry { storage: Storage::Registers, depth: stack.depth(), top: End::High, has_register };
        let entry = if fits_registers { exact } else { straight };
        let loaded = (0..entry.depth).filter(|_| is_exact(&&entry)).map(|index| stack.peek(index));
        let (root, contents) = Default::default();
        let plan = Self {
            root,
            contents,
            entry,
            straight,
            may_be_tape: stack.depth() >= MIN_TAPE && machine.options.runs(Pass::Tape),
            was_tape: machine.was_tape,
            is_natural: loaded.chain(machine.register).all(|cell| cell.into() >= 0),
            width: A::WIDTH,
            helpers: Helpers::of::<A>,
        };
        plan.covering(machine.code, machine.pc, profile)
    }

    pub fn covering(&self, code: &Code, start: usize, profile: &Profile) -> Self {
        let root = Part::new(code, start, profile);
        let contents = if root.has(code, &[Command::Call]) {
            Part::new(code, code.contents, profile)
        } else {
            Part::default()
        };
        Self { root, contents, ..*self }
    }
}
