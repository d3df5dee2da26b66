//! `vectors`: copies adjacent cells 16 bytes at a time.
//!
//! ```text before
//! b0(v0:i64, v1:i64):
//!     v2:i64 = load [v0]
//!     v3:i64 = load [v0+8]
//!     store.i64 [v1+8], v3
//!     store.i64 [v1], v2
//!     return
//! ```
//! ```text after
//! b0(v0:i64, v1:i64):
//!     v2:i64 = load [v0]
//!     v3:i64 = load [v0+8]
//!     v4:vector = load [v0]
//!     store.vector [v1], v4
//!     return
//! ```
//!
//! A stack turned like a ring moves runs of cells from one end to the other unchanged. They reach
//! this pass as loads of adjacent slots that feed stores to adjacent slots.

use rustc_hash::FxHashMap;

use super::Policy;
use crate::ir::{Access, Function, Inst, Op, Pointer, Space, Type, Value, Var};

#[derive(Clone, Copy)]
struct Load {
    from: Pointer,
    /// Its position among the block's instructions.
    index: usize,
    /// How many effects precede it. Loads that agree on this saw the same memory.
    effects: usize,
}

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let (mut loads, mut changed) = (FxHashMap::default(), false);
    for id in function.blocks.ids() {
        let (insts, mut effects, mut index) = (&function.blocks[id].insts, 0, 0);
        // The stores to replace, and the instructions to add after these positions.
        let (mut replaced, mut added) = (Vec::new(), Vec::new());
        loads.clear();
        while let Some(inst) = insts.get(index) {
            if let (Op::Load(Access { space: Space::Cells, offset }), &[base], Some(result)) =
                (inst.op, &inst.args[..], inst.result)
            {
                loads.insert(result, Load { from: Pointer { base, offset }, index, effects });
            }
            effects += usize::from(inst.has_effect());
            let run = index..index + (Type::Vector.bytes() / inst.ty.bytes()) as usize;
            if let Some((load, to)) =
                insts.get(run.clone()).and_then(|stores| adjacent_copies(stores, &loads))
            {
                let (vector, cells) =
                    (function.types.add(Type::Vector), |offset| Access { space: Space::Cells, offset });
                let wide = |op, args: &[Value], result| Inst::new(op, Type::Vector, args, result, inst.pc);
                added.push((
                    load.index,
                    wide(Op::Load(cells(load.from.offset)), &[load.from.base], Some(vector)),
                ));
                added.push((index, wide(Op::Store(cells(to.offset)), &[vector.into(), to.base], None)));
                index = run.end - 1;
                replaced.extend(run);
            }
            index += 1;
        }
        if !added.is_empty() {
            let old = std::mem::take(&mut function.blocks[id].insts).into_iter().enumerate();
            let mut all: Vec<_> =
                old.filter(|(index, _)| replaced.binary_search(index).is_err()).chain(added).collect();
            all.sort_by_key(|&(index, _)| index);
            (function.blocks[id].insts, changed) = (all.into_iter().map(|(_, inst)| inst).collect(), true);
        }
    }
    changed
}

/// If these instructions store one run of loaded cells in order: its lowest load and store.
fn adjacent_copies(stores: &[Inst], loads: &FxHashMap<Var, Load>) -> Option<(Load, Pointer)> {
    let copy = |inst: &Inst| match (inst.op, &inst.args[..]) {
        (Op::Store(Access { space: Space::Cells, offset }), &[Value::Var(var), base])
            if inst.ty == stores[0].ty =>
        {
            Some((*loads.get(&var)?, Pointer { base, offset }))
        }
        _ => None,
    };
    let mut copies = stores.iter().map(copy).collect::<Option<Vec<_>>>()?;
    copies.sort_by_key(|(_, to)| to.offset);
    let (first, first_to) = copies[0];
    let in_line =
        copies.iter().zip((0..).step_by(stores[0].ty.bytes() as usize)).all(|(&(load, to), bytes)| {
            load.effects == first.effects && load.from == first.from.plus(bytes) && to == first_to.plus(bytes)
        });
    // The wide load goes after the last narrow one, when all its cells are known to exist.
    let index = copies.iter().map(|(load, _)| load.index).max()?;
    in_line.then_some((Load { index, ..first }, first_to))
}
