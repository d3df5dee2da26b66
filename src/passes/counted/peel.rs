//! Loop peeling, for a loop that only counts from its second iteration on.
//!
//! An inner loop leaves its counter at zero, so in later iterations a branch on that cell always goes one
//! way. With the first iteration set apart, the branch folds and the rest has a closed form.
//!
//! ```text
//! do {                                  if x != 0 { ...; x = 0 }
//!     if x != 0 { ...; x = 0 }          n -= 1
//!     n -= 1                 becomes    while n != 0 {
//! } while n != 0                            n -= 1
//!                                       }
//! ```

use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::duplicate::Duplicator;
use crate::ir::{Branch, Function, Inst, LoopLength, Op, Terminator, Type, Value, Var};

const MAX_BLOCKS: usize = 24;
const MAX_INSTS: usize = 120;

/// What has been stored in each cell, by offset.
type Cells = Vec<(i32, Value)>;

/// A load at the start of a loop that gives the same constant in every iteration but the first.
struct SettledLoad {
    result: Var,
    constant: Value,
}

pub fn run(function: &mut Function, predecessors: &Predecessors) -> bool {
    // A loop that counts in bytes makes too few iterations for this to pay.
    let stores_wide_cell =
        |inst: &Inst| inst.is_store() && inst.cell_access().is_some() && inst.ty != Type::I8;
    if !function.insts().any(stores_wide_cell) {
        return false;
    }
    let mut peeled = Vec::new();
    for found in Loop::all(function, predecessors, MAX_BLOCKS) {
        if found.entries.len() == 1
            && found.is_innermost(function)
            && found.insts(function).count() <= MAX_INSTS
            && let Some(load) = settled_load(function, &found)
        {
            peeled.push((found, load));
        }
    }
    if peeled.is_empty() {
        return false;
    }

    let originals = peeled.iter().flat_map(|(found, _)| found.blocks.iter().copied());
    let mut duplicator = Duplicator::new(function, originals);
    for (found, _) in &peeled {
        peel(&mut duplicator, found);
    }
    duplicator.finish();

    // The copy has a load of its own, so the old one now runs only in the later iterations.
    let mut aliases = function.types.parallel(None);
    for (_, load) in &peeled {
        aliases[load.result] = Some(load.constant);
    }
    function.replace(&aliases);
    cfg::canonicalise(function);
    true
}

/// Puts a copy of the loop's blocks before it.
fn peel(duplicator: &mut Duplicator<'_>, found: &Loop) {
    let copies: Vec<_> = found.blocks.iter().map(|&id| duplicator.copy(id)).collect();
    let blocks = &mut duplicator.function.blocks;
    // The copy's back edges still go to the old header, and so enter the loop.
    for &id in &copies {
        for target in blocks[id].end.targets_mut() {
            if *target != found.header()
                && let Some(position) = found.position(*target)
            {
                *target = copies[position];
            }
        }
    }
    let first = copies[0];
    blocks[found.entries[0]].end.redirect_jump(first);
    if blocks[first].loop_length == LoopLength::Long {
        blocks[first].loop_length = LoopLength::Unknown;
    }
}

/// A load in the header that decides a branch in the loop, and whose cell every iteration leaves the same.
fn settled_load(function: &Function, found: &Loop) -> Option<SettledLoad> {
    // The first store says where the loop's cells are, and of what type.
    let first = found.insts(function).find(|inst| inst.is_store())?;
    if first.ty == Type::I8 || !found.is_invariant(function, first.cell_address()) {
        return None;
    }
    let offset_of = |inst: &Inst| {
        let offset = inst.cell_access()?.offset;
        let is_alike = inst.ty == first.ty && inst.cell_address() == first.cell_address();
        (is_alike && offset % first.ty.bytes() == 0).then_some(offset)
    };
    let left_behind = cells_after_an_iteration(function, found, offset_of)?;

    let mut touched = Vec::new();
    for inst in &function.blocks[found.header()].insts {
        let Some(offset) = offset_of(inst) else { continue };
        // Only the first access to a cell sees what the last iteration left.
        if touched.contains(&offset) {
            continue;
        }
        touched.push(offset);
        if let Some(result) = inst.result
            && let Some(&(_, constant @ Value::Const(_))) = left_behind.iter().find(|(at, _)| *at == offset)
            && decides_a_branch(function, found, result)
        {
            return Some(SettledLoad { result, constant });
        }
    }
    None
}

/// Whether a branch that stays in the loop compares this variable, or it plus a constant, with a constant.
fn decides_a_branch(function: &Function, found: &Loop, var: Var) -> bool {
    let mut decided = vec![Value::Var(var)];
    for inst in found.insts(function) {
        if inst.as_offset().is_some_and(|(base, _)| base == var.into()) {
            decided.extend(inst.result.map(Value::Var));
        }
    }
    found.blocks.iter().any(|&id| match function.blocks[id].end {
        Terminator::Branch(Branch { args: [tested, Value::Const(_)], targets, .. }) => {
            decided.contains(&tested) && targets.iter().all(|&target| found.contains(target))
        }
        _ => false,
    })
}

/// What holds on every path back to the header. `None` if the loop may change memory in any other way.
///
/// The loop is innermost, so one sweep in order comes to each block after all the ways into it.
fn cells_after_an_iteration(
    function: &Function,
    found: &Loop,
    offset_of: impl Fn(&Inst) -> Option<i32>,
) -> Option<Cells> {
    const HEADER: usize = 0;
    // What all the ways into each block so far agree on. The header's are the back edges.
    let mut arriving: Vec<Option<Cells>> = vec![None; found.blocks.len()];
    for (position, &id) in found.blocks.iter().enumerate() {
        let block = &function.blocks[id];
        let mut cells = if position == HEADER { Cells::new() } else { arriving[position].take()? };
        for inst in &block.insts {
            match inst.op {
                Op::Store(_) => {
                    let offset = offset_of(inst)?;
                    cells.retain(|&(other, _)| other != offset);
                    cells.push((offset, inst.value_held()));
                }
                Op::Helper(_) | Op::Call(_) => return None,
                _ => {}
            }
        }
        for (side, &target) in block.end.targets().iter().enumerate() {
            let Some(next) = found.position(target) else { continue };
            let mut there = cells.clone();
            if let Some((tested, constant)) = block.end.equality_on(side) {
                for (_, value) in &mut there {
                    if *value == tested {
                        *value = constant;
                    }
                }
            }
            match &mut arriving[next] {
                Some(others) => others.retain(|cell| there.contains(cell)),
                None => arriving[next] = Some(there),
            }
        }
    }
    arriving[HEADER].take()
}
