//! Listings: the text form of a program, with indentation and comments.

use std::ops::Range;

use crate::lang::escapes::{self, Escapes};
use crate::runtime::{Error, Place, characters, text, try_push};

/// The line that ends the name and starts the contents.
pub const MARKER: &str = "__EOF__";
const ANCHOR_SPACING: usize = 256;

/// What it takes to find a byte of the program in the text that it came from.
#[derive(Clone, Debug)]
pub struct Listing {
    pub file: Option<String>,
    pub text: Vec<u8>,
    pub escapes: Option<Escapes>,
    anchors: Vec<Anchor>,
}

/// Ties a byte of the program to its spelling. A long line has many, so that no search is long.
#[derive(Clone, Debug)]
struct Anchor {
    program_offset: u32,
    text_offset: u32,
    number: u32,
    column: u32,
    line: Range<u32>,
}

/// The part of a line that is neither indentation nor comment.
pub fn code_of(line: &[u8]) -> &[u8] {
    line.split(|&byte| byte == b'\t').find(|field| !field.is_empty()).unwrap_or(&line[..0])
}

/// Whether a line has the comment that `explain` gives to literals.
pub fn is_explained(line: &[u8]) -> bool {
    let mut comments = line.split(|&byte| byte == b'\t').skip(1);
    comments.any(|comment| comment.starts_with(b"push ") || comment.starts_with(b"a comment: "))
}

/// The lines of a listing. The first is empty if it makes the listing a script.
///
/// A listing may mean to print such a line, so it must name `pxem`, and must not be one that `explain` wrote.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let first = text::script_line(text);
    let is_ours = |word: &[u8]| word == b"pxem" || word.ends_with(b"/pxem");
    let is_script = first.split(u8::is_ascii_whitespace).any(is_ours) && !is_explained(first);
    text::lines(if is_script { text::after_script_line(text) } else { text })
}

impl Listing {
    /// Also returns the name and the contents, joined, and the length of the name.
    pub fn read(
        bytes: Vec<u8>,
        file: Option<String>,
        escapes: Option<Escapes>,
    ) -> Result<(Self, Vec<u8>, usize), Error> {
        let text = text::decode(bytes)?;
        let (mut program, mut anchors, mut name_length) = (Vec::new(), Vec::new(), None);
        program.try_reserve_exact(text.len()).map_err(|_| Error::too_large_to_parse())?;
        for (line, number) in lines(&text).zip(1..) {
            let code = code_of(line);
            if code == MARKER.as_bytes() && name_length.is_none() {
                name_length = Some(program.len());
            } else if !code.is_empty() {
                let line_start = text::offset_in(&text, line);
                let indent = text::offset_in(line, code);
                let place = |span: Range<usize>| {
                    Place::in_line(
                        file.as_deref(),
                        number as usize,
                        line,
                        span.start + indent..span.end + indent,
                    )
                };
                let (mut anchored, mut column, mut start) = (0, 1, 0);
                while start < code.len() {
                    let at = indent + start;
                    if start == 0 || (at >= anchored + ANCHOR_SPACING && line[at] & 0xc0 != 0x80) {
                        (anchored, column) = (at, column + characters(&line[anchored..at]) as u32);
                        let (program_offset, text_offset) = (program.len() as u32, (line_start + at) as u32);
                        let line = line_start as u32..(line_start + line.len()) as u32;
                        let anchor = Anchor { program_offset, text_offset, number, column, line };
                        try_push(&mut anchors, anchor).map_err(|_| Error::too_large_to_parse())?;
                    }
                    let piece =
                        &code[start..code.len().min((anchored + ANCHOR_SPACING - indent).max(start + 1))];
                    let plain = escapes
                        .and_then(|_| piece.iter().position(|&byte| byte == b'\\'))
                        .unwrap_or(piece.len());
                    program.extend(&piece[..plain]);
                    start += plain;
                    if let Some(escape) =
                        escapes::decode(&code[start..], escapes).next().filter(|_| plain == 0)
                    {
                        let (byte, span) = escape.map_err(|bad| {
                            bad.into_error(|span| place(start + span.start..start + span.end))
                        })?;
                        program.push(byte);
                        start += span.end;
                    }
                }
            }
        }
        let name_length = name_length.unwrap_or(program.len());
        Ok((Self { file, text, escapes, anchors }, program, name_length))
    }

    /// The place of a span of the program, or of its first line if it has several.
    pub fn place(&self, span: Range<usize>) -> Option<Place> {
        let (anchor, marked) = self.locate(span)?;
        let (line, from) = (
            &self.text[anchor.line.start as usize..anchor.line.end as usize],
            anchor.text_offset - anchor.line.start,
        );
        let column = anchor.column as usize + characters(&line[from as usize..marked.start]);
        Some(Place::at_column(self.file.as_deref(), anchor.number as usize, column, line, marked))
    }

    /// The same, as a span of the whole text.
    pub fn extent(&self, span: Range<usize>) -> Range<usize> {
        self.locate(span).map_or(0..0, |(anchor, marked)| {
            anchor.line.start as usize + marked.start..anchor.line.start as usize + marked.end
        })
    }

    fn locate(&self, span: Range<usize>) -> Option<(&Anchor, Range<usize>)> {
        let index = self.anchors.partition_point(|anchor| anchor.program_offset as usize <= span.start);
        let anchor = &self.anchors[index.checked_sub(1)?];
        let line = &self.text[anchor.line.start as usize..anchor.line.end as usize];
        let from = (anchor.text_offset - anchor.line.start) as usize;
        let spellings = escapes::decode(&line[from..], self.escapes)
            .flatten()
            .map(|(_, spelling)| from + spelling.start..from + spelling.end);
        let in_code = spellings.take_while(|spelling| line[spelling.start] != b'\t');
        let mut marked =
            in_code.skip(span.start - anchor.program_offset as usize).take(span.len().min(ANCHOR_SPACING));
        let first = marked.next().unwrap_or(line.len()..line.len());
        let end = marked.last().map_or(first.end, |last| last.end);
        Some((anchor, first.start..end))
    }
}
