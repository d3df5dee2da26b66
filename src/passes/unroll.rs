//! `unroll`: repeats the body of a short innermost loop.
//!
//! ```text before
//! b0(v0:i64):
//!     jump b1(v0)
//! b1(v1:i64):
//!     store.i32 [v1], 0
//!     v2:i64 = add v1, 4
//!     jump b1(v2)
//! ```
//! ```text after
//! b0(v0:i64):
//!     jump b1(v0)
//! b1(v1:i64):
//!     store.i32 [v1], 0
//!     v2:i64 = add v1, 4
//!     store.i32 [v2], 0
//!     v4:i64 = add v2, 4
//!     store.i32 [v4], 0
//!     v6:i64 = add v4, 4
//!     store.i32 [v6], 0
//!     v8:i64 = add v6, 4
//!     jump b1(v8)
//! ```
//!
//! Each copy keeps the loop's test. The gain comes from the passes that follow: a copy has one way
//! in, so it can share the checks and the loads of the one before.

use super::Policy;
use crate::ir::cfg::{self, Loop};
use crate::ir::duplicate::Duplicator;
use crate::ir::{BlockId, Function, Op, Type};

/// Unrolling multiplies compile time, so in a larger function than this only loops that run long have it.
const MAX_FUNCTION: usize = 300;
/// The copies of a loop, by the most instructions and blocks that it may have.
const COPIES: [(usize, usize); 2] = [(16, 4), (64, 2)];
const MAX_BLOCKS: usize = 24;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let (predecessors, is_small) = (cfg::predecessors(function), function.size() <= MAX_FUNCTION);
    let plan = |header| {
        let found = Loop::at(function, &predecessors, header, MAX_BLOCKS)
            .filter(|found| found.is_innermost(function))?;
        // These cost far more than unrolling saves.
        let is_call = |id: &BlockId| {
            let block = &function.blocks[*id];
            !block.is_cold
                && block
                    .insts
                    .iter()
                    .any(|inst| matches!(inst.op, Op::Call(_) | Op::Helper(_) | Op::FindZeros(_)))
        };
        let size =
            found.blocks.len() + found.insts(function).filter(|inst| inst.ty != Type::Snapshot).count();
        let &(_, copies) =
            COPIES.iter().find(|&&(most, _)| size <= most && !found.blocks.iter().any(is_call))?;
        Some((found, copies))
    };
    let loops: Vec<(Loop, usize)> = function
        .blocks
        .ids()
        .filter(|&id| (is_small && !function.blocks[id].is_brief) || function.blocks[id].runs_long)
        .filter_map(plan)
        .collect();
    if loops.is_empty() {
        return false;
    }
    let mut duplicator = Duplicator::new(function, loops.iter().flat_map(|(found, _)| found.blocks.clone()));
    for (found, copies) in &loops {
        let mut rounds = vec![found.blocks.clone()];
        rounds.extend((1..*copies).map(|_| found.blocks.iter().map(|&id| duplicator.copy(id)).collect()));
        for (round, blocks) in rounds.iter().enumerate() {
            for &id in blocks {
                let block = &mut duplicator.function.blocks[id];
                block.insts.retain(|inst| round == 0 || inst.op != Op::Poll);
                for target in block.end.targets_mut() {
                    match found.blocks.binary_search(target) {
                        Ok(0) => *target = rounds[(round + 1) % copies][0],
                        Ok(position) => *target = blocks[position],
                        Err(_) => {}
                    }
                }
            }
        }
    }
    duplicator.finish();
    cfg::canonicalise(function);
    true
}
