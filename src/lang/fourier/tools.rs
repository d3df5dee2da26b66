//! Tools for authors: `explain`, `generate`, and telling Fourier from other text.

use std::borrow::Cow;

use super::parse::{Kind, parse};
use crate::lang::{Likeness, lowered};
use crate::runtime::{characters, printable};
use crate::vm::Source;

/// One line that prints, and that stores to a variable or spells its characters as numbers.
pub fn likeness(text: &[u8]) -> Likeness {
    let line = text.trim_ascii_end();
    let has_pair = |is_wanted: fn(u8, u8) -> bool| line.windows(2).any(|pair| is_wanted(pair[0], pair[1]));
    let stores = has_pair(|first, second| first == b'~' && second.is_ascii_alphabetic());
    let is_spelt = line.ends_with(b"a") && line.iter().all(|byte| b"0123456789a+-^v".contains(byte));
    let prints = line.iter().any(|byte| b"oa".contains(byte));
    let prints_number = has_pair(|first, second| first.is_ascii_digit() && second == b'a');
    let is_likely = (stores && prints) || (is_spelt && prints_number);
    // A dot means nothing outside a text, and Pxem is full of them.
    let has_dot = line.split(|&byte| byte == b'`').step_by(2).any(|code| code.contains(&b'.'));
    if is_likely && !has_dot && !line.contains(&b'\n') { Likeness::Faint } else { Likeness::None }
}

fn meaning(kind: Kind) -> Cow<'static, str> {
    let name = |name: char| printable(name.to_string().as_bytes());
    Cow::Borrowed(match kind {
        Kind::Load(variable) => return format!("load the variable {}", name(variable)).into(),
        Kind::Store(variable) => return format!("store in the variable {}", name(variable)).into(),
        Kind::Number => "load this number",
        Kind::Text => "print this text",
        Kind::BadStore => "fail, since that is no variable",
        Kind::Unfinished => "end",
        Kind::Operator('+') => "add what the next command leaves",
        Kind::Operator('-') => "subtract what the next command leaves",
        Kind::Operator('*') => "multiply by what the next command leaves",
        Kind::Operator('/') => "divide by what the next command leaves, rounding down",
        Kind::Operator('%') => "take the remainder by what the next command leaves",
        Kind::Operator('P') => "raise to the power that the next command leaves",
        Kind::Operator('<') => "1 if less than what the next command leaves, or else 0",
        Kind::Operator('>') => "1 if greater than what the next command leaves, or else 0",
        Kind::Operator(_) => "1 if equal to what the next command leaves, or else 0",
        Kind::Plain('^') => "add 1",
        Kind::Plain('v') => "subtract 1",
        Kind::Plain('o') => "print as a number",
        Kind::Plain('a') => "print as a character",
        Kind::Plain('@') => "take back all output",
        Kind::Plain('I') => "read a number or a character",
        Kind::Plain('r') => "a random number from 0 to this",
        Kind::Plain('L') => "the count of digits, less one",
        Kind::Plain('(') => "open a loop with this as its target, and load 0",
        Kind::Plain(')') => "repeat the loop unless this is its target",
        Kind::Plain('{') => "save for a test, or skip to `}` if the test has failed",
        Kind::Plain('}') => "test against what was saved, or end the condition",
        Kind::Plain(_) => "nothing",
    })
}

pub fn explain(source: &Source) -> String {
    let commands = parse(source).unwrap_or_default();
    lowered::table(source, commands.iter().map(|command| (command.span(), meaning(command.kind))))
}

/// Printable ASCII goes in strings, and all else is spelt as numbers.
pub fn generate(wanted: &[u8]) -> Vec<u8> {
    let is_plain = |byte: &u8| (b' '..=b'~').contains(byte) && *byte != b'`';
    let piece = |run: &[u8]| {
        if is_plain(&run[0]) {
            format!("`{}`", String::from_utf8_lossy(run))
        } else {
            characters::codes(run).map(|code| format!("{code}a")).collect()
        }
    };
    let runs = wanted.chunk_by(|a, b| is_plain(a) == is_plain(b));
    lowered::generated(runs.map(piece).chain(["\n".to_owned()]))
}
