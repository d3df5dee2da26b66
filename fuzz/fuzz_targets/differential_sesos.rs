//! Generated Sesos and brainfuck programs, on which every engine must agree with the interpreter.

#![no_main]

use pxem_fuzz::{compare, differential};

libfuzzer_sys::fuzz_target!(|data: &[u8]| compare(data, differential::sesos::case));
