//! `pxem explain`: indented text that reads back as the same program.

use std::fmt::Write;

use dashu_int::IBig;

use super::pack::{Decoded, pack};
use crate::lang::Answer;
use crate::lang::sesos::code::{Code, Command, Op, assembly};

/// Deeper loops are not indented further, or the text could be quadratic in size.
const MAX_INDENT: usize = 20;
/// Where comments start.
const COLUMN: usize = 24;
/// The bytes in a row of a hex dump.
const ROW_BYTES: usize = 16;

/// Sesos comes as assembly, and brainfuck with comments that hold none of its commands.
pub fn explain(code: &Code) -> String {
    let Some(decoded) = Decoded::of(code) else {
        return lines(code, &code.ops[..code.ops.len() - 1], 0, |op| brainfuck(code, op), "");
    };
    let directives = [
        ("mask", decoded.directives.mask),
        ("numin", decoded.directives.numin),
        ("numout", decoded.directives.numout),
    ];
    let mut text = String::new();
    for (name, is_set) in directives {
        if is_set {
            text += &format!("set {name}\n");
        }
    }
    let is_supplied = |op: &&Op| op.span().is_empty() && op.command != Command::End;
    let before = code.ops.iter().take_while(is_supplied).count();
    let after = code.ops.iter().filter(is_supplied).count() - before;
    let supplied = |count: usize, name: &str| {
        if count == 0 { String::new() } else { format!("; implied: {count} × {name}\n") }
    };
    text += &supplied(before, "jmp");
    text += &lines(code, &decoded.ops, before, |op| assembly(op, &decoded.constants, IBig::to_string), "; ");
    text + &supplied(after, "jnz")
}

fn brainfuck(code: &Code, op: Op) -> String {
    let symbols = match op.command {
        Command::Add => ["+", "-"],
        Command::Move => [">", "<"],
        _ => return char::from(code.source.bytes[op.span().start]).to_string(),
    };
    symbols[usize::from(op.argument < 0)].repeat(op.argument.unsigned_abs() as usize)
}

/// `written` are the code's ops from `first` on, as they are written.
fn lines(code: &Code, written: &[Op], first: usize, spell: impl Fn(Op) -> String, marker: &str) -> String {
    let mut text = String::new();
    let mut depth = first;
    for (&written, &op) in written.iter().zip(&code.ops[first..]) {
        depth -= usize::from(op.command.closes());
        let line = "  ".repeat(depth.min(MAX_INDENT)) + &spell(written);
        depth += usize::from(op.command.opens());
        let size = op.argument.unsigned_abs();
        let _ = match (op.command, marker) {
            (Command::Add, "") => {
                writeln!(text, "{line:COLUMN$} {} {size}", if op.argument < 0 { "subtract" } else { "add" })
            }
            (Command::Move, "") => {
                writeln!(text, "{line:COLUMN$} go {} {size}", if op.argument < 0 { "left" } else { "right" })
            }
            (command, _) => match meaning(command) {
                Some(meaning) => writeln!(text, "{line:COLUMN$} {marker}{meaning}"),
                None => writeln!(text, "{line}"),
            },
        };
    }
    text
}

fn meaning(command: Command) -> Option<&'static str> {
    Some(match command {
        Command::Put => "write the cell",
        Command::Get => "read into the cell",
        Command::Jmp => "while the cell is not 0",
        Command::JmpToJne => "while there is something to read",
        Command::Nop => "do at least once",
        Command::Jnz => "repeat unless the cell is 0",
        Command::Jne => "read and repeat unless there was nothing",
        _ => return None,
    })
}

pub fn golf_answer(code: &Code) -> Answer {
    let Some(bytes) = pack(code) else {
        let source: String = code.ops[..code.ops.len() - 1].iter().map(|&op| brainfuck(code, op)).collect();
        let title = format!("brainfuck, {} bytes", source.len());
        return (title, vec![("Code", source + "\n"), ("Explanation", explain(code))]);
    };
    let title = format!("Sesos, {} bytes", bytes.len());
    (title, vec![("Hex dump", hex_rows(&bytes)), ("Assembly", explain(code))])
}

/// `xxd -r` reads this back.
fn hex_rows(bytes: &[u8]) -> String {
    // Each byte has two digits, and a space stands between two bytes.
    const HEX_WIDTH: usize = 3 * ROW_BYTES - 1;
    let shown = |&byte: &u8| if byte == b' ' || byte.is_ascii_graphic() { char::from(byte) } else { '.' };
    let mut dump = String::new();
    for (index, row) in bytes.chunks(ROW_BYTES).enumerate() {
        let hex: Vec<String> = row.iter().map(|byte| format!("{byte:02x}")).collect();
        let text: String = row.iter().map(shown).collect();
        let _ = writeln!(dump, "{:07x}: {:HEX_WIDTH$}  {text}", ROW_BYTES * index, hex.join(" "));
    }
    dump
}
