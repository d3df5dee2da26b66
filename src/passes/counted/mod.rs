//! `counted`: replaces a loop that only counts with its closed form.
//!
//! ```text before
//! b0(v0:i64):
//!     v1:i8 = load [v0]
//!     if.ne v1, 0 then b1 else b5
//! b1():
//!     jump b2()
//! b2():
//!     v2:i8 = load [v0]
//!     v3:i8 = add v2, -1
//!     store.i8 [v0], v3
//!     v4:i8 = load [v0+1]
//!     v5:i8 = add v4, 3
//!     store.i8 [v0+1], v5
//!     if.ne v3, 0 then b3 else b4
//! b3():
//!     jump b2()
//! b4():
//!     jump b6()
//! b5():
//!     jump b6()
//! b6():
//!     return
//! ```
//! ```text after
//! b0(v0:i64):
//!     v1:i8 = load [v0]
//!     v6:i8 = load [v0+1]
//!     v7:i8 = mul v1, 3
//!     v8:i8 = add v6, v7
//!     store.i8 [v0], 0
//!     store.i8 [v0+1], v8
//!     return
//! ```
//!
//! One round is run on polynomials. If the tested value moves by a fixed step, that gives the number
//! of rounds. If everything else that the loop leaves behind also moves by the same amount in each
//! round, its last value is its first plus a product.
//!
//! Where no rounds at all would give the same, the test before the loop goes too. The loop around it
//! is then straight code, and can be closed in its turn.

mod closed_form;
mod peel;

use super::Policy;
use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::{Facts, Function, Range, Table, Var};

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    close(function, &predecessors, policy) || peel::run(function, &predecessors)
}

fn close(function: &mut Function, predecessors: &Predecessors, policy: &Policy<'_>) -> bool {
    let is_simple = |found: &Loop| found.blocks.len() == 2 && found.entries.len() == 1;
    let loops = function.blocks.ids().filter_map(|header| Loop::at(function, predecessors, header, 2));
    let loops: Vec<Loop> = loops.filter(is_simple).collect();
    if loops.is_empty() {
        return false;
    }
    let (escapes, mut facts) = (escaping(function, &loops), Facts::new(function, true, true));
    let mut closed = Vec::new();
    for found in &loops {
        closed.extend(closed_form::find(function, predecessors, found, &escapes, &mut facts, policy));
        // What was learnt holds only under that loop's assumptions.
        facts.rewind(0);
        found.insts(function).filter_map(|inst| inst.result).for_each(|var| facts.define(var, Range::EMPTY));
    }
    let (mut aliases, changed) = (function.types.parallel(None), !closed.is_empty());
    closed.into_iter().for_each(|form| form.install(function, &mut aliases));
    if changed {
        function.replace(&aliases);
        cfg::canonicalise(function);
    }
    changed
}

/// Whether each variable is used outside the one of these loops that defines it.
fn escaping(function: &Function, loops: &[Loop]) -> Table<Var, bool> {
    let (mut owners, mut homes) = (function.blocks.parallel(None), function.types.parallel(None));
    for found in loops {
        for &id in &found.blocks {
            owners[id] = Some(found.header());
            function.blocks[id].definitions().for_each(|var| homes[var] = owners[id]);
        }
    }
    let mut escapes = function.types.parallel(false);
    for (id, block) in function.blocks.entries() {
        block.uses().for_each(|var| escapes[var] |= homes[var] != owners[id]);
    }
    escapes
}
