//! From the text to commands with their arguments.

use std::ops::Range;

use crate::runtime::{Error, probe};
use crate::vm::Source;

/// Repetition may add so many characters to a program in all.
const MAX_ADDED: usize = 1 << 23;
const COMMENT: char = 'ಠ';
const SUPERSCRIPTS: &str = "⁰¹²³⁴⁵⁶⁷⁸⁹";

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Argument {
    /// A plain digit, or `'`.
    Digit(u8),
    /// A circled letter, by its ASCII code.
    Letter(u8),
    /// The value that this location has.
    Value(u8),
    /// A number from the input.
    Input,
    /// These two add a digit to the layer: this one, or the value of this location.
    Layer(u8),
    LayerValue(u8),
}

pub struct Command {
    pub name: char,
    /// With as many of its arguments as stand right after it.
    span: Range<u32>,
    /// Indices into [`Program::arguments`].
    arguments: Range<u32>,
}

impl Command {
    pub fn span(&self) -> Range<usize> {
        self.span.start as usize..self.span.end as usize
    }
}

#[derive(Default)]
pub struct Program {
    pub commands: Vec<Command>,
    arguments: Vec<Argument>,
}

impl Program {
    pub fn arguments(&self, command: &Command) -> &[Argument] {
        &self.arguments[command.arguments.start as usize..command.arguments.end as usize]
    }
}

fn argument(character: char) -> Option<Argument> {
    let after = |zero: char| (u32::from(character) - u32::from(zero)) as u8;
    Some(match character {
        '0'..='9' => Argument::Digit(after('0')),
        '\'' => Argument::Digit(3),
        '𝟘'..='𝟡' => Argument::Value(after('𝟘')),
        '𝕀' => Argument::Input,
        'ⓐ'..='ⓩ' => Argument::Letter(b'a' + after('ⓐ')),
        '₀'..='₉' => Argument::Layer(after('₀')),
        _ if character.is_ascii() => return None,
        _ => Argument::LayerValue(SUPERSCRIPTS.chars().position(|digit| digit == character)? as u8),
    })
}

fn make_room<T>(items: &mut Vec<T>, count: usize) -> Result<(), Error> {
    items.try_reserve(count).map_err(|_| Error::too_large_to_parse())
}

/// The offsets of the `[`s that are never closed, in order.
fn unclosed_brackets(text: &str, start: usize) -> Result<Vec<usize>, Error> {
    let mut open = Vec::new();
    for at in memchr::memchr2_iter(b'[', b']', &text.as_bytes()[start..]).map(|at| start + at) {
        if text.as_bytes()[at] == b'[' {
            make_room(&mut open, 1)?;
            open.push(at);
        } else {
            open.pop();
        }
    }
    Ok(open)
}

/// The offset of each character of the text, once every `[text]n` has been repeated.
fn expand(source: &Source, text: &str) -> Result<Vec<u32>, Error> {
    let mut at = source.code_start();
    let mut unclosed = unclosed_brackets(text, at)?.into_iter().peekable();
    let mut offsets = Vec::new();
    // Where the text of each open bracket starts in `offsets`.
    let mut bodies = Vec::new();
    let mut added = 0;
    while let Some(character) = text[at..].chars().next() {
        let start = at;
        at += character.len_utf8();
        if character == '[' && unclosed.next_if_eq(&start).is_none() {
            make_room(&mut bodies, 1)?;
            bodies.push(offsets.len());
        } else if character == ']' {
            let digits = text[at..].bytes().take_while(u8::is_ascii_digit);
            at += digits.clone().count();
            let error = |message| source.error(start..at, message);
            let body_start = bodies.pop().ok_or_else(|| error("this `]` has no `[`"))?;
            let body = body_start..offsets.len();
            let add_digit =
                |count: usize, digit: u8| count.saturating_mul(10).saturating_add((digit - b'0').into());
            let count = digits.fold(0, add_digit);
            let copies =
                count.checked_sub(1).ok_or_else(|| error("expected a count of at least 1 after `]`"))?;
            let length = body.len().saturating_mul(copies);
            if length > MAX_ADDED - added {
                return Err(error("repetition adds more than 8,388,608 characters to the program"));
            }
            added += length;
            make_room(&mut offsets, length)?;
            while offsets.len() < body.end + length {
                offsets.extend_from_within(body.clone());
            }
        } else {
            make_room(&mut offsets, 1)?;
            offsets.push(start as u32);
        }
    }
    Ok(offsets)
}

pub fn parse(source: &Source) -> Result<Program, Error> {
    let text = source.as_utf8()?;
    let mut program = Program::default();
    let mut is_in_comment = false;
    for start in expand(source, text)? {
        let name = text[start as usize..].chars().next().expect("a character starts here");
        let span = start..start + name.len_utf8() as u32;
        is_in_comment ^= name == COMMENT;
        if is_in_comment || matches!(name, COMMENT | ' ' | '\t' | '\r') {
            continue;
        }
        if let Some(argument) = argument(name) {
            make_room(&mut program.arguments, 1)?;
            program.arguments.push(argument);
            if let Some(command) = program.commands.last_mut() {
                command.arguments.end += 1;
                if command.span.end == start {
                    command.span.end = span.end;
                }
            }
            continue;
        }
        // The arguments at the very start are the first command's.
        let end = program.arguments.len() as u32;
        let first = if program.commands.is_empty() { 0 } else { end };
        let command = Command { name, span, arguments: first..end };
        let refused = match name {
            '¶' => Some("`¶` runs input as code, which is not supported"),
            '▦' => Some("`▦` runs a solver, which is not supported"),
            '↬' => Some("`↬` scrambles the cube, which is not supported"),
            _ => None,
        };
        if let Some(message) = refused {
            return Err(source.error(command.span(), message));
        }
        make_room(&mut program.commands, 1)?;
        program.commands.push(command);
    }
    /// The tables that lowering makes take about this much for each command.
    const BYTES_PER_COMMAND: usize = 48;
    probe(BYTES_PER_COMMAND * program.commands.len()).map_err(|_| Error::too_large_to_parse())?;
    Ok(program)
}
