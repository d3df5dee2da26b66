//! The back end for browsers: each region becomes a WebAssembly module, which the browser compiles.
//!
//! This crate is itself a module there. A region's module imports our memory, so it sees the context and the
//! cells. It also imports our table of functions, in which a function pointer is an index. So it calls helpers
//! through that table, and its own entry is put there for Rust and for other regions to call.
//!
//! WebAssembly differs from our IR in four ways, and each has a file. It has no `goto`, but only nested blocks and
//! loops (`nesting.rs`). It has mutable locals, not SSA variables (`locals.rs`). It lacks narrow integers and an
//! overflow flag (`arithmetic.rs`). And its calls cannot nest deeply (`frames.rs`).

mod arithmetic;
mod body;
mod calls;
mod control;
mod frames;
mod insts;
mod leave;
mod locals;
mod nesting;
mod reads;
mod region;
mod signatures;

use body::Body;
use locals::CONTEXT;
use region::Region;
use signatures::Signatures;
use wasm_encoder::{
    BranchHints, CodeSection, EntityType, ExportKind, ExportSection, Function, FunctionSection,
    ImportSection, MemoryType, Module, RefType, TableType,
};

use super::{Exits, Input, NativeCode, Symbol, Unavailable};
use crate::ir::dump::Dumps;
use crate::ir::{Field, FunctionId};
use crate::runtime::browser::Installed;

/// The browser keeps all that a compiler needs from one region to the next.
#[derive(Default)]
pub struct Host {}

impl Host {
    pub fn prepared() -> Self {
        Self {}
    }
}

pub fn compile(input: &Input<'_>, _: &mut Host, _: &mut Dumps) -> Result<(NativeCode, Exits), Unavailable> {
    let region = Region::new(input);
    let mut signatures = Signatures::default();
    let mut functions = FunctionSection::new();
    let mut hints = BranchHints::new();
    let mut code = CodeSection::new();
    let mut exits = Exits::default();
    let mut symbols = Vec::new();
    for &id in &region.reachable {
        functions.function(signatures.of_function());
        let mut body = Body::new(&region, id, &mut signatures, &mut exits);
        body.write();
        let title = (input.title)(&input.unit.functions[id]);
        symbols.push(Symbol { title, offset: code.byte_len(), size: body.code.byte_len() });
        code.function(&body.code);
        hints.function_hints(region.index_of(id), body.hints);
    }
    let mut exports = ExportSection::new();
    exports.export("entry", ExportKind::Func, functions.len());
    functions.function(signatures.of_entry());
    code.function(&entry(&region));

    let mut module = Module::new();
    module.section(&signatures.section()).section(&imports()).section(&functions);
    module.section(&exports).section(&hints).section(&code);

    let refused = || Unavailable::because("this browser has refused a WebAssembly module");
    let installed = Installed::new(&module.finish()).ok_or_else(refused)?;
    let addresses = installed.index()..installed.index() + 1;
    let memory = Box::new((installed, region.memory));
    Ok((
        NativeCode { symbols, frame_size: frames::SLOT, places: Vec::new(), addresses, _memory: memory },
        exits,
    ))
}

/// The function that Rust and links call. It finds in the context what the root is to be passed.
fn entry(region: &Region<'_>) -> Function {
    let mut function = Function::new([]);
    let mut code = function.instructions();
    code.local_get(CONTEXT);
    for field in [Field::CALLS_LEFT, leave::POLL] {
        code.local_get(CONTEXT).i32_load(body::memory_at(field.offset as usize));
    }
    code.i32_const(region.stack)
        .i32_const(calls::FRESH_START)
        .return_call(region.index_of(FunctionId::ROOT))
        .end();
    function
}

fn imports() -> ImportSection {
    let memory =
        MemoryType { minimum: 0, maximum: None, memory64: false, shared: false, page_size_log2: None };
    let table = TableType {
        element_type: RefType::FUNCREF,
        minimum: 0,
        maximum: None,
        table64: false,
        shared: false,
    };
    let mut imports = ImportSection::new();
    imports.import("pxem", "memory", EntityType::Memory(memory));
    imports.import("pxem", "table", EntityType::Table(table));
    imports
}
