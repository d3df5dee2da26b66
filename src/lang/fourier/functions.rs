//! The commands that the machine has no instruction for.

use dashu_int::ops::{BitTest, UnsignedAbs};
use dashu_int::{IBig, UBig};
use rand::{Rng, RngExt};

use crate::runtime::{Stop, characters};
use crate::vm::Host;

fn is_negative(host: &Host<'_>, word: i64) -> bool {
    *host.integer(word) < IBig::ZERO
}

/// `P`.
pub fn power(host: &mut Host<'_>, base: i64, exponent: i64) -> Result<i64, Stop> {
    let quickly = || {
        let base = Host::small(base)?;
        let exponent = u32::try_from(exponent).ok()?;
        Host::small(base.checked_pow(exponent)?)
    };
    if let Some(result) = quickly() {
        return Ok(result);
    }
    match base {
        _ if exponent == 0 => Ok(1),
        0 if is_negative(host, exponent) => Err(Stop::Fault("0 has no negative power")),
        0 | 1 => Ok(base),
        -1 => Ok(if host.integer(exponent).bit(0) { -1 } else { 1 }),
        _ if is_negative(host, exponent) => Ok(0),
        _ => {
            let exponent = usize::try_from(exponent).map_err(|_| Stop::HugeInteger)?;
            let base = host.integer(base).into_owned();
            let bits = (&base).unsigned_abs().bit_len().saturating_mul(exponent);
            host.calculate(bits / u8::BITS as usize, move || base.pow(exponent))
        }
    }
}

/// `L`.
pub fn logarithm(host: &mut Host<'_>, word: i64, _: i64) -> Result<i64, Stop> {
    match Host::small(word) {
        _ if word == 0 || is_negative(host, word) => Err(Stop::Fault("`L` needs a positive number")),
        Some(small) => Ok(small.ilog10().into()),
        None => Ok(host.decimal(word)?.len() as i64 - 1),
    }
}

/// `r`.
pub fn random(host: &mut Host<'_>, most: i64, _: i64) -> Result<i64, Stop> {
    if is_negative(host, most) {
        return Err(Stop::Fault("`r` needs a number that is not negative"));
    }
    if Host::small(most).is_some() {
        return Ok(host.random().random_range(0..=most));
    }
    // Draw as many bits as it has, until they make no more than it.
    let size = host.size_of(most);
    host.afford(4 * size)?;
    let most = host.integer(most).into_owned().unsigned_abs();
    let mut bytes = vec![0; most.bit_len().div_ceil(u8::BITS as usize)];
    loop {
        host.random().fill_bytes(&mut bytes);
        let mut drawn = UBig::from_le_bytes(&bytes);
        drawn.clear_high_bits(most.bit_len());
        if drawn <= most {
            return host.calculate(0, move || drawn.into());
        }
    }
}

/// `I`. An empty line leaves the accumulator as it is.
pub fn read(host: &mut Host<'_>, accumulator: i64, _: i64) -> Result<i64, Stop> {
    let line = host.read_line()?;
    if line.is_empty() {
        return Err(Stop::Fault("the input has ended"));
    }
    let line = line.strip_suffix(b"\n").unwrap_or(&line);
    match characters::integer_in_line(line) {
        Some((is_negative, digits)) => host.parse(is_negative, digits),
        None if line.is_empty() => Ok(accumulator),
        None => characters::only_code(line)
            .ok_or(Stop::Fault("the input line is no integer, and not one character")),
    }
}

/// A program with an `@` holds its output.
pub fn output(host: &mut Host<'_>, bytes: &[u8], is_held: bool) -> Result<i64, Stop> {
    if is_held {
        host.hold(bytes)?;
    } else {
        host.io.write_all(bytes)?;
    }
    Ok(0)
}

/// `a`. Its second argument says whether the output is held.
pub fn write_character(host: &mut Host<'_>, code: i64, is_held: i64) -> Result<i64, Stop> {
    let mut buffer = [0; 4];
    let bytes = characters::encode(code, &mut buffer)
        .ok_or(Stop::Fault("the accumulator is no Unicode character"))?;
    output(host, bytes, is_held != 0)
}

/// `o`, in a program that holds its output.
pub fn hold_number(host: &mut Host<'_>, word: i64, _: i64) -> Result<i64, Stop> {
    let digits = host.decimal(word)?;
    output(host, digits.as_bytes(), true)
}

/// `@`.
pub fn take_back(host: &mut Host<'_>, _: i64, _: i64) -> Result<i64, Stop> {
    host.io.held.clear();
    Ok(0)
}
