//! Sesos binaries: one little-endian integer, read in octal digits from the low end.

use dashu_int::ops::UnsignedAbs;
use dashu_int::{IBig, UBig};

use super::code::{Code, Command, Directives, Form, Op, Source};
use crate::lang::Text;
use crate::lang::escapes::unescape;
use crate::runtime::{Error, Stop, probe, text, try_push};

/// The digits that follow `add` or `sub`, in the order of what they add to three times the argument.
const TRITS: [u8; 3] = [2, 4, 5];

pub fn parse(text: Text<'_>) -> Result<Code, Error> {
    text::check_size(text.bytes.len())?;
    let bytes = match text.escapes {
        // A line end would be spelt as an escape, so a real one only ends a line of the text.
        Some(kind) => {
            let joined: Vec<u8> = text::lines(&text::decode(text.bytes)?).flatten().copied().collect();
            unescape(&joined, "the binary", kind)?
        }
        None => text.bytes,
    };
    let (mut constants, source) = (Vec::new(), Source::new(Form::Binary, bytes, None));
    let (directives, written) =
        decode(&source.bytes, &mut constants).map_err(|_| Error::too_large_to_parse())?;
    Code::complete(source, directives, &written, constants)
}

pub fn decode(bytes: &[u8], constants: &mut Vec<IBig>) -> Result<(Directives, Vec<Op>), Stop> {
    let byte = |index: usize| bytes.get(index).map_or(0, |&byte| u16::from(byte));
    let digit =
        |index: usize| ((byte(3 * index / 8) | byte(3 * index / 8 + 1) << 8) >> (3 * index % 8)) as u8 & 7;
    let length =
        (0..(8 * bytes.len()).div_ceil(3)).rfind(|&index| digit(index) != 0).map_or(0, |last| last + 1);
    let (mut ops, mut at) = (Vec::new(), 1);
    while at < length {
        let first = digit(at);
        let continues =
            |index: &usize| if first < 6 { TRITS.contains(&digit(*index)) } else { digit(*index) >= 6 };
        let end = if first < 4 {
            at + 1
        } else {
            (at + 1..length).find(|index| !continues(index)).unwrap_or(length)
        };
        let span = 3 * at / 8..(3 * end).div_ceil(8).min(bytes.len());
        let op = match [Command::Jmp, Command::Jnz, Command::Get, Command::Put].get(usize::from(first)) {
            Some(&command) => Op::new(command, 0, span),
            None => {
                let (command, size) = argument(first, (at + 1..end).map(digit))?;
                Op::with_amount(command, if first % 2 == 0 { -size } else { size }, span, constants)?
            }
        };
        try_push(&mut ops, op)?;
        at = end;
    }
    let directives =
        Directives { mask: digit(0) & 1 != 0, numin: digit(0) & 2 != 0, numout: digit(0) & 4 != 0 };
    Ok((directives, join_digits(ops)))
}

/// Converting all the digits at once keeps a long argument from taking quadratic time.
fn argument(first: u8, digits: impl ExactSizeIterator<Item = u8>) -> Result<(Command, IBig), Stop> {
    let (command, count) = (if first < 6 { Command::Add } else { Command::Move }, digits.len());
    let values =
        digits.map(|digit| TRITS.iter().position(|&trit| trit == digit).map_or(digit & 1, |trit| trit as u8));
    if count < 30 {
        let next = |size: i64, value: u8| {
            if first < 6 { 3 * size - 1 + i64::from(value) } else { 2 * size + i64::from(value) }
        };
        return Ok((command, values.fold(1, next).into()));
    }
    probe(8 * count)?;
    let text: String = values.map(|value| char::from(b'0' + value)).collect();
    let rest =
        IBig::from_str_radix(&text, if first < 6 { 3 } else { 2 }).expect("the digits are of this base");
    Ok((command, rest + if first < 6 { (IBig::from(3).pow(count) + 1) / 2 } else { IBig::ONE << count }))
}

/// Takes `Jmp` and `Jnz` for the digits 0 and 1, and reads them as the binary does: zeros at the end
/// vanish, `01` is `jne`, and `10` is `nop`.
pub fn join_digits(mut ops: Vec<Op>) -> Vec<Op> {
    ops.truncate(ops.iter().rposition(|op| op.command != Command::Jmp).map_or(0, |last| last + 1));
    ops.dedup_by(|second, first| {
        let joined = match (first.command, second.command) {
            (Command::Jmp, Command::Jnz) => Command::Jne,
            (Command::Jnz, Command::Jmp) => Command::Nop,
            _ => return false,
        };
        *first = Op::new(joined, 0, first.span().start..second.span().end);
        true
    });
    ops
}

pub fn encode(directives: Directives, ops: &[Op], constants: &[IBig]) -> Vec<u8> {
    let mut digits =
        vec![u8::from(directives.mask) | u8::from(directives.numin) << 1 | u8::from(directives.numout) << 2];
    for &op in ops {
        let is_large = matches!(op.command, Command::AddLarge | Command::MoveFar);
        let amount = if is_large { constants[op.target()].clone() } else { op.argument.into() };
        let (is_positive, size) = (u8::from(amount > IBig::ZERO), amount.unsigned_abs());
        match op.command {
            Command::Add | Command::AddLarge => {
                // The base-3 digits of the argument, each from -1 to 1, are those of this, less one.
                let count = (UBig::from(2u8) * &size - 1u8).in_radix(3).to_string().len() - 1;
                let rest = size + UBig::from(3u8).pow(count) / 2u8;
                let trits = rest.in_radix(3).to_string().into_bytes().into_iter().skip(1);
                digits.extend(
                    [4 + is_positive].into_iter().chain(trits.map(|trit| TRITS[usize::from(trit - b'0')])),
                );
            }
            Command::Move | Command::MoveFar => {
                digits.extend(
                    [6 + is_positive]
                        .into_iter()
                        .chain(format!("{size:b}").bytes().skip(1).map(|bit| 6 + bit - b'0')),
                );
            }
            Command::Jmp | Command::JmpToJne => digits.push(0),
            Command::Jnz => digits.push(1),
            Command::Jne => digits.extend([0, 1]),
            Command::Nop => digits.extend([1, 0]),
            Command::Get => digits.push(2),
            Command::Put => digits.push(3),
            Command::Show | Command::Trap | Command::End => {}
        }
    }
    let group = |eight: &[u8]| {
        eight.iter().rev().fold(0u32, |bits, &digit| bits << 3 | u32::from(digit)).to_le_bytes()
    };
    let mut bytes: Vec<u8> = digits.chunks(8).flat_map(|eight| group(eight).into_iter().take(3)).collect();
    bytes.truncate(bytes.iter().rposition(|&byte| byte != 0).map_or(0, |last| last + 1));
    bytes
}
