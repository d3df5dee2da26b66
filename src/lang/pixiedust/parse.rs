//! The parser. Each line is one instruction of the register machine, so it lowers as it reads.

use std::collections::HashMap;
use std::ops::Range;

use rustc_hash::FxSeededState;

use super::Pixiedust;
use crate::runtime::{Error, fresh_seed, printable, text};
use crate::vm::{Builder, Code, Comparison, Label, Operand, Operation, Register, Source, Target, Word};

/// What is wrong with a line, and at which of its symbols. An empty range stands for the end of the line.
struct Problem(String, Range<usize>);

/// Printing is a copy to the output, and a comparison is an operation into the test register.
enum Line<'a> {
    Blank,
    Copy(Target, Operand),
    Compute(Target, Operation, Operand, Operand),
    Label(&'a [u8]),
    /// It has a condition if it compares the test register with 0.
    Jump(Option<Comparison>, &'a [u8]),
}

#[derive(Clone, Copy)]
struct Registers {
    general: [Register; 4],
    test: Register,
    pointer: Register,
}

/// A label, with the line that defines it and the first line that names it.
struct Mention<'a> {
    label: Label,
    definition: Option<&'a [u8]>,
    first: &'a [u8],
}

/// A label's name, as a key. Most are short enough to be a number, with two bits for each symbol.
#[derive(PartialEq, Eq, Hash)]
enum Name {
    Short(u64),
    Long(Box<[u8]>),
}

impl Name {
    fn new(symbols: &[u8]) -> Self {
        const MOST_SHORT: usize = u64::BITS as usize / 2;
        // `*`, `+` and `.` are 1, 2 and 3. With no digit 0, names of different lengths differ.
        let digit = |symbol: u8| 1 + u64::from(symbol > b'*') + u64::from(symbol > b'+');
        match symbols.len() {
            ..=MOST_SHORT => {
                Self::Short(symbols.iter().fold(0, |number, &symbol| number << 2 | digit(symbol)))
            }
            _ => Self::Long(symbols.into()),
        }
    }
}

fn is_symbol(byte: u8) -> bool {
    matches!(byte, b'*' | b'+' | b'.')
}

/// Only an error needs to know where each symbol stands in its line, so that is found out here.
fn error(source: &Source, line: &[u8], Problem(message, symbols): Problem) -> Error {
    let offsets: Vec<usize> = source.span_of(line).filter(|&at| is_symbol(source.text[at])).collect();
    let span = match offsets[symbols.start..symbols.end.min(offsets.len())] {
        [first, .., last] => first..last + 1,
        [only] => only..only + 1,
        [] => offsets.last().map_or(0..0, |&last| last + 1..last + 1),
    };
    source.error(span, message)
}

fn unknown_label(source: &Source, jump: &[u8]) -> Error {
    // The name follows `+*` and the condition.
    let name: Vec<u8> = jump.iter().copied().filter(|&byte| is_symbol(byte)).skip(3).collect();
    error(source, jump, Problem(format!("{} is not defined", label(&name)), WHOLE_LINE))
}

const WHOLE_LINE: Range<usize> = 0..usize::MAX;

/// From a line's first symbol to its last.
#[inline]
fn trimmed(line: &[u8]) -> &[u8] {
    let start = line.iter().position(|&byte| is_symbol(byte)).unwrap_or(0);
    let end = line.iter().rposition(|&byte| is_symbol(byte)).map_or(0, |last| last + 1);
    &line[start..end]
}

pub fn parse(source: Source) -> Result<Code, Error> {
    let mut builder = Builder::new(Word::Int32);
    let general = ["a", "b", "c", "d"].map(|name| builder.register(name));
    let test = builder.register("test");
    let pointer = builder.register("pointer");
    let registers = Registers { general, test, pointer };
    let mut symbols = Symbols { symbols: Vec::new(), count: 0, next: 0, registers };
    // The seed keeps a program from choosing names that collide.
    let mut labels: HashMap<Name, Mention<'_>, _> =
        HashMap::with_hasher(FxSeededState::with_seed(fresh_seed() as usize));

    for line in text::lines(text::after_script_line(&source.text)) {
        symbols.load(line).map_err(|(message, span)| source.error(source.span_of(&line[span]), message))?;
        builder.command(source.span_of(trimmed(line)));
        let parsed = symbols.line().map_err(|problem| error(&source, line, problem))?;
        // Only a line that has a label's name gets past this.
        let name = match parsed {
            Line::Blank => continue,
            Line::Copy(target, x) => {
                builder.copy(target, x);
                continue;
            }
            Line::Compute(target, operation, x, y) => {
                builder.compute(target, operation, x, y);
                continue;
            }
            Line::Label(name) | Line::Jump(_, name) => name,
        };
        labels.try_reserve(1).map_err(|_| Error::too_large_to_parse())?;
        let new_mention = || Mention { label: builder.label(), definition: None, first: line };
        let mention = labels.entry(Name::new(name)).or_insert_with(new_mention);
        match parsed {
            Line::Jump(None, _) => builder.jump(mention.label),
            Line::Jump(Some(comparison), _) => builder.jump_if(registers.test, comparison, 0, mention.label),
            _ if let Some(earlier) = mention.definition.replace(line) => {
                let number = source.line_number(source.span_of(earlier).start);
                let message = format!("{} is already defined on line {number}", label(name));
                return Err(error(&source, line, Problem(message, WHOLE_LINE)));
            }
            _ => builder.bind(mention.label),
        }
    }
    // The map is in no order, so the first of the mistakes is found by its place in the text.
    let undefined = labels.into_values().filter(|mention| mention.definition.is_none());
    match undefined.map(|mention| mention.first).min_by_key(|line| line.as_ptr()) {
        Some(jump) => Err(unknown_label(&source, jump)),
        None => builder.finish(source, Pixiedust),
    }
}

fn label(name: &[u8]) -> String {
    const MOST: usize = 40;
    match name.len() {
        0 => "the empty label".to_owned(),
        1..=MOST => format!("the label `{}`", printable(name)),
        _ => format!("the label `{}…`", printable(&name[..MOST])),
    }
}

/// What each byte is: a space, a symbol or anything else.
const SPACE: u8 = 0;
const SYMBOL: u8 = 1;
const OTHER: u8 = 2;
static KINDS: [u8; 256] = {
    let mut kinds = [OTHER; 256];
    kinds[b'*' as usize] = SYMBOL;
    kinds[b'+' as usize] = SYMBOL;
    kinds[b'.' as usize] = SYMBOL;
    kinds[b' ' as usize] = SPACE;
    kinds
};

/// The symbols of one line.
struct Symbols {
    /// The first `count` are the line's.
    symbols: Vec<u8>,
    count: usize,
    next: usize,
    registers: Registers,
}

/// The first character that is neither a symbol nor white space: a message, and its bytes in the line.
fn find_stray_character(line: &[u8]) -> Option<(String, Range<usize>)> {
    let mut at = 0;
    while let Some(&byte) = line.get(at) {
        let chunk = line[at..line.len().min(at + char::MAX_LEN_UTF8)].utf8_chunks().next();
        let character = chunk.and_then(|chunk| chunk.valid().chars().next());
        let span = at..at + character.map_or(1, char::len_utf8);
        if !is_symbol(byte) && !character.is_some_and(char::is_whitespace) {
            let found = printable(&line[span.clone()]);
            return Some((format!("expected `*`, `+`, `.` or white space, found `{found}`"), span));
        }
        at = span.end;
    }
    None
}

impl Symbols {
    #[inline]
    fn load(&mut self, line: &[u8]) -> Result<(), (String, Range<usize>)> {
        if self.symbols.len() < line.len() {
            self.symbols.resize(line.len(), 0);
        }
        // Symbols and spaces alternate unpredictably, so this has no branch on which is which. Each byte
        // is written, and the next overwrites it unless it was a symbol.
        let mut count = 0;
        let mut kinds_seen = 0;
        let symbols = &mut self.symbols[..];
        for &byte in line {
            let kind = KINDS[usize::from(byte)];
            symbols[count] = byte;
            count += usize::from(kind & SYMBOL);
            kinds_seen |= kind;
        }
        self.count = count;
        self.next = 0;
        // Any other byte may still be part of some rarer white space.
        if kinds_seen & OTHER != 0
            && let Some(stray) = find_stray_character(line)
        {
            return Err(stray);
        }
        Ok(())
    }

    #[inline]
    fn rest(&self) -> &[u8] {
        &self.symbols[self.next..self.count]
    }

    /// A problem with the last `count` symbols read.
    #[cold]
    fn problem(&self, message: &str, count: usize) -> Problem {
        Problem(message.to_owned(), self.next - count..self.next)
    }

    #[inline(always)]
    fn take(&mut self) -> Option<u8> {
        let symbol = *self.rest().first()?;
        self.next += 1;
        Some(symbol)
    }

    #[inline(always)]
    fn expect(&mut self, what: &str) -> Result<u8, Problem> {
        self.take().ok_or_else(|| self.problem_at_end(what))
    }

    #[cold]
    fn problem_at_end(&self, what: &str) -> Problem {
        Problem(format!("expected {what}, but the line ends"), self.count..self.count)
    }

    #[inline(always)]
    fn line(&mut self) -> Result<Line<'_>, Problem> {
        let instruction = match self.take() {
            None => return Ok(Line::Blank),
            Some(b'*') => self.assignment()?,
            Some(b'.') => {
                let comparison = match self.expect("a comparison: `*` equal, `+` less or `.` greater")? {
                    b'*' => Comparison::Equal,
                    b'+' => Comparison::Less,
                    _ => Comparison::Greater,
                };
                let x = self.operand()?;
                let y = self.operand()?;
                Line::Compute(self.registers.test.into(), Operation::Compare(comparison), x, y)
            }
            Some(_) => match self.expect("`+` to print, `.` for a label or `*` to jump")? {
                b'+' => Line::Copy(Target::Character, self.operand()?),
                b'.' => return Ok(Line::Label(self.rest())),
                _ => {
                    let condition = match self.expect("a condition: `*` if not 0, `.` if 0 or `+` always")? {
                        b'*' => Some(Comparison::NotEqual),
                        b'.' => Some(Comparison::Equal),
                        _ => None,
                    };
                    return Ok(Line::Jump(condition, self.rest()));
                }
            },
        };
        if self.next < self.count {
            let message = "expected the end of the line, since the instruction is complete";
            return Err(Problem(message.to_owned(), self.next..self.count));
        }
        Ok(instruction)
    }

    #[inline(always)]
    fn assignment(&mut self) -> Result<Line<'static>, Problem> {
        const OPERATION: &str = "an operation: `.`, `++`, `+.`, `**`, `*.` or `*+`";
        let first = self.expect(OPERATION)?;
        if first == b'.' {
            return Ok(Line::Copy(self.target()?, self.operand()?));
        }
        let operation = match &[first, self.expect(OPERATION)?] {
            b"++" => Operation::Add,
            b"+." => Operation::Subtract,
            b"**" => Operation::Multiply,
            b"*." => Operation::Divide,
            b"*+" => Operation::Remainder,
            _ => return Err(self.problem(&format!("`+*` is reserved; expected {OPERATION}"), 2)),
        };
        Ok(Line::Compute(self.target()?, operation, self.operand()?, self.operand()?))
    }

    /// `None` for the start of a literal.
    #[inline(always)]
    fn register(&mut self, what: &str) -> Result<Option<Operand>, Problem> {
        let register = match &[self.expect(what)?, self.expect(what)?] {
            b"++" => self.registers.general[0],
            b"+." => self.registers.general[1],
            b"+*" => self.registers.general[2],
            b".+" => self.registers.general[3],
            b".." => self.registers.test,
            b"**" => self.registers.pointer,
            b"*." => return Ok(Some(Operand::Cell(self.registers.pointer))),
            b"*+" => return Ok(Some(Operand::Input)),
            _ => return Ok(None),
        };
        Ok(Some(register.into()))
    }

    #[inline(always)]
    fn target(&mut self) -> Result<Target, Problem> {
        match self.register("a register to store to")? {
            Some(Operand::Register(register)) => Ok(Target::Register(register)),
            Some(Operand::Cell(pointer)) => Ok(Target::Cell(pointer)),
            // What reads the input writes to standard error.
            Some(_) => Ok(Target::ErrorCharacter),
            None => Err(self.problem("expected a register to store to, but `.*` starts a literal", 2)),
        }
    }

    #[inline(always)]
    fn operand(&mut self) -> Result<Operand, Problem> {
        if let Some(operand) = self.register("a register or a literal")? {
            return Ok(operand);
        }
        self.literal().map(Operand::Constant)
    }

    /// In binary from the highest bit, with `+` for 1 and `.` for 0.
    fn literal(&mut self) -> Result<i32, Problem> {
        let mut value = 0u32;
        let mut bits = 0;
        for &symbol in self.rest().iter().take_while(|&&symbol| symbol != b'*') {
            value = value << 1 | u32::from(symbol == b'+');
            bits += 1;
        }
        if bits > u32::BITS as usize {
            self.next += u32::BITS as usize + 1;
            return Err(self.problem("expected `*` to end the literal, which has at most 32 bits", 1));
        }
        // The `*` may be left out at the end of the line.
        self.next = self.count.min(self.next + bits + 1);
        Ok(value as i32)
    }
}
