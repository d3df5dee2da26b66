//! Reading source files, and decoding those that are text.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use super::{Error, ErrorKind, Place, printable};

/// The largest source. It also keeps every offset and index within 32 bits.
pub const MAX_SOURCE: usize = 64 << 20;

pub fn check_size(length: usize) -> Result<(), Error> {
    if length <= MAX_SOURCE { Ok(()) } else { Err(Error::load("the source is larger than 64 MiB")) }
}

/// A path as printable text.
pub fn display(path: &Path) -> String {
    printable(path.as_os_str().as_encoded_bytes())
}

/// Reads a source file. One that is too large is refused without reading it all.
pub fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let name = format!("`{}`", display(path));
    let file = File::open(path).map_err(|cause| unreadable(&name, cause))?;
    let length = file.metadata().map_err(|cause| unreadable(&name, cause))?.len();
    read_from(file, usize::try_from(length).unwrap_or(usize::MAX), &name)
}

/// `length` is what to expect. Pipes and devices have none, and may have no end.
pub fn read_from(source: impl Read, length: usize, name: &str) -> Result<Vec<u8>, Error> {
    let too_large = |_| Error::load(format!("{name} is larger than 64 MiB"));
    check_size(length).map_err(too_large)?;
    let mut bytes = Vec::new();
    bytes.try_reserve_exact(length).map_err(|_| Error::too_large_to_parse())?;
    source.take(MAX_SOURCE as u64 + 1).read_to_end(&mut bytes).map_err(|cause| unreadable(name, cause))?;
    check_size(bytes.len()).map_err(too_large)?;
    Ok(bytes)
}

pub fn unreadable(name: &str, cause: std::io::Error) -> Error {
    Error::load(format!("cannot read {name}")).caused_by(cause)
}

pub fn unwritable(kind: ErrorKind, path: &Path, cause: std::io::Error) -> Error {
    Error::new(kind, format!("cannot write `{}`", display(path))).caused_by(cause)
}

// The byte-order mark, in each encoding.
const UTF8_MARK: &[u8] = &[0xef, 0xbb, 0xbf];
const UTF16_LE_MARK: &[u8] = &[0xff, 0xfe];
const UTF16_BE_MARK: &[u8] = &[0xfe, 0xff];
const UTF32_LE_MARK: &[u8] = &[0xff, 0xfe, 0, 0];
const UTF32_BE_MARK: &[u8] = &[0, 0, 0xfe, 0xff];

/// Drops a UTF-8 byte-order mark and converts marked UTF-16. All else passes through.
pub fn decode(mut bytes: Vec<u8>) -> Result<Vec<u8>, Error> {
    check_size(bytes.len())?;
    // One mark of UTF-32 starts with one of UTF-16, so it is looked for first.
    let has_utf32_mark = bytes.starts_with(UTF32_LE_MARK) || bytes.starts_with(UTF32_BE_MARK);
    if has_utf32_mark && is_utf32(&bytes) {
        return Err(Error::load("the file is UTF-32").with_help("save it as UTF-8"));
    }
    if let Some(rest) = bytes.strip_prefix(UTF16_LE_MARK) {
        return from_utf16(rest, u16::from_le_bytes);
    }
    if let Some(rest) = bytes.strip_prefix(UTF16_BE_MARK) {
        return from_utf16(rest, u16::from_be_bytes);
    }
    if bytes.starts_with(UTF8_MARK) {
        bytes.drain(..UTF8_MARK.len());
    }
    Ok(bytes)
}

/// A UTF-32 mark could also be NULs, which are valid Pxem, so the rest must agree with it.
fn is_utf32(bytes: &[u8]) -> bool {
    let unit = if bytes[0] == 0 { u32::from_be_bytes } else { u32::from_le_bytes };
    let (units, rest) = bytes.as_chunks::<4>();
    units.len() > 1 && rest.is_empty() && units.iter().all(|&bytes| char::from_u32(unit(bytes)).is_some())
}

fn from_utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Result<Vec<u8>, Error> {
    let (pairs, rest) = bytes.as_chunks::<2>();
    let mut text = String::new();
    let broken = |text: &str, problem: &str| {
        let line = lines(text.as_bytes()).count();
        Error::load(format!("the file is marked as UTF-16, but line {line} has {problem}"))
    };
    for character in char::decode_utf16(pairs.iter().map(|&pair| unit(pair))) {
        text.push(character.map_err(|_| broken(&text, "an unpaired surrogate"))?);
    }
    match rest {
        [] => Ok(text.into_bytes()),
        _ => Err(broken(&text, "half a character")),
    }
}

/// The first line without its ending, if it is one that lets Unix run the file as a script. Else nothing.
pub fn script_line(text: &[u8]) -> &[u8] {
    if text.starts_with(b"#!/") { lines(text).next().unwrap_or_default() } else { &[] }
}

/// The rest of the text. Its lines have the same numbers as in the whole.
pub fn after_script_line(text: &[u8]) -> &[u8] {
    &text[script_line(text).len()..]
}

/// The lines of a text, without their endings: LF, CRLF or CR.
pub fn lines(text: &[u8]) -> impl Iterator<Item = &[u8]> {
    let mut rest = Some(text);
    std::iter::from_fn(move || {
        let text = rest?;
        let Some(end) = memchr::memchr2(b'\n', b'\r', text) else { return rest.take() };
        let (line, ending) = text.split_at(end);
        rest = Some(ending.strip_prefix(b"\r\n").unwrap_or(&ending[1..]));
        Some(line)
    })
}

/// The offset at which each line starts, for finding many places quickly.
#[derive(Clone, Debug)]
pub struct LineIndex(Vec<u32>);

impl LineIndex {
    pub fn new(text: &[u8]) -> Self {
        Self(lines(text).map(|line| offset_in(text, line) as u32).collect())
    }

    /// The place of a span of the text, or of its first line if it has several.
    pub fn place(&self, file: Option<&str>, text: &[u8], span: Range<usize>) -> Place {
        let number = self.number(span.start);
        let line = self.line(text, number);
        let line_start = self.0[number - 1] as usize;
        let in_line = |offset: usize| (offset - line_start).min(line.len());
        Place::in_line(file, number, line, in_line(span.start)..in_line(span.end))
    }

    /// The number of the line that holds this offset.
    pub fn number(&self, offset: usize) -> usize {
        self.0.partition_point(|&start| start as usize <= offset)
    }

    /// The line with this number, counted from 1.
    pub fn line<'a>(&self, text: &'a [u8], number: usize) -> &'a [u8] {
        lines(&text[self.0[number - 1] as usize..]).next().unwrap_or_default()
    }
}

/// The bytes of a line before a column, which counts characters from 1.
pub fn bytes_before_column(line: &[u8], column: usize) -> usize {
    String::from_utf8_lossy(line).chars().take(column - 1).map(char::len_utf8).sum()
}

/// Where `part`, a slice of `whole`, starts.
pub fn offset_in(whole: &[u8], part: &[u8]) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}
