//! `ranges`: value range analysis.
//!
//! ```text before
//! b0():
//!     jump b1(100)
//! b1(v0:i32):
//!     v1 = snapshot v0
//!     v2:i32 = add v0, -1
//!     guard.ge v2, 0 else exit fault to v1
//!     if.ne v2, 0 then b2 else b3
//! b2():
//!     jump b1(v2)
//! b3():
//!     return
//! ```
//! ```text after
//! b0():
//!     jump b1(100)
//! b1(v0:i32):
//!     v1 = snapshot v0
//!     v2:i32 = add v0, -1
//!     if.ne v2, 0 then b2 else b3
//! b2():
//!     jump b1(v2)
//! b3():
//!     return
//! ```
//!
//! It assumes that a loop's parameters keep their first values, and widens their ranges until it
//! reaches a fixed point. Then it folds with what it found. Turning this off also stops the builder
//! and `fold` from tracking ranges.

use super::walk::Walk;
use super::{Policy, fold};
use crate::ir::{Function, Op, Terminator, Type};

/// A fixed point that takes more instructions than this, over all rounds, is not waited for.
const MAX_WORK: usize = 12_000;

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    const LEAST_ROUNDS: usize = 4;
    let rounds = MAX_WORK / function.size();
    if rounds < LEAST_ROUNDS || !carries_numbers(function) {
        return false;
    }
    let mut walk = Walk::optimistic(function, policy);
    for _ in 0..rounds {
        for (id, block) in function.blocks.entries() {
            if walk.enter(function, id) {
                block.insts.iter().for_each(|inst| walk.facts.learn(inst));
                walk.leave(function, id);
            }
        }
        if !std::mem::take(&mut walk.is_stale) {
            return fold::rewrite(function, walk);
        }
    }
    false
}

/// Whether a loop may carry a number from round to round. A word is an address, unless arithmetic is exact.
fn carries_numbers(function: &Function) -> bool {
    let is_exact = function.insts().any(|inst| matches!(inst.op, Op::Fits | Op::Checked(_)));
    function.blocks.entries().any(|(id, block)| match block.end {
        Terminator::Jump(header, _) if header <= id => {
            function.blocks[header].params.iter().any(|&param| is_exact || function.types[param] != Type::I64)
        }
        _ => false,
    })
}
