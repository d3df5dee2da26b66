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
            Memory::Tape(_) => {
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
        if !supplied {
            return self.goto(body);
        }
        let (cmp, a, b) = self.comparison(test);
        let Some(after) = after else {
            self.ir.guard(cmp, self.ty, a, b, Reason::FAULT);
            return Then::Next;
        };
        if let Some(holds) = self.ir.decide(cmp, a, b) {
            return self.goto(if holds { body } else { after });
        }
        let failed =
            Path { pc: after, ir: self.ir.branch(cmp, self.ty, a, b), process: self.process.clone() };
        // A body that ends the process never gets to `after`.
        if body > self.ir.pc && self.code.ops[after - 2].command != Command::Return {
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
        } else if self.has_seen(seen::BIG) {
            return (cmp, self.ir.helper(&self.helpers.big_compare, &[a, b], self.ty), 0.into());
        }
        (cmp, self.ensure_small(a), self.ensure_small(b))
    }
}
