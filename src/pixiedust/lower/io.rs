//! Input and output, inline.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I32};
use cranelift_codegen::ir::{InstBuilder, MemFlagsData, Value};

use super::Lowering;
use crate::jit::WORD;
use crate::pixiedust::native::{Context, ENCODE, Reason};

impl Lowering<'_, '_> {
    pub(super) fn read_byte(&mut self) -> Value {
        let cursor = self.reading.unwrap_or_else(|| self.get(self.input));
        let (empty, done) = (self.emit.cold_block(), self.emit.create_block());
        let end = self.emit.load(WORD, self.context, offset_of!(Context, ports.input_end) as i32);
        let available = self.emit.ins().icmp(IntCC::UnsignedLessThan, cursor, end);
        self.emit.require(available, true, empty, &[]);
        let byte = self.emit.ins().uload8(I32, MemFlagsData::new().with_notrap(), cursor, 0);
        let next = self.emit.offset(cursor, 1);
        self.emit.jump(done, &[byte, next]);

        self.emit.switch_to_block(empty);
        let ended = self.emit.load(I8, self.context, offset_of!(Context, input_ended) as i32);
        self.exit_unless(ended, true, Reason::Input);
        let none = self.emit.constant(I32, -1);
        self.emit.jump(done, &[none, cursor]);

        self.emit.switch_to_block(done);
        let byte = self.emit.append_block_param(done, I32);
        self.reading = Some(self.emit.append_block_param(done, WORD));
        byte
    }

    pub(super) fn print(&mut self, character: Value) {
        let cursor = self.get(self.output);
        let limit = self.emit.load(WORD, self.context, offset_of!(Context, ports.output_limit) as i32);
        let has_room = self.emit.ins().icmp(IntCC::UnsignedLessThanOrEqual, cursor, limit);
        self.exit_unless(has_room, true, Reason::Output);

        let emit = &mut *self.emit;
        let (wide, done) = (emit.cold_block(), emit.create_block());
        let bound = emit.constant(I32, 0x80);
        let is_ascii = emit.ins().icmp(IntCC::UnsignedLessThan, character, bound);
        emit.require(is_ascii, true, wide, &[]);
        emit.ins().istore8(MemFlagsData::new().with_notrap(), character, cursor, 0);
        let next = emit.offset(cursor, 1);
        emit.jump(done, &[next]);

        emit.switch_to_block(wide);
        let next = emit.call_helper(ENCODE, &[cursor, character]);
        emit.jump(done, &[next]);

        emit.switch_to_block(done);
        let next = emit.append_block_param(done, WORD);
        self.set(self.output, next);
    }
}
