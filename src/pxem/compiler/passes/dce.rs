//! `dce`: removes the instructions and block parameters that no effect or exit depends on.
//!
//! It marks what is live and not what is dead, so a value that only feeds itself round a loop goes.

use crate::pxem::compiler::ir::{Function, Terminator, Value};

pub fn run(function: &mut Function) {
    let live = live_vars(function);
    let kept: Vec<Vec<bool>> =
        function.blocks.iter().map(|block| block.params.iter().map(|&param| live[param]).collect()).collect();
    for (id, block) in function.blocks.iter_mut().enumerate() {
        block.insts.retain(|inst| inst.has_effect() || inst.results.iter().any(|&result| live[result]));
        // The first block's parameters are the function's signature.
        block.params.retain(|&param| id == 0 || live[param]);
        if let Terminator::Jump(target, args) = &mut block.end {
            let mut kept = kept[*target].iter();
            args.retain(|_| kept.next() == Some(&true));
        }
    }
}

fn live_vars(function: &mut Function) -> Vec<bool> {
    let mut inputs: Vec<Vec<Value>> = vec![Vec::new(); function.types.len()];
    let mut needed: Vec<Value> = Vec::new();
    let mut used_snapshots = vec![false; function.snapshots.len()];
    for id in 0..function.blocks.len() {
        for inst in &function.blocks[id].insts {
            match inst.results.first() {
                Some(&result) if !inst.has_effect() => inputs[result].extend(&inst.args),
                _ => needed.extend(&inst.args),
            }
        }
        if let Terminator::Jump(target, args) = &function.blocks[id].end {
            function.blocks[*target]
                .params
                .iter()
                .zip(args)
                .for_each(|(&param, &arg)| inputs[param].push(arg));
        } else {
            needed.extend(&*function.blocks[id].end.args_mut());
        }
        for exit in function.blocks[id].exits_mut() {
            let chain = std::iter::successors(exit.snapshot, |&snapshot| function.snapshots[snapshot].caller);
            chain.for_each(|snapshot| used_snapshots[snapshot] = true);
        }
    }
    for (snapshot, _) in function.snapshots.iter_mut().zip(used_snapshots).filter(|(_, used)| *used) {
        needed.extend(snapshot.values_mut().map(|value| *value));
    }
    let mut live = vec![false; inputs.len()];
    while let Some(value) = needed.pop() {
        if let Value::Var(var) = value {
            live[var] = true;
            needed.append(&mut inputs[var]);
        }
    }
    live
}
