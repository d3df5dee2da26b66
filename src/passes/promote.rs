//! `promote`: register promotion. A cell that a loop reads in each round becomes a parameter of the loop.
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
//! A load of what the last round stored has to wait for that store, and a register does not. The stores stay,
//! so memory is right at every exit, and nothing waits for them.

use super::Policy;
use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::{Access, Function, Inst, Op, Table, Terminator, Value, Var};

const MAX_BLOCKS: usize = 32;
/// More would only be spilled.
const MAX_CELLS: usize = 6;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let (predecessors, mut aliases) = (cfg::predecessors(function), Table::default());
    for header in function.blocks.ids() {
        if !function.blocks[header].is_brief
            && let Some(found) = Loop::at(function, &predecessors, header, MAX_BLOCKS)
            && let loads @ [_, ..] = &carried_cells(function, &predecessors, &found)[..]
        {
            if aliases.is_empty() {
                aliases = function.types.parallel(None);
            }
            promote(function, &predecessors, &found, loads, &mut aliases);
        }
    }
    let changed = !aliases.is_empty();
    if changed {
        function.replace(&aliases);
        cfg::canonicalise(function);
    }
    changed
}

/// A load for each cell that is worth a register.
fn carried_cells(function: &Function, predecessors: &Predecessors, found: &Loop) -> Vec<Inst> {
    let accesses = || found.insts(function).filter(|inst| inst.cell_access().is_some());
    let Some(first) = accesses().next() else { return Vec::new() };
    let (base, index) = first.address();
    let is_a_cell = |inst: &Inst| {
        let is_aligned = inst.cell_access().is_some_and(|access| access.offset % first.ty.bytes() == 0);
        inst.ty == first.ty && inst.address() == (base, index) && is_aligned
    };
    let is_plain = accesses().all(is_a_cell)
        && !found.insts(function).any(|inst| matches!(inst.op, Op::Helper(_) | Op::Call(_)))
        && !found.defines(function, base)
        && !index.is_some_and(|index| found.defines(function, index))
        && found.is_innermost(function)
        && found.blocks[1..].iter().all(|&id| predecessors[id].iter().all(|&from| found.contains(from)));
    if !is_plain {
        return Vec::new();
    }

    // The cells are loaded before the loop, so each must be one that the first round may read in any case.
    let header = &function.blocks[found.header()];
    let unguarded = header.insts.iter().take_while(|inst| inst.exit.is_none() || inst.op == Op::Poll);
    let readable: Vec<_> = unguarded.filter_map(Inst::readable_offsets).collect();
    let is_stored = |offset| accesses().any(|it| matches!(it.op, Op::Store(to) if to.offset == offset));
    let mut loads: Vec<Inst> = Vec::new();
    for inst in accesses() {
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
    aliases: &mut Table<Var, Option<Value>>,
) {
    for &entry in &found.entries {
        for load in loads {
            let var = function.types.add(load.ty);
            function.blocks[entry].insts.push(Inst { result: Some(var), ..load.clone() });
            pass_on(&mut function.blocks[entry].end, &[var.into()]);
        }
    }
    // What the cells hold at the end of each block of the loop so far.
    let mut held_after: Vec<Vec<Value>> = Vec::new();
    for &id in &found.blocks {
        let mut held: Vec<Value> = match predecessors[id][..] {
            [only] => held_after[found.blocks.binary_search(&only).expect("it is in the loop")].clone(),
            _ => loads.iter().map(|load| function.new_param(id, load.ty).into()).collect(),
        };
        let block = &mut function.blocks[id];
        block.insts.retain(|inst| {
            let cell = loads.iter().position(|load| offset_of(load) == offset_of(inst));
            match (cell, inst.result) {
                (Some(cell), Some(loaded)) => aliases[loaded] = Some(held[cell]),
                (Some(cell), None) => held[cell] = inst.args[0],
                (None, _) => {}
            }
            cell.is_none() || inst.result.is_none()
        });
        if matches!(block.end, Terminator::Jump(target, _) if found.contains(target)) {
            pass_on(&mut block.end, &held);
        }
        held_after.push(held);
    }
}

fn pass_on(jump: &mut Terminator, values: &[Value]) {
    let Terminator::Jump(_, args) = jump else { unreachable!("only jumps lead to a join") };
    args.extend(values);
}
