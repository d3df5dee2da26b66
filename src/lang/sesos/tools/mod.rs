//! Tools for authors: `check`, `explain`, `pack` and `generate`.

mod explain;
mod generate;
mod misread;

use dashu_int::IBig;
pub use explain::{explain, golf_answer};
pub use generate::{generate_assembly, generate_binary, generate_brainfuck};
pub use misread::{hex_dump, likeness, likeness_to_assembly, likeness_to_brainfuck};

use super::code::{self, Code, Directives, Form, Op};
use super::{assembly, binary};
use crate::runtime::{Error, Finding};

/// A Sesos program as its binary has it, before the missing ends of its loops are supplied.
struct Decoded {
    directives: Directives,
    ops: Vec<Op>,
    constants: Vec<IBig>,
}

impl Decoded {
    /// `None` for brainfuck.
    fn of(code: &Code) -> Option<Self> {
        let mut constants = Vec::new();
        let (directives, ops) = match code.source.form {
            Form::Assembly => assembly::read(&code.source, &mut constants)
                .map(|(directives, ops)| (directives, assembly::as_decoded(&ops)))
                .ok()?,
            Form::Binary => binary::decode(&code.source.bytes, &mut constants).ok()?,
            Form::Brainfuck => return None,
        };
        Some(Self { directives, ops, constants })
    }

    fn encode(&self) -> Vec<u8> {
        binary::encode(self.directives, &self.ops, &self.constants)
    }
}

/// The binary of a Sesos program.
pub fn pack(code: &Code) -> Option<Vec<u8>> {
    Decoded::of(code).map(|decoded| decoded.encode())
}

/// Syntax errors never get this far, which leaves what may surprise.
pub fn check(code: &Code) -> Result<Vec<Finding>, Error> {
    let (Some(Decoded { ops: decoded, .. }), mut findings) = (Decoded::of(code), Vec::new()) else {
        return Ok(Vec::new());
    };
    let mut warn = |message: String, span, help| {
        if findings.len() <= Finding::MOST {
            findings.push(Finding::warning(Error::load(message).at(code.source.place(span)).with_help(help)));
        }
    };
    if code.source.form == Form::Assembly {
        // Digits run together only among the ends of loops, so any other instruction is a landmark in both lists.
        let (written, is_loop) = (assembly::read(&code.source, &mut Vec::new())?.1, |op: &Op| {
            op.command.opens() || op.command.closes()
        });
        let spell = |ops: &[Op]| {
            ops.iter()
                .take(6)
                .map(|&op| code::assembly(op, &[], IBig::to_string))
                .collect::<Vec<_>>()
                .join(", ")
        };
        for (written, read) in written.split(|op| !is_loop(op)).zip(decoded.split(|op| !is_loop(op))) {
            let same = written.iter().zip(read).take_while(|(a, b)| a.command == b.command).count();
            if let (written @ [first, ..], read) = (&written[same..], &read[same..]) {
                let message = format!("`{}` is read as `{}`", spell(written), spell(read));
                warn(
                    message,
                    first.span(),
                    "assembly means what its binary decodes to, and there these digits run together",
                );
            }
        }
    }
    let (mut open, mut has_unopened) = (Vec::new(), false);
    for op in &decoded {
        match (op.command.opens(), op.command.closes().then(|| open.pop())) {
            (true, _) => open.push(op),
            (_, Some(None)) => has_unopened = true,
            (_, Some(Some(opener))) if has_unopened && open.is_empty() => {
                let message = "the reference interpreter pairs this loop differently, since a closer with no opener comes before it";
                warn(
                    message.to_owned(),
                    opener.span(),
                    "write the missing `jmp` at the start, and both will agree",
                );
            }
            _ => {}
        }
    }
    Ok(findings)
}
