//! The text of a program, and finding places in it.

use std::ops::Range;
use std::sync::OnceLock;

use crate::runtime::text::{self, LineIndex};
use crate::runtime::{Error, Place, printable};

#[derive(Clone, Debug)]
pub struct Source {
    pub text: Vec<u8>,
    /// The printable name that errors give the program.
    pub file: Option<String>,
    index: OnceLock<LineIndex>,
}

impl Source {
    /// The text is decoded as [`text::decode`] says.
    pub fn new(bytes: Vec<u8>, file: Option<String>) -> Result<Self, Error> {
        Ok(Self { text: text::decode(bytes)?, file, index: OnceLock::new() })
    }

    /// For a language that refuses all else.
    pub fn as_utf8(&self) -> Result<&str, Error> {
        str::from_utf8(&self.text).map_err(|error| {
            let start = error.valid_up_to();
            self.error(start..start + 1, "the file is not UTF-8").with_help("save it as UTF-8")
        })
    }

    /// Where the code starts: after a first line that makes the file a script, if there is one.
    pub fn code_start(&self) -> usize {
        if text::script_line(&self.text).is_empty() {
            return 0;
        }
        text::lines(&self.text).nth(1).map_or(self.text.len(), |second| self.span_of(second).start)
    }

    /// The offsets of a slice of the text.
    pub fn span_of(&self, part: &[u8]) -> Range<usize> {
        let start = text::offset_in(&self.text, part);
        start..start + part.len()
    }

    fn index(&self) -> &LineIndex {
        self.index.get_or_init(|| LineIndex::new(&self.text))
    }

    pub fn line_number(&self, offset: usize) -> usize {
        self.index().number(offset)
    }

    pub fn place(&self, span: Range<usize>) -> Place {
        self.index().place(self.file.as_deref(), &self.text, span)
    }

    /// An error that keeps the program from starting.
    pub fn error(&self, span: Range<usize>, message: impl Into<String>) -> Error {
        Error::load(message).at(self.place(span))
    }

    /// The start of a span, as text that is safe on a terminal.
    pub fn excerpt(&self, span: Range<usize>) -> String {
        const MOST_BYTES: usize = 48;
        let bytes = &self.text[span];
        if bytes.len() <= MOST_BYTES {
            return printable(bytes);
        }
        // In UTF-8, each byte of a character but the first starts with the bits 10.
        let starts_character = |&at: &usize| bytes[at] >> 6 != 0b10;
        let cut = (0..=MOST_BYTES).rfind(starts_character).unwrap_or(0);
        printable(&bytes[..cut]) + "…"
    }
}
