//! `counted`: skips to the last round of a loop that only counts.
//!
//! Generated code moves a value by counting one cell down and others up, modulo some constant. All
//! the rounds but the last can then be done at once, by a multiplication on the back edge. The
//! first round has by then brought every counter into range and passed every guard that cannot
//! change, and the last round runs as usual, so the code after the loop needs no repair.

use std::collections::{BTreeMap, HashMap, HashSet};

use crate::pxem::compiler::ir::{Binary, BlockId, Cmp, Function, Inst, Op, Terminator, Type, Value, Var};

/// Keeps the product of two counters within 32 bits.
const MAX_MODULUS: i64 = 1 << 15;

pub fn run(function: &mut Function) {
    let users = users(function);
    for header in 0..function.blocks.len() {
        if let Some(counted) = analyse(function, header, &users) {
            skip_rounds(function, &counted);
        }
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

struct Counter {
    /// Its value at the end of a round.
    next: Value,
    step: i64,
    home: Home,
}

#[derive(Clone, Copy)]
enum Home {
    Param(usize),
    Slot(Value, i32),
}

struct CountedLoop {
    latch: BlockId,
    modulus: i64,
    counters: BTreeMap<Var, Counter>,
    /// The counter that ends the loop by reaching zero.
    tested: Var,
    pc: usize,
}

/// For each value, the blocks that use it. What a guard saves does not count as a use in its block.
fn users(function: &mut Function) -> Vec<Vec<(BlockId, bool)>> {
    let mut users = vec![Vec::new(); function.types.len()];
    for (id, block) in function.blocks.iter_mut().enumerate() {
        let mut note = |value: &mut Value, is_saved| {
            if let Value::Var(var) = *value {
                users[var].push((id, is_saved));
            }
        };
        block.args_mut().for_each(|value| note(value, false));
        for snapshot in block.exits_mut().filter_map(|exit| exit.snapshot) {
            function.snapshots[snapshot].values_mut().for_each(|value| note(value, true));
        }
    }
    users
}

fn analyse(function: &Function, header: BlockId, users: &[Vec<(BlockId, bool)>]) -> Option<CountedLoop> {
    let block = &function.blocks[header];
    let Terminator::Branch(branch) = &block.end else { return None };
    let (Cmp::Ne, [Value::Var(tested), Value::Const(0)], [latch, _]) =
        (branch.cmp, branch.args, branch.targets)
    else {
        return None;
    };
    let Terminator::Jump(target, args) = &function.blocks[latch].end else { return None };
    let insts = || block.insts.iter().chain(&function.blocks[latch].insts);
    let modulus = insts().find_map(|inst| match (inst.op, &inst.args[..]) {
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
    insts().try_for_each(|inst| round.follow(inst))?;

    let mut counters = BTreeMap::new();
    for (&source, &home) in &round.homes {
        let next = match home {
            Home::Param(index) => Some(args[index]),
            Home::Slot(base, offset) => {
                round.stores.iter().find(|store| store.0 == (base, offset)).map(|store| store.1)
            }
        };
        match (next.and_then(|next| Some((next, round.sum(next)?))), home) {
            (Some((next, sum)), _) if sum.counter == source && round.is_reduced(next) => {
                counters.insert(source, Counter { next, step: sum.added % modulus, home });
            }
            _ if round.computed_with.contains(&source) => return None,
            // Such as a register that is overwritten before it is read.
            (_, Home::Param(_)) if users[source].iter().all(|&user| user == (header, true)) => {}
            (None, Home::Slot(..)) if next.is_none() => {}
            _ => return None,
        }
    }
    let tested = round
        .sum(Value::Var(tested))
        .filter(|sum| counters.get(&sum.counter).is_some_and(|counter| counter.next == Value::Var(tested)))?
        .counter;
    let step = counters[&tested].step;
    (step == 1 || step == modulus - 1).then_some(CountedLoop {
        latch,
        modulus,
        counters,
        tested,
        pc: branch.pc,
    })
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
    stores: Vec<((Value, i32), Value)>,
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

    /// Fails on any instruction that could make a skipped round differ from the first.
    fn follow(&mut self, inst: &Inst) -> Option<()> {
        let varying = inst.args.iter().find_map(|&arg| self.sum(arg));
        match (inst.op, &inst.args[..], varying) {
            (Op::Get(_) | Op::Poll | Op::Guard(_) | Op::Binary(Binary::Add | Binary::Sub), _, None) => {}
            (Op::Load(offset), &[base], None) if self.stores.is_empty() => {
                self.add_source(inst.results[0], Home::Slot(base, offset));
            }
            (Op::Store(offset), &[base, value], _) if self.sum(base).is_none() => {
                let loaded = self
                    .homes
                    .values()
                    .any(|home| matches!(*home, Home::Slot(b, o) if (b, o) == (base, offset)));
                (loaded && self.stores.iter().all(|store| store.0 != (base, offset))).then_some(())?;
                self.stores.push(((base, offset), value));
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

fn skip_rounds(function: &mut Function, counted: &CountedLoop) {
    let CountedLoop { latch, modulus, pc, .. } = *counted;
    let compute = |function: &mut Function, binary, a, b| {
        let result = function.new_var(Type::Cell);
        function.blocks[latch].insts.push(Inst::new(Op::Binary(binary), &[a, b], &[result], pc));
        Value::Var(result)
    };
    let tested = &counted.counters[&counted.tested];
    let skipped = match tested.step {
        1 => compute(function, Binary::Sub, Value::Const(modulus - 1), tested.next),
        _ => compute(function, Binary::Sub, tested.next, Value::Const(1)),
    };
    for counter in counted.counters.values() {
        let amount = compute(function, Binary::Mul, skipped, Value::Const(counter.step));
        let total = compute(function, Binary::Add, counter.next, amount);
        let value = compute(function, Binary::URem, total, Value::Const(modulus));
        let block = &mut function.blocks[latch];
        match counter.home {
            Home::Param(index) => block.end.args_mut()[index] = value,
            Home::Slot(base, offset) => {
                block.insts.push(Inst::new(Op::Store(offset), &[base, value], &[], pc))
            }
        }
    }
}
