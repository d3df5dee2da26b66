//! Cranelift's function builder, with the few idioms that both compilers need.

use std::collections::HashMap;
use std::ops::{Deref, DerefMut};

use cranelift_codegen::ir::{
    AbiParam, Block, BlockArg, FuncRef, InstBuilder, MemFlagsData, SourceLoc, Type, Value, types,
};
use cranelift_frontend::FunctionBuilder;
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Linkage, Module};

/// Pointers and counters. Every processor that Cranelift compiles for has 64 bits.
pub const WORD: Type = types::I64;

pub struct Emitter<'a> {
    pub(super) builder: FunctionBuilder<'a>,
    pub(super) module: &'a mut JITModule,
    pub(super) id: FuncId,
    pub(super) imports: HashMap<FuncId, FuncRef>,
    /// Whether a dump will want to know where each instruction came from.
    pub(super) locates: bool,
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
        if self.locates {
            self.set_srcloc(SourceLoc::new(pc as u32));
        }
    }

    pub fn cold_block(&mut self) -> Block {
        let block = self.create_block();
        self.set_cold_block(block);
        block
    }

    pub fn constant(&mut self, ty: Type, value: i64) -> Value {
        self.ins().iconst(ty, value & (u64::MAX >> (64 - ty.bits())) as i64)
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

    /// Calls a helper that the assembly was given. Narrow arguments are sign-extended.
    pub fn call_helper(&mut self, name: &str, args: &[Value]) -> Value {
        let mut signature = self.module.make_signature();
        signature.params.resize(args.len(), AbiParam::new(WORD));
        signature.returns.push(AbiParam::new(WORD));
        let id = self.module.declare_function(name, Linkage::Import, &signature);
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

pub fn block_args(values: &[Value]) -> Vec<BlockArg> {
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
