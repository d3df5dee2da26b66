//! What to compile, and what it may assume.

use std::fmt;
use std::ops::Range;

use crate::pxem::Code;
use crate::pxem::cell::Arithmetic;
use crate::pxem::code::Command;
use crate::pxem::known::may_repeat;
use crate::pxem::machine::Machine;
use crate::pxem::stack::End;

/// The most ops in one stretch of a region. Cranelift's time grows faster than a function does.
pub const MAX_SPAN: usize = 8000;

#[derive(Clone)]
pub struct Request {
    pub scope: Scope,
    pub entry: Entry,
    pub caution: Caution,
}

/// Assumptions that have failed before at this place, and are not made again.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct Caution {
    /// The stack gets so shallow that a pop reaches the cells cached at its other end.
    pub shallow: bool,
    /// A guard failed after a pass had lifted it out of its branch or its loop.
    pub keep_guards_in_place: bool,
}

/// The ops that a region covers.
#[derive(Clone)]
pub struct Scope {
    /// Starts at the region's entry.
    pub main: Range<usize>,
    /// What it covers of the contents, if it calls them.
    pub contents: Range<usize>,
}

impl Scope {
    pub fn new(code: &Code, start: usize, span: usize) -> Self {
        let main = stretch(code, start, span);
        let calls = code.ops[main.clone()].iter().any(|op| op.command == Command::Call);
        Self { main, contents: if calls { stretch(code, code.contents, span) } else { 0..0 } }
    }

    pub fn contains(&self, pc: usize) -> bool {
        self.main.contains(&pc) || self.contents.contains(&pc)
    }

    pub fn ops(&self) -> impl Iterator<Item = usize> {
        self.main.clone().chain(self.contents.clone())
    }

    pub fn size(&self) -> usize {
        self.main.len() + self.contents.len()
    }

    /// The steps that the interpreter takes to get through, if it skips every inner loop.
    pub fn least_steps(&self, code: &Code) -> usize {
        let may_return = |ops: Range<usize>| code.ops[ops].iter().any(|op| op.command == Command::Return);
        let next = |&pc: &usize| {
            let op = code.ops[pc];
            let after = op.target().filter(|_| matches!(op.command, Command::Open(_))).unwrap_or(pc + 1);
            Some(after).filter(|&after| after < self.main.end && !may_return(pc..after))
        };
        std::iter::successors(Some(self.main.start), next).count()
    }
}

/// The ops from `start` to the end of its loop. If they are more than `span`, the cut avoids
/// splitting any inner loop that could be a region by itself.
fn stretch(code: &Code, start: usize, span: usize) -> Range<usize> {
    let mut end = start;
    while end < start + span {
        let op = code.ops[end];
        end = match (op.command, op.target()) {
            (Command::Open(_), Some(after)) if after - start <= span => after,
            (Command::Open(_), Some(after)) if after - end <= span => break,
            (Command::Close(_), Some(body)) if body != start && !may_repeat(code, end) => end + 1,
            (Command::Close(_) | Command::End, _) => return start..end + 1,
            _ => end + 1,
        };
    }
    start..end
}

/// The state in which a region may be entered.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Entry {
    /// The depth, or the least depth if the stack stays in memory.
    pub depth: usize,
    /// Which end is the top, if the stack stays in memory. `None` loads it all into registers.
    pub top: Option<End>,
    pub has_register: bool,
    /// No value loaded into a register is negative.
    pub natural: bool,
    /// The stack's ends are joined on the way in. In a request, that is only an offer.
    pub tape: bool,
}

impl Entry {
    #[inline]
    pub fn admits<A: Arithmetic>(&self, machine: &Machine<'_, A>) -> bool {
        let (stack, depth) = (&machine.stack, machine.stack.depth());
        let fits = self.top.map_or(depth == self.depth, |top| top == stack.top && depth >= self.depth);
        fits && self.has_register == machine.register.is_some()
            && (!self.natural || self.loads_naturals(machine))
    }

    #[inline]
    pub fn loads_naturals<A: Arithmetic>(&self, machine: &Machine<'_, A>) -> bool {
        let loaded = if self.top.is_none() { self.depth } else { 0 };
        (0..loaded)
            .map(|index| machine.stack.peek(index))
            .chain(machine.register)
            .all(|cell| cell.into() >= 0)
    }
}

impl fmt::Display for Entry {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.top {
            None => write!(f, "depth {}", self.depth)?,
            Some(End::High) => write!(f, "depth {} or more", self.depth)?,
            Some(End::Low) => write!(f, "depth {} or more, reversed", self.depth)?,
        }
        f.write_str(if self.tape { ", as a tape" } else { "" })?;
        f.write_str(if self.has_register { ", register set" } else { "" })?;
        f.write_str(if self.natural { ", none negative" } else { "" })
    }
}
