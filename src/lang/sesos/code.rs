//! The ops that every engine runs, and the pairing of loops that makes them from instructions.

use std::ops::Range;
use std::sync::OnceLock;

use dashu_int::IBig;

use crate::engine::nest::{Bracket, Nested};
use crate::engine::stepping::Traps;
use crate::ir::print;
use crate::runtime::text::LineIndex;
use crate::runtime::{Error, Place, Stop, try_push};

/// An argument of this size or more is kept as an exact integer.
const LARGE: i32 = 1 << 20;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Directives {
    pub mask: bool,
    pub numin: bool,
    pub numout: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// The argument is signed.
    Add,
    Move,
    /// The argument is an index into [`Code::constants`].
    AddLarge,
    MoveFar,
    Put,
    Get,
    /// The argument of an opener is the op after its closer. As an op, a `jmp` runs its closer's test
    /// itself: `Jmp` that of a `jnz`, and `JmpToJne` that of a `jne`.
    Jmp,
    JmpToJne,
    Nop,
    /// The argument of a closer is the first op of its body.
    Jnz,
    Jne,
    /// Brainfuck's `#`, which shows the tape.
    Show,
    /// It always fails. See [`Traps`].
    Trap,
    End,
}

impl Command {
    pub fn opens(self) -> bool {
        matches!(self, Self::Jmp | Self::JmpToJne | Self::Nop)
    }

    pub fn closes(self) -> bool {
        matches!(self, Self::Jnz | Self::Jne)
    }
}

#[derive(Clone, Copy, Debug)]
pub struct Op {
    pub command: Command,
    /// For an opener or a closer: each iteration leaves the head where it found it.
    pub is_balanced: bool,
    /// Its bytes in the source, as far as this can count them. One that Sesos supplies has none.
    length: u16,
    offset: u32,
    pub argument: i32,
}

impl Op {
    pub fn new(command: Command, argument: i32, span: Range<usize>) -> Self {
        Self {
            command,
            is_balanced: false,
            length: span.len().min(u16::MAX.into()) as u16,
            offset: span.start as u32,
            argument,
        }
    }

    /// An `Add` or a `Move`, or the large form of one.
    pub fn with_amount(
        command: Command,
        amount: IBig,
        span: Range<usize>,
        constants: &mut Vec<IBig>,
    ) -> Result<Self, Stop> {
        if let Some(small) = i32::try_from(&amount).ok().filter(|small| small.unsigned_abs() < LARGE as u32) {
            return Ok(Self::new(command, small, span));
        }
        try_push(constants, amount)?;
        let large = if command == Command::Add { Command::AddLarge } else { Command::MoveFar };
        Ok(Self::new(large, constants.len() as i32 - 1, span))
    }

    /// Adds to a run, unless that would make it large.
    pub fn extend(&mut self, step: i32, end: usize) -> bool {
        let fits = (self.argument + step).abs() < LARGE;
        if fits {
            *self = Self::new(self.command, self.argument + step, self.offset as usize..end);
        }
        fits
    }

    pub fn span(self) -> Range<usize> {
        self.offset as usize..self.offset as usize + usize::from(self.length)
    }

    #[inline]
    pub fn target(self) -> usize {
        self.argument as usize
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Form {
    Assembly,
    Binary,
    Brainfuck,
}

#[derive(Clone, Debug)]
pub struct Source {
    pub form: Form,
    pub bytes: Vec<u8>,
    file: Option<String>,
    index: OnceLock<LineIndex>,
}

impl Source {
    pub fn new(form: Form, bytes: Vec<u8>, file: Option<String>) -> Self {
        Self { form, bytes, file, index: OnceLock::new() }
    }

    pub fn place(&self, span: Range<usize>) -> Place {
        match self.form {
            Form::Binary => Place::in_bytes(&self.bytes, span).within("the binary"),
            _ => {
                let index = self.index.get_or_init(|| LineIndex::new(&self.bytes));
                index.place(self.file.as_deref(), &self.bytes, span)
            }
        }
    }
}

#[derive(Debug)]
pub struct Code {
    pub source: Source,
    /// Brainfuck has none, and takes its cells from the options.
    pub directives: Option<Directives>,
    /// The last is `End`.
    pub ops: Vec<Op>,
    pub constants: Vec<IBig>,
}

impl Code {
    /// Supplies the openers and closers that Sesos lets a program leave out.
    pub fn complete(
        source: Source,
        directives: Directives,
        written: &[Op],
        constants: Vec<IBig>,
    ) -> Result<Self, Error> {
        // Count the openers that have no closer, and the closers that have no opener.
        let mut unclosed = 0;
        let mut unopened = 0;
        let mut last_unopened = None;
        for (index, op) in written.iter().enumerate() {
            if op.command.opens() {
                unclosed += 1;
            } else if op.command.closes() && unclosed > 0 {
                unclosed -= 1;
            } else if op.command.closes() {
                unopened += 1;
                last_unopened = Some(index);
            }
        }

        // The missing openers go at the start, and the missing closers at the end. `pair` adds one more op.
        let end = written.last().map_or(0, |op| op.span().end);
        let mut ops = Vec::new();
        ops.try_reserve_exact(unopened + written.len() + unclosed + 1)
            .map_err(|_| Error::too_large_to_parse())?;
        ops.extend(std::iter::repeat_n(Op::new(Command::Jmp, 0, 0..0), unopened));
        ops.extend_from_slice(written);
        ops.extend(std::iter::repeat_n(Op::new(Command::Jnz, 0, end..end), unclosed));

        // The first cell is zero, so a loop at the very start would never run. Sesos makes it one that reads
        // if its opener was left out, and one that runs at least once if that was written.
        if let Some(index) = last_unopened {
            ops[unopened + index].command = Command::Jne;
        } else if let Some(first) = ops.first_mut()
            && first.command == Command::Jmp
        {
            first.command = Command::Nop;
        }
        Self::pair(source, Some(directives), ops, constants)
    }

    pub fn with_traps(&self, before: Vec<usize>) -> (Self, Traps) {
        let traps = Traps { before, are_inserted: true };
        let mut ops = Vec::with_capacity(self.ops.len() + traps.before.len());
        for (pc, &op) in self.ops.iter().enumerate() {
            if traps.before.binary_search(&pc).is_ok() {
                ops.push(Op::new(Command::Trap, 0, op.span()));
            }
            let jumps = op.command.opens() || op.command.closes();
            ops.push(if jumps { Op { argument: traps.in_copy(op.target()) as i32, ..op } } else { op });
        }
        let copy = Self {
            source: self.source.clone(),
            directives: self.directives,
            ops,
            constants: self.constants.clone(),
        };
        (copy, traps)
    }

    /// The opener of the loop whose body starts at `pc`.
    pub fn opener_of(&self, pc: usize) -> Option<usize> {
        pc.checked_sub(1).filter(|&before| self.ops[before].command.opens())
    }

    /// Points each bracket past its partner, and finds the balanced loops. Fails on a bracket with no
    /// partner.
    pub fn pair(
        source: Source,
        directives: Option<Directives>,
        mut ops: Vec<Op>,
        constants: Vec<IBig>,
    ) -> Result<Self, Error> {
        let unmatched = |op: Op, message| Error::load(message).at(source.place(op.span()));
        // How far the head has moved since the innermost opener, if that is known.
        let mut moved = Some(0i64);
        // Each opener that waits for its closer, with the same count for the loop around it.
        let mut open = Vec::new();
        for pc in 0..ops.len() {
            match ops[pc].command {
                Command::Move => moved = moved.map(|moved| moved + i64::from(ops[pc].argument)),
                Command::MoveFar => moved = None,
                command if command.opens() => {
                    try_push(&mut open, (pc, moved)).map_err(|_| Error::too_large_to_parse())?;
                    moved = Some(0);
                }
                command if command.closes() => {
                    let (opener, before) =
                        open.pop().ok_or_else(|| unmatched(ops[pc], "this `]` has no `[`"))?;
                    let is_balanced = moved == Some(0);
                    if ops[opener].command == Command::Jmp && command == Command::Jne {
                        ops[opener].command = Command::JmpToJne;
                    }
                    ops[opener] = Op { argument: pc as i32 + 1, is_balanced, ..ops[opener] };
                    ops[pc] = Op { argument: opener as i32 + 1, is_balanced, ..ops[pc] };
                    // Any other loop moves the head by an amount that depends on its iterations.
                    moved = if is_balanced { before } else { None };
                }
                _ => {}
            }
        }
        if let Some(&(opener, _)) = open.last() {
            return Err(unmatched(ops[opener], "this `[` has no `]`"));
        }
        let end = ops.last().map_or(0, |op| op.span().end);
        try_push(&mut ops, Op::new(Command::End, 0, end..end)).map_err(|_| Error::too_large_to_parse())?;
        Ok(Self { source, directives, ops, constants })
    }
}

/// An instruction as assembly. `number` spells a large argument.
pub fn assembly(op: Op, constants: &[IBig], number: impl Fn(&IBig) -> String) -> String {
    let names = match op.command {
        Command::Add | Command::AddLarge => ["add", "sub"],
        Command::Move | Command::MoveFar => ["fwd", "rwd"],
        Command::JmpToJne => return "jmp".to_owned(),
        command => return format!("{command:?}").to_lowercase(),
    };
    let amount = if matches!(op.command, Command::Add | Command::Move) {
        op.argument.to_string()
    } else {
        number(&constants[op.target()])
    };
    format!("{} {}", names[usize::from(amount.starts_with('-'))], amount.trim_start_matches('-'))
}

impl Nested for Code {
    #[inline]
    fn bracket(&self, pc: usize) -> Bracket {
        match self.ops[pc] {
            op if op.command.opens() => Bracket::Open(op.target()),
            op if op.command.closes() => Bracket::Close(op.target()),
            op if op.command == Command::End => Bracket::End,
            _ => Bracket::None,
        }
    }
}

impl print::SourceMap for Code {
    fn length(&self) -> usize {
        self.ops.len()
    }

    fn spelling(&self, pc: usize) -> String {
        const MOST: usize = 8;
        let op = self.ops[pc];
        let run = |[up, down]: [&str; 2]| {
            let symbol = if op.argument < 0 { down } else { up };
            let count = op.argument.unsigned_abs() as usize;
            if count <= MOST {
                format!("`{}`", symbol.repeat(count))
            } else {
                format!("`{symbol}` {count} times")
            }
        };
        let abridged = |large: &IBig| match i64::try_from(large) {
            Ok(word) => word.to_string(),
            Err(_) if *large < IBig::ZERO => "-…".to_owned(),
            Err(_) => "…".to_owned(),
        };
        match (self.source.form, op.command) {
            (_, Command::End) => "the end".to_owned(),
            (Form::Brainfuck, Command::Add) => run(["+", "-"]),
            (Form::Brainfuck, Command::Move) => run([">", "<"]),
            (Form::Brainfuck, _) => format!("`{}`", char::from(self.source.bytes[op.span().start])),
            _ => format!("`{}`", assembly(op, &self.constants, abridged)),
        }
    }

    fn describe(&self, pc: usize) -> String {
        match self.ops[pc].command {
            Command::End => "the end".to_owned(),
            _ => format!("{} at {}", self.spelling(pc), self.source.place(self.ops[pc].span())),
        }
    }

    fn place(&self, pc: usize) -> Place {
        self.source.place(self.ops[pc].span())
    }

    fn starts_command(&self, pc: usize) -> bool {
        self.ops[pc].command != Command::End
    }

    fn document(&self) -> Option<&[u8]> {
        (self.source.form != Form::Binary).then_some(&self.source.bytes)
    }

    fn extent(&self, pc: usize) -> Range<usize> {
        self.ops[pc].span()
    }

    fn show_state(&self, _: u64, values: &[String]) -> String {
        format!("head {}", values[0])
    }
}
