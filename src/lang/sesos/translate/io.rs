//! Input and output. Single bytes are inline, and a helper has the interpreter do the rest.

use super::head::HERE;
use super::{Comparison, Translator};
use crate::Eof;
use crate::ir::{Binary, Builder, Cmp, Type, Value};
use crate::lang::sesos::io::{Encoding, MAX_ASCII};
use crate::lang::sesos::machine::seen;

impl Translator<'_> {
    /// Has the interpreter run the current op, and returns the op that it would run next.
    pub(super) fn interpret(&mut self) -> Value {
        self.check(HERE);
        let head = self.ir.address(self.head.at);
        let pc = Value::Const(self.ir.pc as i64);
        self.ir.io_helper((self.plan.interpret)(), &[head, pc], Type::I64, 0)
    }

    pub(super) fn put(&mut self) {
        let encoding = self.code.output_encoding();
        if encoding == Encoding::Number {
            self.interpret();
            return;
        }
        self.checkpoint();
        let cell = self.load();
        if self.plan.ty == Type::I64 {
            self.put_exact(cell, encoding);
        } else {
            self.ir.write_byte(self.plan.ty, cell);
        }
    }

    /// The interpreter is left with handles, which are negative, and with characters of more than one byte.
    fn put_exact(&mut self, cell: Value, encoding: Encoding) {
        let mask = if encoding == Encoding::Byte { i64::MIN } else { !MAX_ASCII };
        let high_bits = self.ir.binary(Binary::And, Type::I64, cell, mask.into());
        let is_one_byte = (Cmp::Eq, Type::I64, high_bits, 0.into());

        // Each side must give a value. The same constant from both takes no parameter where they join.
        let pc = Value::Const(self.ir.pc as i64);
        let inline = |ir: &mut Builder| {
            ir.write_byte(Type::I64, cell);
            pc
        };
        let by_helper = |ir: &mut Builder| {
            let head = ir.address(self.head.at);
            ir.io_helper((self.plan.interpret)(), &[head, pc], Type::I64, 0);
            pc
        };
        self.ir.usually(is_one_byte, Type::I64, inline, by_helper);
    }

    /// Reads into the cell. Returns a comparison that holds if there was something to read.
    pub(super) fn get(&mut self) -> Comparison {
        if self.code.input_encoding() != Encoding::Byte {
            // A bracket that has read something goes on to the body of its loop.
            let op = self.code.ops[self.ir.pc];
            let body = if op.command.closes() { op.target() } else { self.ir.pc + 1 };
            let next = self.interpret();
            return (Cmp::Eq, Type::I64, next, Value::Const(body as i64));
        }
        let ty = self.plan.ty;
        self.check(HERE);
        self.checkpoint();
        // The end of the input reads as -1.
        let byte = self.ir.read_byte(Type::I64, self.has_seen(seen::END_OF_INPUT));
        let read = self.ir.convert(Type::I64, ty, byte);
        let found = (Cmp::Ge, Type::I64, byte, 0.into());
        let value = match self.plan.eof {
            Eof::MinusOne => read,
            eof => {
                let otherwise = if eof == Eof::Keep { self.load() } else { 0.into() };
                self.ir.usually(found, ty, |_| read, |_| otherwise)
            }
        };
        self.store(value);
        found
    }
}
