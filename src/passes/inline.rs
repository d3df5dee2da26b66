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
//! Most calls of a recursive function reach its base case, where the call costs more than the work.
//! The copy's snapshots name the call's as their caller, so an exit still rebuilds every frame.

use crate::ir::{
    Block, BlockId, FrameId, Function, FunctionId, Id, Op, Reason, Terminator, Type, Unit, Var, cfg,
};
use crate::runtime::CALLS_PER_FRAME;

/// The largest function to copy, and the growth at which a caller takes no more copies.
const MAX_CALLEE: usize = 80;
const MAX_GROWTH: usize = 160;

pub fn run(unit: &mut Unit) -> bool {
    if unit.functions.len() == 1 {
        return false;
    }
    let (callees, mut changed) = (unit.functions.clone(), false);
    // A root with no loop runs once for each entry, so its calls are few.
    let skipped = usize::from(!has_loop(&unit.functions[FunctionId::ROOT]));
    for function in unit.functions.iter_mut().skip(skipped) {
        let mut growth = 0;
        for _ in 1..CALLS_PER_FRAME {
            // Going backwards keeps the positions of the calls that are still to do.
            for id in function.blocks.ids().rev() {
                for index in (0..function.blocks[id].insts.len()).rev() {
                    if let Op::Call(callee) = function.blocks[id].insts[index].op
                        && growth < MAX_GROWTH
                        && callees[callee].size() <= MAX_CALLEE
                    {
                        growth += callees[callee].size();
                        splice(function, id, index, callees[callee].clone());
                    }
                }
            }
        }
        cfg::canonicalise(function);
        changed |= growth > 0;
    }
    changed
}

fn has_loop(function: &Function) -> bool {
    function.blocks.entries().any(|(id, block)| block.end.targets().iter().any(|&target| target <= id))
}

fn splice(function: &mut Function, id: BlockId, index: usize, mut callee: Function) {
    let (continuation, block) = (function.new_block(), &mut function.blocks[id]);
    let mut rest = block.insts.split_off(index);
    let (call, entry) = (rest.remove(0), BlockId::new(continuation.index() + 1));
    let end = std::mem::replace(&mut block.end, Terminator::Jump(entry, call.args.to_vec()));
    let (pc, is_cold) = (block.pc, block.is_cold);
    let mut params: Vec<Option<Var>> = vec![None; callee.returns.len()];
    while let Some(Op::Result(position)) = rest.first().map(|inst| inst.op) {
        params[position] = rest.remove(0).result;
    }
    let params = params
        .into_iter()
        .zip(&callee.returns)
        .map(|(var, &ty)| var.unwrap_or_else(|| function.types.add(ty)));
    function.blocks[continuation] =
        Block { params: params.collect(), insts: rest, end, pc, is_cold, ..Block::default() };

    let (vars, frames) = (function.types.len(), function.frames.len());
    let renumbered = |var: Var| Var::new(var.index() + vars);
    for block in callee.blocks.iter_mut() {
        // The guard before this call has checked the same count, which goes by native frames.
        block.insts.retain(|inst| inst.exit.is_none_or(|exit| exit.reason != Reason::CALL_DEPTH));
        let results = block.insts.iter_mut().filter_map(|inst| inst.result.as_mut());
        block.params.iter_mut().chain(results).for_each(|var| *var = renumbered(*var));
        block.map_uses(&mut |var| renumbered(var).into());
        for inst in block.insts.iter_mut().filter(|inst| inst.ty == Type::Snapshot) {
            if let Op::Snapshot(frame) = &mut inst.op {
                *frame = FrameId::new(frame.index() + frames);
            }
            inst.args.extend(call.snapshot().map(Into::into));
        }
        block
            .end
            .targets_mut()
            .iter_mut()
            .for_each(|target| *target = BlockId::new(target.index() + entry.index()));
        if let Terminator::Return(values) = &mut block.end {
            block.end = Terminator::Jump(continuation, std::mem::take(values));
        }
        function.blocks.add(std::mem::take(block));
    }
    callee.types.iter().for_each(|&ty| _ = function.types.add(ty));
    callee.frames.iter().for_each(|frame| _ = function.frames.add(frame.clone()));
}
