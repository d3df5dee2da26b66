//! Generated S.I.L.O.S, Fourier, Cubically and Woefully, on which every engine must agree with the interpreter.

#![no_main]

use pxem_fuzz::compare;
use pxem_fuzz::differential::{cubically, fourier, silos, woefully};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    compare(data, |choices| {
        choices.choose(&[silos::case, fourier::case, cubically::case, woefully::case])?(choices)
    });
});
