//! CLIF and machine code as lines of text, each with the op that it came from.

use cranelift_codegen::CompiledCode;
use cranelift_codegen::ir::Function;

use super::assembly::Declarations;
use crate::ir::print::Line;

pub fn clif(function: &Function, declarations: &Declarations) -> Vec<Line> {
    let names = function.params.user_named_funcs().values();
    let names = names
        .map(|name| Line::plain(format!("; {name} is {}", declarations.list[name.index as usize].title)));
    // Cranelift starts a line with its location, as `@` and hex digits, and indents it deeply.
    let line = |text: &str| {
        let located = text.strip_prefix('@').and_then(|rest| rest.split_once(' '));
        let pc = located.and_then(|(digits, _)| usize::from_str_radix(digits, 16).ok());
        let text = located.map_or(text, |(_, rest)| rest).trim();
        let is_outer =
            ["function", "block", "}"].iter().any(|start| text.starts_with(start)) || text.is_empty();
        Line { text: if is_outer { text.to_owned() } else { format!("    {text}") }, pc }
    };
    names.chain(function.display().to_string().lines().map(line)).collect()
}

/// Elsewhere, the dump is Cranelift's own listing of the instructions that it emitted.
pub const HAS_DISASSEMBLER: bool = cfg!(target_arch = "x86_64");

#[cfg(not(target_arch = "x86_64"))]
pub fn assembly(code: &CompiledCode) -> Vec<Line> {
    code.vcode.iter().flat_map(|text| text.lines()).map(|line| Line::plain(line.to_owned())).collect()
}

#[cfg(target_arch = "x86_64")]
pub fn assembly(code: &CompiledCode) -> Vec<Line> {
    use yaxpeax_arch::LengthedInstruction;
    use yaxpeax_x86::long_mode::{InstDecoder, Operand};

    let (bytes, locations) = (code.code_buffer(), code.buffer.get_srclocs_sorted());
    let (mut lines, mut at) = (Vec::new(), 0);
    while at < bytes.len() {
        let located = locations.get(locations.partition_point(|range| range.end as usize <= at));
        let located = located.filter(|range| range.start as usize <= at && !range.loc.is_default());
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
        let text = format!("{at:6x}:  {:24}{mnemonic}", hex.concat());
        lines.push(Line { text, pc: located.map(|range| range.loc.bits() as usize) });
        at += length;
    }
    lines
}
