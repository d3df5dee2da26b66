//! Rewriting a counting loop's header as straight code.

use std::collections::HashMap;

use super::{CountedLoop, MAX_COUNTER};
use crate::pxem::compiler::ir::{
    Binary, BlockId, Cmp, Exit, Function, Inst, Op, Reason, Terminator, Type, Value, Var,
};

/// Appends instructions to a block.
struct Writer<'a> {
    function: &'a mut Function,
    block: BlockId,
    pc: usize,
}

impl Writer<'_> {
    fn push(&mut self, inst: Inst) {
        self.function.blocks[self.block].insts.push(inst);
    }

    fn define(&mut self, result: Var, op: Op, args: &[Value]) {
        self.push(Inst::new(op, args, &[result], self.pc));
    }

    fn compute(&mut self, binary: Binary, a: Value, b: Value) -> Value {
        let result = self.function.new_var(Type::Cell);
        self.define(result, Op::Binary(binary), &[a, b]);
        Value::Var(result)
    }
}

/// What is the same in every round comes first, then the skipped rounds, and then the last.
pub fn collapse(function: &mut Function, header: BlockId, counted: &CountedLoop) {
    let CountedLoop { ref round, ref steps, tested, start, after, pc } = *counted;
    let modulus = Value::Const(round.modulus);
    // Each counter's old name will stand for its value before the last round.
    let renamed: HashMap<Var, Var> = steps.keys().map(|&var| (var, function.new_var(Type::Cell))).collect();
    let rename = |var: &mut Var| *var = renamed.get(var).copied().unwrap_or(*var);
    function.blocks[header].params.iter_mut().for_each(rename);
    for value in function.snapshots[start].values_mut() {
        if let Value::Var(var) = value {
            rename(var);
        }
    }
    let is_setup = |inst: &Inst| {
        !matches!(inst.op, Op::Store(_)) && inst.args.iter().all(|&arg| round.sum(arg).is_none())
    };
    let (setup, last_round): (Vec<_>, _) =
        std::mem::take(&mut function.blocks[header].insts).into_iter().partition(is_setup);
    function.blocks[header].end = Terminator::Jump(after, Vec::new());

    let mut writer = Writer { function, block: header, pc };
    for mut inst in setup {
        inst.results.iter_mut().for_each(rename);
        inst.exit.iter_mut().for_each(|exit| exit.snapshot = Some(start));
        writer.push(inst);
    }
    let initial = |counter: Var| Value::Var(renamed[&counter]);
    for &counter in steps.keys() {
        let exit = Some(Exit { reason: Reason::Hoisted, pc, snapshot: Some(start) });
        writer.push(Inst {
            exit,
            ..Inst::new(Op::GuardBelow, &[initial(counter), Value::Const(MAX_COUNTER)], &[], pc)
        });
    }

    let (counter, last) = (round.sums[&tested].counter, Value::Const(round.modulus - 1));
    let skipped = if steps[&counter] == 1 {
        let reduced = writer.compute(Binary::URem, initial(counter), modulus);
        writer.compute(Binary::Sub, last, reduced)
    } else {
        let less = writer.compute(Binary::Add, initial(counter), last);
        writer.compute(Binary::URem, less, modulus)
    };
    let mut totals = HashMap::new();
    for (&counter, &step) in steps {
        let amount = writer.compute(Binary::Mul, skipped, Value::Const(step));
        let total = writer.compute(Binary::Add, initial(counter), amount);
        let reduced = writer.compute(Binary::URem, total, modulus);
        writer.define(counter, Op::Select(Cmp::Eq), &[skipped, Value::Const(0), initial(counter), reduced]);
        totals.insert(counter, total);
    }
    for inst in last_round {
        match (inst.op, &inst.results[..]) {
            (Op::Guard(_), _) => {}
            // The loop has ended, so this is zero. The IR has no move.
            (_, &[result]) if result == tested => {
                writer.define(result, Op::Binary(Binary::Add), &[Value::Const(0); 2])
            }
            (Op::Binary(Binary::URem), &[result]) => {
                let sum = round.sums[&result];
                let total = writer.compute(
                    Binary::Add,
                    totals[&sum.counter],
                    Value::Const(sum.added % round.modulus),
                );
                writer.define(result, inst.op, &[total, modulus]);
            }
            (Op::Checked(binary), &[result]) => writer.define(result, Op::Binary(binary), &inst.args),
            _ => writer.push(inst),
        }
    }
}
