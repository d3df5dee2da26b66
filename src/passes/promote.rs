//! `promote`: register promotion. A cell that a loop reads in each iteration becomes a parameter of the loop.
//!
//! ```text before
//! b0(v0:i64):
//!     jump b1()
//! b1():
//!     v1:i32 = load [v0]
//!     v2:i32 = mul v1, v1
//!     store.i32 [v0], v2
//!     jump b1()
//! ```
//! ```text after
//! b0(v0:i64):
//!     v3:i32 = load [v0]
//!     jump b1(v3)
//! b1(v4:i32):
//!     v2:i32 = mul v4, v4
//!     store.i32 [v0], v2
//!     jump b1(v2)
//! ```
//!
//! A load of what the last iteration stored has to wait for that store, and a register does not. The stores
//! stay, so memory is right at every exit, and nothing waits for them.
//!
//! This is SSA construction again, with cells for variables. Each cell is loaded once before the loop.
//! Within it, a store sets the cell's current value, a load is replaced with that, and each join gets it
//! as a parameter.

use super::Policy;
use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::{Access, Aliases, Function, Inst, LoopLength, Op, Terminator, Value};

const MAX_BLOCKS: usize = 32;
/// More would only be spilled.
const MAX_CELLS: usize = 6;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    // Most functions have nothing to promote, so the table is made only once it is needed.
    let mut aliases = Aliases::default();
    let mut changed = false;
    for header in function.blocks.ids() {
        if function.blocks[header].loop_length == LoopLength::Brief {
            continue;
        }
        let Some(found) = Loop::at(function, &predecessors, header, MAX_BLOCKS) else { continue };
        if !is_candidate(function, &predecessors, &found) {
            continue;
        }
        let loads = carried_cells(function, &found);
        if loads.is_empty() {
            continue;
        }
        if !changed {
            aliases = function.types.parallel(None);
            changed = true;
        }
        promote(function, &predecessors, &found, &loads, &mut aliases);
    }
    if changed {
        function.replace(&aliases);
        cfg::canonicalise(function);
    }
    changed
}

/// Whether the loop has cells, and only a store at a cell's own offset can change it.
fn is_candidate(function: &Function, predecessors: &Predecessors, found: &Loop) -> bool {
    let Some(first) = found.cell_accesses(function).next() else { return false };
    // Aligned accesses of one type cannot overlap in part.
    let is_whole_cell = |inst: &Inst| {
        inst.ty == first.ty && offset_of(inst).is_some_and(|offset| offset % first.ty.bytes() == 0)
    };
    let makes_calls = || found.insts(function).any(|inst| matches!(inst.op, Op::Helper(_) | Op::Call(_)));
    let is_entered_only_at_header =
        || found.blocks[1..].iter().all(|&id| predecessors[id].iter().all(|&from| found.contains(from)));
    found.has_fixed_cells(function)
        && found.cell_accesses(function).all(is_whole_cell)
        && !makes_calls()
        && found.is_innermost(function)
        && is_entered_only_at_header()
}

/// A load for each cell that is worth a register: one that the loop both reads and writes.
fn carried_cells(function: &Function, found: &Loop) -> Vec<Inst> {
    // The cells are loaded before the loop, so each must be one that the first iteration may read in any
    // case.
    let header = &function.blocks[found.header()];
    let unguarded = header.insts.iter().take_while(|inst| inst.exit.is_none() || inst.op == Op::Poll);
    let readable: Vec<_> = unguarded.filter_map(Inst::readable_offsets).collect();
    let is_stored =
        |offset| found.cell_accesses(function).any(|inst| inst.is_store() && offset_of(inst) == Some(offset));
    let mut loads: Vec<Inst> = Vec::new();
    for inst in found.cell_accesses(function) {
        if let Op::Load(Access { offset, .. }) = inst.op
            && is_stored(offset)
            && readable.iter().any(|offsets| offsets.contains(&offset))
            && !loads.iter().any(|load| offset_of(load) == Some(offset))
        {
            loads.push(inst.clone());
        }
    }
    loads.truncate(MAX_CELLS);
    loads
}

fn offset_of(inst: &Inst) -> Option<i32> {
    inst.cell_access().map(|access| access.offset)
}

/// Gives every join in the loop a parameter for each cell. Canonicalising drops those that are not needed.
fn promote(
    function: &mut Function,
    predecessors: &Predecessors,
    found: &Loop,
    loads: &[Inst],
    aliases: &mut Aliases,
) {
    for &entry in &found.entries {
        for load in loads {
            let var = function.types.add(load.ty);
            function.blocks[entry].insts.push(Inst { result: Some(var), ..load.clone() });
            function.blocks[entry].end.pass_also(&[var.into()]);
        }
    }
    // What the cells hold at the end of each block of the loop so far.
    let mut held_after: Vec<Vec<Value>> = Vec::new();
    for &id in &found.blocks {
        let mut held: Vec<Value> = match predecessors[id][..] {
            [only] => held_after[found.position(only).expect("it is in the loop")].clone(),
            _ => loads.iter().map(|load| function.new_param(id, load.ty).into()).collect(),
        };
        let block = &mut function.blocks[id];
        block.insts.retain(|inst| {
            let Some(cell) = loads.iter().position(|load| offset_of(load) == offset_of(inst)) else {
                return true;
            };
            if let Some(loaded) = inst.result {
                aliases[loaded] = Some(held[cell]);
                return false;
            }
            held[cell] = inst.value_held();
            true
        });
        if matches!(block.end, Terminator::Jump(target, _) if found.contains(target)) {
            block.end.pass_also(&held);
        }
        held_after.push(held);
    }
}
