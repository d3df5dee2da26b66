//! Sesos and brainfuck programs whose loops mostly end.
//!
//! They are made of the idioms that the passes look for, with steps, distances and bodies that only
//! sometimes allow a closed form. Both languages are written from one piece of brainfuck.

use arbitrary::{Result, Unstructured};
use pxem::{BrainfuckCells, Eof, Program};

use super::{Case, division};

/// The most that the interpreter's fuel is likely to last for.
const ROUNDS_OF_DIVISION: usize = 16;

pub fn case(choices: &mut Unstructured<'_>) -> Result<Case> {
    let mut shell = Case::new(String::new(), Program::brainfuck("").expect("it is empty"), choices)?;
    let cells = [
        BrainfuckCells::Int8,
        BrainfuckCells::Int8,
        BrainfuckCells::Int16,
        BrainfuckCells::Int32,
        BrainfuckCells::Big,
    ];
    shell.options.brainfuck_cells = *choices.choose(&cells)?;
    shell.options.eof = *choices.choose(&[Eof::Zero, Eof::Zero, Eof::Keep, Eof::MinusOne])?;
    let text = if choices.ratio(1, 3)? {
        shell.options.eof = Eof::Zero;
        shell.input.retain(|&byte| byte != 0);
        shell.input.truncate(ROUNDS_OF_DIVISION);
        division::program(choices)?
    } else {
        brainfuck(choices)?
    };
    if choices.ratio(3, 5)? {
        return Ok(Case {
            program: Program::brainfuck(text.clone()).expect("the brackets match"),
            text,
            ..shell
        });
    }
    let text = assembly(&text, choices)?;
    shell.input.iter_mut().filter(|byte| **byte == b' ').for_each(|byte| *byte = b'\n');
    Ok(Case { program: Program::sesos_assembly(text.clone()).expect("the syntax is valid"), text, ..shell })
}

pub fn brainfuck(choices: &mut Unstructured<'_>) -> Result<String> {
    let (start, body) = (block(choices, 1)?, block(choices, 3)?);
    // The counter lies to one side, or else the loop wanders off with it.
    let rounds = "+".repeat(choices.int_in_range(3..=40)?);
    let main = match choices.int_in_range(0..=3)? {
        0 => format!("{rounds}[-{}]", there_and_back(30, &body)),
        1 => format!("{rounds}[[-{0}+{1}]{0}-{2}]", go(700), go(-700), there_and_back(30, &body)),
        2 => format!("{rounds}[[-{0}+{1}]{0}-{2}]", go(-90), go(90), there_and_back(-30, &body)),
        _ => format!("{rounds}[-{}]", there_and_back(30, &format!(",.{body}"))),
    };
    Ok(format!("{start}{}[-]{main}{}{}", go(-30), go(-45), ".>".repeat(90)))
}

pub fn go(distance: i32) -> String {
    if distance < 0 { "<" } else { ">" }.repeat(distance.unsigned_abs() as usize)
}

pub fn there_and_back(distance: i32, code: &str) -> String {
    format!("{}{code}{}", go(distance), go(-distance))
}

fn block(choices: &mut Unstructured<'_>, depth: u32) -> Result<String> {
    (0..choices.int_in_range(1..=4)?).map(|_| statement(choices, depth)).collect()
}

fn statement(choices: &mut Unstructured<'_>, depth: u32) -> Result<String> {
    let distance = *choices.choose(&[1, -1, 2, -2, 3, 1, -1, 2, 600, -1500])?;
    let amount =
        choices.choose(&["+", "+", "+", "+", "+", "+", "+", "-"])?.repeat(choices.int_in_range(1..=6)?);
    Ok(match choices.int_in_range(0..=if depth == 0 { 6 } else { 14 })? {
        0 | 1 => there_and_back(distance, &amount),
        2 => there_and_back(distance.clamp(-3, 3), choices.choose(&["[-]", "[-]++", ".", ",", "+"])?),
        3 | 4 => format!("[-{}]", there_and_back(distance, &amount)),
        5 => ">[->+>+<<]>>[-<<+>>]<<<".to_owned(),
        6 => amount + choices.choose(&["", ".", "", ""])?,
        7 | 8 => {
            let step = choices.choose(&["-", "-", "-", "-", "-", "+", "---", "--"])?;
            format!(
                "{amount}[{step}{}]",
                there_and_back(distance.clamp(-3, 3) * 2, &block(choices, depth - 1)?)
            )
        }
        9 => format!("[{}[-]]", block(choices, depth - 1)?),
        10 => {
            // It searches out to the end of a row of marks, adds one, and comes back.
            let stride = *choices.choose(&[1, 2, 9, -1, -3, 300])?;
            there_and_back(stride * 2, &format!("[-]{0}[{0}]+[{1}]", go(stride), go(-stride)))
        }
        11 => {
            // It walks until it finds a zero, and writes on the way: where it is, behind itself, or ahead.
            let step = *choices.choose(&[1, -1, 2, -3, 256, -257])?;
            let write =
                there_and_back(*choices.choose(&[0, 0, 0, 1, -1, 200])?, choices.choose(&["-", "[-]"])?);
            format!("[{write}{}]", go(step))
        }
        12 => ladder(choices, depth)?,
        _ => there_and_back(distance.clamp(-3, 3), &block(choices, depth - 1)?),
    })
}

/// A nest whose levels mostly do the same. Its innermost loop may move the head.
fn ladder(choices: &mut Unstructured<'_>, depth: u32) -> Result<String> {
    let rungs = ["[->+<", "[-<++>", "[+>>-<<", "[-", "[--<+>", "[->+"];
    let (usual, levels) = (*choices.choose(&rungs[..4])?, choices.int_in_range(2..=6)?);
    let mut text = choices.choose(&[",", "", "[-]++++", "[-]--"])?.to_string();
    for _ in 0..levels {
        text += if choices.ratio(1, 12)? { choices.choose(&rungs)? } else { usual };
    }
    let ending = choices.choose(&["[-]]", "[-]]", "[-]>>]", "[-]]+>+<-"])?;
    Ok(format!("{text}[{}{ending}{}", block(choices, depth - 1)?, "]".repeat(levels)))
}

/// The same program, more or less: with any directives, some other kinds of loop, and some huge arguments.
pub fn assembly(brainfuck: &str, choices: &mut Unstructured<'_>) -> Result<String> {
    let directives = ["set mask", "set numin", "set numout"].map(|directive| {
        choices
            .ratio(if directive == "set mask" { 2 } else { 3 }, 5)
            .map(|set| if set { directive } else { "" })
    });
    let mut lines: Vec<String> =
        directives.into_iter().map(|directive| directive.map(str::to_owned)).collect::<Result<_>>()?;
    let is_numeric = !lines[2].is_empty();
    let kind = |byte: &u8| b"+-><".iter().position(|symbol| symbol == byte).map(|index| index / 2);
    for run in brainfuck.as_bytes().chunk_by(|a, b| kind(a).is_some() && kind(a) == kind(b)) {
        let net: i128 = run.iter().map(|byte| if b"+>".contains(byte) { 1 } else { -1 }).sum();
        let line = match run[0] {
            // No loop counts on the cells that far away, so they may grow huge, or be negative.
            b'[' if choices.ratio(1, 5)? => {
                let amount = 1i128 << choices.choose(&[3, 19, 19, 28, 31, 62, 63, 70])?;
                let change =
                    format!("{} {amount}, fwd 1, add 3, rwd 1, add 1", choices.choose(&["add", "sub"])?);
                format!("jmp, rwd 777, {change}, {}fwd 777, put", if is_numeric { "put, " } else { "" })
            }
            b'+' | b'-' => format!("{} {}", if net < 0 { "sub" } else { "add" }, net.abs().max(1)),
            b'>' | b'<' if net == 0 => "put".to_owned(),
            b'>' | b'<' => format!("{} {}", if net < 0 { "rwd" } else { "fwd" }, net.abs()),
            b'[' => if choices.ratio(1, 25)? { "nop" } else { "jmp" }.to_owned(),
            b']' => if choices.ratio(1, 25)? { "jne" } else { "jnz" }.to_owned(),
            b',' => "get".to_owned(),
            _ => "put".to_owned(),
        };
        // These pairs are refused.
        let pair = (lines.last().and_then(|last| last.rsplit(", ").next()?.get(..3)), &line[..3]);
        lines.extend(
            matches!(pair, (Some("add" | "sub"), "get") | (Some("jmp"), "jnz") | (Some("jnz"), "jmp"))
                .then(|| "put".to_owned()),
        );
        lines.push(line);
    }
    Ok(lines.join("\n"))
}
