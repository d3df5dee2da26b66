//! Fourier programs: a loop that counts `Z` down, around commands whose brackets are mostly regular.

use arbitrary::{Result, Unstructured};
use pxem::Program;

use super::Case;

pub fn case(choices: &mut Unstructured<'_>) -> Result<Case> {
    let mut text = String::new();
    if choices.ratio(1, 8)? {
        // More variables than the machine has near registers.
        text.extend(('α'..='ω').chain('а'..='я').map(|name| format!("^~{name}")));
    }
    text += &format!("{}~Z0({}Zv~Z)XoYo", choices.int_in_range(20..=400)?, block(choices, 2)?);
    let mut case = Case::new(text.clone(), Program::fourier(text).expect("the syntax is valid"), choices)?;
    case.read_numbers(choices)?;
    Ok(case)
}

fn operand(choices: &mut Unstructured<'_>) -> Result<&'static str> {
    let edges = ["2147483648", "1152921504606846976", "9223372036854775807", "99999999999999999999999"];
    match choices.ratio(1, 10)? {
        true => choices.choose(&edges).copied(),
        false => choices.choose(&["X", "Y", "W", "Z", "Z", "1", "2", "3", "7", "256", "1000003"]).copied(),
    }
}

fn block(choices: &mut Unstructured<'_>, depth: u32) -> Result<String> {
    let mut text = String::new();
    for _ in 0..choices.int_in_range(1..=6)? {
        let variable = choices.choose(&["X", "Y", "W"])?;
        text += &match choices.int_in_range(0..=23)? {
            0..=5 => format!(
                "{variable}{}{}~{variable}",
                choices.choose(&["+", "-", "+", "<", ">", "="])?,
                operand(choices)?
            ),
            6 | 7 => format!(
                "{variable}*{}%{} ~{variable}",
                operand(choices)?,
                choices.choose(&["1000003", "Z", "36893488147419103232"])?
            ),
            8 | 9 => format!(
                "{}{}{}~{variable}",
                operand(choices)?,
                choices.choose(&["/", "%", "/-^-", "%-^-"])?,
                choices.choose(&["Z", "7", "4", "4294967297"])?
            ),
            10 => format!("{variable}*3~{variable}"),
            11 => format!("Z%5P{}~{variable}", choices.choose(&["2", "3", "Z"])?),
            12 => format!("{variable}o"),
            13 => choices
                .choose(&["Za", "Z%90+32a", "`ab`", "`a longer text`", "Z*9999a", "Z%9{0}{@}"])?
                .to_string(),
            14 => format!("{}~{variable}", choices.choose(&["I", "Zr", "ZL", "X*X^L", "X*Xr", "Z;"])?),
            15..=17 if depth > 0 => format!(
                "{variable}%{}{{1}}{{{}}}",
                choices.choose(&["2", "3", "50"])?,
                block(choices, depth - 1)?
            ),
            18 | 19 if depth > 0 => {
                let counter = if depth == 1 { "j" } else { "k" };
                format!("0~{counter}3({}{counter}^~{counter})", block(choices, depth - 1)?)
            }
            // These make the brackets depend on the path, or give one to an operator.
            20 => choices
                .choose(&["Z%2{1}{1(}Z%2{1}{1)}", "1+(1)", "3(^+)", "Z{3}+{7}", "}}", "X}{Y}"])?
                .to_string(),
            _ => format!("{} ~{variable}", operand(choices)?),
        };
        text.push(' ');
    }
    Ok(text)
}
