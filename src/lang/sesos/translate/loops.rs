//! Loops, and the [forks](super::forks) among them.

use super::forks::Meeting;
use super::head::{Head, NEARBY, WHOLE_REACH};
use super::{Translator, WRONG_TURN};
use crate::ir::{Cmp, Label, Path, Pointer, Reason, Type, Value};
use crate::lang::sesos::code::{Command, Op};
use crate::lang::sesos::machine::seen;

/// A loop that moves the head starts with no larger offset than this, so that checks of its base cover it.
const MAX_KEPT_OFFSET: i32 = WHOLE_REACH.end / 4;

/// A path that has been set aside.
pub type Side = (Path, Head);

/// A loop whose closer is still to come.
pub struct Open {
    /// Its header, and the offset of the head there. A loop that cannot go round has none.
    header: Option<(Label, i32)>,
    /// The path on which it was skipped, and the op that this waits at.
    pub skipped: Option<Side>,
    pub after: usize,
}

impl Translator<'_> {
    /// Returns the next op, if that is not the one that follows.
    pub(super) fn opener(&mut self, op: Op) -> Option<usize> {
        let (pc, stretch) = (self.ir.pc, &self.plan.stretch);
        if let Some(meeting) = self.forks.meeting(pc) {
            return Some(self.fork(op, meeting));
        }
        if let Some(next) = self.product().or_else(|| self.ladder()) {
            return Some(next);
        }
        if self.is_balanced(pc) && stretch.contains(pc + 1) {
            self.check(NEARBY);
        } else if op.command == Command::Nop {
            self.check(0..1);
        }
        // A closed form in exact arithmetic has guards, which need this to move above the test.
        if self.plan.ty == Type::I64 {
            self.checkpoint();
        }
        let skipped = (op.command != Command::Nop).then(|| self.test(op));
        if let Some((path, _)) = &skipped {
            self.ir.weigh(path, self.plan.seen.sides_of_if(pc + 1, op.target()));
        }
        self.ir.pc = pc + 1;
        if !stretch.is_hole(pc + 1) {
            self.start_loop(pc, skipped);
            return None;
        }
        self.exit(Reason::COLD);
        skipped.into_iter().for_each(|skipped| self.resume(skipped));
        Some(op.target())
    }

    fn is_balanced(&self, opener: usize) -> bool {
        self.code.ops[opener].is_balanced || self.forks.balances(opener)
    }

    /// The comparison that holds if the loop goes round.
    fn condition(&mut self, op: Op) -> (Cmp, Type, Value, Value) {
        match op.command {
            Command::JmpToJne | Command::Jne => self.get(),
            _ => (Cmp::Ne, self.plan.ty, self.load(), 0.into()),
        }
    }

    /// Carries on where the loop goes round, and returns the path where it does not.
    fn test(&mut self, op: Op) -> Side {
        let condition = self.condition(op);
        self.branch(condition)
    }

    fn branch(&mut self, (cmp, ty, a, b): (Cmp, Type, Value, Value)) -> Side {
        let otherwise = (self.ir.branch(cmp, ty, a, b), self.head.clone());
        // The cell is not zero, or has just been written.
        self.head.learn(0..1);
        otherwise
    }

    pub(super) fn start_loop(&mut self, opener: usize, skipped: Option<Side>) {
        let (op, is_balanced) = (self.code.ops[opener], self.is_balanced(opener));
        if !is_balanced && self.head.at.offset.abs() > MAX_KEPT_OFFSET {
            self.rebase(0);
        }
        // The offset stays out of the parameter, so the way into the loop needs no addition.
        let Pointer { base, offset } = self.head.at;
        let label = self.ir.label([(base.into(), (!is_balanced).then_some(Type::I64))]);
        self.ir.jump(&label, &[base.into()]);
        let base = self.ir.enter(&label)[0];
        if !is_balanced {
            self.head = Head::new(base.plus(offset), 0..1);
        }
        self.checkpoint();
        // A loop that only moves soon comes to a zero. Template code notes if it is long, and counts nothing.
        let is_search = self.code.ops[opener + 1].command == Command::Move
            && (op.command, op.target()) == (Command::Jmp, opener + 3)
            && self.code.ops[opener + 2].command == Command::Jnz
            && !is_balanced;
        if self.has_seen(seen::LONG) || self.plan.seen.runs_long(self.ir.pc) {
            self.ir.mark_long();
        } else if is_search || self.plan.seen.is_brief(self.ir.pc) {
            self.ir.mark_brief();
        }
        if !is_search {
            self.ir.poll();
        }
        self.open.push(Open { header: Some((label, offset)), skipped, after: op.target() });
    }

    /// Enters a loop that needs neither of its tests.
    pub(super) fn open_without_code(&mut self, opener: usize) {
        self.open.push(Open { header: None, skipped: None, after: self.code.ops[opener].target() });
    }

    /// `broken_out` is a path that has left the loop from the middle of a round.
    pub(super) fn closer(&mut self, op: Op, broken_out: Option<Side>) {
        let Some(open) = self.open.pop() else {
            let ended = self.test(op);
            self.leave(op.target());
            return self.resume(ended);
        };
        let Some((label, offset)) = open.header else { return };
        let condition = self.condition(op);
        // With the step before the test, the test itself is the jump back.
        self.rebase(offset);
        let ended = self.branch(condition);
        self.ir.jump(&label, &[self.head.at.base.into()]);
        self.merge([ended].into_iter().chain(open.skipped).chain(broken_out).collect());
    }

    /// Joins paths. The head keeps the offset that it has on the first.
    fn merge(&mut self, sides: Vec<Side>) {
        let offset = sides[0].1.at.offset;
        let with_base = |(path, head): Side| ((path, vec![head.at.plus(-offset)]), head);
        let (paths, heads): (_, Vec<Head>) = sides.into_iter().map(with_base).unzip();
        let base = self.ir.merge(paths, &[Type::I64])[0];
        self.head = Head::merged(base.plus(offset), &heads);
    }

    /// Translates a fork, up to where its paths have met. Returns the op after that.
    fn fork(&mut self, opener: Op, meeting: Meeting) -> usize {
        let side_by_side = opener.target()..meeting.bracket;
        let skipped = self.test(opener);
        self.ir.weigh(&skipped.0, self.plan.seen.sides_of_if(self.ir.pc + 1, opener.target()));
        self.run_once(self.ir.pc);
        let entered = self.set_aside();

        let [into_body, past_body] =
            if meeting.is_for_entered { [entered, skipped] } else { [skipped, entered] };
        self.resume(past_body);
        self.run_through(side_by_side.clone());
        self.expect_cell(Cmp::Eq);
        let past_body = self.set_aside();

        self.resume(into_body);
        self.run_through(side_by_side);
        let bracket = self.code.ops[meeting.bracket];
        if bracket.command.closes() {
            self.closer(bracket, Some(past_body));
            return meeting.bracket + 1;
        }
        self.expect_cell(Cmp::Ne);
        self.run_once(meeting.bracket);
        let through_body = self.set_aside();
        self.merge(vec![past_body, through_body]);
        bracket.target()
    }

    /// Translates the body of a loop that is expected to end after one round.
    fn run_once(&mut self, opener: usize) {
        let closer = self.code.ops[opener].target() - 1;
        self.run_through(opener + 1..closer);
        self.expect_cell(Cmp::Eq);
    }

    /// Guards on how the cell compares with zero. If that fails, the first tier runs the current bracket.
    fn expect_cell(&mut self, cmp: Cmp) {
        self.checkpoint();
        let cell = self.load();
        self.ir.guard(cmp, self.plan.ty, cell, 0.into(), WRONG_TURN);
    }

    fn set_aside(&mut self) -> Side {
        (self.ir.suspend(), self.head.clone())
    }
}
