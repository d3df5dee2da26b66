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
//! It takes away the snapshots that no exit uses, so it follows every pass that could make one use them.

use super::Policy;
use crate::ir::{BlockId, Function, Inst, Table, Terminator, Var, cfg};

#[derive(Clone, Copy)]
enum Definition<'a> {
    Inst(&'a Inst),
    /// A block, and a position among its parameters.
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
    // First find the roots: what effects, exits and branches use. Note where everything else comes from.
    let mut definitions = function.types.parallel(None);
    let mut needed = function.blocks[BlockId::ENTRY].params.clone();
    for (id, block) in function.blocks.entries() {
        for (index, &param) in block.params.iter().enumerate() {
            definitions[param] = Some(Definition::Param(id, index));
        }
        for inst in &block.insts {
            match inst.result {
                Some(result) if inst.is_removable() => definitions[result] = Some(Definition::Inst(inst)),
                _ => needed.extend(inst.uses().chain(inst.result)),
            }
        }
        // A jump's argument is needed only if its parameter is.
        if !matches!(block.end, Terminator::Jump(..)) {
            needed.extend(block.end.uses());
        }
    }

    // Then follow each needed variable to those that it is made from. Taking the definition does that once.
    let predecessors = cfg::predecessors(function);
    let mut live = function.types.parallel(false);
    while let Some(var) = needed.pop() {
        live[var] = true;
        match definitions[var].take() {
            Some(Definition::Inst(inst)) => needed.extend(inst.uses()),
            Some(Definition::Param(id, index)) => {
                for &from in &predecessors[id] {
                    needed.extend(function.blocks[from].end.args()[index].var());
                }
            }
            None => {}
        }
    }
    live
}
