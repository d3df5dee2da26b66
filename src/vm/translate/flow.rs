//! Branches, joins, switches and the ways in and out of a region. This is where SSA form is constructed.
//!
//! Where paths meet, a register may have a different value on each. The block there takes it as a parameter,
//! and each jump passes its own:
//!
//! ```text
//!   if a > 0: b = 1        b1(): jump b3(1)
//!   else:     b = 2        b2(): jump b3(2)
//!   print b                b3(v7): ... v7 ...
//! ```
//!
//! Every live register becomes a parameter. Those that always get the same value are dropped later.

use smallvec::SmallVec;

use super::arithmetic::cmp_of;
use super::{Then, Translator, Values};
use crate::ir::{Cmp, Field, Label, Path, Pointer, Reason, Type, Value};
use crate::vm::bytecode::RegisterSet;
use crate::vm::code::Case;
use crate::vm::{Comparison, Operand, Register, Word};

/// A side of a branch is cold if the other has been taken so many times as often. The processor predicts such a
/// branch, so it is quicker than the conditional move that `select` would make of it.
const COLD_RATIO: u64 = 32;

/// How a block is reached.
pub enum Arrival {
    /// Only from earlier blocks. These are the paths so far, which wait until the block's turn comes.
    Paths(Vec<(Path, Values)>),
    /// It heads a loop, so its label must exist before all its paths are known.
    Join(Join),
}

/// A label, and what its parameters stand for: each live register, and then each held stack.
#[derive(Clone)]
pub struct Join {
    label: Label,
    live: RegisterSet,
    /// How many cached values each stack has.
    cached: SmallVec<[usize; 3]>,
}

impl Translator<'_> {
    /// Returns the instructions at which the region can be entered.
    pub(super) fn translate_blocks(&mut self) -> Vec<usize> {
        let plan = self.plan;
        self.hold_stacks();
        let mut entries = Vec::new();
        for (block, approach) in plan.blocks.iter().zip(&plan.approaches) {
            let arrival = match approach.is_header {
                true => Arrival::Join(
                    self.new_join(block.start, self.held.iter().map(|held| held.kept).collect()),
                ),
                false => Arrival::Paths(Vec::new()),
            };
            self.arrivals.push(arrival);
            entries.extend(approach.is_entry.then_some(block.start));
        }
        self.enter_region(&entries);
        for (index, block) in plan.blocks.iter().enumerate() {
            if self.enter_block(index) && block.clone().all(|pc| self.instruction(pc) == Then::Next) {
                self.goto(block.end);
            }
        }
        entries
    }

    fn enter_region(&mut self, entries: &[usize]) {
        let initial = self.values.clone();
        initial.registers.iter().for_each(|&value| self.assume_narrow(value));
        if let [only] = *entries {
            self.goto(only);
            return;
        }
        let index = self.ir.get(Field::ENTRY, Type::I32);
        for (path, &pc) in self.ir.switch(index, entries.len()).into_iter().zip(entries) {
            self.resume(path, initial.clone());
            self.ir.pc = pc;
            self.goto(pc);
        }
    }

    fn resume(&mut self, path: Path, values: Values) {
        self.ir.resume(path);
        self.values = values;
    }

    /// Returns whether any path leads to the block.
    fn enter_block(&mut self, index: usize) -> bool {
        let pc = self.plan.blocks[index].start;
        match &mut self.arrivals[index] {
            Arrival::Join(join) => {
                let join = join.clone();
                self.enter_join(&join);
                // The passes move guards out of a loop to the state at its head.
                self.start_instruction(pc);
                self.expect_exit();
                self.ir.poll();
            }
            Arrival::Paths(paths) => match std::mem::take(paths) {
                paths if paths.is_empty() => return false,
                paths => self.merge(pc, paths),
            },
        }
        true
    }

    /// A lone path just carries on, with all that is known on it.
    fn merge(&mut self, pc: usize, mut paths: Vec<(Path, Values)>) {
        if let [_] = paths[..] {
            let (path, values) = paths.remove(0);
            return self.resume(path, values);
        }
        let fewest_cached = |stack: usize| {
            paths.iter().map(|(_, values)| values.stacks[stack].cached.len()).min().unwrap_or(0)
        };
        let join = self.new_join(pc, (0..self.held.len()).map(fewest_cached).collect());
        for (path, values) in paths {
            self.resume(path, values);
            self.jump(&join, pc);
        }
        self.enter_join(&join);
    }

    fn new_join(&mut self, pc: usize, cached: SmallVec<[usize; 3]>) -> Join {
        let live = self.code.live_registers(pc) & self.used;
        let mut types = vec![self.ty; live.count_ones() as usize];
        for &count in &cached {
            types.push(Type::I64);
            types.extend(std::iter::repeat_n(self.ty, count));
        }
        let label = self.ir.label(types.into_iter().map(|ty| (Value::Const(0).into(), Some(ty))));
        Join { label, live, cached }
    }

    /// The code at a join takes it that its words are narrow or modest, so each way there must make sure.
    fn jump(&mut self, join: &Join, target: usize) {
        let from = self.ir.pc;
        self.start_instruction(target);
        for (stack, &count) in join.cached.iter().enumerate() {
            self.cache_at_least(stack, count);
        }
        let mut slots: Vec<Pointer> = Vec::new();
        for register in Register::among(join.live) {
            let value = self.values.registers[register.index()];
            self.guard_narrow(value);
            if self.plan.big & register.bit() == 0 {
                self.guard_usual(value);
            }
            slots.push(value.into());
        }
        for (stack, &count) in join.cached.iter().enumerate() {
            let top = self.values.stacks[stack].clone();
            slots.push(top.back);
            for &value in &top.cached[top.cached.len() - count..] {
                self.guard_usual(value);
                slots.push(value.into());
            }
        }
        // These stores are effects, so they follow all guards.
        for (stack, &count) in join.cached.iter().enumerate() {
            self.cache_at_most(stack, count);
        }
        self.ir.pc = from;
        self.ir.jump(&join.label, &slots);
    }

    fn enter_join(&mut self, join: &Join) {
        let mut params = self.ir.enter(&join.label).into_iter().map(|slot| slot.base);
        self.values.registers.fill(Value::Const(0));
        for (register, value) in Register::among(join.live).zip(&mut params) {
            self.values.registers[register.index()] = value;
            self.assume_narrow(value);
            if self.plan.big & register.bit() == 0 {
                self.assume_usual(value);
            }
        }
        for (stack, &count) in join.cached.iter().enumerate() {
            let back = params.next().expect("each stack has its back").into();
            let cached: SmallVec<_> = params.by_ref().take(count).collect();
            cached.iter().for_each(|&value| self.assume_usual(value));
            self.values.stacks[stack] = super::stacks::Top { back, cached, least_depth: 0 };
        }
    }

    pub(super) fn goto(&mut self, target: usize) -> Then {
        match self.plan.position(target).map(|index| &mut self.arrivals[index]) {
            None => self.link(target),
            Some(Arrival::Paths(paths)) => paths.push((self.ir.suspend(), self.values.clone())),
            Some(Arrival::Join(join)) => {
                let join = join.clone();
                self.jump(&join, target);
            }
        }
        Then::Ended
    }

    /// Leaves the region with the whole state in its place, for any other code to carry on from.
    fn link(&mut self, target: usize) {
        let from = self.ir.pc;
        self.start_instruction(target);
        let mut fields = Vec::new();
        for register in Register::among(self.code.live_registers(target) & self.written) {
            let value = self.values.registers[register.index()];
            self.guard_narrow(value);
            fields.push((self.code.word.field(register), self.ty, value.into()));
        }
        self.ir.pc = from;
        self.release_stacks();
        let reason = if self.plan.nest.contains(&target) { Reason::BOUNDARY } else { Reason::DONE };
        self.ir.link(reason, target.into(), &fields);
    }

    /// Ends the path with a branch, and has each side go on as its closure says.
    pub(super) fn fork(
        &mut self,
        (cmp, ty, a, b): (Cmp, Type, Value, Value),
        counts: Option<[u64; 2]>,
        if_true: impl FnOnce(&mut Self) -> Then,
        if_false: impl FnOnce(&mut Self) -> Then,
    ) -> Then {
        match self.ir.decide(cmp, a, b) {
            Some(true) => return if_true(self),
            Some(false) => return if_false(self),
            None => {}
        }
        let pc = self.ir.pc;
        let values = self.values.clone();
        let otherwise = self.ir.branch(cmp, ty, a, b);
        let [taken, not_taken] = counts.unwrap_or_default();
        self.ir.weigh(&otherwise, [taken, not_taken]);
        if taken < not_taken / COLD_RATIO {
            self.ir.mark_cold();
        }
        if_true(self);
        self.resume(otherwise, values);
        if not_taken < taken / COLD_RATIO {
            self.ir.mark_cold();
        }
        self.start_instruction(pc);
        if_false(self)
    }

    /// Goes to `target` if the comparison holds, and else to the next instruction.
    pub(super) fn branch(&mut self, (cmp, ty, a, b): (Cmp, Type, Value, Value), target: usize) -> Then {
        // The earlier side is laid out first: loops usually repeat, and forward jumps usually leave them.
        let next = self.ir.pc + 1;
        let (cmp, first, second) =
            if target < next { (cmp, target, next) } else { (cmp.negated(), next, target) };
        let counts = self.plan.seen.arrivals(first).zip(self.plan.seen.arrivals(second)).map(Into::into);
        self.fork((cmp, ty, a, b), counts, |this| this.goto(first), |this| this.goto(second))
    }

    pub(super) fn compare_and_branch(
        &mut self,
        comparison: Comparison,
        x: Register,
        y: Operand,
        target: usize,
    ) -> Then {
        let x = self.get(x);
        let y = self.read(y);
        self.guard_small(x);
        self.guard_small(y);
        // Exact arithmetic has guards. To run both arms without a branch, `select` needs a place for them to exit to.
        if self.code.word == Word::Exact {
            self.expect_exit();
        }
        self.branch((cmp_of(comparison), self.ty, x, y), target)
    }

    pub(super) fn switch(&mut self, index: Register) -> Then {
        let index = self.get(index);
        let plan = self.plan;
        let cases: Vec<&Case> = plan.cases(self.ir.pc).collect();
        self.search(index, &cases)
    }

    /// A binary search. Unlike a jump through a table, its branches can be settled by what a path knows, as
    /// when a function has just been called from one place.
    fn search(&mut self, index: Value, cases: &[&Case]) -> Then {
        match cases {
            [] => self.exit(Reason::COLD),
            [only] => {
                self.guard(Cmp::Ge, index, i64::from(only.values.start).into(), Reason::COLD);
                self.guard(Cmp::Lt, index, i64::from(only.values.end).into(), Reason::COLD);
                self.goto(only.target)
            }
            _ => {
                let (lower, upper) = cases.split_at(cases.len() / 2);
                let is_lower = (Cmp::Lt, self.ty, index, i64::from(upper[0].values.start).into());
                self.fork(is_lower, None, |this| this.search(index, lower), |this| this.search(index, upper))
            }
        }
    }
}
