//! What the compiler may do: the passes that are on, and the guesses that it has had to give up.

use super::Pass;
use crate::ir::Reason;

/// The guesses that have failed in earlier code for a region.
#[derive(Clone, Default)]
pub struct Failures(Vec<Failure>);

#[derive(Clone, Copy)]
struct Failure {
    reason: &'static Reason,
    /// The op that exited.
    pc: usize,
}

impl Failures {
    /// After failing at this many ops, a guess is given up in the whole region.
    const ENOUGH: usize = 12;

    /// Returns whether that is news.
    pub fn add(&mut self, reason: &'static Reason, pc: usize) -> bool {
        let is_new = !self.at(reason, pc);
        if is_new {
            self.0.push(Failure { reason, pc });
        }
        is_new
    }

    /// Whether this guess must not be made at this op.
    pub fn at(&self, reason: &Reason, pc: usize) -> bool {
        let mut alike = self.0.iter().filter(|failure| failure.reason == reason);
        alike.clone().count() >= Self::ENOUGH || alike.any(|failure| failure.pc == pc)
    }

    pub fn anywhere(&self, reason: &Reason) -> bool {
        self.0.iter().any(|failure| failure.reason == reason)
    }
}

/// What the compiler may do to one region.
#[derive(Clone, Copy)]
pub struct Policy<'a> {
    pub disabled: &'a [Pass],
    pub failures: &'a Failures,
}

impl Policy<'_> {
    pub fn runs(&self, pass: Pass) -> bool {
        !self.disabled.contains(&pass)
    }

    /// Whether a guard for this op may go where it also runs on paths that do not need it.
    pub(super) fn may_hoist(&self, pc: u32) -> bool {
        !self.failures.at(Reason::HOISTED, pc as usize)
    }
}
