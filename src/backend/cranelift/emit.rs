//! Cranelift's function builder, with the few idioms that both compilers need.

use std::ops::{Deref, DerefMut};

use cranelift_codegen::ir::{
    AliasRegionData, Block, BlockArg, ExtFuncData, ExternalName, FuncRef, InstBuilder, MemFlagsData,
    SourceLoc, Type, UserExternalName, Value,
};
use cranelift_frontend::FunctionBuilder;
use cranelift_module::FuncId;
use rustc_hash::FxHashMap;

use super::declarations::{Declarations, WORD};
use crate::backend::link::{HAS_NEAR_CALLS, Location};

pub struct Emitter<'a> {
    pub(super) builder: FunctionBuilder<'a>,
    pub(super) declarations: &'a mut Declarations,
    pub(super) imports: FxHashMap<FuncId, FuncRef>,
    /// Whether a dump or a report will want to know where each instruction came from.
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

    /// Attributes what follows to the op at `pc`.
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
        // Cranelift wants the bits beyond the type to be zeros, and ours are copies of the sign.
        let mask = u64::MAX >> (u64::BITS - ty.bits());
        self.ins().iconst(ty, value & mask as i64)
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

    /// Puts an access in the one alias region that all accesses share. No access may go without it.
    ///
    /// Cranelift's optimiser drops a store that is overwritten before anything observes it. Without a
    /// region, it fails to see that a load observes a store when another store lies between them.
    pub fn aliased(&mut self, flags: MemFlagsData) -> MemFlagsData {
        let memory = AliasRegionData { user_id: 0, description: "memory".into() };
        let region = self.func.dfg.alias_regions.insert(memory);
        flags.with_alias_region(Some(region))
    }

    /// Loads from an address that is known to be valid. It need not be aligned.
    pub fn load(&mut self, ty: Type, base: Value, offset: i32) -> Value {
        let flags = self.aliased(MemFlagsData::new().with_notrap());
        self.ins().load(ty, flags, base, offset)
    }

    pub fn store(&mut self, value: Value, base: Value, offset: i32) {
        let flags = self.aliased(MemFlagsData::new().with_notrap());
        self.ins().store(flags, value, base, offset);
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

    /// Calls a Rust function. Narrow arguments are sign-extended.
    pub fn call_helper(&mut self, name: &'static str, address: *const u8, args: &[Value]) -> Value {
        let id = self.declarations.helper(name, address, args.len());
        let args: Vec<Value> = args.iter().map(|&arg| self.convert(arg, WORD)).collect();
        self.call(id, &args)[0]
    }

    pub fn call(&mut self, id: FuncId, args: &[Value]) -> Vec<Value> {
        let callee = *self.imports.entry(id).or_insert_with(|| {
            let function = &mut *self.builder.func;
            let declaration = self.declarations.get(id);
            let name = function.declare_imported_user_function(UserExternalName::new(0, id.as_u32()));
            let signature = function.import_signature(declaration.signature.clone());
            let colocated = HAS_NEAR_CALLS && matches!(declaration.location, Location::Inside(_));
            function.import_function(ExtFuncData {
                name: ExternalName::user(name),
                signature,
                colocated,
                patchable: false,
            })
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
