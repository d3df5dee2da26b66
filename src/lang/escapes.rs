//! The escapes of printf(1), in which golfers post unprintable programs.

use std::ops::Range;

use crate::runtime::{Error, Place};

const NAMED: [(u8, u8); 8] =
    [(b'\\', b'\\'), (b'a', 7), (b'b', 8), (b'f', 12), (b'n', 10), (b'r', 13), (b't', 9), (b'v', 11)];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Escapes {
    /// Those of printf(1), whose octal has up to three digits
    Printf,
    /// Those of `echo -e` and `printf %b`, whose octal is a 0 and up to three more digits
    Echo,
}

/// A faulty escape: what is wrong, and its span in the text.
pub struct BadEscape(&'static str, Range<usize>);

impl BadEscape {
    pub fn into_error(self, place: impl FnOnce(Range<usize>) -> Place) -> Error {
        let help = r"the escapes are \\ \a \b \f \n \r \t \v, octal \0 to \377, and \x with two hex digits";
        Error::load(self.0).at(place(self.1)).with_help(help)
    }
}

/// Each byte that `text` stands for, with the span that spells it.
pub fn decode(
    text: &[u8],
    escapes: Option<Escapes>,
) -> impl Iterator<Item = Result<(u8, Range<usize>), BadEscape>> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let (byte, length) = match *text.get(at)? {
            b'\\' if let Some(escapes) = escapes => decode_one(&text[at + 1..], escapes),
            byte => (Ok(byte), 1),
        };
        let span = at..text.len().min(at + length);
        at = span.end;
        Some(byte.map(|byte| (byte, span.clone())).map_err(|problem| BadEscape(problem, span)))
    })
}

/// The byte that follows a backslash, and the length of the whole escape.
fn decode_one(text: &[u8], escapes: Escapes) -> (Result<u8, &'static str>, usize) {
    let number = |text: &[u8], most, radix| {
        let digits = text.iter().take(most).map_while(|&digit| char::from(digit).to_digit(radix));
        digits.fold((0, 0), |(value, count), digit| (value * radix + digit, count + 1))
    };
    match text {
        [] => (Err("a backslash ends the text"), 1),
        [b'0'..=b'7', ..] => {
            let (value, count) =
                number(text, if escapes == Escapes::Echo && text[0] == b'0' { 4 } else { 3 }, 8);
            (u8::try_from(value).map_err(|_| "this octal escape is larger than a byte"), 1 + count)
        }
        [b'x', rest @ ..] => match number(rest, 2, 16) {
            (value, 2) => (Ok(value as u8), 4),
            (_, count) => (Err(r"`\x` needs two hex digits"), 2 + count),
        },
        [letter, rest @ ..] => {
            let named = NAMED.iter().find(|(name, _)| name == letter);
            let tail = rest.iter().take(3).take_while(|&&byte| !letter.is_ascii() && byte & 0xc0 == 0x80);
            (named.map(|&(_, byte)| byte).ok_or("unknown escape"), 2 + tail.count())
        }
    }
}

/// Decodes a whole name, contents or binary. `part` says which, for errors.
pub fn unescape(text: &[u8], part: &'static str, escapes: Escapes) -> Result<Vec<u8>, Error> {
    let bytes: Result<_, _> = decode(text, Some(escapes)).map(|item| item.map(|(byte, _)| byte)).collect();
    bytes.map_err(|bad| bad.into_error(|span| Place::in_bytes(text, span).within(part)))
}

/// Warns of the first escape in `text` that `echo -e` would read differently from printf(1).
pub fn echo_octal(text: &[u8], place: impl FnOnce(Range<usize>) -> Place) -> Option<Error> {
    let mut escapes = decode(text, Some(Escapes::Printf)).flatten().filter(|(_, span)| span.len() == 4);
    let (_, span) =
        escapes.find(|(_, span)| matches!(text[span.start..], [_, b'0', b'0'..=b'3', _, b'0'..=b'7', ..]))?;
    let warning = Error::load("this escape ends after three digits, so the fourth is a literal");
    Some(
        warning
            .at(place(span.start..span.end + 1))
            .with_help("if it was written for `echo -e` or `printf %b`, use --escapes=echo"),
    )
}

/// Printable ASCII that decodes to `bytes` with either kind of [`Escapes`].
pub fn escape(bytes: &[u8]) -> String {
    escape_also(bytes, |_, _| false)
}

/// The same, for the format argument of printf(1), to which `%` and a leading `-` are special.
pub fn escape_for_printf(bytes: &[u8]) -> String {
    escape_also(bytes, |index, byte| byte == b'%' || (byte == b'-' && index == 0))
}

fn escape_also(bytes: &[u8], is_special: impl Fn(usize, u8) -> bool) -> String {
    let mut text = String::new();
    let mut follows_short_octal = false;
    for (index, &byte) in bytes.iter().enumerate() {
        let joins = follows_short_octal && matches!(byte, b'0'..=b'7');
        let spelling = match NAMED.iter().find(|(_, named)| *named == byte) {
            Some(&(name, _)) => format!("\\{}", char::from(name)),
            None if (byte == b' ' || byte.is_ascii_graphic()) && !joins && !is_special(index, byte) => {
                char::from(byte).to_string()
            }
            None => format!("\\{byte:03o}"),
        };
        follows_short_octal = spelling.starts_with("\\0");
        text += &spelling;
    }
    text
}
