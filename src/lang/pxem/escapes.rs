//! The escapes of printf(1), in which golfers post unprintable programs.

use std::ops::Range;

use crate::runtime::{Error, Place};

const NAMED: [(u8, u8); 8] =
    [(b'\\', b'\\'), (b'a', 7), (b'b', 8), (b'f', 12), (b'n', 10), (b'r', 13), (b't', 9), (b'v', 11)];

/// A faulty escape: what is wrong, and its span in the text.
pub struct BadEscape(&'static str, Range<usize>);

impl BadEscape {
    pub fn into_error(self, place: impl FnOnce(Range<usize>) -> Place) -> Error {
        let help = r"the escapes are \\ \a \b \f \n \r \t \v, octal \0 to \377, and \x with two hex digits";
        Error::load(self.0).at(place(self.1)).with_help(help)
    }
}

/// Each byte that `text` stands for, with the span that spells it.
pub fn decode(text: &[u8], escapes: bool) -> impl Iterator<Item = Result<(u8, Range<usize>), BadEscape>> {
    let mut at = 0;
    std::iter::from_fn(move || {
        let (byte, length) = match *text.get(at)? {
            b'\\' if escapes => decode_one(&text[at + 1..]),
            byte => (Ok(byte), 1),
        };
        let span = at..text.len().min(at + length);
        at = span.end;
        Some(byte.map(|byte| (byte, span.clone())).map_err(|problem| BadEscape(problem, span)))
    })
}

/// The byte that follows a backslash, and the length of the whole escape.
fn decode_one(text: &[u8]) -> (Result<u8, &'static str>, usize) {
    let number = |text: &[u8], most, radix| {
        let digits = text.iter().take(most).map_while(|&digit| char::from(digit).to_digit(radix));
        digits.fold((0, 0), |(value, count), digit| (value * radix + digit, count + 1))
    };
    match text {
        [] => (Err("a backslash ends the text"), 1),
        [b'0'..=b'7', ..] => {
            let (value, count) = number(text, 3, 8);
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

/// Decodes a whole name or contents. `part` says which, for errors.
pub fn unescape(text: &[u8], part: &'static str) -> Result<Vec<u8>, Error> {
    let bytes: Result<_, _> = decode(text, true).map(|item| item.map(|(byte, _)| byte)).collect();
    bytes.map_err(|bad| bad.into_error(|span| Place::in_bytes(text, span).within(part)))
}

/// Printable ASCII that decodes to `bytes`, whatever follows it.
pub fn escape(bytes: &[u8]) -> String {
    let spell = |&byte: &u8| match NAMED.iter().find(|(_, named)| *named == byte) {
        Some(&(name, _)) => format!("\\{}", char::from(name)),
        None if byte == b' ' || byte.is_ascii_graphic() => char::from(byte).to_string(),
        None => format!("\\{byte:03o}"),
    };
    bytes.iter().map(spell).collect()
}
