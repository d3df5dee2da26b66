//! `counted`: replaces a loop that only counts with its last round.
//!
//! Generated code moves a value by counting one cell down and others up, modulo some constant. The
//! rounds before the last are then one multiplication for each counter. The last round keeps its
//! stores and its values, so the code after the loop needs no repair.

mod collapse;

use std::collections::{BTreeMap, HashMap, HashSet};

use super::blocks;
use crate::pxem::compiler::ir::{
    Binary, BlockId, Cmp, Function, Inst, Op, SnapshotId, Terminator, Value, Var,
};

/// These keep a counter, plus the product of two, within 31 bits.
const MAX_MODULUS: i64 = 1 << 15;
const MAX_COUNTER: i64 = 1 << 29;

pub fn run(function: &mut Function) {
    let users = users(function);
    let mut changed = false;
    for header in 0..function.blocks.len() {
        if let Some(counted) = analyse(function, header, &users) {
            collapse::collapse(function, header, &counted);
            changed = true;
        }
    }
    if changed {
        blocks::tidy(function);
    }
}

/// A value that is some counter plus a constant.
#[derive(Clone, Copy)]
struct Sum {
    /// The parameter or the load that the counter starts the round as.
    counter: Var,
    added: i64,
    /// What has been added since it was last in `0..modulus`.
    unreduced: i64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Home {
    Param(usize),
    Slot(Value, i32),
}

struct CountedLoop {
    round: Round,
    /// What a round adds to each counter.
    steps: BTreeMap<Var, i64>,
    /// The value that ends the loop by reaching zero.
    tested: Var,
    /// The state before a round.
    start: SnapshotId,
    after: BlockId,
    pc: usize,
}

/// For each value, the blocks that use it, and the snapshot if it is only saved there.
type Users = Vec<Vec<(BlockId, Option<SnapshotId>)>>;

fn users(function: &mut Function) -> Users {
    let mut users = vec![Vec::new(); function.types.len()];
    for (id, block) in function.blocks.iter_mut().enumerate() {
        let mut note = |value: &mut Value, snapshot| {
            if let Value::Var(var) = *value {
                users[var].push((id, snapshot));
            }
        };
        block.args_mut().for_each(|value| note(value, None));
        for snapshot in block.exits_mut().filter_map(|exit| exit.snapshot) {
            function.snapshots[snapshot].values_mut().for_each(|value| note(value, Some(snapshot)));
        }
    }
    users
}

fn analyse(function: &Function, header: BlockId, users: &Users) -> Option<CountedLoop> {
    let block = &function.blocks[header];
    let (start, Terminator::Branch(branch)) = (block.round_start?, &block.end) else { return None };
    let (Cmp::Ne, [Value::Var(tested), Value::Const(0)], [latch, after]) =
        (branch.cmp, branch.args, branch.targets)
    else {
        return None;
    };
    let latch = &function.blocks[latch];
    let Terminator::Jump(target, args) = &latch.end else { return None };
    // The back edge goes, and the code after the loop may count on what it would have stored.
    if latch.insts.iter().any(Inst::has_effect) {
        return None;
    }
    let modulus = block.insts.iter().find_map(|inst| match (inst.op, &inst.args[..]) {
        (Op::Binary(Binary::URem), &[_, Value::Const(modulus @ 2..=MAX_MODULUS)]) if *target == header => {
            Some(modulus)
        }
        _ => None,
    })?;

    let mut round = Round { modulus, ..Round::default() };
    for (index, (&param, &arg)) in block.params.iter().zip(args).enumerate() {
        if arg != Value::Var(param) {
            round.add_source(param, Home::Param(index));
        }
    }
    block.insts.iter().chain(&latch.insts).try_for_each(|inst| round.follow(inst))?;

    let (mut steps, mut is_tested) = (BTreeMap::new(), false);
    for (&source, &home) in &round.homes {
        let next = match home {
            Home::Param(index) => Some(args[index]),
            Home::Slot(..) => round.stores.iter().find(|store| store.0 == home).map(|store| store.1),
        };
        let is_saved_at_start = |&(id, snapshot): &(BlockId, Option<SnapshotId>)| {
            snapshot == Some(start) || (id == header && snapshot.is_some())
        };
        match (next.and_then(|next| Some((next, round.sum(next)?))), home) {
            (Some((next, sum)), _) if sum.counter == source && round.is_reduced(next) => {
                let step = sum.added % modulus;
                steps.insert(source, step);
                is_tested |= next == Value::Var(tested) && (step == 1 || step == modulus - 1);
            }
            _ if round.computed_with.contains(&source) => return None,
            // Such as a register that is overwritten before it is read.
            (_, Home::Param(_)) if users[source].iter().all(is_saved_at_start) => {}
            (None, Home::Slot(..)) if next.is_none() => {}
            _ => return None,
        }
    }
    is_tested.then_some(CountedLoop { round, steps, tested, start, after, pc: branch.pc })
}

/// One round of the loop, on the assumption that every value it computes with is a counter.
#[derive(Default)]
struct Round {
    modulus: i64,
    /// The values that may differ from round to round.
    sums: HashMap<Var, Sum>,
    reduced: HashSet<Var>,
    homes: HashMap<Var, Home>,
    computed_with: HashSet<Var>,
    stores: Vec<(Home, Value)>,
}

impl Round {
    fn add_source(&mut self, var: Var, home: Home) {
        self.sums.insert(var, Sum { counter: var, added: 0, unreduced: 0 });
        self.homes.insert(var, home);
    }

    fn sum(&self, value: Value) -> Option<Sum> {
        if let Value::Var(var) = value { self.sums.get(&var).copied() } else { None }
    }

    fn is_reduced(&self, value: Value) -> bool {
        matches!(value, Value::Var(var) if self.reduced.contains(&var))
    }

    /// Fails on any instruction that could make one round differ from another.
    fn follow(&mut self, inst: &Inst) -> Option<()> {
        let varying = inst.args.iter().find_map(|&arg| self.sum(arg));
        match (inst.op, &inst.args[..], varying) {
            (Op::Get(_) | Op::Poll | Op::Guard(_) | Op::Binary(Binary::Add | Binary::Sub), _, None) => {}
            (Op::Load(offset), &[base], None) => {
                let slot = Home::Slot(base, offset);
                let is_elsewhere = |&(to, _): &(Home, Value)| {
                    to != slot && matches!(to, Home::Slot(other, _) if other == base)
                };
                let is_new = self.homes.values().all(|&home| home != slot);
                (is_new && self.stores.iter().all(is_elsewhere)).then_some(())?;
                self.add_source(inst.results[0], slot);
            }
            (Op::Store(offset), &[base, value], _) if self.sum(base).is_none() => {
                let slot = Home::Slot(base, offset);
                let is_loaded = self.homes.values().any(|&home| home == slot);
                (is_loaded && self.stores.iter().all(|store| store.0 != slot)).then_some(())?;
                self.stores.push((slot, value));
            }
            (op, args, Some(sum)) => {
                self.computed_with.insert(sum.counter);
                let next = match (op, args) {
                    (Op::Guard(Cmp::Ge), &[_, Value::Const(least)]) => {
                        return (sum.unreduced >= least).then_some(());
                    }
                    (
                        Op::Binary(Binary::Add) | Op::Checked(Binary::Add),
                        &[Value::Const(amount @ 0..=MAX_MODULUS), _]
                        | &[_, Value::Const(amount @ 0..=MAX_MODULUS)],
                    ) => Sum { added: sum.added + amount, unreduced: sum.unreduced + amount, ..sum },
                    (Op::Binary(Binary::URem), &[_, Value::Const(modulus)]) if modulus == self.modulus => {
                        self.reduced.insert(inst.results[0]);
                        Sum { unreduced: 0, ..sum }
                    }
                    _ => return None,
                };
                self.sums.insert(inst.results[0], next);
            }
            _ => return None,
        }
        Some(())
    }
}
