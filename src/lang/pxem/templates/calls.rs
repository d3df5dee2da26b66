//! The templates of `.e` and of the end of the contents.
//!
//! They do to the machine's own frames and floor what the interpreter would, so nothing has to be
//! converted when native code is left. The usual case is a stack that lies right on its floor with its
//! top at the high end: a call then only copies it, and a return moves no cell at all.

use std::mem::offset_of;

use super::Writer;
use super::stack::{EDGE_REGS, REGISTER_REG};
use crate::backend::template::{Arithmetic, Assembler, Condition, Instructions, Label, Memory, Reg};
use crate::engine::template::Need;
use crate::ir::{Field, Type};
use crate::lang::pxem::machine::Frame;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{
    CELLS, FENCES, FIRST_FRAME, FLOOR, FRAME_LIMIT, HOME, Mode, NEXT_FRAME, ROOM,
};
use crate::runtime::Spot;

const LOW: Reg = EDGE_REGS[End::Low as usize];
const HIGH: Reg = EDGE_REGS[End::High as usize];
/// No cell is pending by the time that these are used.
const FRAME: Reg = Reg::GENERAL[3];
const ADDRESS: Reg = Reg::GENERAL[4];
const SIZE: Reg = Reg::GENERAL[5];
const VALUE: Reg = Reg::GENERAL[6];

/// A stack of more bytes than this is copied several words at a time. That would be slow for cells that
/// were just stored, since a load cannot take its value from two stores.
const SHORT_COPY: i32 = 48;
const WORDS_AT_A_TIME: i32 = 4;

/// Where the fields of a [`Frame`] lie, for one kind of cell.
#[derive(Clone, Copy)]
pub struct FrameLayout {
    size: i32,
    floor: i32,
    register: i32,
    resume: i32,
}

impl FrameLayout {
    pub fn of<T>() -> Self {
        Self {
            size: size_of::<Frame<T>>() as i32,
            floor: offset_of!(Frame<T>, floor) as i32,
            register: offset_of!(Frame<T>, register) as i32,
            resume: offset_of!(Frame<T>, resume) as i32,
        }
    }
}

impl Writer<'_, '_> {
    fn branch_on_field(&mut self, field: &Field, condition: Condition, value: Reg, to: Label) {
        self.piece.asm.branch_on_memory(condition, Type::I64, Memory::field(field), value.into(), to);
    }

    /// Commits, and checks that the stack lies on its floor. Returns the way to the interpreter.
    fn start_call_or_return(&mut self) -> Label {
        self.commit(self.pc);
        let unusual = self.piece.exit(self.spot(self.pc), Need::OneStep);
        self.branch_on_field(FLOOR, Condition::NotEqual, LOW, unusual);
        self.piece.asm.load(Type::I64, FRAME, Memory::field(NEXT_FRAME));
        unusual
    }

    /// Makes the low edge the floor. There is no room below that.
    fn set_floor(&mut self) {
        let asm = &mut *self.piece.asm;
        asm.store(Type::I64, Memory::field(FLOOR), LOW.into());
        asm.store(Type::I64, Memory::field(HOME), LOW.into());
        asm.compute(Arithmetic::Add, Type::I64, Reg::TEMPORARY, LOW, (ROOM as i32 * self.ty.bytes()).into());
        asm.store(Type::I64, Memory::field(FENCES[End::Low]), Reg::TEMPORARY.into());
    }

    pub(super) fn call(&mut self) {
        // There must be a free frame, and room for a copy of the stack.
        let unusual = self.start_call_or_return();
        let end_of_copy = ADDRESS;
        self.branch_on_field(FRAME_LIMIT, Condition::Equal, FRAME, unusual);
        self.piece.asm.compute(Arithmetic::Subtract, Type::I64, SIZE, HIGH, LOW.into());
        self.piece.asm.compute(Arithmetic::Add, Type::I64, end_of_copy, HIGH, SIZE.into());
        self.branch_on_field(FENCES[End::High], Condition::Below, end_of_copy, unusual);

        self.push_frame();

        // The copy becomes the running stack, with its floor at the caller's top.
        self.copy_stack();
        self.piece.asm.copy(Type::I64, LOW, HIGH.into());
        self.piece.asm.copy(Type::I64, HIGH, end_of_copy.into());
        self.set_floor();

        let new_process = Mode { has_register: false, ..self.mode };
        self.piece.jump_back(Spot::new(self.code.contents, new_process.pack()));
        // The return will look for code at the next op.
        self.piece.is_wanted(self.spot(self.pc + 1));
    }

    /// Fills the next [`Frame`] with the running process.
    fn push_frame(&mut self) {
        let ty = self.ty;
        let layout = self.frame_layout;
        let resume = Frame::<()>::pack_resume(self.pc + 1, self.mode.has_register);
        let asm = &mut *self.piece.asm;
        // A frame's floor is an index and not an address, since the buffer may move.
        asm.load(Type::I64, VALUE, Memory::field(CELLS));
        asm.compute(Arithmetic::Subtract, Type::I64, VALUE, LOW, VALUE.into());
        asm.compute(Arithmetic::ShiftRight, Type::I64, VALUE, VALUE, i64::from(ty.bytes().ilog2()).into());
        asm.store(Type::I64, Memory::at(FRAME, layout.floor), VALUE.into());
        // An unset register must not look like a handle to the collector.
        let register = if self.mode.has_register { REGISTER_REG.into() } else { 0.into() };
        asm.store(ty, Memory::at(FRAME, layout.register), register);
        asm.store(Type::I32, Memory::at(FRAME, layout.resume), i64::from(resume).into());
        asm.compute(Arithmetic::Add, Type::I64, FRAME, FRAME, layout.size.into());
        asm.store(Type::I64, Memory::field(NEXT_FRAME), FRAME.into());
    }

    /// Copies the stack to just above itself, and spoils the low edge. It may copy a little too much, for
    /// which there is room beyond the fence.
    fn copy_stack(&mut self) {
        let cell = self.ty;
        let done = self.piece.asm.new_label();
        let copy_loop = |asm: &mut Assembler, ty: Type, per_iteration: i32| {
            let again = asm.new_label();
            asm.bind(again);
            asm.compute(Arithmetic::Add, Type::I64, Reg::TEMPORARY, LOW, SIZE.into());
            for offset in (0..per_iteration).map(|index| index * ty.bytes()) {
                asm.load(ty, VALUE, Memory::at(LOW, offset));
                asm.store(ty, Memory::at(Reg::TEMPORARY, offset), VALUE.into());
            }
            asm.compute(Arithmetic::Add, Type::I64, LOW, LOW, (per_iteration * ty.bytes()).into());
            asm.branch(Condition::Below, Type::I64, LOW, HIGH.into(), again);
        };
        let long = self.piece.rarely(|piece| {
            copy_loop(piece.asm, Type::I64, WORDS_AT_A_TIME);
            piece.asm.jump(done);
        });
        self.piece.asm.branch(Condition::Above, Type::I64, SIZE, SHORT_COPY.into(), long);
        copy_loop(self.piece.asm, cell, 1);
        self.piece.asm.bind(done);
    }

    pub(super) fn end_process(&mut self) {
        let ty = self.ty;
        let layout = self.frame_layout;
        let unusual = self.start_call_or_return();
        // With no caller, the program ends, which is the interpreter's to do.
        self.branch_on_field(FIRST_FRAME, Condition::Equal, FRAME, unusual);

        // The caller goes on at the op and in the mode that its frame says. See `Frame::resume`.
        let pc = ADDRESS;
        let mode = VALUE;
        let with_register = Mode { top: End::High, has_register: true, is_ring: false }.pack();
        let asm = &mut *self.piece.asm;
        asm.compute(Arithmetic::Subtract, Type::I64, FRAME, FRAME, layout.size.into());
        asm.load(Type::I32, pc, Memory::at(FRAME, layout.resume));
        asm.compute(Arithmetic::And, Type::I32, mode, pc, 1.into());
        asm.compute(Arithmetic::Multiply, Type::I32, mode, mode, i64::from(with_register).into());
        asm.compute(Arithmetic::ShiftRight, Type::I32, pc, pc, 1.into());
        self.piece.find_template(pc, mode, unusual);

        // Nothing can fail now. Lowering the edge to the caller's floor joins the two stacks.
        let asm = &mut *self.piece.asm;
        asm.store(Type::I64, Memory::field(NEXT_FRAME), FRAME.into());
        asm.load(ty, REGISTER_REG, Memory::at(FRAME, layout.register));
        asm.load(Type::I64, VALUE, Memory::at(FRAME, layout.floor));
        asm.compute(Arithmetic::Multiply, Type::I64, VALUE, VALUE, ty.bytes().into());
        asm.load(Type::I64, LOW, Memory::field(CELLS));
        asm.compute(Arithmetic::Add, Type::I64, LOW, LOW, VALUE.into());
        self.set_floor();
        self.piece.asm.jump_to_address(ADDRESS);
    }
}
