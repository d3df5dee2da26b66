//! Joins, and the ways into and out of a region. This is where SSA form is constructed.
//!
//! In SSA form, each value is defined once. Along one path that is easy, since an assignment only changes which
//! value a register stands for. Where paths meet, a register may have a different value on each. The block there
//! takes it as a parameter, and each jump passes its own:
//!
//! ```text
//!   if a > 0: b = 1        b1(): jump b3(1)
//!   else:     b = 2        b2(): jump b3(2)
//!   print b                b3(v7): ... v7 ...
//! ```
//!
//! Blocks are translated in order. A path that jumps forwards waits until its target's turn comes, and by then
//! all others that lead there are known. A lone path needs no parameters at all.
//!
//! That cannot work for the header of a loop, whose last jump is translated after the header itself. So a header
//! gets its parameters beforehand:
//!
//! ```text
//!       n = 9              jump b1(9, v0)
//!   L:  n = n - k          b1(v1, v2):          n is now v1, and k is v2
//!                            v3 = sub v1, v2
//!       jump to L            jump b1(v3, v2)
//! ```
//!
//! Every live register that the region uses becomes a parameter. One that always gets the same value, as `k`
//! does, is dropped by a later pass.

use std::ops::Range;

use smallvec::SmallVec;

use super::stacks::Top;
use super::{Then, Translator, Values};
use crate::ir::{Field, Label, Path, Pointer, Reason, Type, Value};
use crate::vm::Register;
use crate::vm::bytecode::RegisterSet;

/// For each held stack, how many of its values are cached.
type CacheSizes = SmallVec<[usize; 3]>;

/// How a block is reached.
pub enum Arrival {
    /// Only from earlier blocks. These are the paths so far, which wait until the block's turn comes.
    Paths(Vec<(Path, Values)>),
    /// It heads a loop, so its label must exist before all its paths are known.
    Join(Join),
}

/// A label, and what its parameters stand for: each live register, and then the back and the cached values of
/// each held stack.
#[derive(Clone)]
pub struct Join {
    label: Label,
    live: RegisterSet,
    cached: CacheSizes,
}

impl Translator<'_> {
    /// Returns the instructions at which the region can be entered.
    pub(super) fn translate_blocks(&mut self) -> Vec<usize> {
        let plan = self.plan;
        self.hold_stacks();
        let mut entries = Vec::new();
        for (block, approach) in plan.blocks.iter().zip(&plan.approaches) {
            let arrival = if approach.is_header {
                let cached = self.held.iter().map(|held| held.kept).collect();
                Arrival::Join(self.new_join(block.start, cached))
            } else {
                Arrival::Paths(Vec::new())
            };
            self.arrivals.push(arrival);
            if approach.is_entry {
                entries.push(block.start);
            }
        }
        self.enter_region(&entries);
        for (index, block) in plan.blocks.iter().enumerate() {
            if self.enter_block(index) {
                self.translate_block(block.clone());
            }
        }
        entries
    }

    fn translate_block(&mut self, block: Range<usize>) {
        for pc in block.clone() {
            if self.instruction(pc) == Then::Ended {
                return;
            }
        }
        self.goto(block.end);
    }

    /// Starts a path to each entry. If there are several, the context says which to take.
    fn enter_region(&mut self, entries: &[usize]) {
        let initial = self.values.clone();
        for &value in &initial.registers {
            self.assume_narrow(value);
        }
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

    /// Carries on with a path that was set aside.
    pub(super) fn resume(&mut self, path: Path, values: Values) {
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
            Arrival::Paths(paths) if paths.is_empty() => return false,
            Arrival::Paths(paths) => {
                let paths = std::mem::take(paths);
                self.merge(pc, paths);
            }
        }
        true
    }

    /// Joins the paths that have waited for the block at `pc`.
    fn merge(&mut self, pc: usize, mut paths: Vec<(Path, Values)>) {
        // A lone path just carries on, with all that is known on it.
        if paths.len() == 1 {
            let (path, values) = paths.remove(0);
            return self.resume(path, values);
        }
        let fewest_cached = |stack: usize| {
            paths.iter().map(|(_, values)| values.stacks[stack].cached.len()).min().unwrap_or(0)
        };
        let cached = (0..self.held.len()).map(fewest_cached).collect();
        let join = self.new_join(pc, cached);
        for (path, values) in paths {
            self.resume(path, values);
            self.jump(&join, pc);
        }
        self.enter_join(&join);
    }

    fn new_join(&mut self, pc: usize, cached: CacheSizes) -> Join {
        let live = self.code.live_registers(pc) & self.used;
        let mut types = vec![self.ty; live.count_ones() as usize];
        for &count in &cached {
            types.push(Type::I64);
            types.extend(std::iter::repeat_n(self.ty, count));
        }
        let label = self.ir.label(types.into_iter().map(|ty| (Value::Const(0).into(), Some(ty))));
        Join { label, live, cached }
    }

    /// Ends the path with a jump that passes its values to the join's parameters.
    ///
    /// The code at a join takes it that its words are narrow or usual, so each way there must make sure.
    fn jump(&mut self, join: &Join, target: usize) {
        // The instruction that jumps is done, so a guard here exits to the target.
        let from = self.ir.pc;
        self.start_instruction(target);
        for (stack, &count) in join.cached.iter().enumerate() {
            self.cache_at_least(stack, count);
        }
        let mut slots: Vec<Pointer> = Vec::new();
        for register in Register::among(join.live) {
            let value = self.values.registers[register.index()];
            self.guard_narrow(value);
            if !register.is_in(self.plan.big) {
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

    /// Starts the join's block. From here on, the registers and the held stacks stand for its parameters.
    fn enter_join(&mut self, join: &Join) {
        let mut params = self.ir.enter(&join.label).into_iter().map(|slot| slot.base);
        // A dead register must not keep a value from one of the paths, which is not defined on the others.
        self.values.registers.fill(Value::Const(0));
        for (register, value) in Register::among(join.live).zip(&mut params) {
            self.values.registers[register.index()] = value;
            self.assume_narrow(value);
            if !register.is_in(self.plan.big) {
                self.assume_usual(value);
            }
        }
        for (stack, &count) in join.cached.iter().enumerate() {
            let back = params.next().expect("each stack has its back").into();
            let cached: SmallVec<_> = params.by_ref().take(count).collect();
            for &value in &cached {
                self.assume_usual(value);
            }
            self.values.stacks[stack] = Top { back, cached, least_depth: 0 };
        }
    }

    /// Ends the path, which goes on at `target`.
    pub(super) fn goto(&mut self, target: usize) -> Then {
        let Some(index) = self.plan.position(target) else {
            self.link(target);
            return Then::Ended;
        };
        match &mut self.arrivals[index] {
            Arrival::Paths(paths) => {
                let path = self.ir.suspend();
                paths.push((path, self.values.clone()));
            }
            Arrival::Join(join) => {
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
}
