//! Brainfuck that branches by moving the head, and that divides by counting down.
//!
//! Most loops here are near misses: a scratch cell is not zero, a step is even, or a branch changes what another
//! one tests. The cells are these:
//!
//! ```text
//! -1      0        1       2     3     4      5      6
//! spare   counter  tested  flag  zero  spare  spare  spare
//! ```

use arbitrary::{Result, Unstructured};

use super::sesos::{go, there_and_back};

/// Well-known ways to divide and to compare. They have their own uses for the cells from 0 to 6.
const IDIOMS: [&str; 7] = [
    "[->-[>+>>]>[+[-<+>]>+>>]<<<<<]",
    ">>+<<[->-[>+>>]>[[-<+>]+>+>>]<<<<<]",
    ">>+<<[->>+<-[>>>]>[[<+>-]>+>>]<<<<<]",
    "[-<+>>-[>+>>]>[+[-<+>]>+>>]<<<<<]",
    "[->->+<[>-]>[<+++++>>>+<<->]<<<]",
    "[->-[>]<<]",
    "[->[->]>[<]<<]",
];

/// For each of some bytes of input it fills the cells, runs a loop on them, and prints them.
pub fn program(choices: &mut Unstructured<'_>) -> Result<String> {
    let dividend =
        *choices.choose(&[",", ",", ",+", "+++++++", "+", ",[->>>>+<<<<]>>>>[-<<<<++>>>>]<<<<"])?;
    let divisor = *choices.choose(&["+++", "+++++++", "++", "+", "", ",", "++++++++++", "-"])?;
    // Now and then, the input decides whether a scratch cell is spoilt.
    let spoilt = there_and_back(choices.int_in_range(-1..=6)?, "+");
    let spoil = match choices.int_in_range(0..=5)? {
        0 => spoilt,
        1 => there_and_back(8, &format!("+>,-[[-]<->]<[-{}]", there_and_back(-8, &spoilt))),
        _ => String::new(),
    };
    let body = if choices.ratio(2, 5)? { idiom(choices)? } else { branching_loop(choices)? };
    // The loop may leave the head a little off, so each round takes fresh cells, and the input ends them.
    let report = format!("<<{}{}", ".>".repeat(11), go(20));
    Ok(format!("+[[-]{dividend}>{divisor}<{spoil}{body}{report},]"))
}

fn idiom(choices: &mut Unstructured<'_>) -> Result<String> {
    let mut text = (*choices.choose(&IDIOMS)?).to_owned();
    if choices.ratio(1, 3)? {
        text.insert_str(choices.int_in_range(1..=text.len() - 1)?, &change(choices)?);
    }
    Ok(text)
}

fn branching_loop(choices: &mut Unstructured<'_>) -> Result<String> {
    let step = *choices.choose(&["-", "-", "-", "-", "---", "+", "--"])?;
    let [before, then, otherwise, after] = [(); 4].map(|()| changes(choices));
    let count = *choices.choose(&["-", "-", "-", "+", "---", ""])?;
    let (count_first, count_inside) = if choices.ratio(1, 2)? { (count, "") } else { ("", count) };
    let refill =
        *choices.choose(&["+++++", "+", "", "<<[->>+>>>>>+<<<<<<<]>>>>>>>[-<<<<<<<+>>>>>>>]<<<<<"])?;
    let (then, otherwise) = (format!("{count_inside}{}", then?), format!("{refill}{}", otherwise?));
    // Each starts and ends on the tested cell.
    let branch = match choices.int_in_range(0..=2)? {
        0 => format!(">+<[{then}>-]>[<{otherwise}>->]<<"),
        1 => format!(">[-]+<[{then}>[-]]>[<{otherwise}>->]<<"),
        _ => format!(">+<[->>+>>>>+<<<<<<]>>>>>>[-<<<<<<+>>>>>>]<<<<[[-]<-<{then}>>]<[-<{otherwise}>]<"),
    };
    Ok(format!("[{step}>{}{count_first}{branch}{}<]", before?, after?))
}

fn changes(choices: &mut Unstructured<'_>) -> Result<String> {
    (0..*choices.choose(&[0, 0, 0, 1, 1, 2])?).map(|_| change(choices)).collect()
}

/// Something that leaves the head where it was. From the tested cell, it mostly touches the spare ones.
fn change(choices: &mut Unstructured<'_>) -> Result<String> {
    let [cell, other] = [(); 2].map(|()| choices.choose(&[3, 4, 5, -2, 3, 4, 5, -2, 0, -1, 1, 2]).copied());
    let (cell, other) = (cell?, other?);
    let code = match choices.int_in_range(0..=7)? {
        0 if cell != other => format!("[-{}]", there_and_back(other - cell, "+")),
        1 => (*choices.choose(&["[-]", "[-]+", ".", "[[-]>+<]"])?).to_owned(),
        _ => (*choices.choose(&["+", "+", "+++", "-"])?).to_owned(),
    };
    Ok(there_and_back(cell, &code))
}
