//! What the debugger needs of the register machine: saving the state, showing it, and code with traps.

use std::mem::swap;
use std::sync::OnceLock;

use rand::rngs::Xoshiro256PlusPlus;

use super::bytecode::Instruction;
use super::machine::{Machine, Registers};
use super::memory::Memory;
use super::stacks::Stacks;
use super::{Code, Stack, View};
use crate::engine::stepping::{self, Inspect, Part, Traps};
use crate::runtime::integers::Heap;

#[derive(Clone)]
pub struct Saved {
    pc: usize,
    registers: Registers,
    stacks: Stacks,
    memory: Memory,
    heap: Heap,
    random: Option<Xoshiro256PlusPlus>,
    stored_bits: i32,
    collect_at: usize,
}

impl stepping::Saved for Saved {
    fn duplicate(&self) -> Box<dyn stepping::Saved> {
        Box::new(self.clone())
    }

    fn size(&self) -> usize {
        self.stacks.size() + self.heap.size() + self.memory.size().max(size_of_val(self.memory.low_cells()))
    }
}

impl<'io> Inspect<'io> for Machine<'io> {
    type Saved = Saved;

    fn save(&self) -> Saved {
        Saved {
            pc: self.pc,
            registers: self.registers.clone(),
            stacks: self.stacks.clone(),
            memory: self.host.memory.clone(),
            heap: self.host.heap.clone(),
            random: self.host.random.clone(),
            stored_bits: self.stored_bits,
            collect_at: self.collect_at,
        }
    }

    fn exchange(&mut self, saved: &mut Saved) {
        self.is_watched = true;
        swap(&mut self.pc, &mut saved.pc);
        swap(&mut self.registers, &mut saved.registers);
        swap(&mut self.stacks, &mut saved.stacks);
        swap(&mut self.host.memory, &mut saved.memory);
        swap(&mut self.host.heap, &mut saved.heap);
        swap(&mut self.host.random, &mut saved.random);
        swap(&mut self.stored_bits, &mut saved.stored_bits);
        swap(&mut self.collect_at, &mut saved.collect_at);
    }

    fn parts(&self) -> Vec<Part> {
        self.code.dialect.parts(&View::new(self, self.code.named))
    }

    fn depth(&self) -> usize {
        if self.stacks.count() == 0 { 0 } else { self.stacks.values(Stack::CALLS.into()).len() }
    }

    fn caller(&self, index: usize) -> usize {
        // The last table is that of returns, and each of its entries follows a call.
        let number = self.stacks.values(Stack::CALLS.into())[index] as u32;
        self.code.tables[self.code.tables.len() - 1][number as usize].pc() - 1
    }
}

impl Code {
    /// Any instruction can give way to a trap, since the original will run it.
    pub fn with_traps(&self, before: Vec<usize>) -> (Self, Traps) {
        let mut copy = Self { keeps_dead_registers: true, searches: OnceLock::new(), ..self.clone() };
        for &pc in &before {
            copy.parts.instructions[pc] = Instruction::Fault("a breakpoint");
        }
        (copy, Traps { before, are_inserted: false })
    }
}

/// For an editor's colours.
impl Code {
    pub fn does_io(&self, pc: usize) -> bool {
        let instruction = self.instructions()[pc];
        instruction.reads_input() || instruction.writes_output()
    }

    pub fn jumps(&self, pc: usize) -> bool {
        matches!(
            self.instructions()[pc],
            Instruction::Jump(_) | Instruction::Branch(..) | Instruction::Switch(..)
        )
    }
}
