//! The commands that read and print.

use super::process::{Memory, WholeStack};
use super::{Then, Translator};
use crate::ir::{Range, Type, Value};
use crate::lang::pxem::decimal::MAX_NUMBER_LENGTH;
use crate::lang::pxem::interpreter::seen;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{SCANNED, SLOW_NUMBER};

impl Translator<'_> {
    fn pop_small(&mut self) -> Value {
        let cell = self.pop();
        self.ensure_small(cell)
    }

    pub(super) fn print_byte(&mut self) {
        let cell = self.pop();
        let byte = if self.has_seen(seen::BIG) {
            self.ir.helper(&self.helpers.low_byte, &[cell], self.ty)
        } else {
            self.ensure_small(cell)
        };
        self.ir.write_byte(self.ty, byte);
    }

    pub(super) fn print_all(&mut self) -> Then {
        if let Some(depth) = self.process.exact_depth() {
            let cells: Vec<Value> = (0..depth).map(|_| self.pop_small()).collect();
            for cell in cells {
                self.ir.write_byte(self.ty, cell);
            }
            return Then::Next;
        }
        let Some(WholeStack { low, high, reversed }) = self.whole_stack() else { return Then::Ended };
        self.ir.io_helper(&self.helpers.print_cells, &[low, high, reversed], Type::I64, 0);
        // The stack is empty, so it is back in registers.
        self.process.memory = Memory::None;
        self.process.top = End::High;
        Then::Next
    }

    pub(super) fn print_number(&mut self) {
        let cell = self.pop_small();
        self.ir.write_with(&self.helpers.format_number, MAX_NUMBER_LENGTH, cell);
    }

    pub(super) fn read_byte(&mut self) {
        self.ensure_room();
        let byte = self.ir.read_byte(self.ty, self.has_seen(seen::STARVED));
        self.push(byte);
    }

    pub(super) fn read_number(&mut self) {
        self.ensure_room();
        self.ir.read_with(&self.helpers.scan_number, SLOW_NUMBER);
        // The helper's result is the new cursor, so it leaves the number in the state.
        let word = self.ir.get(SCANNED, Type::I64);
        let number = self.ir.convert(Type::I64, self.ty, word);
        self.ir.narrow(number, Range::new(self.plan.width.min_small, self.plan.width.max));
        self.push(number);
    }
}
