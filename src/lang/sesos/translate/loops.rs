//! Loops, and the [forks](super::forks) among them.
//!
//! A loop is *balanced* if each iteration leaves the head where it found it. Its header then needs no
//! parameter, all its cells are at constant offsets from one value, and a check before it serves every
//! iteration. Any other loop carries the head's base as a parameter:
//!
//! ```text
//! [.>.<-] is balanced           [.>] is not
//!
//!     check around v0
//! b1:                           b1(v1):
//!     use cells v0, v0 + 1          use cell v1
//!     jump b1                       jump b1(v1 + 1)
//! ```
//!
//! The test is emitted twice, at the opener and at the closer, so an iteration takes only one branch.

use super::forks::Meeting;
use super::head::{HERE, Head, NEARBY, WHOLE_REACH};
use super::{Comparison, Translator};
use crate::ir::{Cmp, Label, Path, Pointer, Reason, Type};
use crate::lang::sesos::code::{Command, Op};
use crate::lang::sesos::machine::seen;
use crate::lang::sesos::state::WRONG_TURN;

/// A loop that moves the head starts with no larger offset than this, so that checks of its base cover it.
const MAX_KEPT_OFFSET: i32 = WHOLE_REACH.end / 4;

/// A path that has been set aside.
pub struct Side {
    pub path: Path,
    pub head: Head,
}

/// Where the iterations of a loop start.
struct Header {
    label: Label,
    /// The offset of the head from its base there.
    offset: i32,
}

/// A loop whose closer is still to come.
pub struct Open {
    /// A loop that cannot repeat has none.
    header: Option<Header>,
    /// The path on which it was skipped, and the op that this waits at.
    pub skipped: Option<Side>,
    pub after: usize,
}

impl Translator<'_> {
    /// Returns the next op, if that is not the one that follows.
    pub(super) fn opener(&mut self, op: Op) -> Option<usize> {
        let pc = self.ir.pc;
        let stretch = &self.plan.stretch;
        if let Some(meeting) = self.forks.meeting(pc) {
            return Some(self.fork(op, meeting));
        }
        if let Some(next) = self.product().or_else(|| self.ladder()) {
            return Some(next);
        }
        if self.is_balanced(pc) && stretch.contains(pc + 1) {
            self.check(NEARBY);
        } else if op.command == Command::Nop {
            // No test will show that the cell is inside the window.
            self.check(HERE);
        }
        // A closed form in exact arithmetic has guards, which need this to move above the test.
        if self.plan.ty == Type::I64 {
            self.checkpoint();
        }
        let skipped = (op.command != Command::Nop).then(|| self.test(op));
        if let Some(skipped) = &skipped {
            self.ir.weigh(&skipped.path, self.plan.seen.sides_of_if(pc + 1, op.target()));
        }
        self.ir.pc = pc + 1;
        if !stretch.is_hole(pc + 1) {
            self.start_loop(pc, skipped);
            return None;
        }
        // The body has never run, so the region leaves it out.
        self.exit(Reason::COLD);
        if let Some(skipped) = skipped {
            self.resume(skipped);
        }
        Some(op.target())
    }

    fn is_balanced(&self, opener: usize) -> bool {
        self.code.ops[opener].is_balanced || self.forks.balances(opener)
    }

    /// The comparison that holds if the loop's body runs next.
    fn condition(&mut self, op: Op) -> Comparison {
        match op.command {
            Command::JmpToJne | Command::Jne => self.get(),
            _ => (Cmp::Ne, self.plan.ty, self.load(), 0.into()),
        }
    }

    /// Carries on where the body runs next, and returns the path where it does not.
    fn test(&mut self, op: Op) -> Side {
        let condition = self.condition(op);
        self.branch(condition)
    }

    fn branch(&mut self, (cmp, ty, a, b): Comparison) -> Side {
        let path = self.ir.branch(cmp, ty, a, b);
        let otherwise = Side { path, head: self.head.clone() };
        // The cell is not zero, or has just been written.
        self.head.learn(HERE);
        otherwise
    }

    /// Makes the header of a loop, and goes on inside it.
    pub(super) fn start_loop(&mut self, opener: usize, skipped: Option<Side>) {
        let op = self.code.ops[opener];
        let is_balanced = self.is_balanced(opener);
        if !is_balanced && self.head.at.offset.abs() > MAX_KEPT_OFFSET {
            self.rebase(0);
        }
        // The offset stays out of the parameter, so the way into the loop needs no addition.
        let Pointer { base, offset } = self.head.at;
        let param_type = if is_balanced { None } else { Some(Type::I64) };
        let label = self.ir.label([(base.into(), param_type)]);
        self.ir.jump(&label, &[base.into()]);
        let base = self.ir.enter(&label)[0];
        if !is_balanced {
            // A later iteration knows only what the closer's test has shown.
            self.head = Head::new(base.plus(offset), HERE);
        }
        self.checkpoint();

        // A search soon comes to a zero. Template code notes if it is long, and counts nothing.
        let is_search = self.only_moves(opener) && !is_balanced;
        if self.has_seen(seen::LONG) || self.plan.seen.runs_long(self.ir.pc) {
            self.ir.mark_long();
        } else if is_search || self.plan.seen.is_brief(self.ir.pc) {
            self.ir.mark_brief();
        }
        if !is_search {
            self.ir.poll();
        }
        self.open.push(Open { header: Some(Header { label, offset }), skipped, after: op.target() });
    }

    /// Whether the loop is like `[>]`.
    fn only_moves(&self, opener: usize) -> bool {
        let commands = self.code.ops[opener..].first_chunk().map(|ops| ops.map(|op| op.command));
        commands == Some([Command::Jmp, Command::Move, Command::Jnz])
    }

    /// Enters a loop that needs neither of its tests.
    pub(super) fn open_without_code(&mut self, opener: usize) {
        self.open.push(Open { header: None, skipped: None, after: self.code.ops[opener].target() });
    }

    /// `broken_out` is a path that has left the loop from the middle of an iteration.
    pub(super) fn closer(&mut self, op: Op, broken_out: Option<Side>) {
        let Some(open) = self.open.pop() else {
            // The opener is before the region, so repeating the loop leaves it.
            let ended = self.test(op);
            self.leave(op.target());
            return self.resume(ended);
        };
        let Some(Header { label, offset }) = open.header else { return };
        let condition = self.condition(op);
        // With the step before the test, the test itself is the jump back.
        self.rebase(offset);
        let ended = self.branch(condition);
        self.ir.jump(&label, &[self.head.at.base.into()]);
        let ways_out = [ended].into_iter().chain(open.skipped).chain(broken_out);
        self.merge(ways_out.collect());
    }

    /// Joins paths. The head keeps the offset that it has on the first, so where all agree on that, it
    /// keeps its base too.
    fn merge(&mut self, sides: Vec<Side>) {
        let offset = sides[0].head.at.offset;
        let mut paths = Vec::with_capacity(sides.len());
        let mut heads = Vec::with_capacity(sides.len());
        for Side { path, head } in sides {
            paths.push((path, vec![head.at.plus(-offset)]));
            heads.push(head);
        }
        let base = self.ir.merge(paths, &[Type::I64])[0];
        self.head = Head::merged(base.plus(offset), &heads);
    }

    /// Translates a fork, up to where its paths have met. Returns the op after that.
    fn fork(&mut self, opener: Op, meeting: Meeting) -> usize {
        // The fork's own test is a real branch.
        let skipped = self.test(opener);
        self.ir.weigh(&skipped.path, self.plan.seen.sides_of_if(self.ir.pc + 1, opener.target()));
        self.run_once(self.ir.pc);
        let entered = self.set_aside();

        // The ops up to the next bracket are translated once for each path, at its own offset.
        let side_by_side = opener.target()..meeting.bracket;
        let [into_body, past_body] =
            if meeting.is_for_entered { [entered, skipped] } else { [skipped, entered] };

        // One path is expected to find a zero at that bracket.
        self.resume(past_body);
        self.run_through(side_by_side.clone());
        self.expect_cell(Cmp::Eq);
        let past_body = self.set_aside();

        // The other may repeat the loop around the fork, or is expected to run the second fork once.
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

    /// Translates the body of a loop that is expected to end after one iteration.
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
        Side { path: self.ir.suspend(), head: self.head.clone() }
    }
}
