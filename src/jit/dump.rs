//! The text of the dumps that do not depend on the language.

use std::fmt::{self, Write};

use cranelift_codegen::CompiledCode;
use cranelift_codegen::entity::SecondaryMap;
use cranelift_codegen::ir::{Block, Function, Inst, SourceLoc, Value};
use cranelift_codegen::write::{FuncWriter, PlainWriter, decorate_function};
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Module};

/// A control-flow graph for Graphviz. Each node is a name and its lines; each edge has a label.
pub fn graph(title: &str, nodes: &[(String, String)], edges: &[(String, String, &str)]) -> String {
    let quote = |text: &str| {
        let text = text.replace('\\', "\\\\").replace('"', "\\\"").replace('&', "&amp;");
        format!("\"{}\"", text.replace('\n', "\\l"))
    };
    let mut text = format!("digraph {} {{\n  node [shape=box, fontname=monospace];\n", quote(title));
    for (name, lines) in nodes {
        let _ = writeln!(text, "  {} [label={}];", quote(name), quote(lines));
    }
    for (from, to, label) in edges {
        let _ = writeln!(text, "  {} -> {} [label={}];", quote(from), quote(to), quote(label));
    }
    text + "}\n"
}

/// Writes a comment wherever the source location changes.
struct Annotator<'a> {
    describe: &'a dyn Fn(usize) -> String,
    last: SourceLoc,
}

impl Annotator<'_> {
    fn comment(&mut self, out: &mut dyn Write, location: SourceLoc) -> fmt::Result {
        if location.is_default() || location == std::mem::replace(&mut self.last, location) {
            return Ok(());
        }
        writeln!(out, "    ; {}", (self.describe)(location.bits() as usize))
    }
}

impl FuncWriter for Annotator<'_> {
    fn write_block_header(
        &mut self,
        out: &mut dyn Write,
        function: &Function,
        block: Block,
        _: usize,
    ) -> fmt::Result {
        PlainWriter.write_block_header(out, function, block, 4)
    }

    fn write_instruction(
        &mut self,
        out: &mut dyn Write,
        function: &Function,
        aliases: &SecondaryMap<Value, Vec<Value>>,
        inst: Inst,
        _: usize,
    ) -> fmt::Result {
        self.comment(out, function.srcloc(inst))?;
        let mut text = String::new();
        PlainWriter.write_instruction(&mut text, function, aliases, inst, 4)?;
        // The comment replaces the raw location that Cranelift prints.
        let location = function.srcloc(inst).to_string();
        text.lines()
            .try_for_each(|line| writeln!(out, "    {}", line.trim_start_matches(&location).trim_start()))
    }
}

pub fn clif(function: &Function, module: &JITModule, describe: &dyn Fn(usize) -> String) -> String {
    let mut text = String::new();
    for (_, name) in function.params.user_named_funcs() {
        let id = FuncId::from_u32(name.index);
        let _ =
            writeln!(text, "; {name} is {}", module.declarations().get_function_decl(id).linkage_name(id));
    }
    let _ = decorate_function(&mut Annotator { describe, last: SourceLoc::default() }, &mut text, function);
    text
}

/// Elsewhere, the dump is Cranelift's own listing of the instructions that it emitted.
pub const HAS_DISASSEMBLER: bool = cfg!(target_arch = "x86_64");

#[cfg(not(target_arch = "x86_64"))]
pub fn assembly(code: &CompiledCode, _: &dyn Fn(usize) -> String) -> String {
    code.vcode.clone().unwrap_or_default()
}

#[cfg(target_arch = "x86_64")]
pub fn assembly(code: &CompiledCode, describe: &dyn Fn(usize) -> String) -> String {
    use yaxpeax_arch::LengthedInstruction;
    use yaxpeax_x86::long_mode::{InstDecoder, Operand};

    let (bytes, locations) = (code.code_buffer(), code.buffer.get_srclocs_sorted());
    let mut annotator = Annotator { describe, last: SourceLoc::default() };
    let (mut text, mut at) = (String::new(), 0);
    while at < bytes.len() {
        let located = locations.get(locations.partition_point(|range| range.end as usize <= at));
        if let Some(range) = located.filter(|range| range.start as usize <= at) {
            let _ = annotator.comment(&mut text, range.loc);
        }
        let (length, mnemonic) = match InstDecoder::default().decode_slice(&bytes[at..]) {
            Ok(instruction) => {
                let length = instruction.len().to_const() as usize;
                let plain = instruction.to_string();
                // A relative jump reads better as the offset that it lands on.
                let mnemonic = match (instruction.operand_count() == 1).then(|| instruction.operand(0)) {
                    Some(Operand::ImmediateI32 { imm }) if plain.contains('$') => {
                        format!("{} {:#x}", instruction.opcode(), (at + length) as i64 + i64::from(imm))
                    }
                    _ => plain,
                };
                (length, mnemonic)
            }
            // Constants follow the code.
            Err(_) => (1, "(data)".to_owned()),
        };
        let hex: Vec<String> = bytes[at..at + length].iter().map(|byte| format!("{byte:02x}")).collect();
        let _ = writeln!(text, "{at:6x}:  {:24}{mnemonic}", hex.concat());
        at += length;
    }
    text
}
