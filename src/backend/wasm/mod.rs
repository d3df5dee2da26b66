//! The back end for browsers: each region becomes a WebAssembly module, which the browser compiles.
//!
//! This crate is itself a module there. A region's module imports our memory, so it sees the context and the
//! cells. It also imports our table of functions, in which a function pointer is an index. So it calls helpers
//! through that table, and its own entry is put there for Rust and for other regions to call.
//!
//! WebAssembly differs from our IR in three ways, and each has a file. It has no `goto`, but only nested blocks and
//! loops (`nesting.rs`). It has mutable locals, not SSA variables (`locals.rs`). And it lacks narrow integers and
//! an overflow flag (`arithmetic.rs`).

mod arithmetic;
mod body;
mod control;
mod insts;
mod leave;
mod locals;
mod nesting;
mod signatures;

use body::Body;
use signatures::Signatures;
use wasm_encoder::{
    BranchHints, CodeSection, EntityType, ExportKind, ExportSection, FunctionSection, ImportSection,
    MemoryType, Module, RefType, TableType,
};

use super::{Exits, Input, NativeCode, Symbol, Unavailable};
use crate::ir::dump::Dumps;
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
    let unit = input.unit;
    let reachable = unit.reachable();
    let mut indices = unit.functions.parallel(0);
    for (index, &id) in reachable.iter().enumerate() {
        indices[id] = index as u32;
    }

    let mut signatures = Signatures::default();
    let mut functions = FunctionSection::new();
    let mut hints = BranchHints::new();
    let mut code = CodeSection::new();
    let mut exits = Exits::default();
    let mut symbols = Vec::new();
    let mut frame_size = 0;
    for &id in &reachable {
        functions.function(signatures.of_function(unit, id));
        let mut body = Body::new(input, id, &indices, &mut signatures, &mut exits);
        body.write();
        let title = (input.title)(&unit.functions[id]);
        symbols.push(Symbol { title, offset: code.byte_len(), size: body.code.byte_len() });
        frame_size = frame_size.max(body.locals.frame_size());
        code.function(&body.code);
        hints.function_hints(indices[id], body.hints);
    }

    // The root is the first function.
    let mut exports = ExportSection::new();
    exports.export("entry", ExportKind::Func, 0);
    let mut module = Module::new();
    module.section(&signatures.section()).section(&imports()).section(&functions);
    module.section(&exports).section(&hints).section(&code);

    let refused = || Unavailable::because("this browser has refused a WebAssembly module");
    let installed = Installed::new(&module.finish()).ok_or_else(refused)?;
    let addresses = installed.index()..installed.index() + 1;
    Ok((
        NativeCode { symbols, frame_size, places: Vec::new(), addresses, _memory: Box::new(installed) },
        exits,
    ))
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
