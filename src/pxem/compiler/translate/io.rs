//! Input and output, inline.
//!
//! Reading and writing only move a cursor through a buffer, and a snapshot holds the cursors. So a
//! side exit takes back the I/O since its checkpoint, which the interpreter then does again.

use super::state::Cell;
use super::{Then, Translator};
use crate::jit::Pass;
use crate::pxem::code::Command;
use crate::pxem::compiler::ir::{Cmp, Field, Helper, Op, Pointer, Port, Reason, Type, Value};
use crate::pxem::compiler::range::Range;
use crate::pxem::native::MAX_NUMBER_LENGTH;
use crate::pxem::profile::Seen;
use crate::pxem::stack::End;
use crate::runtime::OUTPUT_SLACK;

impl Translator<'_> {
    /// The ports whose cursors live in registers.
    pub(super) fn inline_ports(&self) -> Vec<Port> {
        let port = |pc: usize| match self.job.code.ops[pc].command {
            Command::ReadByte | Command::ReadNumber => Some(Port::Input),
            Command::PrintAll | Command::PrintByte | Command::PrintNumber => Some(Port::Output),
            _ => None,
        };
        let used = |wanted: &Port| self.job.request.scope.ops().any(|pc| port(pc) == Some(*wanted));
        Port::BOTH.into_iter().filter(|port| self.runs(Pass::InlineIo) && used(port)).collect()
    }

    pub(super) fn load_cursors(&mut self) {
        for port in self.inline_ports() {
            self.state.cursors[port] = Some(self.get(Field::Cursor(port)).into());
        }
    }

    /// Calls a helper that may use the buffers, and that fails with a result below `least`.
    fn io_helper(&mut self, helper: Helper, args: &[Value], ty: Type, least: i64) -> Value {
        let inline: Vec<_> =
            Port::BOTH.into_iter().filter_map(|port| Some((port, self.state.cursors[port]?))).collect();
        for &(port, cursor) in &inline {
            let cursor = self.address(cursor);
            self.perform(Op::Set(Field::Cursor(port)), &[cursor]);
        }
        let result = self.compute(Op::Helper(helper), args, ty);
        self.append(Op::Guard(Cmp::Ge), &[result, Value::Const(least)], &[], self.helper_exit());
        for (port, _) in inline {
            self.state.cursors[port] = Some(self.get(Field::Cursor(port)).into());
        }
        (self.state.checkpoint, self.state.output_room) = (None, 0);
        result
    }

    fn cursor(&mut self, port: Port) -> Pointer {
        self.state.cursors[port].unwrap_or_else(|| self.get(Field::Cursor(port)).into())
    }

    fn advance(&mut self, port: Port, to: Value) {
        match &mut self.state.cursors[port] {
            Some(cursor) => *cursor = to.into(),
            None => {
                self.perform(Op::Set(Field::Cursor(port)), &[to]);
                self.state.checkpoint = None;
            }
        }
    }

    /// The output cursor, with room for this many bytes.
    fn reserve_output(&mut self, bytes: usize) -> Pointer {
        let cursor = self.cursor(Port::Output);
        if self.state.output_room < bytes {
            let (at, limit) = (self.address(cursor), self.get(Field::Limit(Port::Output)));
            self.guard(Cmp::Le, at, limit, Reason::Output);
            self.state.output_room = OUTPUT_SLACK;
        }
        self.state.output_room -= bytes;
        cursor
    }

    fn write(&mut self, cell: Cell) {
        if self.state.cursors[Port::Output].is_none() {
            self.io_helper(Helper::WriteByte, &[cell.operand()], Type::Word, 0);
            return;
        }
        let cursor = self.reserve_output(1);
        self.perform(Op::StoreByte(cursor.offset), &[cursor.base, cell.operand()]);
        self.state.cursors[Port::Output] = Some(Pointer { offset: cursor.offset + 1, ..cursor });
    }

    fn pop_small(&mut self) -> Cell {
        let cell = self.pop();
        self.ensure_small(cell)
    }

    pub(super) fn print_byte(&mut self) {
        let cell = self.pop_small();
        self.write(cell);
    }

    pub(super) fn print_all(&mut self) -> Then {
        if let Some(depth) = self.state.exact_depth() {
            let cells: Vec<Cell> = (0..depth).map(|_| self.pop_small()).collect();
            cells.into_iter().for_each(|cell| self.write(cell));
            return Then::Next;
        }
        let Some(stack) = self.whole_stack() else { return Then::Ended };
        self.io_helper(Helper::PrintCells, &stack, Type::Word, 0);
        // The stack is empty, so it is back in registers.
        (self.state.memory, self.state.top) = (None, End::High);
        Then::Next
    }

    pub(super) fn print_number(&mut self) {
        let cell = self.pop_small();
        let cursor = self.reserve_output(MAX_NUMBER_LENGTH);
        let at = self.address(cursor);
        let end = self.compute(Op::Helper(Helper::FormatNumber), &[at, cell.operand()], Type::Word);
        self.advance(Port::Output, end);
    }

    pub(super) fn read_byte(&mut self) {
        self.ensure_room(self.state.top, 1);
        // At the end of input the buffer stays empty, so a guard on it would fail for ever.
        let (value, range) = match self.state.cursors[Port::Input]
            .filter(|_| !self.job.profile.has(self.pc, Seen::Starved))
        {
            Some(cursor) => {
                let (at, end) = (self.address(cursor), self.get(Field::Limit(Port::Input)));
                self.guard(Cmp::Lt, at, end, Reason::Input);
                self.state.cursors[Port::Input] = Some(Pointer { offset: cursor.offset + 1, ..cursor });
                (self.compute(Op::LoadByte(cursor.offset), &[cursor.base], Type::Cell), Range::new(0, 255))
            }
            None => (self.io_helper(Helper::ReadByte, &[], Type::Cell, -1), Range::new(-1, 255)),
        };
        self.push(self.cell(value, range));
    }

    pub(super) fn read_number(&mut self) {
        self.ensure_room(self.state.top, 1);
        let cursor = self.cursor(Port::Input);
        let at = self.address(cursor);
        let end = self.compute(Op::Helper(Helper::ScanNumber), &[at], Type::Word);
        self.guard(Cmp::Ne, end, Value::Const(0), Reason::Number);
        let value = self.get(Field::Scanned);
        self.advance(Port::Input, end);
        self.push(self.cell(value, Range::small(self.width)));
    }
}
