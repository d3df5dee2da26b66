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

use super::bytecode::{Instruction, RegisterSet};
use super::{Code, Operand, Register};

impl Code {
    pub(super) fn live_registers(&self, pc: usize) -> RegisterSet {
        self.liveness.get_or_init(|| self.solve_liveness())[pc]
    }

    /// The registers that an instruction may read, and those that it is sure to overwrite.
    #[inline]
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

    fn live_before(&self, pc: usize, live: &[RegisterSet]) -> RegisterSet {
        let instruction = self.instructions()[pc];
        let (reads, overwrites) = self.effect(instruction);
        let live_after = match instruction {
            // The other way overwrites the result. That way has the old value.
            Instruction::Attempt(result, .., overflow) => live[pc + 1] & !result.bit() | live[overflow.pc()],
            _ if instruction.ends_block() => self.successors(pc).fold(0, |set, next| set | live[next]),
            _ => live[pc + 1],
        };
        reads | (live_after & !overwrites)
    }

    fn solve_liveness(&self) -> Vec<RegisterSet> {
        let instructions = self.instructions();
        let mut live = vec![0; instructions.len()];
        // Each jump, as its target and its source.
        let mut jumps = Vec::new();
        for pc in (0..instructions.len()).rev() {
            live[pc] = self.live_before(pc, &live);
            if instructions[pc].ends_block() {
                jumps.extend(self.successors(pc).map(|target| (target as u32, pc as u32)));
            }
        }
        // The sweep saw nothing live at the target of a backward jump.
        let mut grown: Vec<u32> = jumps.iter().filter(|(to, from)| to <= from).map(|&(to, _)| to).collect();
        jumps.sort_unstable();
        grown.dedup();
        while let Some(target) = grown.pop() {
            let first_jump = jumps.partition_point(|&(to, _)| to < target);
            let jumpers =
                jumps[first_jump..].iter().take_while(|&&(to, _)| to == target).map(|&(_, from)| from);
            let runs_into =
                target.checked_sub(1).filter(|&before| !instructions[before as usize].ends_block());
            for source in jumpers.chain(runs_into) {
                let pc = source as usize;
                // A switch writes nothing, which saves going through its table again.
                let now = match instructions[pc] {
                    Instruction::Switch(..) => live[pc] | live[target as usize],
                    _ => self.live_before(pc, &live),
                };
                if std::mem::replace(&mut live[pc], now) != now {
                    grown.push(source);
                }
            }
        }
        live
    }

    /// Whether one register may be live. This is for template code, which cannot wait for the whole analysis.
    /// It follows one path for a short way, and says yes if that settles nothing.
    pub(super) fn may_read(&self, register: Register, mut pc: usize) -> bool {
        const LOOK_AHEAD: usize = 128;
        for _ in 0..LOOK_AHEAD {
            let instruction = self.instructions()[pc];
            let (reads, overwrites) = self.effect(instruction);
            pc = match instruction {
                _ if reads & register.bit() != 0 => return true,
                _ if overwrites & register.bit() != 0 => return false,
                Instruction::Jump(label) => label.pc(),
                _ if instruction.ends_block() => return true,
                _ => pc + 1,
            };
        }
        true
    }
}
