//! Branches, joins, calls and the ways out of a function. This is where SSA form is constructed.
//!
//! A front end holds its state as a list of *slots*, each an IR value. Where paths meet, the slots
//! that may differ become block parameters.

use super::Builder;
use crate::ir::{
    BlockId, Branch, Cmp, Exit, Field, FunctionId, Link, Op, Pointer, Range, Reason, Terminator, Type, Value,
    Var,
};
use crate::runtime::Spot;

/// The assumptions that a path keeps while it is set aside.
const KEPT_ASSUMPTIONS: usize = 12;
/// A side of a branch is rare if the other has been taken this often, and so many times as often.
const LEAST_SAMPLE: u64 = 64;
const RARITY: u64 = 8;

/// A path of execution with its unfinished block.
#[derive(Clone, Default)]
pub struct Path {
    pub(super) block: BlockId,
    pub(super) checkpoint: Option<Var>,
    /// The positions in the input and output buffers, if the function keeps them in variables.
    pub(super) cursors: [Option<Pointer>; 2],
    /// Bytes of output that need no check.
    pub(super) output_room: usize,
    assumptions: Vec<(Var, Range)>,
}

impl Path {
    pub(super) fn at(block: BlockId) -> Self {
        Self { block, ..Self::default() }
    }
}

/// A block that paths may jump to before or after it is translated.
#[derive(Clone)]
pub struct Label {
    block: BlockId,
    /// Each slot's value there, then each cursor's, and whether that is a parameter.
    slots: Vec<(Pointer, bool)>,
}

impl Builder {
    fn capture(&self) -> Path {
        Path { assumptions: self.facts.assumptions().take(KEPT_ASSUMPTIONS).collect(), ..self.path.clone() }
    }

    /// Sets the current path aside. Another must be resumed or entered before anything is emitted.
    pub fn suspend(&mut self) -> Path {
        self.capture()
    }

    pub fn resume(&mut self, mut path: Path) {
        self.facts.rewind(0);
        path.assumptions.drain(..).rev().for_each(|(var, range)| self.facts.narrow(var.into(), range));
        self.path = path;
    }

    /// Carries on where the comparison holds, and returns the path where it does not.
    pub fn branch(&mut self, cmp: Cmp, ty: Type, a: Value, b: Value) -> Path {
        let targets = [self.function.new_block(), self.function.new_block()];
        let args = [a, b].map(|arg| self.facts.operand(arg));
        self.end_block(Terminator::Branch(Branch { cmp, ty, args, targets }));
        let mark = self.facts.mark();
        self.facts.assume(cmp.negated(), a, b);
        let otherwise = Path { block: targets[1], ..self.capture() };
        self.facts.rewind(mark);
        self.facts.assume(cmp, a, b);
        self.path.block = targets[0];
        otherwise
    }

    /// Ends the path, and returns one for each value of `index`.
    pub fn switch(&mut self, index: Value, count: usize) -> Vec<Path> {
        let targets: Vec<BlockId> = (0..count).map(|_| self.function.new_block()).collect();
        self.end_block(Terminator::Switch(index, targets.clone()));
        targets.into_iter().map(|block| Path { block, ..self.capture() }).collect()
    }

    pub fn mark_cold(&mut self) {
        self.function.blocks[self.path.block].is_cold = true;
    }

    /// Says, just after a [branch](Self::branch), how often the profile has seen each side taken.
    pub fn weigh(&mut self, otherwise: &Path, [taken, not_taken]: [u64; 2]) {
        for (block, own, other) in [(self.path.block, taken, not_taken), (otherwise.block, not_taken, taken)]
        {
            self.function.blocks[block].is_rare = other >= LEAST_SAMPLE && own < other / RARITY;
        }
    }

    pub fn mark_long(&mut self) {
        self.function.blocks[self.path.block].runs_long = true;
    }

    pub fn mark_brief(&mut self) {
        self.function.blocks[self.path.block].is_brief = true;
    }

    fn with_cursors(&self, slots: &[Pointer]) -> Vec<Pointer> {
        slots.iter().chain(self.path.cursors.iter().flatten()).copied().collect()
    }

    /// A label whose slots are parameters of these types. One that has no type keeps its value.
    pub fn label(&mut self, slots: impl IntoIterator<Item = (Pointer, Option<Type>)>) -> Label {
        let cursors = self.path.cursors.into_iter().flatten().map(|cursor| (cursor, Some(Type::I64)));
        self.label_with(slots.into_iter().chain(cursors))
    }

    fn label_with(&mut self, slots: impl Iterator<Item = (Pointer, Option<Type>)>) -> Label {
        let block = self.function.new_block();
        let slots = slots.map(|(slot, ty)| {
            let Some(ty) = ty else { return (slot, false) };
            self.facts.declare(ty);
            (Value::Var(self.function.new_param(block, ty)).into(), true)
        });
        Label { block, slots: slots.collect() }
    }

    pub fn jump(&mut self, label: &Label, slots: &[Pointer]) {
        let slots = self.with_cursors(slots).into_iter().zip(&label.slots);
        let args = slots.filter(|(_, (_, is_param))| *is_param).map(|(slot, _)| self.address(slot)).collect();
        self.end_block(Terminator::Jump(label.block, args));
    }

    /// Starts the label's block, and returns its slots. Nothing that the last path assumed is kept.
    pub fn enter(&mut self, label: &Label) -> Vec<Pointer> {
        let mut slots: Vec<Pointer> = label.slots.iter().map(|&(slot, _)| slot).collect();
        let mut cursors = self.path.cursors;
        cursors
            .iter_mut()
            .flatten()
            .rev()
            .for_each(|cursor| *cursor = slots.pop().expect("cursors come last"));
        self.resume(Path { cursors, ..Path::at(label.block) });
        slots
    }

    /// Joins paths, each with its slots, and carries on from there with what is true of them all.
    pub fn merge(&mut self, mut paths: Vec<(Path, Vec<Pointer>)>, types: &[Type]) -> Vec<Pointer> {
        if paths.len() == 1 {
            let (path, slots) = paths.remove(0);
            self.resume(path);
            return slots;
        }
        let slot = |(path, slots): &(Path, Vec<Pointer>), index: usize| {
            slots.iter().chain(path.cursors.iter().flatten()).copied().nth(index)
        };
        let label = self.label_with((0..).map_while(|index| {
            let first = slot(&paths[0], index)?;
            let varies = paths.iter().any(|path| slot(path, index) != Some(first));
            Some((first, varies.then(|| types.get(index).copied().unwrap_or(Type::I64))))
        }));
        let shared =
            paths[0].0.checkpoint.filter(|&one| paths.iter().all(|(path, _)| path.checkpoint == Some(one)));
        let (mut ranges, mut output_room) = (vec![Range::EMPTY; types.len()], usize::MAX);
        for (path, slots) in paths {
            output_room = output_room.min(path.output_room);
            self.resume(path);
            for (range, slot) in ranges.iter_mut().zip(&slots) {
                *range =
                    range.hull(if slot.offset == 0 { self.range(slot.base) } else { Range::of(Type::I64) });
            }
            self.jump(&label, &slots);
        }
        let slots = self.enter(&label);
        slots.iter().zip(ranges).for_each(|(slot, range)| self.narrow(slot.base, range));
        (self.path.checkpoint, self.path.output_room) = (shared, output_room);
        slots
    }

    /// Branches, and joins again with the value that either side gives. The second side is a slow path.
    pub fn usually(
        &mut self,
        (cmp, ty, a, b): (Cmp, Type, Value, Value),
        result: Type,
        usual: impl FnOnce(&mut Self) -> Value,
        rare: impl FnOnce(&mut Self) -> Value,
    ) -> Value {
        match self.decide(cmp, a, b) {
            Some(true) => return usual(self),
            Some(false) => return rare(self),
            None => {}
        }
        let (before, otherwise) = (self.capture(), self.branch(cmp, ty, a, b));
        let first = (vec![usual(self).into()], self.suspend());
        self.resume(otherwise);
        self.mark_cold();
        let second = (vec![rare(self).into()], self.suspend());
        let value = self.merge([first, second].map(|(slots, path)| (path, slots)).into(), &[result])[0].base;
        before.assumptions.into_iter().for_each(|(var, range)| self.narrow(var.into(), range));
        value
    }

    /// Ends the path, and lets the interpreter go on from the checkpoint.
    pub fn exit(&mut self, reason: &'static Reason) {
        self.end_block(Terminator::Exit(self.side_exit(reason)));
    }

    /// Ends the path with the state in these fields. If `target` has native code, that runs next.
    pub fn link(&mut self, reason: &'static Reason, target: Spot, state: &[(&'static Field, Type, Pointer)]) {
        let cursors = [Field::INPUT, Field::OUTPUT].into_iter().zip(self.path.cursors);
        let state =
            state.iter().copied().chain(cursors.filter_map(|(field, at)| Some((field, Type::I64, at?))));
        let (fields, args) = state.map(|(field, ty, value)| ((field, ty), self.address(value))).unzip();
        self.end_block(Terminator::Link(Box::new(Link { reason, target, fields, args })));
    }

    /// Checks what the region's entry takes for granted, since other native code may jump to it in any
    /// state. This must come before all that depends on it.
    pub fn refuse_unless(&mut self, cmp: Cmp, ty: Type, a: Value, b: Value) {
        let refusal = self.branch(cmp, ty, a, b);
        let admitted = self.suspend();
        self.resume(refusal);
        let (fields, args) = Default::default();
        // Where the program goes on is known only from the door.
        let link = Link { reason: Reason::REFUSED, target: self.pc.into(), fields, args };
        self.end_block(Terminator::Link(Box::new(link)));
        self.resume(admitted);
    }

    /// Makes this a function that native code calls. The cursors follow its parameters and its results.
    pub fn declare_callee(&mut self, name: String, returns: &[Type], ports: [bool; 2]) {
        self.path.cursors = ports.map(|used| used.then(|| self.param(Type::I64).into()));
        let cursors = self.path.cursors.iter().flatten().map(|_| Type::I64);
        (self.function.name, self.function.returns) =
            (name, returns.iter().copied().chain(cursors).collect());
    }

    fn arguments(&mut self, values: &[Value]) -> Vec<Value> {
        let slots: Vec<Pointer> = values.iter().map(|&value| value.into()).collect();
        self.with_cursors(&slots).into_iter().map(|slot| self.address(slot)).collect()
    }

    /// One counter stands for every limit on nesting, the machine's own stack included.
    pub fn guard_call_depth(&mut self) {
        let left = self.get(Field::CALLS_LEFT, Type::I64);
        self.guard(Cmp::Gt, Type::I64, left, 0.into(), Reason::CALL_DEPTH);
    }

    /// If the callee exits, the interpreter is given this caller too, waiting before the next op.
    pub fn call(
        &mut self,
        callee: FunctionId,
        args: &[Value],
        returns: &[Type],
        (layout, values): (u64, &[Pointer]),
    ) -> Vec<Value> {
        let args = self.arguments(args);
        let waiting = self.snapshot(self.pc + 1, layout, values, true);
        self.emit(Op::Call(callee), Type::I64, &args, None, Some(Exit::to(waiting, Reason::UNWIND)));
        let mut index = 0..;
        let mut result =
            |this: &mut Self, ty| this.emit(Op::Result(index.next().unwrap_or(0)), ty, &[], Some(ty), None);
        let results = returns.iter().map(|&ty| result(self, ty)).collect();
        self.path.cursors = self.path.cursors.map(|cursor| cursor.map(|_| result(self, Type::I64).into()));
        self.path.output_room = 0;
        results
    }

    pub fn return_values(&mut self, values: &[Value]) {
        let values = self.arguments(values);
        self.end_block(Terminator::Return(values));
    }
}
