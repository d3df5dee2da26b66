//! What a program declares of its memory.
//!
//! A cell of fixed memory may be *mapped* to a register. The register then holds its value, and an instruction
//! whose pointer happens to have that address uses the register.

use std::ops::Range;

use crate::vm::bytecode::{Register, RegisterSet};

#[derive(Clone, Debug, Default)]
pub struct MemoryLayout {
    /// The cells of fixed memory, or `None` if it is sparse.
    pub size: Option<usize>,
    /// The text that asks for that size.
    pub span: Range<usize>,
    /// The register that stands for each of the lowest addresses, if any does. The last has one.
    mapped: Vec<Option<Register>>,
}

impl MemoryLayout {
    pub fn map(&mut self, address: u8, register: Register) {
        let address = usize::from(address);
        self.mapped.resize(self.mapped.len().max(address + 1), None);
        self.mapped[address] = Some(register);
    }

    pub fn register_at(&self, address: i32) -> Option<Register> {
        let address = usize::try_from(address).ok()?;
        *self.mapped.get(address)?
    }

    pub fn mapped_registers(&self) -> RegisterSet {
        Register::set_of(self.mapped.iter().flatten().copied())
    }

    /// From the lowest address that is mapped to the highest.
    pub fn mapped_addresses(&self) -> Range<i32> {
        let first = self.mapped.iter().position(Option::is_some).unwrap_or(0);
        first as i32..self.mapped.len() as i32
    }
}
