//! `forward`: store-to-load forwarding, with the removal of redundant loads and dead stores.
//!
//! ```text before
//! b0(v0:i64, v1:i32):
//!     store.i32 [v0], v1
//!     store.i32 [v0+4], 7
//!     v2:i32 = load [v0]
//!     store.i32 [v0+4], v2
//!     return v2
//! ```
//! ```text after
//! b0(v0:i64, v1:i32):
//!     store.i32 [v0], v1
//!     store.i32 [v0+4], v1
//!     return v1
//! ```
//!
//! It goes through the blocks in order, with a short list of what locations hold. A load from one of
//! those gives the value in the list, and a store of that same value does nothing. Any other store makes
//! the list forget each location that it may overlap. A join keeps what all the ways into it agree on.
//!
//! Two accesses are known apart only if they differ in nothing but their offsets. What a cell holds
//! is followed through branches and joins, and a constant also round a loop that leaves it alone.

use super::Policy;
use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::{Aliases, BlockId, CellAddress, Function, Inst, Op, Table, Type, Value, resolve};

/// Forgetting keeps this pass linear, and values from living long.
const MAX_KNOWN: usize = 24;
/// Nothing is followed into a loop that is larger than this.
const MAX_LOOP_BLOCKS: usize = 16;

/// A cell, or a field of the context.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Location {
    offset: i32,
    ty: Type,
    /// `None` for a field.
    address: Option<CellAddress>,
}

impl Location {
    /// What an instruction reads or writes.
    fn of(inst: &Inst) -> Option<Self> {
        if let Op::Get(field) | Op::Set(field) = inst.op {
            return Some(Self { offset: field.offset, ty: inst.ty, address: None });
        }
        let access = inst.cell_access()?;
        Some(Self { offset: access.offset, ty: inst.ty, address: Some(inst.cell_address()) })
    }

    fn is_cell(&self) -> bool {
        self.address.is_some()
    }

    fn end(&self) -> i32 {
        self.offset + self.ty.bytes()
    }

    /// This is the whole of our *alias analysis*.
    fn may_overlap(&self, other: &Self) -> bool {
        // An index is scaled by the size of the type, so with two types it means two places.
        let is_indexed = self.address.is_some_and(|address| address.index.is_some());
        let has_same_origin = self.address == other.address && (self.ty == other.ty || !is_indexed);
        if has_same_origin {
            self.offset < other.end() && other.offset < self.end()
        } else {
            // All that is certain is that a cell is no field.
            self.is_cell() == other.is_cell()
        }
    }
}

/// What locations hold, the latest last.
#[derive(Clone, Default)]
struct Known(Vec<(Location, Value)>);

impl Known {
    fn get(&self, location: Location) -> Option<Value> {
        self.0.iter().rfind(|&&(known, _)| known == location).map(|&(_, value)| value)
    }

    fn set(&mut self, location: Location, value: Value) {
        if self.0.len() == MAX_KNOWN {
            self.0.remove(0);
        }
        self.0.push((location, value));
    }

    fn forget_all(&mut self) {
        self.0.clear();
    }

    fn forget_overlapping(&mut self, location: Location) {
        self.0.retain(|(known, _)| !known.may_overlap(&location));
    }

    fn forget_writes_of(&mut self, inst: &Inst) {
        match (inst.op, Location::of(inst)) {
            (Op::Helper(_) | Op::Call(_), _) => self.forget_all(),
            (Op::Store(_) | Op::Set(_), Some(written)) => self.forget_overlapping(written),
            _ => {}
        }
    }

    /// Keeps only what `other` knows too.
    fn intersect(&mut self, other: &Self) {
        self.0.retain(|entry| other.0.contains(entry));
    }

    fn replace_value(&mut self, old: Value, new: Value) {
        for (_, value) in &mut self.0 {
            if *value == old {
                *value = new;
            }
        }
    }

    /// Keeps only what still holds when a cycle comes back to `header`.
    fn enter_cycle(&mut self, function: &Function, predecessors: &Predecessors, header: BlockId) {
        // A variable would take a register for the whole loop.
        self.0.retain(|(_, value)| value.constant().is_some());
        if self.0.is_empty() {
            return;
        }
        let is_natural =
            predecessors[header].iter().all(|&from| from < header || function.dominates(header, from));
        if is_natural && let Some(found) = Loop::at(function, predecessors, header, MAX_LOOP_BLOCKS) {
            for inst in found.insts(function) {
                self.forget_writes_of(inst);
            }
        } else {
            self.forget_all();
        }
    }
}

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    let mut aliases = function.types.parallel(None);
    // What all the ways into each block that have been seen so far agree on.
    let mut arriving: Table<BlockId, Option<Known>> = function.blocks.parallel(None);
    let mut changed = false;
    for id in function.blocks.ids() {
        let mut known = arriving[id].take().unwrap_or_default();
        if predecessors[id].iter().any(|&from| from >= id) {
            known.enter_cycle(function, &predecessors, id);
        }

        let block = &mut function.blocks[id];
        let count = block.insts.len();
        block.insts.retain_mut(|inst| follow(inst, &mut known, &mut aliases));
        remove_dead_stores(&mut block.insts);
        changed |= block.insts.len() < count;
        block.end.map_uses(&mut |var| resolve(&aliases, var.into()));

        for (side, &target) in block.end.targets().iter().enumerate() {
            if target <= id {
                continue;
            }
            if let Some(others) = &mut arriving[target] {
                others.intersect(&known);
            } else {
                let mut there = known.clone();
                // A cell whose test has just ended its loop is zero.
                if let Some((tested, constant)) = block.end.equality_on(side) {
                    there.replace_value(tested, constant);
                }
                arriving[target] = Some(there);
            }
        }
    }
    changed
}

/// Notes what an instruction does to memory. Returns whether it is still needed.
fn follow(inst: &mut Inst, known: &mut Known, aliases: &mut Aliases) -> bool {
    for arg in &mut inst.args {
        *arg = resolve(aliases, *arg);
    }
    let location = Location::of(inst);
    if let Some(held) = location.and_then(|location| known.get(location)) {
        if let Some(loaded) = inst.result {
            aliases[loaded] = Some(held);
            return false;
        }
        let stored = inst.args[0];
        if stored == held {
            return false;
        }
    }
    known.forget_writes_of(inst);
    if let Some(location) = location {
        known.set(location, inst.value_held());
    }
    true
}

/// Removes each store that another overwrites before anything can see it.
fn remove_dead_stores(insts: &mut Vec<Inst>) {
    // Going backwards, these are the locations that will be written before they are read.
    // Their values do not matter.
    let mut overwritten = Known::default();
    let mut dead = Vec::new();
    for (index, inst) in insts.iter().enumerate().rev() {
        match (inst.op, Location::of(inst)) {
            (Op::Store(_), Some(location)) if overwritten.get(location).is_some() => dead.push(index),
            (Op::Store(_), Some(location)) => overwritten.set(location, 0.into()),
            (Op::Load(_), Some(read)) => overwritten.forget_overlapping(read),
            (Op::Helper(_) | Op::FindZeros(_), _) => overwritten.forget_all(),
            // After an exit, the interpreter may read any cell.
            _ if inst.exit.is_some() => overwritten.forget_all(),
            _ => {}
        }
    }
    // The first dead store is the last in the list.
    let mut index = 0;
    insts.retain(|_| {
        let is_dead = dead.pop_if(|position| *position == index).is_some();
        index += 1;
        !is_dead
    });
}
