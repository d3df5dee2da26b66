//! Tools for authors: `explain`, `generate` and `scatter`.

use std::collections::HashMap;
use std::fmt::Write;

use rand::rngs::Xoshiro256PlusPlus;
use rand::{RngExt, SeedableRng};

use crate::lang::{Likeness, lowered};
use crate::runtime::{Error, text};
use crate::vm::Code;

/// The assembly lines up in a column, unless a line of symbols is longer than this.
const MAX_COLUMN: usize = 48;

fn symbols(line: &[u8]) -> impl Iterator<Item = char> {
    line.iter().filter(|byte| b"*+.".contains(byte)).map(|&byte| char::from(byte))
}

fn code_lines(code: &Code) -> impl Iterator<Item = &[u8]> {
    text::lines(text::after_script_line(&code.source.text))
}

/// No other language is all dust with stars among it.
pub fn likeness(text: &[u8]) -> Likeness {
    // A sample may end within a character.
    let is_dust = |character: char| "*+.\u{fffd}".contains(character) || character.is_whitespace();
    let is_all_dust = String::from_utf8_lossy(text).chars().all(is_dust);
    if is_all_dust && b"*+.".iter().all(|symbol| text.contains(symbol)) {
        Likeness::Strong
    } else {
        Likeness::None
    }
}

/// Each line with its number, and beside it the assembly.
pub fn explain(code: &Code) -> String {
    // Scattered lines are closed up, so that the explanation stays in view.
    let close_up =
        |line: &[u8]| String::from_utf8_lossy(line).split_whitespace().collect::<Vec<_>>().join(" ");
    let lines = || code_lines(code).zip(1u32..).filter(|(line, _)| symbols(line).next().is_some());
    let width = lines().map(|(line, _)| close_up(line).len()).max().unwrap_or(0).min(MAX_COLUMN);
    let mut text = String::new();
    let mut pc = 0;
    for (line, number) in lines() {
        let is_instruction = code.source.span_of(line).contains(&code.span(pc).start);
        let line = close_up(line);
        let assembly = if is_instruction {
            format!("    {}", code.assembly(pc))
        } else {
            format!("label {}:", symbols(line.as_bytes()).skip(2).collect::<String>())
        };
        pc += usize::from(is_instruction);
        let _ = writeln!(text, "{number:>4}  {line:width$}  {assembly}");
    }
    text
}

/// A program that prints `output`. The characters that gain most by it are kept in registers.
pub fn generate(output: &[u8]) -> Result<Vec<u8>, Error> {
    let output = lowered::utf8_to_print(output, super::FORMAT.name)?;
    const REGISTERS: [&str; 6] = ["++", "+.", "+*", ".+", "..", "**"];
    let literal = |character: char| {
        let bits = format!("{:b}", u32::from(character));
        format!(".*{}", bits.trim_start_matches('0').replace('0', ".").replace('1', "+"))
    };
    let mut counts: HashMap<char, usize> = HashMap::new();
    for character in output.chars() {
        *counts.entry(character).or_default() += 1;
    }
    // Each use saves a literal for a register's name. Setting the register up takes a line.
    let gain = |(character, count): (char, usize)| {
        let length = literal(character).len();
        let saved = count * (length - "++".len());
        let cost = "*.++".len() + length + "\n".len();
        // It must gain at least one symbol.
        Some((saved.checked_sub(cost + 1)?, character))
    };
    let mut gains: Vec<(usize, char)> = counts.into_iter().filter_map(gain).collect();
    gains.sort_unstable_by(|a, b| b.cmp(a));

    let kept: Vec<(char, &str)> = gains.into_iter().map(|(_, character)| character).zip(REGISTERS).collect();
    let setup = kept.iter().map(|&(character, register)| format!("*.{register}{}\n", literal(character)));
    let print = |character| match kept.iter().find(|(kept, _)| *kept == character) {
        Some((_, register)) => format!("++{register}\n"),
        None => format!("++{}\n", literal(character)),
    };
    Ok(setup.chain(output.chars().map(print)).collect::<String>().into_bytes())
}

/// The program's lines, with their symbols strewn over `width` columns. A line cannot be broken, so
/// one with more symbols than that stays as it is, without spaces.
pub fn scatter(code: &Code, seed: u64, width: usize) -> impl Iterator<Item = String> {
    let mut random = Xoshiro256PlusPlus::seed_from_u64(seed);
    let script_line = Some(text::script_line(&code.source.text)).filter(|line| !line.is_empty());
    let scattered = code_lines(code).filter(|line| symbols(line).next().is_some()).map(move |line| {
        let mut left = symbols(line).count();
        let mut spaces = width.saturating_sub(left);
        let mut text = String::new();
        for symbol in symbols(line) {
            // This makes every choice of columns equally likely.
            while random.random_range(0..left + spaces) >= left {
                text.push(' ');
                spaces -= 1;
            }
            text.push(symbol);
            left -= 1;
        }
        text + "\n"
    });
    let script_line = script_line.map(|line| String::from_utf8_lossy(line).into_owned() + "\n");
    script_line.into_iter().chain(scattered)
}
