//! `dce`: dead code elimination.
//!
//! ```text before
//! b0(v0:i64):
//!     jump b1(0)
//! b1(v1:i32):
//!     v2 = snapshot v1
//!     v3:i32 = add v1, 1
//!     store.i32 [v0], 7
//!     jump b1(v3)
//! ```
//! ```text after
//! b0(v0:i64):
//!     jump b1()
//! b1():
//!     store.i32 [v0], 7
//!     jump b1()
//! ```
//!
//! It marks what is live and not what is dead, so a value that only feeds itself round a loop goes.
//! It comes last, since it takes away the snapshots that other passes could have exited to.

use super::Policy;
use crate::ir::{BlockId, Function, Inst, Table, Terminator, Var, cfg};

#[derive(Clone, Copy)]
enum Definition<'a> {
    Inst(&'a Inst),
    Param(BlockId, usize),
}

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let live = live_vars(function);
    let changed = function.blocks.iter().flat_map(|block| block.definitions()).any(|var| !live[var]);
    cfg::retain_params(function, |param| live[param]);
    for block in function.blocks.iter_mut() {
        block.insts.retain(|inst| inst.result.is_none_or(|result| live[result]));
    }
    changed
}

fn live_vars(function: &Function) -> Table<Var, bool> {
    let (mut definitions, mut needed) =
        (function.types.parallel(None), function.blocks[BlockId::ENTRY].params.clone());
    for (id, block) in function.blocks.entries() {
        for (index, &param) in block.params.iter().enumerate() {
            definitions[param] = Some(Definition::Param(id, index));
        }
        for inst in &block.insts {
            match inst.result.filter(|_| inst.is_removable()) {
                Some(result) => definitions[result] = Some(Definition::Inst(inst)),
                None => needed.extend(inst.uses().chain(inst.result)),
            }
        }
        needed.extend(block.end.uses().filter(|_| !matches!(block.end, Terminator::Jump(..))));
    }
    let (predecessors, mut live) = (cfg::predecessors(function), function.types.parallel(false));
    while let Some(var) = needed.pop() {
        live[var] = true;
        match definitions[var].take() {
            Some(Definition::Inst(inst)) => needed.extend(inst.uses()),
            Some(Definition::Param(id, index)) => {
                needed.extend(
                    predecessors[id].iter().filter_map(|&from| function.blocks[from].end.args()[index].var()),
                );
            }
            None => {}
        }
    }
    live
}
