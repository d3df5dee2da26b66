//! Running the passes in the order of their table.

use super::{Pass, Stage};
use crate::ir::{Function, Reason, Unit, cfg};

/// The guesses that have failed in earlier code for a region: each a reason, and the op that exited.
#[derive(Clone, Default)]
pub struct Failures(Vec<(&'static Reason, usize)>);

impl Failures {
    /// After failing at this many ops, a guess is given up in the whole region.
    const ENOUGH: usize = 12;

    /// Returns whether that is news.
    pub fn add(&mut self, reason: &'static Reason, pc: usize) -> bool {
        let is_new = !self.at(reason, pc);
        self.0.extend(is_new.then_some((reason, pc)));
        is_new
    }

    pub fn at(&self, reason: &Reason, pc: usize) -> bool {
        let mut alike = self.0.iter().filter(|failure| failure.0 == reason);
        alike.clone().count() >= Self::ENOUGH || alike.any(|failure| failure.1 == pc)
    }

    pub fn anywhere(&self, reason: &Reason) -> bool {
        self.0.iter().any(|failure| failure.0 == reason)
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

/// `observe` sees the unit as translated, and then after each pass that changed it.
pub fn optimise(unit: &mut Unit, policy: &Policy<'_>, observe: &mut dyn FnMut(Option<Pass>, &Unit)) {
    unit.functions.iter_mut().for_each(cfg::canonicalise);
    let mut pipeline = Pipeline { unit, policy, observe };
    pipeline.check(None);
    for &pass in Pass::ALL {
        let rounds = match pass.stage() {
            Stage::Rounds(_, rounds) => rounds,
            Stage::WholeUnit(_) => 1,
            _ => 0,
        };
        let mut changed = pipeline.run(pass);
        for round in 1..=rounds {
            if changed {
                [Pass::Forward, Pass::Fold, Pass::Fuse]
                    .into_iter()
                    .filter(|&other| other != pass)
                    .for_each(|other| _ = pipeline.run(other));
                changed = round < rounds && pipeline.run(pass);
            }
        }
    }
}

struct Pipeline<'a> {
    unit: &'a mut Unit,
    policy: &'a Policy<'a>,
    observe: &'a mut dyn FnMut(Option<Pass>, &Unit),
}

impl Pipeline<'_> {
    fn run(&mut self, pass: Pass) -> bool {
        let changed = self.policy.runs(pass) && apply(pass, self.unit, self.policy);
        if changed {
            self.check(Some(pass));
        }
        changed
    }

    fn check(&mut self, pass: Option<Pass>) {
        #[cfg(debug_assertions)]
        for function in self.unit.functions.iter() {
            if let Err(fault) = crate::ir::verify::verify(self.unit, function) {
                panic!("invalid IR after {}: {fault}", pass.map_or("translation", Pass::name));
            }
        }
        (self.observe)(pass, self.unit);
    }
}

/// Runs one pass once. A pass that changes the graph canonicalises it itself.
pub(super) fn apply(pass: Pass, unit: &mut Unit, policy: &Policy<'_>) -> bool {
    match pass.stage() {
        Stage::Once(run) | Stage::Rounds(run, _) => unit
            .functions
            .iter_mut()
            .fold(false, |changed, function: &mut Function| run(function, policy) | changed),
        Stage::WholeUnit(run) => run(unit),
        Stage::FrontEnd | Stage::Elsewhere => false,
    }
}
