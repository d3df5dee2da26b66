//! Appending instructions, guards and branches, and noting what they prove.

use super::state::Cell;
use super::{Path, Then, Translator};
use crate::jit::Pass;
use crate::pxem::compiler::ir::{
    Binary, Branch, Cmp, Exit, Field, Inst, Op, Pointer, Reason, SnapshotId, Terminator, Type, Value,
};
use crate::pxem::compiler::range::Range;

impl Translator<'_> {
    pub(super) fn append(
        &mut self,
        op: Op,
        args: &[Value],
        types: &[Type],
        exit: Option<Exit>,
    ) -> Vec<Value> {
        let results: Vec<_> = types.iter().map(|&ty| self.function.new_var(ty)).collect();
        self.function.blocks[self.block].insts.push(Inst { exit, ..Inst::new(op, args, &results, self.pc) });
        self.attempt.size += 1;
        if let Some(snapshot) =
            exit.and_then(|exit| exit.snapshot).filter(|&id| self.used_snapshots.insert(id))
        {
            // The exit will store each of its values.
            self.attempt.size += self.function.snapshots[snapshot].values_mut().count();
        }
        results.into_iter().map(Value::Var).collect()
    }

    pub(super) fn compute(&mut self, op: Op, args: &[Value], ty: Type) -> Value {
        self.append(op, args, &[ty], None)[0]
    }

    pub(super) fn perform(&mut self, op: Op, args: &[Value]) {
        self.append(op, args, &[], None);
    }

    pub(super) fn get(&mut self, field: Field) -> Value {
        self.compute(
            Op::Get(field),
            &[],
            if matches!(field, Field::Register | Field::Scanned) { Type::Cell } else { Type::Word },
        )
    }

    pub(super) fn address(&mut self, pointer: Pointer) -> Value {
        match pointer.offset {
            0 => pointer.base,
            offset => self.compute(
                Op::Binary(Binary::Add),
                &[pointer.base, Value::Const(offset.into())],
                Type::Word,
            ),
        }
    }

    pub(super) fn finish(&mut self, end: Terminator) -> Then {
        self.function.blocks[self.block].end = end;
        self.attempt.size += 1;
        Then::Ended
    }

    /// A cell, with as much of its range as the passes that are on would have found.
    pub(super) fn cell(&self, value: Value, range: Range) -> Cell {
        let known = self.runs(if range.constant().is_some() { Pass::Fold } else { Pass::Ranges });
        Cell { value, range: if known { range } else { range.hull(Range::small(self.width)) } }
    }

    pub(super) fn literal(&self, value: i64) -> Cell {
        self.cell(Value::Const(value), Range::only(value))
    }

    pub(super) fn unknown(&self, value: Value) -> Cell {
        Cell { value, range: Range::any(self.width) }
    }

    pub(super) fn snapshot(&mut self, pc: usize) -> SnapshotId {
        self.function.snapshots.push(self.state.snapshot(pc));
        self.function.snapshots.len() - 1
    }

    /// Gives guards somewhere to exit to. The current op must not have changed the state yet.
    pub(super) fn checkpoint(&mut self) {
        if self.state.checkpoint.is_none() {
            self.state.checkpoint = Some(self.snapshot(self.pc));
        }
    }

    pub(super) fn side_exit(&self, reason: Reason) -> Option<Exit> {
        let snapshot = self.state.checkpoint.expect("no op guards after its own side effects");
        Some(Exit { reason, pc: self.pc, snapshot: Some(snapshot) })
    }

    /// Ends the path, and lets the interpreter run the current op.
    pub(super) fn exit_here(&mut self, reason: Reason) -> Then {
        let snapshot = Some(self.snapshot(self.pc));
        self.finish(Terminator::Exit(Exit { reason, pc: self.pc, snapshot }))
    }

    pub(super) fn guard(&mut self, cmp: Cmp, a: Value, b: Value, reason: Reason) {
        self.append(Op::Guard(cmp), &[a, b], &[], self.side_exit(reason));
    }

    /// For a helper that has failed, and has recorded why.
    pub(super) fn helper_exit(&self) -> Option<Exit> {
        Some(Exit { reason: Reason::Helper, pc: self.pc, snapshot: None })
    }

    pub(super) fn poll(&mut self) {
        if self.job.options.interruptible() {
            self.checkpoint();
            self.append(Op::Poll, &[], &[], self.side_exit(Reason::Alarm));
        }
    }

    pub(super) fn decide(&self, cmp: Cmp, a: Cell, b: Cell) -> Option<bool> {
        if a.value == b.value && self.runs(Pass::Fold) {
            return Some(matches!(cmp, Cmp::Eq | Cmp::Le | Cmp::Ge));
        }
        Range::decide(cmp, a.range, b.range)
    }

    /// Narrows `a`, `b` and their copies on the stack, on a path where the comparison holds.
    pub(super) fn assume(&mut self, cmp: Cmp, a: Cell, b: Cell) -> (Cell, Cell) {
        let mut narrow = |cmp, cell: Cell, other: Cell| {
            let range = cell.range.assuming(cmp, other.range);
            let kept = if self.runs(Pass::Ranges) { self.cell(cell.value, range) } else { cell }.range;
            for copy in self.state.cells_mut().filter(|copy| copy.value == cell.value) {
                copy.range = copy.range.assuming(Cmp::Eq, kept);
            }
            Cell { range, ..cell }
        };
        (narrow(cmp, a, b), narrow(cmp.mirrored(), b, a))
    }

    /// Makes a comparison hold from here on, with a guard unless it is known to.
    pub(super) fn ensure(&mut self, cmp: Cmp, a: Cell, b: Cell, reason: Reason) -> (Cell, Cell) {
        if self.decide(cmp, a, b) != Some(true) {
            self.guard(cmp, a.operand(), b.operand(), reason);
        }
        self.assume(cmp, a, b)
    }

    pub(super) fn ensure_small(&mut self, cell: Cell) -> Cell {
        self.ensure(Cmp::Ge, cell, Cell::constant(self.width.min_small), Reason::Big).0
    }

    /// Carries on where the comparison holds, and returns the path where it does not.
    pub(super) fn branch(&mut self, cmp: Cmp, a: Value, b: Value) -> Path {
        let targets = [self.function.new_block(), self.function.new_block()];
        let branch = Branch { cmp, args: [a, b], targets, checkpoint: self.state.checkpoint, pc: self.pc };
        let _ = self.finish(Terminator::Branch(branch));
        self.block = targets[0];
        Path { block: targets[1], ..self.path() }
    }
}
