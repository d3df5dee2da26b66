//! A lowered program: its bytecode, and all that is known of it before it runs.

use std::ops::Range;
use std::sync::{Arc, OnceLock};

use super::bytecode::{Instruction, Register, RegisterSet, TableEntry, Word};
use super::memory::MemoryLayout;
use super::searches::Searches;
use super::{Dialect, Function, Source};
use crate::runtime::Severity;

/// The source command that an instruction came from.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Origin {
    start: u32,
    /// Twice the length, plus one if the instruction is the command's first.
    packed: u32,
}

impl Origin {
    pub fn new(span: Range<usize>, is_first: bool) -> Self {
        Self { start: span.start as u32, packed: 2 * span.len() as u32 + u32::from(is_first) }
    }

    pub fn span(self) -> Range<usize> {
        self.start as usize..(self.start + self.packed / 2) as usize
    }

    pub fn is_first(self) -> bool {
        self.packed % 2 == 1
    }
}

#[derive(Clone, Debug)]
pub(super) struct StackInfo {
    pub name: String,
    /// The error for taking a value from it when it has none.
    pub if_empty: &'static str,
}

/// Something that the lowering has noticed, for `pxem check`.
#[derive(Clone, Debug)]
pub(super) struct Remark {
    pub severity: Severity,
    pub span: Range<usize>,
    pub message: String,
}

/// The parts of a program that a [`Builder`](super::Builder) fills in.
#[derive(Clone, Debug, Default)]
pub(super) struct Parts {
    /// The last is `End`.
    pub instructions: Vec<Instruction>,
    /// One for each instruction.
    pub origins: Vec<Origin>,
    /// The name of each register. A temporary has none.
    pub registers: Vec<Option<String>>,
    pub stacks: Vec<StackInfo>,
    pub functions: Vec<Function>,
    pub memory: MemoryLayout,
    pub remarks: Vec<Remark>,
}

/// A program that is ready to run. It never changes, so the compiler's thread can share it.
#[derive(Clone, Debug)]
pub struct Code {
    pub source: Source,
    pub dialect: Arc<dyn Dialect>,
    pub(super) word: Word,
    pub(super) parts: Parts,
    /// One for each switch.
    pub(super) tables: Vec<Vec<TableEntry>>,
    /// How many jumps lead to each instruction.
    pub(super) jumps_to: Vec<u32>,
    /// The *nests* of loops, in order: the stretches that backward jumps span, merged where they overlap. Every
    /// cycle lies within one.
    pub(super) nests: Vec<Range<usize>>,
    pub(super) longest_nest: usize,
    /// The near registers that have a name.
    pub(super) named: RegisterSet,
    /// The near registers that are also cells of memory.
    pub(super) mapped: RegisterSet,
    /// Whether every register counts as live, so that the debugger can show it.
    pub(super) keeps_dead_registers: bool,
    /// The live registers of each window, and the searches. Both are worked out when first asked for, which a
    /// short run never does.
    pub(super) liveness: Vec<OnceLock<Vec<RegisterSet>>>,
    pub(super) searches: OnceLock<Searches>,
}

/// Neighbouring entries of a jump table that lead to one instruction. The table `[A A A B]` has the cases
/// `0..3 => A` and `3..4 => B`.
#[derive(Clone, PartialEq)]
pub(super) struct Case {
    pub values: Range<i32>,
    pub target: usize,
}

impl Code {
    #[inline]
    pub(super) fn instructions(&self) -> &[Instruction] {
        &self.parts.instructions
    }

    /// The text of the command that an instruction came from.
    pub fn span(&self, pc: usize) -> Range<usize> {
        self.parts.origins[pc].span()
    }

    /// The cases of the instruction, if it is a switch.
    pub(super) fn cases(&self, pc: usize) -> impl Iterator<Item = Case> {
        let table = match self.instructions()[pc] {
            Instruction::Switch(_, table) => &self.tables[table as usize][..],
            _ => &[],
        };
        let mut next_value = 0;
        table.chunk_by(|a, b| a == b).map(move |entries| {
            let first_value = next_value;
            next_value += entries.len() as i32;
            Case { values: first_value..next_value, target: entries[0].pc() }
        })
    }

    /// The instructions that may follow the one at `pc`, other than through a table.
    #[inline]
    pub(super) fn direct_successors(&self, pc: usize) -> impl Iterator<Item = usize> + use<> {
        let instruction = self.instructions()[pc];
        let next = instruction.falls_through().then_some(pc + 1);
        next.into_iter().chain(instruction.jump_target())
    }

    pub(super) fn successors(&self, pc: usize) -> impl Iterator<Item = usize> {
        self.direct_successors(pc).chain(self.cases(pc).map(|case| case.target))
    }

    pub(super) fn registers(&self) -> impl Iterator<Item = Register> + use<> {
        (0..self.parts.registers.len()).map(|index| Register(index as u16))
    }

    /// A temporary has none.
    pub(super) fn register_name(&self, register: Register) -> Option<&str> {
        self.parts.registers[register.index()].as_deref()
    }
}
