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
    let (source, mut constants) = (Source::new(Form::Assembly, text::decode(text.bytes)?, file), Vec::new());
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
    let mut names = INSTRUCTIONS.iter().map(|known| known.0).chain(["set"]);
    names.any(|name| word.eq_ignore_ascii_case(name.as_bytes()))
}

/// The instructions as they are written.
pub fn read(source: &Source, constants: &mut Vec<IBig>) -> Result<(Directives, Vec<Op>), Error> {
    let (mut directives, mut ops) = (Directives::default(), Vec::<Op>::new());
    for command in commands(text::after_script_line(&source.bytes)) {
        let span_of = |word: &[u8]| {
            text::offset_in(&source.bytes, word)..text::offset_in(&source.bytes, word) + word.len()
        };
        let error = |word: &[u8], message: String| Error::load(message).at(source.place(span_of(word)));
        let mut words = words(command);
        let Some(name) = words.next() else { continue };
        let is = |word: &[u8], known: &str| word.eq_ignore_ascii_case(known.as_bytes());
        let mut argument =
            |what: &str| words.next().ok_or_else(|| error(name, format!("{} needs {what}", quoted(name))));
        let op = if is(name, "set") {
            let word = argument("`mask`, `numin` or `numout`")?;
            let flags = [
                ("mask", &mut directives.mask),
                ("numin", &mut directives.numin),
                ("numout", &mut directives.numout),
            ];
            let unknown =
                || error(word, format!("expected `mask`, `numin` or `numout`, found {}", quoted(word)));
            *flags.into_iter().find(|flag| is(word, flag.0)).ok_or_else(unknown)?.1 = true;
            None
        } else if let Some(&(_, command, sign)) = INSTRUCTIONS.iter().find(|known| is(name, known.0)) {
            let word = if sign == 0 { name } else { argument("a positive integer")? };
            let span: Range<usize> = span_of(name).start..span_of(word).end;
            let wrong = || error(word, format!("expected a positive integer, found {}", quoted(word)));
            Some(match sign {
                0 => Op::new(command, 0, span),
                _ => Op::with_amount(command, positive(word).ok_or_else(wrong)? * sign, span, constants)
                    .map_err(|_| Error::too_large_to_parse())?,
            })
        } else {
            let help = "the instructions are add, sub, fwd, rwd, put, get, jmp, nop, jnz and jne; `;` starts a comment";
            return Err(error(name, format!("unknown instruction {}", quoted(name))).with_help(help));
        };
        if let Some(extra) = words.next() {
            return Err(error(
                extra,
                format!("expected a comma or the end of the line, found {}", quoted(extra)),
            ));
        }
        let Some(op) = op else { continue };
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

/// Each with the sign of its argument, or 0 if it takes none.
const INSTRUCTIONS: [(&str, Command, i32); 10] = [
    ("add", Command::Add, 1),
    ("sub", Command::Add, -1),
    ("fwd", Command::Move, 1),
    ("rwd", Command::Move, -1),
    ("put", Command::Put, 0),
    ("get", Command::Get, 0),
    ("jmp", Command::Jmp, 0),
    ("nop", Command::Nop, 0),
    ("jnz", Command::Jnz, 0),
    ("jne", Command::Jne, 0),
];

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
