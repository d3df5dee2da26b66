//! Translating a region again and again, until all that it assumes holds.
//!
//! The head of a loop is translated before its back edge, so it cannot know what an iteration does to
//! the stack. It assumes the best: that the stack comes back as it was. The back edge checks that. If it
//! does not hold, the [`Assumptions`] are weakened, the attempt is thrown away, and another starts.
//!
//! The loop in `.c.w .o.c .a` prints and pops cells until the top is zero. On a deep stack in memory:
//!
//! ```text
//! attempt   the head assumes                the back edge finds
//!    1      depth >= 64, both ends stay     depth >= 63, the top has moved
//!    2      depth >= 2, the top moves       depth >= 1
//!    3      depth >= 1, the top moves       depth >= 1, since `.c` has a guard: stable
//! ```
//!
//! Calls in registers go the same way. A function is assumed never to return, then to return as many cells
//! as its first return does, and last to need its stack in memory.
//!
//! Assumptions only get weaker, so the attempts reach a fixed point. The last one is the result.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Translator;
use super::calls::{Arity, Callee};
use super::labels::Site;
use super::loops::LoopFacts;
use super::ring::Account;
use crate::engine::{Job, Translation};
use crate::ir::Unit;
use crate::lang::pxem::Code;
use crate::lang::pxem::code::Command;
use crate::lang::pxem::plan::{Entry, Plan};
use crate::lang::pxem::state::Storage;

/// A region that is not stable by then is not compiled.
const MAX_ATTEMPTS: usize = 32;

/// What earlier attempts have had to give up.
#[derive(Default)]
pub struct Assumptions {
    /// For each label so far, what is known of its loop if it heads one.
    pub loops: FxHashMap<Site, Option<LoopFacts>>,
    /// Labels where the depth varies too much to keep the stack in registers.
    pub in_memory: FxHashSet<Site>,
    /// By the number of cells that the call passes in registers. One that is missing never returns.
    pub callees: FxHashMap<usize, Callee>,
}

/// What the functions of one attempt share.
pub struct Attempt {
    pub entry: Entry,
    /// Whether any function reads, and whether any writes.
    pub ports: [bool; 2],
    /// Whether a callee may use the low end of its stack.
    pub has_gap: bool,
    /// The root, and then the functions that something calls, in the order of their ids.
    pub wanted: Vec<Option<Arity>>,
    /// The size of the IR of the functions that are done.
    pub size: usize,
    /// Whether it relies on an assumption that has since been weakened.
    pub is_stale: bool,
    pub ring: Account,
}

/// The translation's entry may come to assume less than `entry` does.
pub fn translate_until_stable(
    code: &Code,
    plan: &Plan,
    job: &Job<'_>,
    mut entry: Entry,
) -> Option<Translation<Entry>> {
    let uses = |commands: &[Command]| plan.root.has(code, commands) || plan.contents.has(code, commands);
    let reads = uses(&[Command::ReadByte, Command::ReadNumber]);
    let writes = uses(&[Command::PrintAll, Command::PrintByte, Command::PrintNumber]);
    let has_gap = plan.contents.has(code, &[Command::Reverse]);
    let head = Site { function: None, pc: plan.root.stretch.ops.start };

    let mut assumptions = Assumptions::default();
    for _ in 0..MAX_ATTEMPTS {
        let mut attempt = Attempt {
            entry,
            ports: [reads, writes],
            has_gap,
            wanted: vec![None],
            size: 0,
            is_stale: false,
            ring: Account::default(),
        };
        // Translating a function may add those that it calls to the list.
        let mut unit = Unit::default();
        while let Some(&arity) = attempt.wanted.get(unit.functions.len()) {
            let translator = Translator::new(code, plan, job, arity, &mut assumptions, &mut attempt);
            unit.functions.add(translator.run());
        }

        if entry.storage == Storage::Ring {
            // The counts of a stale attempt are incomplete.
            let is_wasteful = !attempt.is_stale && !attempt.ring.pays(plan.was_ring);
            if attempt.ring.failed || is_wasteful {
                return None;
            }
        }

        // The entry need ask for no more than its loop preserves. Code is only ever made for the entry
        // that it gets, so a change of entry takes another attempt.
        let kept_depth = assumptions.loops.get(&head).and_then(|facts| facts.as_ref()?.depth);
        if entry.storage == Storage::Registers && assumptions.in_memory.contains(&head) {
            entry = plan.straight;
            assumptions = Assumptions::default();
        } else if entry.storage == Storage::Straight
            && let Some(depth) = kept_depth
            && depth < entry.depth
        {
            entry.depth = depth;
        } else if !attempt.is_stale {
            return Some(Translation { unit, entries: vec![(head.pc, entry)] });
        }
    }
    None
}
