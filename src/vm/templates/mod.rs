//! The templates of the register machine.
//!
//! Its first six registers are *quick*: each has a *home* in one of the processor's. So most instructions become
//! one or two of the processor's. The other near registers stay in the context.
//!
//! A template has only the usual case. It makes all its checks before it changes anything, so that for a *rare
//! case* the interpreter can run the instruction from its start. With `a` and `p` quick, `a = a + [p]` is:
//!
//! ```text
//!   if p >= LENGTH, taken as unsigned, go to the rare case
//!   SECOND = ARRAY[p]
//!   a = a + SECOND
//! ```

mod arithmetic;
mod jumps;
mod memory;
mod stacks;

use memory::Pointer;

use super::bytecode::{Instruction, LAST_ASCII};
use super::machine::{Machine, QUICK_REGISTERS};
use super::state::{LOW_ARRAY, LOW_LENGTH, REGISTER_BITS, STORED_BITS};
use super::{Code, Operand, Register, Stack, Target, Word};
use crate::backend::template::{self, Arithmetic, Assembler, Condition, Instructions, Label, Memory, Reg};
use crate::engine::template::{Need, Piece, Templated};
use crate::ir::Type;
use crate::runtime::Spot;
use crate::runtime::integers::MIN_SMALL;

const CELL: Type = Type::I32;
/// These follow the quick registers: the low array of memory, its length, and the bits stored in it.
const ARRAY: Reg = Reg::GENERAL[QUICK_REGISTERS];
const LENGTH: Reg = Reg::GENERAL[QUICK_REGISTERS + 1];
const STORED: Reg = Reg::GENERAL[QUICK_REGISTERS + 2];
/// These hold the operands that are in no register.
const FIRST: Reg = Reg::GENERAL[QUICK_REGISTERS + 3];
const SECOND: Reg = Reg::TEMPORARY;

/// `None` if the register is not quick.
fn home(register: Register) -> Option<Reg> {
    Reg::GENERAL[..QUICK_REGISTERS].get(register.index()).copied()
}

impl Machine<'_> {
    /// Each quick register's home, and its place in the context.
    fn quick_registers(&self) -> impl Iterator<Item = (Reg, Memory)> {
        let word = self.code.word;
        let places = move |register| Some((home(register)?, Memory::field(word.field(register))));
        self.code.registers().map_while(places)
    }
}

// SAFETY: the templates keep to the rules at the top of state.rs. They reach only the low array, after comparing the
// address with `LENGTH`, and only stacks with a fixed number, after comparing their ends. They also read the tables
// of switches and searches, after comparing the index with the length. Those belong to the `Code`, which never
// changes them and outlives its native code.
#[allow(unsafe_code)]
unsafe impl Templated for Machine<'_> {
    fn write_templates(&self, piece: &mut Piece<'_>, _: Spot) {
        let mut writer = Writer {
            code: self.code,
            ty: self.code.word.ty(),
            pc: piece.ops.start,
            piece,
            rare_case: None,
            pointer: Pointer::Unknown,
            checked_length: 0,
        };
        writer.write_chunk();
    }

    fn load_state(&self, asm: &mut Assembler, _: Label) {
        for (home, field) in self.quick_registers() {
            asm.load(self.code.word.ty(), home, field);
        }
        asm.load(Type::I64, ARRAY, Memory::field(LOW_ARRAY));
        asm.load(CELL, LENGTH, Memory::field(LOW_LENGTH));
        asm.load(CELL, STORED, Memory::field(STORED_BITS));
    }

    fn store_state(&self, asm: &mut Assembler) {
        // A narrow region may come next, and will look at the bits of all registers together.
        asm.copy(CELL, FIRST, 0.into());
        for (home, field) in self.quick_registers() {
            asm.store(self.code.word.ty(), field, home.into());
            asm.compute(Arithmetic::Or, CELL, FIRST, FIRST, home.into());
        }
        asm.store(CELL, Memory::field(REGISTER_BITS), FIRST.into());
        asm.store(CELL, Memory::field(STORED_BITS), STORED.into());
    }
}

/// It goes through the instructions of one chunk, in order.
struct Writer<'a, 'p> {
    code: &'a Code,
    /// The type of a word.
    ty: Type,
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
        let end = self.piece.ops.end;
        let searches = self.code.searches();
        let mut needs_label = true;
        while self.pc < end {
            self.piece.locate(self.pc);
            if needs_label || self.code.jumps_to[self.pc] > 0 {
                // Other paths come in here, so nothing that this one has learnt may be kept.
                self.settle_pointer();
                self.piece.label(self.pc.into());
                self.checked_length = 0;
                if let Some(search) = searches.get(&self.pc) {
                    self.skip_search(search);
                }
            }
            self.rare_case = None;
            needs_label = self.write();
            self.pc += 1;
        }
        // The next chunk's code is elsewhere.
        if end < self.code.instructions().len() {
            self.settle_pointer();
            self.piece.jump_forward(end.into());
        }
    }

    /// Returns whether the next instruction needs a label.
    #[inline]
    fn write(&mut self) -> bool {
        let instruction = self.code.instructions()[self.pc];
        if self.defer_pointer(instruction) {
            return false;
        }
        if self.write_comparison_and_jump(instruction) {
            return true;
        }
        if !self.has_template(instruction) {
            self.settle_pointer();
            // The interpreter runs this one, and comes back at the next.
            self.piece.leave(self.pc.into(), Need::OneStep);
            return true;
        }
        if let Instruction::Copy(..) | Instruction::Compute(..) = instruction {
            self.assign(instruction);
            return false;
        }
        self.settle_pointer();
        match instruction {
            Instruction::Jump(label) if label.pc() > self.pc => self.piece.jump_forward(label.pc().into()),
            Instruction::Jump(label) => self.piece.jump_back(label.pc().into()),
            Instruction::Branch(comparison, x, y, label) => {
                let (x, y) = self.read_numbers(x.into(), y);
                self.jump_if(arithmetic::condition_of(comparison), x, y, label.pc());
            }
            Instruction::Attempt(target, operation, x, y, _) => self.attempt(target, operation, x, y),
            Instruction::Switch(index, table) => {
                let not_in_table = self.rare_case();
                self.jump_through(&self.code.tables[table as usize], index, 0, not_in_table);
            }
            _ => self.use_stack(instruction),
        }
        instruction.ends_block()
    }

    #[inline(always)]
    fn has_template(&self, instruction: Instruction) -> bool {
        let has_far_registers = self.code.parts.registers.len() > Register::NEAR;
        let is_near = |operand| match operand {
            Operand::Register(register) | Operand::Cell(register) => Register::is_near(register),
            Operand::Constant(_) | Operand::Input => true,
        };
        let has_easy_target = match instruction.target() {
            Some(Target::Register(register) | Target::Cell(register)) => register.is_near(),
            Some(Target::Decimal | Target::ErrorCharacter) => false,
            Some(Target::Byte | Target::Character) | None => true,
        };
        let is_easy = match instruction {
            // A template checks for one byte of input.
            Instruction::Compute(_, _, Operand::Input, Operand::Input) => false,
            // It divides only by a positive number.
            Instruction::Compute(_, operation, _, Operand::Constant(..=0)) => !operation.divides(),
            Instruction::Invoke(..) | Instruction::Fault(_) | Instruction::End => false,
            _ => !matches!(instruction.stack(), Some(Stack::Numbered(_))),
        };
        let has_easy_operands = || !has_far_registers || instruction.operands().all(is_near);
        is_easy && has_easy_target && has_easy_operands()
    }

    /// Where to jump to leave the current instruction to the interpreter.
    fn rare_case(&mut self) -> Label {
        let pc = self.pc;
        let pointer = self.pointer;
        *self.rare_case.get_or_insert_with(|| {
            self.piece.rarely(|piece| {
                pointer.settle(piece.asm);
                piece.leave(pc.into(), Need::Interpreter);
            })
        })
    }

    /// Goes to the rare case if two words compare so.
    fn leave_if(&mut self, condition: Condition, a: Reg, b: template::Operand) {
        let rare_case = self.rare_case();
        self.piece.asm.branch(condition, self.ty, a, b, rare_case);
    }

    /// Loads the register into `spare` if it has no home.
    fn get(&mut self, register: Register, spare: Reg) -> Reg {
        home(register).unwrap_or_else(|| {
            self.piece.asm.load(self.ty, spare, Memory::field(self.code.word.field(register)));
            spare
        })
    }

    fn set(&mut self, register: Register, value: template::Operand) {
        match home(register) {
            Some(home) => self.piece.asm.copy(self.ty, home, value),
            None => self.piece.asm.store(self.ty, Memory::field(self.code.word.field(register)), value),
        }
        self.pointer.forget(register);
    }

    /// Loads the operand into `spare` if it is in memory. For input, the cursor must be in `FIRST`, and the byte is
    /// not consumed yet.
    fn read(&mut self, operand: Operand, spare: Reg) -> template::Operand {
        match operand {
            Operand::Register(register) => match self.pointer.constant_in(register) {
                Some(address) => address.into(),
                None => self.get(register, spare).into(),
            },
            Operand::Constant(value) => value.into(),
            Operand::Cell(pointer) => {
                // `spare` may be a register that the instruction must not change before its check.
                let spare_for_address = if spare == SECOND { SECOND } else { FIRST };
                let cell = self.cell(pointer, spare_for_address);
                self.piece.asm.load(CELL, spare, cell);
                spare.into()
            }
            Operand::Input => {
                self.piece.asm.load(Type::I8, spare, Memory::at(FIRST, 0));
                spare.into()
            }
        }
    }

    /// It puts a constant in `FIRST`.
    fn in_register(&mut self, value: template::Operand) -> Reg {
        match value {
            template::Operand::Reg(register) => register,
            constant => {
                self.piece.asm.copy(self.ty, FIRST, constant);
                FIRST
            }
        }
    }

    fn leave_unless_small(&mut self, value: template::Operand) {
        if let (Word::Exact, template::Operand::Reg(register)) = (self.code.word, value) {
            self.leave_if(Condition::Less, register, MIN_SMALL.into());
        }
    }

    /// The two operands of arithmetic or of a comparison.
    fn read_numbers(&mut self, x: Operand, y: Operand) -> (Reg, template::Operand) {
        // The input's cursor is in `FIRST`, so that is the last to be overwritten.
        let y = self.read(y, SECOND);
        let x = self.read(x, FIRST);
        self.leave_unless_small(x);
        self.leave_unless_small(y);
        (self.in_register(x), y)
    }

    /// The template of a `Copy` or a `Compute`.
    fn assign(&mut self, instruction: Instruction) {
        let reads_input = instruction.reads_input();
        if reads_input {
            let no_input = self.rare_case();
            self.piece.expect_input(FIRST, 1, no_input);
        }
        let target = instruction.target().expect("only assignments come here");
        let result = match target {
            // Exact arithmetic is checked afterwards, so its result cannot go straight home.
            Target::Register(register) if self.code.word == Word::Int32 => home(register).unwrap_or(FIRST),
            _ => FIRST,
        };
        let value = match instruction {
            Instruction::Compute(_, operation, x, y) => {
                let (x, y) = self.read_numbers(x, y);
                self.compute(operation, result, x, y);
                result.into()
            }
            Instruction::Copy(_, x) => self.read(x, result),
            _ => unreachable!("only assignments come here"),
        };
        match target {
            Target::Register(register) => self.set(register, value),
            Target::Cell(pointer) => {
                let cell = self.cell(pointer, SECOND);
                self.piece.asm.store(CELL, cell, value);
                self.piece.asm.compute(Arithmetic::Or, CELL, STORED, STORED, value);
            }
            _ => self.print(target, value),
        }
        // Only now can no check fail, which would have the interpreter read the byte again.
        if reads_input {
            self.piece.consume_input(1);
        }
    }

    fn print(&mut self, target: Target, value: template::Operand) {
        self.leave_unless_small(value);
        let byte = self.in_register(value);
        if target == Target::Character {
            // A character of more than one byte is left to the interpreter.
            self.leave_if(Condition::Above, byte, LAST_ASCII.into());
        }
        let no_room = self.rare_case();
        self.piece.expect_output_room(SECOND, no_room);
        self.piece.write_byte(SECOND, byte.into());
    }
}
