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
//! A guard that an earlier one implies just goes. Otherwise the earlier one is made to ask for more,
//! which is *guard widening*. That is always right, since the interpreter can carry on from any exit.
//! It is done where the later guard was sure to be met anyway, or where an early exit does no harm.

use rustc_hash::FxHashMap;

use super::Policy;
use crate::ir::{Binary, BlockId, Cause, Cmp, Facts, Function, Inst, Op, Type, Value};

/// The most that is asked for ahead of need, in bytes. Any buffer has this much once it is serviced.
const MAX_WIDENING: i64 = 256;

/// A guard on `left + margin` against `right`.
struct Check {
    block: BlockId,
    index: usize,
    first_margin: i64,
    margin: i64,
}

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let mut facts = Facts::new(function, false, false);
    let (mut latest, mut checks, mut merged) = (FxHashMap::default(), Vec::new(), Vec::new());
    let mut bounded = FxHashMap::default();
    for (id, block) in function.blocks.entries() {
        for (index, inst) in block.insts.iter().enumerate() {
            facts.learn(inst);
            if inst.op == Op::Bounds {
                match bounded.get(&(inst.args[0], inst.args[1])) {
                    Some(&earlier) if function.dominates(earlier, id) => merged.push((id, index)),
                    _ => _ = bounded.insert((inst.args[0], inst.args[1]), id),
                }
            }
            let (Op::Guard(cmp @ (Cmp::Lt | Cmp::Le | Cmp::Gt | Cmp::Ge)), Some(exit)) = (inst.op, inst.exit)
            else {
                continue;
            };
            if !exit.reason.compares_addresses {
                continue;
            }
            let ((left, added), (right, taken)) = (facts.split(inst.args[0]), facts.split(inst.args[1]));
            let (margin, harder) = (added - taken, if matches!(cmp, Cmp::Lt | Cmp::Le) { 1 } else { -1 });
            let key = (exit.reason, cmp, left, right);
            let earlier = latest.get(&key).map(|&position: &usize| &mut checks[position]);
            match earlier.filter(|(_, check): &&mut (_, Check)| function.dominates(check.block, id)) {
                Some((_, check)) if (margin - check.margin) * harder <= 0 => merged.push((id, index)),
                Some((_, check))
                    if (check.block == id || exit.reason.cause == Cause::Service)
                        && (margin - check.first_margin).abs() <= MAX_WIDENING =>
                {
                    check.margin = margin;
                    merged.push((id, index));
                }
                _ => {
                    latest.insert(key, checks.len());
                    checks.push(([left, right], Check { block: id, index, first_margin: margin, margin }));
                }
            }
        }
    }
    let changed = !merged.is_empty();
    checks.retain(|(_, check)| check.margin != check.first_margin);
    for id in function.blocks.ids().rev().filter(|_| changed) {
        let mut insts = Vec::new();
        for (index, mut inst) in std::mem::take(&mut function.blocks[id].insts).into_iter().enumerate().rev()
        {
            let widened = checks.pop_if(|(_, check)| (check.block, check.index) == (id, index));
            let sum = widened.and_then(|(sides, check)| widen(function, &mut inst, sides, check.margin));
            if merged.pop_if(|position| *position == (id, index)).is_none() {
                insts.extend([inst].into_iter().chain(sum));
            }
        }
        insts.reverse();
        function.blocks[id].insts = insts;
    }
    changed
}

/// Returns the addition that must come before the guard, if it needs one.
fn widen(function: &mut Function, guard: &mut Inst, [left, right]: [Value; 2], margin: i64) -> Option<Inst> {
    let mut sum = Vec::new();
    guard.args = match right {
        Value::Const(_) => [left, (-margin).into()],
        _ => [
            function.compute(&mut sum, Op::Binary(Binary::Add), Type::I64, &[left, margin.into()], guard.pc),
            right,
        ],
    }[..]
        .into();
    sum.pop()
}
