//! The pass `tape`: turning a deep stack like a ring without moving its cells.
//!
//! A program that needs an array keeps the depth steady and moves cells from one end to the other.
//! Each such move is a *turn*, and on a straight stack it is a copy. So for the length of the region,
//! the ends are joined somewhere inside the buffer:
//!
//! ```text
//! | … under the high end | gap | under the low end … |
//!                  high edge     low edge
//! ```
//!
//! A pop widens the gap and a push narrows it. A cell that goes from one end to the other lands in
//! the slot that it came from, which needs no store, and nothing is left of the turn but an offset.
//! Here the top cell of `a b … y z` goes to the bottom:
//!
//! ```text
//! … y z | a b …      the edges meet after z
//! … y |z| a b …      a pop at the high end leaves z's slot in the gap
//! … y | z a b …      a push at the low end takes that slot, which holds z already
//! ```
//!
//! The gap must be the same on every path, so that one pointer serves for both edges. When the edges
//! near an end of the buffer, a helper *slides* the ring: it brings cells over from the other end.

use rustc_hash::FxHashMap;

use super::process::{MAX_CACHED, Memory, Ring};
use super::{Then, Translator};
use crate::ir::{Builder, Cmp, Pointer, Type};
use crate::lang::pxem::code::{Command, OPS_PER_TURN, count_turns};
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{FENCES, MIN_RING, RING_REACH};

/// The widest gap, and the most cached cells, before an op.
const MAX_GAP: usize = 32;
/// A ring pays if it saves one store for fewer than this many that it keeps.
const STORES_PER_TURN: usize = 2;

/// Whether a ring has been worth having.
#[derive(Default)]
pub struct Account {
    /// Cells that changed ends with no store.
    turned: usize,
    stored: usize,
    /// The depth at each label, less that at the entry.
    growth: FxHashMap<usize, isize>,
    /// Whether the region does something that a ring cannot.
    pub failed: bool,
}

impl Account {
    /// Where most cells change anyway, a straight stack does as well and never has to slide. But
    /// regions can only link if they agree.
    pub fn pays(&self, was_ring: bool) -> bool {
        was_ring || STORES_PER_TURN * self.turned > self.stored
    }
}

impl Translator<'_> {
    pub(super) fn ring(&mut self) -> &mut Ring {
        let Memory::Ring(ring) = &mut self.process.memory else { unreachable!("the stack is a ring") };
        ring
    }

    /// Gives up the attempt. The region is then translated without a ring.
    pub(super) fn reject_ring(&mut self) -> Then {
        self.attempt.ring.failed = true;
        Then::Ended
    }

    /// A ring is too deep to underflow, so only the ends of the buffer need a check.
    pub(super) fn supply_from_ring(&mut self, count: usize) {
        let top = self.process.top;
        self.ensure_reach(top, count);
        // A slide is an effect, which drops the checkpoint.
        self.checkpoint();
        let Memory::Ring(ring) = &mut self.process.memory else { unreachable!("the stack is a ring") };
        let cached = &mut self.process.cached[top];
        while cached.len() < count {
            let cell = ring.widen_gap(top, |slot| self.ir.load(self.ty, slot, None));
            cached.insert(0, cell);
        }
    }

    /// Puts cached cells back, as far as the gap has slots for them.
    pub(super) fn close_gap(&mut self) {
        let top = self.process.top;
        // The bottom goes first, since only the top may keep cached cells at a label.
        for end in [top.other(), top] {
            let count = self.process.cached[end].len().min(self.ring().gap);
            let innermost: Vec<_> = self.process.cached[end].drain(..count).collect();
            for cell in innermost {
                let (slot, held) = self.ring().narrow_gap(end);
                match held {
                    Some(held) if held.cell == cell => {
                        self.attempt.ring.turned += usize::from(held.taken_by != end);
                    }
                    _ => {
                        self.ir.store(self.ty, slot, None, cell);
                        self.attempt.ring.stored += 1;
                    }
                }
            }
        }
    }

    /// Before an op, keeps the gap and the caches small.
    pub(super) fn bound_gap(&mut self) -> Then {
        if !self.is_gap_small() {
            self.close_gap();
        }
        if self.is_gap_small() { Then::Next } else { self.reject_ring() }
    }

    fn is_gap_small(&mut self) -> bool {
        self.process.cached() <= MAX_GAP && self.ring().gap <= MAX_GAP
    }

    /// Does a run of turns in one step, all but the last, which sets the register. Each would
    /// otherwise leave a dead load, and generated code is mostly turns.
    pub(super) fn skip_turns(&mut self) {
        if !self.process.is_ring() {
            return;
        }
        let ops = &self.code.ops[self.ir.pc..self.part.stretch.ops.end - 1];
        let mut left = count_turns(ops).saturating_sub(1);
        if left == 0 {
            return;
        }
        self.close_gap();
        let top = self.process.top;
        let from = if ops[0].command == Command::Store { top } else { top.other() };
        // With no gap and nothing cached, a turn only moves the place where the edges meet.
        while left > 0 && self.process.cached() == 0 && self.ring().gap == 0 {
            let turns = left.min(RING_REACH / 2);
            self.ensure_reach(from, turns);
            let bytes = self.stride(from) * turns as i32;
            let ring = self.ring();
            ring.high.offset -= bytes;
            ring.reach[from] -= turns;
            ring.reach[from.other()] += turns;

            left -= turns;
            self.ir.pc += OPS_PER_TURN * turns;
            self.attempt.ring.turned += turns;
        }
    }

    /// Brings the stack into the one shape that the current label has.
    pub(super) fn fit_ring_to_label(&mut self) -> Then {
        self.close_gap();
        let at_top = self.process.cached[self.process.top].len();
        let at_bottom = self.process.cached[self.process.top.other()].len();
        // A stack that has grown has cells left over in its cache, and one that has shrunk has a gap.
        let growth = at_top as isize - self.ring().gap as isize;
        let first_growth = *self.attempt.ring.growth.entry(self.ir.pc).or_insert(growth);
        let fits = growth == first_growth && at_top <= MAX_CACHED && at_bottom == 0;
        if fits { Then::Next } else { self.reject_ring() }
    }

    /// Makes sure that this many pops at an end stay inside the buffer, by sliding the ring if need be.
    /// That happens too often to leave it to an exit.
    pub(super) fn ensure_reach(&mut self, end: End, pops: usize) {
        if self.ring().reach[end] >= pops {
            return;
        }
        self.close_gap();

        // Pops at the high end go down through memory, towards the low fence, and the other way round.
        let edge = self.ring().edge(end);
        let at = self.ir.address(edge);
        let fence = self.ir.get(FENCES[end.other()], Type::I64);
        let is_inside = if end == End::High { Cmp::Ge } else { Cmp::Le };
        let helper = &self.helpers.slide;
        let slide = |ir: &mut Builder| ir.io_helper(helper, &[at], Type::I64, 0);
        let base = self.ir.usually((is_inside, Type::I64, at, fence), Type::I64, |_| at, slide);

        // Both edges now count from wherever this one has ended up.
        let ring = self.ring();
        ring.high = Pointer { base, offset: ring.high.offset - edge.offset };
        ring.reach[end] = RING_REACH;
        // A slide leaves most of the ring on the other side, but no more is certain.
        ring.reach[end.other()] = ring.reach[end.other()].min(MIN_RING / 2);
    }
}
