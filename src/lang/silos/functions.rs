//! The statements that the machine has no instruction for.

use std::ops::Range;

use rand::RngExt;

use crate::runtime::Stop;
use crate::vm::Host;

/// Where `loadLine` puts its first character.
const LINE_ADDRESS: usize = 256;
/// The UTF-16 units that are the first half of a character.
const HIGH_SURROGATES: Range<i64> = 0xd800..0xdc00;

/// `V ^ X`, which is exact and then clamped.
pub fn power(_: &[i32], base: i32, exponent: i32) -> i32 {
    match (base, u32::try_from(exponent)) {
        (_, Ok(exponent)) => base.saturating_pow(exponent),
        (0, _) => i32::MAX,
        (1 | -1, _) => base.pow(exponent.unsigned_abs() % 2),
        _ => 0,
    }
}

/// The cell behind a mapped register is otherwise unused. So an expression's variables are copied there, and it
/// reads them all alike.
pub fn store(cells: &mut [i32], address: i32, value: i32) -> i32 {
    cells[address as usize] = value;
    0
}

pub fn random(host: &mut Host<'_>, bound: i64, _: i64) -> Result<i64, Stop> {
    Ok(if bound == 0 { 0 } else { bound.signum() * host.random().random_range(0..bound.abs()) })
}

/// Without its ending. `None` at the end of input.
fn next_line(host: &mut Host<'_>) -> Result<Option<Vec<u8>>, Stop> {
    let mut line = host.read_line()?;
    if line.is_empty() {
        return Ok(None);
    }
    if line.pop_if(|last| *last == b'\n').is_some() {
        line.pop_if(|last| *last == b'\r');
    }
    Ok(Some(line))
}

/// `readIO`. It gives `old` if it fails.
pub fn read_integer(host: &mut Host<'_>, old: i64, _: i64) -> Result<i64, Stop> {
    let integer = next_line(host)?.and_then(|line| str::from_utf8(&line).ok()?.parse::<i32>().ok());
    Ok(integer.map_or(old, i64::from))
}

pub fn load_line(host: &mut Host<'_>, _: i64, _: i64) -> Result<i64, Stop> {
    let line = next_line(host)?.unwrap_or_default();
    let units = line.utf8_chunks().flat_map(|chunk| {
        let replacement = (!chunk.invalid().is_empty()).then_some(char::REPLACEMENT_CHARACTER as u16);
        chunk.valid().encode_utf16().chain(replacement)
    });
    for (cell, unit) in host.cells().iter_mut().skip(LINE_ADDRESS).zip(units) {
        *cell = unit.into();
    }
    Ok(0)
}

/// `printChar`. `waiting` is a high surrogate from before, or 0. It returns the one that waits now.
pub fn write_unit(host: &mut Host<'_>, unit: i64, waiting: i64) -> Result<i64, Stop> {
    let now_waiting = if HIGH_SURROGATES.contains(&unit) { unit } else { 0 };
    let units = [(waiting != 0).then_some(waiting), (now_waiting == 0).then_some(unit)];
    for character in char::decode_utf16(units.into_iter().flatten().map(|unit| unit as u16)) {
        host.io.write_all(character.unwrap_or('?').encode_utf8(&mut [0; 4]).as_bytes())?;
    }
    Ok(now_waiting)
}
