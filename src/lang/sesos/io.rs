//! `get` and `put`: bytes, characters and numbers.

use super::assembly::quoted;
use super::code::Code;
use super::machine::{Machine, seen};
use super::tape::Cell;
use crate::Eof;
use crate::engine::Observer;
use crate::runtime::characters::{self, STRAY, integer_in_line};
use crate::runtime::integers::{MIN_SMALL, workspace};
use crate::runtime::{Error, Stop, try_push};

const NO_CHARACTER: Stop =
    Stop::Fault("the cell is no Unicode character; `set mask` writes bytes, and `set numout` numbers");
/// A line is checked against the memory limit each time that it has grown by this much.
const LONG_LINE: usize = 4096;
/// Any number of this many digits fits a word.
const WORD_DIGITS: usize = 18;
/// The last character that UTF-8 writes as one byte.
pub const MAX_ASCII: i64 = 0x7f;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Encoding {
    Byte,
    Character,
    Number,
}

impl Encoding {
    #[inline]
    fn new(is_numeric: bool, is_masked: bool) -> Self {
        if is_numeric {
            Self::Number
        } else if is_masked {
            Self::Byte
        } else {
            Self::Character
        }
    }
}

impl Code {
    #[inline]
    pub fn input_encoding(&self) -> Encoding {
        self.directives.map_or(Encoding::Byte, |set| Encoding::new(set.numin, set.mask))
    }

    #[inline]
    pub fn output_encoding(&self) -> Encoding {
        self.directives.map_or(Encoding::Byte, |set| Encoding::new(set.numout, set.mask))
    }

    pub fn eof(&self, chosen: Eof) -> Eof {
        if self.directives.is_some() { Eof::Zero } else { chosen }
    }
}

fn no_number(line: &[u8]) -> Error {
    let help = if line.starts_with("\u{feff}".as_bytes()) {
        "save the input without a byte-order mark"
    } else {
        "under `set numin`, each line of input holds one integer and nothing else"
    };
    Error::load(format!("the input line {} is no number, so `get` reads 0", quoted(line))).with_help(help)
}

impl<T: Cell> Machine<'_, T> {
    /// Returns whether there was something to read.
    #[inline]
    pub fn get(&mut self, observer: &mut impl Observer) -> Result<bool, Stop> {
        let found = match self.code.input_encoding() {
            Encoding::Byte => Some(i64::from(self.io.read()?)).filter(|&byte| byte >= 0),
            Encoding::Character => self.read_character()?,
            Encoding::Number => self.read_number()?,
        };
        match (found, self.code.eof(self.options.eof)) {
            (Some(word), _) => *self.cell() = T::wrap(word),
            (None, Eof::Zero) => *self.cell() = T::default(),
            (None, Eof::MinusOne) => *self.cell() = T::wrap(-1),
            (None, Eof::Keep) => {}
        }
        if found.is_none() {
            observer.note(self.pc, seen::END_OF_INPUT);
        }
        Ok(found.is_some())
    }

    /// It waits for no more input than it must.
    fn read_character(&mut self) -> Result<Option<i64>, Stop> {
        if let Some(byte) = self.stray_bytes.pop_front() {
            return Ok(Some(STRAY + i64::from(byte)));
        }
        let Ok(first) = u8::try_from(self.io.read()?) else { return Ok(None) };
        let mut bytes = [first, 0, 0, 0];
        let mut length = 1;
        loop {
            // An error with no length means that the character is only incomplete.
            match str::from_utf8(&bytes[..length]) {
                Ok(text) => return Ok(text.chars().next().map(|character| u32::from(character).into())),
                Err(error) if error.error_len().is_some() => break,
                Err(_) => bytes[length] = self.io.peek()?.unwrap_or(0),
            }
            // A byte that cannot continue it stays in the input.
            if str::from_utf8(&bytes[..=length]).is_err_and(|error| error.error_len().is_some()) {
                break;
            }
            self.io.read()?;
            length += 1;
        }
        // Each byte of a broken character is read as a stray byte of its own.
        self.stray_bytes.extend(&bytes[1..length]);
        Ok(Some(STRAY + i64::from(first)))
    }

    fn read_number(&mut self) -> Result<Option<i64>, Stop> {
        let mut line = Vec::new();
        while let Some(byte) = u8::try_from(self.io.read()?).ok().filter(|&byte| byte != b'\n') {
            try_push(&mut line, byte)?;
            if line.len() % LONG_LINE == 0 {
                self.afford(2 * line.len())?;
            }
        }
        let Some((is_negative, digits)) = integer_in_line(&line) else {
            if String::from_utf8_lossy(&line).contains(char::is_numeric) {
                self.io.warn_once(|| no_number(&line))?;
            }
            return Ok(None);
        };
        // A cell that wraps needs only the low bits, which wrapping arithmetic keeps.
        if digits.len() <= WORD_DIGITS || !T::IS_EXACT {
            let size = digits
                .iter()
                .fold(0i64, |size, digit| size.wrapping_mul(10).wrapping_add((digit - b'0').into()));
            return Ok(Some(if is_negative { size.wrapping_neg() } else { size }));
        }
        self.afford(digits.len())?;
        self.heap.parse(is_negative, digits, self.io.deadline()).map(Some)
    }

    #[inline]
    pub fn put(&mut self) -> Result<(), Stop> {
        let word: i64 = (*self.cell()).into();
        match self.code.output_encoding() {
            Encoding::Byte => self.io.write(self.heap.low_byte(word)),
            Encoding::Character => {
                self.io.write_all(characters::encode(word, &mut [0; 4]).ok_or(NO_CHARACTER)?)
            }
            Encoding::Number => {
                if word >= MIN_SMALL {
                    self.io.write_all(itoa::Buffer::new().format(word).as_bytes())?;
                } else {
                    self.afford(workspace(self.heap.size_of(word)))?;
                    self.io.write_all(self.heap.decimal(word, self.io.deadline())?.as_bytes())?;
                }
                self.io.write(b'\n')
            }
        }
    }
}
