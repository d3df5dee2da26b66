//! `tape`: turning a deep stack like a ring without moving its cells.
//!
//! A program that needs an array keeps the depth steady and moves cells from one end to the other.
//! On a straight stack each such move is a copy. So for the length of the region, the ends are
//! joined somewhere inside the buffer:
//!
//! ```text
//! | … under the high end | gap | under the low end … |
//!                  high edge     low edge
//! ```
//!
//! A pop widens the gap and a push narrows it. A cell that goes from one end to the other lands in
//! the slot that it came from, which needs no store, and nothing is left of the move but an offset.
//! The gap must be the same on every path, so that one pointer serves for both edges.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::process::Memory;
use super::stack::MAX_CACHED;
use super::{Then, Translator};
use crate::ir::{Cmp, Pointer, Type, Value};
use crate::lang::pxem::code::{Command, count_turns};
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{FENCES, MIN_TAPE, TAPE_REACH};

/// The widest gap, and the most cached cells, before an op.
const MAX_GAP: usize = 32;

#[derive(Clone)]
pub struct Tape {
    pub high: Pointer,
    /// The slots between the edges.
    pub gap: usize,
    /// Pops at each end that need no check.
    pub reach: [usize; 2],
    /// What each slot of the gap is known to hold and the end that took it, from the high edge on.
    vacated: VecDeque<Option<(Value, End)>>,
    cell_bytes: i32,
}

impl Tape {
    pub fn new(high: Pointer, ty: Type) -> Self {
        Self { high, gap: 0, reach: [0; 2], vacated: VecDeque::new(), cell_bytes: ty.bytes() }
    }

    pub fn edge(&self, end: End) -> Pointer {
        self.high.plus(if end == End::High { 0 } else { self.gap as i32 * self.cell_bytes })
    }

    /// It holds at least this many cells.
    pub fn count(&self) -> usize {
        MIN_TAPE - self.gap
    }

    /// Where paths meet, they may have left different cells in the gap.
    pub fn forget_gap(&mut self) {
        self.vacated.iter_mut().for_each(|slot| *slot = None);
    }
}

/// Whether a tape has been worth having.
#[derive(Default)]
pub struct Account {
    /// Cells that changed ends with no store.
    turned: usize,
    stored: usize,
    /// The depth at each label, less that at the entry.
    growth: FxHashMap<usize, isize>,
    pub failed: bool,
}

impl Account {
    /// Where most cells change anyway, a straight stack does as well and never has to slide. But
    /// regions can only link if they agree.
    pub fn pays(&self, was_tape: bool) -> bool {
        was_tape || 2 * self.turned > self.stored
    }
}

impl Translator<'_> {
    pub(super) fn tape(&mut self) -> &mut Tape {
        let Memory::Tape(tape) = &mut self.process.memory else { unreachable!("the stack is a tape") };
        tape
    }

    pub(super) fn reject_tape(&mut self) -> Then {
        self.attempt.tape.failed = true;
        Then::Ended
    }

    pub(super) fn supply_from_tape(&mut self, count: usize) {
        let (top, ty) = (self.process.top, self.ty);
        self.ensure_reach(top, count);
        self.checkpoint();
        while self.process.cached[top].len() < count {
            let tape = self.tape();
            tape.high.offset -= if top == End::High { ty.bytes() } else { 0 };
            let slot = tape.edge(top);
            tape.gap += 1;
            let cell = self.ir.load(ty, slot, None);
            let vacated = &mut self.tape().vacated;
            if top == End::High {
                vacated.push_front(Some((cell, top)))
            } else {
                vacated.push_back(Some((cell, top)))
            }
            self.process.cached[top].insert(0, cell);
        }
    }

    /// Puts cached cells back, as far as the gap has slots for them.
    pub(super) fn close_gap(&mut self) {
        let (top, ty) = (self.process.top, self.ty);
        for end in [top.other(), top] {
            let count = self.process.cached[end].len().min(self.tape().gap);
            for cell in self.process.cached[end].drain(..count).collect::<Vec<_>>() {
                let tape = self.tape();
                tape.gap -= 1;
                let (slot, held) = (
                    tape.edge(end),
                    if end == End::High { tape.vacated.pop_front() } else { tape.vacated.pop_back() },
                );
                tape.high.offset += if end == End::High { ty.bytes() } else { 0 };
                match held.flatten().filter(|held| held.0 == cell) {
                    Some((_, from)) => self.attempt.tape.turned += usize::from(from != end),
                    None => {
                        self.ir.store(ty, slot, None, cell);
                        self.attempt.tape.stored += 1;
                    }
                }
            }
        }
    }

    /// Before an op, keeps the gap and the caches small.
    pub(super) fn bound_gap(&mut self) -> Then {
        let is_small = |this: &mut Self| this.process.cached().max(this.tape().gap) <= MAX_GAP;
        if !is_small(self) {
            self.close_gap();
        }
        if is_small(self) { Then::Next } else { self.reject_tape() }
    }

    /// Does a run of turns in one step, all but the last, which sets the register. Each would
    /// otherwise leave a dead load, and generated code is mostly turns.
    pub(super) fn skip_turns(&mut self) {
        let ops = &self.code.ops[self.ir.pc..self.part.stretch.ops.end - 1];
        let Some(mut count) = self.process.is_tape().then(|| count_turns(ops).checked_sub(1)).flatten()
        else {
            return;
        };
        if count > 0 {
            self.close_gap();
        }
        let from = if ops[0].command == Command::Store { self.process.top } else { self.process.top.other() };
        while count > 0 && self.process.cached() + self.tape().gap == 0 {
            let turns = count.min(TAPE_REACH / 2);
            self.ensure_reach(from, turns);
            let (bytes, tape) = (self.stride(from) * turns as i32, self.tape());
            (tape.high.offset, tape.reach[from]) = (tape.high.offset - bytes, tape.reach[from] - turns);
            tape.reach[from.other()] += turns;
            (count, self.ir.pc) = (count - turns, self.ir.pc + 4 * turns);
            self.attempt.tape.turned += turns;
        }
    }

    /// Brings the stack into the one shape that the current label has.
    pub(super) fn fit_tape_to_label(&mut self) -> Then {
        self.close_gap();
        let [top, bottom] =
            [self.process.top, self.process.top.other()].map(|end| self.process.cached[end].len());
        let growth = top as isize - self.tape().gap as isize;
        let is_steady = *self.attempt.tape.growth.entry(self.ir.pc).or_insert(growth) == growth;
        if is_steady && top <= MAX_CACHED && bottom == 0 { Then::Next } else { self.reject_tape() }
    }

    /// Makes sure that this many pops at an end stay inside the buffer, by sliding the tape if need be.
    /// That happens too often to leave it to an exit.
    pub(super) fn ensure_reach(&mut self, end: End, pops: usize) {
        if self.tape().reach[end] >= pops {
            return;
        }
        self.close_gap();
        let (edge, slide) = (self.tape().edge(end), &self.helpers.slide);
        let (at, fence) = (self.ir.address(edge), self.ir.get(FENCES[end.other()], Type::I64));
        let is_inside = (if end == End::High { Cmp::Ge } else { Cmp::Le }, Type::I64, at, fence);
        let base =
            self.ir.usually(is_inside, Type::I64, |_| at, |ir| ir.io_helper(slide, &[at], Type::I64, 0));
        let tape = self.tape();
        (tape.high, tape.reach[end]) = (Pointer { base, offset: tape.high.offset - edge.offset }, TAPE_REACH);
        // A slide leaves most of the tape on the other side, but no more is certain.
        tape.reach[end.other()] = tape.reach[end.other()].min(MIN_TAPE / 2);
    }
}
