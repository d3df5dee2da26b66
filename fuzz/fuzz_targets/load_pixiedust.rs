//! Arbitrary bytes as Pixiedust, and the same bytes mapped to its symbols, which gets further.

#![no_main]

use pxem::Program;
use pxem_fuzz::exercise;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    exercise(Program::pixiedust(data));
    exercise(Program::pixiedust(
        data.iter().map(|byte| b"*+.*+. \n"[usize::from(byte % 8)]).collect::<Vec<_>>(),
    ));
});
