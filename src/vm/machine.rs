//! The state of a running program, and keeping it within the memory limit.

use std::hint::cold_path;
use std::ops::{Index, IndexMut};

use super::bytecode::{Register, Stack};
use super::stacks::{SLOT, Stacks};
use super::{Code, Host, Word};
use crate::runtime::{Io, Stop};
use crate::{Options, Pass};

/// A value is *narrow* if it is in `0..NARROW`. `translate/speculation.rs` says what optimised code gains by that.
pub const NARROW: i32 = 1 << 28;
/// Template code keeps so many registers in the processor's own.
pub const QUICK_REGISTERS: usize = 6;
/// The bytes of exact integers that may pile up before any is freed.
const MIN_GARBAGE: usize = 256 << 10;

/// What an instruction has been seen to do, as bits of the profile. Optimised code assumes that the rest
/// will not happen.
pub mod seen {
    /// It used a cell of the array at the top of sparse memory.
    pub const HIGH: u8 = 1;
    /// It used a cell in the tree.
    pub const TREE: u8 = 2;
    /// It divided with a negative operand.
    pub const NEGATIVE: u8 = 4;
    pub const END_OF_INPUT: u8 = 8;
    /// It read a cell that did not exist yet. A loop over a table often does that only in its first iterations.
    pub const ABSENT: u8 = 16;

    // The rest share a bit with one of those, since no instruction can do both.

    /// It used a cell of fixed memory that lies below the highest mapped register.
    pub const LOW: u8 = HIGH;
    /// It divided exact integers, of which one did not fit 32 bits.
    pub const LONG: u8 = HIGH;
    /// It is an `Attempt` or a `JumpIfEmpty`, and it jumped.
    pub const JUMPED: u8 = HIGH;
    /// It is an `Invoke`, and it ran.
    pub const INVOKED: u8 = HIGH;
}

/// In a program of 32-bit words, only the low half of each counts.
#[derive(Clone)]
pub struct Registers {
    pub near: [i64; Register::NEAR],
    pub far: Vec<i64>,
}

impl Index<Register> for Registers {
    type Output = i64;

    #[inline(always)]
    fn index(&self, register: Register) -> &i64 {
        self.near.get(register.index()).unwrap_or_else(|| {
            cold_path();
            &self.far[register.index() - Register::NEAR]
        })
    }
}

impl IndexMut<Register> for Registers {
    #[inline(always)]
    fn index_mut(&mut self, register: Register) -> &mut i64 {
        self.near.get_mut(register.index()).unwrap_or_else(|| {
            cold_path();
            &mut self.far[register.index() - Register::NEAR]
        })
    }
}

pub struct Machine<'a> {
    pub code: &'a Code,
    pub pc: usize,
    pub registers: Registers,
    pub stacks: Stacks,
    pub host: Host<'a>,
    /// The instructions that the interpreter has run.
    pub steps: u64,
    /// The bits that have been set in any cell, or all if native code may have made a wide value.
    pub stored_bits: i32,
    /// What the last function that optimised code called has given.
    pub last_outcome: Result<i64, Stop>,
    /// Whether the current instruction is that call, and has only its result left to deal with.
    pub has_invoked: bool,
    /// Whether someone looks at every register, even one that the program has no more use for.
    pub is_watched: bool,
    /// Whether the `speculate` pass is on.
    pub speculates: bool,
    /// The most calls that may wait.
    max_depth: usize,
    /// The size of the heap at which to look for garbage.
    pub collect_at: usize,
}

impl Code {
    /// Whether it is so plain a program that template code can tell if all its values are [narrow](NARROW).
    pub(super) fn may_be_narrow(&self) -> bool {
        let parts = &self.parts;
        self.word == Word::Int32
            && parts.registers.len() <= QUICK_REGISTERS
            && parts.functions.is_empty()
            && parts.memory.size.is_none()
    }
}

impl<'a> Machine<'a> {
    /// A program with fixed memory must be [given it](super::memory::Memory::fix) before it runs.
    pub fn new(code: &'a Code, options: &Options, io: Io<'a>) -> Self {
        Self {
            code,
            pc: 0,
            registers: Registers {
                near: [0; Register::NEAR],
                far: vec![0; code.parts.registers.len().saturating_sub(Register::NEAR)],
            },
            stacks: Stacks::new(code.parts.stacks.len()),
            host: Host::new(io, options),
            steps: 0,
            stored_bits: 0,
            last_outcome: Ok(0),
            has_invoked: false,
            is_watched: false,
            speculates: options.runs(Pass::Speculate),
            max_depth: usize::try_from(options.max_depth).unwrap_or(usize::MAX),
            collect_at: MIN_GARBAGE,
        }
    }

    /// The bits that are set in any quick register.
    #[inline]
    pub fn register_bits(&self) -> i32 {
        self.registers.near[..QUICK_REGISTERS].iter().fold(0, |bits, &value| bits | value as i32)
    }

    /// Whether all cells and quick registers are narrow. A wide value has a high bit, which an `or` keeps.
    #[inline]
    pub fn is_narrow(&self) -> bool {
        let all_bits = self.stored_bits | self.register_bits();
        (0..NARROW).contains(&all_bits)
    }

    /// The bytes that count against the memory limit. Garbage is among them.
    fn size(&self) -> usize {
        self.host.memory.size() + self.stacks.size() + self.host.heap.size() + self.host.io.held.len()
    }

    /// For a stack that is full.
    #[cold]
    pub fn make_room(&mut self, stack: usize) -> Result<(), Stop> {
        let mut most_added = self.host.memory_limit.saturating_sub(self.size()) / SLOT;
        if stack == usize::from(Stack::CALLS) {
            // With no more slots than calls may wait, native code has only one limit to check.
            let calls_left = self.max_depth - self.stacks.values(stack).len();
            if calls_left == 0 {
                return Err(Stop::Depth);
            }
            most_added = most_added.min(calls_left);
        }
        self.stacks.make_room(stack, most_added)
    }

    /// Must follow each instruction that may have made a big integer, before `pc` moves on.
    ///
    /// Only the interpreter gets here, so every engine frees garbage at the same moments.
    pub fn check_heap(&mut self) -> Result<(), Stop> {
        let limit = self.host.memory_limit;
        if self.host.heap.size() <= self.collect_at && self.size() <= limit {
            return Ok(());
        }
        // Native code does not keep a dead register up to date, so that must keep nothing alive.
        if !self.is_watched {
            for register in Register::among(self.code.dead_registers(self.pc + 1)) {
                self.registers[register] = 0;
            }
        }
        let in_registers = self.registers.near.iter().chain(&self.registers.far);
        let on_stacks = (0..self.stacks.count()).flat_map(|stack| self.stacks.values(stack));
        let roots = in_registers.chain(on_stacks).copied();
        self.host.heap.collect(roots);
        // Garbage in proportion to the roots and the survivors pays for the next collection.
        self.collect_at = 2 * self.host.heap.size() + self.stacks.size() + MIN_GARBAGE;
        if self.size() > limit { Err(Stop::Memory) } else { Ok(()) }
    }
}
