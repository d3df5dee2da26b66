//! The templates of Pixiedust.
//!
//! Its six registers live in machine registers, so most instructions become one or two of the
//! processor's. Only the low array of memory is reached directly. Each template makes all its checks
//! before it changes anything, so that the interpreter can run the instruction from its start.

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use super::frontend::{LOW_ARRAY, LOW_LENGTH, REGISTER_BITS, REGISTERS, STORED_BITS};
use super::machine::{Machine, seen};
use crate::backend::template::{self, Arithmetic, Assembler, Condition, Instructions, Label, Memory, Reg};
use crate::engine::template::{Need, Piece, Templated};
use crate::ir::Type;
use crate::runtime::Spot;

const CELL: Type = Type::I32;
/// The six registers come first.
const ARRAY: Reg = Reg::GENERAL[6];
const LENGTH: Reg = Reg::GENERAL[7];
const STORED: Reg = Reg::GENERAL[8];
/// These hold the operands that are in no register.
const FIRST: Reg = Reg::GENERAL[9];
const SECOND: Reg = Reg::TEMPORARY;

fn home(register: Register) -> Reg {
    Reg::GENERAL[register as usize]
}

impl Templated for Machine<'_> {
    fn write_templates(&self, piece: &mut Piece<'_>, _: Spot) {
        let ops = piece.ops.clone();
        let mut writer =
            Writer { code: self.code, piece, pc: ops.start, rare_case: None, is_pointer_checked: false };
        let mut needs_label = true;
        for pc in ops.clone() {
            writer.piece.locate(pc);
            if needs_label || self.code.jumps_to[pc] > 0 {
                writer.piece.label(pc.into());
                writer.is_pointer_checked = false;
            }
            needs_label = writer.write(pc);
        }
        if ops.end < self.code.instructions.len() {
            piece.jump_forward(ops.end.into());
        }
    }

    fn load_state(asm: &mut Assembler, _: Label) {
        for register in Register::ALL {
            asm.load(CELL, home(register), Memory::field(&REGISTERS[register as usize]));
        }
        asm.load(Type::I64, ARRAY, Memory::field(LOW_ARRAY));
        asm.load(CELL, LENGTH, Memory::field(LOW_LENGTH));
        asm.load(CELL, STORED, Memory::field(STORED_BITS));
    }

    fn store_state(asm: &mut Assembler) {
        asm.copy(CELL, FIRST, 0.into());
        for register in Register::ALL {
            asm.store(CELL, Memory::field(&REGISTERS[register as usize]), home(register).into());
            asm.compute(Arithmetic::Or, CELL, FIRST, FIRST, home(register).into());
        }
        asm.store(CELL, Memory::field(REGISTER_BITS), FIRST.into());
        asm.store(CELL, Memory::field(STORED_BITS), STORED.into());
    }
}

struct Writer<'a, 'p> {
    code: &'a Code,
    piece: &'a mut Piece<'p>,
    pc: usize,
    /// The way to the interpreter for the current instruction, once it has needed one.
    rare_case: Option<Label>,
    /// Whether the pointer is known to be within the low array.
    is_pointer_checked: bool,
}

impl Writer<'_, '_> {
    /// Returns whether the next instruction needs a label.
    fn write(&mut self, pc: usize) -> bool {
        self.pc = pc;
        self.rare_case = None;
        let instruction = self.code.instructions[pc];
        match instruction {
            Instruction::Jump(when, target) => self.jump(when, target as usize),
            _ if has_template(instruction) => {
                self.assign(instruction);
                return false;
            }
            _ => self.piece.leave(pc.into(), Need::OneStep),
        }
        true
    }

    fn rare_case(&mut self) -> Label {
        *self.rare_case.get_or_insert_with(|| self.piece.exit(self.pc.into(), Need::Interpreter))
    }

    fn leave_if(&mut self, condition: Condition, a: Reg, b: template::Operand) {
        let rare_case = self.rare_case();
        self.piece.asm.branch(condition, CELL, a, b, rare_case);
    }

    fn jump(&mut self, when: When, target: usize) {
        let test = home(Register::Test);
        let [jumps, stays] = match when {
            When::Always if target > self.pc => return self.piece.jump_forward(target.into()),
            When::Always => return self.piece.jump_back(target.into()),
            When::Set => [Condition::NotEqual, Condition::Equal],
            When::Clear => [Condition::Equal, Condition::NotEqual],
        };
        if target > self.pc {
            let label = self.piece.forward(target.into());
            self.piece.asm.branch(jumps, CELL, test, 0.into(), label);
        } else {
            let ended = self.piece.asm.new_label();
            self.piece.asm.branch(stays, CELL, test, 0.into(), ended);
            self.piece.jump_back(target.into());
            self.piece.asm.bind(ended);
        }
    }

    /// The cell at the pointer. A negative pointer is far above the length when both are taken as unsigned.
    fn cell(&mut self) -> Memory {
        let pointer = home(Register::Pointer);
        if !std::mem::replace(&mut self.is_pointer_checked, true) {
            self.leave_if(Condition::AboveOrEqual, pointer, LENGTH.into());
        }
        Memory { base: ARRAY, index: Some(pointer), offset: 0 }
    }

    /// Loads the operand into `spare` if it is in memory. Input is not consumed yet.
    fn read(&mut self, operand: Operand, spare: Reg) -> template::Operand {
        match operand {
            Operand::Register(register) => return home(register).into(),
            Operand::Literal(value) => return value.into(),
            Operand::Cell => {
                let cell = self.cell();
                self.piece.asm.load(CELL, spare, cell);
            }
            Operand::Input => self.piece.asm.load(Type::I8, spare, Memory::at(FIRST, 0)),
        }
        spare.into()
    }

    fn assign(&mut self, instruction: Instruction) {
        let reads_input = instruction.reads(Operand::Input);
        if reads_input {
            let no_input = self.rare_case();
            self.piece.expect_input(FIRST, 1, no_input);
        }
        let target = instruction.target().expect("only assignments come here");
        let result = if let Target::Register(register) = target { home(register) } else { FIRST };
        let value = match instruction {
            Instruction::Compute(_, operation, x, y) => {
                // The input's cursor is in `FIRST`, so that is the last to be overwritten.
                let y = self.read(y, SECOND);
                let x = self.read(x, FIRST);
                self.compute(operation, result, x, y);
                result.into()
            }
            Instruction::Copy(_, x) => self.read(x, result),
            Instruction::Jump(..) | Instruction::End => unreachable!("these have no target"),
        };
        match target {
            Target::Register(register) => {
                self.piece.asm.copy(CELL, result, value);
                self.is_pointer_checked &= register != Register::Pointer;
            }
            Target::Cell => {
                let cell = self.cell();
                self.piece.asm.store(CELL, cell, value);
                self.piece.asm.compute(Arithmetic::Or, CELL, STORED, STORED, value);
            }
            Target::Output => self.print(value),
            Target::Errors => unreachable!("it has no template"),
        }
        if reads_input {
            self.piece.consume_input(1);
        }
    }

    fn in_register(&mut self, value: template::Operand) -> Reg {
        match value {
            template::Operand::Reg(register) => register,
            constant => {
                self.piece.asm.copy(CELL, FIRST, constant);
                FIRST
            }
        }
    }

    /// A character of more than one byte is left to the interpreter.
    fn print(&mut self, value: template::Operand) {
        let character = self.in_register(value);
        self.leave_if(Condition::Above, character, 0x7f.into());
        let no_room = self.rare_case();
        self.piece.expect_output_room(SECOND, no_room);
        self.piece.write_byte(SECOND, character.into());
    }

    fn compute(&mut self, operation: Operation, result: Reg, x: template::Operand, y: template::Operand) {
        let x = self.in_register(x);
        let asm = &mut *self.piece.asm;
        match operation {
            Operation::Add => asm.compute(Arithmetic::Add, CELL, result, x, y),
            Operation::Subtract => asm.compute(Arithmetic::Subtract, CELL, result, x, y),
            Operation::Multiply => asm.compute(Arithmetic::Multiply, CELL, result, x, y),
            Operation::Equal => asm.compare(Condition::Equal, CELL, result, x, y),
            Operation::Less => asm.compare(Condition::Less, CELL, result, x, y),
            Operation::Greater => asm.compare(Condition::Greater, CELL, result, x, y),
            Operation::Divide => self.divide(Arithmetic::Divide, result, x, y),
            Operation::Remainder => self.divide(Arithmetic::Remainder, result, x, y),
        }
    }

    /// Only for a positive divisor, which rules out both of the processor's traps.
    fn divide(&mut self, op: Arithmetic, result: Reg, x: Reg, y: template::Operand) {
        if let template::Operand::Reg(divisor) = y {
            self.leave_if(Condition::LessOrEqual, divisor, 0.into());
        }
        if self.piece.has_seen(self.pc, seen::NEGATIVE) {
            return self.piece.asm.compute(op, CELL, result, x, y);
        }
        // The interpreter notes the first negative dividend for the optimiser.
        self.leave_if(Condition::Less, x, 0.into());
        let (op, y) = template::for_natural_dividend(op, y);
        self.piece.asm.compute(op, CELL, result, x, y);
    }
}

fn has_template(instruction: Instruction) -> bool {
    match instruction {
        Instruction::Copy(Target::Errors, _) | Instruction::Compute(Target::Errors, ..) => false,
        Instruction::Compute(_, _, Operand::Input, Operand::Input) => false,
        Instruction::Compute(_, _, _, Operand::Literal(..=0)) => !instruction.divides(),
        Instruction::End => false,
        _ => true,
    }
}
