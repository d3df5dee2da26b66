//! `hoist`: loop-invariant code motion, for guards.
//!
//! ```text before
//! b0(v0:i32, v1:i32):
//!     jump b1(v0)
//! b1(v2:i32):
//!     v3 = snapshot v2
//!     guard.ne v1, 0 else exit fault to v3
//!     v4:i32 = div v2, v1
//!     jump b1(v4)
//! ```
//! ```text after
//! b0(v0:i32, v1:i32):
//!     v5 = snapshot v0
//!     guard.ne v1, 0 else exit fault to v5
//!     jump b1(v0)
//! b1(v2:i32):
//!     v3 = snapshot v2
//!     v4:i32 = div v2, v1
//!     jump b1(v4)
//! ```
//!
//! Cranelift lifts arithmetic, but to it a guard is a branch like any other. A lifted guard exits to
//! the state before the first round. It must be one that every round meets, or one whose exit does
//! no harm.

use rustc_hash::FxHashSet;

use super::Policy;
use crate::ir::cfg::{self, Loop};
use crate::ir::{Cause, Exit, Function, Inst, Op, Type, Var};

const MAX_BLOCKS: usize = 48;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let (predecessors, mut changed) = (cfg::predecessors(function), false);
    // Inner loops come first, so that a guard can leave a whole nest.
    for header in function.blocks.ids().rev() {
        if let Some(found) = Loop::at(function, &predecessors, header, MAX_BLOCKS) {
            changed |= lift(function, &found).is_some();
        }
    }
    changed
}

fn lift(function: &mut Function, found: &Loop) -> Option<()> {
    let is_guard = |inst: &Inst| matches!(inst.op, Op::Guard(_) | Op::Bounds) && inst.snapshot().is_some();
    found.insts(function).find(|inst| is_guard(inst))?;
    let fields_change =
        found.insts(function).any(|inst| matches!(inst.op, Op::Set(_) | Op::Helper(_) | Op::Call(_)));
    let mut varying: FxHashSet<Var> = FxHashSet::default();
    let mut invariant = Vec::new();
    for &id in &found.blocks {
        varying.extend(&function.blocks[id].params);
        for (index, inst) in function.blocks[id].insts.iter().enumerate() {
            let is_harmless = inst.exit.is_some_and(|exit| exit.reason.cause == Cause::Service);
            let may_move = inst.is_pure()
                || (matches!(inst.op, Op::Get(_)) && !fields_change)
                || (is_guard(inst) && (id == found.header() || is_harmless));
            match may_move && inst.args.iter().filter_map(|arg| arg.var()).all(|var| !varying.contains(&var))
            {
                true => invariant.push((id, index)),
                false => varying.extend(inst.result),
            }
        }
    }
    // Other values stay unless a guard needs them. They would only take registers for longer.
    let mut needed: FxHashSet<Var> = FxHashSet::default();
    invariant.reverse();
    invariant.retain(|&(id, index)| {
        let inst = &function.blocks[id].insts[index];
        let moves = inst.result.is_none_or(|result| needed.contains(&result));
        needed.extend(inst.uses().filter(|_| moves));
        moves
    });
    let mut snapshot = found.snapshot_on_entry(function).filter(|_| !invariant.is_empty())?;
    let before = *snapshot.result.insert(function.types.add(Type::Snapshot));
    let mut lifted: Vec<Inst> =
        invariant.into_iter().map(|(id, index)| function.blocks[id].insts.remove(index)).collect();
    lifted.iter_mut().for_each(|inst| inst.exit = inst.exit.map(|exit| Exit::to(before, exit.reason)));
    function.blocks[found.entries[0]].insts.extend([snapshot].into_iter().chain(lifted.into_iter().rev()));
    Some(())
}
