//! Loops that become straight code as they are translated, since all that they do is multiply.
//!
//! The `counted` pass would find the closed form of a plain one too. But most loops in brainfuck are such, and
//! leaving them out of the IR from the start saves every pass the work.
//!
//! The `ladder` pass serves a nest in which each level does the same, and then tests the same cell again:
//!
//! ```text
//! [->+< [->+< [->+< [ rest ] ]]]
//! ```
//!
//! That is how brainfuck asks whether a cell is more than 3. Its branches are hard to predict. The levels that run
//! are `min(cell, 3)`, so one product does them all, and only the test of the innermost loop is left.

use super::Translator;
use super::head::NEARBY;
use crate::Pass;
use crate::ir::{Binary, Type, Value};
use crate::lang::sesos::code::Command;
use crate::lang::sesos::linear::Linear;

/// With fewer levels than this, branches do as well.
const MIN_RUNGS: usize = 2;

impl Translator<'_> {
    /// Translates the loop that opens at the current op, if it only multiplies. Returns the op after it.
    pub(super) fn product(&mut self) -> Option<usize> {
        let (pc, ty) = (self.ir.pc, self.plan.ty);
        let after = self.code.ops[pc].target();
        (self.job.runs(Pass::Counted) && ty != Type::I64 && after <= self.plan.stretch.ops.end)
            .then_some(())?;
        let linear = Linear::of_loop(&self.code.ops, pc, ty).filter(is_nearby)?;
        self.check(linear.visited.clone());
        let counter = self.load();
        self.add_multiples(counter, linear.factors());
        self.store(0.into());
        Some(after)
    }

    /// Translates the levels of a ladder that opens at the current op. Returns the opener of the loop inside it.
    pub(super) fn ladder(&mut self) -> Option<usize> {
        let (ty, mut opener) = (self.plan.ty, self.ir.pc);
        (self.job.runs(Pass::Ladder) && ty != Type::I64).then_some(())?;
        let (first, _) = self.rung(opener)?;
        let mut openers = Vec::new();
        while let Some((_, inner)) = self.rung(opener).filter(|(linear, _)| *linear == first) {
            openers.push(std::mem::replace(&mut opener, inner));
        }
        (openers.len() >= MIN_RUNGS).then_some(())?;

        self.check(first.visited.clone());
        let counter = self.load();
        let to_zero =
            if first.step < 0 { counter } else { self.ir.binary(Binary::Sub, ty, 0.into(), counter) };
        let to_zero = self.ir.convert(ty, Type::I64, to_zero);
        let rungs = self.ir.binary(Binary::Min, Type::I64, to_zero, Value::Const(openers.len() as i64));
        let rungs = self.ir.convert(Type::I64, ty, rungs);
        self.add_multiples(rungs, first.gains.iter().copied().chain([(0, first.step.into())]));
        openers.into_iter().for_each(|opener| self.open_without_code(opener));
        Some(opener)
    }

    /// A level that counts, and then ends with a loop on the same cell, so that it never goes round.
    /// Returns what it does, and the opener of that loop.
    fn rung(&self, opener: usize) -> Option<(Linear, usize)> {
        let (ops, stretch) = (&self.code.ops, &self.plan.stretch);
        let (linear, length) = Linear::read(&ops[opener + 1..], self.plan.ty)?;
        let (inner, closer) = (opener + 1 + length, ops[opener].target() - 1);
        let is_rung = [opener, inner].iter().all(|&pc| ops[pc].command == Command::Jmp)
            && ops[inner].target() == closer
            && ops[closer].command == Command::Jnz
            && stretch.contains(inner)
            && self.forks.meeting(opener).is_none()
            && self.forks.meeting(inner).is_none();
        (is_rung && is_nearby(&linear)).then_some((linear, inner))
    }

    /// Adds `count` times each factor to the cell at its distance.
    fn add_multiples(&mut self, count: Value, factors: impl Iterator<Item = (i32, i64)>) {
        let ty = self.plan.ty;
        for (distance, factor) in factors {
            self.head.at.offset += distance;
            let cell = self.load();
            let sum = if factor == -1 {
                self.ir.binary(Binary::Sub, ty, cell, count)
            } else {
                let product = self.ir.binary(Binary::Mul, ty, count, ty.wrap(factor).into());
                self.ir.binary(Binary::Add, ty, cell, product)
            };
            self.store(sum);
            self.head.at.offset -= distance;
        }
    }
}

/// Cells that are further off may be beyond the tape, and should be left alone if the loop is skipped.
fn is_nearby(linear: &Linear) -> bool {
    NEARBY.start <= linear.visited.start && linear.visited.end <= NEARBY.end
}
