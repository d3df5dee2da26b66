//! The templates of memory. Only the low array is reached directly.
//!
//! Compiled programs keep their variables at fixed addresses. So a constant in a register that is about to
//! serve as a pointer is only remembered, and becomes part of the access:
//!
//! ```text
//!   p = 5               nothing
//!   a = [p]             check that LENGTH is at least 10, then a = ARRAY[5]
//!   p = 9               nothing
//!   [p] = a             ARRAY[9] = a
//!   jump to L           p = 9, then jump to L
//! ```
//!
//! Writing such a constant to its register after all is called *settling* it.

use super::{ARRAY, CELL, LENGTH, Writer, home};
use crate::backend::template::{Assembler, Condition, Instructions, Memory, Reg};
use crate::vm::bytecode::Instruction;
use crate::vm::{Operand, Register, Target};

/// The offset of a cell below this address fits an instruction.
const MAX_ADDRESS: i32 = i32::MAX / size_of::<i32>() as i32;

/// What is known of the register that last served as a pointer.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Pointer {
    Unknown,
    /// It is the address of a cell in the low array.
    Checked(Register),
    /// It has this value, which is not in its home yet.
    Constant(Register, i32),
}

impl Pointer {
    pub fn constant_in(self, register: Register) -> Option<i32> {
        match self {
            Self::Constant(pointer, address) if pointer == register => Some(address),
            _ => None,
        }
    }

    /// Puts a constant in its home.
    pub fn settle(self, asm: &mut Assembler) {
        if let Self::Constant(pointer, address) = self {
            asm.copy(CELL, home(pointer).expect("only a quick register is put off"), address.into());
        }
    }

    /// The register has been written.
    pub fn forget(&mut self, register: Register) {
        if matches!(*self, Self::Checked(pointer) | Self::Constant(pointer, _) if pointer == register) {
            *self = Self::Unknown;
        }
    }
}

impl Writer<'_, '_> {
    /// It also forgets that a pointer has been checked.
    pub(super) fn settle_pointer(&mut self) {
        self.pointer.settle(self.piece.asm);
        self.pointer = Pointer::Unknown;
    }

    /// The register and the address, if the first instruction sets a pointer that the second uses.
    #[inline]
    fn fixed_address(&self, first: Instruction, pc_of_second: usize) -> Option<(Register, i32)> {
        let Instruction::Copy(Target::Register(register), Operand::Constant(address @ 0..MAX_ADDRESS)) =
            first
        else {
            return None;
        };
        let is_pointer = self.code.instructions()[pc_of_second].pointers().any(|pointer| pointer == register);
        // An address in fixed memory may be that of a register.
        let is_sparse = self.code.parts.memory.size.is_none();
        (is_pointer && is_sparse && home(register).is_some()).then_some((register, address))
    }

    /// Returns whether the instruction only sets a pointer, and has been dealt with by remembering that.
    #[inline]
    pub(super) fn defer_pointer(&mut self, instruction: Instruction) -> bool {
        let Some((register, address)) = self.fixed_address(instruction, self.pc + 1) else { return false };
        // An earlier constant in the same register is overwritten, so it need never be settled.
        self.pointer.forget(register);
        self.settle_pointer();
        self.pointer = Pointer::Constant(register, address);
        true
    }

    /// Of the fixed addresses that are used before the next jump, so that one check serves them all.
    fn highest_address_ahead(&self) -> i32 {
        let instructions = self.code.instructions();
        let goes_straight_on =
            |&pc: &usize| !instructions[pc].ends_block() && self.code.jumps_to[pc + 1] == 0;
        let straight = (self.pc..self.piece.ops.end - 1).take_while(goes_straight_on);
        let addresses = straight.filter_map(|pc| self.fixed_address(instructions[pc], pc + 1));
        addresses.map(|(_, address)| address).max().unwrap_or(0)
    }

    /// The cell that a register points to. It loads the register into `spare` if that has no home.
    pub(super) fn cell(&mut self, pointer: Register, spare: Reg) -> Memory {
        if let Some(address) = self.pointer.constant_in(pointer) {
            if address >= self.checked_length {
                self.checked_length = 1 + address.max(self.highest_address_ahead());
                self.leave_if(Condition::Below, LENGTH, self.checked_length.into());
            }
            return Memory::at(ARRAY, address * CELL.bytes());
        }
        let address = self.get(pointer, spare);
        if self.pointer != Pointer::Checked(pointer) {
            // A negative address is far above the length when both are taken as unsigned.
            self.leave_if(Condition::AboveOrEqual, address, LENGTH.into());
            self.leave_if_mapped(address);
        }
        // A constant in another register must stay remembered until it is settled.
        if !matches!(self.pointer, Pointer::Constant(..)) {
            self.pointer = Pointer::Checked(pointer);
        }
        Memory { base: ARRAY, index: Some(address), offset: 0 }
    }

    /// The interpreter deals with any address from the lowest mapped one to the highest.
    fn leave_if_mapped(&mut self, address: Reg) {
        let mapped = self.code.parts.memory.mapped_addresses();
        if !mapped.is_empty() {
            let is_plain = self.piece.asm.new_label();
            self.piece.asm.branch(Condition::GreaterOrEqual, CELL, address, mapped.end.into(), is_plain);
            self.leave_if(Condition::GreaterOrEqual, address, mapped.start.into());
            self.piece.asm.bind(is_plain);
        }
    }
}
