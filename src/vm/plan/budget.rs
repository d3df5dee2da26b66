//! Keeping a region small enough to compile. This bounds the time and the memory of one compilation.

use std::ops::Range;

use crate::engine::Profile;
use crate::engine::policy::MAX_IR;
use crate::vm::bytecode::Instruction;
use crate::vm::machine::{Machine, seen};
use crate::vm::{Operand, Target, Word};

/// The estimates below are for the worst case, so their sum may pass the limit on real IR.
const BUDGET: usize = 2 * MAX_IR;

// About how many instructions of IR each part of an instruction becomes.
const SIMPLE: usize = 1;
const GUARDED_CELL: usize = 3;
const ANY_CELL: usize = 24;
const STREAM: usize = 12;
const NATURAL_DIVISION: usize = 2;
const ANY_DIVISION: usize = 10;
const JUMP: usize = 4;
/// For a stack, a function, or the guards of exact arithmetic.
const OTHER: usize = 8;

/// Keeps the block at `start`, and then each of the others that still fits both the budget and the `limit` on
/// instructions.
pub fn fit(
    blocks: &mut Vec<Range<usize>>,
    start: usize,
    limit: usize,
    machine: &Machine<'_>,
    profile: &Profile,
) {
    // The sort is stable, so the others stay in the order in which they were chosen.
    blocks.sort_by_key(|block| block.start != start);
    let mut ir_left = BUDGET;
    let mut instructions_left = limit;
    blocks.retain_mut(|block| {
        // Find how much of the block fits.
        let mut cost = 0;
        let mut length = 0;
        for pc in block.clone().take(instructions_left) {
            cost += most_ir(machine, pc, profile);
            if cost > ir_left {
                break;
            }
            length += 1;
        }
        // The region cannot do without its start, so that block is cut short rather than dropped.
        if block.start == start {
            block.end = block.start + length;
        }
        let is_kept = length == block.len() && length > 0;
        if is_kept {
            ir_left = ir_left.saturating_sub(cost);
            instructions_left -= length;
        }
        is_kept
    });
}

/// About the most IR that an instruction becomes.
fn most_ir(machine: &Machine<'_>, pc: usize, profile: &Profile) -> usize {
    let has_seen = |bits| !machine.speculates || profile.has_seen(pc, bits);
    let cell = if has_seen(seen::HIGH | seen::TREE | seen::ABSENT) { ANY_CELL } else { GUARDED_CELL };
    let instruction = machine.code.instructions()[pc];
    let read = |operand| match operand {
        Operand::Cell(_) => cell,
        Operand::Input => STREAM,
        Operand::Register(_) | Operand::Constant(_) => 0,
    };
    let write = match instruction.target() {
        Some(Target::Register(_)) | None => 0,
        Some(Target::Cell(_)) => cell,
        Some(_) => STREAM,
    };
    let work = match instruction {
        Instruction::Compute(_, operation, ..) if operation.divides() => {
            SIMPLE + if has_seen(seen::NEGATIVE) { ANY_DIVISION } else { NATURAL_DIVISION }
        }
        Instruction::Compute(..) if machine.code.word == Word::Exact => OTHER,
        Instruction::Copy(..) | Instruction::Compute(..) => SIMPLE,
        Instruction::Jump(_) | Instruction::Branch(..) | Instruction::End => JUMP,
        _ => OTHER,
    };
    work + write + instruction.operands().map(read).sum::<usize>()
}
