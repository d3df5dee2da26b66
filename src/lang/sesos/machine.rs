//! The state of a running program, and the interpreter that defines what each op does.

use std::collections::VecDeque;
use std::ops::Range;

use dashu_int::IBig;

use super::code::{Code, Command, Op};
use super::tape::{Cell, Tape};
use crate::Options;
use crate::engine::{Flow, Observer};
use crate::ir::print::SourceMap;
use crate::runtime::integers::{self, Heap, MIN_SMALL, with_character};
use crate::runtime::{Io, Stop};

/// The least that the heap grows by between collections.
const MIN_GARBAGE: usize = 256 << 10;
/// The iterations in a row that make a loop [long](seen::LONG).
pub const LONG_RUN: u32 = 24;
/// The cells that a trace shows on each side of the head.
const SHOWN: isize = 4;

/// What an op has been seen to do, as bits of the profile. Compiled code assumes that the rest will not
/// happen.
pub mod seen {
    /// It added to an exact cell that does not fit 32 bits.
    pub const BIG: u8 = 1;
    pub const END_OF_INPUT: u8 = 2;
    /// It starts the body of a loop that repeated many times in a row.
    pub const LONG: u8 = 4;
    /// It is the body of a search that took more than one step. Template code does not count those.
    pub const REPEATED: u8 = 8;
}

pub struct Machine<'a, T> {
    pub code: &'a Code,
    pub options: &'a Options,
    pub pc: usize,
    pub tape: Tape<T>,
    pub io: Io<'a>,
    pub steps: u64,
    pub heap: Heap,
    /// The size of the heap at which to collect it.
    pub collect_at: usize,
    /// Bytes that have been read, and turned out to be part of no character.
    pub stray_bytes: VecDeque<u8>,
}

impl<'a, T: Cell> Machine<'a, T> {
    pub fn new(code: &'a Code, options: &'a Options, io: Io<'a>) -> Self {
        Self {
            code,
            options,
            pc: 0,
            tape: Tape::new(options.memory_limit()),
            io,
            steps: 0,
            heap: Heap::default(),
            collect_at: MIN_GARBAGE,
            stray_bytes: VecDeque::new(),
        }
    }

    /// See [`Interpreter::interpret`](crate::engine::Interpreter::interpret).
    #[inline(never)]
    pub fn run(&mut self, observer: &mut impl Observer) -> Result<bool, Stop> {
        let ops = &self.code.ops[..];
        let mut iterations = 0u32;
        loop {
            self.steps += 1;
            match self.execute(ops[self.pc], observer)? {
                Flow::Next => {}
                Flow::Finished => return Ok(true),
                flow => {
                    iterations = if flow == Flow::Repeated { iterations.wrapping_add(1) } else { 0 };
                    if iterations == LONG_RUN {
                        observer.note(self.pc, seen::LONG);
                    }
                    if observer.arrive(self.pc, flow == Flow::Repeated, self.steps) {
                        return Ok(false);
                    }
                }
            }
        }
    }

    /// Runs to the end, with a line for each step and the cells that it leaves around the head.
    pub fn run_with_trace(&mut self) -> Result<(), Stop> {
        while self.code.ops[self.pc].command != Command::End {
            let step = self.code.describe(self.pc);
            self.steps += 1;
            self.execute(self.code.ops[self.pc], &mut ())?;
            let line = format!("{step:40}  {}", self.show_tape());
            self.io.trace(&line)?;
        }
        Ok(())
    }

    #[cold]
    fn show_on_request(&mut self) -> Result<(), Stop> {
        let line = format!("{}: {}", self.code.place(self.pc), self.show_tape());
        self.io.trace(&line)
    }

    /// The cell so far from the head.
    pub fn show_cell(&self, offset: isize) -> String {
        let cell =
            self.tape.cells.get(self.tape.head.wrapping_add_signed(offset)).copied().unwrap_or_default();
        with_character(self.heap.abridged(cell.into()))
    }

    pub fn head_position(&self) -> isize {
        self.tape.head as isize - self.tape.start as isize
    }

    pub fn show_tape(&self) -> String {
        let show = |offsets: Range<isize>| {
            offsets.map(|offset| self.show_cell(offset)).collect::<Vec<_>>().join(" ")
        };
        let [left, here, right] = [-SHOWN..0, 0..1, 1..SHOWN + 1].map(show);
        format!("tape {left} [{here}] {right}  head {}", self.head_position())
    }

    #[inline(always)]
    pub fn cell(&mut self) -> &mut T {
        &mut self.tape.cells[self.tape.head]
    }

    /// Runs `op`, which is at `pc`.
    #[inline(always)]
    pub fn execute(&mut self, op: Op, observer: &mut impl Observer) -> Result<Flow, Stop> {
        match op.command {
            Command::Add if T::IS_EXACT && i32::try_from((*self.cell()).into()).is_err() => {
                observer.note(self.pc, seen::BIG);
                self.add_exactly(&op.argument.into())?;
            }
            Command::Add => *self.cell() = T::wrap((*self.cell()).into() + i64::from(op.argument)),
            Command::AddLarge if T::IS_EXACT => self.add_exactly(&self.code.constants[op.target()])?,
            // Only `mask` has such an op on a cell that wraps.
            Command::AddLarge => {
                let amount = integers::low_byte(&self.code.constants[op.target()]);
                *self.cell() = T::wrap((*self.cell()).into() + i64::from(amount));
            }
            Command::Move => self.tape.move_by(op.argument as isize)?,
            Command::MoveFar => {
                let distance =
                    isize::try_from(&self.code.constants[op.target()]).map_err(|_| Stop::Memory)?;
                self.tape.move_by(distance)?;
            }
            Command::Put => self.put()?,
            Command::Get => _ = self.get(observer)?,
            Command::Nop | Command::Jmp | Command::JmpToJne => {
                let enters =
                    op.command == Command::Nop || self.test(op.command == Command::JmpToJne, observer)?;
                self.pc = if enters { self.pc + 1 } else { op.target() };
                return Ok(Flow::Forward);
            }
            Command::Jnz | Command::Jne if self.test(op.command == Command::Jne, observer)? => {
                self.io.poll(self.steps, self.pc)?;
                self.pc = op.target();
                return Ok(Flow::Repeated);
            }
            Command::Jnz | Command::Jne => {
                self.pc += 1;
                return Ok(Flow::Forward);
            }
            Command::Show => self.show_on_request()?,
            Command::Trap => return Err(Stop::Fault("a breakpoint")),
            Command::End => return Ok(Flow::Finished),
        }
        self.pc += 1;
        Ok(Flow::Next)
    }

    /// Whether the body of a loop runs next. A loop that `reads` runs for as long as there is input.
    #[inline(always)]
    fn test(&mut self, reads: bool, observer: &mut impl Observer) -> Result<bool, Stop> {
        if reads { self.get(observer) } else { Ok(*self.cell() != T::default()) }
    }

    #[inline(never)]
    fn add_exactly(&mut self, amount: &IBig) -> Result<(), Stop> {
        let cell: i64 = (*self.cell()).into();
        let sum = i64::try_from(amount).ok().and_then(|amount| cell.checked_add(amount));
        let sum = match sum {
            Some(sum) if cell >= MIN_SMALL && sum >= MIN_SMALL => sum,
            _ => {
                let (_, words) = amount.as_sign_words();
                self.afford(self.heap.size_of(cell) + size_of_val(words))?;
                let sum = &*self.heap.get(cell) + amount;
                self.heap.put(sum)?
            }
        };
        *self.cell() = T::wrap(sum);
        Ok(())
    }

    /// Fails unless the live integers, with so many bytes more, fit the memory limit.
    pub fn afford(&mut self, bytes: usize) -> Result<(), Stop> {
        self.io.check_deadline()?;
        self.io.expect_delay(bytes)?;
        let limit = self.options.memory_limit();
        if T::IS_EXACT && self.heap.size() + bytes > self.collect_at.min(limit) {
            self.heap.collect(self.tape.cells.iter().map(|&cell| cell.into()));
            // Garbage in proportion to the roots and the survivors pays for the next collection.
            self.collect_at = 2 * (self.heap.size() + bytes) + self.tape.cells.len() + MIN_GARBAGE;
        }
        if self.heap.size() + bytes > limit { Err(Stop::Memory) } else { integers::probe(bytes) }
    }
}
