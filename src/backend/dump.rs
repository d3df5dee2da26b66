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
pub const HAS_DISASSEMBLER: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

pub fn assembly(code: &CompiledCode) -> Vec<Line> {
    if !HAS_DISASSEMBLER {
        return code
            .vcode
            .iter()
            .flat_map(|text| text.lines())
            .map(|line| Line::plain(line.to_owned()))
            .collect();
    }
    let locations = code.buffer.get_srclocs_sorted();
    let origin_of = |at: usize| {
        let located = locations.get(locations.partition_point(|range| range.end as usize <= at));
        let located = located.filter(|range| range.start as usize <= at && !range.loc.is_default());
        located.map(|range| range.loc.bits() as usize)
    };
    disassemble(code.code_buffer(), &origin_of)
}

/// `origin_of` gives the op that the code at an offset came from.
pub fn disassemble(bytes: &[u8], origin_of: &dyn Fn(usize) -> Option<usize>) -> Vec<Line> {
    // Constants follow the code.
    const DATA_UNIT: usize = if cfg!(target_arch = "aarch64") { 4 } else { 1 };
    let (mut lines, mut at) = (Vec::new(), 0);
    while at < bytes.len() {
        let (length, mnemonic) = decode(bytes, at).unwrap_or_else(|| (DATA_UNIT, "(data)".to_owned()));
        let hex: String = bytes[at..].iter().take(length).map(|byte| format!("{byte:02x}")).collect();
        lines.push(Line { text: format!("{at:6x}:  {hex:23} {mnemonic}"), pc: origin_of(at) });
        at += length;
    }
    lines
}

/// The length and the text of the instruction at an offset.
#[cfg(target_arch = "x86_64")]
fn decode(bytes: &[u8], at: usize) -> Option<(usize, String)> {
    use yaxpeax_arch::LengthedInstruction;
    use yaxpeax_x86::long_mode::{InstDecoder, Operand};

    let instruction = InstDecoder::default().decode_slice(&bytes[at..]).ok()?;
    let length = instruction.len().to_const() as usize;
    let plain = instruction.to_string();
    // A relative jump reads better as the offset that it lands on.
    let mnemonic = match (instruction.operand_count() == 1).then(|| instruction.operand(0)) {
        Some(Operand::ImmediateI32 { imm }) if plain.contains('$') => {
            format!("{} {:#x}", instruction.opcode(), (at + length) as i64 + i64::from(imm))
        }
        _ => plain,
    };
    Some((length, mnemonic))
}

#[cfg(target_arch = "aarch64")]
fn decode(bytes: &[u8], at: usize) -> Option<(usize, String)> {
    use yaxpeax_arch::{Decoder, U8Reader};
    use yaxpeax_arm::armv8::a64::InstDecoder;

    let instruction = InstDecoder::default().decode(&mut U8Reader::new(&bytes[at..])).ok()?;
    Some((size_of::<u32>(), instruction.to_string()))
}

#[cfg(not(any(target_arch = "x86_64", target_arch = "aarch64")))]
fn decode(_: &[u8], _: usize) -> Option<(usize, String)> {
    None
}
