//! How a language presents itself: its name, its commands and its state.

use std::fmt::Debug;
use std::panic::RefUnwindSafe;

use super::bytecode::RegisterSet;
use super::machine::{Machine, Registers};
use super::stacks::Stacks;
use super::{Code, Register, Stack, Word};
use crate::runtime::integers::{Heap, with_character};
use crate::runtime::text;

/// A line of a trace or of an error shows no more registers than this, and no more values of a stack.
const MOST_REGISTERS: usize = 32;
const MOST_VALUES: usize = 12;

/// Only the name is needed. The defaults speak of the registers and stacks by the names that they were given.
pub trait Dialect: Debug + Send + Sync + RefUnwindSafe + 'static {
    fn name(&self) -> &'static str;

    /// The state, on one line.
    fn show(&self, view: &View<'_>) -> String {
        let parts = view.registers().into_iter().chain(view.stacks());
        parts.collect::<Vec<_>>().join(" ")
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
        let word = self.registers[register];
        let is_known = !register.is_near() || self.known & register.bit() != 0;
        is_known.then_some(if self.code.word == Word::Int32 { (word as i32).into() } else { word })
    }

    /// Such as `a=5`, for each named register that is known.
    pub fn registers(&self) -> Vec<String> {
        let code = self.code;
        let show = |register: Register| {
            let name = code.parts.registers[register.index()].as_ref()?;
            Some(format!("{name}={}", self.spell(self.word(register)?)))
        };
        code.registers().filter_map(show).take(MOST_REGISTERS).collect()
    }

    /// Such as `A=[0 5]`, with the newest value last.
    pub fn stack(&self, number: u8) -> String {
        let name = &self.code.parts.stacks[usize::from(number)].name;
        let values = self.stacks.values(number.into());
        if number == Stack::CALLS {
            return format!("{name}={}", values.len());
        }
        let hidden = values.len().saturating_sub(MOST_VALUES);
        let note = (hidden > 0).then(|| format!("({hidden} more)"));
        let shown = note.into_iter().chain(values[hidden..].iter().map(|&word| self.spell(word)));
        format!("{name}=[{}]", shown.collect::<Vec<_>>().join(" "))
    }

    /// The same for each stack that is not empty.
    pub fn stacks(&self) -> Vec<String> {
        let stacks = self.stacks;
        let in_use = (0..stacks.count()).filter(|&number| !stacks.values(number).is_empty());
        in_use.map(|number| self.stack(number as u8)).collect()
    }

    /// Fixed memory. A cell that is mapped to a register does not show here.
    pub fn cells(&self) -> &[i32] {
        self.cells
    }
}
