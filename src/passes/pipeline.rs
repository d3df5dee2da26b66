//! Running the passes in the order of their table.

use super::{Pass, Policy, Stage};
use crate::ir::{Unit, cfg};

/// These follow each change by a pass that leaves more to do.
const CLEAN_UP: [Pass; 3] = [Pass::Forward, Pass::Fold, Pass::Fuse];

/// `observe` sees the unit as translated, and then after each pass that changed it.
pub fn optimise(unit: &mut Unit, policy: &Policy<'_>, observe: &mut dyn FnMut(Option<Pass>, &Unit)) {
    for function in unit.functions.iter_mut() {
        cfg::canonicalise(function);
    }
    let mut pipeline = Pipeline { unit, policy, observe };
    pipeline.check(None);
    for &pass in Pass::ALL {
        match pass.stage() {
            Stage::Once(_) => _ = pipeline.run(pass),
            Stage::Repeated(_, most) => pipeline.repeat(pass, most),
            Stage::WholeUnit(_) => pipeline.repeat(pass, 1),
            Stage::FrontEnd | Stage::Elsewhere => {}
        }
    }
}

struct Pipeline<'a> {
    unit: &'a mut Unit,
    policy: &'a Policy<'a>,
    observe: &'a mut dyn FnMut(Option<Pass>, &Unit),
}

impl Pipeline<'_> {
    /// Runs a pass and cleans up after it, until it changes nothing or has run `most` times.
    fn repeat(&mut self, pass: Pass, most: usize) {
        for _ in 0..most {
            if !self.run(pass) {
                return;
            }
            for other in CLEAN_UP {
                if other != pass {
                    self.run(other);
                }
            }
        }
    }

    /// Returns whether the pass changed anything.
    fn run(&mut self, pass: Pass) -> bool {
        let changed = self.policy.runs(pass) && apply(pass, self.unit, self.policy);
        if changed {
            self.check(Some(pass));
        }
        changed
    }

    /// Verifies the unit in a debug build, and shows it to the observer.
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
        Stage::Once(run) | Stage::Repeated(run, _) => {
            let mut changed = false;
            for function in unit.functions.iter_mut() {
                changed |= run(function, policy);
            }
            changed
        }
        Stage::WholeUnit(run) => run(unit),
        Stage::FrontEnd | Stage::Elsewhere => false,
    }
}
