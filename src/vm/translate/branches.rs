//! Branches and switches.
//!
//! A switch becomes a binary search among the cases that have run. With cases for 0, 2 and 5, that is:
//!
//! ```text
//!               index < 2?
//!   guard index is 0        index < 5?
//!                guard index is 2      guard index is 5
//! ```
//!
//! Unlike a jump through a table, its branches can be settled by what a path knows. A return is a switch on the
//! number that its call has pushed, so where a function has just been called from one place, no test is left.

use super::{Then, Translator};
use crate::ir::{Cmp, Reason, Type, Value};
use crate::vm::code::Case;
use crate::vm::{Comparison, Operand, Register, Word};

pub fn cmp_of(comparison: Comparison) -> Cmp {
    match comparison {
        Comparison::Equal => Cmp::Eq,
        Comparison::NotEqual => Cmp::Ne,
        Comparison::Less => Cmp::Lt,
        Comparison::LessOrEqual => Cmp::Le,
        Comparison::Greater => Cmp::Gt,
        Comparison::GreaterOrEqual => Cmp::Ge,
    }
}

/// A side of a branch is cold if the other has been taken so many times as often. The processor predicts such a
/// branch, so it is quicker than the conditional move that `select` would make of it.
const COLD_RATIO: u64 = 32;

/// A comparison of two values of one type.
#[derive(Clone, Copy)]
pub struct Condition {
    pub cmp: Cmp,
    pub ty: Type,
    pub a: Value,
    pub b: Value,
}

impl Condition {
    fn negated(self) -> Self {
        Self { cmp: self.cmp.negated(), ..self }
    }
}

impl Translator<'_> {
    /// Ends the path with a branch, and has each side go on as its closure says. `counts` are how often the
    /// condition has held and has failed, if that is known.
    pub(super) fn fork(
        &mut self,
        Condition { cmp, ty, a, b }: Condition,
        counts: Option<[u64; 2]>,
        if_true: impl FnOnce(&mut Self) -> Then,
        if_false: impl FnOnce(&mut Self) -> Then,
    ) -> Then {
        match self.ir.decide(cmp, a, b) {
            Some(true) => return if_true(self),
            Some(false) => return if_false(self),
            None => {}
        }
        // The second side must start from the same state as the first.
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

    /// Goes to `target` if the condition holds, and else to the next instruction.
    pub(super) fn branch(&mut self, condition: Condition, target: usize) -> Then {
        // The earlier side is laid out first: loops usually repeat, and forward jumps usually leave them.
        let next = self.ir.pc + 1;
        let first = target.min(next);
        let second = target.max(next);
        let goes_to_first = if target < next { condition } else { condition.negated() };
        let seen = &self.plan.seen;
        let counts = seen.arrivals(first).zip(seen.arrivals(second)).map(Into::into);
        self.fork(goes_to_first, counts, |this| this.goto(first), |this| this.goto(second))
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
        self.branch(Condition { cmp: cmp_of(comparison), ty: self.ty, a: x, b: y }, target)
    }

    pub(super) fn switch(&mut self, index: Register) -> Then {
        let index = self.get(index);
        let plan = self.plan;
        let cases: Vec<&Case> = plan.cases(self.ir.pc).collect();
        self.search(index, &cases)
    }

    /// The cases are in the order of their values, and may have gaps between them.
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
                let middle = i64::from(upper[0].values.start).into();
                let is_lower = Condition { cmp: Cmp::Lt, ty: self.ty, a: index, b: middle };
                self.fork(is_lower, None, |this| this.search(index, lower), |this| this.search(index, upper))
            }
        }
    }
}
