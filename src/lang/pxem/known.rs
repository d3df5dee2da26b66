//! The cells that can be worked out without running a program.

use crate::lang::pxem::Code;
use crate::lang::pxem::cell::{Arith, Width};
use crate::lang::pxem::code::{Command, Test};

/// Cells further down than this are forgotten.
const MAX_CELLS: usize = 64;
/// How far before an `.a` to look for the constants that it tests.
const LOOK_BACK: usize = 32;
/// How many ops to follow in search of a read of the register.
const LOOK_AHEAD: usize = 64;

/// The top of a stack. A `None` cell exists, but its value is not known.
#[derive(Clone, Default)]
pub struct Known {
    pub cells: Vec<Option<i64>>,
    /// Whether there is nothing under `cells`.
    pub whole: bool,
    /// Its cell, if it is known to be set.
    register: Option<Option<i64>>,
}

/// Only results on which both kinds of cell agree.
pub fn fold(op: Arith, a: i64, b: i64) -> Option<i64> {
    Width::INT32.apply(op, a, b).filter(|&result| Some(result) == Width::BIG.apply(op, a, b))
}

impl Known {
    pub fn empty() -> Self {
        Self { whole: true, ..Self::default() }
    }

    fn pop(&mut self) -> Option<i64> {
        self.cells.pop().flatten()
    }

    fn forget_stack(&mut self) {
        self.cells = Vec::new();
        self.whole = false;
    }

    /// Follows the op at `pc`, which is no test.
    pub fn run(&mut self, code: &Code, pc: usize) {
        let op = code.ops[pc];
        if self.cells.len() < op.command.operands() {
            // The op may or may not have found its operands.
            if !self.whole {
                *self = Self::default();
            }
            return;
        }
        match op.command {
            Command::Literal | Command::PushContents => self.push_bytes(code.pushed_bytes(op)),
            Command::Reverse if self.whole => self.cells.reverse(),
            Command::PrintAll => {
                self.cells = Vec::new();
                self.whole = true;
            }
            Command::PrintByte | Command::PrintNumber | Command::Drop => _ = self.pop(),
            Command::Store => self.register = Some(self.pop()),
            Command::ReadByte | Command::ReadNumber => self.push(None),
            Command::Random => {
                let has_one_choice = matches!(self.pop(), Some(1 | -1));
                self.push(has_one_choice.then_some(0));
            }
            Command::Arith(arith) => {
                let a = self.pop();
                let b = self.pop();
                self.push(a.zip(b).and_then(|(a, b)| fold(arith, a, b)));
            }
            Command::Copy => self.push(self.cells[self.cells.len() - 1]),
            Command::Recall if self.register.is_some() => self.push(self.register.flatten()),
            _ => self.forget_stack(),
        }
    }

    fn push(&mut self, cell: Option<i64>) {
        self.cells.push(cell);
        self.trim();
    }

    fn push_bytes(&mut self, bytes: &[u8]) {
        self.cells.extend(bytes.iter().take(MAX_CELLS + 1).rev().map(|&byte| Some(i64::from(byte))));
        self.trim();
    }

    fn trim(&mut self) {
        if self.cells.len() > MAX_CELLS {
            self.cells.drain(..self.cells.len() - MAX_CELLS);
            self.whole = false;
        }
    }

    /// Follows a test, and returns whether it passes, if that is certain.
    pub fn test(&mut self, test: Test) -> Option<bool> {
        if self.cells.len() < test.operands() {
            // A test that finds too few cells passes.
            if self.whole {
                return Some(true);
            }
            self.forget_stack();
            return None;
        }
        let a = self.pop();
        let b = if test == Test::NonZero { Some(0) } else { self.pop() };
        Some(test.holds(a?.cmp(&b?)))
    }
}

/// Whether the loop that the `.a` at `closer` ends runs another iteration, if that is certain.
pub fn repeats(code: &Code, closer: usize) -> Option<bool> {
    let Command::Close(test) = code.ops[closer].command else { return None };
    // Run the ops that lead straight to the test, on a stack of which nothing is known.
    let is_straight = |pc: &usize| !matches!(code.ops[*pc].command, Command::Open(_) | Command::Close(_));
    let start = (0..closer).rev().take(LOOK_BACK).take_while(is_straight).last().unwrap_or(closer);
    let mut known = Known::default();
    for pc in start..closer {
        if code.ops[pc].command == Command::Return {
            return Some(false);
        }
        known.run(code, pc);
    }
    known.test(test)
}

/// Whether the op at `pc` closes a true loop, and not one that serves as an `if`.
pub fn may_repeat(code: &Code, pc: usize) -> bool {
    matches!(code.ops[pc].command, Command::Close(_)) && repeats(code, pc) != Some(false)
}

/// Whether the register is sure to be set again before it is read, from `pc` on a stack this deep.
///
/// This follows every path until it meets a `.t` or the end of the process. The depth matters because a
/// `.t` on an empty stack sets nothing.
pub fn is_register_dead(code: &Code, pc: usize, depth: usize) -> bool {
    // Both lists pair an op with the least depth there.
    let mut paths = vec![(pc, depth)];
    let mut seen = Vec::with_capacity(LOOK_AHEAD);
    let mut furthest = pc;
    while let Some((pc, depth)) = paths.pop() {
        let op = code.ops[pc];
        // A visit that knew of no more cells has covered this one.
        if pc <= furthest && seen.iter().any(|&(other, least)| other == pc && least <= depth) {
            continue;
        }
        if seen.len() == LOOK_AHEAD {
            return false;
        }
        seen.push((pc, depth));
        furthest = furthest.max(pc);
        let operands = op.command.operands();
        let pushed = match op.command {
            Command::Recall | Command::PrintAll => return false,
            Command::Store if depth > 0 => continue,
            Command::End | Command::Return | Command::Stray => continue,
            _ if depth < operands => 0,
            Command::Literal => op.span().len(),
            Command::Copy => 2,
            Command::Arith(_) | Command::Random | Command::ReadByte | Command::ReadNumber => 1,
            _ => 0,
        };
        let depth = depth.saturating_sub(operands) + pushed;
        if let Some(target) = op.target() {
            paths.push((target, depth));
        }
        paths.push((pc + 1, depth));
    }
    true
}
