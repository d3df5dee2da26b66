//! Sesos binaries: one little-endian integer, read in octal digits from the low end.
//!
//! The first digit holds the directives, and each instruction starts with one more:
//!
//! ```text
//! 0 jmp    1 jnz    2 get    3 put    4 sub    5 add    6 rwd    7 fwd
//! ```
//!
//! An argument starts at 1, and the digits that follow extend it. After `add` or `sub`, each of 2, 4 and 5
//! triples it and adds -1, 0 or 1. After a move, each of 6 and 7 doubles it and adds 0 or 1. So the digits
//! `5 2 4` are `add 6`.

use dashu_int::ops::UnsignedAbs;
use dashu_int::{IBig, UBig};

use super::code::{Code, Command, Directives, Form, Op, Source};
use crate::lang::Text;
use crate::lang::escapes::unescape;
use crate::runtime::{Error, Stop, probe, text, try_push};

const DIGIT_BITS: usize = 3;
const DIGIT_MASK: u8 = 0b111;

/// The bits of the first digit.
const MASK: u8 = 1;
const NUMIN: u8 = 2;
const NUMOUT: u8 = 4;

/// The digit that starts each instruction.
const JMP: u8 = 0;
const JNZ: u8 = 1;
const GET: u8 = 2;
const PUT: u8 = 3;
const SUB: u8 = 4;
const ADD: u8 = 5;
const RWD: u8 = 6;
const FWD: u8 = 7;

/// The digits that follow `add` or `sub`, in the order of what they add to three times the argument.
const TRITS: [u8; 3] = [2, 4, 5];
/// The digits that follow a move, likewise for twice the argument.
const BITS: [u8; 2] = [6, 7];
/// An argument of fewer digits than this is worked out in a word.
const WORD_DIGITS: usize = 30;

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
    let mut constants = Vec::new();
    let source = Source::new(Form::Binary, bytes, None);
    let (directives, written) =
        decode(&source.bytes, &mut constants).map_err(|_| Error::too_large_to_parse())?;
    Code::complete(source, directives, &written, constants)
}

/// An octal digit, which may lie across two bytes. Those past the end are zero.
fn digit_at(bytes: &[u8], index: usize) -> u8 {
    let bit = DIGIT_BITS * index;
    let byte = |index: usize| bytes.get(index).copied().unwrap_or(0);
    let pair = u16::from_le_bytes([byte(bit / 8), byte(bit / 8 + 1)]);
    (pair >> (bit % 8)) as u8 & DIGIT_MASK
}

/// The digits that extend the argument of the instruction that starts with `first`.
fn argument_digits(first: u8) -> &'static [u8] {
    match first {
        SUB | ADD => &TRITS,
        RWD | FWD => &BITS,
        _ => &[],
    }
}

pub fn decode(bytes: &[u8], constants: &mut Vec<IBig>) -> Result<(Directives, Vec<Op>), Stop> {
    let digit = |index: usize| digit_at(bytes, index);
    // The binary is an integer, so it ends with its last digit that is not zero.
    let all_digits = (8 * bytes.len()).div_ceil(DIGIT_BITS);
    let length = (0..all_digits).rfind(|&index| digit(index) != 0).map_or(0, |last| last + 1);

    let mut ops = Vec::new();
    let mut at = 1;
    while at < length {
        let first = digit(at);
        let extending = argument_digits(first);
        let end = (at + 1..length).find(|&index| !extending.contains(&digit(index))).unwrap_or(length);
        let span = DIGIT_BITS * at / 8..(DIGIT_BITS * end).div_ceil(8).min(bytes.len());
        let op = match first {
            JMP => Op::new(Command::Jmp, 0, span),
            JNZ => Op::new(Command::Jnz, 0, span),
            GET => Op::new(Command::Get, 0, span),
            PUT => Op::new(Command::Put, 0, span),
            _ => {
                let command = if matches!(first, SUB | ADD) { Command::Add } else { Command::Move };
                let size = argument(command, (at + 1..end).map(digit))?;
                let amount = if matches!(first, SUB | RWD) { -size } else { size };
                Op::with_amount(command, amount, span, constants)?
            }
        };
        try_push(&mut ops, op)?;
        at = end;
    }
    let is_set = |bit: u8| digit(0) & bit != 0;
    let directives = Directives { mask: is_set(MASK), numin: is_set(NUMIN), numout: is_set(NUMOUT) };
    Ok((directives, join_digits(ops)))
}

/// The size of the argument that these digits give an `Add` or a `Move`.
fn argument(command: Command, digits: impl ExactSizeIterator<Item = u8>) -> Result<IBig, Stop> {
    let is_ternary = command == Command::Add;
    let count = digits.len();
    let values = digits.map(|digit| match TRITS.iter().position(|&trit| trit == digit) {
        Some(value) => value as u8,
        None => digit - BITS[0],
    });
    if count < WORD_DIGITS {
        let extend = |size: i64, value: u8| {
            if is_ternary { 3 * size - 1 + i64::from(value) } else { 2 * size + i64::from(value) }
        };
        return Ok(values.fold(1, extend).into());
    }

    // Converting all the digits at once keeps a long argument from taking quadratic time. They are read
    // as a plain numeral, and added to the least argument of that length.
    probe(8 * count)?;
    let text: String = values.map(|value| char::from(b'0' + value)).collect();
    let radix = if is_ternary { 3 } else { 2 };
    let rest = IBig::from_str_radix(&text, radix).expect("the digits are of this base");
    let least = if is_ternary { (IBig::from(3).pow(count) + 1) / 2 } else { IBig::ONE << count };
    Ok(least + rest)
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
    let bit_if = |is_set: bool, bit: u8| if is_set { bit } else { 0 };
    let mut digits = vec![
        bit_if(directives.mask, MASK) | bit_if(directives.numin, NUMIN) | bit_if(directives.numout, NUMOUT),
    ];
    for &op in ops {
        let is_large = matches!(op.command, Command::AddLarge | Command::MoveFar);
        let amount = if is_large { constants[op.target()].clone() } else { op.argument.into() };
        let is_positive = amount > IBig::ZERO;
        match op.command {
            Command::Add | Command::AddLarge => {
                digits.push(if is_positive { ADD } else { SUB });
                push_trits(&mut digits, amount.unsigned_abs());
            }
            Command::Move | Command::MoveFar => {
                digits.push(if is_positive { FWD } else { RWD });
                push_bits(&mut digits, amount.unsigned_abs());
            }
            Command::Jmp | Command::JmpToJne => digits.push(JMP),
            Command::Jnz => digits.push(JNZ),
            Command::Jne => digits.extend([JMP, JNZ]),
            Command::Nop => digits.extend([JNZ, JMP]),
            Command::Get => digits.push(GET),
            Command::Put => digits.push(PUT),
            Command::Show | Command::Trap | Command::End => {}
        }
    }
    pack_digits(&digits)
}

/// Spells an argument in balanced ternary, without its leading 1.
fn push_trits(digits: &mut Vec<u8>, size: UBig) {
    // Adding 1 at each of the `count` places turns trits from -1 to 1 into plain ones from 0 to 2.
    let count = (UBig::from(2u8) * &size - 1u8).in_radix(3).to_string().len() - 1;
    let ones = UBig::from(3u8).pow(count) / 2u8;
    let numeral = (size + ones).in_radix(3).to_string();
    digits.extend(numeral.bytes().skip(1).map(|trit| TRITS[usize::from(trit - b'0')]));
}

/// Spells an argument in binary, without its leading 1.
fn push_bits(digits: &mut Vec<u8>, size: UBig) {
    let numeral = format!("{size:b}");
    digits.extend(numeral.bytes().skip(1).map(|bit| BITS[usize::from(bit - b'0')]));
}

/// The integer with these octal digits, as its fewest bytes.
fn pack_digits(digits: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    // Eight digits fill as many bytes as one has bits.
    for group in digits.chunks(8) {
        let word = group.iter().rev().fold(0u32, |word, &digit| word << DIGIT_BITS | u32::from(digit));
        bytes.extend(&word.to_le_bytes()[..DIGIT_BITS]);
    }
    while bytes.last() == Some(&0) {
        bytes.pop();
    }
    bytes
}
