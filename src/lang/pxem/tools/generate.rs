//! `pxem generate`: a listing that prints given bytes.
//!
//! A run of literals prints as it reads, so most text is its own code. A byte that cannot be
//! written is computed from two that can, put at the front of the run: `akfoo.-` is "\nfoo".

use super::file_name::{self, System};
use crate::lang::pxem::code::Command;
use crate::lang::pxem::listing::MARKER;
use crate::runtime::text;

const DELETE: u8 = 0x7f;

/// The shortest of three forms: all in the name, the contents as data, or the contents as code.
pub fn generate(output: &[u8]) -> Vec<u8> {
    if output.len() < file_name::MAX_LENGTH {
        let is_utf8 = str::from_utf8(output).is_ok();
        let awkward =
            |byte: u8| System::Windows.forbids(byte) || byte == DELETE || !(is_utf8 || byte.is_ascii());
        let name = [runs(output, awkward).concat(), b".pxe".to_vec()].concat();
        let survives_decoding = text::decode(name.clone()).is_ok_and(|decoded| decoded == name);
        let as_data = output.len() + b".f.pxe".len();
        if survives_decoding
            && name.len() <= file_name::MAX_LENGTH
            && file_name::problem(&name, System::Windows).is_none()
            && (name.len() <= as_data || output.iter().any(|&byte| breaks_listing(byte)))
        {
            return [name, b"\n".to_vec()].concat();
        }
    }
    if output.iter().any(|&byte| breaks_listing(byte)) {
        listing(".e.pxe", runs(output, breaks_listing))
    } else {
        listing(".f.pxe", vec![output.to_vec()])
    }
}

/// A backslash would too, if the listing were read with `--escapes`.
fn breaks_listing(byte: u8) -> bool {
    matches!(byte, b'\t' | b'\n' | b'\r' | b'\\')
}

fn listing(name: &str, contents: Vec<Vec<u8>>) -> Vec<u8> {
    let mut text = format!("{name}\n{MARKER}\n").into_bytes();
    for mut line in contents.into_iter().filter(|line| !line.is_empty()) {
        if line == MARKER.as_bytes() {
            line.insert(1, b'\n');
        }
        text.extend(line);
        text.push(b'\n');
    }
    text
}

/// Pieces of code that leave `output` on the stack, its first byte on top.
fn runs(output: &[u8], awkward: impl Fn(u8) -> bool) -> Vec<Vec<u8>> {
    let recipes = recipes();
    let starts_command =
        |at: usize| matches!(output[at..], [b'.', next, ..] if Command::after_dot(next).is_some());
    let mut runs = Vec::new();
    let mut end = output.len();
    for at in (0..output.len()).rev().filter(|&at| awkward(output[at]) || starts_command(at)) {
        let [a, b, command] = recipes[usize::from(output[at])];
        runs.push([&[a, b], &output[at + 1..end], &[b'.', command]].concat());
        end = at;
    }
    runs.push(output[..end].to_vec());
    runs
}

/// For each byte, two plain literals and the command that makes its 8 bits of them.
fn recipes() -> [[u8; 3]; 256] {
    let plain = || (b'!'..=b'~').filter(|&byte| byte != b'.' && !System::Windows.forbids(byte));
    let mut pairs: Vec<(u8, u8)> = plain().flat_map(|a| plain().map(move |b| (a, b))).collect();
    // Later recipes win, so letters, and then subtraction, come last.
    pairs.sort_by_key(|&(a, b)| (a.is_ascii_alphanumeric() && b.is_ascii_alphanumeric(), a == b'a'));
    let mut recipes = [[0; 3]; 256];
    let commands =
        [(b'!', u8::wrapping_mul as fn(u8, u8) -> u8), (b'+', u8::wrapping_add), (b'-', u8::abs_diff)];
    for (command, apply) in commands {
        for &(a, b) in &pairs {
            recipes[usize::from(apply(a, b))] = [a, b, command];
        }
    }
    recipes
}
