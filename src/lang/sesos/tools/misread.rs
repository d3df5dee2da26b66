//! What brainfuck, assembly and hex dumps look like, for telling when one has been read as something else.

use crate::lang::likeness::{self, Likeness};
use crate::lang::sesos::assembly;
use crate::lang::sesos::code::{Code, Form};
use crate::runtime::{Error, text};

/// So many commands that stand right after another make a text look like brainfuck, whatever its comments.
const FAINT_PAIRS: usize = 6;
const STRONG_PAIRS: usize = 24;
/// The fewest hex digits that are taken for a dump with no addresses.
const LEAST_DIGITS: usize = 4;
/// Assembly has more than this many commands that start with a known word, for each that does not.
const KNOWN_PER_UNKNOWN: usize = 3;

pub fn likeness_to_brainfuck(text: &[u8]) -> Likeness {
    // A dot is left out, since Pxem and Pixiedust are full of them.
    let is_command = |byte: &u8| b"+-<>[],".contains(byte);
    let code = text.trim_ascii();
    let is_bare = code.iter().all(|byte| is_command(byte) || *byte == b'.' || byte.is_ascii_whitespace());
    let pairs = code.windows(2).filter(|pair| pair.iter().all(is_command)).count();
    // A row of hyphens is only a rule in some text.
    let is_varied = [b"+-", b"<>"].iter().all(|kind| code.iter().any(|byte| kind.contains(byte)));
    // A long binary has pairs by chance.
    let controls = code.iter().filter(|byte| byte.is_ascii_control() && !byte.is_ascii_whitespace()).count();
    match pairs {
        _ if controls > pairs => Likeness::None,
        _ if is_bare && code.first().is_some_and(is_command) && code.contains(&b'.') => Likeness::Strong,
        STRONG_PAIRS.. if is_varied => Likeness::Strong,
        FAINT_PAIRS.. if code.contains(&b'.') || is_varied => Likeness::Faint,
        _ => Likeness::None,
    }
}

/// Most of its commands must start with a word of the language.
pub fn likeness_to_assembly(text: &[u8]) -> Likeness {
    let names = assembly::commands(text).filter_map(|command| assembly::words(command).next());
    let (known, unknown): (Vec<_>, Vec<_>) = names.partition(|name| assembly::is_known(name));
    if known.len() > KNOWN_PER_UNKNOWN * unknown.len() { Likeness::Strong } else { Likeness::None }
}

pub fn likeness(code: &Code) -> Likeness {
    match code.source.form {
        Form::Assembly => Likeness::Strong,
        // A short binary may well have a few marks of anything.
        Form::Binary => Likeness::Faint,
        Form::Brainfuck => likeness_to_brainfuck(&likeness::sample(&code.source.bytes)),
    }
}

/// Golfers post a binary as a hex dump, which is easily saved as it stands.
pub fn hex_dump(code: &Code) -> Option<Error> {
    if code.source.form != Form::Binary {
        return None;
    }
    let sample = likeness::sample(&code.source.bytes);
    let is_hex = |text: &[u8]| text.iter().all(u8::is_ascii_hexdigit);
    let first_line = text::lines(sample.trim_ascii_start()).next()?;
    let mut words = first_line.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
    let has_address =
        words.next()?.strip_suffix(b":").is_some_and(is_hex) && words.next().is_some_and(is_hex);
    let visible: Vec<u8> = sample.iter().copied().filter(|byte| !byte.is_ascii_whitespace()).collect();
    let is_plain_dump = visible.len() >= LEAST_DIGITS && is_hex(&visible);
    if !has_address && !is_plain_dump {
        return None;
    }
    let cure = if has_address { "xxd -r" } else { "xxd -r -p" };
    let warning = Error::load("this looks like a hex dump, but its characters are read as a Sesos binary");
    Some(warning.with_help(format!("turn it into the binary with `{cure}`")))
}
