//! Finding the branches that move the head and meet again, for the `balance` pass.
//!
//! Brainfuck has no `else`. A program makes one from two loops that each end on a cell which is known to
//! be zero, and so never repeat. Here `x` is tested, `flag` is 1, and `zero` is 0:
//!
//! ```text
//! cells:    x  flag  zero
//! x[ then >- ]  >  [ < else >-> ]  <<
//! ```
//!
//! Each loop moves the head by one cell, and exactly one of them runs, so the head ends in one place.
//! Counted from `x`, its offset on each path is:
//!
//! ```text
//!              x[ then >- ]   >   [ < else >-> ]   <<
//! x is not 0         1        2    2 (skipped)     0
//! x is 0        0 (skipped)   1         2          0
//! ```
//!
//! A loop that moves the head and has never repeated is a *fork*. Its two paths go on side by side, each
//! at its own offset, to the next bracket that moves the head. There we guess that they part ways again:
//!
//! - At another fork that moves as far, one path enters and the other skips, so that their offsets meet.
//! - At the closer of their loop, the path that is back where the iteration began may repeat it. The other
//!   leaves.
//!
//! Guards check each guess. The loop around the forks is then balanced, so its cells have fixed addresses.

use rustc_hash::FxHashMap;

use crate::lang::sesos::code::{Code, Command};
use crate::lang::sesos::machine::seen;
use crate::lang::sesos::plan::Plan;
use crate::lang::sesos::state::WRONG_TURN;
use crate::passes::{Pass, Policy};

/// The most ops from a fork to where its paths have met.
const MAX_FORKED: usize = 256;
/// The most ops that are translated once for each path.
const MAX_SIDE_BY_SIDE: usize = 48;

/// Where the paths of a fork part ways again, and how.
#[derive(Clone, Copy)]
pub struct Meeting {
    pub bracket: usize,
    /// Whether the path that entered the fork is the one that may go into this bracket's body.
    pub is_for_entered: bool,
}

#[derive(Default)]
pub struct Forks {
    /// By the opener of the fork.
    meetings: FxHashMap<usize, Meeting>,
    /// The openers of the loops that only the guesses make balanced.
    balanced: Vec<usize>,
}

/// A loop that the search is inside.
struct Level {
    /// `None` if that is before the region.
    opener: Option<usize>,
    /// How far the head has moved since the opener, if that is known. It leaves out a fork that waits.
    moved: Option<i64>,
    /// A fork whose paths have not met yet.
    waiting: Option<Fork>,
}

#[derive(Clone, Copy)]
struct Fork {
    opener: usize,
    /// How far its body moves the head.
    shift: i64,
}

struct Search<'a> {
    code: &'a Code,
    plan: &'a Plan,
    policy: &'a Policy<'a>,
    found: Forks,
}

impl Forks {
    pub fn find(code: &Code, plan: &Plan, policy: &Policy<'_>) -> Self {
        let mut search = Search { code, plan, policy, found: Self::default() };
        if policy.runs(Pass::Balance) {
            search.run();
        }
        search.found.balanced.sort_unstable();
        search.found
    }

    pub fn meeting(&self, opener: usize) -> Option<Meeting> {
        self.meetings.get(&opener).copied()
    }

    pub fn balances(&self, opener: usize) -> bool {
        self.balanced.binary_search(&opener).is_ok()
    }
}

impl Level {
    fn new(opener: Option<usize>) -> Self {
        Self { opener, moved: Some(0), waiting: None }
    }

    fn move_by(&mut self, by: i64) {
        self.moved = self.moved.map(|moved| moved + by);
    }

    fn lose_track(&mut self) {
        self.moved = None;
        self.waiting = None;
    }
}

impl Search<'_> {
    /// Walks the ops once, and adds up the moves within each loop.
    fn run(&mut self) {
        let stretch = &self.plan.stretch;
        let mut level = Level::new(self.code.opener_of(stretch.ops.start));
        let mut outer_levels = Vec::new();
        for pc in stretch.pcs() {
            let op = self.code.ops[pc];
            match op.command {
                Command::Move => level.move_by(op.argument.into()),
                Command::MoveFar | Command::Trap => level.lose_track(),
                // Native code goes on only where a loop that is left out is skipped.
                command if command.opens() && stretch.is_hole(pc + 1) => {}
                command if command.opens() => {
                    outer_levels.push(std::mem::replace(&mut level, Level::new(Some(pc))));
                }
                command if command.closes() => {
                    let outer = outer_levels.pop().unwrap_or(Level::new(None));
                    let inner = std::mem::replace(&mut level, outer);
                    self.pass_loop(&mut level, &inner, pc);
                }
                _ => {}
            }
        }
    }

    /// Tells `outer` what a whole loop inside it does to the head.
    fn pass_loop(&mut self, outer: &mut Level, inner: &Level, closer: usize) {
        match (inner.opener, self.close(inner, closer)) {
            (Some(_), Some(0)) => {}
            (Some(opener), Some(shift)) if self.is_fork(opener) => self.fork(outer, Fork { opener, shift }),
            _ => outer.lose_track(),
        }
    }

    /// Returns how far an iteration of the loop moves the head, if that is the same on every path.
    fn close(&mut self, level: &Level, closer: usize) -> Option<i64> {
        let opener = level.opener?;
        let moved = level.moved?;
        let Some(fork) = level.waiting else {
            if moved == 0 && !self.code.ops[opener].is_balanced {
                self.found.balanced.push(opener);
            }
            return Some(moved);
        };
        // A fork still waits, so its paths can only meet here. One of them must be back where it began.
        let is_for_entered = moved + fork.shift == 0;
        let is_for_skipped = moved == 0;
        let repeats = self.code.ops[closer].command == Command::Jnz && !self.never_repeats(opener);
        if (is_for_entered || is_for_skipped) && repeats && self.may_meet(fork, closer, closer + 1) {
            self.found.meetings.insert(fork.opener, Meeting { bracket: closer, is_for_entered });
            self.found.balanced.push(opener);
        }
        // The path that leaves the loop is somewhere else.
        None
    }

    /// Lets a fork meet the one that waits, or else wait in its place.
    fn fork(&mut self, level: &mut Level, second: Fork) {
        let Some(first) = level.waiting.replace(second) else { return };
        let end = self.code.ops[second.opener].target();
        if first.shift.abs() != second.shift.abs() || !self.may_meet(first, second.opener, end) {
            level.moved = None;
            return;
        }
        // A second fork that goes the other way undoes the first, so both run or neither does.
        let is_for_entered = second.shift == -first.shift;
        self.found.meetings.insert(first.opener, Meeting { bracket: second.opener, is_for_entered });
        if !is_for_entered {
            level.move_by(first.shift);
        }
        level.waiting = None;
    }

    fn never_repeats(&self, opener: usize) -> bool {
        let body = opener + 1;
        let has_no_repeats_counted = self.plan.seen.arrivals(body).is_some();
        has_no_repeats_counted && !self.plan.seen.has(body, seen::REPEATED)
    }

    fn is_fork(&self, opener: usize) -> bool {
        let closer = self.code.ops[opener].target() - 1;
        let commands = [opener, closer].map(|pc| self.code.ops[pc].command);
        commands == [Command::Jmp, Command::Jnz]
            && self.plan.stretch.contains(opener)
            && self.never_repeats(opener)
            && !self.has_failed(closer)
    }

    /// Whether the ops from a fork, through the bracket where its paths meet, up to `end` can be translated.
    fn may_meet(&self, fork: Fork, bracket: usize, end: usize) -> bool {
        let side_by_side = &self.code.ops[self.code.ops[fork.opener].target()..bracket];
        end - fork.opener <= MAX_FORKED
            && side_by_side.len() <= MAX_SIDE_BY_SIDE
            && side_by_side.iter().all(|op| !op.command.opens() || op.is_balanced)
            && (fork.opener..end).all(|pc| self.plan.stretch.contains(pc))
            && !self.has_failed(bracket)
    }

    /// Whether a guess at this bracket has been wrong in code that was compiled before.
    fn has_failed(&self, bracket: usize) -> bool {
        self.policy.failures.at(WRONG_TURN, bracket)
    }
}
