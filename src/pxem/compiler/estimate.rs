//! What a region will cost to compile and what it will save, for the budget.

use super::ir::{Binary, Function, Helper, Inst, Op, Terminator, Value};

/// Cranelift takes as long over an instruction, block or saved value as the budget allows for this
/// many ops. An inlined one takes longer, because its exits also save its callers' values.
const OPS_A_UNIT: usize = 4;
const OPS_AN_INLINED_UNIT: usize = 10;
/// The budget's price for any region covers this many.
const LEAST_UNITS: usize = 40;

// Run times, in simple instructions.
const STEP: usize = 16;
const BRANCH: usize = 4;
const DIVISION: usize = 16;
const HELPER: usize = 32;
/// The estimate takes every op to be equally hot, so it is not trusted beyond this.
const MAX_SPEED_UP: usize = 40;

/// In ops.
pub fn compile_cost(units: usize, inlined_units: usize) -> usize {
    OPS_A_UNIT * units.saturating_sub(LEAST_UNITS) + OPS_AN_INLINED_UNIT * inlined_units
}

/// How many times faster than the interpreter these functions run, which stand for so many steps.
pub fn speed_up(functions: &[Function], steps: usize) -> u32 {
    let mut time = 1;
    for block in functions.iter().flat_map(|function| &function.blocks) {
        let Some(insts) = block.insts.iter().map(run_time).sum::<Option<usize>>() else { return 1 };
        time += insts + if matches!(block.end, Terminator::Branch(_)) { BRANCH } else { 0 };
    }
    (STEP * steps / time).clamp(1, MAX_SPEED_UP) as u32
}

/// `None` if it may take any length of time, and no less than in the interpreter.
fn run_time(inst: &Inst) -> Option<usize> {
    Some(match (inst.op, &inst.args[..]) {
        (Op::Helper(Helper::CopyCells | Helper::PrintCells | Helper::PushBytes) | Op::Wide(_), _) => {
            return None;
        }
        (Op::Helper(_) | Op::WideCompare, _) => HELPER,
        (Op::Binary(Binary::Div | Binary::Rem | Binary::UDiv | Binary::URem), [_, Value::Var(_)]) => DIVISION,
        (Op::Call(_), _) => 2 * BRANCH,
        _ => 1,
    })
}
