//! `sign`: an absolute value compares with zero as its operand does.

use crate::ir::{Cmp, Function, Op, Terminator, Value};
use crate::passes::Policy;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let mut operands = function.types.parallel(None);
    let mut changed = false;
    for block in function.blocks.iter_mut() {
        for inst in block.insts.iter().filter(|inst| inst.op == Op::Abs) {
            operands[inst.result.unwrap()] = Some(inst.args[0]);
        }
        if let Terminator::Branch(branch) = &mut block.end
            && let (Cmp::Eq | Cmp::Ne, [Value::Var(tested), Value::Const(0)]) = (branch.cmp, branch.args)
            && let Some(operand) = operands[tested]
        {
            branch.args[0] = operand;
            changed = true;
        }
    }
    changed
}
