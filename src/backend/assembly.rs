//! Declaring a region's functions, and having Cranelift compile them.

use std::mem::offset_of;

use cranelift_codegen::control::ControlPlane;
use cranelift_codegen::ir::{AbiParam, InstBuilder, Signature, Type};
use cranelift_codegen::isa::{CallConv, OwnedTargetIsa};
use cranelift_frontend::FunctionBuilder;
use cranelift_module::{FuncId, ModuleError, ModuleReloc, ModuleRelocTarget};
use rustc_hash::FxHashMap;

use super::code::{ALIGNMENT, Location, Relocation, Symbol};
use super::emit::{Emitter, WORD};
use super::host::unavailable;
use super::{Effort, Host, NativeCode, Unavailable, dump};
use crate::ir::dump::{Dump, Dumps};
use crate::runtime::Header;

/// The return address, the frame pointer and alignment, beyond the frame that Cranelift reports.
const FRAME_OVERHEAD: usize = 64;

impl From<ModuleError> for Unavailable {
    fn from(error: ModuleError) -> Self {
        // Invalid CLIF is our bug. Users get the interpreter, but tests and fuzzing must see it.
        debug_assert!(!matches!(error, ModuleError::Compilation(_)), "{error:#?}");
        unavailable(error)
    }
}

pub struct Declaration {
    pub title: String,
    pub signature: Signature,
    pub location: Location,
}

/// The functions that a region defines or calls. A [`FuncId`] is an index into them.
pub struct Declarations {
    pub list: Vec<Declaration>,
    /// That of C, which helpers have.
    convention: CallConv,
    helpers: FxHashMap<usize, FuncId>,
}

impl Declarations {
    fn add(&mut self, title: &str, call_conv: CallConv, types: [&[Type]; 2], location: Location) -> FuncId {
        let [params, returns] = types.map(|types| types.iter().map(|&ty| AbiParam::new(ty)).collect());
        self.list.push(Declaration {
            title: title.to_owned(),
            signature: Signature { params, returns, call_conv },
            location,
        });
        FuncId::from_u32(self.list.len() as u32 - 1)
    }

    pub fn get(&self, id: FuncId) -> &Declaration {
        &self.list[id.as_u32() as usize]
    }

    /// A Rust function that takes so many words, and returns one.
    pub fn helper(&mut self, name: &'static str, address: *const u8, words: usize) -> FuncId {
        // Two helpers with one body may share an address, and differ in the words that they are given.
        let is_same = |id: &FuncId| self.get(*id).title == name;
        self.helpers.get(&address.addr()).copied().filter(is_same).unwrap_or_else(|| {
            let params = vec![WORD; words];
            let id = self.add(name, self.convention, [&params, &[WORD]], Location::Address(address.addr()));
            self.helpers.insert(address.addr(), id);
            id
        })
    }
}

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
        let mut declarations = Declarations {
            list: Vec::new(),
            convention: isa.default_call_conv(),
            helpers: FxHashMap::default(),
        };
        let convention = if makes_tail_calls { CallConv::Tail } else { declarations.convention };
        let entry = declarations.add(title, convention, [&[WORD], &[WORD]], Location::Inside(0));
        let (bytes, relocations, symbols, places) = Default::default();
        Ok((Self { host, isa, declarations, bytes, relocations, symbols, frame_size: 0, places }, entry))
    }

    /// Declares a function that only generated code calls, with as much as possible in registers.
    pub fn declare(&mut self, title: &str, params: &[Type], returns: &[Type]) -> FuncId {
        self.declarations.add(title, CallConv::Tail, [params, returns], Location::Inside(0))
    }

    /// Declares the way from a poll to Rust. It saves every register, so a poll costs its loop none.
    pub fn declare_trampoline(&mut self) -> FuncId {
        self.declarations.add("alarm trampoline", CallConv::PreserveAll, [&[WORD], &[]], Location::Inside(0))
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
            self.host.trampoline = self
                .host
                .workspace()
                .0
                .compiled_code()
                .map(|code| code.code_buffer().to_vec())
                .unwrap_or_default();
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
        let (offset, title) = (self.start(id), self.declarations.get(id).title.clone());
        let context = &self.host.workspace().0;
        let code = context.compiled_code().expect("the function was just compiled");
        dumps.add(Dump::Asm, &title, || dump::assembly(code));

        let frame = code.buffer.frame_layout().map_or(0, |layout| layout.frame_to_fp_offset as usize);
        let passed_on_stack = 8 * context.func.signature.params.len();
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
        let locates = dumps.wants_any() || self.host.keeps_places;
        let ((context, scratch), declarations) = (self.host.workspace(), &mut self.declarations);
        context.clear();
        context.func.signature = declarations.get(id).signature.clone();
        let builder = FunctionBuilder::new(&mut context.func, scratch);
        let mut emitter = Emitter { builder, declarations, imports: FxHashMap::default(), locates };
        build(&mut emitter);
        emitter.builder.seal_all_blocks();
        emitter.builder.finalize(self.isa.frontend_config());
        dumps.add(Dump::Clif, &declarations.get(id).title, || dump::clif(&context.func, declarations));
        context.set_disasm(dumps.wants(Dump::Asm) && !dump::HAS_DISASSEMBLER);
        context
            .compile(&*self.isa, &mut ControlPlane::default())
            .map(drop)
            .map_err(|error| ModuleError::from(error.inner).into())
    }

    /// Says that the function's code comes next, and returns its offset.
    fn start(&mut self, id: FuncId) -> usize {
        self.bytes.resize(self.bytes.len().next_multiple_of(ALIGNMENT), 0);
        self.declarations.list[id.as_u32() as usize].location = Location::Inside(self.bytes.len());
        self.bytes.len()
    }

    /// Makes the code executable.
    pub fn finish(self) -> Result<NativeCode, Unavailable> {
        let resolve = |ModuleReloc { offset, kind, name, addend }: ModuleReloc| match name {
            ModuleRelocTarget::User { index, .. } => {
                let target = self.declarations.list[index as usize].location;
                Ok(Relocation { kind, offset: offset as usize, target, addend })
            }
            _ => Err(unavailable(format!("this processor needs the library function {name}"))),
        };
        let relocations: Result<Vec<_>, _> = self.relocations.into_iter().map(resolve).collect();
        let mut code = NativeCode::link(self.bytes, relocations?.into_iter(), self.symbols, self.frame_size)?;
        code.places = self.places;
        Ok(code)
    }
}
