//! The parser for brainfuck. A run of `+` and `-`, or of `>` and `<`, becomes one op.

use super::code::{Code, Command, Form, Op, Source};
use crate::lang::Text;
use crate::runtime::{Error, text, try_push};

/// The most repeats of a byte that are read at once, which keeps their sum a small argument.
const MAX_REPEATS: usize = u16::MAX as usize;

pub fn parse(text: Text<'_>) -> Result<Code, Error> {
    let file = text.file();
    let source = Source::new(Form::Brainfuck, text::decode(text.bytes)?, file);
    let bytes = &source.bytes[..];
    let mut ops: Vec<Op> = Vec::new();
    let mut at = text::script_line(bytes).len();
    while let Some(&byte) = bytes.get(at) {
        at += 1;
        let (command, step) = match byte {
            b'+' => (Command::Add, 1),
            b'-' => (Command::Add, -1),
            b'>' => (Command::Move, 1),
            b'<' => (Command::Move, -1),
            b'.' => (Command::Put, 0),
            b',' => (Command::Get, 0),
            b'[' => (Command::Jmp, 0),
            b']' => (Command::Jnz, 0),
            b'#' if text.hash => (Command::Show, 0),
            _ => continue,
        };
        let start = at - 1;
        let forms_runs = step != 0;
        if forms_runs {
            at += bytes[at..].iter().take(MAX_REPEATS).take_while(|&&next| next == byte).count();
        }
        let amount = step * (at - start) as i32;

        let has_joined_last = match ops.last_mut() {
            Some(last) if forms_runs && last.command == command => last.extend(amount, at),
            _ => false,
        };
        if !has_joined_last {
            try_push(&mut ops, Op::new(command, amount, start..at))
                .map_err(|_| Error::too_large_to_parse())?;
        }
        // A run such as `+-` comes to nothing.
        ops.pop_if(|last| forms_runs && last.argument == 0);
    }
    Code::pair(source, None, ops, Vec::new())
}
