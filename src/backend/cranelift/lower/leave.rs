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
use crate::backend::Resume;
use crate::backend::cranelift::declarations::WORD;
use crate::ir::{Exit, Field, Function, Inst, Link, Reason, Table, Terminator, Type, Value, Var};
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
            for snapshot in block.insts.iter().filter_map(Inst::snapshot).chain(last) {
                uses[snapshot] += 1;
            }
        }
        Self {
            shares: function.size() > SHARING_FROM,
            uses,
            blocks: FxHashMap::default(),
            pending: Vec::new(),
            records: FxHashMap::default(),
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
        let lay_out = || self.exits.add_layout(self.function, &self.snapshots, exit.snapshot);
        let (layout, values) = self.stubs.records.entry(exit.snapshot).or_insert_with(lay_out).clone();
        let types =
            values.iter().filter_map(|value| value.var()).map(|var| self.function.types[var]).collect();
        let site = self.exits.add_site(exit.reason, pc, Resume::Log(layout));
        let is_alone = exit.snapshot.is_some_and(|snapshot| self.stubs.uses[snapshot] == 1);
        self.leave(site, Stub { fields: None, types, values: Some(values), goes_on: false }, is_alone);
    }

    pub(super) fn link(&mut self, link: &Link, pc: u32) {
        let (fields, types) = link.fields.iter().map(|&(field, ty)| (field.offset, ty)).unzip();
        let site = self.exits.add_site(link.reason, pc, Resume::Link(link.target));
        let goes_on = link.reason != Reason::REFUSED;
        let stub = Stub { fields: Some(fields), types, values: Some(link.args.clone()), goes_on };
        self.leave(site, stub, true);
    }

    /// Goes to a stub with the exit's number. One that serves this exit alone needs no block of its own.
    fn leave(&mut self, site: i64, mut stub: Stub, is_alone: bool) {
        // Without its values, a stub equals any other that writes the same types to the same places.
        let passed = stub.values.take_if(|values| self.stubs.shares && values.len() <= MAX_PASSED);
        let mut args = vec![self.emit.constant(WORD, site)];
        if is_alone && passed.is_none() {
            return self.emit_stub(stub, args);
        }
        let passed = passed.unwrap_or_default();
        args.extend(self.values(&passed, stub.types.iter().copied()));
        let block = *self.stubs.blocks.entry(stub).or_insert_with_key(|stub| {
            let block = self.emit.cold_block();
            self.emit.append_block_param(block, WORD);
            for &ty in &stub.types[..passed.len()] {
                self.emit.append_block_param(block, clif_type(ty));
            }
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
        let context = self.context();
        record.extend(self.values(&values.unwrap_or_default(), types));
        let site = record[0];
        if let Some(fields) = fields {
            for (&value, offset) in record[1..].iter().zip(fields) {
                self.emit.store(value, context, offset);
            }
            if goes_on {
                let onward = *self.stubs.onward.get_or_insert_with(|| self.emit.cold_block());
                return self.emit.jump(onward, &[site]);
            }
        } else {
            self.append_to_log(context, &record);
        }
        self.return_by_exit(site);
    }

    fn append_to_log(&mut self, context: clif::Value, record: &[clif::Value]) {
        const LOG: i32 = offset_of!(Header, log) as i32;
        let log = self.emit.load(WORD, context, LOG);
        // The root returns the number of its exit, and no record follows its own.
        let is_root = self.carried.is_root();
        for (position, &value) in record.iter().enumerate().skip(is_root.into()) {
            self.emit.store(value, log, (position * size_of::<i64>()) as i32);
        }
        if !is_root {
            let end = self.emit.offset(log, (record.len() * size_of::<i64>()) as i64);
            self.emit.store(end, context, LOG);
        }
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
