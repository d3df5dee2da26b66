//! The templates of Pixiedust.
//!
//! Its six registers live in machine registers, so most instructions become one or two of the
//! processor's. Only the low array of memory is reached directly. Each template makes all its checks
//! before it changes anything, so that the interpreter can run the instruction from its start.
//!
//! Variables live at fixed addresses, so a constant in the pointer is only remembered, and becomes part of
//! the next access. A comparison that only a jump reads becomes a branch.

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use super::frontend::{LOW_ARRAY, LOW_LENGTH, REGISTER_BITS, REGISTERS, STORED_BITS};
use super::machine::{Machine, seen};
use super::switches::Switch;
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

/// The offset of a cell below this address fits an instruction.
const MAX_ADDRESS: i32 = i32::MAX / size_of::<i32>() as i32;

fn home(register: Register) -> Reg {
    Reg::GENERAL[register as usize]
}

impl Templated for Machine<'_> {
    fn write_templates(&self, piece: &mut Piece<'_>, _: Spot) {
        let pc = piece.ops.start;
        let pointer = Pointer::Unchecked;
        Writer { code: self.code, piece, pc, rare_case: None, pointer, checked_length: 0 }.write_chunk();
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

/// What is known of the pointer.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Pointer {
    Unchecked,
    /// It is within the low array.
    Checked,
    /// It has this value, which is not in its register yet.
    Constant(i32),
}

struct Writer<'a, 'p> {
    code: &'a Code,
    piece: &'a mut Piece<'p>,
    pc: usize,
    /// The way to the interpreter for the current instruction, once it has needed one.
    rare_case: Option<Label>,
    pointer: Pointer,
    /// The low array is known to have at least this many cells.
    checked_length: i32,
}

impl Writer<'_, '_> {
    fn write_chunk(&mut self) {
        let (end, switches) = (self.piece.ops.end, self.code.switches());
        let mut needs_label = true;
        while self.pc < end {
            self.piece.locate(self.pc);
            if needs_label || self.code.jumps_to[self.pc] > 0 {
                self.settle_pointer();
                self.piece.label(self.pc.into());
                self.checked_length = 0;
                switches.get(&self.pc).into_iter().for_each(|switch| self.switch(switch));
            }
            self.rare_case = None;
            needs_label = self.write();
            self.pc += 1;
        }
        if end < self.code.instructions.len() {
            self.settle_pointer();
            self.piece.jump_forward(end.into());
        }
    }

    /// Returns whether the next instruction needs a label.
    fn write(&mut self) -> bool {
        let instruction = self.code.instructions[self.pc];
        if let Some((condition, x, y)) = self.comparison_for_jump(instruction) {
            self.pc += 1;
            self.settle_pointer();
            self.jump_on(condition, home(x), y);
            // Where the jump is not taken, the result of the comparison is known.
            if self.code.may_read_test(self.pc + 1) {
                let is_set = matches!(self.code.instructions[self.pc], Instruction::Jump(When::Clear, _));
                self.piece.asm.copy(CELL, home(Register::Test), i64::from(is_set).into());
            }
            return true;
        }
        match instruction {
            Instruction::Copy(
                Target::Register(Register::Pointer),
                Operand::Literal(address @ 0..MAX_ADDRESS),
            ) => {
                self.pointer = Pointer::Constant(address);
                return false;
            }
            Instruction::Jump(..) => {
                self.settle_pointer();
                self.jump_on(Condition::NotEqual, home(Register::Test), 0.into());
            }
            _ if has_template(instruction) => {
                self.assign(instruction);
                return false;
            }
            _ => {
                self.settle_pointer();
                self.piece.leave(self.pc.into(), Need::OneStep);
            }
        }
        true
    }

    /// Puts the pointer in its register, and forgets what is known of it.
    fn settle_pointer(&mut self) {
        if let Pointer::Constant(address) = std::mem::replace(&mut self.pointer, Pointer::Unchecked) {
            self.piece.asm.copy(CELL, home(Register::Pointer), address.into());
        }
    }

    fn rare_case(&mut self) -> Label {
        let (pc, pointer) = (self.pc, self.pointer);
        *self.rare_case.get_or_insert_with(|| {
            self.piece.rarely(|piece| {
                if let Pointer::Constant(address) = pointer {
                    piece.asm.copy(CELL, home(Register::Pointer), address.into());
                }
                piece.leave(pc.into(), Need::Interpreter);
            })
        })
    }

    fn leave_if(&mut self, condition: Condition, a: Reg, b: template::Operand) {
        let rare_case = self.rare_case();
        self.piece.asm.branch(condition, CELL, a, b, rare_case);
    }

    /// The operands of a comparison whose result the next instruction jumps on, and its target does not read.
    #[inline]
    fn comparison_for_jump(
        &self,
        instruction: Instruction,
    ) -> Option<(Condition, Register, template::Operand)> {
        let Instruction::Compute(Target::Register(Register::Test), operation, Operand::Register(x), y) =
            instruction
        else {
            return None;
        };
        let y = match y {
            Operand::Register(y) => home(y).into(),
            Operand::Literal(y) => y.into(),
            Operand::Cell | Operand::Input => return None,
        };
        let (next, condition) = (self.pc + 1, condition_of(operation)?);
        let Instruction::Jump(When::Set | When::Clear, target) = self.code.instructions[next] else {
            return None;
        };
        let is_only_way_in = self.piece.ops.contains(&next) && self.code.jumps_to[next] == 0;
        (is_only_way_in && !self.code.may_read_test(target as usize)).then_some((condition, x, y))
    }

    /// Writes the current jump. The test register would be set if `x` and `y` meet the condition.
    fn jump_on(&mut self, is_set: Condition, x: Reg, y: template::Operand) {
        let Instruction::Jump(when, target) = self.code.instructions[self.pc] else {
            unreachable!("it is a jump")
        };
        let (is_forward, target) = (target as usize > self.pc, Spot::from(target as usize));
        let jumps = match when {
            When::Always if is_forward => return self.piece.jump_forward(target),
            When::Always => return self.piece.jump_back(target),
            When::Set => is_set,
            When::Clear => is_set.negated(),
        };
        if is_forward {
            let label = self.piece.forward(target);
            self.piece.asm.branch(jumps, CELL, x, y, label);
        } else {
            let ended = self.piece.asm.new_label();
            self.piece.asm.branch(jumps.negated(), CELL, x, y, ended);
            self.piece.jump_back(target);
            self.piece.asm.bind(ended);
        }
    }

    /// Goes through the table if that has the value, and else runs on into the search that it stands for.
    fn switch(&mut self, switch: &Switch) {
        self.piece.poll(self.pc.into());
        let asm = &mut *self.piece.asm;
        let not_in_table = asm.new_label();
        asm.compute(Arithmetic::Subtract, CELL, FIRST, home(switch.register), switch.lowest.into());
        asm.branch(Condition::AboveOrEqual, CELL, FIRST, (switch.table.len() as i64).into(), not_in_table);
        // The program outlives its code, and never changes a table.
        asm.copy(Type::I64, SECOND, (switch.table.as_ptr().expose_provenance() as i64).into());
        asm.load(Type::I32, FIRST, Memory { base: SECOND, index: Some(FIRST), offset: 0 });
        self.piece.jump_through_table(FIRST);
        self.piece.asm.bind(not_in_table);
    }

    /// The cell at the pointer. A negative pointer is far above the length when both are taken as unsigned.
    fn cell(&mut self) -> Memory {
        let pointer = home(Register::Pointer);
        match self.pointer {
            Pointer::Constant(address) => {
                if address >= self.checked_length {
                    self.checked_length = 1 + address.max(self.highest_address_ahead());
                    self.leave_if(Condition::Below, LENGTH, self.checked_length.into());
                }
                return Memory::at(ARRAY, address * CELL.bytes());
            }
            Pointer::Unchecked => self.leave_if(Condition::AboveOrEqual, pointer, LENGTH.into()),
            Pointer::Checked => {}
        }
        self.pointer = Pointer::Checked;
        Memory { base: ARRAY, index: Some(pointer), offset: 0 }
    }

    /// Of the fixed addresses that are used before the next jump, so that one check serves them all.
    fn highest_address_ahead(&self) -> i32 {
        let pairs = self.code.instructions[self.pc..self.piece.ops.end].array_windows();
        let straight = pairs
            .zip(self.pc + 1..)
            .take_while(|([first, _], next)| first.target().is_some() && self.code.jumps_to[*next] == 0);
        let address = |([first, second], _): (&[Instruction; 2], usize)| match *first {
            Instruction::Copy(
                Target::Register(Register::Pointer),
                Operand::Literal(address @ 0..MAX_ADDRESS),
            ) => second.uses_cell().then_some(address),
            _ => None,
        };
        straight.filter_map(address).max().unwrap_or(0)
    }

    /// Loads the operand into `spare` if it is in memory. Input is not consumed yet.
    fn read(&mut self, operand: Operand, spare: Reg) -> template::Operand {
        match operand {
            Operand::Register(Register::Pointer) if let Pointer::Constant(address) = self.pointer => {
                return address.into();
            }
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
                if register == Register::Pointer {
                    self.pointer = Pointer::Unchecked;
                }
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
            Operation::Equal | Operation::Less | Operation::Greater => {
                asm.compare(condition_of(operation).expect("it compares"), CELL, result, x, y)
            }
            Operation::Divide => self.divide(Arithmetic::Divide, result, x, y),
            Operation::Remainder => self.divide(Arithmetic::Remainder, result, x, y),
        }
    }

    /// Only for a positive divisor, which rules out both of the processor's traps.
    fn divide(&mut self, op: Arithmetic, result: Reg, x: Reg, y: template::Operand) {
        match y {
            template::Operand::Reg(divisor) => self.leave_if(Condition::LessOrEqual, divisor, 0.into()),
            template::Operand::Constant(..=0) => {
                let rare_case = self.rare_case();
                self.piece.asm.jump(rare_case);
            }
            template::Operand::Constant(_) => {}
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

fn condition_of(operation: Operation) -> Option<Condition> {
    match operation {
        Operation::Equal => Some(Condition::Equal),
        Operation::Less => Some(Condition::Less),
        Operation::Greater => Some(Condition::Greater),
        _ => None,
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
