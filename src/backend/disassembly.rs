//! Machine code as lines of text.

use crate::ir::print::Line;

/// Elsewhere, the dump is Cranelift's own listing of the instructions that it emitted.
pub const HAS_DISASSEMBLER: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

/// `origin_of` gives the op that the code at an offset came from.
pub fn disassemble(bytes: &[u8], origin_of: &dyn Fn(usize) -> Option<usize>) -> Vec<Line> {
    // Constants follow the code.
    const DATA_UNIT: usize = if cfg!(target_arch = "aarch64") { 4 } else { 1 };
    let mut lines = Vec::new();
    let mut at = 0;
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
