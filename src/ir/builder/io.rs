//! Input and output, inline.
//!
//! Reading and writing only move a cursor through a buffer, and a snapshot holds the cursors. So a
//! side exit takes back the I/O since its checkpoint, which the interpreter then does again.

use super::Builder;
use crate::ir::{Access, Binary, Cmp, Exit, Field, Helper, Op, Pointer, Range, Reason, Space, Type, Value};
use crate::runtime::{OUTPUT_SLACK, header};

/// The positions of the two ports in each array that has an entry for both.
const INPUT: usize = 0;
const OUTPUT: usize = 1;
/// The fields of the context that hold the cursors while Rust runs.
const CURSORS: [&Field; 2] = [Field::INPUT, Field::OUTPUT];

const MAX_ASCII: i64 = 0x7f;
const MAX_UTF8_BYTES: usize = 4;
/// What a read gives at the end of the input.
const END_OF_INPUT: i64 = -1;

/// These move the bytes when `inline-io` is off.
const READ_BYTE: &Helper = &Helper::repeatable("read_byte", header::read_byte as _);
const WRITE_BYTE: &Helper = &Helper::writing("write_byte", header::write_byte as _);

impl Builder {
    /// Keeps the cursors of these ports, input and output, in variables. No other may be used.
    pub fn load_cursors(&mut self, ports: [bool; 2]) {
        self.path.cursors =
            [INPUT, OUTPUT].map(|port| ports[port].then(|| self.get(CURSORS[port], Type::I64).into()));
    }

    /// Each cursor that is kept in a variable, with its field of the context.
    pub(super) fn held_cursors(&self) -> impl Iterator<Item = (&'static Field, Pointer)> + use<> {
        CURSORS.into_iter().zip(self.path.cursors).filter_map(|(field, cursor)| Some((field, cursor?)))
    }

    /// Calls a helper that may use the buffers, and that fails with a result below `least`.
    pub fn io_helper(&mut self, helper: &'static Helper, args: &[Value], ty: Type, least: i64) -> Value {
        let held = self.path.cursors;
        // The helper works on the context, so the cursors go there and are then read back.
        for (field, cursor) in self.held_cursors() {
            let cursor = self.address(cursor);
            self.set(field, Type::I64, cursor);
        }
        let result = self.helper(helper, args, ty);
        self.require_success(ty, result, least);
        self.load_cursors(held.map(|cursor| cursor.is_some()));
        self.path.output_room = 0;
        result
    }

    /// Every cycle needs one, for `--timeout` to hold and output to be seen. It must follow a checkpoint.
    pub fn poll(&mut self) {
        if self.settings.polls {
            let exit = if self.settings.pauses {
                self.side_exit(Reason::PAUSE)
            } else {
                Exit { reason: Reason::ALARM, snapshot: None }
            };
            self.emit(Op::Poll, Type::I8, &[], None, Some(exit));
        }
    }

    fn cursor(&self, port: usize) -> Pointer {
        self.path.cursors[port].expect("the function has said which ports it uses")
    }

    /// The output cursor, with room for this many bytes.
    fn reserve_output(&mut self, bytes: usize) -> Pointer {
        let cursor = self.cursor(OUTPUT);
        if self.path.output_room < bytes {
            // The buffer goes on for some way past its limit, so one guard serves many writes.
            let at = self.address(cursor);
            let limit = self.get(Field::OUTPUT_LIMIT, Type::I64);
            self.guard(Cmp::Le, Type::I64, at, limit, Reason::OUTPUT);
            self.path.output_room = OUTPUT_SLACK;
        }
        cursor
    }

    /// Writes the low byte of a value.
    pub fn write_byte(&mut self, ty: Type, value: Value) {
        if !self.settings.inline_io {
            return self.write_with(WRITE_BYTE, 1, value);
        }
        let cursor = self.reserve_output(1);
        let byte = self.convert(ty, Type::I8, value);
        let store = Op::Store(Access { space: Space::Stream, offset: cursor.offset });
        self.emit(store, Type::I8, &[byte, cursor.base], None, None);
        self.path.cursors[OUTPUT] = Some(cursor.plus(1));
        self.path.output_room -= 1;
    }

    /// Writes at most so many bytes, with a helper that takes the cursor and returns the new one.
    pub fn write_with(&mut self, helper: &'static Helper, most: usize, value: Value) {
        let cursor = self.reserve_output(most);
        let at = self.address(cursor);
        let end = self.helper(helper, &[at, value], Type::I64);
        self.path.output_room -= most;
        self.path.cursors[OUTPUT] = Some(end.into());
    }

    /// Writes a character as UTF-8. `encode` is for [`Self::write_with`], and serves all but ASCII.
    pub fn write_character(&mut self, ty: Type, value: Value, encode: &'static Helper) {
        self.reserve_output(MAX_UTF8_BYTES);
        let high_bits = self.binary(Binary::And, ty, value, (!MAX_ASCII).into());
        // Range analysis cannot see that the mask leaves nothing of a small value.
        let is_surely_ascii = Range::new(0, MAX_ASCII).contains(self.range(value));
        let high_bits = if is_surely_ascii { 0.into() } else { high_bits };

        // Neither side has a value to give.
        let write_ascii = |this: &mut Self| {
            this.write_byte(ty, value);
            Value::Const(0)
        };
        let write_encoded = |this: &mut Self| {
            this.write_with(encode, MAX_UTF8_BYTES, value);
            Value::Const(0)
        };
        self.usually((Cmp::Eq, ty, high_bits, 0.into()), ty, write_ascii, write_encoded);
    }

    /// The next byte, or -1 at the end. Unless it `may_end`, the end is left to the interpreter.
    pub fn read_byte(&mut self, ty: Type, may_end: bool) -> Value {
        let cursor = self.cursor(INPUT);
        let at = self.address(cursor);
        let end = self.get(Field::INPUT_END, Type::I64);
        let read = |this: &mut Self| {
            let load = Op::Load(Access { space: Space::Stream, offset: cursor.offset });
            let byte = if this.settings.inline_io {
                this.emit(load, Type::I8, &[cursor.base], Some(Type::I8), None)
            } else {
                this.helper(READ_BYTE, &[at], Type::I8)
            };
            this.path.cursors[INPUT] = Some(cursor.plus(1));
            this.convert(Type::I8, ty, byte)
        };
        if !may_end {
            self.guard(Cmp::Lt, Type::I64, at, end, Reason::INPUT);
            return read(self);
        }
        self.usually((Cmp::Lt, Type::I64, at, end), ty, read, |this| {
            // The buffer is empty. Unless the input has ended too, the interpreter must refill it.
            let ended = this.get(Field::INPUT_ENDED, Type::I8);
            this.guard(Cmp::Ne, Type::I8, ended, 0.into(), Reason::INPUT);
            Value::Const(END_OF_INPUT)
        })
    }

    /// Reads with a helper that takes the cursor, and returns the new one or else zero.
    pub fn read_with(&mut self, helper: &'static Helper, otherwise: &'static Reason) {
        let at = self.address(self.cursor(INPUT));
        let end = self.helper(helper, &[at], Type::I64);
        self.guard(Cmp::Ne, Type::I64, end, 0.into(), otherwise);
        self.path.cursors[INPUT] = Some(end.into());
    }
}
