//! Guards, and the checkpoints that they exit to.
//!
//! A checkpoint is a [snapshot](crate::vm::snapshot) of the machine just before an instruction. It is taken only
//! when the instruction comes to its first guard. If that fails, the interpreter runs the whole instruction.

use super::{Then, Translator};
use crate::ir::{Cmp, Pointer, Range, Reason, Value};
use crate::vm::Register;
use crate::vm::snapshot::{HOLDABLE, SnapshotLayout};

impl Translator<'_> {
    pub(super) fn start_instruction(&mut self, pc: usize) {
        self.ir.pc = pc;
        self.has_checkpoint = false;
    }

    /// Must precede each guard. Guards exit to just before their own instruction, which keeps no older values alive.
    pub(super) fn expect_exit(&mut self) {
        if !self.has_checkpoint {
            self.checkpoint(false);
        }
    }

    /// From this one, the interpreter finishes the current instruction without calling its function again.
    pub(super) fn checkpoint_after_invoking(&mut self) {
        self.checkpoint(true);
    }

    fn checkpoint(&mut self, has_invoked: bool) {
        let registers = self.code.live_registers(self.ir.pc) & self.written;
        let mut layout = SnapshotLayout { registers, stacks: [0; HOLDABLE], has_invoked };
        let value_of = |register: Register| self.values.registers[register.index()].into();
        let mut values: Vec<Pointer> = Register::among(registers).map(value_of).collect();
        for (held, top) in self.held.iter().zip(&self.values.stacks) {
            layout.stacks[held.number] = 1 + top.cached.len();
            values.push(top.back);
            values.extend(top.cached.iter().map(|&value| Pointer::from(value)));
        }
        self.ir.checkpoint(layout.pack(), &values);
        self.has_checkpoint = true;
    }

    /// Leaves the current instruction to the interpreter.
    pub(super) fn exit(&mut self, reason: &'static Reason) -> Then {
        self.expect_exit();
        self.ir.exit(reason);
        Then::Ended
    }

    /// Exits unless two words compare so.
    pub(super) fn guard(&mut self, cmp: Cmp, a: Value, b: Value, reason: &'static Reason) {
        if self.ir.decide(cmp, a, b) != Some(true) {
            self.expect_exit();
            self.ir.guard(cmp, self.ty, a, b, reason);
        }
    }

    /// Exits unless a word is from 0 up to, but not including, `end`.
    pub(super) fn guard_below(&mut self, value: Value, end: i64, reason: &'static Reason) {
        if !Range::new(0, end - 1).contains(self.ir.range(value)) {
            self.expect_exit();
            self.ir.guard_bounds(self.ty, value, end.into(), reason);
        }
    }
}
