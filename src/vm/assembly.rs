//! Bytecode as readable text, and what dumps and reports say of it.

use std::fmt::{self, Write};
use std::ops::Range;

use super::bytecode::{Instruction, character};
use super::snapshot::{SavedStack, SnapshotLayout};
use super::{Code, Comparison, Label, Operand, Operation, Register, Stack, Target};
use crate::ir::print::SourceMap;
use crate::runtime::Place;

impl Code {
    fn name(&self, register: Register) -> String {
        match self.register_name(register) {
            Some(name) => name.to_owned(),
            None => format!("r{}", register.index()),
        }
    }

    fn operand(&self, operand: Operand) -> String {
        match operand {
            Operand::Register(register) => self.name(register),
            Operand::Constant(value) => value.to_string(),
            Operand::Cell(pointer) => format!("[{}]", self.name(pointer)),
            Operand::Input => "input".to_owned(),
        }
    }

    fn assignment(&self, target: Target, value: &str) -> String {
        match target {
            Target::Register(register) => format!("{} = {value}", self.name(register)),
            Target::Cell(pointer) => format!("[{}] = {value}", self.name(pointer)),
            Target::Byte => format!("print the byte {value}"),
            Target::Decimal => format!("print the number {value}"),
            Target::Character => format!("print {value}"),
            Target::ErrorCharacter => format!("print to standard error {value}"),
        }
    }

    fn stack(&self, stack: Stack) -> String {
        match stack {
            Stack::Fixed(number) => self.parts.stacks[usize::from(number)].name.clone(),
            Stack::Numbered(register) => format!("the stack numbered {}", self.name(register)),
        }
    }

    /// Whether it is an `End` that is not the start of any command, such as the one after the last.
    fn is_end(&self, pc: usize) -> bool {
        self.instructions()[pc] == Instruction::End && !self.starts_command(pc)
    }

    fn jump_to(&self, label: Label) -> String {
        if self.is_end(label.pc()) {
            return "jump to the end".to_owned();
        }
        format!("jump to line {}", self.source.line_number(self.span(label.pc()).start))
    }

    /// One instruction, such as `a = b + 1`.
    pub fn assembly(&self, pc: usize) -> String {
        let formula = |operation, x, y| format!("{} {operation} {}", self.operand(x), self.operand(y));
        match self.instructions()[pc] {
            Instruction::Copy(
                target @ (Target::Character | Target::ErrorCharacter),
                Operand::Constant(value),
            ) => self.assignment(target, &format!("{:?}", character(value))),
            Instruction::Copy(target, x) => self.assignment(target, &self.operand(x)),
            Instruction::Compute(target, operation, x, y) => {
                self.assignment(target, &formula(operation, x, y))
            }
            Instruction::Attempt(target, operation, x, y, label) => {
                let assignment = self.assignment(target.into(), &formula(operation, x, y));
                format!("{assignment}, or on overflow {}", self.jump_to(label))
            }
            Instruction::Jump(label) => self.jump_to(label),
            Instruction::Branch(comparison, x, y, label) => {
                format!("{} if {}", self.jump_to(label), formula(Operation::Compare(comparison), x.into(), y))
            }
            Instruction::Switch(index, _) => format!("jump to the place that {} picks", self.name(index)),
            Instruction::Push(stack, x) => format!("push {} on {}", self.operand(x), self.stack(stack)),
            Instruction::Pop(target, stack) => format!("{} = pop {}", self.name(target), self.stack(stack)),
            Instruction::Dequeue(target, stack) => {
                format!("{} = dequeue {}", self.name(target), self.stack(stack))
            }
            Instruction::JumpIfEmpty(stack, label) => {
                format!("{} if {} is empty", self.jump_to(label), self.stack(stack))
            }
            Instruction::Invoke(target, function, x, y) => {
                let name = self.parts.functions[function.0 as usize].name;
                format!("{} = {name}({}, {})", self.name(target), self.operand(x), self.operand(y))
            }
            Instruction::Fault(message) => format!("fail: {message}"),
            Instruction::End => "end".to_owned(),
        }
    }

    /// Each command with its line's number, and beside it the instructions that it has become.
    pub(super) fn listing(&self) -> String {
        let mut text = String::new();
        for pc in (0..self.length()).filter(|&pc| !self.is_end(pc)) {
            let span = self.span(pc);
            let command = if self.starts_command(pc) {
                format!("{:>4}  {}", self.source.line_number(span.start), self.source.excerpt(span))
            } else {
                String::new()
            };
            _ = writeln!(text, "{command:28}  {}", self.assembly(pc));
        }
        text
    }
}

impl SourceMap for Code {
    fn length(&self) -> usize {
        self.instructions().len()
    }

    fn spelling(&self, pc: usize) -> String {
        if self.is_end(pc) { "`end`".to_owned() } else { format!("`{}`", self.dialect.spell(self, pc)) }
    }

    fn describe(&self, pc: usize) -> String {
        match self.instructions()[pc] {
            _ if self.is_end(pc) => "the end".to_owned(),
            Instruction::Switch(..) if self.span(pc).is_empty() => "a computed jump".to_owned(),
            _ => format!("{} at {}", self.spelling(pc), self.place(pc)),
        }
    }

    fn place(&self, pc: usize) -> Place {
        self.source.place(self.span(pc))
    }

    fn starts_command(&self, pc: usize) -> bool {
        self.parts.origins[pc].is_first()
    }

    fn document(&self) -> Option<&[u8]> {
        Some(&self.source.text)
    }

    fn extent(&self, pc: usize) -> Range<usize> {
        self.span(pc)
    }

    fn show_state(&self, layout: u64, values: &[String]) -> String {
        let layout = SnapshotLayout::unpack(layout);
        let (registers, stacks) = layout.split(values);
        let registers = registers.map(|(register, value)| format!("{} {value}", self.name(register)));
        let stacks = stacks.map(|SavedStack { number, back, cached }| {
            format!("{} {back} [{}]", self.parts.stacks[number].name, cached.join(" "))
        });
        registers.chain(stacks).collect::<Vec<_>>().join(", ")
    }
}

impl fmt::Display for Operation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Add => "+",
            Self::Subtract => "-",
            Self::Multiply => "*",
            Self::Divide => "/",
            Self::Remainder => "%",
            Self::FloorDivide => "div",
            Self::Modulo => "mod",
            Self::And => "&",
            Self::Or => "|",
            Self::Xor => "xor",
            Self::ShiftLeft => "<<",
            Self::ShiftRight => ">>",
            Self::Compare(Comparison::Equal) => "==",
            Self::Compare(Comparison::NotEqual) => "!=",
            Self::Compare(Comparison::Less) => "<",
            Self::Compare(Comparison::LessOrEqual) => "<=",
            Self::Compare(Comparison::Greater) => ">",
            Self::Compare(Comparison::GreaterOrEqual) => ">=",
        })
    }
}
