//! The variables that code reads.
//!
//! A snapshot is no code, so it reads nothing where it stands. Its values are read by the exits that use it.

use crate::backend::exits::Snapshots;
use crate::ir::{Inst, Op, Terminator, Var};

pub fn of_inst(inst: &Inst, snapshots: &Snapshots<'_>) -> Vec<Var> {
    if matches!(inst.op, Op::Snapshot(_)) {
        return Vec::new();
    }
    expand_snapshots(inst.uses().collect(), snapshots)
}

pub fn of_terminator(end: &Terminator, snapshots: &Snapshots<'_>) -> Vec<Var> {
    expand_snapshots(end.uses().collect(), snapshots)
}

/// Replaces each snapshot with its values, among which may be another snapshot.
fn expand_snapshots(mut pending: Vec<Var>, snapshots: &Snapshots<'_>) -> Vec<Var> {
    let mut reads = Vec::new();
    while let Some(var) = pending.pop() {
        match snapshots[var] {
            Some(snapshot) => pending.extend(snapshot.uses()),
            None => reads.push(var),
        }
    }
    reads
}
