//! Labels that a later path comes back to, and what stays true in every iteration.
//!
//! The head of a loop starts from what the forward edges know, less what its [`LoopFacts`] take away.
//! The back edge compares its process with the head's. If it knows less, it weakens the facts and
//! marks the attempt as stale. `fixed_point.rs` has an example.

use super::Translator;
use super::labels::{LoopHead, Site};
use super::process::{MAX_CACHED, Memory, Process};
use crate::Pass;
use crate::ir::{Label, Pointer};
use crate::lang::pxem::Code;
use crate::lang::pxem::code::Command;
use crate::lang::pxem::known::may_repeat;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::RING_REACH;

/// The most depth that is assumed in a loop that shrinks the stack. No op takes more operands.
const DEPTH_IF_SHRINKING: usize = 2;

/// How the back edges to a label weaken what the forward edges know.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct LoopFacts {
    /// Whether an iteration may leave each end somewhere else. A ring has only the high one.
    moves: [bool; 2],
    /// The most cells that an iteration leaves cached at each end.
    cached: [usize; 2],
    /// A cap on the depth that may be assumed.
    pub depth: Option<usize>,
}

impl LoopFacts {
    fn cap_depth(&self, depth: usize) -> usize {
        self.depth.map_or(depth, |cap| depth.min(cap))
    }
}

/// Whether `pc` is the first op in a true loop, and not in one that serves as an `if`.
fn starts_repeating_body(code: &Code, pc: usize) -> bool {
    let Some(before) = pc.checked_sub(1) else { return false };
    let opener = code.ops[before];
    matches!(opener.command, Command::Open(_))
        && opener.target().is_some_and(|after| may_repeat(code, after - 1))
}

impl Translator<'_> {
    /// `None` if the label is not known to head a loop. A body that may repeat is expected to, which
    /// saves an attempt.
    fn loop_facts(&mut self, pc: usize) -> Option<LoopFacts> {
        let site = Site { function: self.arity, pc };
        let first_guess = || starts_repeating_body(self.code, pc).then(LoopFacts::default);
        *self.assumptions.loops.entry(site).or_insert_with(first_guess)
    }

    /// Checks both ends of a ring once, before a loop that will leave it where it is.
    pub(super) fn reach_for_loop(&mut self, body: usize) {
        if self.part.stretch.contains(body)
            && let Some(facts) = self.loop_facts(body)
            && facts.moves == [false; 2]
        {
            for end in End::BOTH {
                self.ensure_reach(end, RING_REACH / 2);
            }
        }
    }

    /// If the current label heads a loop, weakens the process to one that holds in every iteration.
    pub(super) fn enter_loop(&mut self) -> Option<LoopHead> {
        let facts = self.loop_facts(self.ir.pc)?;
        match self.process.memory {
            Memory::None => {}
            Memory::Straight(_) => self.prepare_straight(&facts),
            Memory::Ring(_) => self.prepare_ring(&facts),
        }
        let slots = self.process.slots();
        let label = self.loop_label(&slots, &facts);
        self.ir.jump(&label, &slots);
        let params = self.ir.enter(&label);
        self.process.set_slots(&params);
        self.checkpoint();
        self.ir.poll();
        Some(LoopHead { label, process: self.process.clone() })
    }

    /// Every cell is a parameter, and a later pass finds those that never change. An edge is one only if
    /// it moves, since it otherwise keeps its constant offset.
    fn loop_label(&mut self, slots: &[Pointer], facts: &LoopFacts) -> Label {
        let cells = self.process.cell_count();
        let edge_moves = if self.process.is_ring() { &[facts.moves[End::High]][..] } else { &facts.moves };
        let types = self.slot_types(&self.process);
        self.ir.label(slots.iter().enumerate().map(|(index, &slot)| {
            let is_param = index < cells || edge_moves[index - cells];
            (slot, is_param.then_some(types[index]))
        }))
    }

    /// Does before the loop the loads that every iteration would otherwise repeat.
    fn prepare_straight(&mut self, facts: &LoopFacts) {
        let top = self.process.top;
        let mut in_memory = facts.cap_depth(self.process.least_depth());
        let mut cached = [0; 2];
        if self.runs(Pass::Cache) {
            for end in [top, top.other()] {
                // At an end that moves, cached cells would only be passed down a line of registers.
                let worthwhile = if facts.moves[end] { usize::from(end == top) } else { MAX_CACHED };
                cached[end] = facts.cached[end].min(worthwhile).min(in_memory);
                in_memory -= cached[end];
            }
        }
        self.conform(cached);

        let straight = self.straight();
        straight.count = in_memory;
        for end in End::BOTH {
            // A check for room says nothing of where a later iteration finds the edge.
            if facts.moves[end] {
                straight.room[end] = 0;
            }
        }
    }

    fn prepare_ring(&mut self, facts: &LoopFacts) {
        self.reach_for_loop(self.ir.pc);
        let ring = self.ring();
        ring.forget_gap();
        if facts.moves[End::High] {
            ring.reach = [0; 2];
        }
    }

    /// Closes a loop, or finds that its head has been too optimistic for that. There is no `head` if the
    /// label was not expected to have a back edge at all.
    pub(super) fn jump_back(&mut self, head: Option<LoopHead>) {
        let before = self.loop_facts(self.ir.pc);
        let mut facts = before.unwrap_or_default();
        if let Some(head) = &head {
            self.weaken(&mut facts, &head.process);
        }
        self.assumptions.loops.insert(self.site(), Some(facts));
        self.attempt.is_stale |= before != Some(facts);

        // A stale attempt is thrown away, so its blocks may stay unfinished.
        if let Some(head) = head
            && !self.attempt.is_stale
        {
            if let Memory::Straight(_) = self.process.memory {
                self.conform(head.process.cached.each_ref().map(Vec::len));
            }
            self.ir.jump(&head.label, &self.process.slots());
        }
    }

    /// Notes each way in which the current process falls short of the one that the head has assumed.
    fn weaken(&self, facts: &mut LoopFacts, assumed: &Process) {
        let found = &self.process;
        for end in End::BOTH {
            match (&assumed.memory, &found.memory) {
                (Memory::Straight(start), Memory::Straight(now)) => {
                    let is_elsewhere =
                        self.outer_edge(assumed, start, end) != self.outer_edge(found, now, end);
                    facts.moves[end] |= is_elsewhere || now.room[end] < start.room[end];
                    let cached = found.cached[end].len().min(MAX_CACHED);
                    facts.cached[end] = facts.cached[end].max(cached);
                }
                (Memory::Ring(start), Memory::Ring(now)) => {
                    facts.moves[End::High] |= now.high != start.high || now.reach[end] < start.reach[end];
                }
                _ => {}
            }
        }
        if found.least_depth() < assumed.least_depth() {
            // This is widening. The depth would otherwise be given up one cell for each attempt.
            let depth = found.least_depth().min(DEPTH_IF_SHRINKING);
            facts.depth = Some(facts.cap_depth(depth));
        }
    }
}
