//! The parser for brainfuck. A run of `+` and `-`, or of `>` and `<`, becomes one op.

use super::code::{Code, Command, Form, Op, Source};
use crate::lang::Text;
use crate::runtime::{Error, text, try_push};

pub fn parse(text: Text<'_>) -> Result<Code, Error> {
    let file = text.file();
    let (source, mut ops) = (Source::new(Form::Brainfuck, text::decode(text.bytes)?, file), Vec::<Op>::new());
    let (bytes, mut at) = (&source.bytes[..], text::script_line(&source.bytes).len());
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
        at += bytes[at..]
            .iter()
            .take(if step == 0 { 0 } else { u16::MAX.into() })
            .take_while(|&&next| next == byte)
            .count();
        let step = step * (at - start) as i32;
        if !ops.last_mut().is_some_and(|last| step != 0 && last.command == command && last.extend(step, at)) {
            try_push(&mut ops, Op::new(command, step, start..at)).map_err(|_| Error::too_large_to_parse())?;
        }
        ops.pop_if(|last| step != 0 && last.argument == 0);
    }
    Code::pair(source, None, ops, Vec::new())
}
