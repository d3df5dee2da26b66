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
use super::emit::{Emitter, WORD, block_args};
use super::{Effort, Exits, Host, NativeCode, Unavailable};
use crate::ir::dump::Dumps;
use crate::ir::{
    BlockId, Function, FunctionId, Inst, Op, Pointer, Table, Terminator, Type, Unit, Value, Var,
};
use crate::runtime::preempt::HAS_TAIL_CALLS;

/// `title` names each function.
pub fn compile(
    unit: &Unit,
    title: &dyn Fn(&Function) -> String,
    effort: Effort,
    host: &mut Host,
    dumps: &mut Dumps,
) -> Result<(NativeCode, Exits), Unavailable> {
    let root = title(&unit.functions[FunctionId::ROOT]);
    let (mut assembly, entry) = Assembly::new(host, effort, &root, HAS_TAIL_CALLS)?;
    let (mut ids, mut exits, reachable) =
        (unit.functions.parallel(entry), Exits::default(), unit.reachable());
    for &id in reachable.iter().filter(|&&id| id != FunctionId::ROOT) {
        let function = &unit.functions[id];
        let with_header = |types: &[Type]| -> Vec<_> {
            [Type::I64; HEADER].iter().chain(types).map(|&ty| clif_type(ty)).collect()
        };
        ids[id] = assembly.declare(
            &title(function),
            &with_header(&function.params()),
            &with_header(&function.returns),
        );
    }
    let polls = reachable.iter().flat_map(|&id| unit.functions[id].insts()).any(|inst| inst.op == Op::Poll);
    let trampoline = polls.then(|| assembly.declare_trampoline());
    for id in reachable {
        let function = &unit.functions[id];
        assembly.define(ids[id], dumps, |emit| {
            let arguments = emit.begin();
            let (carried, stubs) = (Carried::new(emit, function, &arguments), Stubs::new(function));
            let (values, snapshots) = (function.types.parallel(None), function.types.parallel(None));
            let (blocks, exits, results) = (function.blocks.parallel(None), &mut exits, Vec::new());
            Lowering {
                emit,
                unit,
                function,
                ids: &ids,
                trampoline,
                exits,
                carried,
                stubs,
                values,
                snapshots,
                blocks,
                unpublished: function.blocks.parallel(None),
                results,
            }
            .run(arguments.get(HEADER..).unwrap_or_default());
        })?;
    }
    trampoline.map(|id| assembly.define_trampoline(id)).transpose()?;
    Ok((assembly.finish()?, exits))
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
    values: Table<Var, Option<clif::Value>>,
    snapshots: Table<Var, Option<&'a Inst>>,
    blocks: Table<BlockId, Option<clif::Block>>,
    /// Where the output ends as a block starts, if the context does not know yet.
    unpublished: Table<BlockId, Option<Pointer>>,
    /// Those of the latest call.
    results: Vec<clif::Value>,
}

impl<'a> Lowering<'a, '_> {
    fn run(mut self, arguments: &[clif::Value]) {
        let function = self.function;
        let params = function.blocks[BlockId::ENTRY].params.iter();
        params.zip(arguments).for_each(|(&param, &argument)| self.values[param] = Some(argument));
        for (id, block) in function.blocks.entries() {
            match self.blocks[id] {
                Some(lowered) => self.emit.switch_to_block(lowered),
                None if id == BlockId::ENTRY => {}
                // Its branch has gone straight to its target.
                None => continue,
            }
            let mut written = self.unpublished[id];
            for inst in &block.insts {
                if matches!(inst.op, Op::Poll | Op::Call(_) | Op::Set(_))
                    || matches!(inst.op, Op::Helper(helper) if !helper.is_repeatable)
                {
                    self.publish_output(written.take(), block);
                }
                written = Self::output_end(inst).or(written);
                self.emit.locate(inst.pc as usize);
                let value = self.inst(inst);
                inst.result.into_iter().for_each(|result| self.values[result] = value);
            }
            match &block.end {
                Terminator::Jump(..) | Terminator::Return(_) => self.publish_output(written, block),
                end => end.targets().iter().for_each(|&target| self.unpublished[target] = written),
            }
            self.emit.locate(block.pc as usize);
            self.terminator(&block.end, block.pc);
        }
        self.emit_stubs();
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
            let leaves =
                matches!(block.end, Terminator::Exit(_) | Terminator::Link(_)) && block.insts.len() < 4;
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
                let (block, args) = (self.block(*target), self.jump_args(*target, args));
                self.emit.jump(block, &args);
            }
            // Cranelift lays out a branch's second target first, and ours is the first.
            Terminator::Branch(branch) => {
                let fails = self.compare(branch.cmp.negated(), branch.ty, &branch.args);
                let [(near, near_args), (far, far_args)] =
                    [0, 1].map(|side| self.edge(branch.targets[side], side == 0));
                self.emit.ins().brif(fails, far, &block_args(&far_args), near, &block_args(&near_args));
            }
            Terminator::Switch(index, targets) => {
                let (index, mut calls) = (self.value(*index, Type::I32), Vec::new());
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
