//! The ways out of a function: side exits, links and polls. [`exits`](crate::backend::exits) describes
//! the log, which is the same as on a real processor.

use std::mem::offset_of;

use super::body::{Body, POINTER};
use super::locals::{CONTEXT, POLLS_PASSED};
use crate::backend::Resume;
use crate::ir::{Exit, Field, FunctionId, Inst, Link, Reason, Type};
use crate::runtime::{Door, ExitSlot, Header};

/// An exit from a callee takes apart all the frames that wait, so its polls are this many times as patient.
const PATIENCE_OF_CALLEES: i32 = 16;

/// The count of polls is handed from one region to the next in here.
pub const POLL: &Field = &Field::new("poll", offset_of!(Header, poll));
const LOG: &Field = &Field::new("log", offset_of!(Header, log));

impl Body<'_> {
    /// A Worker has no timer that could raise a flag, so polls count, and one exits now and then. That also lets the
    /// browser's optimiser take over, since its code serves only new calls, and never a loop that is running.
    pub(super) fn poll(&mut self, inst: &Inst) {
        self.ins().local_get(POLLS_PASSED).i32_const(1).i32_add().local_tee(POLLS_PASSED);
        let patience = if self.id == FunctionId::ROOT { 1 } else { PATIENCE_OF_CALLEES };
        let most = patience * self.region.input.polls_per_pause as i32;
        self.ins().i32_const(most).i32_gt_s();
        self.exit_if(inst);
    }

    /// Pops the condition.
    pub(super) fn exit_if(&mut self, inst: &Inst) {
        self.rarely(|this| this.exit(inst.exit.expect("this kind of instruction has an exit"), inst.pc));
    }

    pub(super) fn exit(&mut self, exit: Exit, pc: u32) {
        let (layout, values) = self.exits.add_layout(self.function, &self.snapshots, exit.snapshot);
        let site = self.exits.add_site(exit.reason, pc, Resume::Log(layout));
        let log = self.locals.scratch32;
        self.load_field(LOG, POINTER);
        self.ins().local_set(log);
        for (&value, position) in values.iter().zip(1..) {
            let ty = self.type_of(value);
            self.ins().local_get(log);
            self.push(value, ty);
            self.store(ty, position * size_of::<i64>());
        }
        if self.id == FunctionId::ROOT {
            self.ins().i64_const(site).return_();
            return;
        }

        self.ins().local_get(log).i64_const(site);
        self.store(Type::I64, 0);
        let record_size = (1 + values.len()) * size_of::<i64>();
        self.ins().local_get(CONTEXT).local_get(log).i32_const(record_size as i32).i32_add();
        self.store(POINTER, LOG.offset as usize);
        self.return_by_exit();
    }

    pub(super) fn link(&mut self, link: &Link, pc: u32) {
        let site = self.exits.add_site(link.reason, pc, Resume::Link(link.target));
        for (&(field, ty), &value) in link.fields.iter().zip(&link.args) {
            self.store_field(field, ty, value);
        }
        if link.reason != Reason::REFUSED {
            self.follow_link(site);
        }
        self.ins().i64_const(site).return_();
    }

    /// Counts the link with this number, and jumps through its door, if that is open.
    fn follow_link(&mut self, site: i64) {
        const COUNT: usize = offset_of!(ExitSlot, count);
        const DOOR: usize = offset_of!(ExitSlot, door);
        let slot = self.locals.scratch32;
        let count = self.locals.scratch64;
        self.load_field(Field::DOOR, POINTER);
        self.load(POINTER, offset_of!(Door, exits));
        self.ins().i32_const(site as i32 * size_of::<ExitSlot>() as i32).i32_add().local_tee(slot);
        self.load(Type::I64, COUNT);
        self.ins().local_tee(count).local_get(slot);
        self.load(Type::I64, offset_of!(ExitSlot, open_until));
        self.ins().i64_lt_u().if_(wasm_encoder::BlockType::Empty);

        self.ins().local_get(slot).local_get(count).i64_const(1).i64_add();
        self.store(Type::I64, COUNT);
        self.ins().local_get(CONTEXT).local_get(slot).i32_const(DOOR as i32).i32_add();
        self.store(POINTER, Field::DOOR.offset as usize);
        self.ins().local_get(CONTEXT).local_get(POLLS_PASSED);
        self.store(Type::I32, POLL.offset as usize);

        self.ins().local_get(CONTEXT).local_get(slot);
        self.load(POINTER, DOOR + offset_of!(Door, code));
        let signature = self.signatures.of_entry();
        self.ins().return_call_indirect(0, signature).end();
    }
}
