//! Declaring a region's functions, and having Cranelift compile them.

use std::mem::offset_of;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{AbiParam, InstBuilder, Signature, Type};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_frontend::FunctionBuilder;
use cranelift_module::{FuncId, ModuleReloc, ModuleRelocTarget};
use rustc_hash::FxHashMap;

use super::declarations::{Declarations, WORD};
use super::dump;
use super::emit::Emitter;
use super::host::{Effort, Host};
use crate::backend::disassembly::HAS_DISASSEMBLER;
use crate::backend::link::{ALIGNMENT, Location, Relocation, link};
use crate::backend::{NativeCode, Symbol, Unavailable};
use crate::ir::dump::{Dump, Dumps};
use crate::runtime::Header;

/// The return address, the frame pointer and alignment, beyond the frame that Cranelift reports.
const FRAME_OVERHEAD: usize = 64;

/// Native code under construction. The entry must be the first function to be defined.
pub struct Assembly<'a> {
    host: &'a mut Host,
    isa: OwnedTargetIsa,
    declarations: Declarations,
    bytes: Vec<u8>,
    relocations: Vec<ModuleReloc>,
    symbols: Vec<Symbol>,
    frame_size: usize,
    places: Vec<(usize, usize)>,
    /// Whether the code is to remember which op each of its instructions came from.
    pub keeps_places: bool,
}

impl<'a> Assembly<'a> {
    /// Also declares the entry, which takes a context pointer and returns a word. It has C's convention,
    /// unless it `makes_tail_calls`.
    pub fn new(
        host: &'a mut Host,
        effort: Effort,
        title: &str,
        makes_tail_calls: bool,
    ) -> Result<(Self, FuncId), Unavailable> {
        let isa = host.isa(effort)?;
        let mut declarations = Declarations::new(isa.default_call_conv());
        let convention = if makes_tail_calls { CallConv::Tail } else { declarations.convention };
        let entry = declarations.add(title, convention, &[WORD], &[WORD]);
        let assembly = Self {
            host,
            isa,
            declarations,
            bytes: Vec::new(),
            relocations: Vec::new(),
            symbols: Vec::new(),
            frame_size: 0,
            places: Vec::new(),
            keeps_places: false,
        };
        Ok((assembly, entry))
    }

    /// Declares a function that only generated code calls, with as much as possible in registers.
    pub fn declare(&mut self, title: &str, params: &[Type], returns: &[Type]) -> FuncId {
        self.declarations.add(title, CallConv::Tail, params, returns)
    }

    /// Declares the way from a poll to Rust. It saves every register, so a poll costs its loop none.
    pub fn declare_trampoline(&mut self) -> FuncId {
        self.declarations.add("alarm trampoline", CallConv::PreserveAll, &[WORD], &[])
    }

    /// Its code is the same in every region, and so is compiled once.
    pub fn define_trampoline(&mut self, id: FuncId) -> Result<(), Unavailable> {
        if self.host.trampoline.is_empty() {
            let mut signature = Signature::new(self.declarations.convention);
            signature.params.push(AbiParam::new(WORD));
            self.compile(id, &mut Dumps::default(), |emit| {
                let context = emit.begin()[0];
                let answer = emit.load(WORD, context, offset_of!(Header, answer_alarm) as i32);
                let signature = emit.import_signature(signature);
                emit.ins().call_indirect(signature, answer, &[context]);
                emit.ins().return_(&[]);
            })?;
            let (context, _) = self.host.workspace();
            let code = context.compiled_code().expect("the function was just compiled");
            self.host.trampoline = code.code_buffer().to_vec();
        }
        self.start(id);
        self.bytes.extend(&self.host.trampoline);
        Ok(())
    }

    /// Compiles the body that `build` emits.
    pub fn define(
        &mut self,
        id: FuncId,
        dumps: &mut Dumps,
        build: impl FnOnce(&mut Emitter<'_>),
    ) -> Result<(), Unavailable> {
        self.compile(id, dumps, build)?;
        let offset = self.start(id);
        let title = self.declarations.get(id).title.clone();
        let (context, _) = &*self.host.workspace();
        let code = context.compiled_code().expect("the function was just compiled");
        dumps.add(Dump::Asm, &title, || dump::assembly(code));

        let frame = code.buffer.frame_layout().map_or(0, |layout| layout.frame_to_fp_offset as usize);
        let passed_on_stack = size_of::<i64>() * context.func.signature.params.len();
        self.frame_size = self.frame_size.max(frame + passed_on_stack + FRAME_OVERHEAD);
        self.bytes.extend(code.code_buffer());
        self.relocations.extend(code.buffer.relocs().iter().map(|found| {
            let relocation = ModuleReloc::from_mach_reloc(found, &context.func, id);
            ModuleReloc { offset: relocation.offset + offset as u32, ..relocation }
        }));
        let located = code.buffer.get_srclocs_sorted().iter().filter(|range| !range.loc.is_default());
        self.places.extend(located.map(|range| (offset + range.start as usize, range.loc.bits() as usize)));
        self.symbols.push(Symbol { title, offset, size: code.code_buffer().len() });
        Ok(())
    }

    /// Leaves the machine code in the host's workspace.
    fn compile(
        &mut self,
        id: FuncId,
        dumps: &mut Dumps,
        build: impl FnOnce(&mut Emitter<'_>),
    ) -> Result<(), Unavailable> {
        let locates = dumps.wants_any() || self.keeps_places;
        let (context, scratch) = self.host.workspace();
        let declarations = &mut self.declarations;
        context.clear();
        context.func.signature = declarations.get(id).signature.clone();
        let builder = FunctionBuilder::new(&mut context.func, scratch);
        let mut emitter = Emitter { builder, declarations, imports: FxHashMap::default(), locates };
        build(&mut emitter);
        emitter.builder.seal_all_blocks();
        emitter.builder.finalize(self.isa.frontend_config());
        dumps.add(Dump::Clif, &declarations.get(id).title, || dump::clif(&context.func, declarations));
        context.set_disasm(dumps.wants(Dump::Asm) && !HAS_DISASSEMBLER);
        if let Err(error) = context.compile(&*self.isa, &mut ControlPlane::default()) {
            // Invalid CLIF is our bug. Users get the interpreter, but tests and fuzzing must see it.
            debug_assert!(false, "{:#?}", error.inner);
            return Err(Unavailable::because(error.inner));
        }
        Ok(())
    }

    /// Says that the function's code comes next, and returns its offset.
    fn start(&mut self, id: FuncId) -> usize {
        self.bytes.resize(self.bytes.len().next_multiple_of(ALIGNMENT), 0);
        self.declarations.locate(id, Location::Inside(self.bytes.len()));
        self.bytes.len()
    }

    /// Makes the code executable.
    pub fn finish(self) -> Result<NativeCode, Unavailable> {
        let resolve = |ModuleReloc { offset, kind, name, addend }: ModuleReloc| match name {
            ModuleRelocTarget::User { index, .. } => {
                let target = self.declarations.list[index as usize].location;
                Ok(Relocation { kind, offset: offset as usize, target, addend })
            }
            _ => Err(Unavailable(format!("this processor needs the library function {name}"))),
        };
        let relocations: Result<Vec<_>, _> = self.relocations.into_iter().map(resolve).collect();
        let code = link(self.bytes, &relocations?, self.symbols)?;
        Ok(NativeCode { frame_size: self.frame_size, places: self.places, ..code })
    }
}
