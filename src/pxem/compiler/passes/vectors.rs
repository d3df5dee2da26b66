//! `vectors`: copies adjacent cells 16 bytes at a time.
//!
//! A stack turned like a ring moves runs of cells from one end to the other unchanged. They reach
//! this pass as loads of adjacent slots that feed stores to adjacent slots.

use std::collections::HashMap;

use crate::pxem::cell::Width;
use crate::pxem::compiler::ir::{Function, Inst, Op, Pointer, Type, Value, Var};

const VECTOR_BYTES: usize = 16;

#[derive(Clone, Copy)]
struct Load {
    from: Pointer,
    /// Its place among the block's instructions.
    index: usize,
    /// How many writes to the stack precede it. Loads that agree on this saw the same memory.
    writes: usize,
}

pub fn run(function: &mut Function, width: Width) {
    let lanes = VECTOR_BYTES / width.bytes;
    for id in 0..function.blocks.len() {
        let insts = std::mem::take(&mut function.blocks[id].insts);
        let mut loads = HashMap::new();
        // What each instruction is replaced with.
        let mut output: Vec<Vec<Inst>> = Vec::new();
        let mut writes = 0;
        while let Some(inst) = insts.get(output.len()) {
            let index = output.len();
            match inst.op {
                Op::Load(offset) => {
                    loads.insert(
                        inst.results[0],
                        Load { from: Pointer { base: inst.args[0], offset }, index, writes },
                    );
                }
                Op::Store(_) | Op::Helper(_) | Op::Slide(_) => writes += 1,
                _ => {}
            }
            match insts.get(index..index + lanes).and_then(|stores| adjacent_copies(stores, &loads, width)) {
                Some((load, to)) => {
                    let vector = function.new_var(Type::Vector);
                    output[load.index].push(Inst::new(
                        Op::Load(load.from.offset),
                        &[load.from.base],
                        &[vector],
                        inst.pc,
                    ));
                    output.push(vec![Inst::new(
                        Op::Store(to.offset),
                        &[to.base, Value::Var(vector)],
                        &[],
                        inst.pc,
                    )]);
                    output.resize(index + lanes, Vec::new());
                }
                None => output.push(vec![inst.clone()]),
            }
        }
        function.blocks[id].insts = output.concat();
    }
}

/// If these instructions store one run of loaded cells in order: its lowest load and store.
fn adjacent_copies(stores: &[Inst], loads: &HashMap<Var, Load>, width: Width) -> Option<(Load, Pointer)> {
    let copy = |inst: &Inst| match (inst.op, &inst.args[..]) {
        (Op::Store(offset), &[base, Value::Var(var)]) => Some((*loads.get(&var)?, Pointer { base, offset })),
        _ => None,
    };
    let mut copies = stores.iter().map(copy).collect::<Option<Vec<_>>>()?;
    copies.sort_by_key(|(_, to)| to.offset);
    let (first, first_to) = copies[0];
    let in_line = copies.iter().zip((0..).step_by(width.bytes)).all(|(&(load, to), bytes)| {
        let moved = |pointer: Pointer| Pointer { offset: pointer.offset + bytes, ..pointer };
        load.writes == first.writes && load.from == moved(first.from) && to == moved(first_to)
    });
    // The wide load goes after the last narrow one, when all its cells are known to exist.
    let index = copies.iter().map(|(load, _)| load.index).max()?;
    in_line.then_some((Load { index, ..first }, first_to))
}
