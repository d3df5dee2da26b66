//! A place in a source, with the excerpt that a report quotes.

use std::fmt::{self, Write};
use std::ops::Range;

use unicode_width::{UnicodeWidthChar, UnicodeWidthStr};

/// Bytes quoted on each side of the underlined part, and at most within it.
const CONTEXT: usize = 32;
/// In UTF-8, the first byte of a character is followed by at most so many others.
const MOST_CONTINUATIONS: usize = char::MAX_LEN_UTF8 - 1;

/// A place in a program's source.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Place {
    part: Option<&'static str>,
    file: Option<String>,
    line: Option<usize>,
    column: usize,
    /// The bytes that are underlined.
    length: usize,
    /// Printable text before, under and after the underline.
    excerpt: [String; 3],
}

impl Place {
    /// The line, from 1, in a program that is text. Raw Pxem has no lines.
    pub fn line(&self) -> Option<usize> {
        self.line
    }

    /// The character of that line, or the byte of a raw name or raw contents, from 1.
    pub fn column(&self) -> usize {
        self.column
    }

    #[cfg(feature = "web")]
    pub(crate) fn length(&self) -> usize {
        self.length
    }

    #[cfg(feature = "web")]
    pub(crate) fn part(&self) -> Option<&str> {
        self.part
    }

    /// A span of bytes that have no lines.
    pub(crate) fn in_bytes(bytes: &[u8], span: Range<usize>) -> Self {
        Self {
            part: None,
            file: None,
            line: None,
            column: span.start + 1,
            length: span.len(),
            excerpt: excerpt(bytes, span, printable),
        }
    }

    /// A span of bytes within `line`, whose number counts from 1.
    pub(crate) fn in_line(file: Option<&str>, number: usize, line: &[u8], span: Range<usize>) -> Self {
        let column = characters(&line[..span.start]) + 1;
        Self::at_column(file, number, column, line, span)
    }

    /// The same, for a caller that knows the column, and so need not pay for a long line.
    pub(crate) fn at_column(
        file: Option<&str>,
        number: usize,
        column: usize,
        line: &[u8],
        span: Range<usize>,
    ) -> Self {
        // In a text, tabs are layout, but one must be able to tell them from spaces.
        let show =
            |part: &[u8]| part.split(|&byte| byte == b'\t').map(printable).collect::<Vec<_>>().join("→   ");
        let file = file.map(str::to_owned);
        Self {
            part: None,
            file,
            line: Some(number),
            column,
            length: span.len(),
            excerpt: excerpt(line, span, show),
        }
    }

    /// Names the part of the program, such as "the name".
    pub(crate) fn within(self, part: &'static str) -> Self {
        Self { part: Some(part), ..self }
    }

    /// The place and its excerpt, in the style of rustc.
    pub(crate) fn quote(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let number = self.line.map(|line| line.to_string()).unwrap_or_default();
        let margin = number.len().max(1);
        let [before, marked, after] = &self.excerpt;
        let underline = " ".repeat(before.width()) + &"^".repeat(marked.width().max(1));
        writeln!(f, "\n{:margin$}--> {self}", "")?;
        writeln!(f, "{:margin$} |", "")?;
        writeln!(f, "{number:margin$} | {before}{marked}{after}")?;
        write!(f, "{:margin$} | {underline}", "")
    }
}

impl fmt::Display for Place {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let column = self.column;
        match (self.line, &self.file) {
            (Some(line), Some(file)) => write!(f, "{file}:{line}:{column}")?,
            (Some(line), None) => write!(f, "line {line}, column {column}")?,
            (None, _) => return write!(f, "{}, byte {column}", self.part.unwrap_or("the text")),
        }
        self.part.map_or(Ok(()), |part| write!(f, ", in {part}"))
    }
}

/// A byte that is not UTF-8 counts as one.
pub fn characters(bytes: &[u8]) -> usize {
    bytes.utf8_chunks().map(|chunk| chunk.valid().chars().count() + chunk.invalid().len()).sum()
}

/// Whether a byte of UTF-8 goes on with a character, and does not start one.
fn is_continuation(byte: u8) -> bool {
    matches!(byte, 0b1000_0000..=0b1011_1111)
}

fn excerpt(bytes: &[u8], span: Range<usize>, show: fn(&[u8]) -> String) -> [String; 3] {
    // Cut between characters where the bytes are UTF-8.
    let boundary = |from: usize| {
        let from = from.min(bytes.len());
        let following = bytes[from..].iter().take(MOST_CONTINUATIONS);
        from + following.take_while(|&&byte| is_continuation(byte)).count()
    };
    let start = if span.start > CONTEXT { boundary(span.start - CONTEXT) } else { 0 };
    let marked_end = boundary(span.start + CONTEXT).min(span.end).min(bytes.len());
    let end = boundary(marked_end + CONTEXT);
    let dots = |cut: bool| if cut { "…" } else { "" };
    [
        dots(start > 0).to_owned() + &show(&bytes[start..span.start]),
        show(&bytes[span.start..marked_end]),
        show(&bytes[marked_end..end]) + dots(end < bytes.len()),
    ]
}

/// Bytes as text that is safe on a terminal: whatever is invisible or not UTF-8 is escaped.
pub fn printable(bytes: &[u8]) -> String {
    fn escape(text: &mut String, bytes: &[u8]) {
        for byte in bytes {
            let _ = write!(text, "\\x{byte:02x}");
        }
    }
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        for character in chunk.valid().chars() {
            let visible = character.width().is_some_and(|width| width > 0) && !character.is_whitespace();
            match character {
                '\n' => text.push_str("\\n"),
                '\r' => text.push_str("\\r"),
                '\t' => text.push_str("\\t"),
                _ if visible || character == ' ' => text.push(character),
                _ => escape(&mut text, character.encode_utf8(&mut [0; char::MAX_LEN_UTF8]).as_bytes()),
            }
        }
        escape(&mut text, chunk.invalid());
    }
    text
}
