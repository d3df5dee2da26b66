//! Guards, and the snapshots that they exit to.
//!
//! A snapshot has the live registers that the region writes, and then the back and the cached values of each
//! stack that it holds. Its [`Layout`] says which those are.

use super::stacks::HOLDABLE;
use super::{Then, Translator, WIDE};
use crate::Pass;
use crate::ir::{Binary, Cause, Cmp, Pointer, Range, Reason, Value};
use crate::runtime::integers::MIN_SMALL;
use crate::vm::bytecode::RegisterSet;
use crate::vm::machine::NARROW;
use crate::vm::{Register, Word};

/// An exact integer is *modest* if it is no further from 0 than this. Several of those can be added with no
/// check for overflow, so one guard at a label stands for many.
const MODEST: i64 = 1 << 60;
const IMMODEST: &Reason = &Reason::new("large-value", Cause::Assumption);

const BITS_PER_STACK: usize = 4;
const HAS_INVOKED: u64 = 1 << 63;

/// What the values of a snapshot stand for.
#[derive(Clone, Copy)]
pub struct Layout {
    registers: RegisterSet,
    /// How many values each stack has here, its back included. It is 0 for one that is not held.
    stacks: [usize; HOLDABLE],
    /// See [`Machine::has_invoked`](crate::vm::machine::Machine::has_invoked).
    pub has_invoked: bool,
}

impl Layout {
    fn shift(stack: usize) -> usize {
        Register::NEAR + BITS_PER_STACK * stack
    }

    fn pack(self) -> u64 {
        let stacks =
            self.stacks.iter().enumerate().map(|(stack, &count)| (count as u64) << Self::shift(stack));
        self.registers | stacks.sum::<u64>() | if self.has_invoked { HAS_INVOKED } else { 0 }
    }

    pub fn unpack(bits: u64) -> Self {
        Self {
            registers: bits % (1 << Register::NEAR),
            stacks: std::array::from_fn(|stack| {
                (bits >> Self::shift(stack)) as usize % (1 << BITS_PER_STACK)
            }),
            has_invoked: bits & HAS_INVOKED != 0,
        }
    }

    /// Each register with its value, and each stack's number with its back and its cached values.
    pub fn split<T>(
        self,
        values: &[T],
    ) -> (impl Iterator<Item = (Register, &T)>, impl Iterator<Item = (usize, &T, &[T])>) {
        let (registers, mut rest) = values.split_at(self.registers.count_ones() as usize);
        let stacks = self.stacks.into_iter().enumerate().filter_map(move |(stack, count)| {
            let (back, cached) = rest.split_off(..count)?.split_first()?;
            Some((stack, back, cached))
        });
        (Register::among(self.registers).zip(registers), stacks)
    }
}

fn narrow_range() -> Range {
    Range::new(0, (NARROW - 1).into())
}

impl Translator<'_> {
    pub(super) fn start_instruction(&mut self, pc: usize) {
        self.ir.pc = pc;
        self.has_checkpoint = false;
    }

    /// Must precede each guard. Guards exit to just before their own instruction, which keeps no older values alive.
    pub(super) fn expect_exit(&mut self) {
        if !self.has_checkpoint {
            self.checkpoint(false);
        }
    }

    /// From this one, the interpreter finishes the current instruction without calling its function again.
    pub(super) fn checkpoint_after_invoking(&mut self) {
        self.checkpoint(true);
    }

    fn checkpoint(&mut self, has_invoked: bool) {
        let registers = self.code.live_registers(self.ir.pc) & self.written;
        let mut layout = Layout { registers, stacks: [0; HOLDABLE], has_invoked };
        let mut values: Vec<Pointer> = Register::among(registers)
            .map(|register| self.values.registers[register.index()].into())
            .collect();
        for (held, top) in self.held.iter().zip(&self.values.stacks) {
            layout.stacks[held.number] = 1 + top.cached.len();
            values.push(top.back);
            values.extend(top.cached.iter().map(|&value| Pointer::from(value)));
        }
        self.ir.checkpoint(layout.pack(), &values);
        self.has_checkpoint = true;
    }

    /// Leaves the current instruction to the interpreter.
    pub(super) fn exit(&mut self, reason: &'static Reason) -> Then {
        self.expect_exit();
        self.ir.exit(reason);
        Then::Ended
    }

    /// Compares two words.
    pub(super) fn guard(&mut self, cmp: Cmp, a: Value, b: Value, reason: &'static Reason) {
        if self.ir.decide(cmp, a, b) != Some(true) {
            self.expect_exit();
            self.ir.guard(cmp, self.ty, a, b, reason);
        }
    }

    /// Makes a word be from 0 up to, but not including, `end`.
    pub(super) fn guard_below(&mut self, value: Value, end: i64, reason: &'static Reason) {
        if !Range::new(0, end - 1).contains(self.ir.range(value)) {
            self.expect_exit();
            self.ir.guard_bounds(self.ty, value, end.into(), reason);
        }
    }

    /// Exits if a word is a handle, or is a number that would be mistaken for one.
    pub(super) fn guard_small(&mut self, value: Value) {
        if self.ir.range(value).min < MIN_SMALL {
            self.guard_usual(value);
        }
    }

    /// What an exact integer is taken to be where nothing is known of it: modest, or failing that small.
    fn usual_range(&self) -> Range {
        let is_modest = self.job.runs(Pass::Speculate) && !self.job.policy.failures.anywhere(IMMODEST);
        if is_modest { Range::new(-MODEST, MODEST - 1) } else { Range::new(MIN_SMALL, i64::MAX) }
    }

    pub(super) fn guard_usual(&mut self, value: Value) {
        let usual = self.usual_range();
        let known = self.ir.range(value);
        if self.code.word == Word::Int32 || usual.contains(known) {
            return;
        }
        if usual.min == MIN_SMALL {
            self.guard(Cmp::Ge, value, MIN_SMALL.into(), Reason::BIG);
        } else if known.min < usual.min && known.max > usual.max {
            let shifted = self.ir.binary(Binary::Add, self.ty, value, MODEST.into());
            self.guard_below(shifted, 2 * MODEST, IMMODEST);
            self.ir.narrow(value, usual);
        } else {
            self.guard(Cmp::Ge, value, usual.min.into(), IMMODEST);
            self.guard(Cmp::Le, value, usual.max.into(), IMMODEST);
        }
    }

    pub(super) fn assume_usual(&mut self, value: Value) {
        if self.code.word == Word::Exact {
            self.ir.define(value, self.usual_range());
        }
    }

    pub(super) fn guard_narrow(&mut self, value: Value) {
        if self.plan.is_narrow {
            self.guard_below(value, NARROW.into(), WIDE);
        }
    }

    pub(super) fn assume_narrow(&mut self, value: Value) {
        if self.plan.is_narrow {
            self.ir.define(value, narrow_range());
        }
    }
}
