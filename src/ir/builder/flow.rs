//! Paths and branches.
//!
//! The builder writes to one *path* at a time. A branch makes a second one, which the front end keeps
//! until it is ready to resume it. `ssa.rs` joins paths again.

use super::Builder;
use crate::ir::{BlockId, Branch, Cmp, LoopLength, Pointer, Range, Terminator, Type, Value, Var};

/// The assumptions that a path keeps while it is set aside.
const KEPT_ASSUMPTIONS: usize = 12;
/// A side of a branch is rare only if the other has been taken at least this often.
const LEAST_SAMPLE: u64 = 64;
/// The other must also have been taken more than so many times as often.
const RARITY: u64 = 8;

/// A path of execution with its unfinished block.
#[derive(Clone, Default)]
pub struct Path {
    pub(super) block: BlockId,
    pub(super) checkpoint: Option<Var>,
    /// The positions in the input and output buffers, if the function keeps them in variables.
    pub(super) cursors: [Option<Pointer>; 2],
    /// Bytes of output that need no check.
    pub(super) output_room: usize,
    /// What it had assumed when it was set aside, the latest first.
    pub(super) assumptions: Vec<(Var, Range)>,
}

impl Path {
    pub(super) fn at(block: BlockId) -> Self {
        Self { block, ..Self::default() }
    }
}

impl Builder {
    /// The current path, with its assumptions.
    pub(super) fn capture(&self) -> Path {
        Path { assumptions: self.facts.assumptions().take(KEPT_ASSUMPTIONS).collect(), ..self.path.clone() }
    }

    /// Sets the current path aside. Another must be resumed or entered before anything is emitted.
    pub fn suspend(&mut self) -> Path {
        self.capture()
    }

    /// Carries on with a path that was set aside, and with its assumptions in place of the current ones.
    pub fn resume(&mut self, mut path: Path) {
        self.facts.rewind_all();
        for (var, range) in path.assumptions.drain(..).rev() {
            self.facts.narrow(var.into(), range);
        }
        self.path = path;
    }

    /// Carries on where the comparison holds, and returns the path where it does not.
    pub fn branch(&mut self, cmp: Cmp, ty: Type, a: Value, b: Value) -> Path {
        let then_block = self.function.new_block();
        let else_block = self.function.new_block();
        let args = [a, b].map(|arg| self.facts.operand(arg));
        self.end_block(Terminator::Branch(Branch { cmp, ty, args, targets: [then_block, else_block] }));

        // Each side knows which way the comparison went.
        let mark = self.facts.mark();
        self.facts.assume(cmp.negated(), a, b);
        let otherwise = Path { block: else_block, ..self.capture() };
        self.facts.rewind(mark);
        self.facts.assume(cmp, a, b);
        self.path.block = then_block;
        otherwise
    }

    /// Ends the path, and returns one for each value of `index`.
    pub fn switch(&mut self, index: Value, count: usize) -> Vec<Path> {
        let targets: Vec<BlockId> = (0..count).map(|_| self.function.new_block()).collect();
        self.end_block(Terminator::Switch(index, targets.clone()));
        targets.into_iter().map(|block| Path { block, ..self.capture() }).collect()
    }

    /// Says that the current block is a slow path.
    pub fn mark_cold(&mut self) {
        self.function.blocks[self.path.block].is_cold = true;
    }

    /// Says, just after a [branch](Self::branch), how often the profile has seen each side taken.
    pub fn weigh(&mut self, otherwise: &Path, [taken, not_taken]: [u64; 2]) {
        let is_rare = |own: u64, other: u64| other >= LEAST_SAMPLE && own < other / RARITY;
        self.function.blocks[self.path.block].is_rare = is_rare(taken, not_taken);
        self.function.blocks[otherwise.block].is_rare = is_rare(not_taken, taken);
    }

    /// Says that the current block heads a loop that makes many iterations in a row.
    pub fn mark_long(&mut self) {
        self.function.blocks[self.path.block].loop_length = LoopLength::Long;
    }

    /// Says that the current block heads a loop that soon ends.
    pub fn mark_brief(&mut self) {
        self.function.blocks[self.path.block].loop_length = LoopLength::Brief;
    }
}
