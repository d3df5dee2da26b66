//! A parsed program, and its instructions as readable assembly.

use std::fmt;
use std::sync::OnceLock;

use crate::runtime::Place;
use crate::runtime::text::LineIndex;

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
    pub const ALL: [Self; 6] = [Self::A, Self::B, Self::C, Self::D, Self::Test, Self::Pointer];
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

    /// The instructions that may follow this one, which is at `pc`.
    pub fn successors(self, pc: usize) -> impl Iterator<Item = usize> {
        let falls_through = !matches!(self, Self::Jump(When::Always, _) | Self::End);
        falls_through.then_some(pc + 1).into_iter().chain(self.jump_target())
    }
}

#[derive(Debug)]
pub struct Code {
    /// The last is `End`.
    pub instructions: Vec<Instruction>,
    /// The line of each instruction but the last.
    pub(super) lines: Vec<u32>,
    pub(super) text: Vec<u8>,
    pub(super) file: Option<String>,
    pub(super) index: OnceLock<LineIndex>,
}

impl Code {
    pub fn text(&self) -> &[u8] {
        &self.text
    }

    pub fn place(&self, pc: usize) -> Place {
        let number = self.lines.get(pc).map_or(1, |&line| line as usize);
        let line = self.index.get_or_init(|| LineIndex::new(&self.text)).line(&self.text, number);
        let is_symbol = |byte: &u8| b"*+.".contains(byte);
        let span = line.iter().position(is_symbol).unwrap_or(0)
            ..line.iter().rposition(is_symbol).map_or(0, |at| at + 1);
        Place::in_line(self.file.as_deref(), number, line, span)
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

    /// An instruction and its place, for logs and dumps.
    pub fn describe(&self, pc: usize) -> String {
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
