//! The parser. It works on the text as typed, so that an error can point into it.

use std::collections::HashMap;
use std::ops::Range;
use std::sync::OnceLock;

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use crate::runtime::{Error, Place, printable, text, try_push, zeroed};

/// What is wrong, and where in the line.
struct Problem(String, Range<usize>);

enum Line<'a> {
    Blank,
    Instruction(Instruction),
    Label(&'a [u8]),
    Jump(When, &'a [u8]),
}

impl Code {
    /// `file` is the printable name that errors give the program.
    pub fn parse(bytes: Vec<u8>, file: Option<String>) -> Result<Self, Error> {
        let text = text::decode(bytes)?;
        let error = |number: u32, Problem(message, span)| {
            let line = text::lines(&text).nth(number as usize - 1).unwrap_or_default();
            Error::load(message).at(Place::in_line(file.as_deref(), number as usize, line, span))
        };
        let too_large = |_| Error::too_large_to_parse();
        let (mut instructions, mut lines, mut jumps) = (Vec::new(), Vec::new(), Vec::new());
        let mut labels: HashMap<Vec<u8>, (u32, u32)> = HashMap::new();
        let mut symbols = Symbols::default();
        for (line, number) in text::lines(&text).zip(1..) {
            symbols.load(line).map_err(|problem| error(number, problem))?;
            let whole = symbols.span_from(0);
            let instruction = match symbols.line().map_err(|problem| error(number, problem))? {
                Line::Blank => continue,
                Line::Instruction(instruction) => instruction,
                Line::Label(name) => {
                    labels.try_reserve(1).map_err(|_| Error::too_large_to_parse())?;
                    if let Some((_, first)) =
                        labels.insert(name.to_vec(), (instructions.len() as u32, number))
                    {
                        let message = format!("{} is already defined on line {first}", label(name));
                        return Err(error(number, Problem(message, whole)));
                    }
                    continue;
                }
                Line::Jump(when, name) => {
                    try_push(&mut jumps, (instructions.len(), when, name.to_vec(), whole))
                        .map_err(too_large)?;
                    Instruction::End
                }
            };
            try_push(&mut instructions, instruction).and(try_push(&mut lines, number)).map_err(too_large)?;
        }
        try_push(&mut instructions, Instruction::End).map_err(too_large)?;
        let (mut jumps_to, mut nests) =
            (zeroed(instructions.len()).map_err(too_large)?, Vec::<Range<usize>>::new());
        for (pc, when, name, span) in jumps {
            let unknown = || error(lines[pc], Problem(format!("{} is not defined", label(&name)), span));
            let target = labels.get(&name).ok_or_else(unknown)?.0;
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
        Ok(Self { instructions, jumps_to, nests, longest_nest, lines, text, file, index: OnceLock::new() })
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

/// The symbols of one line, each with its offset in it.
#[derive(Default)]
struct Symbols {
    symbols: Vec<u8>,
    offsets: Vec<u32>,
    next: usize,
}

impl Symbols {
    fn load(&mut self, line: &[u8]) -> Result<(), Problem> {
        self.symbols.clear();
        self.offsets.clear();
        self.next = 0;
        let mut at = 0;
        while let Some(&byte) = line.get(at) {
            if matches!(byte, b'*' | b'+' | b'.') {
                self.symbols.push(byte);
                self.offsets.push(at as u32);
            } else if byte != b' ' {
                let chunk = line[at..line.len().min(at + 4)].utf8_chunks().next();
                let character = chunk.and_then(|chunk| chunk.valid().chars().next());
                let span = at..at + character.map_or(1, char::len_utf8);
                if !character.is_some_and(char::is_whitespace) {
                    let found = printable(&line[span.clone()]);
                    return Err(Problem(
                        format!("expected `*`, `+`, `.` or white space, found `{found}`"),
                        span,
                    ));
                }
                at = span.end - 1;
            }
            at += 1;
        }
        Ok(())
    }

    /// From the symbol with this index to the last.
    fn span_from(&self, first: usize) -> Range<usize> {
        let end = self.offsets.last().map_or(0, |&last| last as usize + 1);
        self.offsets.get(first).map_or(end, |&start| start as usize)..end
    }

    /// A problem with the last `count` symbols read.
    fn problem(&self, message: &str, count: usize) -> Problem {
        Problem(
            message.to_owned(),
            self.offsets[self.next - count] as usize..self.offsets[self.next - 1] as usize + 1,
        )
    }

    fn take(&mut self) -> Option<u8> {
        let symbol = *self.symbols.get(self.next)?;
        self.next += 1;
        Some(symbol)
    }

    fn expect(&mut self, what: &str) -> Result<u8, Problem> {
        self.take()
            .ok_or_else(|| Problem(format!("expected {what}, but the line ends"), self.span_from(self.next)))
    }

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
                b'.' => return Ok(Line::Label(&self.symbols[self.next..])),
                _ => {
                    let when = match self.expect("a condition: `*` if not 0, `.` if 0 or `+` always")? {
                        b'*' => When::Set,
                        b'.' => When::Clear,
                        _ => When::Always,
                    };
                    return Ok(Line::Jump(when, &self.symbols[self.next..]));
                }
            },
        };
        if self.next < self.symbols.len() {
            let message = "expected the end of the line, since the instruction is complete";
            return Err(Problem(message.to_owned(), self.span_from(self.next)));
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

    fn target(&mut self) -> Result<Target, Problem> {
        match self.register("a register to store to")? {
            Some(Operand::Register(register)) => Ok(Target::Register(register)),
            Some(Operand::Cell) => Ok(Target::Cell),
            Some(_) => Ok(Target::Errors),
            None => Err(self.problem("expected a register to store to, but `.*` starts a literal", 2)),
        }
    }

    fn operand(&mut self) -> Result<Operand, Problem> {
        if let Some(operand) = self.register("a register or a literal")? {
            return Ok(operand);
        }
        let (mut value, mut bits) = (0u32, 0);
        while let Some(bit) = self.take().filter(|&symbol| symbol != b'*') {
            (value, bits) = (value << 1 | u32::from(bit == b'+'), bits + 1);
            if bits > 32 {
                return Err(self.problem("expected `*` to end the literal, which has at most 32 bits", 1));
            }
        }
        Ok(Operand::Literal(value as i32))
    }
}
