//! Loops that become straight code as they are translated, since all that they do is multiply.
//!
//! `[->+++>-<<]` counts its cell down to zero. If that holds `n`, the loop comes to three steps:
//!
//! ```text
//! cell 1 += 3 * n        cell 2 -= n        cell 0 = 0
//! ```
//!
//! They change nothing if `n` is zero, so even the test goes. This is only for cells that wrap, since an
//! exact one may be negative or a handle.
//!
//! The `counted` pass would find the closed form of a plain one too. But most loops in brainfuck are such,
//! and leaving them out of the IR from the start saves every pass the work.
//!
//! The `ladder` pass serves a nest in which each level does the same, and then tests the same cell again:
//!
//! ```text
//! [->+< [->+< [->+< [ rest ] ]]]
//! ```
//!
//! That is how brainfuck asks whether a cell is more than 3. Its branches are hard to predict. The levels
//! that run are `min(cell, 3)`, so one product does them all, and only the test of the innermost loop is
//! left.

use super::Translator;
use super::head::NEARBY;
use crate::Pass;
use crate::ir::{Binary, Type, Value};
use crate::lang::sesos::code::Command;
use crate::lang::sesos::linear::{Gain, Linear};

/// With fewer levels than this, branches do as well.
const MIN_RUNGS: usize = 2;

/// One level of a ladder.
struct Rung {
    body: Linear,
    /// The opener of the loop that it ends with.
    inner: usize,
}

impl Translator<'_> {
    /// Translates the loop that opens at the current op, if it only multiplies. Returns the op after it.
    pub(super) fn product(&mut self) -> Option<usize> {
        let pc = self.ir.pc;
        let ty = self.plan.ty;
        let after = self.code.ops[pc].target();
        if !self.job.runs(Pass::Counted) || ty == Type::I64 || after > self.plan.stretch.ops.end {
            return None;
        }
        let linear = Linear::of_loop(&self.code.ops, pc, ty).filter(is_nearby)?;
        self.check(linear.visited.clone());
        let counter = self.load();
        self.add_multiples(counter, linear.factors());
        self.store(0.into());
        Some(after)
    }

    /// Translates the levels of a ladder that opens at the current op. Returns the opener of the loop
    /// inside it.
    pub(super) fn ladder(&mut self) -> Option<usize> {
        let ty = self.plan.ty;
        if !self.job.runs(Pass::Ladder) || ty == Type::I64 {
            return None;
        }
        // Go down the nest for as long as each level does what the first does.
        let body = self.rung(self.ir.pc)?.body;
        let mut openers = Vec::new();
        let mut innermost = self.ir.pc;
        while let Some(rung) = self.rung(innermost)
            && rung.body == body
        {
            openers.push(innermost);
            innermost = rung.inner;
        }
        if openers.len() < MIN_RUNGS {
            return None;
        }

        // Levels run until the counter is zero or the ladder ends. In 64 bits the counter is never negative.
        self.check(body.visited.clone());
        let counter = self.load();
        let to_zero =
            if body.step < 0 { counter } else { self.ir.binary(Binary::Sub, ty, 0.into(), counter) };
        let to_zero = self.ir.convert(ty, Type::I64, to_zero);
        let levels = self.ir.binary(Binary::Min, Type::I64, to_zero, Value::Const(openers.len() as i64));
        let levels = self.ir.convert(Type::I64, ty, levels);

        let own_gain = Gain { distance: 0, amount: body.step.into() };
        self.add_multiples(levels, body.gains.iter().copied().chain([own_gain]));
        // Their closers are still to come.
        for opener in openers {
            self.open_without_code(opener);
        }
        Some(innermost)
    }

    /// A level that counts, and then ends with a loop on the same cell, so that it never repeats.
    fn rung(&self, opener: usize) -> Option<Rung> {
        let ops = &self.code.ops;
        let stretch = &self.plan.stretch;
        let (linear, length) = Linear::read(&ops[opener + 1..], self.plan.ty)?;
        let inner = opener + 1 + length;
        let closer = ops[opener].target() - 1;
        let is_rung = [opener, inner].iter().all(|&pc| ops[pc].command == Command::Jmp)
            && ops[inner].target() == closer
            && ops[closer].command == Command::Jnz
            && stretch.contains(inner)
            && self.forks.meeting(opener).is_none()
            && self.forks.meeting(inner).is_none();
        (is_rung && is_nearby(&linear)).then_some(Rung { body: linear, inner })
    }

    /// Adds `count` times each amount to the cell at its distance.
    fn add_multiples(&mut self, count: Value, gains: impl Iterator<Item = Gain>) {
        let ty = self.plan.ty;
        for Gain { distance, amount: factor } in gains {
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
