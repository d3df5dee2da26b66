//! Listings: the text form of a program, with indentation and comments.

use std::ops::Range;

use super::escapes;
use crate::runtime::{Error, Place, text, try_push};

/// The line that ends the name and starts the contents.
pub const MARKER: &str = "__EOF__";

/// What it takes to find a byte of the program in the text that it came from.
#[derive(Debug)]
pub struct Listing {
    file: Option<String>,
    text: Vec<u8>,
    escapes: bool,
    lines: Vec<CodeLine>,
}

#[derive(Debug)]
struct CodeLine {
    number: u32,
    text_offset: u32,
    code_offset: u32,
}

/// The part of a line that is neither indentation nor comment.
fn code_of(line: &[u8]) -> &[u8] {
    line.split(|&byte| byte == b'\t').find(|field| !field.is_empty()).unwrap_or(&line[..0])
}

impl Listing {
    /// Also returns the name and the contents, joined, and the length of the name.
    pub fn read(
        bytes: Vec<u8>,
        file: Option<String>,
        escapes: bool,
    ) -> Result<(Self, Vec<u8>, usize), Error> {
        let text = text::decode(bytes)?;
        let (mut program, mut lines, mut name_length) = (Vec::new(), Vec::new(), None);
        program.try_reserve_exact(text.len()).map_err(|_| Error::too_large_to_parse())?;
        for (line, number) in text::lines(&text).zip(1..) {
            let code = code_of(line);
            if code == MARKER.as_bytes() && name_length.is_none() {
                name_length = Some(program.len());
            } else if !code.is_empty() {
                let text_offset = text::offset_in(&text, line) as u32;
                let entry = CodeLine { number, text_offset, code_offset: program.len() as u32 };
                try_push(&mut lines, entry).map_err(|_| Error::too_large_to_parse())?;
                let indent = text::offset_in(line, code);
                let place = |span: Range<usize>| {
                    Place::in_line(
                        file.as_deref(),
                        number as usize,
                        line,
                        span.start + indent..span.end + indent,
                    )
                };
                for item in escapes::decode(code, escapes) {
                    program.push(item.map_err(|bad| bad.into_error(place))?.0);
                }
            }
        }
        let name_length = name_length.unwrap_or(program.len());
        Ok((Self { file, text, escapes, lines }, program, name_length))
    }

    /// The place of a span of the program, or of its first line if it has several.
    pub fn place(&self, span: Range<usize>) -> Option<Place> {
        let index = self.lines.partition_point(|line| line.code_offset as usize <= span.start);
        let entry = &self.lines[index.checked_sub(1)?];
        let line = text::lines(&self.text[entry.text_offset as usize..]).next()?;
        let code = code_of(line);
        let spellings = escapes::decode(code, self.escapes).flatten().map(|(_, spelling)| spelling);
        let mut marked = spellings.skip(span.start - entry.code_offset as usize).take(span.len());
        let first = marked.next().unwrap_or(code.len()..code.len());
        let end = marked.last().map_or(first.end, |last| last.end);
        let indent = text::offset_in(line, code);
        let span = indent + first.start..indent + end;
        Some(Place::in_line(self.file.as_deref(), entry.number as usize, line, span))
    }
}
