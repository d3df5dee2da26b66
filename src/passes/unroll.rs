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
//! The back edges of each copy lead to the next copy, and those of the last lead to the header.
//!
//! Each copy keeps the loop's test. The gain comes from the passes that follow: a copy has one way
//! in, so it can share the checks and the loads of the one before.

use super::Policy;
use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::duplicate::Duplicator;
use crate::ir::{Block, BlockId, Function, LoopLength, Op};

/// Unrolling multiplies compile time, so in a larger function than this only loops that run long have it.
const MAX_FUNCTION: usize = 300;
/// A loop of at most this many instructions and blocks gets so many copies, the original included.
const SHORT_LOOP: usize = 16;
const COPIES_OF_SHORT_LOOP: usize = 4;
/// The same for a longer one. Beyond this, a loop is left alone.
const MEDIUM_LOOP: usize = 64;
const COPIES_OF_MEDIUM_LOOP: usize = 2;
const MAX_BLOCKS: usize = 24;

struct Plan {
    found: Loop,
    copies: usize,
}

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    let is_small = function.size() <= MAX_FUNCTION;
    let may_pay = |&header: &BlockId| match function.blocks[header].loop_length {
        LoopLength::Long => true,
        LoopLength::Unknown => is_small,
        LoopLength::Brief => false,
    };
    let headers = function.blocks.ids().filter(may_pay);
    let plans: Vec<Plan> = headers.filter_map(|header| plan(function, &predecessors, header)).collect();
    if plans.is_empty() {
        return false;
    }
    let originals = plans.iter().flat_map(|plan| plan.found.blocks.iter().copied());
    let mut duplicator = Duplicator::new(function, originals);
    for plan in &plans {
        unroll(&mut duplicator, plan);
    }
    duplicator.finish();
    cfg::canonicalise(function);
    true
}

fn plan(function: &Function, predecessors: &Predecessors, header: BlockId) -> Option<Plan> {
    let found = Loop::at(function, predecessors, header, MAX_BLOCKS)?;
    if !found.is_innermost(function) || found.blocks.iter().any(|&id| is_costly(&function.blocks[id])) {
        return None;
    }
    let size = found.blocks.len() + found.insts(function).filter(|inst| inst.is_code()).count();
    if size > MEDIUM_LOOP {
        return None;
    }
    let copies = if size <= SHORT_LOOP { COPIES_OF_SHORT_LOOP } else { COPIES_OF_MEDIUM_LOOP };
    Some(Plan { found, copies })
}

/// Whether it is on the usual path, and does something that costs far more than unrolling saves.
fn is_costly(block: &Block) -> bool {
    !block.is_cold
        && block.insts.iter().any(|inst| matches!(inst.op, Op::Call(_) | Op::Helper(_) | Op::FindZeros(_)))
}

fn unroll(duplicator: &mut Duplicator<'_>, Plan { found, copies }: &Plan) {
    // Each body lists its blocks in the order of the loop's own.
    let mut bodies = vec![found.blocks.clone()];
    for _ in 1..*copies {
        bodies.push(found.blocks.iter().map(|&id| duplicator.copy(id)).collect());
    }
    for (number, body) in bodies.iter().enumerate() {
        let next_header = bodies[(number + 1) % copies][0];
        for &id in body {
            let block = &mut duplicator.function.blocks[id];
            // The first body's poll serves them all.
            if number > 0 {
                block.insts.retain(|inst| inst.op != Op::Poll);
            }
            // An edge that leaves the loop stays as it is.
            for target in block.end.targets_mut() {
                if *target == found.header() {
                    *target = next_header;
                } else if let Some(position) = found.position(*target) {
                    *target = body[position];
                }
            }
        }
    }
}
