//! Loops that have one template for the whole of them: a search such as `[>>]`, and a product such as
//! `[->+++<]`.

use super::{HEAD_REG, SPAN_REG, VALUE, WHOLE_REACH, Writer, overlap};
use crate::backend::template::{Arithmetic, Condition, Instructions, Reg};
use crate::ir::Type;
use crate::lang::sesos::code::{Command, Op};
use crate::lang::sesos::linear::{Gain, Linear};
use crate::lang::sesos::machine::{LONG_RUN, seen};
use crate::lang::sesos::tape::{MAX_STRIDE, REACH};

impl Writer<'_, '_> {
    /// Writes a loop that has a template of its own, and returns the op after it.
    pub(super) fn write_whole_loop(&mut self, pc: usize, op: Op) -> Option<usize> {
        let after = op.target();
        if !self.piece.ops.contains(&after) {
            return None;
        }
        let body = &self.code.ops[pc + 1..after - 1];
        let next = match body {
            [only]
                if only.command == Command::Move && only.argument.unsigned_abs() as usize <= MAX_STRIDE =>
            {
                self.search(pc, only.argument);
                after
            }
            _ => {
                let linear = Linear::of_loop(&self.code.ops, pc, self.ty)?;
                self.multiply(pc, &linear, after)
            }
        };
        self.piece.skip_label(pc + 1);
        self.piece.skip_label(after);
        Some(next)
    }

    /// Moves until a cell is zero. That needs no check on the way, since the tape ends in zeros.
    fn search(&mut self, pc: usize, stride: i32) {
        let body = pc + 1;
        let closer = body + 1;
        let after = closer + 1;
        self.settle_head();
        let again = self.piece.asm.new_label();
        let found = self.piece.asm.new_label();
        let done = self.piece.asm.new_label();

        // The loop counts no iterations. Until it is known to be long, its distance is measured instead.
        let must_measure = !self.piece.has_seen(body, seen::LONG);
        let start = VALUE;
        self.branch_on_cell(Condition::Equal, done);
        if must_measure {
            self.piece.asm.copy(Type::I64, start, HEAD_REG.into());
        }
        // A first step outside the loop tells the profile whether it ever repeats, or may be a fork.
        if !self.piece.has_seen(body, seen::REPEATED) {
            self.piece.asm.compute(Arithmetic::Add, Type::I64, HEAD_REG, HEAD_REG, stride.into());
            self.branch_on_cell(Condition::Equal, found);
            self.piece.note(body, seen::REPEATED);
        }
        self.piece.asm.bind(again);
        self.piece.asm.compute(Arithmetic::Add, Type::I64, HEAD_REG, HEAD_REG, stride.into());
        self.branch_on_cell(Condition::NotEqual, again);
        self.piece.asm.bind(found);

        // One check at the end serves for all the steps.
        let off_the_tape = self.rare_case(after);
        self.piece.asm.branch(Condition::AboveOrEqual, Type::I64, HEAD_REG, SPAN_REG.into(), off_the_tape);
        if must_measure {
            let was_long = self.piece.rarely(|piece| {
                piece.note(body, seen::LONG);
                piece.asm.jump(done);
            });
            let far = if stride > 0 { HEAD_REG } else { start };
            let near = if stride > 0 { start } else { HEAD_REG };
            let long_way = stride.abs() * LONG_RUN as i32;
            self.piece.asm.compute(Arithmetic::Subtract, Type::I64, Reg::TEMPORARY, far, near.into());
            self.piece.asm.branch(Condition::Greater, Type::I64, Reg::TEMPORARY, long_way.into(), was_long);
        }
        self.piece.asm.bind(done);
        self.checked = overlap(&self.checked, &WHOLE_REACH);
    }

    /// Adds to each cell what all the iterations would, and clears the counter. Returns the next op to write.
    fn multiply(&mut self, pc: usize, linear: &Linear, after: usize) -> usize {
        let ty = self.ty;
        let counter = self.cell(0);
        let skipped = self.piece.asm.new_label();
        if linear.visited.len() <= REACH {
            self.check(pc, linear.visited.clone());
        } else {
            // Cells that far away may be off the tape, and not in the cache, so they are left alone if they
            // can be.
            self.branch_on_cell(Condition::Equal, skipped);
            let if_skipped = self.checked.clone();
            self.check(pc, linear.visited.start..linear.visited.start + 1);
            self.check(pc, linear.visited.end - 1..linear.visited.end);
            self.checked = if_skipped;
        }
        if ty == Type::I64 || !linear.gains.is_empty() {
            self.piece.asm.load(ty, VALUE, counter);
        }
        if ty == Type::I64 {
            // With exact cells, the counter must not be negative, and no product or sum may overflow.
            let too_big = self.rare_case(pc);
            self.piece.asm.branch(Condition::Above, ty, VALUE, i32::MAX.into(), too_big);
            for gain in &linear.gains {
                self.expect_small(gain.distance, too_big);
            }
        }
        for Gain { distance, amount } in linear.factors() {
            let cell = self.cell(distance);
            let asm = &mut *self.piece.asm;
            match amount {
                1 => asm.update(Arithmetic::Add, ty, cell, VALUE.into()),
                -1 => asm.update(Arithmetic::Subtract, ty, cell, VALUE.into()),
                _ => {
                    asm.compute(Arithmetic::Multiply, Type::I64, Reg::TEMPORARY, VALUE, amount.into());
                    asm.update(Arithmetic::Add, ty, cell, Reg::TEMPORARY.into());
                }
            }
        }
        self.piece.asm.bind(skipped);
        // An addition that follows gives the counter its new value at once.
        let next = self.code.ops[after];
        let sets_counter = next.command == Command::Add;
        let value = if sets_counter { next.argument } else { 0 };
        self.piece.asm.store(ty, counter, value.into());
        after + usize::from(sets_counter)
    }
}
