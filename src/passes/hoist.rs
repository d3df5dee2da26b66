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
//! A lifted guard exits to the state before the first round. It must be one that every round meets, or
//! one whose exit does no harm. A lifted value takes a register for the whole loop, so only a few are.

use rustc_hash::FxHashSet;

use super::Policy;
use crate::ir::cfg::{self, Loop};
use crate::ir::{Cause, Exit, Function, Inst, Op, Type, Var};

const MAX_BLOCKS: usize = 48;
/// The most values to lift out of an innermost loop, besides those that its guards need.
const MAX_VALUES: usize = 4;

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
    let (&[entry], snapshot) = (&found.entries[..], found.snapshot_on_entry(function)) else { return None };
    let is_guard = |inst: &Inst| {
        matches!(inst.op, Op::Guard(_) | Op::Bounds) && inst.snapshot().is_some() && snapshot.is_some()
    };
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
    let mut needed: FxHashSet<Var> = FxHashSet::default();
    let mut spare = if found.is_innermost(function) { MAX_VALUES } else { 0 };
    invariant.reverse();
    invariant.retain(|&(id, index)| {
        let inst = &function.blocks[id].insts[index];
        let is_needed = inst.result.is_none_or(|result| needed.contains(&result));
        let is_chosen = !is_needed && spare > 0 && is_work(inst) && !function.blocks[id].is_cold;
        spare -= usize::from(is_chosen);
        needed.extend(inst.uses().filter(|_| is_needed || is_chosen));
        is_needed || is_chosen
    });
    (!invariant.is_empty()).then_some(())?;
    let mut lifted: Vec<Inst> =
        invariant.into_iter().map(|(id, index)| function.blocks[id].insts.remove(index)).collect();
    if let Some(mut snapshot) = snapshot.filter(|_| lifted.iter().any(|inst| inst.exit.is_some())) {
        let before = *snapshot.result.insert(function.types.add(Type::Snapshot));
        lifted.iter_mut().for_each(|inst| inst.exit = inst.exit.map(|exit| Exit::to(before, exit.reason)));
        lifted.push(snapshot);
    }
    function.blocks[entry].insts.extend(lifted.into_iter().rev());
    Some(())
}

/// The others cost no more than it would to fetch them from a spill slot.
fn is_work(inst: &Inst) -> bool {
    !matches!(inst.op, Op::Get(_) | Op::Convert) && inst.as_offset().is_none()
}
