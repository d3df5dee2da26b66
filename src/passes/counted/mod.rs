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
//! One iteration is run on [polynomials](super::algebra). If the tested value moves by a fixed step, that
//! gives the number of iterations. If everything else that the loop leaves behind also moves by the same
//! amount in each, its last value is its first plus a product. `closed_form.rs` works the example through.
//!
//! Where no iterations at all would give the same, the test before the loop goes too, as `entry_test.rs`
//! finds. The loop around it is then straight code, and can be closed when the pass is repeated. If no
//! loop can be closed, `peel.rs` tries to make one so.

mod closed_form;
mod entry_test;
mod peel;

use closed_form::ClosedForm;

use super::Policy;
use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::{Facts, Function, Table, Var};

/// A loop with no branch but its own test has a header and a latch.
const BLOCKS: usize = 2;

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    let predecessors = cfg::predecessors(function);
    close(function, &predecessors, policy) || peel::run(function, &predecessors)
}

/// Replaces each loop that has a closed form. Returns whether there was one.
fn close(function: &mut Function, predecessors: &Predecessors, policy: &Policy<'_>) -> bool {
    let is_simple = |found: &Loop| found.blocks.len() == BLOCKS && found.entries.len() == 1;
    let loops: Vec<Loop> = Loop::all(function, predecessors, BLOCKS).filter(is_simple).collect();
    if loops.is_empty() {
        return false;
    }
    let escapes = escaping(function, &loops);
    let mut facts = Facts::new(function, true, true);
    let mut closed = Vec::new();
    for found in &loops {
        if let Some(mut form) = ClosedForm::find(function, found, &escapes, &mut facts, policy) {
            let test = entry_test::find(function, predecessors, &mut form);
            closed.push((form, test));
        }
        // What was learnt holds only under that loop's assumptions.
        facts.rewind_all();
        for var in found.insts(function).filter_map(|inst| inst.result) {
            facts.forget_range(var);
        }
    }
    if closed.is_empty() {
        return false;
    }

    let mut aliases = function.types.parallel(None);
    for (form, test) in closed {
        form.install(function, test, &mut aliases);
    }
    function.replace(&aliases);
    cfg::canonicalise(function);
    true
}

/// Whether each variable is used outside the one of these loops that defines it.
fn escaping(function: &Function, loops: &[Loop]) -> Table<Var, bool> {
    // The header of the loop that holds each block, and of the one that defines each variable.
    let mut owners = function.blocks.parallel(None);
    let mut homes = function.types.parallel(None);
    for found in loops {
        for &id in &found.blocks {
            owners[id] = Some(found.header());
            for var in function.blocks[id].definitions() {
                homes[var] = owners[id];
            }
        }
    }
    let mut escapes = function.types.parallel(false);
    for (id, block) in function.blocks.entries() {
        for var in block.uses() {
            escapes[var] |= homes[var] != owners[id];
        }
    }
    escapes
}
