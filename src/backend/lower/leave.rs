//! The cold code of side exits and links.
//!
//! A *stub* writes the values and returns. It is most of what Cranelift has to compile, so it does no more
//! than it must. In a small function each snapshot has its own, so that no exit has a say in where values
//! live. In a large one, exits that write alike share a stub and pass it their values too.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, InstBuilder};
use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::{Lowering, clif_type};
use crate::backend::emit::WORD;
use crate::backend::exits::Layout;
use crate::backend::{Resume, Saved, Site};
use crate::ir::{Exit, Field, Function, Inst, Link, Op, Reason, Table, Terminator, Type, Value, Var};
use crate::runtime::preempt::HAS_TAIL_CALLS;
use crate::runtime::{Door, ExitSlot, Header};

/// A function with more blocks and instructions than this shares its stubs…
const SHARING_FROM: usize = 400;
/// …among exits that write no more values than this.
const MAX_PASSED: usize = 8;

#[derive(Clone, PartialEq, Eq, Hash)]
struct Stub {
    /// The offsets in the context to write to. Without them, it appends to the log.
    fields: Option<SmallVec<[i32; MAX_PASSED]>>,
    types: SmallVec<[Type; MAX_PASSED]>,
    /// The values, unless they are passed.
    values: Option<Vec<Value>>,
    /// Whether other native code may carry on after it.
    goes_on: bool,
}

pub struct Stubs {
    shares: bool,
    /// How many exits lead to each snapshot.
    uses: Table<Var, u32>,
    blocks: FxHashMap<Stub, clif::Block>,
    /// The same, in an order that does not depend on hashing.
    pending: Vec<(Stub, clif::Block)>,
    /// For each snapshot, the index of its layout and the values to save.
    records: FxHashMap<Option<Var>, (usize, Vec<Value>)>,
    /// The block that all links end in. It takes the number of the exit.
    onward: Option<clif::Block>,
}

impl Stubs {
    pub fn new(function: &Function) -> Self {
        let mut uses = function.types.parallel(0);
        for block in function.blocks.iter() {
            let last = if let Terminator::Exit(exit) = block.end { exit.snapshot } else { None };
            block.insts.iter().filter_map(Inst::snapshot).chain(last).for_each(|var| uses[var] += 1);
        }
        let (blocks, records) = Default::default();
        Self {
            shares: function.size() > SHARING_FROM,
            uses,
            blocks,
            pending: Vec::new(),
            records,
            onward: None,
        }
    }
}

impl Lowering<'_, '_> {
    /// The exit's number is made in a cold block, or it would take a register on the hot path.
    pub(super) fn exit_if(&mut self, condition: clif::Value, inst: &Inst) {
        let detour = self.emit.cold_block();
        self.emit.require(condition, false, detour, &[]);
        let next = self.emit.current_block().expect("`require` starts a block");
        self.emit.seal_block(detour);
        self.emit.switch_to_block(detour);
        self.exit(inst.exit.expect("this kind of instruction has an exit"), inst.pc);
        self.emit.switch_to_block(next);
    }

    pub(super) fn exit(&mut self, exit: Exit, pc: u32) {
        if !self.stubs.records.contains_key(&exit.snapshot) {
            let record = self.lay_out(exit.snapshot);
            self.stubs.records.insert(exit.snapshot, record);
        }
        let (layout, values) = self.stubs.records[&exit.snapshot].clone();
        let types =
            values.iter().filter_map(|value| value.var()).map(|var| self.function.types[var]).collect();
        let site = Site { reason: exit.reason, pc: pc as usize, resume: Resume::Log(layout) };
        let is_alone = exit.snapshot.is_some_and(|snapshot| self.stubs.uses[snapshot] == 1);
        self.leave(site, Stub { fields: None, types, values: Some(values), goes_on: false }, is_alone);
    }

    pub(super) fn link(&mut self, link: &Link, pc: u32) {
        let (fields, types) = link.fields.iter().map(|&(field, ty)| (field.offset, ty)).unzip();
        let site = Site { reason: link.reason, pc: pc as usize, resume: Resume::Link(link.target) };
        let goes_on = link.reason != Reason::REFUSED;
        self.leave(
            site,
            Stub { fields: Some(fields), types, values: Some(link.args.clone()), goes_on },
            true,
        );
    }

    /// Describes the record of a snapshot and its inlined callers.
    fn lay_out(&mut self, mut snapshot: Option<Var>) -> (usize, Vec<Value>) {
        let (mut layout, mut saved) = (Layout::default(), Vec::new());
        while let Some(&Inst { op: Op::Snapshot(frame), ref args, .. }) =
            snapshot.and_then(|var| self.snapshots[var])
        {
            let frame = self.function.frames[frame].clone();
            let (values, caller) = args.split_at(frame.offsets.len());
            let locate = |&value: &Value| match value {
                Value::Const(constant) => Saved::Constant(constant),
                Value::Var(var) => {
                    let position = saved.iter().position(|&other| other == value).unwrap_or_else(|| {
                        saved.push(value);
                        saved.len() - 1
                    });
                    Saved::Word(position, self.function.types[var])
                }
            };
            layout.frames.push((frame, values.iter().map(locate).collect()));
            snapshot = caller.first().and_then(|caller| caller.var());
        }
        self.exits.layouts.push(Layout { words: saved.len(), ..layout });
        (self.exits.layouts.len() - 1, saved)
    }

    /// A stub that serves one exit alone needs no block of its own.
    fn leave(&mut self, site: Site, mut stub: Stub, is_alone: bool) {
        let passed = stub.values.take_if(|values| self.stubs.shares && values.len() <= MAX_PASSED);
        let mut args = vec![self.emit.constant(WORD, self.exits.sites.len() as i64)];
        self.exits.sites.push(site);
        if is_alone && passed.is_none() {
            return self.emit_stub(stub, args);
        }
        let passed = passed.unwrap_or_default();
        args.extend(self.values(&passed, stub.types.iter().copied()));
        let block = *self.stubs.blocks.entry(stub).or_insert_with_key(|stub| {
            let block = self.emit.cold_block();
            let types = stub.types[..passed.len()].iter().map(|&ty| clif_type(ty));
            [WORD].into_iter().chain(types).for_each(|ty| _ = self.emit.append_block_param(block, ty));
            self.stubs.pending.push((stub.clone(), block));
            block
        });
        self.emit.jump(block, &args);
    }

    pub(super) fn emit_stubs(&mut self) {
        self.emit.set_srcloc(Default::default());
        for (stub, block) in std::mem::take(&mut self.stubs.pending) {
            self.emit.switch_to_block(block);
            let passed = self.emit.block_params(block).to_vec();
            self.emit_stub(stub, passed);
        }
        if let Some(onward) = self.stubs.onward {
            let site = self.emit.append_block_param(onward, WORD);
            self.emit.switch_to_block(onward);
            self.follow_link(site);
        }
    }

    /// `record` has the exit's number, and the values that the stub lacks.
    fn emit_stub(&mut self, Stub { fields, types, values, goes_on }: Stub, mut record: Vec<clif::Value>) {
        const LOG: i32 = offset_of!(Header, log) as i32;
        let context = self.context();
        record.extend(self.values(&values.unwrap_or_default(), types));
        if let Some(fields) = fields {
            record[1..]
                .iter()
                .zip(fields)
                .for_each(|(&value, offset)| self.emit.store(value, context, offset));
            if goes_on {
                let onward = *self.stubs.onward.get_or_insert_with(|| self.emit.cold_block());
                return self.emit.jump(onward, &record[..1]);
            }
        } else {
            let (log, is_root) = (self.emit.load(WORD, context, LOG), self.carried.is_root());
            for (&value, offset) in record.iter().zip((0..).step_by(8)).skip(is_root.into()) {
                self.emit.store(value, log, offset);
            }
            if !is_root {
                let end = self.emit.offset(log, 8 * record.len() as i64);
                self.emit.store(end, context, LOG);
            }
        }
        self.return_by_exit(record[0]);
    }

    /// Counts the link with this number, and jumps through its door if that is open. Else it returns to Rust.
    fn follow_link(&mut self, site: clif::Value) {
        let context = self.context();
        let entered_by = self.emit.load(WORD, context, Field::DOOR.offset);
        let slots = self.emit.load(WORD, entered_by, offset_of!(Door, exits) as i32);
        let slot_size = self.emit.constant(WORD, size_of::<ExitSlot>() as i64);
        let slot_offset = self.emit.ins().imul(site, slot_size);
        let slot = self.emit.ins().iadd(slots, slot_offset);

        if HAS_TAIL_CALLS {
            let count = self.emit.load(WORD, slot, offset_of!(ExitSlot, count) as i32);
            let open_until = self.emit.load(WORD, slot, offset_of!(ExitSlot, open_until) as i32);
            let is_open = self.emit.ins().icmp(IntCC::UnsignedLessThan, count, open_until);
            let closed = self.emit.cold_block();
            self.emit.require(is_open, true, closed, &[]);

            let count = self.emit.offset(count, 1);
            self.emit.store(count, slot, offset_of!(ExitSlot, count) as i32);
            let door = self.emit.offset(slot, offset_of!(ExitSlot, door) as i64);
            self.emit.store(door, context, Field::DOOR.offset);
            let code = self.emit.load(WORD, door, offset_of!(Door, code) as i32);
            let signature = self.emit.func.signature.clone();
            let signature = self.emit.import_signature(signature);
            self.emit.ins().return_call_indirect(signature, code, &[context]);

            self.emit.switch_to_block(closed);
        }
        self.return_by_exit(site);
    }
}
