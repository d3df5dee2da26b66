//! A parsed program, and its instructions as readable assembly.

use std::fmt;
use std::ops::Range;
use std::sync::OnceLock;

use smallvec::SmallVec;

use super::switches::Switches;
use crate::ir::print::SourceMap;
use crate::runtime::Place;
use crate::runtime::text::{self, LineIndex};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Register {
    A,
    B,
    C,
    D,
    Test,
    Pointer,
}

impl Register {
    pub const EVERY: u8 = (1 << Self::ALL.len()) - 1;
    pub const ALL: [Self; 6] = [Self::A, Self::B, Self::C, Self::D, Self::Test, Self::Pointer];

    pub fn bit(self) -> u8 {
        1 << self as u8
    }

    pub fn among(bits: u8) -> impl Iterator<Item = Self> {
        Self::ALL.into_iter().filter(move |register| bits & register.bit() != 0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operand {
    Register(Register),
    Cell,
    Input,
    Literal(i32),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Target {
    Register(Register),
    Cell,
    Errors,
    Output,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    Equal,
    Less,
    Greater,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum When {
    Always,
    Set,
    Clear,
}

/// Printing is a copy to the output, and a comparison is an operation into the test register.
/// Labels are gone: a jump holds the index of the instruction after its label.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Instruction {
    Copy(Target, Operand),
    Compute(Target, Operation, Operand, Operand),
    Jump(When, u32),
    End,
}

impl Instruction {
    pub fn jump_target(self) -> Option<usize> {
        if let Self::Jump(_, target) = self { Some(target as usize) } else { None }
    }

    pub fn target(self) -> Option<Target> {
        if let Self::Copy(target, _) | Self::Compute(target, ..) = self { Some(target) } else { None }
    }

    pub fn reads(self, operand: Operand) -> bool {
        match self {
            Self::Copy(_, x) => x == operand,
            Self::Compute(_, _, x, y) => x == operand || y == operand,
            Self::Jump(..) | Self::End => false,
        }
    }

    pub fn uses_cell(self) -> bool {
        self.reads(Operand::Cell) || self.target() == Some(Target::Cell)
    }

    pub fn divides(self) -> bool {
        matches!(self, Self::Compute(_, Operation::Divide | Operation::Remainder, ..))
    }

    /// The registers that it reads and that it writes, as bits.
    fn registers(self) -> (u8, u8) {
        let reads = |operand| match operand {
            Operand::Register(register) => register.bit(),
            Operand::Cell => Register::Pointer.bit(),
            Operand::Input | Operand::Literal(_) => 0,
        };
        let (target, read) = match self {
            Self::Copy(target, x) => (target, reads(x)),
            Self::Compute(target, _, x, y) => (target, reads(x) | reads(y)),
            Self::Jump(When::Set | When::Clear, _) => return (Register::Test.bit(), 0),
            Self::Jump(When::Always, _) => return (0, 0),
            // So that an error on the way there can show them.
            Self::End => return (Register::EVERY, 0),
        };
        match target {
            Target::Register(register) => (read, register.bit()),
            Target::Cell => (read | Register::Pointer.bit(), 0),
            Target::Errors | Target::Output => (read, 0),
        }
    }

    pub fn falls_through(self) -> bool {
        !matches!(self, Self::Jump(When::Always, _) | Self::End)
    }

    /// The instructions that may follow this one, which is at `pc`.
    pub fn successors(self, pc: usize) -> impl Iterator<Item = usize> {
        self.falls_through().then_some(pc + 1).into_iter().chain(self.jump_target())
    }
}

#[derive(Debug)]
pub struct Code {
    /// The last is `End`.
    pub instructions: Vec<Instruction>,
    /// How many jumps lead to each.
    pub jumps_to: Vec<u32>,
    /// The stretches that backward jumps span, merged. Every cycle lies within one.
    pub nests: Vec<Range<usize>>,
    pub longest_nest: usize,
    /// The line of each instruction but the last.
    pub(super) lines: Vec<u32>,
    pub(super) text: Vec<u8>,
    pub(super) file: Option<String>,
    pub(super) index: OnceLock<LineIndex>,
    pub(super) switches: OnceLock<Switches>,
}

impl Code {
    pub fn place(&self, pc: usize) -> Place {
        let (number, line, span) = self.locate(pc);
        Place::in_line(self.file.as_deref(), number, line, span)
    }

    /// An instruction's line, with its number, and its symbols in that.
    fn locate(&self, pc: usize) -> (usize, &[u8], Range<usize>) {
        let number = self.lines.get(pc).map_or(1, |&line| line as usize);
        let line = self.index.get_or_init(|| LineIndex::new(&self.text)).line(&self.text, number);
        let is_symbol = |byte: &u8| b"*+.".contains(byte);
        let span = line.iter().position(is_symbol).unwrap_or(0)
            ..line.iter().rposition(is_symbol).map_or(0, |at| at + 1);
        (number, line, span)
    }

    pub fn assembly(&self, pc: usize) -> String {
        match self.instructions[pc] {
            Instruction::Copy(target @ (Target::Output | Target::Errors), Operand::Literal(value)) => {
                format!("{target} {:?}", super::machine::character(value))
            }
            Instruction::Copy(target, x) => format!("{target} {x}"),
            Instruction::Compute(target, operation, x, y) => format!("{target} {x} {operation} {y}"),
            Instruction::Jump(when, target) => {
                let line = self
                    .lines
                    .get(target as usize)
                    .map_or("the end".to_owned(), |line| format!("line {line}"));
                match when {
                    When::Always => format!("jump to {line}"),
                    When::Set => format!("jump to {line} if test != 0"),
                    When::Clear => format!("jump to {line} if test == 0"),
                }
            }
            Instruction::End => "end".to_owned(),
        }
    }

    /// The registers, as bits, that may be read from `pc` on before they are written. It looks only a
    /// short way ahead, and then takes the rest to be live.
    pub fn live_registers(&self, pc: usize) -> u8 {
        const LOOK_AHEAD: usize = 24;
        let (mut live, mut paths) = (0, SmallVec::<[_; 8]>::from_elem((pc, Register::EVERY), 1));
        for _ in 0..LOOK_AHEAD {
            let Some((pc, open)) = paths.pop() else { break };
            let (reads, writes) = self.instructions[pc].registers();
            live |= open & reads;
            let open = open & !live & !writes;
            self.instructions[pc]
                .successors(pc)
                .filter(|_| open != 0)
                .for_each(|next| paths.insert(0, (next, open)));
        }
        paths.iter().fold(live, |live, path| live | path.1)
    }

    /// The same for the test register alone. Every branch reads that, so there is only one path to follow.
    pub fn may_read_test(&self, mut pc: usize) -> bool {
        const LOOK_AHEAD: usize = 128;
        for _ in 0..LOOK_AHEAD {
            let instruction = self.instructions[pc];
            let (reads, writes) = instruction.registers();
            if (reads | writes) & Register::Test.bit() != 0 {
                return reads & Register::Test.bit() != 0;
            }
            pc = instruction.jump_target().unwrap_or(pc + 1);
        }
        true
    }

    /// Like [`Self::live_registers`], but exact, however far ahead that means looking.
    pub fn exactly_live_registers(&self, pc: usize) -> u8 {
        let (mut live, mut followed, mut paths) =
            (0, vec![0; self.instructions.len()], vec![(pc, Register::EVERY)]);
        while let Some((pc, open)) = paths.pop() {
            let (open, (reads, writes)) = (open & !followed[pc], self.instructions[pc].registers());
            followed[pc] |= open;
            live |= open & reads;
            paths.extend(
                self.instructions[pc]
                    .successors(pc)
                    .map(|next| (next, open & !writes))
                    .filter(|path| path.1 != 0),
            );
        }
        live
    }
}

impl SourceMap for Code {
    fn length(&self) -> usize {
        self.instructions.len()
    }

    fn spelling(&self, pc: usize) -> String {
        format!("`{}`", self.assembly(pc))
    }

    fn document(&self) -> Option<&[u8]> {
        Some(&self.text)
    }

    fn extent(&self, pc: usize) -> Range<usize> {
        let (_, line, span) = self.locate(pc);
        let start = text::offset_in(&self.text, line);
        if pc < self.lines.len() {
            start + span.start..start + span.end
        } else {
            self.text.len()..self.text.len()
        }
    }

    /// The layout has a bit for each register that is saved.
    fn show_state(&self, layout: u64, values: &[String]) -> String {
        let registers = Register::among(layout as u8).zip(values);
        registers.map(|(register, value)| format!("{register} {value}")).collect::<Vec<_>>().join(", ")
    }

    fn describe(&self, pc: usize) -> String {
        match self.instructions[pc] {
            Instruction::End => "the end".to_owned(),
            _ => format!("`{}` at {}", self.assembly(pc), self.place(pc)),
        }
    }
}

impl fmt::Display for Register {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["a", "b", "c", "d", "test", "pointer"][*self as usize])
    }
}

impl fmt::Display for Operand {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Register(register) => register.fmt(f),
            Self::Cell => f.write_str("[pointer]"),
            Self::Input => f.write_str("input"),
            Self::Literal(value) => value.fmt(f),
        }
    }
}

impl fmt::Display for Target {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Register(register) => write!(f, "{register} ="),
            Self::Cell => f.write_str("[pointer] ="),
            Self::Errors => f.write_str("print to standard error"),
            Self::Output => f.write_str("print"),
        }
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(["+", "-", "*", "/", "%", "==", "<", ">"][*self as usize])
    }
}
