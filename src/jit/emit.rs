//! Cranelift's function builder, with the few idioms that every lowering needs.

use std::collections::HashMap;
use std::ops::{Deref, DerefMut};

use cranelift_codegen::ir::condcodes::{CondCode, IntCC};
use cranelift_codegen::ir::{
    AbiParam, Block, BlockArg, FuncRef, InstBuilder, InstructionData, MemFlagsData, SourceLoc, Type, Value,
    types,
};
use cranelift_frontend::FunctionBuilder;
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Linkage, Module};

/// Pointers and counters. Every processor that Cranelift compiles for has 64 bits.
pub const WORD: Type = types::I64;

/// An `extern "C"` Rust function that native code calls. It takes words, returns one, and never
/// unwinds.
#[derive(Clone, Copy)]
pub struct Helper {
    pub name: &'static str,
    pub address: *const u8,
}

pub struct Emitter<'a> {
    pub(super) builder: FunctionBuilder<'a>,
    pub(super) module: &'a mut JITModule,
    pub(super) id: FuncId,
    pub(super) imports: HashMap<FuncId, FuncRef>,
}

impl Emitter<'_> {
    /// Opens the first block, and returns the function's arguments.
    pub fn begin(&mut self) -> Vec<Value> {
        let block = self.create_block();
        self.append_block_params_for_function_params(block);
        self.switch_to_block(block);
        self.block_params(block).to_vec()
    }

    /// Attributes what follows to the op at `pc`, for the dumps.
    pub fn locate(&mut self, pc: usize) {
        self.set_srcloc(SourceLoc::new(pc as u32));
    }

    pub fn cold_block(&mut self) -> Block {
        let block = self.create_block();
        self.set_cold_block(block);
        block
    }

    pub fn constant(&mut self, ty: Type, value: i64) -> Value {
        self.ins().iconst(ty, value)
    }

    pub fn type_of(&self, value: Value) -> Type {
        self.func.dfg.value_type(value)
    }

    /// Sign-extends or truncates.
    pub fn convert(&mut self, value: Value, to: Type) -> Value {
        match self.type_of(value).bits().cmp(&to.bits()) {
            std::cmp::Ordering::Less => self.ins().sextend(to, value),
            std::cmp::Ordering::Equal => value,
            std::cmp::Ordering::Greater => self.ins().ireduce(to, value),
        }
    }

    pub fn offset(&mut self, value: Value, by: i64) -> Value {
        let ty = self.type_of(value);
        let by = self.constant(ty, by);
        self.ins().iadd(value, by)
    }

    /// Loads from an address that is known to be valid. It need not be aligned.
    pub fn load(&mut self, ty: Type, base: Value, offset: i32) -> Value {
        self.ins().load(ty, MemFlagsData::new().with_notrap(), base, offset)
    }

    pub fn store(&mut self, value: Value, base: Value, offset: i32) {
        self.ins().store(MemFlagsData::new().with_notrap(), value, base, offset);
    }

    /// Reads the flag whose address is at `offset` in the context. The load is atomic, or the
    /// optimiser would lift it out of the loop that it is meant to end.
    pub fn alarm(&mut self, context: Value, offset: i32) -> Value {
        let flag = self.load(WORD, context, offset);
        self.ins().atomic_load(types::I8, MemFlagsData::trusted(), flag)
    }

    pub fn jump(&mut self, block: Block, args: &[Value]) {
        self.ins().jump(block, &block_args(args));
    }

    /// Carries on in a new block if `condition` is as `expected`, and else jumps to `otherwise`.
    pub fn require(&mut self, condition: Value, expected: bool, otherwise: Block, args: &[Value]) {
        let next = self.create_block();
        if self.current_block().is_some_and(|block| self.func.layout.is_cold(block)) {
            self.set_cold_block(next);
        }
        let args = block_args(args);
        if expected {
            self.ins().brif(condition, next, &[], otherwise, &args);
        } else {
            self.ins().brif(condition, otherwise, &args, next, &[]);
        }
        self.seal_block(next);
        self.switch_to_block(next);
    }

    /// Like [`Self::require`], passing a number to `exit`. The number is made in a cold block of its
    /// own, or it would take an instruction and a register on the hot path.
    pub fn require_or_exit(&mut self, condition: Value, expected: bool, exit: Block, number: usize) {
        let detour = self.cold_block();
        self.require(condition, expected, detour, &[]);
        let next = self.current_block();
        self.seal_block(detour);
        self.switch_to_block(detour);
        self.exit(exit, number);
        next.into_iter().for_each(|next| self.switch_to_block(next));
    }

    pub fn exit(&mut self, exit: Block, number: usize) {
        let number = self.constant(WORD, number as i64);
        self.jump(exit, &[number]);
    }

    /// Branches, and chooses the side that falls through. Cranelift lays out a second target first.
    pub fn branch(&mut self, condition: Value, [then, otherwise]: [Block; 2], then_is_near: bool) {
        if then_is_near {
            let negated = self.negate(condition);
            self.ins().brif(negated, otherwise, &[], then, &[]);
        } else {
            self.ins().brif(condition, then, &[], otherwise, &[]);
        }
    }

    fn negate(&mut self, condition: Value) -> Value {
        let dfg = &self.func.dfg;
        if let Some(InstructionData::IntCompare { cond, args: [a, b], .. }) =
            dfg.value_def(condition).inst().map(|inst| dfg.insts[inst])
        {
            return self.ins().icmp(cond.complement(), a, b);
        }
        let zero = self.constant(self.type_of(condition), 0);
        self.ins().icmp(IntCC::Equal, condition, zero)
    }

    /// Calls a helper that the unit was created with. Narrow arguments are sign-extended.
    pub fn call_helper(&mut self, helper: Helper, args: &[Value]) -> Value {
        let mut signature = self.module.make_signature();
        signature.params.resize(args.len(), AbiParam::new(WORD));
        signature.returns.push(AbiParam::new(WORD));
        let id = self.module.declare_function(helper.name, Linkage::Import, &signature);
        let args: Vec<Value> = args.iter().map(|&arg| self.convert(arg, WORD)).collect();
        self.call(id.expect("a helper has one signature"), &args)[0]
    }

    pub fn call(&mut self, id: FuncId, args: &[Value]) -> Vec<Value> {
        let callee = *self.imports.entry(id).or_insert_with(|| {
            let callee = self.module.declare_func_in_func(id, self.builder.func);
            // Two functions may be mapped further apart than a direct call reaches.
            self.builder.func.dfg.ext_funcs[callee].colocated = id == self.id;
            callee
        });
        let call = self.ins().call(callee, args);
        self.inst_results(call).to_vec()
    }
}

fn block_args(values: &[Value]) -> Vec<BlockArg> {
    values.iter().copied().map(BlockArg::from).collect()
}

impl<'a> Deref for Emitter<'a> {
    type Target = FunctionBuilder<'a>;

    fn deref(&self) -> &Self::Target {
        &self.builder
    }
}

impl DerefMut for Emitter<'_> {
    fn deref_mut(&mut self) -> &mut Self::Target {
        &mut self.builder
    }
}

/// Divides a value that is not negative by a positive constant, with a multiply and a shift.
///
/// Cranelift does this too, but it must allow for the top bit, which costs many divisors three
/// more instructions. With that bit clear, the rounded-up reciprocal always fits the word.
pub fn reciprocal_division(emit: &mut Emitter<'_>, dividend: Value, divisor: u64) -> Value {
    let ty = emit.type_of(dividend);
    let log = divisor.next_power_of_two().ilog2();
    let shift_right = |emit: &mut Emitter<'_>, value, by: u32| {
        let by = emit.constant(types::I32, by.into());
        emit.ins().ushr(value, by)
    };
    if divisor.is_power_of_two() {
        return shift_right(emit, dividend, log);
    }
    let scale = ty.bits() - 1 + log;
    let reciprocal = emit.constant(WORD, (1u128 << scale).div_ceil(divisor.into()) as i64);
    if ty == WORD {
        let high = emit.ins().umulhi(dividend, reciprocal);
        return shift_right(emit, high, scale - 64);
    }
    let wide = emit.ins().uextend(WORD, dividend);
    let product = emit.ins().imul(wide, reciprocal);
    let quotient = shift_right(emit, product, scale);
    emit.ins().ireduce(ty, quotient)
}
