//! Listings: the text form of a program, with indentation and comments.

use std::ops::Range;

use crate::lang::escapes::{self, Escapes};
use crate::runtime::{Error, Place, characters, text, try_push};

/// The line that ends the name and starts the contents.
pub const MARKER: &str = "__EOF__";
/// About how many bytes of a long line lie between two anchors.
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
    /// The number of its line, and its column there.
    number: u32,
    column: u32,
    /// That line's bytes in the text.
    line: Range<u32>,
}

impl Anchor {
    fn line_in<'a>(&self, text: &'a [u8]) -> &'a [u8] {
        &text[self.line.start as usize..self.line.end as usize]
    }

    fn offset_in_line(&self) -> usize {
        (self.text_offset - self.line.start) as usize
    }
}

/// Gathers the program from the lines of a listing.
struct Reader<'a> {
    text: &'a [u8],
    file: Option<&'a str>,
    escapes: Option<Escapes>,
    program: Vec<u8>,
    anchors: Vec<Anchor>,
}

impl Reader<'_> {
    /// Adds the bytes that `code` spells, which is a part of `line`.
    fn read_line(&mut self, line: &[u8], number: u32, code: &[u8]) -> Result<(), Error> {
        let line_start = text::offset_in(self.text, line);
        let indent = text::offset_in(line, code);
        // The last anchor's offset in the line, and its column.
        let mut anchored = 0;
        let mut column = 1;
        // The bytes of `code` that have been read.
        let mut start = 0;
        while start < code.len() {
            let at = indent + start;
            if start == 0 || (at >= anchored + ANCHOR_SPACING && starts_character(line[at])) {
                column += characters(&line[anchored..at]) as u32;
                anchored = at;
                let anchor = Anchor {
                    program_offset: self.program.len() as u32,
                    text_offset: (line_start + at) as u32,
                    number,
                    column,
                    line: line_start as u32..(line_start + line.len()) as u32,
                };
                try_push(&mut self.anchors, anchor).map_err(|_| Error::too_large_to_parse())?;
            }

            // Plain bytes are copied together, up to an escape or to where the next anchor is due.
            let due = (anchored + ANCHOR_SPACING - indent).max(start + 1);
            let piece = &code[start..code.len().min(due)];
            let backslash = self.escapes.and_then(|_| piece.iter().position(|&byte| byte == b'\\'));
            let plain = backslash.unwrap_or(piece.len());
            self.program.extend(&piece[..plain]);
            start += plain;

            if plain == 0
                && let Some(escape) = escapes::decode(&code[start..], self.escapes).next()
            {
                let place = |span: Range<usize>| {
                    Place::in_line(self.file, number as usize, line, at + span.start..at + span.end)
                };
                let (byte, spelling) = escape.map_err(|bad| bad.into_error(place))?;
                self.program.push(byte);
                start += spelling.end;
            }
        }
        Ok(())
    }
}

/// In UTF-8, the later bytes of a character start with the bits `10`.
fn starts_character(byte: u8) -> bool {
    byte & 0b1100_0000 != 0b1000_0000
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
        let mut reader =
            Reader { text: &text, file: file.as_deref(), escapes, program: Vec::new(), anchors: Vec::new() };
        reader.program.try_reserve_exact(text.len()).map_err(|_| Error::too_large_to_parse())?;
        let mut name_length = None;
        for (line, number) in lines(&text).zip(1..) {
            let code = code_of(line);
            if code == MARKER.as_bytes() && name_length.is_none() {
                name_length = Some(reader.program.len());
            } else if !code.is_empty() {
                reader.read_line(line, number, code)?;
            }
        }
        let Reader { program, anchors, .. } = reader;
        let name_length = name_length.unwrap_or(program.len());
        Ok((Self { file, text, escapes, anchors }, program, name_length))
    }

    /// The place of a span of the program, or of its first line if it has several.
    pub fn place(&self, span: Range<usize>) -> Option<Place> {
        let (anchor, marked) = self.locate(span)?;
        let line = anchor.line_in(&self.text);
        let column = anchor.column as usize + characters(&line[anchor.offset_in_line()..marked.start]);
        Some(Place::at_column(self.file.as_deref(), anchor.number as usize, column, line, marked))
    }

    /// The same, as a span of the whole text.
    pub fn extent(&self, span: Range<usize>) -> Range<usize> {
        let Some((anchor, marked)) = self.locate(span) else { return 0..0 };
        let line_start = anchor.line.start as usize;
        line_start + marked.start..line_start + marked.end
    }

    /// The last anchor that is not after the span, and the bytes of that anchor's line that spell the span.
    fn locate(&self, span: Range<usize>) -> Option<(&Anchor, Range<usize>)> {
        let index = self.anchors.partition_point(|anchor| anchor.program_offset as usize <= span.start);
        let anchor = &self.anchors[index.checked_sub(1)?];
        let line = anchor.line_in(&self.text);
        let from = anchor.offset_in_line();
        // Decoding again from the anchor gives one spelling for each byte of the program.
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
