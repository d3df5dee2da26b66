//! What lets the alarm be answered while native code runs: polls, and an output cursor that Rust can see.
//!
//! A poll, or safepoint, calls out and carries on. It does not deoptimise, so when the alarm rings has no
//! bearing on what gets compiled. Only the debugger has polls that exit, since it wants the whole state.

use std::mem::offset_of;

use cranelift_codegen::ir::{InstBuilder, MemFlagsData, types};

use super::Lowering;
use crate::backend::cranelift::declarations::WORD;
use crate::ir::{Block, Field, Inst, Op, Pointer, Space, Type};
use crate::runtime::Header;

/// How many instructions at the end of a block are searched for the output cursor.
const LOOK_BACK: usize = 8;

impl Lowering<'_, '_> {
    /// Whether Rust may look at the output during this instruction, or the cursor be replaced.
    pub(super) fn needs_published_output(inst: &Inst) -> bool {
        match inst.op {
            Op::Helper(helper) => !helper.is_repeatable,
            op => matches!(op, Op::Poll | Op::Call(_) | Op::Set(_)),
        }
    }

    /// Where the output ends after this instruction, if it writes any.
    pub(super) fn output_end(inst: &Inst) -> Option<Pointer> {
        match inst.op {
            Op::Store(access) if access.space == Space::Stream => {
                Some(Pointer { base: inst.cell_address().base, offset: access.offset + 1 })
            }
            Op::Helper(helper) if helper.writes => Some(Pointer { base: inst.result?.into(), offset: 0 }),
            _ => None,
        }
    }

    /// The cursor lives in a register. It is stored too before a jump or a call, which may lead to a long wait.
    pub(super) fn publish_output(&mut self, end: Option<Pointer>, block: &Block) {
        if let Some(Pointer { base, offset }) = end {
            // A jump passes the cursor on, so the block has mostly worked it out already.
            let is_cursor = |inst: &&Inst| inst.as_offset() == Some((base, offset.into()));
            let known = block
                .insts
                .iter()
                .rev()
                .take(LOOK_BACK)
                .find(is_cursor)
                .and_then(|inst| self.values[inst.result?]);
            let base = self.value(base, Type::I64);
            let context = self.context();
            let cursor = known.unwrap_or_else(|| self.emit.offset(base, offset.into()));
            // Only a signal handler reads this, so Cranelift's optimiser could take it for a dead store. It
            // drops a store only for the very next one, and only if both may trap or neither may. This one
            // may trap, unlike an exit's, and a byte of output is always stored before the next of its kind.
            let flags = self.emit.aliased(MemFlagsData::new());
            self.emit.ins().store(flags, cursor, context, Field::OUTPUT.offset);
        }
    }

    pub(super) fn poll(&mut self, inst: &Inst) {
        const POLL: i32 = offset_of!(Header, poll) as i32;
        let context = self.context();
        let flag = self.emit.load(WORD, context, offset_of!(Header, ports.alarm) as i32);
        // The load is atomic, or the optimiser would lift it out of the loop that it is meant to end.
        let flags = self.emit.aliased(MemFlagsData::trusted());
        let rings = self.emit.ins().atomic_load(types::I8, flags, flag);
        if inst.snapshot().is_some() {
            return self.exit_if(rings, inst);
        }
        let answer = self.emit.cold_block();
        let stop = self.emit.cold_block();
        let next = self.emit.create_block();
        self.emit.ins().brif(rings, answer, &[], next, &[]);

        self.emit.switch_to_block(answer);
        self.emit.seal_block(answer);
        let pc = self.emit.constant(types::I32, inst.pc.into());
        self.emit.store(pc, context, POLL);
        self.emit.call(self.trampoline.expect("a region that polls has one"), &[context]);
        let must_stop = self.emit.load(types::I32, context, POLL);
        self.emit.ins().brif(must_stop, stop, &[], next, &[]);

        self.emit.switch_to_block(stop);
        self.emit.seal_block(stop);
        self.exit(inst.exit.expect("a poll has an exit"), inst.pc);
        self.emit.switch_to_block(next);
        self.emit.seal_block(next);
    }
}
