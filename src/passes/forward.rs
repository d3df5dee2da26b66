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
//! Two accesses are known apart only if they differ in nothing but their offsets. What a cell holds
//! is followed through branches and joins, and a constant also round a loop that leaves it alone.

use super::Policy;
use crate::ir::cfg::{self, Loop};
use crate::ir::{Cmp, Function, Inst, Op, Table, Terminator, Type, Value, resolve};

/// Forgetting keeps this pass linear, and values from living long.
const MAX_KNOWN: usize = 24;
const MAX_LOOP_BLOCKS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
struct Location {
    offset: i32,
    ty: Type,
    /// The base and the index, or `None` for a field of the context.
    address: Option<(Value, Option<Value>)>,
}

impl Location {
    fn of(inst: &Inst) -> Option<Self> {
        let (offset, address) = match inst.op {
            Op::Load(access) | Op::Store(access) if access.space.is_cells() => {
                (access.offset, Some(inst.address()))
            }
            Op::Get(field) | Op::Set(field) => (field.offset, None),
            _ => return None,
        };
        Some(Self { offset, ty: inst.ty, address })
    }

    fn may_overlap(&self, other: &Self) -> bool {
        let is_comparable = self.address == other.address
            && (self.ty == other.ty || self.address.is_none_or(|(_, index)| index.is_none()));
        match is_comparable {
            true => {
                self.offset < other.offset + other.ty.bytes() && other.offset < self.offset + self.ty.bytes()
            }
            false => self.address.is_some() == other.address.is_some(),
        }
    }
}

/// What locations hold, the latest last.
#[derive(Clone, Default)]
struct Known(Vec<(Location, Value)>);

impl Known {
    fn get(&self, location: Location) -> Option<Value> {
        self.0.iter().rfind(|known| known.0 == location).map(|known| known.1)
    }

    fn set(&mut self, location: Location, value: Value) {
        if self.0.len() == MAX_KNOWN {
            self.0.remove(0);
        }
        self.0.push((location, value));
    }

    fn forget_writes_of(&mut self, inst: &Inst) {
        match (inst.op, Location::of(inst)) {
            (Op::Helper(_) | Op::Call(_), _) => self.0.clear(),
            (Op::Store(_) | Op::Set(_), Some(written)) => {
                self.0.retain(|known| !known.0.may_overlap(&written))
            }
            _ => {}
        }
    }
}

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let (predecessors, mut aliases) = (cfg::predecessors(function), function.types.parallel(None));
    let (mut arriving, mut changed): (Table<_, Option<Known>>, _) = (function.blocks.parallel(None), false);
    for id in function.blocks.ids() {
        let mut known = arriving[id].take().unwrap_or_default();
        if predecessors[id].iter().any(|&from| from >= id) {
            known.0.retain(|(_, value)| value.constant().is_some());
            let is_natural = predecessors[id].iter().all(|&from| from < id || function.dominates(id, from));
            match (is_natural && !known.0.is_empty())
                .then(|| Loop::at(function, &predecessors, id, MAX_LOOP_BLOCKS))
                .flatten()
            {
                Some(found) => found.insts(function).for_each(|inst| known.forget_writes_of(inst)),
                None => known.0.clear(),
            }
        }
        let block = &mut function.blocks[id];
        let count = block.insts.len();
        block.insts.retain_mut(|inst| {
            inst.args.iter_mut().for_each(|arg| *arg = resolve(&aliases, *arg));
            let location = Location::of(inst);
            match (location.and_then(|location| known.get(location)), inst.result) {
                (Some(value), Some(result)) => aliases[result] = Some(value),
                (Some(value), None) if value == inst.args[0] => {}
                _ => {
                    known.forget_writes_of(inst);
                    location
                        .into_iter()
                        .for_each(|at| known.set(at, inst.result.map_or_else(|| inst.args[0], Value::Var)));
                    return true;
                }
            }
            false
        });
        remove_dead_stores(&mut block.insts);
        changed |= block.insts.len() < count;
        block.end.map_uses(&mut |var| resolve(&aliases, var.into()));

        for (side, &target) in block.end.targets().iter().enumerate().filter(|(_, target)| **target > id) {
            match &mut arriving[target] {
                Some(others) => others.0.retain(|entry| known.0.contains(entry)),
                first => note_equality(first.insert(known.clone()), &block.end, side),
            }
        }
    }
    changed
}

/// A cell whose test has just ended its loop is zero.
fn note_equality(known: &mut Known, end: &Terminator, side: usize) {
    if let Terminator::Branch(branch) = end
        && let [tested, constant @ Value::Const(_)] = branch.args
        && branch.cmp == [Cmp::Eq, Cmp::Ne][side]
    {
        known.0.iter_mut().filter(|known| known.1 == tested).for_each(|known| known.1 = constant);
    }
}

/// Removes each store that another overwrites before anything can see it.
fn remove_dead_stores(insts: &mut Vec<Inst>) {
    let (mut overwritten, mut dead) = (Known::default(), Vec::new());
    for (index, inst) in insts.iter().enumerate().rev() {
        match (inst.op, Location::of(inst)) {
            (Op::Store(_), Some(location)) if overwritten.get(location).is_some() => dead.push(index),
            (Op::Store(_), Some(location)) => overwritten.set(location, 0.into()),
            (Op::Load(_), Some(read)) => overwritten.0.retain(|known| !known.0.may_overlap(&read)),
            _ if inst.exit.is_some() || matches!(inst.op, Op::Helper(_) | Op::FindZeros(_)) => {
                overwritten.0.clear()
            }
            _ => {}
        }
    }
    let mut indices = 0..;
    insts.retain(|_| {
        let index = indices.next();
        dead.pop_if(|dead| Some(*dead) == index).is_none()
    });
}
