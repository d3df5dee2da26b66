//! `select`: if-conversion. A branch with two short arms becomes straight code and conditional moves.
//!
//! ```text before
//! b0(v0:i32):
//!     if.gt v0, 96 then b1 else b2
//! b1():
//!     v1:i32 = add v0, -32
//!     jump b3(v1)
//! b2():
//!     jump b3(v0)
//! b3(v2:i32):
//!     return v2
//! ```
//! ```text after
//! b0(v0:i32):
//!     v1:i32 = add v0, -32
//!     v3:i32 = select.gt v0, 96, v1, v0
//!     return v3
//! ```
//!
//! A branch on data, such as Collatz's odd or even, is mispredicted about every other time. Running
//! both arms is cheaper. Cranelift never does this by itself.

use super::Policy;
use crate::ir::{Block, BlockId, Branch, Exit, Function, Inst, Op, Reason, Terminator, Type, Var, cfg};

const MAX_ARM: usize = 6;
const MAX_SELECTS: usize = 4;

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    let (predecessors, mut changed) = (cfg::predecessors(function), false);
    for id in function.blocks.ids() {
        if let Terminator::Branch(branch) = function.blocks[id].end
            && is_diamond(function, &branch, policy)
        {
            // Exiting when the arm was not taken is only slow, if it is to a state before the branch.
            let checkpoint = cfg::checkpoint_at_end(function, &predecessors, id);
            let mut insts = branch.targets.iter().flat_map(|&arm| &function.blocks[arm].insts);
            if checkpoint.is_some() || insts.all(|inst| inst.exit.is_none()) {
                flatten(function, id, &branch, checkpoint);
                changed = true;
            }
        }
    }
    if changed {
        cfg::canonicalise(function);
    }
    changed
}

fn is_diamond(function: &Function, branch: &Branch, policy: &Policy<'_>) -> bool {
    let arms = branch.targets.map(|arm| &function.blocks[arm]);
    let (Terminator::Jump(join, then), Terminator::Jump(other, otherwise)) = (&arms[0].end, &arms[1].end)
    else {
        return false;
    };
    let may_run_early = |inst: &Inst| match (inst.op, inst.exit) {
        (Op::Guard(_) | Op::Checked(_) | Op::Fits, Some(exit)) => {
            exit.snapshot.is_some() && !exit.reason.compares_addresses && policy.may_hoist(inst.pc)
        }
        _ => inst.is_pure(),
    };
    let fits = |arm: &&Block| {
        let mut code = arm.insts.iter().filter(|inst| inst.ty != Type::Snapshot);
        !arm.is_cold && code.clone().count() <= MAX_ARM && code.all(may_run_early)
    };
    join == other
        && then.iter().zip(otherwise).filter(|(a, b)| a != b).count() <= MAX_SELECTS
        && arms.iter().all(fits)
}

fn flatten(function: &mut Function, id: BlockId, branch: &Branch, checkpoint: Option<Var>) {
    let [then, otherwise] = branch.targets.map(|arm| std::mem::take(&mut function.blocks[arm]));
    let (join, mut args, pc) = (then.end.targets()[0], then.end.args().to_vec(), function.blocks[id].pc);
    let mut insts: Vec<Inst> =
        then.insts.into_iter().chain(otherwise.insts).filter(|inst| inst.ty != Type::Snapshot).collect();
    insts.iter_mut().for_each(|inst| {
        inst.exit = inst.exit.map(|_| Exit { reason: Reason::HOISTED, snapshot: checkpoint })
    });
    for (index, (arg, &other)) in
        args.iter_mut().zip(otherwise.end.args()).enumerate().filter(|(_, (a, b))| *a != *b)
    {
        let chosen = function.types.add(function.types[function.blocks[join].params[index]]);
        let [a, b] = branch.args;
        insts.push(Inst::new(Op::Select(branch.cmp), branch.ty, &[a, b, *arg, other], Some(chosen), pc));
        *arg = chosen.into();
    }
    function.blocks[id].insts.extend(insts);
    function.blocks[id].end = Terminator::Jump(join, args);
}
