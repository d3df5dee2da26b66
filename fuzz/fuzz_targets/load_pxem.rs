//! Arbitrary bytes as a name and contents, and as a listing.

#![no_main]

use pxem::Program;
use pxem_fuzz::exercise;

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let (name, contents) = data.split_at(data.len() / 2);
    exercise(Program::pxem(name, contents));
    exercise(Program::listing(data));
    exercise(Program::listing_with_escapes(data));
});
