//! Calls and returns, as `frames.rs` describes them.
//!
//! A frame ends with the index of the caller, and the number of the place at which that resumes.

use wasm_encoder::BlockType;

use super::body::Body;
use super::frames::{Resumption, SLOT};
use super::locals::{CALLS_LEFT, CONTEXT, POLLS_PASSED, RESUME_AT, STACK_TOP};
use crate::ir::{BlockId, FunctionId, Inst, Type, Value};

/// The count of polls that says that a callee took a side exit.
const EXITED: i32 = -1;
/// Where the caller and the place lie in a frame's last slot.
const CALLER: usize = 0;
const PLACE: usize = size_of::<i32>();
/// A switch takes its last target for any number that is too large.
pub const FRESH_START: i32 = -1;

impl<'a> Body<'a> {
    /// Pushes the address of the area in which values are passed.
    pub(super) fn push_passing_area(&mut self) {
        let area = self.region.passing_area;
        self.ins().i32_const(area);
    }

    fn pass(&mut self, values: &[Value], types: &[Type]) {
        for (position, (&value, &ty)) in values.iter().zip(types).enumerate() {
            self.push_passing_area();
            self.push(value, ty);
            self.store(ty, position * SLOT);
        }
    }

    /// The first half of a call, which ends this block.
    pub(super) fn call(&mut self, block: BlockId, callee: FunctionId, args: &[Value]) {
        let resumptions = &self.region.functions[self.id].resumptions;
        let place = resumptions.iter().position(|it| it.caller == block).expect("each call has a resumption");
        let resumption = &resumptions[place];
        for (position, &var) in resumption.saved.iter().enumerate() {
            let ty = self.function.types[var];
            self.ins().local_get(STACK_TOP);
            self.push(var.into(), ty);
            self.store(ty, position * SLOT);
        }
        let last_slot = resumption.frame_size() - SLOT;
        for (offset, number) in [(CALLER, self.region.index_of(self.id) as i32), (PLACE, place as i32)] {
            self.ins().local_get(STACK_TOP).i32_const(number);
            self.store(Type::I32, last_slot + offset);
        }
        self.pass(args, &self.region.input.unit.functions[callee].params());

        let index = self.region.index_of(callee);
        self.ins().local_get(CONTEXT).local_get(CALLS_LEFT).i32_const(1).i32_sub().local_get(POLLS_PASSED);
        self.ins().local_get(STACK_TOP).i32_const(resumption.frame_size() as i32).i32_add();
        self.ins().i32_const(FRESH_START).return_call(index);
    }

    pub(super) fn restore_frame(&mut self, resumption: &'a Resumption) {
        self.ins()
            .local_get(STACK_TOP)
            .i32_const(resumption.frame_size() as i32)
            .i32_sub()
            .local_set(STACK_TOP);
        for (position, &var) in resumption.saved.iter().enumerate() {
            self.ins().local_get(STACK_TOP);
            self.load(self.function.types[var], position * SLOT);
            self.pop_into(Some(var));
        }
    }

    /// The second half of a call.
    pub(super) fn exit_if_callee_did(&mut self, inst: &Inst) {
        self.ins().local_get(POLLS_PASSED).i32_const(EXITED).i32_eq();
        self.exit_if(inst);
    }

    pub(super) fn return_values(&mut self, values: &[Value]) {
        self.pass(values, &self.function.returns);
        self.resume_caller();
    }

    pub(super) fn return_by_exit(&mut self) {
        self.ins().i32_const(EXITED).local_set(POLLS_PASSED);
        self.resume_caller();
    }

    fn resume_caller(&mut self) {
        let region = self.region;
        let last_slot = self.locals.scratch32;
        self.ins().local_get(STACK_TOP).i32_const(SLOT as i32).i32_sub().local_tee(last_slot);
        self.load(Type::I32, PLACE);
        self.ins().local_set(RESUME_AT);
        for &caller in &region.callers[self.id] {
            let index = region.index_of(caller);
            self.ins().local_get(last_slot);
            self.load(Type::I32, CALLER);
            self.ins().i32_const(index as i32).i32_eq().if_(BlockType::Empty);
            self.ins()
                .local_get(CONTEXT)
                .local_get(CALLS_LEFT)
                .i32_const(1)
                .i32_add()
                .local_get(POLLS_PASSED);
            self.ins().local_get(STACK_TOP).local_get(RESUME_AT).return_call(index).end();
        }
        self.ins().unreachable();
    }
}
