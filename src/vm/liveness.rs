//! Liveness: which registers may be read, from an instruction on, before they are written.
//!
//! Native code need not keep a dead register. Each instruction gives one equation:
//!
//! ```text
//!   live before it = what it reads + (live before any successor - what it overwrites)
//! ```
//!
//! Starting from empty sets, we apply these until nothing changes. Going from the last instruction to the
//! first settles all but the loops in one sweep. When a set grows, only its predecessors need another look.
//!
//! Most of a large program is never compiled. So this is done for one window of it at a time, when first asked
//! for. Everything counts as live outside the window.

use std::ops::Range;

use super::bytecode::{Instruction, RegisterSet};
use super::{Code, Operand, Register};
use crate::runtime::probe;

pub const WINDOW: usize = 4096;
const EVERY_REGISTER: RegisterSet = (1 << Register::NEAR) - 1;

/// The live registers before each instruction of a window.
struct Solution {
    start: usize,
    sets: Vec<RegisterSet>,
}

impl Solution {
    #[inline]
    fn at(&self, pc: usize) -> RegisterSet {
        self.sets.get(pc.wrapping_sub(self.start)).copied().unwrap_or(EVERY_REGISTER)
    }
}

impl Code {
    /// In a long program, these may be more than need be.
    pub(super) fn live_registers(&self, pc: usize) -> RegisterSet {
        if self.keeps_dead_registers {
            return EVERY_REGISTER;
        }
        let start = pc - pc % WINDOW;
        let window = start..self.instructions().len().min(start + WINDOW);
        self.liveness[pc / WINDOW].get_or_init(|| self.solve_liveness(window).sets)[pc - start]
    }

    pub(super) fn dead_registers(&self, pc: usize) -> RegisterSet {
        EVERY_REGISTER & !self.live_registers(pc)
    }

    /// It takes the whole program as one window, if there is the memory for that.
    pub(super) fn exactly_live_registers(&self, pc: usize) -> RegisterSet {
        const BYTES_PER_INSTRUCTION: usize = 32;
        let length = self.instructions().len();
        match probe(BYTES_PER_INSTRUCTION * length) {
            Ok(()) => self.solve_liveness(0..length).at(pc),
            Err(_) => self.live_registers(pc),
        }
    }

    /// The registers that an instruction may read, and those that it is sure to overwrite.
    #[inline(always)]
    fn effect(&self, instruction: Instruction) -> (RegisterSet, RegisterSet) {
        let reads_cell = || instruction.operands().any(|operand| matches!(operand, Operand::Cell(_)));
        match instruction {
            // So that an error on the way there can show them.
            Instruction::End | Instruction::Fault(_) => (self.named, 0),
            Instruction::Attempt(..) => (instruction.reads(), 0),
            // The cell may be a mapped register, or be outside memory, so that nothing is written.
            _ if self.parts.memory.size.is_some() && reads_cell() => (instruction.reads() | self.mapped, 0),
            _ => (instruction.reads(), instruction.writes()),
        }
    }

    fn live_before(&self, pc: usize, live: &Solution) -> RegisterSet {
        let instruction = self.instructions()[pc];
        let (reads, overwrites) = self.effect(instruction);
        let live_after = match instruction {
            // Only the way on has the result. The jump keeps the old value.
            Instruction::Attempt(result, .., overflow) => {
                (live.at(pc + 1) & !result.bit()) | live.at(overflow.pc())
            }
            _ if instruction.ends_block() => self.successors(pc).fold(0, |set, next| set | live.at(next)),
            _ => live.at(pc + 1),
        };
        reads | (live_after & !overwrites)
    }

    fn solve_liveness(&self, window: Range<usize>) -> Solution {
        let instructions = self.instructions();
        let mut live = Solution { start: window.start, sets: vec![0; window.len()] };
        // Each way from the end of one block to another, as its target and its source.
        let mut edges = Vec::new();
        for pc in window.clone().rev() {
            live.sets[pc - window.start] = self.live_before(pc, &live);
            if instructions[pc].ends_block() {
                edges.extend(self.successors(pc).filter(|to| window.contains(to)).map(|to| (to, pc)));
            }
        }
        edges.sort_unstable();
        // The sweep saw nothing live at the target of a backward jump.
        let mut grown: Vec<usize> = edges.iter().filter(|(to, from)| to <= from).map(|&(to, _)| to).collect();
        grown.dedup();
        while let Some(target) = grown.pop() {
            let first_edge = edges.partition_point(|&(to, _)| to < target);
            let sources =
                edges[first_edge..].iter().take_while(|&&(to, _)| to == target).map(|&(_, from)| from);
            let runs_into = target > window.start && !instructions[target - 1].ends_block();
            for pc in sources.chain(runs_into.then(|| target - 1)) {
                let now = match instructions[pc] {
                    // A switch writes nothing, which saves going through its table again.
                    Instruction::Switch(..) => live.at(pc) | live.at(target),
                    _ => self.live_before(pc, &live),
                };
                if std::mem::replace(&mut live.sets[pc - window.start], now) != now {
                    grown.push(pc);
                }
            }
        }
        live
    }

    /// Whether one register may be live. This is for template code, which cannot wait even for one window.
    /// It follows one path for a short way, and says yes if that settles nothing.
    pub(super) fn may_read(&self, register: Register, mut pc: usize) -> bool {
        const LOOK_AHEAD: usize = 128;
        for _ in 0..LOOK_AHEAD {
            let instruction = self.instructions()[pc];
            let (reads, overwrites) = self.effect(instruction);
            pc = match instruction {
                _ if reads & register.bit() != 0 || self.keeps_dead_registers => return true,
                _ if overwrites & register.bit() != 0 => return false,
                Instruction::Jump(label) => label.pc(),
                _ if instruction.ends_block() => return true,
                _ => pc + 1,
            };
        }
        true
    }
}
