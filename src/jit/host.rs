//! Cranelift's settings, and the memory that holds generated code.

#![allow(unsafe_code)]

use std::collections::HashMap;
use std::ffi::c_void;

use cranelift_codegen::ir::{AbiParam, Signature, Type};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::{FunctionBuilder, FunctionBuilderContext};
use cranelift_jit::{JITBuilder, JITModule};
use cranelift_module::{FuncId, Linkage, Module, ModuleError};

use super::{Dump, Emitter, Helper, Monitor, Pass, WORD, dump};
use crate::{Engine, Options};

/// The return address, the frame pointer and alignment, beyond the frame that Cranelift reports.
const FRAME_OVERHEAD: usize = 64;

pub enum CompileError {
    /// This region is not worth compiling. Others may be.
    Declined(&'static str),
    /// It has turned out to cost as much as this many ops, which the budget does not cover yet.
    TooCostly(usize),
    /// This host cannot run generated code.
    Unavailable(String),
}

impl From<ModuleError> for CompileError {
    fn from(error: ModuleError) -> Self {
        // Invalid CLIF is our bug. Users get the interpreter, but tests and fuzzing must see it.
        debug_assert!(!matches!(error, ModuleError::Compilation(_)), "{error:#?}");
        Self::Unavailable(error.to_string())
    }
}

/// Cranelift, set up for this processor.
pub struct Host {
    isa: OwnedTargetIsa,
}

impl Host {
    pub fn new(options: &Options) -> Result<Self, CompileError> {
        fn unavailable(error: impl ToString) -> CompileError {
            CompileError::Unavailable(error.to_string())
        }
        let optimise = options.engine == Engine::Jit && options.runs(Pass::Cranelift);
        let mut flags = settings::builder();
        for (name, value) in [
            ("opt_level", if optimise { "speed" } else { "none" }),
            ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
            // Helpers may lie anywhere in the address space.
            ("use_colocated_libcalls", "false"),
            ("is_pic", "false"),
            ("unwind_info", "false"),
            // A large frame must not step over the guard page.
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
            // `.e` may return more cells than there are registers.
            ("enable_multi_ret_implicit_sret", "true"),
            ("log2_min_function_alignment", "6"),
        ] {
            flags.set(name, value).map_err(unavailable)?;
        }
        let isa = cranelift_native::builder().map_err(unavailable)?;
        Ok(Self { isa: isa.finish(settings::Flags::new(flags)).map_err(unavailable)? })
    }

    /// Starts a region whose code may call `helpers`.
    pub fn unit(&self, helpers: &[Helper]) -> Unit {
        let mut builder = JITBuilder::with_isa(self.isa.clone(), cranelift_module::default_libcall_names());
        builder.symbols(helpers.iter().map(|helper| (helper.name, helper.address)));
        Unit {
            memory: CodeMemory(Some(Box::new(JITModule::new(builder)))),
            entry: None,
            defined: Vec::new(),
            frame_size: 0,
        }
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

struct Defined {
    id: FuncId,
    title: String,
    size: usize,
}

/// A region under construction: one entry function, and any that it calls.
pub struct Unit {
    memory: CodeMemory,
    entry: Option<FuncId>,
    defined: Vec<Defined>,
    frame_size: usize,
}

impl Unit {
    /// Declares the function that Rust calls. It takes a context pointer and returns a word.
    pub fn declare_entry(&mut self, title: &str) -> Result<FuncId, CompileError> {
        let convention = self.memory.module().isa().default_call_conv();
        let id = self.declare_as(title, convention, &[WORD], &[WORD])?;
        Ok(*self.entry.insert(id))
    }

    /// Declares a function that only generated code calls, with as much as possible in registers.
    pub fn declare(
        &mut self,
        title: &str,
        params: &[Type],
        returns: &[Type],
    ) -> Result<FuncId, CompileError> {
        self.declare_as(title, CallConv::Tail, params, returns)
    }

    fn declare_as(
        &mut self,
        title: &str,
        convention: CallConv,
        params: &[Type],
        returns: &[Type],
    ) -> Result<FuncId, CompileError> {
        let mut signature = Signature::new(convention);
        signature.params.extend(params.iter().map(|&ty| AbiParam::new(ty)));
        signature.returns.extend(returns.iter().map(|&ty| AbiParam::new(ty)));
        Ok(self.memory.module().declare_function(title, Linkage::Local, &signature)?)
    }

    /// Compiles the body that `build` emits. `describe` words a source location for the dumps.
    pub fn define(
        &mut self,
        id: FuncId,
        monitor: &mut Monitor<'_>,
        describe: &dyn Fn(usize) -> String,
        build: impl FnOnce(&mut Emitter<'_>),
    ) -> Result<(), CompileError> {
        let module = self.memory.module();
        let declaration = module.declarations().get_function_decl(id);
        let title = declaration.linkage_name(id).into_owned();
        let mut context = module.make_context();
        context.func.signature = declaration.signature.clone();

        let mut scratch = FunctionBuilderContext::new();
        let builder = FunctionBuilder::new(&mut context.func, &mut scratch);
        let mut emitter = Emitter { builder, module, id, imports: HashMap::new() };
        build(&mut emitter);
        emitter.builder.seal_all_blocks();
        emitter.builder.finalize(emitter.module.target_config());
        monitor.dump(Dump::Clif, &title, || dump::clif(&context.func, module, describe));

        context.set_disasm(monitor.wants(Dump::Asm) && !dump::HAS_DISASSEMBLER);
        module.define_function(id, &mut context)?;
        let code = context.compiled_code().expect("the function was just compiled");
        monitor.dump(Dump::Asm, &title, || dump::assembly(code, describe));

        let frame = code.buffer.frame_layout().map_or(0, |layout| layout.frame_to_fp_offset as usize);
        let passed_on_stack = 8 * context.func.signature.params.len();
        self.frame_size = self.frame_size.max(frame + passed_on_stack + FRAME_OVERHEAD);
        self.defined.push(Defined { id, title, size: code.code_buffer().len() });
        Ok(())
    }

    /// Makes the code executable.
    pub fn finish(mut self, monitor: &mut Monitor<'_>) -> Result<NativeCode, CompileError> {
        let module = self.memory.module();
        module.finalize_definitions()?;
        for function in &self.defined {
            monitor.symbol(module.get_finalized_function(function.id).addr(), function.size, &function.title);
        }
        let id = self.entry.expect("every unit declares an entry");
        let title = module.declarations().get_function_decl(id).linkage_name(id).into_owned();
        let address = module.get_finalized_function(id);
        // SAFETY: `declare_entry` gave the function this signature and the C calling convention.
        let entry = unsafe { std::mem::transmute::<*const u8, Entry>(address) };
        let size = self.defined.iter().map(|function| function.size).sum();
        Ok(NativeCode { title, entry, size, frame_size: self.frame_size, _memory: self.memory })
    }
}

type Entry = unsafe extern "C" fn(*mut c_void) -> i64;

/// A compiled region.
pub struct NativeCode {
    title: String,
    entry: Entry,
    size: usize,
    frame_size: usize,
    _memory: CodeMemory,
}

impl NativeCode {
    pub fn title(&self) -> &str {
        &self.title
    }

    pub fn size(&self) -> usize {
        self.size
    }

    /// The most machine stack that one of its functions takes.
    pub fn frame_size(&self) -> usize {
        self.frame_size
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
