//! The parser for Sesos assembly, which means whatever its binary would decode to.

use std::ops::Range;

use dashu_int::IBig;

use super::binary::join_digits;
use super::code::{Code, Command, Directives, Form, Op, Source};
use crate::lang::Text;
use crate::runtime::characters::integer_digits;
use crate::runtime::{Error, printable, probe, text, try_push};

pub fn parse(text: Text<'_>) -> Result<Code, Error> {
    let file = text.file();
    let source = Source::new(Form::Assembly, text::decode(text.bytes)?, file);
    let mut constants = Vec::new();
    let (directives, written) = read(&source, &mut constants)?;
    probe(2 * size_of_val(&written[..])).map_err(|_| Error::too_large_to_parse())?;
    Code::complete(source, directives, &as_decoded(&written), constants)
}

/// Only the digits 0 and 1 can run together, so the rest need not be encoded.
pub fn as_decoded(written: &[Op]) -> Vec<Op> {
    let digits = written.iter().flat_map(|op| {
        let commands = match op.command {
            Command::Jne => &[Command::Jmp, Command::Jnz][..],
            Command::Nop => &[Command::Jnz, Command::Jmp],
            _ => std::slice::from_ref(&op.command),
        };
        commands.iter().map(|&command| Op::new(command, op.argument, op.span()))
    });
    join_digits(digits.collect())
}

/// The parts of a text between commas and line ends, without comments.
pub fn commands(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let lines = text.split(|byte| matches!(byte, b'\n'..=b'\r'));
    let code = lines.flat_map(|line| line.split(|&byte| byte == b';').next());
    code.flat_map(|code| code.split(|&byte| byte == b','))
}

/// Any of Unicode's spaces parts two words, since a web page may have put one in for a plain space.
pub fn words(command: &[u8]) -> impl Iterator<Item = &[u8]> {
    let space_at = |at: usize| {
        let chunk = command[at..command.len().min(at + char::MAX_LEN_UTF8)].utf8_chunks().next()?;
        chunk.valid().chars().next().filter(|character| character.is_whitespace()).map(char::len_utf8)
    };
    let mut at = 0;
    std::iter::from_fn(move || {
        while let Some(length) = space_at(at) {
            at += length;
        }
        let start = at;
        while at < command.len() && space_at(at).is_none() {
            at += 1;
        }
        (at > start).then(|| &command[start..at])
    })
}

/// Whether a command may start with this word.
pub fn is_known(word: &[u8]) -> bool {
    let mut names = INSTRUCTIONS.iter().map(|known| known.name).chain(["set"]);
    names.any(|name| is(word, name))
}

/// The instructions as they are written.
pub fn read(source: &Source, constants: &mut Vec<IBig>) -> Result<(Directives, Vec<Op>), Error> {
    let mut directives = Directives::default();
    let mut ops: Vec<Op> = Vec::new();
    for command in commands(text::after_script_line(&source.bytes)) {
        let mut words = words(command);
        let Some(name) = words.next() else { continue };
        let mut command = Reader { source, name, words };
        if is(name, "set") {
            command.directive(&mut directives)?;
            command.end()?;
            continue;
        }
        let op = command.instruction(constants)?;
        command.end()?;
        if let Some(problem) = ops.last().and_then(|last| clash(last.command, op.command)) {
            return Err(Error::load(problem)
                .at(source.place(op.span()))
                .with_help("the binary could not tell the two apart"));
        }
        try_push(&mut ops, op).map_err(|_| Error::too_large_to_parse())?;
    }
    match ops.last().filter(|last| last.command == Command::Jmp) {
        Some(last) => Err(Error::load("a program cannot end in `jmp`")
            .at(source.place(last.span()))
            .with_help("the binary would lose it")),
        None => Ok((directives, ops)),
    }
}

fn is(word: &[u8], known: &str) -> bool {
    word.eq_ignore_ascii_case(known.as_bytes())
}

/// Reads one command. Its first word is its `name`, and `words` are the rest.
struct Reader<'a, Words> {
    source: &'a Source,
    name: &'a [u8],
    words: Words,
}

impl<'a, Words: Iterator<Item = &'a [u8]>> Reader<'a, Words> {
    fn span_of(&self, word: &[u8]) -> Range<usize> {
        let start = text::offset_in(&self.source.bytes, word);
        start..start + word.len()
    }

    fn error(&self, word: &[u8], message: String) -> Error {
        Error::load(message).at(self.source.place(self.span_of(word)))
    }

    fn unexpected(&self, word: &[u8], wanted: &str) -> Error {
        self.error(word, format!("expected {wanted}, found {}", quoted(word)))
    }

    fn argument(&mut self, wanted: &str) -> Result<&'a [u8], Error> {
        self.words
            .next()
            .ok_or_else(|| self.error(self.name, format!("{} needs {wanted}", quoted(self.name))))
    }

    fn directive(&mut self, directives: &mut Directives) -> Result<(), Error> {
        const WANTED: &str = "`mask`, `numin` or `numout`";
        match self.argument(WANTED)? {
            word if is(word, "mask") => directives.mask = true,
            word if is(word, "numin") => directives.numin = true,
            word if is(word, "numout") => directives.numout = true,
            word => return Err(self.unexpected(word, WANTED)),
        }
        Ok(())
    }

    fn instruction(&mut self, constants: &mut Vec<IBig>) -> Result<Op, Error> {
        const WANTED: &str = "a positive integer";
        let Some(known) = INSTRUCTIONS.iter().find(|known| is(self.name, known.name)) else {
            let help = "the instructions are add, sub, fwd, rwd, put, get, jmp, nop, jnz and jne; `;` starts a comment";
            let message = format!("unknown instruction {}", quoted(self.name));
            return Err(self.error(self.name, message).with_help(help));
        };
        let Some(sign) = known.sign else { return Ok(Op::new(known.command, 0, self.span_of(self.name))) };
        let word = self.argument(WANTED)?;
        let size = positive(word).ok_or_else(|| self.unexpected(word, WANTED))?;
        let span = self.span_of(self.name).start..self.span_of(word).end;
        Op::with_amount(known.command, size * sign, span, constants).map_err(|_| Error::too_large_to_parse())
    }

    fn end(&mut self) -> Result<(), Error> {
        match self.words.next() {
            Some(extra) => Err(self.unexpected(extra, "a comma or the end of the line")),
            None => Ok(()),
        }
    }
}

struct Instruction {
    name: &'static str,
    command: Command,
    /// The sign of its argument, if it takes one.
    sign: Option<i32>,
}

const INSTRUCTIONS: [Instruction; 10] = [
    Instruction { name: "add", command: Command::Add, sign: Some(1) },
    Instruction { name: "sub", command: Command::Add, sign: Some(-1) },
    Instruction { name: "fwd", command: Command::Move, sign: Some(1) },
    Instruction { name: "rwd", command: Command::Move, sign: Some(-1) },
    Instruction { name: "put", command: Command::Put, sign: None },
    Instruction { name: "get", command: Command::Get, sign: None },
    Instruction { name: "jmp", command: Command::Jmp, sign: None },
    Instruction { name: "nop", command: Command::Nop, sign: None },
    Instruction { name: "jnz", command: Command::Jnz, sign: None },
    Instruction { name: "jne", command: Command::Jne, sign: None },
];

/// Why the second cannot follow the first, if its digits would run into the first's.
fn clash(first: Command, second: Command) -> Option<&'static str> {
    use Command::{Add, AddLarge, Get, Jmp, Jnz, Move, MoveFar};
    match (first, second) {
        (Add | AddLarge, Add | AddLarge | Get) => Some("`add`, `sub` and `get` cannot follow `add` or `sub`"),
        (Move | MoveFar, Move | MoveFar) => Some("a move cannot follow a move"),
        (Jmp, Jnz) => Some("`jnz` cannot follow `jmp`"),
        (Jnz, Jmp) => Some("`jmp` cannot follow `jnz`"),
        _ => None,
    }
}

fn positive(word: &[u8]) -> Option<IBig> {
    let (is_negative, digits) = integer_digits(word)?;
    str::from_utf8(&digits).ok()?.parse().ok().filter(|number| !is_negative && *number != IBig::ZERO)
}

pub fn quoted(word: &[u8]) -> String {
    const MOST: usize = 24;
    format!("`{}{}`", printable(&word[..word.len().min(MOST)]), if word.len() > MOST { "…" } else { "" })
}
