//! The tools, errors and limits of Sesos and brainfuck.

use crate::command::{Folder, everywhere, pxem};
use crate::differential::entropy;

#[test]
fn any_binary_is_explained_as_assembly_that_packs_to_it() {
    let folder = Folder::new();
    for seed in 0..150 {
        let mut binary = entropy(seed, seed as usize / 4);
        while binary.pop_if(|byte| *byte == 0).is_some() {}
        folder.write("a.sbin", &binary);
        folder.write("b.sasm", folder.pxem(&["explain", "a.sbin"], "").ok());
        folder.pxem(&["pack", "b.sasm", "--force"], "").ok();
        assert_eq!(std::fs::read(folder.path().join("b.sbin")).unwrap(), binary);
    }
}

#[test]
fn what_generate_writes_prints_its_input() {
    for language in ["--lang=sasm", "--lang=sbin", "--lang=brainfuck"] {
        for wanted in [Vec::new(), b"Hi\n".to_vec(), entropy(1, 300)] {
            let ran = pxem(&["-", language], pxem(&["generate", language], &wanted).stdout);
            assert_eq!((ran.status, ran.stdout, &ran.stderr[..]), (Some(0), wanted, ""));
        }
    }
}

#[test]
fn check_warns_of_digits_that_run_together_and_of_loops_that_the_reference_pairs_differently() {
    let check = |code| pxem(&["check", "--lang=sasm", "-c", code], "");
    check("put, jmp, nop, put").ends(0, "`jmp, nop` is read as `jne, jmp`");
    check("put, jnz, put, jmp, sub 1, jnz").ends(0, "the reference interpreter pairs");
    assert_eq!(check("get, jmp, put, get, jnz").ok(), "");
}

#[test]
fn an_answer_has_a_hex_dump() {
    let answer = pxem(&["explain", "--markdown", "--lang=sasm", "-c", "put, jnz"], "").ok();
    assert!(answer.starts_with("# Sesos, 1 byte") && answer.contains(": 58 "), "{answer}");
}

#[test]
fn errors_have_places() {
    everywhere(&["--lang=brainfuck", "-c", "+\n+]"], "").ends(2, "line 2, column 2");
    everywhere(&["--lang=sasm", "-c", "put\nadd x"], "").ends(2, "line 2, column 5");
    let ran = everywhere(&["--lang=sasm", "-c", "add 65, put, fwd 1, sub 1, put, add 5, jmp, sub 1"], "");
    assert_eq!(ran.ends(1, "column 28").ends(1, "tape 0 0 0 65'A' [-1] 0 0 0 0  head 1").stdout, b"A");
}

#[test]
fn a_tape_that_runs_away_is_a_limit() {
    for code in ["+.[>+]", "+.[<+]"] {
        let ran = everywhere(&["--lang=brainfuck", "-c", code, "--max-memory=1M"], "");
        assert_eq!(ran.ends(3, "memory limit").stdout, [1]);
    }
}

/// Without closed forms for the whole nest, this would take more than 2^128 steps.
#[test]
fn a_nest_that_counts_through_wide_cells_ends() {
    let code = "--[->-[->+>--[->-[-]<]<<]<]>>.";
    assert_eq!(
        pxem(&["--lang=brainfuck", "--cells=32", "--timeout=60", "-c", code], "").ends(0, "").stdout,
        [2]
    );
}

#[test]
fn deep_nests_run() {
    let folder = Folder::new();
    let file = folder.write("deep.b", format!("+{}.-{}", "[".repeat(100_000), "]".repeat(100_000)));
    assert_eq!(everywhere(&[file.to_str().unwrap()], "").stdout, [1]);
}

/// Each divides one cell by the next. The third cell gets the remainder, and the fourth the quotient.
const DIVISIONS: [&str; 3] = [
    "[->-[>+>>]>[+[-<+>]>+>>]<<<<<]",
    ">>+<<[->-[>+>>]>[[-<+>]+>+>>]<<<<<]>>-<<",
    ">>+<<[->>+<-[>>>]>[[<+>-]>+>>]<<<<<]>>-<<",
];

/// Counting would take minutes: there are 64 dividends, each of more than 2^32 - 256.
#[test]
fn a_division_by_counting_down_ends_at_once_in_wide_cells() {
    for division in &DIVISIONS[..2] {
        let code = format!(",[[->-<]>>+++++++<{division}>>.>.>>>,]");
        let input: Vec<u8> = (1..=64).collect();
        let quotient_and_remainder = |byte: &u8| {
            let dividend = u32::from(*byte).wrapping_neg();
            [(dividend % 7) as u8, (dividend / 7) as u8]
        };
        let ran = pxem(&["--lang=brainfuck", "--cells=32", "--timeout=60", "-c", &code], &input);
        assert_eq!(ran.ends(0, "").stdout, input.iter().flat_map(quotient_and_remainder).collect::<Vec<_>>());
    }
}

/// Each pair of bytes is a dividend and a divisor, and a third is added to a scratch cell.
#[test]
fn a_division_is_exact_for_every_width_and_divisor_and_with_spoilt_scratch_cells() {
    let mut input = String::new();
    for spoilt in ['\0', '\u{1}'] {
        for divisor in ['\u{7}', '\u{2}', '\u{7f}', '\0', '\u{1}'] {
            input.extend((1..128).flat_map(|dividend| ['x', char::from(dividend), divisor, spoilt]));
        }
    }
    for (division, cells) in
        DIVISIONS.iter().flat_map(|text| ["8", "16", "32", "big"].map(|cells| (text, cells)))
    {
        let code = format!(",[,>,>>>>,<<<<<{division}<<<{}{},]", ".>".repeat(12), ">".repeat(20));
        let args = ["--lang=brainfuck", "--cells", cells, "-c", &code];
        assert_eq!(everywhere(&args, &input).ends(0, "").stdout.len(), 12 * input.len() / 4);
        let flags = [&args[..], &["--hot-threshold=50", "--stats=json"]].concat();
        let (ran, expected) =
            (pxem(&flags, &input), pxem(&[&args[..], &["--engine=interp"]].concat(), &input));
        assert!(ran.stdout == expected.stdout && ran.stderr.contains("wrong-turn"), "{code}: {}", ran.stderr);
    }
}

#[test]
fn a_walk_that_writes_only_where_it_found_no_zero_has_no_bounds_check() {
    let checks = |walk: &str| {
        let code = format!("{}<{walk}", "+>".repeat(300));
        let dump = pxem(&["--lang=brainfuck", "--hot-threshold=50", "--dump=ir", "-c", &code], "").stderr;
        assert!(dump.contains("store"), "{dump}");
        dump.contains("tape-end")
    };
    assert_eq!(["[-<<]", "[->+<<<]"].map(checks), [false, true]);
}
