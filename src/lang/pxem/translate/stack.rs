//! Pushing and popping, whatever holds the stack.
//!
//! An op first has its operands *supplied*, which loads those that are not cached yet. Its pops and
//! pushes then work on the cache alone, and count down what the last checks have vouched for.

use super::process::Memory;
use super::{Then, Translator};
use crate::ir::Value;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::ROOM;

/// The longest run of literals that is pushed inline.
const MAX_LITERALS: usize = 64;
/// The most cached cells before an op. Whatever it pushes, they still fit in [`ROOM`].
const MAX_PENDING: usize = ROOM - MAX_LITERALS;

impl Translator<'_> {
    /// The bytes from one slot to the next, going outwards.
    pub(super) fn stride(&self, end: End) -> i32 {
        if end == End::High { self.ty.bytes() } else { -self.ty.bytes() }
    }

    /// Caches `count` cells at the top. Returns false if the stack is known to have fewer.
    pub(super) fn supply(&mut self, count: usize) -> bool {
        match self.process.memory {
            Memory::None => {}
            Memory::Straight(_) => self.supply_from_straight(count),
            Memory::Ring(_) => self.supply_from_ring(count),
        }
        self.process.cached[self.process.top].len() >= count
    }

    /// The top cell, which [`Self::supply`] has cached.
    pub(super) fn pop(&mut self) -> Value {
        let top = self.process.top;
        match &mut self.process.memory {
            Memory::None => {}
            Memory::Straight(straight) => straight.room[top] += 1,
            Memory::Ring(ring) => ring.reach[top] -= 1,
        }
        self.process.cached[top].pop().expect("the op's operands were supplied")
    }

    pub(super) fn push(&mut self, cell: Value) {
        let top = self.process.top;
        self.ensure_room();
        match &mut self.process.memory {
            Memory::None => {}
            Memory::Straight(straight) => straight.room[top] -= 1,
            Memory::Ring(ring) => ring.reach[top] += 1,
        }
        self.process.cached[top].push(cell);
    }

    pub(super) fn push_bytes(&mut self, bytes: &[u8]) -> Then {
        if bytes.len() > MAX_LITERALS {
            return self.push_by_helper(bytes.len());
        }
        // The first literal ends on top.
        for &byte in bytes.iter().rev() {
            self.push(i64::from(byte).into());
        }
        Then::Next
    }

    /// Before an op, makes sure that whatever it pushes fits.
    pub(super) fn bound_caches(&mut self) -> Then {
        if self.process.is_ring() {
            self.bound_gap()
        } else if self.process.cached() > MAX_PENDING {
            self.spill_all()
        } else {
            Then::Next
        }
    }

    /// Leaves a straight stack with nothing cached. A ring cannot become one, so it is rejected.
    pub(super) fn spill_all(&mut self) -> Then {
        if self.process.is_ring() {
            return self.reject_ring();
        }
        let then = self.move_to_memory();
        if then == Then::Next {
            self.conform([0, 0]);
        }
        then
    }
}
