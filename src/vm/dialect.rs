//! How a language presents itself: its name, its commands and its state.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;

use super::bytecode::RegisterSet;
use super::machine::{Machine, Registers};
use super::stacks::Stacks;
use super::{Code, Register, Stack, Word};
use crate::engine::stepping::Part;
use crate::runtime::integers::{Heap, with_character};
use crate::runtime::text;

/// A line of a trace or of an error shows no more registers than this, and no more values of a stack.
const MOST_REGISTERS: usize = 32;
const MOST_VALUES: usize = 12;
/// The debugger looks for cells that are in use among so many.
const SEARCHED_CELLS: usize = 1 << 16;

/// Only the name is needed. The defaults speak of the registers and stacks by the names that they were given.
pub trait Dialect: Debug + Send + Sync + RefUnwindSafe + 'static {
    fn name(&self) -> &'static str;

    /// The state, on one line.
    fn show(&self, view: &View<'_>) -> String {
        let parts = view.registers().into_iter().chain(view.stacks());
        parts.collect::<Vec<_>>().join(" ")
    }

    /// The state as the debugger draws it.
    fn parts(&self, view: &View<'_>) -> Vec<Part> {
        let stacks = view.stacks_in_use().map(|number| view.stack_part(number));
        view.register_parts().chain(stacks).chain(view.memory_part()).collect()
    }

    /// The note under a run-time error.
    fn post_mortem(&self, view: &View<'_>) -> String {
        match self.show(view) {
            state if state.is_empty() => "nothing is in use".to_owned(),
            state => format!("the state is {state}"),
        }
    }

    /// What reports call the command that an instruction came from.
    fn spell(&self, code: &Code, pc: usize) -> String {
        code.source.excerpt(code.span(pc))
    }

    /// Whether its text says so little that a page should spell each command beside it.
    fn is_cryptic(&self) -> bool {
        false
    }

    /// What `pxem explain` prints.
    fn explain(&self, code: &Code) -> String {
        code.listing()
    }

    /// The text as a code-golf answer shows it.
    fn golf_text(&self, code: &Code) -> String {
        let whole = &code.source.text[..];
        let lines = text::lines(whole.strip_suffix(b"\n").unwrap_or(whole));
        lines.map(|line| String::from_utf8_lossy(line) + "\n").collect()
    }
}

/// The state of a machine, as far as it is known.
pub struct View<'a> {
    code: &'a Code,
    registers: &'a Registers,
    stacks: &'a Stacks,
    heap: &'a Heap,
    cells: &'a [i32],
    /// The near registers that are up to date.
    known: RegisterSet,
}

impl<'a> View<'a> {
    pub(super) fn new(machine: &'a Machine<'_>, known: RegisterSet) -> Self {
        let Machine { code, registers, stacks, host, .. } = machine;
        Self { code, registers, stacks, heap: &host.heap, cells: host.memory.low_cells(), known }
    }

    fn spell(&self, word: i64) -> String {
        with_character(match self.code.word {
            Word::Int32 => (word as i32).to_string(),
            Word::Exact => self.heap.abridged(word),
        })
    }

    /// A register's word, unless the program has no more use for it.
    pub fn word(&self, register: Register) -> Option<i64> {
        if register.is_near() && !register.is_in(self.known) {
            return None;
        }
        let word = self.registers[register];
        Some(match self.code.word {
            Word::Int32 => (word as i32).into(),
            Word::Exact => word,
        })
    }

    /// The name and the value of each that has both.
    fn known_registers(&self) -> impl Iterator<Item = (&str, String)> {
        let show = |register: Register| {
            let name = self.code.register_name(register)?;
            let word = self.word(register)?;
            Some((name, self.spell(word)))
        };
        self.code.registers().filter_map(show).take(MOST_REGISTERS)
    }

    fn stacks_in_use(&self) -> impl Iterator<Item = u8> {
        let is_in_use = |&number: &usize| !self.stacks.values(number).is_empty();
        (0..self.stacks.count()).filter(is_in_use).map(|number| number as u8)
    }

    /// Such as `a=5`, for each named register that is known.
    pub fn registers(&self) -> Vec<String> {
        self.known_registers().map(|(name, value)| format!("{name}={value}")).collect()
    }

    pub fn register_parts(&self) -> impl Iterator<Item = Part> {
        self.known_registers().map(|(name, value)| Part::value(name, value))
    }

    /// With the newest value last.
    pub fn stack_part(&self, number: u8) -> Part {
        let name = self.code.parts.stacks[usize::from(number)].name.clone();
        let values = self.stacks.values(number.into());
        if number == Stack::CALLS {
            return Part::value(name, values.len());
        }
        let hidden = values.len().saturating_sub(MOST_VALUES);
        let mut cells = Vec::new();
        if hidden > 0 {
            cells.push(format!("({hidden} more)"));
        }
        cells.extend(values[hidden..].iter().map(|&word| self.spell(word)));
        Part::Cells { name, marked: cells.len().checked_sub(1), cells }
    }

    /// The first cells that are not 0, each after its address.
    fn memory_part(&self) -> Option<Part> {
        let is_plain = |address: usize| self.code.parts.memory.register_at(address as i32).is_none();
        let searched = self.cells.iter().take(SEARCHED_CELLS).enumerate();
        let in_use = searched.filter(|&(address, &cell)| cell != 0 && is_plain(address));
        let show = |(address, &cell): (usize, &i32)| format!("{address}:{}", self.spell(cell.into()));
        let cells: Vec<String> = in_use.take(MOST_REGISTERS).map(show).collect();
        (!cells.is_empty()).then(|| Part::Cells { name: "memory".to_owned(), cells, marked: None })
    }

    /// Such as `A=[0 5]`.
    pub fn stack(&self, number: u8) -> String {
        match self.stack_part(number) {
            Part::Value { name, value } => format!("{name}={value}"),
            Part::Cells { name, cells: lines, .. } | Part::Picture { name, lines } => {
                format!("{name}=[{}]", lines.join(" "))
            }
        }
    }

    /// The same for each stack that is not empty.
    pub fn stacks(&self) -> Vec<String> {
        self.stacks_in_use().map(|number| self.stack(number)).collect()
    }

    /// Fixed memory. A cell that is mapped to a register does not show here.
    pub fn cells(&self) -> &[i32] {
        self.cells
    }
}
