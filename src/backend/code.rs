//! Defining functions, and the memory that holds their machine code.

#![allow(unsafe_code)]

use std::collections::HashMap;
use std::ffi::c_void;

use cranelift_codegen::ir::{AbiParam, Signature, Type};
use cranelift_codegen::isa::CallConv;
use cranelift_frontend::FunctionBuilder;
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Linkage, Module, ModuleError};

use super::emit::{Emitter, WORD};
use super::host::unavailable;
use super::{Effort, Host, Unavailable, dump};
use crate::ir::dump::{Dump, Dumps};

/// The return address, the frame pointer and alignment, beyond the frame that Cranelift reports.
const FRAME_OVERHEAD: usize = 64;

impl From<ModuleError> for Unavailable {
    fn from(error: ModuleError) -> Self {
        // Invalid CLIF is our bug. Users get the interpreter, but tests and fuzzing must see it.
        debug_assert!(!matches!(error, ModuleError::Compilation(_)), "{error:#?}");
        unavailable(error)
    }
}

/// Frees the code, which a bare `JITModule` would leak.
struct CodeMemory(Option<Box<JITModule>>);

impl CodeMemory {
    fn module(&mut self) -> &mut JITModule {
        self.0.as_mut().expect("only `drop` takes the module")
    }
}

impl Drop for CodeMemory {
    fn drop(&mut self) {
        if let Some(module) = self.0.take() {
            // SAFETY: the only pointer into this memory is the entry of the `NativeCode` that owns
            // it, and calling that borrows the owner.
            unsafe { module.free_memory() }
        }
    }
}

/// Where one function lies.
pub struct Symbol {
    pub title: String,
    pub address: usize,
    pub size: usize,
}

/// Native code under construction. The first function to be defined is the one that Rust calls.
pub struct Assembly<'a> {
    host: &'a mut Host,
    memory: CodeMemory,
    defined: Vec<(FuncId, Symbol)>,
    frame_size: usize,
}

impl<'a> Assembly<'a> {
    /// `helpers` are the names and addresses of what the code may call.
    pub fn new(
        host: &'a mut Host,
        effort: Effort,
        helpers: impl Iterator<Item = (&'static str, *const u8)>,
    ) -> Result<Self, Unavailable> {
        let mut builder = JITBuilder::with_isa(host.isa(effort)?, cranelift_module::default_libcall_names());
        builder.symbols(helpers.collect::<rustc_hash::FxHashMap<_, _>>());
        let memory = CodeMemory(Some(Box::new(JITModule::new(builder))));
        Ok(Self { host, memory, defined: Vec::new(), frame_size: 0 })
    }

    /// Declares the function that Rust calls. It takes a context pointer and returns a word.
    pub fn declare_entry(&mut self, title: &str) -> Result<FuncId, Unavailable> {
        let convention = self.memory.module().isa().default_call_conv();
        self.declare_as(title, convention, [&[WORD], &[WORD]])
    }

    /// Declares a function that only generated code calls, with as much as possible in registers.
    pub fn declare(&mut self, title: &str, params: &[Type], returns: &[Type]) -> Result<FuncId, Unavailable> {
        self.declare_as(title, CallConv::Tail, [params, returns])
    }

    fn declare_as(
        &mut self,
        title: &str,
        call_conv: CallConv,
        types: [&[Type]; 2],
    ) -> Result<FuncId, Unavailable> {
        let [params, returns] = types.map(|types| types.iter().map(|&ty| AbiParam::new(ty)).collect());
        Ok(self.memory.module().declare_function(
            title,
            Linkage::Local,
            &Signature { params, returns, call_conv },
        )?)
    }

    /// Compiles the body that `build` emits.
    pub fn define(
        &mut self,
        id: FuncId,
        dumps: &mut Dumps,
        build: impl FnOnce(&mut Emitter<'_>),
    ) -> Result<(), Unavailable> {
        let (module, (context, scratch)) = (self.memory.module(), self.host.workspace());
        let declaration = module.declarations().get_function_decl(id);
        let title = declaration.linkage_name(id).into_owned();
        context.clear();
        context.func.signature = declaration.signature.clone();

        let builder = FunctionBuilder::new(&mut context.func, scratch);
        let mut emitter =
            Emitter { builder, module, id, imports: HashMap::new(), locates: dumps.wants_any() };
        build(&mut emitter);
        emitter.builder.seal_all_blocks();
        emitter.builder.finalize(emitter.module.target_config());
        dumps.add(Dump::Clif, &title, || dump::clif(&context.func, module));

        context.set_disasm(dumps.wants(Dump::Asm) && !dump::HAS_DISASSEMBLER);
        module.define_function(id, context)?;
        let code = context.compiled_code().expect("the function was just compiled");
        dumps.add(Dump::Asm, &title, || dump::assembly(code));

        let frame = code.buffer.frame_layout().map_or(0, |layout| layout.frame_to_fp_offset as usize);
        let passed_on_stack = 8 * context.func.signature.params.len();
        self.frame_size = self.frame_size.max(frame + passed_on_stack + FRAME_OVERHEAD);
        self.defined.push((id, Symbol { title, address: 0, size: code.code_buffer().len() }));
        Ok(())
    }

    /// Makes the code executable.
    pub fn finish(mut self) -> Result<NativeCode, Unavailable> {
        let module = self.memory.module();
        module.finalize_definitions()?;
        let address = module.get_finalized_function(self.defined[0].0);
        // SAFETY: `declare_entry` gave the function this signature and the C calling convention.
        let entry = unsafe { std::mem::transmute::<*const u8, Entry>(address) };
        let locate = |(id, symbol)| Symbol { address: module.get_finalized_function(id).addr(), ..symbol };
        let symbols = self.defined.into_iter().map(locate).collect();
        Ok(NativeCode { symbols, frame_size: self.frame_size, entry, _memory: self.memory })
    }
}

type Entry = unsafe extern "C" fn(*mut c_void) -> i64;

/// The machine code of one region.
pub struct NativeCode {
    /// The entry comes first.
    pub symbols: Vec<Symbol>,
    /// The most machine stack that one of its functions takes.
    pub frame_size: usize,
    entry: Entry,
    _memory: CodeMemory,
}

impl NativeCode {
    pub fn title(&self) -> &str {
        &self.symbols[0].title
    }

    pub fn size(&self) -> usize {
        self.symbols.iter().map(|symbol| symbol.size).sum()
    }

    /// # Safety
    ///
    /// `context` must be of the type, and in the state, that the code was generated for.
    #[inline]
    pub unsafe fn call<T>(&self, context: *mut T) -> i64 {
        // SAFETY: `self` keeps the code mapped, and the caller vouches for the context.
        unsafe { (self.entry)(context.cast()) }
    }
}
