//! The parser. It works on the text as typed, so that an error can point into it.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::OnceLock;

use rustc_hash::FxSeededState;

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use crate::runtime::{Error, Place, fresh_seed, printable, text, try_push, zeroed};

/// What is wrong with a line, and at which of its symbols. An empty range stands for the end of the line.
struct Problem(String, Range<usize>);

enum Line<'a> {
    Blank,
    Instruction(Instruction),
    Label(&'a [u8]),
    Jump(When, &'a [u8]),
}

/// A label's name, as a key. Most are short enough to be a number, with two bits for each symbol.
#[derive(PartialEq, Eq, Hash)]
enum Name {
    Short(u64),
    Long(Box<[u8]>),
}

impl Name {
    fn new(symbols: &[u8]) -> Self {
        let digit = |symbol: u8| 1 + u64::from(symbol > b'*') + u64::from(symbol > b'+');
        match symbols.len() {
            ..=32 => Self::Short(symbols.iter().fold(0, |number, &symbol| number << 2 | digit(symbol))),
            _ => Self::Long(symbols.into()),
        }
    }
}

fn is_symbol(byte: u8) -> bool {
    matches!(byte, b'*' | b'+' | b'.')
}

/// A text that is being parsed, for pointing into it.
struct Source<'a> {
    text: &'a [u8],
    file: Option<&'a str>,
}

impl Source<'_> {
    fn line(&self, number: u32) -> &[u8] {
        text::lines(self.text).nth(number as usize - 1).unwrap_or_default()
    }

    fn error_at(&self, number: u32, message: String, span: Range<usize>) -> Error {
        Error::load(message).at(Place::in_line(self.file, number as usize, self.line(number), span))
    }

    /// Only an error needs to know where each symbol stands in its line, so that is found out here.
    fn error(&self, number: u32, Problem(message, symbols): Problem) -> Error {
        let line = self.line(number);
        let offsets: Vec<usize> = (0..line.len()).filter(|&at| is_symbol(line[at])).collect();
        let span = match offsets[symbols.start..symbols.end.min(offsets.len())] {
            [first, .., last] => first..last + 1,
            [only] => only..only + 1,
            [] => offsets.last().map_or(0..0, |&last| last + 1..last + 1),
        };
        self.error_at(number, message, span)
    }

    fn unknown_label(&self, number: u32) -> Error {
        // The name follows `+*` and the condition.
        let name: Vec<u8> =
            self.line(number).iter().copied().filter(|&byte| is_symbol(byte)).skip(3).collect();
        self.error(number, Problem(format!("{} is not defined", label(&name)), WHOLE_LINE))
    }
}

const WHOLE_LINE: Range<usize> = 0..usize::MAX;

impl Code {
    /// `file` is the printable name that errors give the program.
    pub fn parse(bytes: Vec<u8>, file: Option<String>) -> Result<Self, Error> {
        let text = text::decode(bytes)?;
        let source = Source { text: &text, file: file.as_deref() };
        let too_large = |_| Error::too_large_to_parse();
        let (mut instructions, mut lines, mut jumps) = (Vec::new(), Vec::new(), Vec::new());
        // Each label's instruction and line. The seed keeps a program from choosing names that collide.
        let mut labels: HashMap<Name, (u32, u32), _> =
            HashMap::with_hasher(FxSeededState::with_seed(fresh_seed() as usize));
        let mut symbols = Symbols::default();
        for (line, number) in text::lines(text::after_script_line(&text)).zip(1..) {
            symbols.load(line).map_err(|(message, span)| source.error_at(number, message, span))?;
            let instruction = match symbols.line().map_err(|problem| source.error(number, problem))? {
                Line::Blank => continue,
                Line::Instruction(instruction) => instruction,
                Line::Label(name) => {
                    labels.try_reserve(1).map_err(|_| Error::too_large_to_parse())?;
                    if let Some((_, first)) =
                        labels.insert(Name::new(name), (instructions.len() as u32, number))
                    {
                        let message = format!("{} is already defined on line {first}", label(name));
                        return Err(source.error(number, Problem(message, WHOLE_LINE)));
                    }
                    continue;
                }
                Line::Jump(when, name) => {
                    try_push(&mut jumps, (instructions.len() as u32, when, Name::new(name)))
                        .map_err(too_large)?;
                    Instruction::End
                }
            };
            try_push(&mut instructions, instruction).and(try_push(&mut lines, number)).map_err(too_large)?;
        }
        try_push(&mut instructions, Instruction::End).map_err(too_large)?;

        let mut jumps_to = zeroed(instructions.len()).map_err(too_large)?;
        let mut nests = Vec::<Range<usize>>::new();
        for (pc, when, name) in jumps {
            let pc = pc as usize;
            let &(target, _) = labels.get(&name).ok_or_else(|| source.unknown_label(lines[pc]))?;
            instructions[pc] = Instruction::Jump(when, target);
            jumps_to[target as usize] += 1;
            if target as usize <= pc {
                let mut start = target as usize;
                while let Some(inner) = nests.pop_if(|last| last.end > start) {
                    start = start.min(inner.start);
                }
                try_push(&mut nests, start..pc + 1).map_err(too_large)?;
            }
        }
        let longest_nest = nests.iter().map(Range::len).max().unwrap_or(0);
        let (index, switches) = (OnceLock::new(), OnceLock::new());
        Ok(Self { instructions, jumps_to, nests, longest_nest, lines, text, file, index, switches })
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

/// The symbols of one line.
#[derive(Default)]
struct Symbols {
    /// The first `count` are the line's.
    symbols: Vec<u8>,
    count: usize,
    next: usize,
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
        let (mut count, mut spaces) = (0, 0);
        let symbols = &mut self.symbols[..];
        for &byte in line {
            symbols[count] = byte;
            count += usize::from(is_symbol(byte));
            spaces += usize::from(byte == b' ');
        }
        self.count = count;
        self.next = 0;
        let is_plain = count + spaces == line.len();
        if is_plain { Ok(()) } else { find_stray_character(line).map_or(Ok(()), Err) }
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

    #[inline]
    fn line(&mut self) -> Result<Line<'_>, Problem> {
        let instruction = match self.take() {
            None => return Ok(Line::Blank),
            Some(b'*') => self.assignment()?,
            Some(b'.') => {
                let operation = match self.expect("a comparison: `*` equal, `+` less or `.` greater")? {
                    b'*' => Operation::Equal,
                    b'+' => Operation::Less,
                    _ => Operation::Greater,
                };
                Instruction::Compute(
                    Target::Register(Register::Test),
                    operation,
                    self.operand()?,
                    self.operand()?,
                )
            }
            Some(_) => match self.expect("`+` to print, `.` for a label or `*` to jump")? {
                b'+' => Instruction::Copy(Target::Output, self.operand()?),
                b'.' => return Ok(Line::Label(self.rest())),
                _ => {
                    let when = match self.expect("a condition: `*` if not 0, `.` if 0 or `+` always")? {
                        b'*' => When::Set,
                        b'.' => When::Clear,
                        _ => When::Always,
                    };
                    return Ok(Line::Jump(when, self.rest()));
                }
            },
        };
        if self.next < self.count {
            let message = "expected the end of the line, since the instruction is complete";
            return Err(Problem(message.to_owned(), self.next..self.count));
        }
        Ok(Line::Instruction(instruction))
    }

    fn assignment(&mut self) -> Result<Instruction, Problem> {
        const OPERATION: &str = "an operation: `.`, `++`, `+.`, `**`, `*.` or `*+`";
        let first = self.expect(OPERATION)?;
        if first == b'.' {
            return Ok(Instruction::Copy(self.target()?, self.operand()?));
        }
        let operation = match &[first, self.expect(OPERATION)?] {
            b"++" => Operation::Add,
            b"+." => Operation::Subtract,
            b"**" => Operation::Multiply,
            b"*." => Operation::Divide,
            b"*+" => Operation::Remainder,
            _ => return Err(self.problem(&format!("`+*` is reserved; expected {OPERATION}"), 2)),
        };
        Ok(Instruction::Compute(self.target()?, operation, self.operand()?, self.operand()?))
    }

    /// `None` for the start of a literal.
    #[inline(always)]
    fn register(&mut self, what: &str) -> Result<Option<Operand>, Problem> {
        Ok(Some(Operand::Register(match &[self.expect(what)?, self.expect(what)?] {
            b"++" => Register::A,
            b"+." => Register::B,
            b"+*" => Register::C,
            b".+" => Register::D,
            b".." => Register::Test,
            b"**" => Register::Pointer,
            b"*." => return Ok(Some(Operand::Cell)),
            b"*+" => return Ok(Some(Operand::Input)),
            _ => return Ok(None),
        })))
    }

    #[inline(always)]
    fn target(&mut self) -> Result<Target, Problem> {
        match self.register("a register to store to")? {
            Some(Operand::Register(register)) => Ok(Target::Register(register)),
            Some(Operand::Cell) => Ok(Target::Cell),
            Some(_) => Ok(Target::Errors),
            None => Err(self.problem("expected a register to store to, but `.*` starts a literal", 2)),
        }
    }

    #[inline(always)]
    fn operand(&mut self) -> Result<Operand, Problem> {
        if let Some(operand) = self.register("a register or a literal")? {
            return Ok(operand);
        }
        self.literal().map(Operand::Literal)
    }

    fn literal(&mut self) -> Result<i32, Problem> {
        let (mut value, mut bits) = (0u32, 0);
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
