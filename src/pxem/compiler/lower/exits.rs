//! Side exits.
//!
//! An exit appends a record to the context's log: its number, then the values in its snapshot that
//! are not constants. Each native caller appends its own on the way out. Rust does the rest from
//! the tables here, which keeps the cold code short.

use cranelift_codegen::ir as clif;

use super::Lowering;
use crate::jit::WORD;
use crate::pxem::compiler::ir::{Exit, Inst, Reason, Snapshot, SnapshotId, Value, Var};
use crate::pxem::native;

const MAX_FLOATING: usize = 64;

/// How to read one kind of record.
#[derive(Default)]
pub struct Layout {
    /// The processes, innermost first. Each `Var` is an index among the record's values.
    pub processes: Vec<Snapshot>,
    pub values: usize,
}

pub struct Site {
    pub reason: Reason,
    pub pc: usize,
    pub layout: usize,
}

/// The exits of one region.
#[derive(Default)]
pub struct Exits {
    pub sites: Vec<Site>,
    pub layouts: Vec<Layout>,
}

impl Exits {
    /// The most words in one record.
    pub fn record_size(&self) -> usize {
        1 + self.layouts.iter().map(|layout| layout.values).max().unwrap_or(0)
    }
}

impl Lowering<'_, '_> {
    /// Takes the instruction's exit unless `condition` is as `expected`.
    pub(super) fn exit_unless(&mut self, condition: clif::Value, expected: bool, inst: &Inst) {
        let exit = inst.exit.expect("this kind of instruction has an exit");
        if self.floating.len() > MAX_FLOATING && !self.stubs.contains_key(&exit.snapshot) {
            self.pin(exit.snapshot);
        }
        let (stub, id) = self.stub(exit);
        self.emit.require_or_exit(condition, expected, stub, id);
    }

    /// Cranelift computes a value where it is first needed. If only exits need a running total, each
    /// one would work it out from the start, which is quadratic. A store needs it here.
    fn pin(&mut self, snapshot: Option<SnapshotId>) {
        let (floating, context) = (std::mem::take(&mut self.floating), self.context());
        for var in self.flatten(snapshot).1.into_iter().filter(|var| floating.contains(var)) {
            let value = self.value(Value::Var(var), WORD);
            self.emit.store(value, context, native::PINNED);
        }
    }

    /// The block to jump to, and the number to pass it. Exits to one snapshot share a block.
    pub(super) fn stub(&mut self, exit: Exit) -> (clif::Block, usize) {
        let (block, layout) = *self.stubs.entry(exit.snapshot).or_insert_with(|| {
            let block = self.emit.cold_block();
            self.emit.append_block_param(block, WORD);
            self.exits.layouts.push(Layout::default());
            (block, self.exits.layouts.len() - 1)
        });
        self.exits.sites.push(Site { reason: exit.reason, pc: exit.pc, layout });
        (block, self.exits.sites.len() - 1)
    }

    pub(super) fn emit_stubs(&mut self) {
        for (snapshot, (block, index)) in std::mem::take(&mut self.stubs) {
            let (processes, saved) = self.flatten(snapshot);
            self.emit.switch_to_block(block);
            processes.first().into_iter().for_each(|process| self.emit.locate(process.pc));
            let mut record = vec![self.emit.block_params(block)[0]];
            record.extend(saved.iter().map(|&var| self.value(Value::Var(var), WORD)));

            let context = self.context();
            let log = self.emit.load(WORD, context, native::LOG);
            for (&value, offset) in record.iter().zip((0..).step_by(8)) {
                let word = self.emit.convert(value, WORD);
                self.emit.store(word, log, offset);
            }
            let end = self.emit.offset(log, 8 * record.len() as i64);
            self.emit.store(end, context, native::LOG);
            self.return_with(true, &vec![Value::Const(0); self.function.returns.len()]);
            self.exits.layouts[index] = Layout { processes, values: saved.len() };
        }
    }

    /// A snapshot and its inlined callers, renumbered to refer to the list of values to save.
    fn flatten(&self, snapshot: Option<SnapshotId>) -> (Vec<Snapshot>, Vec<Var>) {
        let snapshots = &self.function.snapshots;
        let chain = std::iter::successors(snapshot, |&id| snapshots[id].caller);
        let mut processes: Vec<Snapshot> = chain.map(|id| snapshots[id].clone()).collect();
        let mut saved = Vec::new();
        for value in processes.iter_mut().flat_map(Snapshot::values_mut) {
            if let Value::Var(var) = value {
                *var = saved.iter().position(|other| other == var).unwrap_or_else(|| {
                    saved.push(*var);
                    saved.len() - 1
                });
            }
        }
        (processes, saved)
    }
}
