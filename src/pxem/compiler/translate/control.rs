//! Loop tests, and threading the paths whose next test is already decided.

use super::state::{Cell, Lap};
use super::{Then, Translator};
use crate::jit::Pass;
use crate::pxem::Code;
use crate::pxem::cell::Arith;
use crate::pxem::code::{Command, Test};
use crate::pxem::compiler::ir::{Cmp, Op, Reason, Type};
use crate::pxem::compiler::range::Range;
use crate::pxem::known::may_repeat;
use crate::pxem::profile::Seen;

/// Threading copies ops, so it looks only this far for a test, and passes only so many labels.
const THREAD_OPS: usize = 12;
const THREAD_LABELS: usize = 4;

/// Unrolling doubles a loop's compile time, so only a region this short has it.
const UNROLL_OPS: usize = 200;
const LAPS: usize = 2;

fn comparison(test: Test) -> Cmp {
    match test {
        Test::NonZero | Test::Differ => Cmp::Ne,
        Test::Less => Cmp::Lt,
        Test::Greater => Cmp::Gt,
    }
}

/// Whether a loop might be one for `counted`, which would not recognise it unrolled.
fn may_only_count(code: &Code, ops: std::ops::Range<usize>) -> bool {
    use Command::{Close, Copy, Literal, Recall, Reverse, Store};
    let commands = || code.ops[ops.clone()].iter().map(|op| op.command);
    commands().any(|command| command == Command::Arith(Arith::Remainder))
        && commands().all(|command| {
            matches!(
                command,
                Literal | Copy | Store | Recall | Reverse | Command::Arith(_) | Close(Test::NonZero)
            )
        })
}

impl Translator<'_> {
    /// Goes to `body` if the test passes, and else to `after`, which an unclosed loop lacks.
    pub(super) fn test(&mut self, test: Test, supplied: bool, body: usize, after: Option<usize>) -> Then {
        if !supplied {
            return self.goto(body);
        }
        let cmp = comparison(test);
        let (a, b) = self.comparands(test);
        let Some(after) = after else {
            self.ensure(cmp, a, b, Reason::Fault);
            return Then::Next;
        };
        match self.decide(cmp, a, b) {
            Some(true) if body <= self.pc => self.repeat_for_now(body, after),
            Some(true) => self.goto(body),
            Some(false) => self.go_past(after),
            None => {
                self.trim();
                let failed = self.branch(cmp, a.operand(), b.operand());
                self.assume(cmp, a, b);
                self.start_lap(body, after);
                let _ = self.goto(body);
                self.resume(failed);
                self.assume(cmp.negated(), a, b);
                self.go_past(after)
            }
        }
    }

    /// On the back edge of an innermost loop, moves on to its next copy. That has one way in, so it
    /// keeps all that the round before has checked.
    fn start_lap(&mut self, body: usize, after: usize) {
        let code = self.job.code;
        let nests =
            |pc: usize| code.ops[pc].command == Command::Call || (pc != self.pc && may_repeat(code, pc));
        if body <= self.pc
            && self.runs(Pass::Unroll)
            && self.job.request.scope.size() <= UNROLL_OPS
            && !(body..after).any(nests)
            && !(self.runs(Pass::Counted) && may_only_count(code, body..after))
        {
            let number = (self.state.lap.number + 1) % LAPS;
            self.state.lap = if number == 0 { Lap::default() } else { Lap { number, end: after } };
        }
    }

    /// Two words that compare as the test's operands do.
    fn comparands(&mut self, test: Test) -> (Cell, Cell) {
        let a = self.pop();
        let b = if test == Test::NonZero { Cell::constant(0) } else { self.pop() };
        let is_small = |cell: Cell| cell.range.min >= self.width.min_small;
        if comparison(test) == Cmp::Ne && (is_small(a) || is_small(b)) {
            // A handle never equals a small cell, and neither does the integer behind it.
            (a, b)
        } else if self.job.profile.has(self.pc, Seen::Big) {
            let order = self.compute(Op::WideCompare, &[a.operand(), b.operand()], Type::Cell);
            (self.cell(order, Range::new(-1, 1)), Cell::constant(0))
        } else {
            (self.ensure_small(a), self.ensure_small(b))
        }
    }

    /// A counter that starts at a constant makes its loop look endless at first. Looking past the
    /// loop anyway saves each such loop from costing the whole region another attempt.
    fn repeat_for_now(&mut self, body: usize, after: usize) -> Then {
        let (learnt, mut path) = (self.lessons.count, self.path());
        self.start_lap(body, after);
        let _ = self.goto(body);
        if self.lessons.count == learnt {
            return Then::Ended;
        }
        self.attempt.guessing = true;
        path.state.cells_mut().for_each(|cell| cell.range = cell.range.hull(Range::new(0, self.width.max)));
        self.resume(path);
        self.goto(after)
    }

    /// Pxem spells `else` as a second `if` on a flag. Each path out of the first knows that flag,
    /// and would forget it in joining the other. So it runs on alone as far as the second test.
    fn go_past(&mut self, after: usize) -> Then {
        if self.runs(Pass::Thread) && self.state.threaded < THREAD_LABELS && self.foresee(after).is_some() {
            self.state.threaded += 1;
            self.pc = after;
            let path = self.take_path();
            self.forks.push(path);
            return Then::Ended;
        }
        self.goto(after)
    }

    /// The outcome of the first test from `pc` on, if only shuffling and constants come before it.
    fn foresee(&self, pc: usize) -> Option<bool> {
        let code = self.job.code;
        let mut stack: Vec<Range> = self.state.cached[self.state.top].iter().map(|cell| cell.range).collect();
        let mut register = self.state.register.map(|cell| cell.range);
        for &op in code.ops[pc..].iter().take(THREAD_OPS) {
            match op.command {
                Command::Literal if op.span().len() <= THREAD_OPS => {
                    stack.extend(code.text(op).iter().rev().map(|&byte| self.literal(byte.into()).range));
                }
                Command::Copy => stack.push(*stack.last()?),
                Command::Drop => _ = stack.pop()?,
                Command::Store => register = Some(stack.pop()?),
                Command::Recall => stack.extend(register),
                Command::Arith(arith) => {
                    let constant = self.fold(arith, stack.pop()?, stack.pop()?)?;
                    stack.push(Range::only(constant));
                }
                Command::Open(test) | Command::Close(test) => {
                    let a = stack.pop()?;
                    let b = if test == Test::NonZero { Range::only(0) } else { stack.pop()? };
                    return Range::decide(comparison(test), a, b);
                }
                _ => break,
            }
        }
        None
    }
}
