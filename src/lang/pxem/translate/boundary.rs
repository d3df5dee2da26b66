//! The ways into and out of a region: from the exported state to IR values, and back.

use super::process::{Memory, Ring, Straight};
use super::{Then, Translator};
use crate::Pass;
use crate::ir::{Binary, Cmp, Pointer, Reason, Type};
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{EDGES, Mode, NEGATIVE, REGISTER, Storage};
use crate::runtime::Spot;

impl Translator<'_> {
    /// Loads the state that the region's entry describes.
    pub(super) fn enter_root(&mut self) {
        let entry = self.attempt.entry;
        let edges = EDGES.map(|edge| Pointer::from(self.ir.get(edge, Type::I64)));
        match entry.storage {
            Storage::Registers => {
                self.refuse_unless_depth(Cmp::Eq, edges, entry.depth);
                let load = |index| self.ir.load(self.ty, edges[End::Low].plus(index * self.ty.bytes()), None);
                self.process.cached[End::High] = (0..entry.depth as i32).map(load).collect();
            }
            Storage::Straight => {
                if entry.depth > 0 {
                    self.refuse_unless_depth(Cmp::Ge, edges, entry.depth);
                }
                self.process.memory = Memory::Straight(Straight::new(edges, entry.depth));
            }
            Storage::Ring => self.process.memory = Memory::Ring(Ring::new(edges[End::High], self.ty)),
        }
        self.process.top = entry.top;
        if entry.has_register {
            let word = self.ir.get(REGISTER, Type::I64);
            self.process.register = Some(self.ir.convert(Type::I64, self.ty, word));
        }
        self.ir.load_cursors(self.attempt.ports);
        self.speculate_on_signs();
    }

    /// Other native code may jump here in the right mode with any depth, so the region checks that itself.
    fn refuse_unless_depth(&mut self, cmp: Cmp, [low, high]: [Pointer; 2], depth: usize) {
        let bytes = self.ir.binary(Binary::Sub, Type::I64, high.base, low.base);
        let wanted = depth as i64 * i64::from(self.ty.bytes());
        self.ir.refuse_unless(cmp, Type::I64, bytes, wanted.into());
    }

    /// Guards that no loaded value is negative. That often settles the signs in the whole loop.
    fn speculate_on_signs(&mut self) {
        if self.plan.is_natural && self.runs(Pass::Speculate) && !self.job.policy.failures.anywhere(NEGATIVE)
        {
            self.checkpoint();
            for &cell in self.process.cached[End::High].iter().chain(&self.process.register) {
                self.ir.guard(Cmp::Ge, self.ty, cell, 0.into(), NEGATIVE);
            }
        }
    }

    /// Leaves for an op outside the function's part. The root puts the whole stack in memory, where
    /// another region can pick it up.
    pub(super) fn leave(&mut self) -> Then {
        let stretch = &self.part.stretch;
        if stretch.is_hole(self.ir.pc) {
            return self.exit_here(Reason::COLD);
        }
        let reason = if stretch.is_done_at(self.ir.pc) { Reason::DONE } else { Reason::BOUNDARY };
        let is_root = self.arity.is_none();
        if self.process.is_ring() {
            self.close_gap();
        } else if is_root {
            let _ = self.spill_all();
        }
        // A link carries only the edges and the register. Anything more takes a snapshot.
        let edges = match &self.process.memory {
            Memory::Straight(straight) => straight.edges,
            Memory::Ring(ring) if ring.gap == 0 => ring.edges(),
            _ => return self.exit_here(reason),
        };
        if !is_root || self.process.cached() > 0 {
            return self.exit_here(reason);
        }
        self.link(reason, edges);
        Then::Ended
    }

    /// Hands the state to whatever runs the current op, which may be other native code.
    fn link(&mut self, reason: &'static Reason, edges: [Pointer; 2]) {
        let mut state = Vec::from(End::BOTH.map(|end| (EDGES[end], Type::I64, edges[end])));
        if let Some(cell) = self.process.register {
            let word = self.ir.convert(self.ty, Type::I64, cell);
            state.push((REGISTER, Type::I64, word.into()));
        }
        let mode = Mode {
            top: self.process.top,
            has_register: self.process.register.is_some(),
            is_ring: self.process.is_ring(),
        };
        self.ir.link(reason, Spot::new(self.ir.pc, mode.pack()), &state);
    }
}
