//! Arbitrary bytes as a binary, as brainfuck and as assembly, and the same bytes mapped to its words.

#![no_main]

use pxem::Program;
use pxem_fuzz::exercise;

const WORDS: [&str; 16] = [
    "add ",
    "sub ",
    "fwd ",
    "rwd ",
    "put,",
    "get,",
    "jmp,",
    "nop,",
    "jnz,",
    "jne,",
    "set mask\n",
    "set numin\n",
    "1",
    "9,",
    "_0",
    ";",
];

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    exercise(Program::sesos_binary(data));
    exercise(Program::brainfuck(data));
    exercise(Program::sesos_assembly(data));
    exercise(Program::sesos_assembly(
        data.iter().map(|byte| WORDS[usize::from(byte % 16)]).collect::<String>(),
    ));
});
