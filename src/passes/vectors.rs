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
//!
//! It slides a window of 16 bytes' worth of instructions over each block, and looks for one that holds only
//! such stores. The narrow loads stay, since they may have other uses. `dce` removes those that have none.

use rustc_hash::FxHashMap;

use super::Policy;
use crate::ir::{Access, BlockId, Function, Inst, Op, Pointer, Space, Type, Value, Var};

#[derive(Clone, Copy)]
struct Load {
    from: Pointer,
    /// Its position among the block's instructions.
    index: usize,
    /// How many effects precede it. Loads that agree on this saw the same memory.
    effects: usize,
}

/// The loads of the current block so far, by their results.
type Loads = FxHashMap<Var, Load>;

/// The move of a cell, or of a run of cells that starts with it.
#[derive(Clone, Copy)]
struct Move {
    load: Load,
    to: Pointer,
}

/// The changes to one block, by the positions of its instructions.
#[derive(Default)]
struct Edits {
    /// The narrow stores, in order.
    removed: Vec<usize>,
    /// Each new instruction, with the position that it is to follow.
    added: Vec<(usize, Inst)>,
}

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let mut loads = Loads::default();
    let mut changed = false;
    for id in function.blocks.ids() {
        loads.clear();
        let edits = plan(function, id, &mut loads);
        if !edits.added.is_empty() {
            apply(&mut function.blocks[id].insts, edits);
            changed = true;
        }
    }
    changed
}

fn plan(function: &mut Function, id: BlockId, loads: &mut Loads) -> Edits {
    let insts = &function.blocks[id].insts;
    let mut edits = Edits::default();
    let mut effects = 0;
    let mut index = 0;
    while let Some(inst) = insts.get(index) {
        if let Op::Load(Access { space: Space::Cells, offset }) = inst.op
            && let [base] = inst.args[..]
            && let Some(result) = inst.result
        {
            loads.insert(result, Load { from: Pointer { base, offset }, index, effects });
        }
        effects += usize::from(inst.has_effect());

        let lanes = (Type::Vector.bytes() / inst.ty.bytes()) as usize;
        let window = index..index + lanes;
        let Some(Move { load, to }) = insts.get(window.clone()).and_then(|stores| wide_move(stores, loads))
        else {
            index += 1;
            continue;
        };
        let vector = function.types.add(Type::Vector);
        let read = Op::Load(Access { space: Space::Cells, offset: load.from.offset });
        let write = Op::Store(Access { space: Space::Cells, offset: to.offset });
        let wide_load = Inst::new(read, Type::Vector, &[load.from.base], Some(vector), inst.pc);
        let wide_store = Inst::new(write, Type::Vector, &[vector.into(), to.base], None, inst.pc);
        edits.added.push((load.index, wide_load));
        edits.added.push((index, wide_store));
        edits.removed.extend(window);
        index += lanes;
    }
    edits
}

fn apply(insts: &mut Vec<Inst>, edits: Edits) {
    let old = std::mem::take(insts).into_iter().enumerate();
    let kept = old.filter(|(index, _)| edits.removed.binary_search(index).is_err());
    let mut all: Vec<_> = kept.chain(edits.added).collect();
    // The sort is stable, so a new instruction lands after the old one at its position.
    all.sort_by_key(|&(index, _)| index);
    *insts = all.into_iter().map(|(_, inst)| inst).collect();
}

/// The one move that does the same, if these instructions store a run of loaded cells and keep its order.
fn wide_move(stores: &[Inst], loads: &Loads) -> Option<Move> {
    let ty = stores[0].ty;
    let as_move = |inst: &Inst| match (inst.op, &inst.args[..]) {
        (Op::Store(Access { space: Space::Cells, offset }), &[Value::Var(stored), base]) if inst.ty == ty => {
            Some(Move { load: *loads.get(&stored)?, to: Pointer { base, offset } })
        }
        _ => None,
    };
    let mut moves = stores.iter().map(as_move).collect::<Option<Vec<_>>>()?;
    moves.sort_by_key(|it| it.to.offset);
    let lowest = moves[0];
    for (lane, Move { load, to }) in moves.iter().enumerate() {
        let bytes = lane as i32 * ty.bytes();
        let is_in_line = load.from == lowest.load.from.plus(bytes) && *to == lowest.to.plus(bytes);
        if !is_in_line || load.effects != lowest.load.effects {
            return None;
        }
    }
    // The wide load goes after the last narrow one, when all its cells are known to exist.
    let index = moves.iter().map(|it| it.load.index).max()?;
    Some(Move { load: Load { index, ..lowest.load }, to: lowest.to })
}
