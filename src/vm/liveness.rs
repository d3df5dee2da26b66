//! Liveness: which registers may be read, from an instruction on, before they are written.
//!
//! Native code need not keep a dead register. Each instruction gives one equation:
//!
//! ```text
//!   live before it = what it reads + (live before any successor - what it overwrites)
//! ```
//!
//! In a loop, the equations depend on each other in a circle. So we start from empty sets, and apply the
//! equations until nothing changes, which is a *fixed point*. Sets only grow, so that must come.
//!
//! One sweep from the last instruction to the first settles all but the loops. After it, only the predecessors
//! of a set that has grown need another look. Here `s`, `k` and `n` are temporaries, and so are dead at the end:
//!
//! ```text
//!                              live before it,      and at the
//!                              after the sweep      fixed point
//!   0  s = s + k               s k n                s k n
//!   1  n = n - 1               n                    s k n
//!   2  jump to 0 if n > 0      n                    s k n
//!   3  end
//! ```
//!
//! The sweep came to 2 while the set at 0 was still empty. So 2 gets another look and grows, and then 1 does.
//! The set at 0 stays as it is, which ends the search.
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

/// What one instruction does to liveness.
struct Effect {
    /// The registers that it may read.
    reads: RegisterSet,
    /// The registers that it is sure to overwrite.
    overwrites: RegisterSet,
}

/// A way from the end of one block to the start of another. Edges are ordered by their targets.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Edge {
    to: usize,
    from: usize,
}

/// The instructions from which these sorted edges lead to `target`.
fn sources(edges: &[Edge], target: usize) -> impl Iterator<Item = usize> {
    let first = edges.partition_point(|edge| edge.to < target);
    edges[first..].iter().take_while(move |edge| edge.to == target).map(|edge| edge.from)
}

impl Code {
    /// Those before the instruction at `pc`. In a long program, these may be more than need be.
    pub(super) fn live_registers(&self, pc: usize) -> RegisterSet {
        if self.keeps_dead_registers {
            return EVERY_REGISTER;
        }
        let start = pc - pc % WINDOW;
        let window = start..self.instructions().len().min(start + WINDOW);
        let sets = self.liveness[pc / WINDOW].get_or_init(|| self.solve_liveness(window).sets);
        sets[pc - start]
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

    #[inline(always)]
    fn effect(&self, instruction: Instruction) -> Effect {
        let reads_cell = || instruction.operands().any(|operand| matches!(operand, Operand::Cell(_)));
        match instruction {
            // So that an error on the way there can show them.
            Instruction::End | Instruction::Fault(_) => Effect { reads: self.named, overwrites: 0 },
            // It writes nothing if it overflows.
            Instruction::Attempt(..) => Effect { reads: instruction.reads(), overwrites: 0 },
            // The cell may be a mapped register, or be outside memory, so that nothing is written.
            _ if self.parts.memory.size.is_some() && reads_cell() => {
                Effect { reads: instruction.reads() | self.mapped, overwrites: 0 }
            }
            _ => Effect { reads: instruction.reads(), overwrites: instruction.writes() },
        }
    }

    /// Applies the equation of one instruction.
    fn live_before(&self, pc: usize, live: &Solution) -> RegisterSet {
        let instruction = self.instructions()[pc];
        let Effect { reads, overwrites } = self.effect(instruction);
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

        // The sweep. It also collects the edges, by which to find predecessors afterwards.
        let mut edges = Vec::new();
        for pc in window.clone().rev() {
            live.sets[pc - window.start] = self.live_before(pc, &live);
            if instructions[pc].ends_block() {
                let within_window = self.successors(pc).filter(|to| window.contains(to));
                edges.extend(within_window.map(|to| Edge { to, from: pc }));
            }
        }
        edges.sort_unstable();

        // The sweep saw nothing live at the target of a backward jump, so each of those has grown since.
        let backward_edges = edges.iter().filter(|edge| edge.to <= edge.from);
        let mut grown: Vec<usize> = backward_edges.map(|edge| edge.to).collect();
        grown.dedup();

        // Pass each growth on to the predecessors, until none is left.
        while let Some(target) = grown.pop() {
            let is_run_into = target > window.start && !instructions[target - 1].ends_block();
            let predecessors = sources(&edges, target).chain(is_run_into.then(|| target - 1));
            for pc in predecessors {
                let now = match instructions[pc] {
                    // A switch writes nothing, which saves going through its table again.
                    Instruction::Switch(..) => live.at(pc) | live.at(target),
                    _ => self.live_before(pc, &live),
                };
                if now != live.at(pc) {
                    live.sets[pc - window.start] = now;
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
            let Effect { reads, overwrites } = self.effect(instruction);
            if register.is_in(reads) || self.keeps_dead_registers {
                return true;
            }
            if register.is_in(overwrites) {
                return false;
            }
            pc = match instruction {
                Instruction::Jump(label) => label.pc(),
                _ if instruction.ends_block() => return true,
                _ => pc + 1,
            };
        }
        true
    }
}
