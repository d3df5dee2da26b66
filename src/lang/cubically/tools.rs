//! Tools for authors: `explain`, `generate`, and telling Cubically from other text.

use super::control::callee;
use super::cube::FACES;
use super::lower::{BACK_TURNS, HALF_TURNS, INPUT, NOTEPAD, TURNS};
use super::parse::{Argument, Command, Program, parse};
use crate::lang::{Likeness, lowered};
use crate::vm::Source;

/// It prints, and has a character that few other texts have, or else nothing but its ASCII commands.
pub fn likeness(text: &[u8]) -> Likeness {
    let text = String::from_utf8_lossy(text);
    let is_telling = |character| matches!(character, 'ಠ' | '𝟘'..='𝟡' | 'ⓐ'..='ⓩ' | '■');
    let is_plain = |character: char| "0123456789'ULFRBDMES:+-*/=%@~$&?!(){} \r\n".contains(character);
    let has_location =
        text.as_bytes().windows(2).any(|pair| b"+:@%".contains(&pair[0]) && pair[1].is_ascii_digit());
    let is_likely = has_location
        && text.contains(['@', '%'])
        && (text.contains(is_telling) || text.chars().all(is_plain));
    if is_likely { Likeness::Faint } else { Likeness::None }
}

/// `#` stands for the arguments.
fn pattern(name: char) -> &'static str {
    match name {
        ':' => "set the notepad to #",
        '+' => "add #",
        '-' => "subtract #",
        '*' => "multiply by #",
        '/' => "divide by #",
        '_' => "take the remainder by #",
        '^' => "raise to the power of #",
        '=' => "1 if equal to #, or else 0",
        '<' => "1 if less than #, or else 0",
        '>' => "1 if greater than #, or else 0",
        '·' => "bitwise and with #",
        '|' => "bitwise or with #",
        '⊕' => "bitwise exclusive or with #",
        '«' => "shift left by #",
        '»' => "shift right by #",
        '%' => "print # as a number",
        '@' => "print # as a byte",
        '?' => "skip the next command if # is 0",
        '!' => "skip the next command unless # is 0",
        '&' => "end unless # is 0",
        '(' => "open a loop that needs #",
        ')' => "repeat the loop if # is not 0",
        '→' => "store the notepad in #",
        '←' => "load the notepad from #",
        '↔' => "swap the notepad with #",
        '~' => "read bytes into the input register",
        '$' => "read numbers into the input register",
        '■' => "print the cube",
        'r' => "read the cube",
        's' => "from now on, end once the cube is solved",
        '⇒' => "define the next function, up to the end of the line",
        '\n' => "return, if a call is waiting",
        '{' => "open a block, for a skip to pass over",
        '}' => "close the block",
        _ => "nothing",
    }
}

fn location(number: u8) -> String {
    const NAMES: [&str; 9] = [
        "the up face",
        "the left face",
        "the front face",
        "the right face",
        "the back face",
        "the down face",
        "the notepad",
        "the input register",
        "the unsolved flag",
    ];
    NAMES.get(usize::from(number)).map_or(format!("location {number}"), |&name| name.to_owned())
}

fn meaning(program: &Program, command: &Command) -> String {
    let arguments = program.arguments(command);
    let turn = [(TURNS, ""), (HALF_TURNS, " twice"), (BACK_TURNS, " back")]
        .into_iter()
        .find_map(|(names, how)| Some((names.chars().position(|name| name == command.name)?, how)));
    let show = |argument: &Argument| match *argument {
        Argument::Digit(count) if turn.is_some() => format!("by {count}"),
        Argument::Digit(number) => location(number),
        Argument::Letter(letter) => format!("the variable {}", char::from(letter)),
        Argument::Value(number) if turn.is_some() => format!("by {}", location(number)),
        Argument::Value(number) => format!("what {} names", location(number)),
        Argument::Input => "what the input names".to_owned(),
        Argument::Layer(digit) => format!("at layer {digit}"),
        Argument::LayerValue(number) => format!("at the layer that {} names", location(number)),
    };
    let separator = if "()".contains(command.name) { " or " } else { ", then " };
    let shown = arguments.iter().map(show).collect::<Vec<_>>().join(separator);
    match (command.name, turn) {
        (_, Some((turn, how))) => {
            let part = match turn.checked_sub(FACES) {
                Some(middle) => ["the middle", "the equator", "the standing layer"][middle].to_owned(),
                None => location(turn as u8),
            };
            let counts = if how.is_empty() { &shown } else { "" };
            format!("turn {part}{how} {counts}").trim_end().to_owned()
        }
        ('f', _) => {
            callee(arguments).map_or("nothing".to_owned(), |number| format!("call function {number}"))
        }
        (name, _) if !arguments.is_empty() => pattern(name).replace('#', &shown),
        ('(', _) => "open a loop".to_owned(),
        (')', _) => "repeat the loop".to_owned(),
        ('&', _) => "end".to_owned(),
        ('→' | '←' | '↔', _) => "nothing".to_owned(),
        (name, _) => {
            let when_bare = if "+*^%@?!".contains(name) { NOTEPAD } else { INPUT };
            pattern(name).replace('#', &location(when_bare as u8))
        }
    }
}

/// A command that is repeated is explained once.
pub fn explain(source: &Source) -> String {
    let program = parse(source).unwrap_or_default();
    let mut commands: Vec<&Command> = program.commands.iter().collect();
    commands.sort_by_key(|command| command.span().start);
    commands.dedup_by_key(|command| command.span().start);
    let rows = commands.into_iter().map(|command| (command.span(), meaning(&program, command).into()));
    lowered::table(source, rows)
}

/// The cube stays solved, so face `n` is worth `9n`. The input register stays at -1.
pub fn generate(wanted: &[u8]) -> Vec<u8> {
    const HIGHEST_FACE: usize = 5;
    let mut notepad: u8 = 0;
    let print = |&byte: &u8| {
        // Only the low byte is printed, so the notepad may go either way round.
        let change = i32::from(byte.wrapping_sub(notepad) as i8);
        notepad = byte;
        // The nearest multiple of 9 is made of faces, and the rest of the input register.
        let nines = (change + 4).div_euclid(9);
        let ones = change - 9 * nines;
        let count = nines.unsigned_abs() as usize;
        let mut code = String::new();
        if nines != 0 {
            code.push(if nines > 0 { '+' } else { '-' });
            code += &HIGHEST_FACE.to_string().repeat(count / HIGHEST_FACE);
            if !count.is_multiple_of(HIGHEST_FACE) {
                code += &(count % HIGHEST_FACE).to_string();
            }
        }
        if ones != 0 {
            code.push(if ones < 0 { '+' } else { '-' });
            code += &INPUT.to_string().repeat(ones.unsigned_abs() as usize);
        }
        code + "@"
    };
    lowered::generated(wanted.iter().map(print).chain(["\n".to_owned()]))
}
