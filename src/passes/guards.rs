//! `guards`: merges checks against one limit into the first of them.
//!
//! ```text before
//! b0(v0:i64, v1:i64):
//!     v2 = snapshot v0
//!     guard.le v0, v1 else exit output-full to v2
//!     v3:i64 = add v0, 8
//!     guard.le v3, v1 else exit output-full to v2
//!     return
//! ```
//! ```text after
//! b0(v0:i64, v1:i64):
//!     v2 = snapshot v0
//!     v4:i64 = add v0, 8
//!     guard.le v4, v1 else exit output-full to v2
//!     v3:i64 = add v0, 8
//!     return
//! ```
//!
//! Each guard on addresses is read as `left + margin` against `right`, so two that have the same sides
//! differ only in their margins. Above, those are 0 and 8.
//!
//! A guard that an earlier one implies just goes. Otherwise the earlier one is made to ask for more,
//! which is *guard widening*. That is always right, since the interpreter can carry on from any exit.
//! It is done where the later guard was sure to be met anyway, or where an early exit does no harm.

use rustc_hash::FxHashMap;

use super::Policy;
use crate::ir::{Binary, BlockId, Cause, Cmp, Facts, Function, Inst, Op, Reason, Type, Value};

/// The most that is asked for ahead of need, in bytes. Any buffer has this much once it is serviced.
const MAX_WIDENING: i64 = 256;

/// Where an instruction is.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Position {
    block: BlockId,
    index: usize,
}

/// A guard on `left + margin` against `right`, without its margin.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Limit {
    reason: &'static Reason,
    cmp: Cmp,
    left: Value,
    right: Value,
}

impl Limit {
    /// The limit and the margin, if this is a guard on the order of two addresses. Those never wrap, so a
    /// constant can move from one side to the other.
    fn of(inst: &Inst, facts: &Facts) -> Option<(Self, i64)> {
        let Op::Guard(cmp @ (Cmp::Lt | Cmp::Le | Cmp::Gt | Cmp::Ge)) = inst.op else { return None };
        let reason = inst.exit?.reason;
        if !reason.compares_addresses {
            return None;
        }
        let (left, left_added) = facts.split(inst.args[0]);
        let (right, right_added) = facts.split(inst.args[1]);
        Some((Self { reason, cmp, left, right }, left_added - right_added))
    }
}

/// A guard that stays.
struct Check {
    position: Position,
    limit: Limit,
    /// The margin that it came with, and the one that it has been widened to.
    first_margin: i64,
    margin: i64,
}

impl Check {
    /// Whether a guard on the same limit with this margin cannot fail after it.
    fn implies(&self, margin: i64) -> bool {
        match self.limit.cmp {
            Cmp::Lt | Cmp::Le => margin <= self.margin,
            _ => margin >= self.margin,
        }
    }

    /// Whether it may take over the margin of a later guard, which is in `block`.
    fn may_widen_to(&self, margin: i64, block: BlockId) -> bool {
        let is_sure_to_follow = self.position.block == block;
        let is_harmless = self.limit.reason.cause == Cause::Service;
        (is_sure_to_follow || is_harmless) && (margin - self.first_margin).abs() <= MAX_WIDENING
    }
}

/// What is to change. Both lists are in the order of the code.
struct Plan {
    widened: Vec<Check>,
    removed: Vec<Position>,
}

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let plan = plan(function);
    // A guard is widened only to remove another.
    if plan.removed.is_empty() {
        return false;
    }
    apply(function, plan);
    true
}

fn plan(function: &Function) -> Plan {
    // Only the sums are wanted from the facts, and no ranges.
    let mut facts = Facts::new(function, false, false);
    let mut checks: Vec<Check> = Vec::new();
    let mut removed = Vec::new();
    // The index in `checks` of the latest guard on each limit.
    let mut latest: FxHashMap<Limit, usize> = FxHashMap::default();
    // The block of the latest bounds check on each index and length.
    let mut bounded = FxHashMap::default();
    for (id, block) in function.blocks.entries() {
        for (index, inst) in block.insts.iter().enumerate() {
            let position = Position { block: id, index };
            facts.learn(inst);
            if inst.op == Op::Bounds {
                // A bounds check goes only if it repeats another exactly.
                let operands = (inst.args[0], inst.args[1]);
                if bounded.get(&operands).is_some_and(|&earlier| function.dominates(earlier, id)) {
                    removed.push(position);
                } else {
                    bounded.insert(operands, id);
                }
            }
            let Some((limit, margin)) = Limit::of(inst, &facts) else { continue };
            let earlier = latest.get(&limit).map(|&number| &mut checks[number]);
            match earlier.filter(|check| function.dominates(check.position.block, id)) {
                Some(check) if check.implies(margin) => removed.push(position),
                Some(check) if check.may_widen_to(margin, id) => {
                    check.margin = margin;
                    removed.push(position);
                }
                _ => {
                    latest.insert(limit, checks.len());
                    checks.push(Check { position, limit, first_margin: margin, margin });
                }
            }
        }
    }
    checks.retain(|check| check.margin != check.first_margin);
    Plan { widened: checks, removed }
}

/// Rebuilds each block backwards, so that the next change to make is always at the end of its list.
fn apply(function: &mut Function, mut plan: Plan) {
    for id in function.blocks.ids().rev() {
        let old = std::mem::take(&mut function.blocks[id].insts);
        let mut reversed = Vec::new();
        for (index, mut inst) in old.into_iter().enumerate().rev() {
            let position = Position { block: id, index };
            if plan.removed.pop_if(|removed| *removed == position).is_some() {
                continue;
            }
            let check = plan.widened.pop_if(|check| check.position == position);
            let sum = check.and_then(|check| widen(function, &mut inst, &check));
            reversed.push(inst);
            reversed.extend(sum);
        }
        reversed.reverse();
        function.blocks[id].insts = reversed;
    }
}

/// Gives a guard its new margin. Returns the addition that must come before it, if it needs one.
fn widen(function: &mut Function, guard: &mut Inst, check: &Check) -> Option<Inst> {
    let Limit { left, right, .. } = check.limit;
    if right.constant().is_some() {
        // The whole constant went into the margin, so `right` is zero.
        guard.args[0] = left;
        guard.args[1] = (-check.margin).into();
        return None;
    }
    let sum = function.types.add(Type::I64);
    guard.args[0] = sum.into();
    guard.args[1] = right;
    Some(Inst::new(Op::Binary(Binary::Add), Type::I64, &[left, check.margin.into()], Some(sum), guard.pc))
}
