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
//! The shape is a *diamond*: a branch whose arms both jump to one join. The code of both arms moves above
//! the branch, and each argument on which they differ is picked by the branch's comparison.
//!
//! A branch on data, such as Collatz's odd or even, is mispredicted about every other time. Running
//! both arms is cheaper. Cranelift never does this by itself.

use super::Policy;
use crate::ir::{Block, BlockId, Branch, Exit, Function, Inst, Op, Reason, Terminator, Var, cfg};

/// The most instructions in one arm.
const MAX_ARM: usize = 6;
/// The most arguments on which the arms may differ.
const MAX_SELECTS: usize = 4;

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    let mut changed = false;
    for id in function.blocks.ids() {
        if let Terminator::Branch(branch) = function.blocks[id].end
            && is_diamond(function, &branch, policy)
        {
            // A guard of one arm will also run where the other was meant. Its exit is then needless, but
            // still right if it goes to a state before the branch.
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
    let Terminator::Jump(join, then) = &arms[0].end else { return false };
    let Terminator::Jump(other_join, otherwise) = &arms[1].end else { return false };
    let may_run_early = |inst: &Inst| match (inst.op, inst.exit) {
        (Op::Guard(_) | Op::Checked(_) | Op::Fits, Some(exit)) => {
            exit.snapshot.is_some() && !exit.reason.compares_addresses && policy.may_hoist(inst.pc)
        }
        _ => inst.is_pure(),
    };
    let is_cheap =
        |arm: &Block| !arm.is_cold && arm.code().count() <= MAX_ARM && arm.code().all(may_run_early);
    let differences = then.iter().zip(otherwise).filter(|(a, b)| a != b);
    join == other_join && differences.count() <= MAX_SELECTS && arms.into_iter().all(is_cheap)
}

/// Replaces the branch that ends `id` with both its arms, and a jump to their join.
fn flatten(function: &mut Function, id: BlockId, branch: &Branch, checkpoint: Option<Var>) {
    let [then, otherwise] = branch.targets.map(|arm| std::mem::take(&mut function.blocks[arm]));

    // An arm's snapshots hold only if that arm was meant, so they go.
    let mut insts: Vec<Inst> = then.insts.into_iter().chain(otherwise.insts).filter(Inst::is_code).collect();
    for inst in &mut insts {
        if inst.exit.is_some() {
            inst.exit = Some(Exit { reason: Reason::HOISTED, snapshot: checkpoint });
        }
    }

    let join = then.end.targets()[0];
    let pc = function.blocks[id].pc;
    let [a, b] = branch.args;
    let mut args = then.end.args().to_vec();
    for (index, &other) in otherwise.end.args().iter().enumerate() {
        if args[index] != other {
            let param = function.blocks[join].params[index];
            let chosen = function.types.add(function.types[param]);
            let operands = [a, b, args[index], other];
            insts.push(Inst::new(Op::Select(branch.cmp), branch.ty, &operands, Some(chosen), pc));
            args[index] = chosen.into();
        }
    }
    function.blocks[id].insts.extend(insts);
    function.blocks[id].end = Terminator::Jump(join, args);
}
