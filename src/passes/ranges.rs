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
//! This is *abstract interpretation*: the function is run on [ranges](crate::ir::Range) in place of values.
//! It first assumes that a loop's parameters keep their first values. Where a back edge brings something
//! else, it widens their ranges and sweeps again. A sweep that widens nothing is a *fixed point*, and its
//! ranges hold in every iteration. Then it folds with those.
//!
//! ```text
//! sweep    v0            v2            the back edge brings
//! 1        100           99            99, so `v0` is widened to 1..=100
//! 2        1..=100       0..=99        1..=99, which is nothing new
//! ```
//!
//! Turning this off also stops the builder and `fold` from tracking ranges.

use super::walk::Walk;
use super::{Policy, fold};
use crate::ir::{Function, Op, Terminator, Type};

/// A fixed point that takes more instructions than this, over all sweeps, is not waited for.
const MAX_WORK: usize = 12_000;
/// If that allows fewer sweeps than this, the analysis is not started.
const LEAST_SWEEPS: usize = 4;

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    let sweeps = MAX_WORK / function.size();
    if sweeps < LEAST_SWEEPS || !carries_numbers(function) {
        return false;
    }
    let mut walk = Walk::optimistic(function, policy);
    for _ in 0..sweeps {
        walk.is_stale = false;
        for (id, block) in function.blocks.entries() {
            if walk.enter(function, id) {
                for inst in &block.insts {
                    walk.facts.learn(inst);
                }
                walk.leave(function, id);
            }
        }
        if !walk.is_stale {
            return fold::rewrite(function, walk);
        }
    }
    // Short of a fixed point, the ranges are only guesses.
    false
}

/// Whether a loop may carry a number between iterations. A word is an address, unless arithmetic is exact.
fn carries_numbers(function: &Function) -> bool {
    let is_exact = function.insts().any(|inst| matches!(inst.op, Op::Fits | Op::Checked(_)));
    function.blocks.entries().any(|(id, block)| match block.end {
        Terminator::Jump(header, _) if header <= id => {
            function.blocks[header].params.iter().any(|&param| is_exact || function.types[param] != Type::I64)
        }
        _ => false,
    })
}
