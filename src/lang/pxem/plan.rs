//! What to compile, and what it may assume.
//!
//! A plan is made from the running machine and the profile. It holds a copy of all that the translator
//! needs of them, since that may run on another thread.

use std::fmt;

use super::Code;
use super::cell::{Arithmetic, Width};
use super::code::Command;
use super::helpers::Helpers;
use super::machine::Machine;
use super::stack::End;
use super::state::{MIN_RING, Storage};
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
        // A stack that goes into registers is first turned the right way up, so either top will do.
        let fits =
            if self.is_in_registers() { depth == self.depth } else { top == self.top && depth >= self.depth };
        fits && self.has_register == has_register
    }

    #[inline]
    fn is_in_registers(&self) -> bool {
        self.storage == Storage::Registers
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "depth {}", self.depth)?;
        if !self.is_in_registers() {
            f.write_str(" or more")?;
        }
        if self.top == End::Low {
            f.write_str(", reversed")?;
        }
        if self.storage == Storage::Ring {
            // Reports call a ring after its pass.
            f.write_str(", as a tape")?;
        }
        if self.has_register {
            f.write_str(", register set")?;
        }
        Ok(())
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
    /// It is never for a ring, which only translation can choose.
    pub entry: Entry,
    /// The same, on a straight stack. It serves a loop that would only put the registers back in memory.
    pub straight: Entry,
    /// Whether the stack is deep enough for a ring, and that pass is on.
    pub may_be_ring: bool,
    /// Whether the last region left the stack as a ring.
    pub was_ring: bool,
    /// No value that the entry loads into a register was negative.
    pub is_natural: bool,
    pub width: Width,
    pub helpers: fn() -> &'static Helpers,
}

/// Nothing else differs between two plans for one region.
impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        self.root == other.root && self.contents == other.contents
    }
}

impl Plan {
    /// For the machine's present state. Each further entry assumes less, so that an op never needs many.
    pub fn new<A: Arithmetic>(machine: &Machine<'_, A>, profile: &Profile, existing: &[Entry]) -> Self {
        let stack = &machine.stack;
        let has_register = machine.register.is_some();

        // If there is an entry like this one already, it has asked for more depth than the stack now has.
        let is_alike = |other: &Entry| {
            !other.is_in_registers() && other.top == stack.top && other.has_register == has_register
        };
        let depth = if existing.iter().any(is_alike) { 0 } else { (stack.depth() / 2).min(ASSUMED_DEPTH) };
        let straight = Entry { storage: Storage::Straight, depth, top: stack.top, has_register };

        let exact_entries = existing.iter().filter(|other| other.is_in_registers()).count();
        let fits_registers = stack.depth() <= MAX_EXACT
            && exact_entries < MAX_EXACT_ENTRIES
            && machine.options.runs(Pass::Registers);
        let exact = Entry { storage: Storage::Registers, depth: stack.depth(), top: End::High, has_register };
        let entry = if fits_registers { exact } else { straight };

        let loaded_cells = if fits_registers { stack.depth() } else { 0 };
        let loaded = (0..loaded_cells).map(|index| stack.peek(index));
        let plan = Self {
            root: Part::default(),
            contents: Part::default(),
            entry,
            straight,
            may_be_ring: stack.depth() >= MIN_RING && machine.options.runs(Pass::Tape),
            was_ring: machine.was_ring,
            is_natural: loaded.chain(machine.register).all(|cell| cell.into() >= 0),
            width: A::WIDTH,
            helpers: Helpers::of::<A>,
        };
        plan.covering(machine.code, machine.pc, profile)
    }

    /// The same assumptions, for the ops from `start` as the profile now has them.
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
