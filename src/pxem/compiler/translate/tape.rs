//! `tape`: turning a deep stack like a ring without moving its cells.
//!
//! A program that needs an array keeps the depth steady and moves cells from one end to the other.
//! On a straight stack each such move is a copy. So for the length of the region, the ends are
//! joined somewhere inside the buffer:
//!
//! ```text
//! | … under the high end | gap | under the low end … |
//!                  edges[High]  edges[Low]
//! ```
//!
//! A pop widens the gap and a push narrows it. A cell that goes from one end to the other lands in
//! the slot that it came from, which needs no store, and nothing is left of the move but an offset.
//! The gap must be the same on every path, so that one pointer serves for both edges.

use std::collections::BTreeMap;

use super::stack::MAX_CACHED;
use super::state::{Cell, Memory};
use super::{Then, Translator};
use crate::jit::Pass;
use crate::pxem::cell::Width;
use crate::pxem::compiler::ir::{Field, Op, Pointer, Port, Type};
use crate::pxem::compiler::{FIRST_TURN, MIN_TAPE, TAPE_REACH};
use crate::pxem::stack::End;

/// The widest gap, and the most cached cells, before an op.
const MAX_GAP: usize = 32;
/// Forgetting what slots hold keeps values from living long.
const MAX_KNOWN: usize = 64;

#[derive(Clone, Default)]
pub struct Tape {
    /// The slots between the edges.
    gap: usize,
    /// What slots are known to hold, by offset, and the end that last had each.
    known: BTreeMap<i32, (Cell, End)>,
}

impl Tape {
    /// What is still true where paths meet, and have agreed on the high edge.
    pub fn at_label(&self, high: Pointer, width: Width) -> Memory {
        let low = Pointer { offset: high.offset + (self.gap * width.bytes) as i32, ..high };
        let tape = Some(Self { gap: self.gap, ..Self::default() });
        Memory { tape, ..Memory::new([low, high], MIN_TAPE - self.gap) }
    }
}

/// Whether a tape has been worth having.
#[derive(Default)]
pub struct Account {
    /// Cells that changed ends with no store.
    pub turned: usize,
    stored: usize,
    /// The depth at each label, less that at the entry.
    growth: BTreeMap<usize, isize>,
    pub failed: bool,
}

impl Account {
    /// Where most cells change anyway, a straight stack does as well and never has to slide.
    pub fn pays(&self) -> bool {
        2 * self.turned > self.stored
    }
}

impl Translator<'_> {
    pub(super) fn adopt_tape(&mut self, top: End) {
        let seam = self.get(Field::Edge(End::High)).into();
        let room = [if self.runs(Pass::Guards) { FIRST_TURN } else { 0 }; 2];
        self.state.memory =
            Some(Memory { room, tape: Some(Tape::default()), ..Memory::new([seam; 2], MIN_TAPE) });
        self.state.top = top;
    }

    fn tape(&mut self) -> &mut Tape {
        self.memory().tape.as_mut().expect("the stack is a tape")
    }

    pub(super) fn reject_tape(&mut self) -> Then {
        self.attempt.tape.failed = true;
        Then::Ended
    }

    /// Puts cached cells back, as far as the gap has slots for them.
    pub(super) fn close_gap(&mut self) {
        let top = self.state.top;
        for end in [top.other(), top] {
            let count = self.state.cached[end].len().min(self.tape().gap);
            for cell in self.state.cached[end].drain(..count).collect::<Vec<_>>() {
                self.store_on_tape(end, cell);
            }
        }
    }

    /// Before an op, keeps the gap and the caches small.
    pub(super) fn bound_gap(&mut self) -> Then {
        let is_small = |this: &mut Self| this.state.cached().max(this.tape().gap) <= MAX_GAP;
        if !is_small(self) {
            self.close_gap();
        }
        if is_small(self) { Then::Next } else { self.reject_tape() }
    }

    /// Brings the stack into the one shape that the label at `pc` has.
    pub(super) fn fit_tape_to_label(&mut self) -> Then {
        self.close_gap();
        let [top, bottom] = [self.state.top, self.state.top.other()].map(|end| self.state.cached[end].len());
        let growth = top as isize - self.tape().gap as isize;
        let is_steady = *self.attempt.tape.growth.entry(self.pc).or_insert(growth) == growth;
        if is_steady && top <= MAX_CACHED && bottom == 0 { Then::Next } else { self.reject_tape() }
    }

    /// Makes sure that this many pops at an end stay inside the buffer. The current op must not
    /// have changed the state yet.
    pub(super) fn ensure_reach(&mut self, end: End, pops: usize) {
        if self.memory().room[end] >= pops {
            return;
        }
        self.close_gap();
        let edge = self.memory().edges[end];
        let pointers = [edge].into_iter().chain(self.state.cursors[Port::Output]);
        let args: Vec<_> = pointers.map(|pointer| self.address(pointer)).collect();
        let base = self.append(Op::Slide(end.other()), &args, &[Type::Word], self.helper_exit())[0];
        let reach = if self.runs(Pass::Guards) { TAPE_REACH } else { pops };
        let memory = self.memory();
        memory.edges = memory.edges.map(|other| Pointer { base, offset: other.offset - edge.offset });
        memory.room[end] = reach;
        // A slide leaves most of the tape on the other side, but no more is certain.
        memory.room[end.other()] = memory.room[end.other()].min(MIN_TAPE / 2);
        let known = std::mem::take(&mut self.tape().known);
        self.tape().known = known.into_iter().map(|(offset, slot)| (offset - edge.offset, slot)).collect();
        self.state.checkpoint = None;
        self.checkpoint();
    }

    pub(super) fn load_from_tape(&mut self, end: End, slot: Pointer) -> Cell {
        self.tape().gap += 1;
        let cell = self.tape().known.get(&slot.offset).map(|&(cell, _)| cell).unwrap_or_else(|| {
            let value = self.compute(Op::Load(slot.offset), &[slot.base], Type::Cell);
            self.unknown(value)
        });
        self.remember(slot, cell, end);
        cell
    }

    fn store_on_tape(&mut self, end: End, cell: Cell) {
        let slot = self.slot(end);
        match self.tape().known.get(&slot.offset) {
            Some(&(held, from)) if held.value == cell.value => {
                self.attempt.tape.turned += usize::from(from != end);
            }
            _ => {
                self.perform(Op::Store(slot.offset), &[slot.base, cell.operand()]);
                self.state.checkpoint = None;
                self.attempt.tape.stored += 1;
            }
        }
        self.memory().edges[end].offset += self.stride(end);
        self.memory().count += 1;
        self.tape().gap -= 1;
        self.remember(slot, cell, end);
    }

    fn remember(&mut self, slot: Pointer, cell: Cell, end: End) {
        let known = &mut self.tape().known;
        known.insert(slot.offset, (cell, end));
        if known.len() > MAX_KNOWN
            && let Some(&furthest) = known.keys().max_by_key(|offset| offset.abs_diff(slot.offset))
        {
            known.remove(&furthest);
        }
    }
}
