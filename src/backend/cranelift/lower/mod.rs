//! From our IR to Cranelift's. All decisions have been made, so this is mostly one for one.

mod calls;
mod insts;
mod leave;
mod poll;

use calls::{Carried, HEADER};
use cranelift_codegen::ir::{self as clif, InstBuilder, JumpTableData, types};
use cranelift_module::FuncId;
use leave::Stubs;

use super::assembly::Assembly;
use super::declarations::WORD;
use super::emit::{Emitter, block_args};
use super::host::{Effort, Host};
use crate::backend::exits::{self, Snapshots};
use crate::backend::{Exits, Input, NativeCode, Unavailable};
use crate::ir::dump::Dumps;
use crate::ir::{
    Binary, Block, BlockId, Function, FunctionId, Inst, Op, Pointer, Table, Terminator, Type, Unit, Value,
    Var,
};
use crate::runtime::preempt::HAS_TAIL_CALLS;

/// Cranelift's optimiser takes more than linear time, so it gets no function that is larger than this.
const MAX_FOR_OPTIMISER: usize = 400;
/// A block that leaves the region is laid out as cold if it has fewer instructions than this.
const SHORT_BLOCK: usize = 4;

pub fn compile(
    input: &Input<'_>,
    host: &mut Host,
    dumps: &mut Dumps,
) -> Result<(NativeCode, Exits), Unavailable> {
    let unit = input.unit;
    let effort = if input.may_optimise && needs_optimiser(unit) { Effort::Full } else { Effort::Plain };
    let root_title = (input.title)(&unit.functions[FunctionId::ROOT]);
    let (mut assembly, entry) = Assembly::new(host, effort, &root_title, HAS_TAIL_CALLS)?;
    assembly.keeps_places = input.keeps_places;

    // All functions are declared first, since any may call any other.
    let reachable = unit.reachable();
    let mut ids = unit.functions.parallel(entry);
    for &id in reachable.iter().filter(|&&id| id != FunctionId::ROOT) {
        let function = &unit.functions[id];
        let params = with_header(&function.params());
        let returns = with_header(&function.returns);
        ids[id] = assembly.declare(&(input.title)(function), &params, &returns);
    }
    let polls = reachable.iter().flat_map(|&id| unit.functions[id].insts()).any(|inst| inst.op == Op::Poll);
    let trampoline = polls.then(|| assembly.declare_trampoline());

    let mut exits = Exits::default();
    for id in reachable {
        let function = &unit.functions[id];
        assembly.define(ids[id], dumps, |emit| {
            let arguments = emit.begin();
            let lowering = Lowering {
                carried: Carried::new(emit, function, &arguments),
                emit,
                unit,
                function,
                ids: &ids,
                trampoline,
                exits: &mut exits,
                stubs: Stubs::new(function),
                values: function.types.parallel(None),
                snapshots: exits::snapshots(function),
                blocks: function.blocks.parallel(None),
                unpublished: function.blocks.parallel(None),
                results: Vec::new(),
            };
            lowering.run(arguments.get(HEADER..).unwrap_or_default());
        })?;
    }
    if let Some(trampoline) = trampoline {
        assembly.define_trampoline(trampoline)?;
    }
    Ok((assembly.finish()?, exits))
}

/// Cranelift's optimiser adds a third to the time, and mostly finds nothing that the passes have left.
/// Only it can turn a signed division by a constant into a multiplication.
fn needs_optimiser(unit: &Unit) -> bool {
    let is_signed_division = |inst: &Inst| {
        matches!((inst.op, &inst.args[..]), (Op::Binary(Binary::Div | Binary::Rem), [_, Value::Const(_)]))
    };
    unit.functions.iter().all(|function| function.size() <= MAX_FOR_OPTIMISER)
        && unit.functions.iter().flat_map(Function::insts).any(is_signed_division)
}

fn with_header(types: &[Type]) -> Vec<clif::Type> {
    [Type::I64; HEADER].iter().chain(types).map(|&ty| clif_type(ty)).collect()
}

fn clif_type(ty: Type) -> clif::Type {
    match ty {
        Type::I8 => types::I8,
        Type::I16 => types::I16,
        Type::I32 => types::I32,
        Type::I64 | Type::Snapshot => WORD,
        Type::Vector => types::I8X16,
    }
}

struct Lowering<'a, 'b> {
    emit: &'a mut Emitter<'b>,
    unit: &'a Unit,
    function: &'a Function,
    ids: &'a Table<FunctionId, FuncId>,
    trampoline: Option<FuncId>,
    exits: &'a mut Exits,
    carried: Carried,
    stubs: Stubs,
    /// What each variable and each block has become.
    values: Table<Var, Option<clif::Value>>,
    blocks: Table<BlockId, Option<clif::Block>>,
    snapshots: Snapshots<'a>,
    /// Where the output ends as a block starts, if the context does not know yet.
    unpublished: Table<BlockId, Option<Pointer>>,
    /// Those of the latest call.
    results: Vec<clif::Value>,
}

impl<'a> Lowering<'a, '_> {
    fn run(mut self, arguments: &[clif::Value]) {
        let function = self.function;
        for (&param, &argument) in function.blocks[BlockId::ENTRY].params.iter().zip(arguments) {
            self.values[param] = Some(argument);
        }
        // A block comes after its dominators, so each variable is lowered before its uses are.
        for (id, block) in function.blocks.entries() {
            match self.blocks[id] {
                Some(lowered) => self.emit.switch_to_block(lowered),
                None if id == BlockId::ENTRY => {}
                // Its branch has gone straight to its target.
                None => continue,
            }
            self.lower_block(id, block);
        }
        self.emit_stubs();
    }

    fn lower_block(&mut self, id: BlockId, block: &'a Block) {
        let mut written = self.unpublished[id];
        for inst in &block.insts {
            if Self::needs_published_output(inst) {
                self.publish_output(written.take(), block);
            }
            written = Self::output_end(inst).or(written);
            self.emit.locate(inst.pc as usize);
            let value = self.inst(inst);
            if let Some(result) = inst.result {
                self.values[result] = value;
            }
        }
        if matches!(block.end, Terminator::Jump(..) | Terminator::Return(_)) {
            self.publish_output(written, block);
        } else {
            // Each side of a branch has no other way in, so it can inherit the debt.
            for &target in block.end.targets() {
                self.unpublished[target] = written;
            }
        }
        self.emit.locate(block.pc as usize);
        self.terminator(&block.end, block.pc);
    }

    /// `ty` is the type to give a constant.
    fn value(&mut self, value: Value, ty: Type) -> clif::Value {
        match value {
            Value::Const(constant) => self.emit.constant(clif_type(ty), constant),
            Value::Var(var) => self.values[var].expect("a definition comes before its uses"),
        }
    }

    fn values(&mut self, values: &[Value], types: impl IntoIterator<Item = Type>) -> Vec<clif::Value> {
        values.iter().zip(types).map(|(&value, ty)| self.value(value, ty)).collect()
    }

    fn block(&mut self, id: BlockId) -> clif::Block {
        *self.blocks[id].get_or_insert_with(|| {
            let block = &self.function.blocks[id];
            let leaves = matches!(block.end, Terminator::Exit(_) | Terminator::Link(_))
                && block.insts.len() < SHORT_BLOCK;
            let lowered =
                if block.is_cold || leaves { self.emit.cold_block() } else { self.emit.create_block() };
            for &param in &block.params {
                self.values[param] =
                    Some(self.emit.append_block_param(lowered, clif_type(self.function.types[param])));
            }
            lowered
        })
    }

    fn jump_args(&mut self, target: BlockId, args: &[Value]) -> Vec<clif::Value> {
        let function = self.function;
        self.values(args, function.blocks[target].params.iter().map(|&param| function.types[param]))
    }

    /// One side of a branch. A block that only passes variables on is left out, but Cranelift then puts
    /// its moves straight after the branch. That is only good for the side that comes next, or goes back.
    fn edge(&mut self, id: BlockId, comes_next: bool) -> (clif::Block, Vec<clif::Value>) {
        let block = &self.function.blocks[id];
        let is_empty = block.insts.is_empty() && !block.is_cold && self.unpublished[id].is_none();
        match &block.end {
            Terminator::Jump(target, args)
                if is_empty && (comes_next || *target < id) && args.iter().all(|arg| arg.var().is_some()) =>
            {
                (self.block(*target), self.jump_args(*target, args))
            }
            _ => (self.block(id), Vec::new()),
        }
    }

    fn terminator(&mut self, end: &'a Terminator, pc: u32) {
        match end {
            Terminator::None => unreachable!("translation finishes every block"),
            Terminator::Jump(target, args) => {
                let block = self.block(*target);
                let args = self.jump_args(*target, args);
                self.emit.jump(block, &args);
            }
            // Cranelift lays out a branch's second target first, and ours is the first.
            Terminator::Branch(branch) => {
                let fails = self.compare(branch.cmp.negated(), branch.ty, &branch.args);
                let (near, near_args) = self.edge(branch.targets[0], true);
                let (far, far_args) = self.edge(branch.targets[1], false);
                self.emit.ins().brif(fails, far, &block_args(&far_args), near, &block_args(&near_args));
            }
            Terminator::Switch(index, targets) => {
                let index = self.value(*index, Type::I32);
                let mut calls = Vec::new();
                for &target in targets {
                    let (block, args) = self.edge(target, true);
                    calls.push(self.emit.func.dfg.block_call(block, &block_args(&args)));
                }
                let last = calls.pop().expect("a switch has a target");
                let table = self.emit.create_jump_table(JumpTableData::new(last, &calls));
                self.emit.ins().br_table(index, table);
            }
            Terminator::Exit(exit) => self.exit(*exit, pc),
            Terminator::Link(link) => self.link(link, pc),
            Terminator::Return(values) => self.return_values(values),
        }
    }
}
