//! `inline`: replaces a call with a copy of the callee.
//!
//! ```text before
//! b0(v0:i32):
//!     jump b1(v0)
//! b1(v1:i32):
//!     v2 = snapshot v1
//!     call.f1 v1 else exit unwind to v2
//!     v3:i32 = result.0
//!     jump b1(v3)
//!
//! b0(v0:i32):
//!     v1 = snapshot v0
//!     guard.ne v0, 0 else exit fault to v1
//!     v2:i32 = div 100, v0
//!     return v2
//! ```
//! ```text after
//! b0(v0:i32):
//!     jump b1(v0)
//! b1(v1:i32):
//!     v2 = snapshot v1
//!     v5 = snapshot v1, called from v2
//!     guard.ne v1, 0 else exit fault to v5
//!     v6:i32 = div 100, v1
//!     jump b1(v6)
//! ```
//!
//! The caller's block is cut in two at the call. The first half jumps to the copy, with the call's
//! arguments. Each return becomes a jump to the second half, whose parameters are the call's results.
//!
//! Most calls of a recursive function reach its base case, where the call costs more than the work.
//! The copy's snapshots name the call's as their caller, so an exit still rebuilds every frame.

use crate::ir::{
    Block, BlockId, FrameId, Function, FunctionId, Id, Inst, Op, Reason, Table, Terminator, Type, Unit, Var,
    cfg,
};
use crate::runtime::CALLS_PER_FRAME;

/// The largest function to copy, and the growth at which a caller takes no more copies.
const MAX_CALLEE: usize = 80;
const MAX_GROWTH: usize = 160;

pub fn run(unit: &mut Unit) -> bool {
    if unit.functions.len() == 1 {
        return false;
    }
    // Copies are made from the functions as they were, since one may be copied into itself.
    let callees = unit.functions.clone();
    let mut changed = false;
    // A root with no loop runs once for each entry, so its calls are few.
    let skipped = usize::from(!has_loop(&unit.functions[FunctionId::ROOT]));
    for function in unit.functions.iter_mut().skip(skipped) {
        let mut growth = 0;
        // Each sweep goes one call deeper. The limits on depth allow for so many in one native frame.
        for _ in 1..CALLS_PER_FRAME {
            sweep(function, &callees, &mut growth);
        }
        cfg::canonicalise(function);
        changed |= growth > 0;
    }
    changed
}

/// Replaces the calls that the function has now, but not those in the new copies.
fn sweep(function: &mut Function, callees: &Table<FunctionId, Function>, growth: &mut usize) {
    // Going backwards keeps the positions of the calls that are still to do.
    for id in function.blocks.ids().rev() {
        for index in (0..function.blocks[id].insts.len()).rev() {
            if let Op::Call(callee) = function.blocks[id].insts[index].op
                && *growth < MAX_GROWTH
                && callees[callee].size() <= MAX_CALLEE
            {
                *growth += callees[callee].size();
                let (call, continuation) = split_at_call(function, id, index, &callees[callee].returns);
                let entry = append_copy(function, callees[callee].clone(), &call, continuation);
                function.blocks[id].end = Terminator::Jump(entry, call.args.to_vec());
            }
        }
    }
}

fn has_loop(function: &Function) -> bool {
    function.blocks.entries().any(|(id, block)| block.end.targets().iter().any(|&target| target <= id))
}

/// Moves all that follows a call to a new block, and leaves the old one unfinished.
/// Returns the call, and the new block.
fn split_at_call(function: &mut Function, id: BlockId, index: usize, returns: &[Type]) -> (Inst, BlockId) {
    let block = &mut function.blocks[id];
    let mut rest = block.insts.split_off(index);
    let call = rest.remove(0);
    let end = std::mem::take(&mut block.end);
    let Block { pc, is_cold, .. } = *block;

    let mut results: Vec<Option<Var>> = vec![None; returns.len()];
    while let Some(Op::Result(position)) = rest.first().map(|inst| inst.op) {
        results[position] = rest.remove(0).result;
    }
    // A result that nothing uses has lost its instruction, but still needs a parameter.
    let mut params = Vec::new();
    for (result, &ty) in results.into_iter().zip(returns) {
        params.push(result.unwrap_or_else(|| function.types.add(ty)));
    }
    let continuation =
        function.blocks.add(Block { params, insts: rest, end, pc, is_cold, ..Block::default() });
    (call, continuation)
}

/// Adds the callee's blocks to the function, so that they return to `continuation`. Returns their entry.
fn append_copy(function: &mut Function, mut callee: Function, call: &Inst, continuation: BlockId) -> BlockId {
    // The callee's tables go after the caller's, so each of its ids moves up by the length of one of those.
    let first_block = function.blocks.len();
    let first_var = function.types.len();
    let first_frame = function.frames.len();
    let renumbered = |var: Var| Var::new(var.index() + first_var);
    for block in callee.blocks.iter_mut() {
        // The guard before this call has checked the same count, which goes by native frames.
        block.insts.retain(|inst| inst.exit.is_none_or(|exit| exit.reason != Reason::CALL_DEPTH));
        for var in block.definitions_mut() {
            *var = renumbered(*var);
        }
        block.map_uses(&mut |var| renumbered(var).into());
        for inst in &mut block.insts {
            if let Op::Snapshot(frame) = &mut inst.op {
                *frame = FrameId::new(frame.index() + first_frame);
                if let Some(caller) = call.snapshot() {
                    inst.args.push(caller.into());
                }
            }
        }
        for target in block.end.targets_mut() {
            *target = BlockId::new(target.index() + first_block);
        }
        if let Terminator::Return(values) = &mut block.end {
            block.end = Terminator::Jump(continuation, std::mem::take(values));
        }
        function.blocks.add(std::mem::take(block));
    }
    for &ty in callee.types.iter() {
        function.types.add(ty);
    }
    for frame in callee.frames.iter() {
        function.frames.add(frame.clone());
    }
    BlockId::new(first_block)
}
