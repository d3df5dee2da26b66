//! The tests that open and close loops.

use super::process::Memory;
use super::{Path, Then, Translator};
use crate::ir::{Cmp, Reason, Value};
use crate::lang::pxem::code::{Command, Op, Test};
use crate::lang::pxem::interpreter::seen;

impl Translator<'_> {
    /// Does first what both sides would have to do. The checkpoint that follows is then still valid at
    /// the branch, for passes that move guards there.
    pub(super) fn prepare_test(&mut self, op: Op) {
        match self.process.memory {
            Memory::None => {}
            Memory::Straight(_) => self.trim(op.command.operands()),
            Memory::Ring(_) => {
                self.close_gap();
                if matches!(op.command, Command::Open(_)) {
                    self.reach_for_loop(self.ir.pc + 1);
                }
                self.ir.drop_checkpoint();
            }
        }
    }

    /// Goes to `body` if the test passes, and else to `after`, which an unclosed loop lacks.
    pub(super) fn test(&mut self, test: Test, supplied: bool, body: usize, after: Option<usize>) -> Then {
        // A test that finds too few cells passes.
        if !supplied {
            return self.goto(body);
        }
        let (cmp, a, b) = self.comparison(test);
        let Some(after) = after else {
            self.ir.guard(cmp, self.ty, a, b, Reason::FAULT);
            return Then::Next;
        };
        // This is how a loop that serves as an `if` loses its back edge: constants decide its `.a`.
        if let Some(holds) = self.ir.decide(cmp, a, b) {
            return self.goto(if holds { body } else { after });
        }
        let if_failed = self.ir.branch(cmp, self.ty, a, b);
        let failed = Path { pc: after, ir: if_failed, process: self.process.clone() };
        // The profile counts both sides at `after`, but a body that ends the process never gets there.
        let is_opener = body > self.ir.pc;
        let closer = after - 1;
        if is_opener && self.code.ops[closer - 1].command != Command::Return {
            self.ir.weigh(&failed.ir, self.part.seen.sides_of_if(body, after));
        }
        let _ = self.goto(body);
        self.resume(failed);
        self.goto(after)
    }

    /// Two words that compare as the test's operands do.
    fn comparison(&mut self, test: Test) -> (Cmp, Value, Value) {
        let a = self.pop();
        let b = if test == Test::NonZero { Value::Const(0) } else { self.pop() };
        let cmp = match test {
            Test::NonZero | Test::Differ => Cmp::Ne,
            Test::Less => Cmp::Lt,
            Test::Greater => Cmp::Gt,
        };
        // A handle never equals a small cell, and neither does the integer behind it.
        if cmp == Cmp::Ne && (self.is_small(a) || self.is_small(b)) {
            return (cmp, a, b);
        }
        if self.has_seen(seen::BIG) {
            let sign = self.ir.helper(&self.helpers.big_compare, &[a, b], self.ty);
            return (cmp, sign, 0.into());
        }
        self.ensure_small(a);
        self.ensure_small(b);
        (cmp, a, b)
    }
}
