//! Cutting the text into lines, and applying its macros to them.

use std::borrow::Cow;
use std::ops::Range;

use crate::runtime::{Error, probe};
use crate::vm::Source;

pub const WHITE_SPACE: [char; 4] = [' ', '\t', '\x0b', '\x0c'];
const LINE_ENDS: [char; 5] = ['\n', '\r', '\u{85}', '\u{2028}', '\u{2029}'];
const COMMENTS: [&str; 5] = ["//", "/*", "*", "#", "def"];

/// Macros may add so many bytes to a program in all.
const MAX_GROWTH: usize = 16 << 20;
/// Each macro reads each line, and together they may read so many bytes. A line counts as at least so many.
const MAX_READING: usize = 1 << 30;
const LEAST_READING: usize = 32;

/// Each line without its leading white space, and with its span.
pub fn lines(text: &str) -> impl Iterator<Item = (Range<usize>, &str)> {
    let mut next = Some(0);
    std::iter::from_fn(move || {
        let rest = text[next?..].trim_start_matches(WHITE_SPACE);
        let start = text.len() - rest.len();
        let (line, ending) = rest.split_at(rest.find(LINE_ENDS).unwrap_or(rest.len()));
        let end = start + line.len();
        next = match ending.chars().next() {
            Some(_) if ending.starts_with("\r\n") => Some(end + "\r\n".len()),
            Some(first) => Some(end + first.len_utf8()),
            None => None,
        };
        Some((start..end, line))
    })
}

pub fn is_comment(line: &str) -> bool {
    COMMENTS.iter().any(|start| line.starts_with(start))
}

#[derive(Default)]
pub struct Macros {
    /// Each pattern with its replacement.
    pairs: Vec<(String, String)>,
    /// The bytes that they have added so far, and that they have read.
    grown: usize,
    read: usize,
}

/// The reference's macros are regular expressions, so what would be special there must be escaped.
fn unescape(source: &Source, piece: &str, special: &str) -> Result<String, Error> {
    let mut text = String::new();
    let mut characters = piece.char_indices().peekable();
    while let Some((at, character)) = characters.next() {
        match characters.next_if(|(_, next)| character == '\\' && next.is_ascii_punctuation()) {
            Some((_, escaped)) => text.push(escaped),
            None if special.contains(character) => {
                let message =
                    format!("`{character}` is special in a regular expression, and macros are plain text");
                let error = source.error(source.span_of(&piece.as_bytes()[at..=at]), message);
                return Err(error.with_help("put a backslash before it to mean the character itself"));
            }
            None => text.push(character),
        }
    }
    Ok(text)
}

impl Macros {
    /// From a line that starts with `def`.
    pub fn new(source: &Source, line: &str) -> Result<Self, Error> {
        probe(line.len() * size_of::<(String, String)>()).map_err(|_| Error::too_large_to_parse())?;
        let mut pieces = line.trim_end_matches(' ').split(' ').skip(1);
        let mut pairs = Vec::new();
        while let Some(pattern) = pieces.next() {
            let error = |message| source.error(source.span_of(pattern.as_bytes()), message);
            if pattern.is_empty() {
                let error = error("a macro's pattern is empty");
                return Err(error.with_help("put just one space between the words"));
            }
            let replacement = pieces.next().ok_or_else(|| error("this macro has no replacement"))?;
            let pattern = unescape(source, pattern, r"\^$.|?*+()[{")?;
            let replacement = unescape(source, replacement, r"\$")?;
            pairs.push((pattern, replacement));
        }
        Ok(Self { pairs, ..Self::default() })
    }

    pub fn apply<'a>(&mut self, source: &Source, line: &'a str) -> Result<Cow<'a, str>, Error> {
        let error = |message| source.error(source.span_of(line.as_bytes()), message);
        let mut text = Cow::Borrowed(line);
        for (pattern, replacement) in &self.pairs {
            self.read += text.len().max(LEAST_READING);
            if self.read > MAX_READING {
                return Err(error("by this line, the macros have had to read more than 1 GiB"));
            }
            if !text.contains(pattern) {
                continue;
            }
            let matches = text.matches(pattern).count();
            let growth = matches.saturating_mul(replacement.len().saturating_sub(pattern.len()));
            self.grown = self.grown.saturating_add(growth);
            if self.grown > MAX_GROWTH {
                return Err(error("by this line, the macros have added more than 16 MiB"));
            }
            // Replacing is far slower than finding nothing.
            self.read += LEAST_READING * matches;
            probe(3 * (text.len() + growth)).map_err(|_| Error::too_large_to_parse())?;
            text = text.replace(pattern, replacement).into();
        }
        Ok(text)
    }
}
