//! Reading source files, and decoding those that are text.

use std::fs::File;
use std::io::Read;
use std::ops::Range;
use std::path::Path;

use super::{Error, ErrorKind, Place, printable};

/// The largest source. It also keeps every offset and index within 32 bits.
pub const MAX_SOURCE: usize = 64 << 20;

pub fn check_size(length: usize) -> Result<(), Error> {
    match length {
        ..=MAX_SOURCE => Ok(()),
        _ => Err(Error::load("the source is larger than 64 MiB")),
    }
}

/// A path as printable text.
pub fn display(path: &Path) -> String {
    printable(path.as_os_str().as_encoded_bytes())
}

/// Reads a source file. One that is too large is refused without reading it all.
pub fn read(path: &Path) -> Result<Vec<u8>, Error> {
    let name = format!("`{}`", display(path));
    let opened = File::open(path).and_then(|file| Ok((file.metadata()?.len(), file)));
    let (length, file) = opened.map_err(|cause| unreadable(&name, cause))?;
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

/// Drops a UTF-8 byte-order mark and converts marked UTF-16. All else passes through.
pub fn decode(mut bytes: Vec<u8>) -> Result<Vec<u8>, Error> {
    check_size(bytes.len())?;
    match bytes[..] {
        [0xef, 0xbb, 0xbf, ..] => {
            bytes.drain(..3);
            Ok(bytes)
        }
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] if is_utf32(&bytes) => {
            Err(Error::load("the file is UTF-32").with_help("save it as UTF-8"))
        }
        [0xff, 0xfe, ..] => from_utf16(&bytes[2..], u16::from_le_bytes),
        [0xfe, 0xff, ..] => from_utf16(&bytes[2..], u16::from_be_bytes),
        _ => Ok(bytes),
    }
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
        let end = memchr::memchr2(b'\n', b'\r', text);
        rest = end.map(|end| &text[end + if text[end..].starts_with(b"\r\n") { 2 } else { 1 }..]);
        Some(&text[..end.unwrap_or(text.len())])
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
        let (line, start) = (self.line(text, number), self.0[number - 1] as usize);
        Place::in_line(
            file,
            number,
            line,
            (span.start - start).min(line.len())..(span.end - start).min(line.len()),
        )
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

/// Where `part`, a slice of `whole`, starts.
pub fn offset_in(whole: &[u8], part: &[u8]) -> usize {
    part.as_ptr().addr() - whole.as_ptr().addr()
}
