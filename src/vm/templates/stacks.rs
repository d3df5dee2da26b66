//! The templates of stacks. Their ends stay in memory.

use std::mem::offset_of;

use super::{FIRST, SECOND, Writer};
use crate::backend::template::{Arithmetic, Condition, Instructions, Memory};
use crate::ir::Type;
use crate::vm::bytecode::Instruction;
use crate::vm::machine::seen;
use crate::vm::stacks::{Ends, SLOT};
use crate::vm::state::STACKS;
use crate::vm::{Register, Stack};

impl Writer<'_, '_> {
    pub(super) fn use_stack(&mut self, instruction: Instruction) {
        let Some(Stack::Fixed(number)) = instruction.stack() else { unreachable!("no other has a template") };
        let end =
            |offset: usize| Memory::at(SECOND, (usize::from(number) * size_of::<Ends>() + offset) as i32);
        let front = end(offset_of!(Ends, front));
        let back = end(offset_of!(Ends, back));
        let limit = end(offset_of!(Ends, limit));
        let slot = SLOT as i32;

        // `SECOND` points to the table of ends, and `FIRST` holds the back as it was before the instruction.
        self.piece.asm.load(Type::I64, SECOND, Memory::field(STACKS));
        self.piece.asm.load(Type::I64, FIRST, back);
        match instruction {
            Instruction::Push(_, x) => {
                self.leave_if_back_is(limit);
                self.piece.asm.update(Arithmetic::Add, Type::I64, back, slot.into());
                let value = self.read(x, SECOND);
                self.piece.asm.store(Type::I64, Memory::at(FIRST, 0), value);
            }
            Instruction::Pop(target, _) => {
                self.leave_if_back_is(front);
                self.piece.asm.update(Arithmetic::Subtract, Type::I64, back, slot.into());
                self.take(target, Memory::at(FIRST, -slot));
            }
            Instruction::Dequeue(target, _) => {
                self.leave_if_back_is(front);
                self.piece.asm.load(Type::I64, FIRST, front);
                self.piece.asm.update(Arithmetic::Add, Type::I64, front, slot.into());
                self.take(target, Memory::at(FIRST, 0));
            }
            Instruction::JumpIfEmpty(_, label)
                if label.pc() > self.pc && self.piece.has_seen(self.pc, seen::JUMPED) =>
            {
                let target = self.piece.forward(label.pc().into());
                self.piece.asm.branch_on_memory(Condition::Equal, Type::I64, front, FIRST.into(), target);
            }
            // Any other `JumpIfEmpty` leaves the jump to the interpreter, which notes it for the optimiser.
            _ => self.leave_if_back_is(front),
        }
    }

    fn leave_if_back_is(&mut self, end: Memory) {
        let rare_case = self.rare_case();
        self.piece.asm.branch_on_memory(Condition::Equal, Type::I64, end, FIRST.into(), rare_case);
    }

    /// Moves the value in a slot to a register.
    fn take(&mut self, target: Register, slot: Memory) {
        self.piece.asm.load(Type::I64, FIRST, slot);
        self.set(target, FIRST.into());
    }
}
