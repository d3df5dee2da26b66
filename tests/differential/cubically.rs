//! Cubically programs: functions, and a loop that goes round once for each byte of input.

use arbitrary::{Result, Unstructured};
use pxem::Program;

use super::Case;

/// It reads a byte `x`, and repeats unless `x * x + x` is 0, as it is at the end of input.
const UNTIL_INPUT_ENDS: &str = "→ⓩ~:7*6+7↔ⓩ→ⓨ←ⓩ)6";

pub fn case(choices: &mut Unstructured<'_>) -> Result<Case> {
    let mut text = String::new();
    // After a test, the numbers of functions are no longer known beforehand.
    text += choices.choose(&["", "", "?6x"])?;
    text += &format!("⇒{}\n⇒{}f1\n", block(choices, 1, false)?, block(choices, 1, false)?);
    text += &format!("(←ⓨ{}{UNTIL_INPUT_ENDS}←ⓨ%←ⓐ%■", block(choices, 2, true)?);
    let mut case = Case::new(text.clone(), Program::cubically(text).expect("the syntax is valid"), choices)?;
    case.input.retain(|&byte| byte != 0);
    Ok(case)
}

fn location(choices: &mut Unstructured<'_>) -> Result<&'static str> {
    choices.choose(&["", "0", "1", "2", "3", "4", "5", "6", "7", "7", "8", "17", "𝟠"]).copied()
}

fn block(choices: &mut Unstructured<'_>, depth: u32, may_call: bool) -> Result<String> {
    let mut text = String::new();
    for _ in 0..choices.int_in_range(1..=7)? {
        text += &match choices.int_in_range(0..=23)? {
            0..=7 => {
                let names = [':', '+', '+', '-', '*', '/', '_', '^', '=', '<', '>', '·', '|', '⊕', '«', '»'];
                format!("{}{}", choices.choose(&names)?, location(choices)?)
            }
            8..=10 => {
                let name = choices.choose(&['U', 'L', 'F', 'R', 'B', 'D', 'M', 'E', 'S', 'Ṛ', 'ụ'])?;
                format!("{name}{}", choices.choose(&["", "'", "2", "𝟞", "𝟙", "₁", "⁸𝟟", "𝕀"])?)
            }
            11..=13 => format!(
                "{}{}",
                choices.choose(&['→', '←', '↔'])?,
                choices.choose(&["ⓐ", "ⓑ", "ⓒ", "ⓐⓑ", "ⓐ", "ⓑ", "𝟟"])?
            ),
            14 | 15 => format!("{}{}", choices.choose(&['%', '@'])?, location(choices)?),
            16..=18 if depth > 0 => {
                format!(
                    "{}{}{{{}}}",
                    choices.choose(&['?', '!'])?,
                    location(choices)?,
                    block(choices, depth - 1, may_call)?
                )
            }
            19 | 20 if may_call => choices.choose(&["f1", "f2", "f1", "f3"])?.to_string(),
            21 => choices.choose(&[":7(/1)6", "?7{:7(6/1)06}", "$", "~2", "s"])?.to_string(),
            // These make the open loops depend on the path.
            22 => choices.choose(&[":7?6(/1/1/1?7)6", ":7(𝟠/1)6"])?.to_string(),
            _ => format!("?{}+1", location(choices)?),
        };
    }
    Ok(text)
}
