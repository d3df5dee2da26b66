//! S.I.L.O.S programs that use every statement, and mostly end.
//!
//! Backward jumps count `z` down. A stray store may change it, and the fuel then ends the run.

use arbitrary::{Result, Unstructured};
use pxem::Program;

use super::Case;

const FUNCTIONS: usize = 3;
/// More than the machine has near registers.
const MANY_VARIABLES: &str = "ABCDEFGHIJKLMNOPQRSTUVWXYabcdefghijklmnopqrstuvwxy";

pub fn case(choices: &mut Unstructured<'_>) -> Result<Case> {
    let text = source(choices)?;
    let mut case = Case::new(text.clone(), Program::silos(text).expect("the syntax is valid"), choices)?;
    case.read_lines();
    case.options.max_depth = *choices.choose(&[1000, 1000, 1000, 7])?;
    Ok(case)
}

fn source(choices: &mut Unstructured<'_>) -> Result<String> {
    let labels = choices.int_in_range(1..=4)?;
    let mut lines = vec![choices.choose(&["1000", "400", "2000"])?.to_string()];
    if choices.ratio(1, 8)? {
        lines.extend(MANY_VARIABLES.chars().map(|name| format!("{name} + 1")));
    }
    lines.push(format!("z = {}", choices.int_in_range(20..=400)?));
    for label in 0..labels {
        lines.push(format!("lbl{label}"));
        for _ in 0..choices.int_in_range(1..=7)? {
            lines.push(match choices.int_in_range(0..=9)? {
                0 => format!("if {} {}", value(choices)?, choices.int_in_range(label + 1..=labels)?),
                1 => format!("z - 1\nif z {}", choices.int_in_range(0..=label)?),
                2 => format!("GOSUB {}", choices.choose_index(FUNCTIONS)?),
                _ => statement(choices)?,
            });
        }
    }
    lines.push(format!("lbl{labels}\nz - 1\nif z 0\nprintInt a\nprintInt b\nprintInt é\nreturn\nGOTO end"));
    for function in 0..FUNCTIONS {
        lines.push(format!("func{function}\n{}", statement(choices)?));
        if choices.ratio(1, 3)? {
            let callee = choices.choose_index(FUNCTIONS)?;
            lines.push(format!("y + 1\ny % 9\nif y r{function}\nreturn\nlblr{function}\nGOSUB {callee}"));
        }
        lines.push(format!("{}\nreturn", statement(choices)?));
    }
    Ok(lines.join("\n") + "\nlblend\n")
}

fn variable(choices: &mut Unstructured<'_>) -> Result<&'static str> {
    choices.choose(&["a", "b", "c", "a", "b", "i", "m", "r", "x", "é"]).copied()
}

fn value(choices: &mut Unstructured<'_>) -> Result<&'static str> {
    match choices.ratio(1, 2)? {
        true => variable(choices),
        false => choices
            .choose(&["z", "z", "0", "1", "2", "3", "7", "33", "97", "300", "-1", "2147483647"])
            .copied(),
    }
}

fn expression(choices: &mut Unstructured<'_>, depth: u32) -> Result<String> {
    let term = |choices: &mut Unstructured<'_>| match choices.int_in_range(0..=15)? {
        0..=2 if depth > 0 => Ok(format!("({})", expression(choices, depth - 1)?)),
        3 => Ok(choices.choose(&["0.5", "rand", "\\3", "1e10"])?.to_string()),
        _ => Ok(value(choices)?.replace('-', "\\")),
    };
    let operator = choices.choose(&["+", "+", "-", "*", "*", "/", "%", "^2+", "^"])?;
    Ok(format!("{}{operator}{}", term(choices)?, term(choices)?))
}

fn statement(choices: &mut Unstructured<'_>) -> Result<String> {
    let target = variable(choices)?;
    let [x, y] = [value(choices)?, value(choices)?];
    let list = *choices.choose(&["0", "0", "1", "5", "c"])?;
    Ok(match choices.int_in_range(0..=19)? {
        0..=4 => format!(
            "{target} {} {x}",
            choices.choose(&["+", "-", "*", "/", "%", "^", "&", ":", "!", "?", "<", ">", "|", "~"])?
        ),
        5 => format!("{target} = {x}"),
        6..=8 => format!("{target} = {}", expression(choices, 2)?),
        9 => format!("set {x} {y}"),
        10 => format!("{target} = get {x}"),
        11 => format!("p = z+256\nset p {x}\np + 1\n{target} = get p"),
        12 | 13 => format!("{} {list} {x}", choices.choose(&["stack", "stack", "queue"])?),
        14 | 15 => format!("{} {list}\na + m", choices.choose(&["stackPop", "stackPop", "queuePop"])?),
        16 => format!("printInt {target}"),
        17 => format!("printChar {}", choices.choose(&[x, x, "55357", "56832"])?),
        _ => choices
            .choose(&["readIO", "loadLine", "rand z", "print ab", "printLine a longer text"])?
            .to_string(),
    })
}
