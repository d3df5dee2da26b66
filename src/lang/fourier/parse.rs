//! From the text to its commands.

use std::ops::Range;

use crate::runtime::{Error, text, try_push};
use crate::vm::Source;

const OPERATORS: &str = "+-*/%P<>=";
/// The characters that are a command by themselves, other than the operators and the variables.
const COMMANDS: &str = "^v ;oa@IrL(){}";
/// Those that `~` may not stand before.
const RESERVED: &str = "(){}+-*/%<>=^~Ianorv";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Kind {
    Number,
    /// A string, with its backquotes.
    Text,
    Load(char),
    Store(char),
    /// A `~` before a reserved character.
    BadStore,
    /// A `~` or a string that the end of the code cuts short.
    Unfinished,
    Operator(char),
    Plain(char),
}

#[derive(Clone, Copy)]
pub struct Command {
    pub kind: Kind,
    start: u32,
    end: u32,
}

impl Command {
    pub fn span(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

pub fn parse(source: &Source) -> Result<Vec<Command>, Error> {
    let whole = source.as_utf8()?;
    let mut lines = text::lines(&source.text[source.code_start()..]).map(|line| source.span_of(line));
    let mut rest = lines.next().expect("a text has at least one line");
    if let Some(later) = lines.find(|line| !line.is_empty()) {
        let error = source.error(later, "a Fourier program is one line, and this is another");
        return Err(error.with_help("join the lines, or give this one to the program as input"));
    }
    let mut commands = Vec::new();
    while !rest.is_empty() {
        let (kind, length) = first_command(&whole[rest.clone()]);
        let span = rest.start..rest.start + length;
        rest.start = span.end;
        if kind == Kind::Load('d') {
            return Err(source.error(span, "`d` reads the clock, which is not supported"));
        }
        if kind == Kind::Number && whole[rest.clone()].starts_with('.') {
            return Err(source.error(span.end..span.end + 1, "a number cannot have a fraction"));
        }
        let command = Command { kind, start: span.start as u32, end: span.end as u32 };
        try_push(&mut commands, command).map_err(|_| Error::too_large_to_parse())?;
    }
    Ok(commands)
}

/// Also returns its length in bytes.
fn first_command(code: &str) -> (Kind, usize) {
    let mut characters = code.chars();
    let first = characters.next().expect("there is code left");
    let kind = match first {
        '0'..='9' => return (Kind::Number, code.bytes().take_while(u8::is_ascii_digit).count()),
        '`' if characters.any(|character| character == '`') => Kind::Text,
        '`' => Kind::Unfinished,
        '~' => match characters.next() {
            Some(name) if RESERVED.contains(name) => Kind::BadStore,
            Some(name) => Kind::Store(name),
            None => Kind::Unfinished,
        },
        _ if OPERATORS.contains(first) => Kind::Operator(first),
        _ if COMMANDS.contains(first) => Kind::Plain(first),
        _ => Kind::Load(first),
    };
    (kind, code.len() - characters.as_str().len())
}
