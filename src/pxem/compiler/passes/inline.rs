//! `inline`: replaces a native call with a copy of the callee.
//!
//! Most calls of a recursive function reach its base case, where the call costs more than the work.
//! The copy's snapshots name the call's as their caller, so an exit still rebuilds every process.

use super::blocks;
use crate::pxem::compiler::CALLS_A_FRAME;
use crate::pxem::compiler::ir::{Block, BlockId, Function, Inst, Op, Reason, Terminator, Value};

/// The largest function to copy, and the size at which a caller takes no more copies.
const MAX_CALLEE: usize = 80;
const MAX_GROWTH: usize = 160;

pub fn run(functions: &mut Vec<Function>) {
    let callees: Vec<Function> =
        functions[1..].iter().filter(|callee| callee.size() <= MAX_CALLEE).cloned().collect();
    for function in functions.iter_mut().filter(|_| !callees.is_empty()) {
        let mut growth = 0;
        for _ in 1..CALLS_A_FRAME {
            // Going backwards keeps the places of the calls that are still to do.
            for id in (0..function.blocks.len()).rev() {
                for index in (0..function.blocks[id].insts.len()).rev() {
                    if let Op::Call(arity) = function.blocks[id].insts[index].op
                        && let Some(callee) = callees.iter().find(|callee| callee.arity == Some(arity))
                        && growth < MAX_GROWTH
                    {
                        growth += callee.size();
                        splice(function, id, index, callee.clone());
                    }
                }
            }
        }
        blocks::tidy(function);
    }
    let insts = functions.iter().flat_map(|function| &function.blocks).flat_map(|block| &block.insts);
    let called: Vec<Op> = insts.map(|inst| inst.op).filter(|op| matches!(op, Op::Call(_))).collect();
    functions.retain(|function| function.arity.is_none_or(|arity| called.contains(&Op::Call(arity))));
}

fn splice(function: &mut Function, id: BlockId, index: usize, mut callee: Function) {
    let rest = function.blocks[id].insts.split_off(index + 1);
    let Some(Inst { args, results, exit: Some(unwind), .. }) = function.blocks[id].insts.pop() else {
        unreachable!("a call has an exit")
    };
    let continuation = function.blocks.len();
    let entry = continuation + 1;
    let end = std::mem::replace(&mut function.blocks[id].end, Terminator::Jump(entry, args.to_vec()));
    function.blocks.push(Block { params: results.to_vec(), insts: rest, end, round_start: None });

    let (vars, snapshots) = (function.types.len(), function.snapshots.len());
    let renumber = |value: &mut Value| {
        if let Value::Var(var) = value {
            *var += vars;
        }
    };
    for snapshot in &mut callee.snapshots {
        snapshot.values_mut().for_each(renumber);
        snapshot.caller = unwind.snapshot;
    }
    for block in &mut callee.blocks {
        // The guard before this call has checked the same count, which goes by native frames.
        block.insts.retain(|inst| inst.exit.is_none_or(|exit| exit.reason != Reason::CallDepth));
        let results = block.insts.iter_mut().flat_map(|inst| &mut inst.results);
        block.params.iter_mut().chain(results).for_each(|var| *var += vars);
        block.args_mut().for_each(renumber);
        block
            .exits_mut()
            .filter_map(|exit| exit.snapshot.as_mut())
            .for_each(|snapshot| *snapshot += snapshots);
        block.end.targets_mut().iter_mut().for_each(|target| *target += entry);
        block.round_start = None;
        match &mut block.end {
            Terminator::Return(values) => block.end = Terminator::Jump(continuation, std::mem::take(values)),
            Terminator::Branch(branch) => branch.checkpoint = None,
            _ => {}
        }
    }
    function.types.extend(callee.types);
    function.snapshots.extend(callee.snapshots);
    function.blocks.extend(callee.blocks);
}
