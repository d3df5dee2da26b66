//! From lines to statements. Throughout, a character is a UTF-16 unit, as in Java.

use std::ops::Range;

use super::expression::Expression;
pub use super::expression::Variable;
use super::lines::{self, Macros, WHITE_SPACE};
use crate::runtime::system::probe_if_capped;
use crate::runtime::{Error, try_push};
use crate::vm::Source;

const DEFAULT_CELLS: usize = 8192;
const OPERATORS: &str = "+-*/%^=|&:!?~<>";
const WINDOW_STATEMENTS: [&str; 10] =
    ["canvas", "pen", "newObj", "moveObj", "refresh", "bind", "alert", "popUp", "prompt", "loadLinePopUp"];
/// Parsing makes small allocations that cannot fail politely. So it makes sure of the memory for so many bytes
/// of text at a time, of which each may need so many.
const PROBED_TEXT: usize = 16 << 10;
const MEMORY_PER_BYTE: usize = 64;

pub type Name = Box<[u16]>;

#[derive(Clone, Copy)]
pub enum Value {
    Integer(i32),
    Variable(Variable),
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub enum Mark {
    Label,
    Function,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum List {
    Stack,
    Queue,
}

pub enum Statement {
    Mark(Mark, Name),
    /// To a label it is a jump, and to a function a call. It may depend on a value's being positive.
    Go(Mark, Name, Option<Value>),
    Return,
    /// An address, and what to store there.
    Set(Value, Value),
    Add(List, Value, Value),
    Take(List, Value),
    Print(String),
    /// It says whether a line feed follows.
    PrintInteger(Variable, bool),
    PrintCharacter(Value),
    ReadInteger,
    LoadLine,
    Random(Value),
    /// `V + X` and its kin. `|` and `~` ignore the value.
    Update(Variable, char, Value),
    Assign(Variable, Value),
    /// From the cell at an address.
    Load(Variable, Value),
    Evaluate(Variable, Expression),
    /// It does nothing, and perhaps its author should know why.
    Nothing(Option<&'static str>),
}

pub struct Program {
    pub cells: usize,
    /// The line that asks for those, or else the start of the text.
    pub cells_span: Range<usize>,
    pub statements: Vec<(Range<usize>, Statement)>,
}

pub fn parse(source: &Source) -> Result<Program, Error> {
    let text = source.as_utf8()?;
    let mut macros = match lines::lines(text).nth(1) {
        Some((_, second)) if second.starts_with("def") => Macros::new(source, second)?,
        _ => Macros::default(),
    };
    let mut program = Program { cells: DEFAULT_CELLS, cells_span: 0..0, statements: Vec::new() };
    // The bytes of text that there is still sure to be memory for.
    let mut probed = PROBED_TEXT;
    for (index, (span, line)) in lines::lines(text).enumerate() {
        if index == 0
            && let Ok(cells @ 0..) = line.parse::<i32>()
        {
            program.cells = cells as usize;
            program.cells_span = span;
            continue;
        }
        if line.strip_prefix("leverage ").is_some_and(|name| !name.trim_matches(WHITE_SPACE).is_empty()) {
            let error = source.error(span, "`leverage` brings in other files, which is not supported");
            return Err(error.with_help("paste their code into this one"));
        }
        let text = if lines::is_comment(line) { "".into() } else { macros.apply(source, line)? };
        if text.is_empty() {
            continue;
        }
        if text.len() > probed || program.statements.len().is_power_of_two() {
            probed = text.len() + PROBED_TEXT;
            probe_if_capped(MEMORY_PER_BYTE * probed).map_err(|_| Error::too_large_to_parse())?;
        }
        probed -= text.len();
        let statement = statement(&text).map_err(|message| source.error(span.clone(), message))?;
        try_push(&mut program.statements, (span, statement)).map_err(|_| Error::too_large_to_parse())?;
    }
    Ok(program)
}

const SPACE: u16 = b' ' as u16;

fn is_among(unit: u16, characters: &str) -> bool {
    characters.bytes().any(|byte| unit == u16::from(byte))
}

/// Squeezes white space, and parts an operator that follows the first character from its neighbours. So `a+1`
/// becomes `a + 1`.
fn spaced(text: &str) -> Vec<u16> {
    let mut units: Vec<u16> = text.replace(WHITE_SPACE, " ").encode_utf16().collect();
    units.dedup_by(|a, b| *a == SPACE && *b == SPACE);
    if units.get(1).is_some_and(|&second| is_among(second, OPERATORS)) {
        units.insert(1, SPACE);
    }
    if matches!(units[..], [_, _, third, fourth, ..] if is_among(third, OPERATORS) && fourth != SPACE) {
        units.insert(3, SPACE);
    }
    units.pop_if(|last| *last == SPACE);
    units
}

fn integer(word: &[u16]) -> Option<i32> {
    String::from_utf16_lossy(word).parse().ok()
}

fn value(word: &[u16]) -> Value {
    integer(word).map_or(Value::Variable(word[0]), Value::Integer)
}

fn statement(text: &str) -> Result<Statement, &'static str> {
    for (keyword, mark) in [("lbl", Mark::Label), ("func", Mark::Function)] {
        match text.strip_prefix(keyword) {
            Some(name) if name.contains(' ') => {
                return Ok(Statement::Nothing(Some("a name cannot hold a space")));
            }
            Some(name) => return Ok(Statement::Mark(mark, name.encode_utf16().collect())),
            None => {}
        }
    }
    let units = spaced(text);
    if units.len() <= 1 {
        return Err("one character is no statement");
    }
    let words: Vec<&[u16]> = units.split(|&unit| unit == SPACE).take(4).collect();
    let word = |index: usize| words.get(index).copied().ok_or("the statement lacks an operand");
    let operand = |index: usize| word(index).map(value);
    let keyword = String::from_utf16_lossy(words[0]);
    // The character after a keyword is white space, and so one byte.
    let rest = || text.get(keyword.len() + 1..).unwrap_or_default();
    Ok(match &keyword[..] {
        "GOTO" => Statement::Go(Mark::Label, word(1)?.into(), None),
        "if" => Statement::Go(Mark::Label, word(2)?.into(), Some(operand(1)?)),
        "GOSUB" => Statement::Go(Mark::Function, word(1)?.into(), None),
        "return" => Statement::Return,
        "set" => Statement::Set(operand(1)?, operand(2)?),
        "stack" => Statement::Add(List::Stack, operand(1)?, operand(2)?),
        "queue" => Statement::Add(List::Queue, operand(1)?, operand(2)?),
        "stackPop" => Statement::Take(List::Stack, operand(1)?),
        "queuePop" => Statement::Take(List::Queue, operand(1)?),
        "print" => Statement::Print(rest().to_owned()),
        "printLine" => Statement::Print(format!("{}\n", rest())),
        "printInt" => Statement::PrintInteger(word(1)?[0], true),
        "printIntNoLine" => Statement::PrintInteger(word(1)?[0], false),
        "printChar" => Statement::PrintCharacter(operand(1)?),
        "readIO" => Statement::ReadInteger,
        "loadLine" => Statement::LoadLine,
        "rand" => Statement::Random(operand(1)?),
        "get" | "wait" => word(1).map(|_| Statement::Nothing(None))?,
        window if WINDOW_STATEMENTS.contains(&window) => {
            return Err("this statement needs a window, which is not supported");
        }
        _ => match words[..] {
            [&[variable], &[operator], ..] if is_among(operator, OPERATORS) => {
                match char::from(operator as u8) {
                    '=' => assignment(variable, text, word(2)?, words.get(3).copied()),
                    unary @ ('|' | '~') => Statement::Update(variable, unary, Value::Integer(0)),
                    binary => Statement::Update(variable, binary, operand(2)?),
                }
            }
            _ => Statement::Nothing(Some("it is no statement")),
        },
    })
}

/// `third` and `fourth` are the words after the `=`.
fn assignment(variable: Variable, text: &str, third: &[u16], fourth: Option<&[u16]>) -> Statement {
    let formula = text.rsplit('=').next().unwrap_or_default().replace(' ', "");
    let has_operator = formula.contains(|character| "+-*/%^()".contains(character));
    if has_operator || String::from_utf16_lossy(third).contains("rand") {
        return match Expression::parse(&formula) {
            Some(expression) => Statement::Evaluate(variable, expression),
            None => Statement::Nothing(Some("its expression lacks a term or a parenthesis")),
        };
    }
    match (integer(third), fourth) {
        (None, Some(address)) => Statement::Load(variable, value(address)),
        _ => Statement::Assign(variable, value(third)),
    }
}
