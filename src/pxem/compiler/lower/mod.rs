//! From our IR to Cranelift's. All decisions have been made, so this is mostly one for one.

mod arithmetic;
mod calls;
mod exits;

use std::collections::{BTreeMap, HashMap};

use calls::HEADER;
use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, InstBuilder, MemFlagsData, types};
use cranelift_frontend::Variable;
use cranelift_module::FuncId;
pub use exits::Exits;

use super::ir::{Arity, Cmp, Field, Function, Inst, Op, Port, SnapshotId, Terminator, Type, Value, Var};
use crate::jit::{CompileError, Emitter, Host, Monitor, Unit, WORD};
use crate::pxem::Code;
use crate::pxem::cell::{Arithmetic, Width};
use crate::pxem::native::{self, Helpers};
use crate::pxem::stack::End;

pub fn lower<A: Arithmetic>(
    functions: &[Function],
    code: &Code,
    title: &str,
    host: &Host,
    monitor: &mut Monitor<'_>,
) -> Result<(Unit, Exits), CompileError> {
    let (width, helpers) = (A::WIDTH, Helpers::new::<A>());
    let mut unit = host.unit(&helpers.all());
    let mut callees = HashMap::new();
    for function in functions {
        let with_header = |types: Vec<Type>| -> Vec<_> {
            [Type::Word; HEADER].into_iter().chain(types).map(|ty| clif_type(ty, width)).collect()
        };
        let params =
            with_header(function.blocks[0].params.iter().map(|&param| function.types[param]).collect());
        let id = match function.arity {
            Some(_) => {
                unit.declare(&function.title(title), &params, &with_header(function.returns.clone()))?
            }
            None => unit.declare_entry(title)?,
        };
        callees.insert(function.arity, (id, params));
    }
    let mut exits = Exits::default();
    for function in functions {
        unit.define(callees[&function.arity].0, monitor, &|pc| code.describe(pc), |emit| {
            let arguments = emit.begin();
            let (context, calls_left) = (emit.declare_var(WORD), emit.declare_var(WORD));
            Lowering {
                emit,
                function,
                width,
                helpers: &helpers,
                callees: &callees,
                exits: &mut exits,
                context,
                calls_left,
                values: vec![None; function.types.len()],
                stubs: BTreeMap::new(),
                floating: Vec::new(),
            }
            .run(&arguments);
        })?;
    }
    Ok((unit, exits))
}

fn clif_type(ty: Type, width: Width) -> clif::Type {
    match ty {
        Type::Cell if width.bytes == 4 => types::I32,
        Type::Cell | Type::Word => WORD,
        Type::Vector => types::I8X16,
    }
}

struct Lowering<'a, 'b> {
    emit: &'a mut Emitter<'b>,
    function: &'a Function,
    width: Width,
    helpers: &'a Helpers,
    /// Each function and its parameter types, by arity.
    callees: &'a HashMap<Option<Arity>, (FuncId, Vec<clif::Type>)>,
    exits: &'a mut Exits,
    context: Variable,
    /// In a called function. The root reads it from the context.
    calls_left: Variable,
    values: Vec<Option<clif::Value>>,
    /// The block that saves each snapshot, and its index in `exits`.
    stubs: BTreeMap<Option<SnapshotId>, (clif::Block, usize)>,
    /// Recent results that Cranelift is free to compute later than they stand.
    floating: Vec<Var>,
}

impl Lowering<'_, '_> {
    fn run(mut self, arguments: &[clif::Value]) {
        let function = self.function;
        let blocks: Vec<clif::Block> = function.blocks.iter().map(|_| self.emit.create_block()).collect();
        for (block, &lowered) in function.blocks.iter().zip(&blocks) {
            for &param in &block.params {
                let ty = self.clif(function.types[param]);
                self.values[param] = Some(self.emit.append_block_param(lowered, ty));
            }
        }
        let arguments = self.take_header(arguments);
        self.emit.jump(blocks[0], arguments);
        for (block, &lowered) in function.blocks.iter().zip(&blocks) {
            self.emit.switch_to_block(lowered);
            for inst in &block.insts {
                self.emit.locate(inst.pc);
                let results = self.inst(inst);
                self.floating.extend(
                    inst.results
                        .iter()
                        .filter(|_| matches!(inst.op, Op::Binary(_) | Op::Abs | Op::Select(_))),
                );
                inst.results.iter().zip(results).for_each(|(&var, value)| self.values[var] = Some(value));
            }
            self.terminator(&block.end, &blocks);
        }
        self.emit_stubs();
    }

    fn clif(&self, ty: Type) -> clif::Type {
        clif_type(ty, self.width)
    }

    /// `ty` is the type to give a constant.
    fn value(&mut self, value: Value, ty: clif::Type) -> clif::Value {
        match value {
            Value::Const(constant) => self.emit.constant(ty, constant),
            Value::Var(var) => self.values[var].expect("blocks are in reverse postorder"),
        }
    }

    fn values(&mut self, values: &[Value], types: impl IntoIterator<Item = clif::Type>) -> Vec<clif::Value> {
        values.iter().zip(types).map(|(&value, ty)| self.value(value, ty)).collect()
    }

    fn compare(&mut self, cmp: Cmp, args: &[Value]) -> clif::Value {
        let ty = self.clif(self.function.type_of(&args[..2]));
        let (a, b) = (self.value(args[0], ty), self.value(args[1], ty));
        let condition = match cmp {
            Cmp::Eq => IntCC::Equal,
            Cmp::Ne => IntCC::NotEqual,
            Cmp::Lt => IntCC::SignedLessThan,
            Cmp::Le => IntCC::SignedLessThanOrEqual,
            Cmp::Gt => IntCC::SignedGreaterThan,
            Cmp::Ge => IntCC::SignedGreaterThanOrEqual,
        };
        self.emit.ins().icmp(condition, a, b)
    }

    fn inst(&mut self, inst: &Inst) -> Vec<clif::Value> {
        let cell = self.clif(Type::Cell);
        let ty = inst.results.first().map_or(cell, |&result| self.clif(self.function.types[result]));
        let (args, flags) = (&inst.args[..], MemFlagsData::new().with_notrap());
        let result = match inst.op {
            Op::Binary(binary) => self.binary(binary, args, ty),
            Op::Checked(binary) => self.checked(binary, inst),
            Op::Wide(arith) => self.wide(arith, inst),
            Op::Slide(end) => self.slide(end, inst),
            Op::WideCompare => self.wide_compare(args),
            Op::Abs => {
                let value = self.value(args[0], ty);
                self.emit.ins().iabs(value)
            }
            Op::Select(cmp) => {
                let (holds, then, otherwise) =
                    (self.compare(cmp, args), self.value(args[2], ty), self.value(args[3], ty));
                self.emit.ins().select(holds, then, otherwise)
            }
            Op::Load(offset) => {
                let base = self.value(args[0], WORD);
                self.emit.load(ty, base, offset)
            }
            Op::LoadByte(offset) => {
                let base = self.value(args[0], WORD);
                self.emit.ins().uload8(ty, flags, base, offset)
            }
            Op::Get(field) => {
                let word = self.get(field);
                self.emit.convert(word, ty)
            }
            Op::Helper(helper) => {
                let args = [vec![self.context()], self.values(args, std::iter::repeat(WORD))].concat();
                let word = self.emit.call_helper(self.helpers.get(helper), &args);
                self.emit.convert(word, ty)
            }
            Op::Call(arity) => return self.call(arity, inst),
            Op::Guard(_) | Op::GuardBelow | Op::Poll | Op::Store(_) | Op::StoreByte(_) | Op::Set(_) => {
                self.effect(inst);
                return Vec::new();
            }
        };
        vec![result]
    }

    fn slide(&mut self, end: End, inst: &Inst) -> clif::Value {
        let (at, fence) = (self.value(inst.args[0], WORD), self.get(Field::Fence(end)));
        let inside =
            if end == End::High { IntCC::SignedLessThanOrEqual } else { IntCC::SignedGreaterThanOrEqual };
        let is_inside = self.emit.ins().icmp(inside, at, fence);
        let (slow, done) = (self.emit.cold_block(), self.emit.create_block());
        self.emit.require(is_inside, true, slow, &[]);
        self.emit.jump(done, &[at]);

        self.emit.switch_to_block(slow);
        let context = self.context();
        if let Some(&cursor) = inst.args.get(1) {
            // What has been printed must survive a failure.
            let cursor = self.value(cursor, WORD);
            self.emit.store(cursor, context, native::offset_of(Field::Cursor(Port::Output)));
        }
        let moved = self.emit.call_helper(self.helpers.slide, &[context, at]);
        self.exit_unless(moved, true, inst);
        self.emit.jump(done, &[moved]);
        self.emit.switch_to_block(done);
        self.emit.append_block_param(done, WORD)
    }

    fn effect(&mut self, inst: &Inst) {
        let cell = self.clif(Type::Cell);
        if let Op::Guard(cmp) = inst.op {
            let holds = self.compare(cmp, &inst.args);
            return self.exit_unless(holds, true, inst);
        }
        if inst.op == Op::GuardBelow {
            let (value, bound) = (self.value(inst.args[0], cell), self.value(inst.args[1], cell));
            let holds = self.emit.ins().icmp(IntCC::UnsignedLessThan, value, bound);
            return self.exit_unless(holds, true, inst);
        }
        let context = self.context();
        match (inst.op, &self.values(&inst.args, [WORD, cell])[..]) {
            (Op::Store(offset), &[base, value]) => self.emit.store(value, base, offset),
            (Op::StoreByte(offset), &[base, value]) => {
                self.emit.ins().istore8(MemFlagsData::new().with_notrap(), value, base, offset);
            }
            (Op::Set(field), &[value]) => self.emit.store(value, context, native::offset_of(field)),
            (Op::Poll, []) => {
                let ringing = self.emit.alarm(context, native::ALARM);
                self.exit_unless(ringing, false, inst);
            }
            _ => unreachable!("malformed instruction {inst:?}"),
        }
    }

    fn terminator(&mut self, end: &Terminator, blocks: &[clif::Block]) {
        let (function, width) = (self.function, self.width);
        match end {
            Terminator::None => unreachable!("a settled translation finishes every block"),
            Terminator::Jump(target, args) => {
                let types = function.blocks[*target]
                    .params
                    .iter()
                    .map(|&param| clif_type(function.types[param], width));
                let args = self.values(args, types);
                self.emit.jump(blocks[*target], &args);
            }
            Terminator::Branch(branch) => {
                self.emit.locate(branch.pc);
                let holds = self.compare(branch.cmp, &branch.args);
                self.emit.branch(holds, branch.targets.map(|target| blocks[target]), true);
            }
            Terminator::Exit(exit) => {
                let (stub, id) = self.stub(*exit);
                self.emit.exit(stub, id);
            }
            Terminator::Return(values) => self.return_with(false, values),
        }
    }
}
