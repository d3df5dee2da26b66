//! Labels that a later path comes back to, and what stays true round them.

use super::labels::{Key, Label};
use super::stack::MAX_CACHED;
use super::{Then, Translator};
use crate::jit::Pass;
use crate::pxem::compiler::range::Range;
use crate::pxem::compiler::{ROOM, TAPE_REACH};
use crate::pxem::stack::End;

/// How the back edges to a label weaken what the forward edges know.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct LoopFacts {
    ends: [EndFacts; 2],
    register: Option<Range>,
    /// A cap on the depth that may be assumed.
    depth: Option<usize>,
}

#[derive(Clone, Default, PartialEq, Eq)]
struct EndFacts {
    /// The ranges of the outermost cells, outermost first.
    ranges: Vec<Range>,
    /// The most cells that a round leaves cached.
    cached: usize,
    /// A round may leave this end somewhere else.
    moves: bool,
    /// A round checks for room, which could be done once before the loop…
    checks_room: bool,
    /// …unless it also uses that room up.
    spends_room: bool,
}

impl Translator<'_> {
    /// If the current label heads a loop, weakens the state to one that holds on every round.
    pub(super) fn enter_loop(&mut self, key: Key) -> Option<Label> {
        let facts = self.lessons.loops.get(&(self.function.arity, key))?.clone();
        if self.state.is_tape() {
            for end in End::BOTH {
                if self.hoists_check(&facts.ends[end]) {
                    self.ensure_reach(end, TAPE_REACH);
                }
            }
        } else if self.state.memory.is_some() {
            self.prepare_memory(&facts);
        }
        let mut state = self.state.clone();
        let ends = state.cached.iter_mut().zip(&facts.ends);
        let cached = ends.flat_map(|(cells, facts)| cells.iter_mut().rev().zip(&facts.ranges));
        for (cell, &range) in cached.chain(state.register.iter_mut().zip(&facts.register)) {
            *cell = self.cell(cell.value, cell.range.hull(range));
        }
        let mut varies: Vec<bool> = state.cells_mut().map(|cell| cell.range.constant().is_none()).collect();
        state.cells_mut().for_each(|cell| cell.value = cell.operand());
        let cached = state.cached();
        if let Some(memory) = &mut state.memory {
            memory.count = facts.depth.map_or(memory.count, |depth| memory.count.min(depth - cached));
            memory.room = End::BOTH.map(|end| if facts.ends[end].spends_room { 0 } else { memory.room[end] });
            varies.extend(facts.ends.iter().skip(usize::from(memory.tape.is_some())).map(|end| end.moves));
        }
        varies.extend(state.cursors.iter().flatten().map(|_| true));
        state.output_room = 0;

        let label = self.new_label(state, &varies);
        let _ = self.jump(&label);
        (self.block, self.state) = (label.block, label.state.clone());
        self.checkpoint();
        self.function.blocks[label.block].round_start = self.state.checkpoint;
        self.poll();
        Some(label)
    }

    fn hoists_check(&self, facts: &EndFacts) -> bool {
        facts.checks_room && !facts.spends_room && self.runs(Pass::Guards)
    }

    /// Does before the loop the checks and loads that every round would otherwise repeat.
    fn prepare_memory(&mut self, facts: &LoopFacts) {
        let top = self.state.top;
        let mut depth = self.state.least_depth().min(facts.depth.unwrap_or(usize::MAX));
        let mut cached = [0; 2];
        for end in [top, top.other()] {
            let facts = &facts.ends[end];
            if self.hoists_check(facts) {
                self.checkpoint();
                self.ensure_room(end, ROOM / 2);
            }
            // At an end that moves, cached cells would only be passed down a line of registers.
            let worthwhile = if facts.moves { usize::from(end == top) } else { MAX_CACHED };
            cached[end] = if self.runs(Pass::Cache) { facts.cached.min(worthwhile).min(depth) } else { 0 };
            depth -= cached[end];
        }
        self.conform(cached);
    }

    /// Closes a loop, or learns why the label's state is too optimistic for that.
    pub(super) fn jump_back(&mut self, key: Key, label: &Label) -> Then {
        let id = (self.function.arity, key);
        let mut facts = self.lessons.loops.get(&id).cloned().unwrap_or_default();
        self.weaken(&mut facts, label);
        let changed = self.lessons.loops.insert(id, facts.clone()) != Some(facts);
        self.learn(changed);
        if changed || self.lessons.count > self.attempt.learnt {
            return Then::Ended;
        }
        if self.state.memory.is_some() && !self.state.is_tape() {
            self.conform(label.state.cached.each_ref().map(Vec::len));
        }
        self.jump(label)
    }

    fn weaken(&self, facts: &mut LoopFacts, label: &Label) {
        let (assumed, found, width) = (&label.state, &self.state, self.width);
        let widen = |known: &mut Range, assumed: Range, found: Range| {
            if !assumed.contains(found) {
                *known = known.hull(assumed.widened(found, width));
            }
        };
        if let (Some(assumed), Some(found)) = (assumed.register, found.register) {
            widen(facts.register.get_or_insert(Range::EMPTY), assumed.range, found.range);
        }
        for end in End::BOTH {
            let facts = &mut facts.ends[end];
            facts.ranges.resize(facts.ranges.len().max(assumed.cached[end].len()), Range::EMPTY);
            let mut found_ranges = found.cached[end].iter().rev().map(|cell| cell.range);
            for (known, cell) in facts.ranges.iter_mut().zip(assumed.cached[end].iter().rev()) {
                widen(known, cell.range, found_ranges.next().unwrap_or(Range::any(width)));
            }
            if let (Some(before), Some(after)) = (&assumed.memory, &found.memory) {
                facts.cached = facts.cached.max(found.cached[end].len().min(MAX_CACHED));
                facts.moves |= self.outer_edge(assumed, end) != self.outer_edge(found, end);
                facts.checks_room |= after.room[end] > before.room[end];
                facts.spends_room |= after.room[end] < before.room[end];
            }
        }
        if found.least_depth() < assumed.least_depth() {
            // A loop that shrinks the stack would otherwise be given up one cell at a time.
            facts.depth = Some(found.least_depth().min(2).min(facts.depth.unwrap_or(usize::MAX)));
        }
    }
}
