//! A large Pixiedust program of the kind that compilers write, with a C twin from the same statements.
//!
//! It has a flat profile, variables at fixed addresses, a stack far up in memory, arithmetic modulo
//! 2^24, and computed jumps through a tree of comparisons.

use std::fmt::Write;
use std::ops::Range;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::awkward::dust;
use crate::measure::{Lab, table};
use crate::{AGAINST_C, against_c as row};

const VARIABLES: u32 = 300;
const STATEMENTS: usize = 4;
const WORD: u32 = 1 << 24;

/// The label of the code that goes to one of these blocks.
fn label(blocks: &Range<u32>) -> String {
    dust(blocks.start << 16 | blocks.len() as u32)
}

/// Register `c` holds the next block.
fn dispatch(blocks: Range<u32>, text: &mut String) {
    if blocks.len() > 1 {
        let middle = blocks.start.midpoint(blocks.end);
        let [low, high] = [blocks.start..middle, middle..blocks.end];
        let _ = write!(
            text,
            "+. {}\n. + +* {}\n+** {}\n+*+ {}\n",
            label(&blocks),
            dust(middle),
            label(&low),
            label(&high)
        );
        dispatch(low, text);
        dispatch(high, text);
    }
}

/// `blocks` is a power of two. One runs in each iteration.
fn generate(blocks: u32, iterations: u32) -> (String, String) {
    let (mut random, all, word) = (Xoshiro256PlusPlus::seed_from_u64(1), label(&(0..blocks)), dust(WORD));
    let (mut text, mut cases) = (format!("*. .+ {}\n", dust(iterations)), String::new());
    dispatch(0..blocks, &mut text);
    for block in 0..blocks {
        let _ = writeln!(text, "+. {}", label(&(block..block + 1)));
        let _ = write!(cases, "case {block}:");
        for _ in 0..STATEMENTS {
            let [x, y, to, factor] =
                [VARIABLES, VARIABLES, VARIABLES, 100].map(|bound| random.random_range(1..bound));
            let _ = write!(cases, " a = memory[{to}] = (memory[{x}] * {factor} + memory[{y}] + c) % {WORD};");
            let [x, y, to, factor] = [x, y, to, factor].map(dust);
            let _ = write!(
                text,
                "*. ** {x}\n*** ++ *. {factor}\n*. ** {y}\n*++ ++ ++ *.\n*++ ++ ++ +*\n**+ ++ ++ {word}\n*. ** {to}\n*. *. ++\n"
            );
        }
        let next = (5 * block + 1) % blocks;
        let _ = writeln!(
            cases,
            " top = &memory[{WORD} - 1 - a % 64]; *top = (*top + a) % {WORD}; c = {next}; break;"
        );
        let _ = write!(
            text,
            "**+ +. ++ {}\n*+. ** {} +.\n*++ +. *. ++\n**+ *. +. {word}\n*. +* {}\n",
            dust(64),
            dust(WORD - 1),
            dust(next)
        );
        let _ = write!(text, "*+. .+ .+ .*+\n. . .+ .*\n+** {all}\n+*+\n");
    }
    text += "+.\n";
    for address in WORD - 64..WORD {
        let _ =
            write!(text, "*. ** {}\n**+ ++ *. {}\n*++ ++ ++ {}\n++ ++\n", dust(address), dust(26), dust(97));
    }
    let twin = format!(
        "#include \"io.h\"\nint memory[{WORD}];\nint main(void) {{\nint a, c = 0, *top;\n\
         for (int iterations = {iterations}; iterations > 0; iterations--) switch (c) {{\n{cases}}}\n\
         for (a = {WORD} - 64; a < {WORD}; a++) put('a' + memory[a] % 26);\nflush();\n}}\n"
    );
    (text, twin)
}

pub fn against_c(lab: &Lab) -> String {
    let size = |(blocks, iterations): (u32, u32)| {
        let (text, twin) = generate(blocks, iterations);
        let name = format!(
            "{} instructions, {} million iterations",
            text.lines().filter(|line| !line.starts_with("+.")).count(),
            iterations / 1_000_000
        );
        let commands = [
            lab.build(&lab.file(&format!("large-{blocks}-{iterations}.c"), twin)),
            lab.pxem(&lab.file("large.dust", text), &[]),
        ];
        let times = lab.race_with_cpu(&commands, &lab.file("input", ""), 9);
        row(&name, times[0], times[1])
    };
    table(&AGAINST_C, &[(128, 10_000_000), (512, 10_000_000), (2048, 10_000_000)].map(size))
}
