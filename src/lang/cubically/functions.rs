//! Input and output that the machine has no instruction for.

use super::cube;
use crate::runtime::Stop;
use crate::runtime::characters::is_space;
use crate::vm::Host;

/// `~`. It gives the last of so many bytes, or `old` if the count is 0.
pub fn read_bytes(host: &mut Host<'_>, count: i64, old: i64) -> Result<i64, Stop> {
    let mut last = old;
    for _ in 0..count.abs() {
        last = host.io.read()?.into();
        if last < 0 {
            break;
        }
    }
    Ok(last)
}

fn read_if(host: &mut Host<'_>, is_wanted: fn(u8) -> bool) -> Result<Option<u8>, Stop> {
    let byte = host.io.peek()?.filter(|&byte| is_wanted(byte));
    if byte.is_some() {
        host.io.read()?;
    }
    Ok(byte)
}

/// It gives 1 if the input ends there.
pub fn skip_space(host: &mut Host<'_>, _: i64, _: i64) -> Result<i64, Stop> {
    while read_if(host, is_space)?.is_some() {}
    Ok(host.io.peek()?.is_none().into())
}

/// `$`, which is C's `scanf`. It gives the last of so many numbers, or `old` if there is none.
pub fn read_numbers(host: &mut Host<'_>, count: i64, old: i64) -> Result<i64, Stop> {
    let mut last = old;
    for _ in 0..count.abs() {
        if skip_space(host, 0, 0)? == 1 {
            return Ok(0);
        }
        let sign = read_if(host, |byte| b"+-".contains(&byte))?;
        let direction = if sign == Some(b'-') { -1 } else { 1 };
        let mut number = None;
        while let Some(digit) = read_if(host, |byte| byte.is_ascii_digit())? {
            let so_far: i64 = number.unwrap_or(0);
            number = Some(so_far.saturating_mul(10).saturating_add(direction * i64::from(digit - b'0')));
        }
        match number {
            Some(number) => last = (number as i32).into(),
            // Every further try would stop at the same byte.
            None if sign.is_none() => break,
            None => {}
        }
    }
    Ok(last)
}

/// `■`.
pub fn write_cube(host: &mut Host<'_>, _: i64, _: i64) -> Result<i64, Stop> {
    let net = cube::net_lines(host.cells()).join("\n") + "\n\n";
    host.io.write_all(net.as_bytes()).map(|()| 0)
}

/// `r`.
pub fn read_cube(host: &mut Host<'_>, _: i64, _: i64) -> Result<i64, Stop> {
    for (margin, stickers) in cube::net() {
        read_bytes(host, margin.len() as i64, 0)?;
        for sticker in stickers {
            host.cells()[sticker] = host.io.read()? - i32::from(b'0');
        }
        // The line feed.
        host.io.read()?;
    }
    Ok(0)
}
