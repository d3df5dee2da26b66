//! The templates of Sesos and brainfuck.
//!
//! A move emits nothing: it changes the offset at which the cells are reached, and the head's register
//! catches up at the next label. One check of the head vouches for [`REACH`] cells on each side, so most
//! moves need none. Loops that only clear, copy or multiply, and those that only move, have templates of
//! their own, in `whole_loops.rs`.

mod whole_loops;

use std::ops::Range;

use super::code::{Code, Command, Op};
use super::io::{Encoding, MAX_ASCII};
use super::machine::Machine;
use super::state::{CELLS, HEAD, SPAN};
use super::tape::{Cell, REACH};
use crate::backend::template::{Arithmetic, Assembler, Condition, Instructions, Label, Memory, Reg};
use crate::engine::template::{Need, Piece, Templated};
use crate::ir::Type;
use crate::runtime::Spot;

/// The state, as `state.rs` describes it.
const HEAD_REG: Reg = Reg::GENERAL[0];
const CELLS_REG: Reg = Reg::GENERAL[1];
const SPAN_REG: Reg = Reg::GENERAL[2];
/// These two live within one template.
const VALUE: Reg = Reg::GENERAL[3];
const CURSOR: Reg = Reg::GENERAL[4];

/// What one check of the head vouches for. Whoever comes to a label from outside the piece has made one.
const WHOLE_REACH: Range<i32> = around(REACH as i32);
/// A loop starts with at least the first of these checked. The outermost one counts on no more than the
/// second, which leaves the labels inside it room to lie on either side.
const LEAST_FOR_A_LOOP: Range<i32> = around(REACH as i32 / 8);
const MOST_FOR_A_LOOP: Range<i32> = around(REACH as i32 / 2);

const fn around(cells: i32) -> Range<i32> {
    -cells..cells + 1
}

fn shifted(range: &Range<i32>, by: i32) -> Range<i32> {
    range.start + by..range.end + by
}

fn overlap(a: &Range<i32>, b: &Range<i32>) -> Range<i32> {
    a.start.max(b.start)..a.end.min(b.end)
}

// SAFETY: templates touch only the cells that the top of state.rs allows. `load_state` refuses a head outside
// the span, and `Writer::checked` follows what each check since then has shown. Every jump to a label first
// checks what that label counts on. A search only reads, and the zeros of the padding stop it.
#[allow(unsafe_code)]
unsafe impl<T: Cell> Templated for Machine<'_, T> {
    fn write_templates(&self, piece: &mut Piece<'_>, _: Spot) {
        let mut writer =
            Writer { code: self.code, ty: T::TYPE, piece, offset: 0, checked: WHOLE_REACH, open: Vec::new() };
        writer.write_chunk();
    }

    fn load_state(&self, asm: &mut Assembler, refuse: Label) {
        for (register, field) in [(HEAD_REG, HEAD), (CELLS_REG, CELLS), (SPAN_REG, SPAN)] {
            asm.load(Type::I64, register, Memory::field(field));
        }
        asm.branch(Condition::AboveOrEqual, Type::I64, HEAD_REG, SPAN_REG.into(), refuse);
    }

    fn store_state(&self, asm: &mut Assembler) {
        asm.store(Type::I64, Memory::field(HEAD), HEAD_REG.into());
    }
}

/// A loop whose opener is in this piece, and whose closer is still to come.
struct Open {
    is_balanced: bool,
    /// The distances that are checked where the loop is skipped.
    if_skipped: Range<i32>,
    /// Those that are checked at the start of each iteration.
    in_body: Range<i32>,
}

struct Writer<'a, 'p> {
    code: &'a Code,
    ty: Type,
    piece: &'a mut Piece<'p>,
    /// How far the true head is from the one in the register.
    offset: i32,
    /// The distances from the true head that are known to be on the tape. Its own cell always is.
    checked: Range<i32>,
    open: Vec<Open>,
}

impl Writer<'_, '_> {
    fn write_chunk(&mut self) {
        let Range { start: mut pc, end } = self.piece.ops;
        self.piece.label(pc.into());
        while pc < end {
            self.piece.locate(pc);
            pc = self.write_op(pc);
        }
        // The next chunk knows nothing of this one's checks and offset.
        if end < self.code.ops.len() {
            self.check(end, WHOLE_REACH);
            self.settle_head();
            self.piece.jump_forward(end.into());
        }
    }

    /// Returns the next op to write.
    fn write_op(&mut self, pc: usize) -> usize {
        let op = self.code.ops[pc];
        let input = self.code.input_encoding();
        let output = self.code.output_encoding();
        match op.command {
            Command::Add => self.add(pc, op.argument),
            Command::Move => self.move_by(pc, op.argument),
            Command::Put if output != Encoding::Number => self.put(pc, output),
            Command::Get if input == Encoding::Byte => self.get(pc),
            Command::Jmp => {
                if let Some(next) = self.write_whole_loop(pc, op) {
                    return next;
                }
                self.open_loop(pc, op);
            }
            Command::Nop | Command::JmpToJne => self.open_loop(pc, op),
            Command::Jnz | Command::Jne => self.close_loop(pc, op),
            Command::Put
            | Command::Get
            | Command::AddLarge
            | Command::MoveFar
            | Command::Show
            | Command::Trap
            | Command::End => {
                self.leave_to_interpreter(pc);
                self.label(pc + 1, WHOLE_REACH);
            }
        }
        pc + 1
    }

    fn cell(&self, distance: i32) -> Memory {
        Memory { base: CELLS_REG, index: Some(HEAD_REG), offset: (self.offset + distance) * self.ty.bytes() }
    }

    /// Brings the head's register up to date.
    fn settle_head(&mut self) {
        let offset = std::mem::take(&mut self.offset);
        if offset != 0 {
            self.piece.asm.compute(Arithmetic::Add, Type::I64, HEAD_REG, HEAD_REG, offset.into());
        }
    }

    /// Starts the code of an op at which these distances are checked, unless that is the next chunk's.
    fn label(&mut self, pc: usize, checked: Range<i32>) {
        if self.piece.ops.contains(&pc) {
            self.piece.label(pc.into());
        }
        self.checked = overlap(&checked, &WHOLE_REACH);
    }

    fn leave_to_interpreter(&mut self, pc: usize) {
        self.settle_head();
        self.piece.leave(pc.into(), Need::OneStep);
    }

    /// Where to branch to, to have the interpreter go on from `pc` with the head as it is now.
    fn rare_case(&mut self, pc: usize) -> Label {
        let offset = self.offset;
        self.piece.rarely(|piece| {
            if offset != 0 {
                piece.asm.compute(Arithmetic::Add, Type::I64, HEAD_REG, HEAD_REG, offset.into());
            }
            piece.leave(pc.into(), Need::Interpreter);
        })
    }

    /// Makes sure that the cells at these distances are on the tape, and else leaves `pc` to the interpreter.
    #[inline]
    fn check(&mut self, pc: usize, wanted: Range<i32>) {
        if self.checked.start <= wanted.start && wanted.end <= self.checked.end {
            return;
        }
        let centre = wanted.start.midpoint(wanted.end - 1);
        let off_the_tape = self.rare_case(pc);
        let offset = self.offset + centre;
        let mut index = HEAD_REG;
        if offset != 0 {
            index = Reg::TEMPORARY;
            self.piece.asm.compute(Arithmetic::Add, Type::I64, index, HEAD_REG, offset.into());
        }
        // Taken as unsigned, a negative index is beyond the span too.
        self.piece.asm.branch(Condition::AboveOrEqual, Type::I64, index, SPAN_REG.into(), off_the_tape);
        // The tape has no gaps, so all that lies between two checked stretches is on it too.
        let new = shifted(&WHOLE_REACH, centre);
        self.checked = self.checked.start.min(new.start)..self.checked.end.max(new.end);
    }

    fn move_by(&mut self, pc: usize, by: i32) {
        self.check(pc, by..by + 1);
        self.offset += by;
        self.checked = shifted(&self.checked, -by);
        // This keeps every distance, and every offset in bytes, far from overflowing.
        if self.offset.unsigned_abs() as usize > REACH {
            self.settle_head();
            self.checked = overlap(&self.checked, &WHOLE_REACH);
        }
    }

    /// Native code adds only to an exact cell that fits 32 bits, so that no sum can overflow.
    fn expect_small(&mut self, distance: i32, otherwise: Label) {
        let cell = self.cell(distance);
        let asm = &mut *self.piece.asm;
        asm.load(Type::I64, Reg::TEMPORARY, cell);
        // Shifting the range to start at zero lets one unsigned comparison test both its ends.
        asm.compute(Arithmetic::Subtract, Type::I64, Reg::TEMPORARY, Reg::TEMPORARY, i32::MIN.into());
        asm.branch(Condition::Above, Type::I64, Reg::TEMPORARY, i64::from(u32::MAX).into(), otherwise);
    }

    fn add(&mut self, pc: usize, amount: i32) {
        if self.ty == Type::I64 {
            let too_big = self.rare_case(pc);
            self.expect_small(0, too_big);
        }
        let cell = self.cell(0);
        self.piece.asm.update(Arithmetic::Add, self.ty, cell, amount.into());
    }

    fn put(&mut self, pc: usize, encoding: Encoding) {
        let rare = self.rare_case(pc);
        let cell = self.cell(0);
        self.piece.asm.load(self.ty, VALUE, cell);
        // The interpreter is left with handles, and with characters of more than one byte.
        match encoding {
            Encoding::Character => {
                self.piece.asm.branch(Condition::Above, Type::I64, VALUE, MAX_ASCII.into(), rare)
            }
            _ if self.ty == Type::I64 => {
                self.piece.asm.branch(Condition::Less, Type::I64, VALUE, i32::MIN.into(), rare)
            }
            _ => {}
        }
        self.piece.expect_output_room(CURSOR, rare);
        self.piece.write_byte(CURSOR, VALUE.into());
    }

    fn get(&mut self, pc: usize) {
        let no_input = self.rare_case(pc);
        let cell = self.cell(0);
        self.piece.expect_input(CURSOR, 1, no_input);
        self.piece.asm.load(Type::I8, VALUE, Memory::at(CURSOR, 0));
        self.piece.asm.store(self.ty, cell, VALUE.into());
        self.piece.consume_input(1);
    }

    fn branch_on_cell(&mut self, condition: Condition, to: Label) {
        let cell = self.cell(0);
        self.piece.asm.branch_on_memory(condition, self.ty, cell, 0.into(), to);
    }

    fn open_loop(&mut self, pc: usize, op: Op) {
        let after = op.target();
        let is_in_this_piece = self.piece.ops.contains(&after);
        self.check(pc, if is_in_this_piece { LEAST_FOR_A_LOOP } else { WHOLE_REACH });
        self.settle_head();
        match op.command {
            Command::Jmp => {
                let skip = self.piece.forward(after.into());
                self.branch_on_cell(Condition::Equal, skip);
            }
            Command::JmpToJne => self.leave_to_interpreter(pc),
            _ => {}
        }
        // Inside a balanced loop, what has been checked must be kept for its next iteration.
        let keeps_all = self.open.last().is_some_and(|outer| outer.is_balanced);
        let in_body = overlap(&self.checked, if keeps_all { &WHOLE_REACH } else { &MOST_FOR_A_LOOP });
        self.open.push(Open {
            is_balanced: op.is_balanced,
            if_skipped: self.checked.clone(),
            in_body: in_body.clone(),
        });
        self.label(pc + 1, in_body);
    }

    fn close_loop(&mut self, pc: usize, op: Op) {
        let in_other_piece = Open { is_balanced: false, if_skipped: WHOLE_REACH, in_body: WHOLE_REACH };
        let open = self.open.pop().unwrap_or(in_other_piece);
        if op.command == Command::Jne {
            self.leave_to_interpreter(pc);
            return self.label(pc + 1, open.if_skipped);
        }
        self.settle_head();
        let if_ended = self.checked.clone();
        let ended = self.piece.asm.new_label();
        self.branch_on_cell(Condition::Equal, ended);
        // The body was written with this much checked, so a loop that has moved the head checks again.
        self.check(pc, open.in_body);
        self.piece.jump_back(op.target().into());
        self.piece.asm.bind(ended);
        self.label(pc + 1, overlap(&if_ended, &open.if_skipped));
    }
}
