//! Stacks. The first few are *held*: the region keeps the back in a variable, and *caches* the top values.
//!
//! A push then only adds to the cache, and a pop takes from it, so most never touch memory:
//!
//! ```text
//!   push 3      cache [3]
//!   push a      cache [3 v1]
//!   b = pop     cache [3]        b is now v1
//! ```
//!
//! At the head of a loop, the cache has as many values as the loop pops below that depth. It thus carries them
//! from one iteration to the next in registers. Any other stack has its ends loaded and stored by each instruction.

use std::mem::offset_of;

use smallvec::SmallVec;

use super::branches::Condition;
use super::{Then, Translator};
use crate::Pass;
use crate::ir::{Binary, Cause, Cmp, Pointer, Reason, Type, Value};
use crate::vm::Stack;
use crate::vm::bytecode::Instruction;
use crate::vm::machine::seen;
use crate::vm::snapshot::HOLDABLE;
use crate::vm::stacks::{self, Ends, PADDING};
use crate::vm::state::STACKS;

/// A snapshot's layout has room to count this many.
const MOST_CACHED: usize = 12;
const SLOT: i32 = stacks::SLOT as i32;

// The offset of each end.
const FRONT: i32 = offset_of!(Ends, front) as i32;
const BACK: i32 = offset_of!(Ends, back) as i32;
const LIMIT: i32 = offset_of!(Ends, limit) as i32;

const FULL: &Reason = &Reason::of_addresses("stack-full", Cause::Service);
const EMPTY: &Reason = &Reason::of_addresses("stack-empty", Cause::Profile);

/// What stays the same for a held stack throughout a region.
pub struct Held {
    pub number: usize,
    /// How many values are cached at the head of each loop.
    pub kept: usize,
    front: Value,
    limit: Value,
}

/// What changes as it is pushed and popped.
#[derive(Clone)]
pub struct Top {
    pub back: Pointer,
    /// The values just before the back, the newest last. Memory may not have them yet.
    pub cached: SmallVec<[Value; 4]>,
    /// The stack is known to have at least this many values.
    pub least_depth: usize,
}

impl Translator<'_> {
    /// Chooses the stacks to hold, and loads their ends.
    pub(super) fn hold_stacks(&mut self) {
        for number in 0..HOLDABLE.min(self.code.parts.stacks.len()) {
            let stack = Stack::Fixed(number as u8);
            if self.job.runs(Pass::Cache) && self.can_hold(stack) {
                let ends = self.ends(stack);
                let front = self.load_end(ends, FRONT);
                let back = self.load_end(ends, BACK);
                let limit = self.load_end(ends, LIMIT);
                self.held.push(Held { number, kept: self.deepest_pop(stack), front, limit });
                self.values.stacks.push(Top { back: back.into(), cached: SmallVec::new(), least_depth: 0 });
            }
        }
    }

    /// The region must use it, and only by its own number and at its back.
    fn can_hold(&self, stack: Stack) -> bool {
        let gets_in_the_way = |instruction: Instruction| match instruction.stack() {
            // A computed number may be that of any stack but the one of calls.
            Some(Stack::Numbered(_)) => stack != Stack::Fixed(Stack::CALLS),
            other => other == Some(stack) && matches!(instruction, Instruction::Dequeue(..)),
        };
        let instructions = || self.plan.instructions(self.code);
        let is_used = instructions().any(|instruction| instruction.stack() == Some(stack));
        is_used && !instructions().any(gets_in_the_way)
    }

    /// How far pops go below the depth at the head of a loop. Reading the blocks in order is a good enough guess.
    fn deepest_pop(&self, stack: Stack) -> usize {
        let mut depth: isize = 0;
        let mut lowest = 0;
        for (block, approach) in self.plan.blocks.iter().zip(&self.plan.approaches) {
            if approach.is_header {
                depth = 0;
            }
            for instruction in &self.code.instructions()[block.clone()] {
                match *instruction {
                    Instruction::Push(pushed, _) if pushed == stack => depth += 1,
                    Instruction::Pop(_, popped) if popped == stack => depth -= 1,
                    _ => {}
                }
                lowest = lowest.min(depth);
            }
        }
        // The values are loaded even if the stack has none.
        lowest.unsigned_abs().min(PADDING)
    }

    /// Its index in `held`.
    fn find_held(&self, stack: Stack) -> Option<usize> {
        self.held.iter().position(|held| stack == Stack::Fixed(held.number as u8))
    }

    /// The address of a stack's [`Ends`].
    fn ends(&mut self, stack: Stack) -> Pointer {
        const SIZE: i32 = size_of::<Ends>() as i32;
        let table = Pointer::from(self.ir.get(STACKS, Type::I64));
        let register = match stack {
            Stack::Fixed(number) => return table.plus(SIZE * i32::from(number)),
            Stack::Numbered(register) => register,
        };
        let number = self.get(register);
        self.guard(Cmp::Gt, number, i64::from(Stack::CALLS).into(), Reason::FAULT);
        self.guard(Cmp::Lt, number, (self.code.parts.stacks.len() as i64).into(), Reason::FAULT);
        let number = self.ir.convert(self.ty, Type::I64, number);
        let offset = self.ir.binary(Binary::Mul, Type::I64, number, i64::from(SIZE).into());
        self.ir.binary(Binary::Add, Type::I64, table.base, offset).into()
    }

    fn load_end(&mut self, ends: Pointer, end: i32) -> Value {
        self.ir.load(Type::I64, ends.plus(end), None)
    }

    fn store_end(&mut self, ends: Pointer, end: i32, address: Pointer) {
        let address = self.ir.address(address);
        self.ir.store(Type::I64, ends.plus(end), None, address);
    }

    fn guard_back(&mut self, cmp: Cmp, back: Pointer, bound: Value, reason: &'static Reason) {
        self.expect_exit();
        let back = self.ir.address(back);
        self.ir.guard(cmp, Type::I64, back, bound, reason);
    }

    /// The address of a held stack's value. The newest is at depth 1.
    fn slot(&self, held: usize, depth: usize) -> Pointer {
        self.values.stacks[held].back.plus(-SLOT * depth as i32)
    }

    /// Loads more values into a held stack's cache. The padding makes that safe, however few it has.
    pub(super) fn cache_at_least(&mut self, held: usize, count: usize) {
        let cached = self.values.stacks[held].cached.len();
        for depth in cached + 1..=count {
            let value = self.load_word(self.slot(held, depth));
            self.values.stacks[held].cached.insert(0, value);
        }
    }

    /// Stores the oldest values of the cache, until no more than `count` are left.
    pub(super) fn cache_at_most(&mut self, held: usize, count: usize) {
        let cached = self.values.stacks[held].cached.len();
        for depth in (count + 1..=cached).rev() {
            let value = self.values.stacks[held].cached.remove(0);
            self.store_word(self.slot(held, depth), value);
        }
    }

    /// Brings memory up to date, for other code to carry on from.
    pub(super) fn release_stacks(&mut self) {
        for held in 0..self.held.len() {
            self.cache_at_most(held, 0);
            let ends = self.ends(Stack::Fixed(self.held[held].number as u8));
            self.store_end(ends, BACK, self.values.stacks[held].back);
        }
    }

    pub(super) fn push(&mut self, stack: Stack, value: Value) {
        let Some(held) = self.find_held(stack) else {
            let ends = self.ends(stack);
            let back = Pointer::from(self.load_end(ends, BACK));
            let limit = self.load_end(ends, LIMIT);
            self.guard_back(Cmp::Lt, back, limit, FULL);
            self.store_word(back, value);
            return self.store_end(ends, BACK, back.plus(SLOT));
        };
        self.guard_back(Cmp::Lt, self.values.stacks[held].back, self.held[held].limit, FULL);
        let top = &mut self.values.stacks[held];
        top.back = top.back.plus(SLOT);
        top.cached.push(value);
        top.least_depth += 1;
        self.cache_at_most(held, MOST_CACHED);
    }

    /// The two ends of a stack.
    fn back_and_front(&mut self, stack: Stack) -> (Pointer, Value) {
        if let Some(held) = self.find_held(stack) {
            return (self.values.stacks[held].back, self.held[held].front);
        }
        let ends = self.ends(stack);
        let back = self.load_end(ends, BACK);
        let front = self.load_end(ends, FRONT);
        (back.into(), front)
    }

    /// Exits if the stack is empty. Returns its back and its front.
    fn guard_not_empty(&mut self, stack: Stack) -> (Pointer, Value) {
        let (back, front) = self.back_and_front(stack);
        let held = self.find_held(stack);
        if held.is_none_or(|held| self.values.stacks[held].least_depth == 0) {
            self.guard_back(Cmp::Gt, back, front, EMPTY);
            if let Some(held) = held {
                self.values.stacks[held].least_depth = 1;
            }
        }
        (back, front)
    }

    pub(super) fn pop(&mut self, stack: Stack) -> Value {
        let (back, _) = self.guard_not_empty(stack);
        let Some(held) = self.find_held(stack) else {
            let value = self.load_word(back.plus(-SLOT));
            let ends = self.ends(stack);
            self.store_end(ends, BACK, back.plus(-SLOT));
            return value;
        };
        self.cache_at_least(held, 1);
        let top = &mut self.values.stacks[held];
        top.back = back.plus(-SLOT);
        top.least_depth -= 1;
        top.cached.pop().expect("one value has just been cached")
    }

    pub(super) fn dequeue(&mut self, stack: Stack) -> Value {
        let (_, front) = self.guard_not_empty(stack);
        let front = Pointer::from(front);
        let value = self.load_word(front);
        let ends = self.ends(stack);
        self.store_end(ends, FRONT, front.plus(SLOT));
        value
    }

    pub(super) fn jump_if_empty(&mut self, stack: Stack, target: usize) -> Then {
        // A guard also serves the pop that mostly follows.
        if !self.has_seen(seen::JUMPED) {
            self.guard_not_empty(stack);
            return Then::Next;
        }
        let (back, front) = self.back_and_front(stack);
        let back = self.ir.address(back);
        let is_empty = Condition { cmp: Cmp::Le, ty: Type::I64, a: back, b: front };
        self.branch(is_empty, target)
    }
}
