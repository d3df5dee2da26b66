//! Labels that a later path comes back to, and what stays true round them.

use super::Translator;
use super::labels::Label;
use super::process::Memory;
use super::stack::MAX_CACHED;
use crate::Pass;
use crate::lang::pxem::code::Command;
use crate::lang::pxem::known::may_repeat;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::TAPE_REACH;

/// How the back edges to a label weaken what the forward edges know.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct LoopFacts {
    /// Whether a round may leave each end somewhere else.
    moves: [bool; 2],
    /// The most cells that a round leaves cached at each end.
    cached: [usize; 2],
    /// A cap on the depth that may be assumed.
    pub depth: Option<usize>,
}

impl Translator<'_> {
    /// The body of a loop that may repeat is expected to, which saves an attempt.
    fn loop_facts(&mut self, pc: usize) -> Option<LoopFacts> {
        let opener = pc
            .checked_sub(1)
            .map(|before| self.code.ops[before])
            .filter(|op| matches!(op.command, Command::Open(_)));
        let repeats =
            || opener.and_then(|op| op.target()).is_some_and(|after| may_repeat(self.code, after - 1));
        *self.assumptions.loops.entry((self.arity, pc)).or_insert_with(|| repeats().then(LoopFacts::default))
    }

    /// Checks both ends of a tape once, before a loop that will leave it where it is.
    pub(super) fn reach_for_loop(&mut self, body: usize) {
        if self.part.stretch.contains(body)
            && self.loop_facts(body).is_some_and(|facts| facts.moves == [false; 2])
        {
            End::BOTH.into_iter().for_each(|end| self.ensure_reach(end, TAPE_REACH / 2));
        }
    }

    /// If the current label heads a loop, weakens the process to one that holds in every round.
    pub(super) fn enter_loop(&mut self) -> Option<Label> {
        let facts = self.loop_facts(self.ir.pc)?;
        match self.process.memory {
            Memory::None => {}
            Memory::Straight(_) => self.prepare_straight(&facts),
            Memory::Tape(_) => {
                self.reach_for_loop(self.ir.pc);
                let tape = self.tape();
                tape.forget_gap();
                tape.reach = if facts.moves[End::High] { [0; 2] } else { tape.reach };
            }
        }
        // Every cell is a parameter, and those that never change are found out later.
        let (slots, types) = (self.process.slots(), self.slot_types(&self.process));
        let cells = self.process.cached() + self.process.register.iter().len();
        let varies = |index: usize| index < cells || facts.moves[index + 2 - slots.len()];
        let label = self.ir.label(
            slots
                .iter()
                .zip(types)
                .enumerate()
                .map(|(index, (&slot, ty))| (slot, varies(index).then_some(ty))),
        );
        self.ir.jump(&label, &slots);
        self.process.set_slots(&self.ir.enter(&label));
        self.checkpoint();
        self.ir.poll();
        Some(Label { ir: label, process: self.process.clone() })
    }

    /// Does before the loop the loads that every round would otherwise repeat.
    fn prepare_straight(&mut self, facts: &LoopFacts) {
        let (top, depth) =
            (self.process.top, self.process.least_depth().min(facts.depth.unwrap_or(usize::MAX)));
        let (mut cached, mut left) = ([0; 2], depth);
        for end in [top, top.other()] {
            // At an end that moves, cached cells would only be passed down a line of registers.
            let worthwhile = if facts.moves[end] { usize::from(end == top) } else { MAX_CACHED };
            cached[end] =
                if self.runs(Pass::Cache) { facts.cached[end].min(worthwhile).min(left) } else { 0 };
            left -= cached[end];
        }
        self.conform(cached);
        let straight = self.straight();
        (straight.count, straight.room) =
            (left, End::BOTH.map(|end| if facts.moves[end] { 0 } else { straight.room[end] }));
    }

    /// Closes a loop, or finds that its head has been too optimistic for that.
    pub(super) fn jump_back(&mut self, label: Option<Label>) {
        let before = self.loop_facts(self.ir.pc);
        let mut facts = before.unwrap_or_default();
        if let Some(Label { process: assumed, .. }) = &label {
            let found = &self.process;
            for end in End::BOTH {
                match (&assumed.memory, &found.memory) {
                    (Memory::Straight(start), Memory::Straight(now)) => {
                        let is_elsewhere =
                            self.outer_edge(assumed, start, end) != self.outer_edge(found, now, end);
                        facts.moves[end] |= is_elsewhere || now.room[end] < start.room[end];
                        facts.cached[end] = facts.cached[end].max(found.cached[end].len().min(MAX_CACHED));
                    }
                    (Memory::Tape(start), Memory::Tape(now)) => {
                        facts.moves[End::High] |= now.high != start.high || now.reach[end] < start.reach[end];
                    }
                    _ => {}
                }
            }
            if found.least_depth() < assumed.least_depth() {
                // A loop that shrinks the stack would otherwise be given up one cell at a time.
                facts.depth = Some(found.least_depth().min(2).min(facts.depth.unwrap_or(usize::MAX)));
            }
        }
        self.assumptions.loops.insert((self.arity, self.ir.pc), Some(facts));
        self.attempt.is_stale |= before != Some(facts);
        if let Some(label) = label.filter(|_| !self.attempt.is_stale) {
            if let Memory::Straight(_) = self.process.memory {
                self.conform(label.process.cached.each_ref().map(Vec::len));
            }
            self.ir.jump(&label.ir, &self.process.slots());
        }
    }
}
