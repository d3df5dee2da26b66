//! `hoist`: loop-invariant code motion.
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
//! An instruction is *invariant* if its operands all come from outside the loop, or from other invariant
//! instructions. One sweep forwards finds those, and one backwards chooses which to lift.
//!
//! A lifted guard exits to the state before the first iteration. It must be one that every iteration meets,
//! or one whose exit does no harm. A lifted value takes a register for the whole loop, so only a few are.

use rustc_hash::FxHashSet;

use super::Policy;
use crate::ir::cfg::{self, Loop};
use crate::ir::{BlockId, Cause, Exit, Function, Inst, Op, Type, Var};

const MAX_BLOCKS: usize = 48;
/// The most values to lift out of an innermost loop, besides those that its guards need.
const MAX_VALUES: usize = 4;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    let mut changed = false;
    // Inner loops come first, so that a guard can leave a whole nest.
    for header in function.blocks.ids().rev() {
        if let Some(found) = Loop::at(function, &predecessors, header, MAX_BLOCKS) {
            changed |= lift(function, &found);
        }
    }
    changed
}

/// Instructions, each as its block and its index there.
type Positions = Vec<(BlockId, usize)>;

/// Returns whether it lifted anything.
fn lift(function: &mut Function, found: &Loop) -> bool {
    let [entry] = found.entries[..] else { return false };
    let snapshot = found.snapshot_on_entry(function);
    let invariants = invariants(function, found, snapshot.is_some());
    let chosen = choose(function, found, invariants);
    if chosen.is_empty() {
        return false;
    }

    // The last comes first, so removing one does not move those that are still to go.
    let mut lifted: Vec<Inst> =
        chosen.into_iter().map(|(id, index)| function.blocks[id].insts.remove(index)).collect();
    if let Some(snapshot) = snapshot
        && lifted.iter().any(|inst| inst.exit.is_some())
    {
        let before_loop = function.types.add(Type::Snapshot);
        for inst in &mut lifted {
            inst.exit = inst.exit.map(|exit| Exit::to(before_loop, exit.reason));
        }
        lifted.push(Inst { result: Some(before_loop), ..snapshot });
    }
    function.blocks[entry].insts.extend(lifted.into_iter().rev());
    true
}

/// The instructions that could be lifted, in order. Guards are among them only if `may_lift_guards`.
fn invariants(function: &Function, found: &Loop, may_lift_guards: bool) -> Positions {
    let fields_change =
        found.insts(function).any(|inst| matches!(inst.op, Op::Set(_) | Op::Helper(_) | Op::Call(_)));
    let may_move = |inst: &Inst, id: BlockId| match inst.op {
        Op::Get(_) => !fields_change,
        Op::Guard(_) | Op::Bounds => {
            let is_always_met = id == found.header();
            let is_harmless = inst.exit.is_some_and(|exit| exit.reason.cause == Cause::Service);
            may_lift_guards && inst.snapshot().is_some() && (is_always_met || is_harmless)
        }
        _ => inst.is_pure(),
    };

    let mut varying: FxHashSet<Var> = FxHashSet::default();
    let mut invariants = Vec::new();
    for &id in &found.blocks {
        varying.extend(&function.blocks[id].params);
        for (index, inst) in function.blocks[id].insts.iter().enumerate() {
            let mut operands = inst.args.iter().filter_map(|arg| arg.var());
            if may_move(inst, id) && operands.all(|var| !varying.contains(&var)) {
                invariants.push((id, index));
            } else {
                varying.extend(inst.result);
            }
        }
    }
    invariants
}

/// Keeps every guard, a few values, and all that those are computed from. Returns them with the last first.
fn choose(function: &Function, found: &Loop, mut invariants: Positions) -> Positions {
    let mut needed: FxHashSet<Var> = FxHashSet::default();
    let mut spare_registers = if found.is_innermost(function) { MAX_VALUES } else { 0 };
    invariants.reverse();
    invariants.retain(|&(id, index)| {
        let block = &function.blocks[id];
        let inst = &block.insts[index];
        // A guard has no result.
        let is_needed = inst.result.is_none_or(|result| needed.contains(&result));
        if !is_needed {
            if spare_registers == 0 || !is_work(inst) || block.is_cold {
                return false;
            }
            spare_registers -= 1;
        }
        needed.extend(inst.uses());
        true
    });
    invariants
}

/// The others cost no more than it would to fetch them from a spill slot.
fn is_work(inst: &Inst) -> bool {
    !matches!(inst.op, Op::Get(_) | Op::Convert) && inst.as_offset().is_none()
}
