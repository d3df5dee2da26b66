//! Tools for authors: `explain`, `generate`, and telling S.I.L.O.S from other text.

use super::lines::{self, is_comment};
use super::parse::{List, Mark, Statement, Value, Variable, parse};
use crate::lang::{Likeness, lowered};
use crate::runtime::{Error, printable};
use crate::vm::Source;

const KEYWORDS: [&str; 11] = [
    "print ",
    "printLine",
    "printInt",
    "printChar",
    "GOTO ",
    "GOSUB ",
    "lbl",
    "func",
    "readIO",
    "loadLine",
    "if ",
];

/// Real programs have much prose that is simply ignored, so a third of their lines is enough.
pub fn likeness(text: &[u8]) -> Likeness {
    let text = String::from_utf8_lossy(text);
    let code =
        || lines::lines(&text).map(|(_, line)| line).filter(|line| !line.is_empty() && !is_comment(line));
    let has_keyword = |line: &str| KEYWORDS.iter().any(|keyword| line.starts_with(keyword));
    let is_arithmetic = |line: &str| {
        let mut visible = line.bytes().filter(|&byte| byte != b' ');
        visible.next().is_some_and(|first| first.is_ascii_alphabetic())
            && visible.next().is_some_and(|second| b"=+-*/%".contains(&second))
    };
    let statements = code().filter(|line| has_keyword(line) || is_arithmetic(line)).count();
    let is_telling = |line: &str| has_keyword(line) && (line.starts_with("print") || line.starts_with("GO"));
    if code().any(is_telling) && 3 * statements >= code().count() { Likeness::Strong } else { Likeness::None }
}

fn text(units: &[u16]) -> String {
    printable(String::from_utf16_lossy(units).as_bytes())
}

fn name(variable: Variable) -> String {
    match text(&[variable]) {
        letter if letter.chars().all(char::is_alphabetic) => letter,
        other => format!("the variable `{other}`"),
    }
}

fn show(value: Value) -> String {
    match value {
        Value::Integer(integer) => integer.to_string(),
        Value::Variable(variable) => name(variable),
    }
}

fn update(variable: Variable, operator: char, value: Value) -> String {
    let variable = name(variable);
    let words = match operator {
        '|' => return format!("{variable} = the absolute value of {variable}"),
        '~' => return format!("{variable} = the complement of {variable}"),
        '+' => "plus",
        '-' => "minus",
        '*' => "times",
        '/' => "divided by",
        '%' => "modulo",
        '^' => "to the power",
        '&' => "and",
        ':' => "or",
        '!' => "xor",
        '?' => "xnor",
        '<' => "shifted left by",
        _ => "shifted right by",
    };
    format!("{variable} = {variable} {words} {}", show(value))
}

fn meaning(statement: &Statement) -> String {
    let kind = |list: List| if list == List::Stack { "stack" } else { "queue" };
    match *statement {
        Statement::Mark(Mark::Label, ref name) => format!("label {}:", text(name)),
        Statement::Mark(Mark::Function, ref name) => format!("function {}:", text(name)),
        Statement::Go(Mark::Function, ref name, _) => format!("call {}", text(name)),
        Statement::Go(_, ref name, None) => format!("jump to {}", text(name)),
        Statement::Go(_, ref name, Some(x)) => format!("jump to {} if {} > 0", text(name), show(x)),
        Statement::Return => "go back to after the last call".to_owned(),
        Statement::Set(address, value) => format!("the cell at {} = {}", show(address), show(value)),
        Statement::Add(list, number, value) => {
            format!("add {} to {} {}", show(value), kind(list), show(number))
        }
        Statement::Take(list, number) => format!("m = the next value of {} {}", kind(list), show(number)),
        Statement::Print(ref text) => format!("print `{}`", printable(text.as_bytes())),
        Statement::PrintInteger(variable, true) => {
            format!("print {} as a number, and a line feed", name(variable))
        }
        Statement::PrintInteger(variable, false) => format!("print {} as a number", name(variable)),
        Statement::PrintCharacter(value) => format!("print {} as a character", show(value)),
        Statement::ReadInteger => "i = a number from the input".to_owned(),
        Statement::LoadLine => "read a line into the cells from 256 on".to_owned(),
        Statement::Random(bound) => format!("r = a random number from 0 towards {}", show(bound)),
        Statement::Update(variable, operator, value) => update(variable, operator, value),
        Statement::Assign(variable, value) => format!("{} = {}", name(variable), show(value)),
        Statement::Load(variable, address) => format!("{} = the cell at {}", name(variable), show(address)),
        Statement::Evaluate(variable, _) => {
            format!("{} = the expression, in doubles and then truncated", name(variable))
        }
        Statement::Nothing(Some(why)) => format!("nothing, since {why}"),
        Statement::Nothing(None) => "nothing".to_owned(),
    }
}

pub fn explain(source: &Source) -> String {
    let statements = parse(source).map(|program| program.statements).unwrap_or_default();
    let rows = statements.iter().map(|(span, statement)| (span.clone(), meaning(statement).into()));
    lowered::table(source, rows)
}

/// Printable ASCII is printed as text, and all else by its codes.
pub fn generate(wanted: &[u8]) -> Result<Vec<u8>, Error> {
    let wanted = lowered::utf8_to_print(wanted, super::FORMAT.name)?;
    let is_plain = |character: char| (' '..='~').contains(&character);
    let statements = |piece: &str| {
        let text = piece.trim_end_matches(|last| !is_plain(last));
        let print = if text.is_empty() { String::new() } else { format!("print {text}\n") };
        match &piece[text.len()..] {
            "\n" => format!("printLine {text}\n"),
            other => other.encode_utf16().fold(print, |code, unit| code + &format!("printChar {unit}\n")),
        }
    };
    Ok(lowered::generated(wanted.split_inclusive(|character| !is_plain(character)).map(statements)))
}
