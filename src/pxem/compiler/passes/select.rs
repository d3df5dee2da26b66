//! `select`: turns a branch with two short arms into straight code and conditional moves.
//!
//! A branch on data, such as Collatz's odd or even, is mispredicted about every other time. Running
//! both arms is cheaper. Cranelift never does this by itself.

use super::blocks::Merger;
use crate::pxem::compiler::ir::{
    Binary, Block, BlockId, Branch, Function, Inst, Op, Reason, Terminator, Type, Value,
};

const MAX_ARM: usize = 6;
const MAX_SELECTS: usize = 4;

pub fn run(function: &mut Function, hoist_guards: bool) {
    let mut merger = Merger::new(function);
    // Inner branches are made later, so this order flattens them before the ones around them.
    for id in (0..merger.predecessors.len()).rev() {
        if let Terminator::Branch(branch) = merger.function.blocks[id].end.clone() {
            branch.targets.into_iter().for_each(|arm| merger.absorb(arm, MAX_ARM));
            if is_diamond(merger.function, &branch, hoist_guards) {
                let join = flatten(merger.function, id, &branch);
                merger.predecessors[join] -= 1;
            }
        }
    }
    merger.finish();
}

fn is_diamond(function: &Function, branch: &Branch, hoist_guards: bool) -> bool {
    let arms = branch.targets.map(|arm| &function.blocks[arm]);
    let (Terminator::Jump(join, then), Terminator::Jump(other, otherwise)) = (&arms[0].end, &arms[1].end)
    else {
        return false;
    };
    let harmless = |inst: &Inst| match inst.op {
        Op::Binary(Binary::Div | Binary::Rem | Binary::UDiv | Binary::URem) => {
            matches!(inst.args[1], Value::Const(1..))
        }
        Op::Binary(_) | Op::Abs | Op::Select(_) => true,
        // Exiting when the arm was not taken is only slow, if it is to a state before the branch.
        Op::Guard(_) | Op::Checked(_) => {
            let exits_early =
                inst.exit.is_some_and(|exit| exit.snapshot.is_some() && exit.snapshot == branch.checkpoint);
            hoist_guards && exits_early && function.type_of(&inst.args) == Type::Cell
        }
        _ => false,
    };
    let fits = |arm: &&Block| arm.insts.len() <= MAX_ARM && arm.insts.iter().all(harmless);
    let selects = then.iter().zip(otherwise).filter(|(a, b)| a != b).count();
    join == other && selects <= MAX_SELECTS && arms.iter().all(fits)
}

/// Returns the block where the arms met.
fn flatten(function: &mut Function, id: BlockId, branch: &Branch) -> BlockId {
    let [then, otherwise] = branch.targets.map(|arm| std::mem::take(&mut function.blocks[arm]));
    let (Terminator::Jump(join, mut args), Terminator::Jump(_, other_args)) = (then.end, otherwise.end)
    else {
        unreachable!("both arms of a diamond end in jumps")
    };
    let mut insts: Vec<Inst> = then.insts.into_iter().chain(otherwise.insts).collect();
    insts.iter_mut().filter_map(|inst| inst.exit.as_mut()).for_each(|exit| exit.reason = Reason::Hoisted);
    for (index, (arg, other)) in args.iter_mut().zip(other_args).enumerate().filter(|(_, (a, b))| *a != b) {
        let chosen = function.new_var(function.types[function.blocks[join].params[index]]);
        let [a, b] = branch.args;
        insts.push(Inst::new(Op::Select(branch.cmp), &[a, b, *arg, other], &[chosen], branch.pc));
        *arg = Value::Var(chosen);
    }
    function.blocks[id].insts.extend(insts);
    function.blocks[id].end = Terminator::Jump(join, args);
    join
}
