//! Pushing and popping, whatever holds the stack, and the ways into and out of a region.

use super::process::Memory;
use super::straight::Straight;
use super::tape::Tape;
use super::{Then, Translator};
use crate::Pass;
use crate::ir::{Binary, Cmp, Pointer, Reason, Type, Value};
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{EDGES, Mode, NEGATIVE, REGISTER, ROOM, Storage};
use crate::runtime::Spot;

/// The longest run of literals that is pushed inline.
const MAX_LITERALS: usize = 64;
/// The most cached cells before an op. Whatever it pushes, they still fit in [`ROOM`].
const MAX_PENDING: usize = ROOM - MAX_LITERALS;
/// The most cells that stay cached at one end across a branch.
pub const MAX_CACHED: usize = 4;

impl Translator<'_> {
    /// Loads the state that the region's entry describes.
    pub(super) fn enter_root(&mut self) {
        let entry = self.attempt.entry;
        let [low, high] = EDGES.map(|edge| Pointer::from(self.ir.get(edge, Type::I64)));
        if entry.storage == Storage::Registers || (entry.storage == Storage::Straight && entry.depth > 0) {
            let bytes = self.ir.binary(Binary::Sub, Type::I64, high.base, low.base);
            let fits = if entry.storage == Storage::Registers { Cmp::Eq } else { Cmp::Ge };
            self.ir.refuse_unless(
                fits,
                Type::I64,
                bytes,
                (entry.depth as i64 * i64::from(self.ty.bytes())).into(),
            );
        }
        match entry.storage {
            Storage::Registers => {
                let load = |index| self.ir.load(self.ty, low.plus(index * self.ty.bytes()), None);
                self.process.cached[End::High] = (0..entry.depth as i32).map(load).collect();
            }
            Storage::Straight => {
                self.process.memory = Memory::Straight(Straight::new([low, high], entry.depth))
            }
            Storage::Tape => self.process.memory = Memory::Tape(Tape::new(high, self.ty)),
        }
        self.process.top = entry.top;
        self.process.register = entry.has_register.then(|| {
            let word = self.ir.get(REGISTER, Type::I64);
            self.ir.convert(Type::I64, self.ty, word)
        });
        self.ir.load_cursors(self.attempt.ports);
        // Knowing the signs here often settles them in the whole loop.
        if self.plan.is_natural && self.runs(Pass::Speculate) && !self.job.policy.failures.anywhere(NEGATIVE)
        {
            self.checkpoint();
            for cell in self.process.cached[End::High].clone().into_iter().chain(self.process.register) {
                self.ir.guard(Cmp::Ge, self.ty, cell, 0.into(), NEGATIVE);
            }
        }
    }

    /// Leaves for an op outside the function's part. The root puts the whole stack in memory, where
    /// another region can pick it up.
    pub(super) fn leave(&mut self) -> Then {
        let (pc, stretch) = (self.ir.pc, &self.part.stretch);
        if stretch.is_hole(pc) {
            return self.exit_here(Reason::COLD);
        }
        let reason = if stretch.is_done_at(pc) { Reason::DONE } else { Reason::BOUNDARY };
        if self.process.is_tape() {
            self.close_gap();
        } else if self.arity.is_none() {
            let _ = self.spill_all();
        }
        let is_whole =
            matches!(&self.process.memory, Memory::Straight(_) | Memory::Tape(Tape { gap: 0, .. }));
        if self.arity.is_some() || !is_whole || self.process.cached() > 0 {
            return self.exit_here(reason);
        }
        let (_, values) = self.process.snapshot();
        let register = values.get(2).map(|cell| (REGISTER, self.ty, *cell));
        let state = [(EDGES[End::Low], Type::I64, values[0]), (EDGES[End::High], Type::I64, values[1])];
        let register = register
            .map(|(field, ty, cell)| (field, Type::I64, self.ir.convert(ty, Type::I64, cell.base).into()));
        let mode =
            Mode { top: self.process.top, has_register: register.is_some(), is_tape: self.process.is_tape() };
        self.ir.link(
            reason,
            Spot::new(pc, mode.pack()),
            &state.into_iter().chain(register).collect::<Vec<_>>(),
        );
        Then::Ended
    }

    /// The bytes from one slot to the next, going outwards.
    pub(super) fn stride(&self, end: End) -> i32 {
        if end == End::High { self.ty.bytes() } else { -self.ty.bytes() }
    }

    /// Caches `count` cells at the top. Returns false if the stack is known to have fewer.
    pub(super) fn supply(&mut self, count: usize) -> bool {
        match self.process.memory {
            Memory::None => {}
            Memory::Straight(_) => self.supply_from_straight(count),
            Memory::Tape(_) => self.supply_from_tape(count),
        }
        self.process.cached[self.process.top].len() >= count
    }

    /// The top cell, which [`Self::supply`] has cached.
    pub(super) fn pop(&mut self) -> Value {
        let top = self.process.top;
        match &mut self.process.memory {
            Memory::None => {}
            Memory::Straight(straight) => straight.room[top] += 1,
            Memory::Tape(tape) => tape.reach[top] -= 1,
        }
        self.process.cached[top].pop().expect("the op's operands were supplied")
    }

    pub(super) fn push(&mut self, cell: Value) {
        let top = self.process.top;
        self.ensure_room();
        match &mut self.process.memory {
            Memory::None => {}
            Memory::Straight(straight) => straight.room[top] -= 1,
            Memory::Tape(tape) => tape.reach[top] += 1,
        }
        self.process.cached[top].push(cell);
    }

    pub(super) fn push_bytes(&mut self, bytes: &[u8]) -> Then {
        if bytes.len() > MAX_LITERALS {
            return self.push_by_helper(bytes.len());
        }
        bytes.iter().rev().for_each(|&byte| self.push(i64::from(byte).into()));
        Then::Next
    }

    /// Before an op, makes sure that whatever it pushes fits.
    pub(super) fn bound_caches(&mut self) -> Then {
        match self.process.cached() {
            _ if self.process.is_tape() => self.bound_gap(),
            ..=MAX_PENDING => Then::Next,
            _ => self.spill_all(),
        }
    }

    /// Leaves a straight stack with nothing cached.
    pub(super) fn spill_all(&mut self) -> Then {
        if self.process.is_tape() {
            return self.reject_tape();
        }
        let then = self.move_to_memory();
        if then == Then::Next {
            self.conform([0, 0]);
        }
        then
    }
}
