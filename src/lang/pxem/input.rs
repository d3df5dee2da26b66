//! `._`: reading a number.

use super::cell::{Arithmetic, NUMBER_TOO_LARGE, Width};
use super::machine::Machine;
use crate::BadNumber;
use crate::runtime::{Stop, try_push};

const NO_NUMBER: Stop = Stop::Fault("`._` found no number in the input; --bad-number zero reads that as 0");
/// Any number of this many digits fits a word.
const WORD_DIGITS: usize = 18;
/// The bytes that a big number may take beyond one for each digit. They cover its cell too, so that
/// pushing the new handle cannot start a collection.
const BIG_OVERHEAD: usize = 128;

/// The white space of C, which unlike Rust's includes the vertical tab.
fn is_space(byte: u8) -> bool {
    matches!(byte, b' ' | b'\t'..=b'\r')
}

fn small_number(negative: bool, digits: &[u8], width: Width) -> Option<i64> {
    if digits.len() > WORD_DIGITS {
        return None;
    }
    let size = digits.iter().fold(0, |value, digit| value * 10 + i64::from(digit - b'0'));
    let value = if negative { -size } else { size };
    (width.min_small..=width.max).contains(&value).then_some(value)
}

/// The common cases, for native code: a small number that ends within `buffer`, or the lack of one that
/// counts as zero. Also gives the bytes read. The buffer `is_all` if the input ends with it.
pub fn scan_number(buffer: &[u8], is_all: bool, width: Width, bad_number: BadNumber) -> Option<(i64, usize)> {
    let start = buffer.iter().take_while(|&&byte| is_space(byte)).count();
    let first_digit = start + usize::from(matches!(buffer.get(start), Some(b'+' | b'-')));
    let end = first_digit + buffer[first_digit..].iter().take_while(|byte| byte.is_ascii_digit()).count();
    let may_go_on = end == buffer.len() && !is_all;
    let is_error = end == first_digit && bad_number != BadNumber::Zero;
    if may_go_on || is_error {
        return None;
    }
    let negative = buffer.get(start) == Some(&b'-');
    let value = small_number(negative, &buffer[first_digit..end], width)?;
    Some((value, end))
}

impl<A: Arithmetic> Machine<'_, A> {
    pub fn read_number(&mut self) -> Result<A::Cell, Stop> {
        while self.read_if(is_space)?.is_some() {}
        let negative = self.read_if(|byte| matches!(byte, b'+' | b'-'))? == Some(b'-');
        let mut found = false;
        while self.read_if(|byte| byte == b'0')?.is_some() {
            found = true;
        }
        let mut digits = Vec::new();
        while let Some(digit) = self.read_if(|byte| byte.is_ascii_digit())? {
            try_push(&mut digits, digit)?;
            // The input may be digits without end.
            match digits.len() {
                ..=WORD_DIGITS => {}
                _ if A::WIDTH.wraps => return Err(NUMBER_TOO_LARGE),
                length => self.afford(length / A::WIDTH.bytes)?,
            }
        }
        if !found && digits.is_empty() && self.options.bad_number == BadNumber::Error {
            return Err(NO_NUMBER);
        }
        match small_number(negative, &digits, A::WIDTH) {
            Some(value) => Ok(A::cell(value)),
            None => {
                let cost = if A::WIDTH.wraps { 0 } else { digits.len() + BIG_OVERHEAD };
                self.with_heap(cost, |this| this.numbers.parse(negative, digits, this.io.deadline()))
            }
        }
    }

    fn read_if(&mut self, wanted: impl Fn(u8) -> bool) -> Result<Option<u8>, Stop> {
        let byte = self.io.peek()?.filter(|&byte| wanted(byte));
        if byte.is_some() {
            self.io.read()?;
        }
        Ok(byte)
    }
}
