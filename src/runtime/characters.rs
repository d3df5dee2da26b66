//! Characters and numbers in input and output, as Sesos, Fourier and Woefully have them from Python.
//!
//! A byte that is part of no UTF-8 character is *stray*. It has a code of its own, so any input can be written back.

/// The code of a stray byte is this plus itself.
pub const STRAY: i64 = 0xdc00;

/// The bytes for a code, or `None` if it is no character's.
#[inline]
pub fn encode(code: i64, buffer: &mut [u8; 4]) -> Option<&[u8]> {
    if (STRAY + 0x80..=STRAY + 0xff).contains(&code) {
        buffer[0] = code as u8;
        return Some(&buffer[..1]);
    }
    let character = char::from_u32(u32::try_from(code).ok()?)?;
    Some(character.encode_utf8(buffer).as_bytes())
}

pub fn codes(bytes: &[u8]) -> impl Iterator<Item = i64> {
    bytes.utf8_chunks().flat_map(|chunk| {
        let valid = chunk.valid().chars().map(|character| i64::from(u32::from(character)));
        valid.chain(chunk.invalid().iter().map(|&byte| STRAY + i64::from(byte)))
    })
}

/// The code of the text's character, if it has exactly one.
pub fn only_code(bytes: &[u8]) -> Option<i64> {
    let mut codes = codes(bytes);
    codes.next().filter(|_| codes.next().is_none())
}

/// ASCII's white space. Rust's own test leaves out the vertical tab.
pub fn is_space(byte: u8) -> bool {
    byte.is_ascii_whitespace() || byte == 0x0b
}

/// Whether an integer is negative, and its digits. It may have a sign, and single underscores between digits.
pub fn integer_digits(text: &[u8]) -> Option<(bool, Vec<u8>)> {
    let unsigned = text.strip_prefix(b"+").or(text.strip_prefix(b"-")).unwrap_or(text);
    let groups = || unsigned.split(|&byte| byte == b'_');
    let is_valid = groups().all(|group| !group.is_empty() && group.iter().all(u8::is_ascii_digit));
    is_valid.then(|| (text.starts_with(b"-"), groups().flatten().copied().collect()))
}

/// The same for a line of input, which may have white space around it.
pub fn integer_in_line(line: &[u8]) -> Option<(bool, Vec<u8>)> {
    let start = line.iter().position(|&byte| !is_space(byte))?;
    let last = line.iter().rposition(|&byte| !is_space(byte))?;
    integer_digits(&line[start..=last])
}
