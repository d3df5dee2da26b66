//! The parser, and the ops that every engine runs.
//!
//! Any bytes are a program, so parsing cannot fail. An unmatched loop becomes an op that fails if
//! it is reached.

use std::cmp::Ordering;
use std::ops::Range;

use super::Source;
use super::cell::Arith;
use super::state::Shape;
use crate::engine::nest::{Bracket, Nested};
use crate::engine::stepping::Traps;
use crate::ir::print;
use crate::runtime::{Error, Place, Stop, printable, try_push};

/// The condition on which a loop runs its body. `a` is the top cell and `b` the one under it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Test {
    NonZero,
    Less,
    Greater,
    Differ,
}

impl Test {
    pub const ALL: [Self; 4] = [Self::NonZero, Self::Less, Self::Greater, Self::Differ];

    pub fn operands(self) -> usize {
        if self == Self::NonZero { 1 } else { 2 }
    }

    /// `order` compares `a` with `b`, or with zero.
    #[inline]
    pub fn holds(self, order: Ordering) -> bool {
        match self {
            Self::NonZero | Self::Differ => order.is_ne(),
            Self::Less => order.is_lt(),
            Self::Greater => order.is_gt(),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    /// A run of literals. The argument is its length.
    Literal,
    PrintAll,
    PrintByte,
    PrintNumber,
    ReadByte,
    ReadNumber,
    Copy,
    Drop,
    Reverse,
    Store,
    Recall,
    PushContents,
    Call,
    Return,
    Random,
    Arith(Arith),
    /// An opener. The argument is the op after its `.a`.
    Open(Test),
    /// An `.a`. It runs its opener's test itself, which saves a jump and lets the optimiser see
    /// the test beside the constants that decide it. The argument is the first op of the body.
    Close(Test),
    /// An `.a` with no opener.
    Stray,
    /// The end of the name or the contents. The argument is an opener that has no `.a`.
    End,
}

impl Command {
    /// The command that a dot followed by `byte` spells.
    pub fn after_dot(byte: u8) -> Option<Self> {
        Some(match byte.to_ascii_lowercase() {
            b'p' => Self::PrintAll,
            b'o' => Self::PrintByte,
            b'n' => Self::PrintNumber,
            b'i' => Self::ReadByte,
            b'_' => Self::ReadNumber,
            b'c' => Self::Copy,
            b's' => Self::Drop,
            b'v' => Self::Reverse,
            b't' => Self::Store,
            b'm' => Self::Recall,
            b'f' => Self::PushContents,
            b'e' => Self::Call,
            b'd' => Self::Return,
            b'r' => Self::Random,
            b'+' => Self::Arith(Arith::Add),
            b'-' => Self::Arith(Arith::Distance),
            b'!' => Self::Arith(Arith::Multiply),
            b'$' => Self::Arith(Arith::Quotient),
            b'%' => Self::Arith(Arith::Remainder),
            b'w' => Self::Open(Test::NonZero),
            b'x' => Self::Open(Test::Less),
            b'y' => Self::Open(Test::Greater),
            b'z' => Self::Open(Test::Differ),
            b'a' => Self::Stray,
            _ => return None,
        })
    }

    /// The cells that it needs. With fewer it does nothing, or enters its loop.
    #[inline]
    pub fn operands(self) -> usize {
        match self {
            Self::PrintByte | Self::PrintNumber | Self::Copy | Self::Drop | Self::Store | Self::Random => 1,
            Self::Arith(_) => 2,
            Self::Open(test) | Self::Close(test) => test.operands(),
            _ => 0,
        }
    }
}

pub const OPS_PER_TURN: usize = 4;

/// A *turn* moves one cell from end to end. `.t.v.m.v` sends the top cell to the bottom, and `.v.t.v.m`
/// brings it back.
const TURNS: [[Command; OPS_PER_TURN]; 2] = {
    use Command::{Recall, Reverse, Store};
    [[Store, Reverse, Recall, Reverse], [Reverse, Store, Reverse, Recall]]
};

/// How many of one of the [`TURNS`] these ops start with.
#[inline(always)]
pub fn count_turns(ops: &[Op]) -> usize {
    let starts_with_reverse = ops.first().is_some_and(|op| op.command == Command::Reverse);
    let turn = TURNS[usize::from(starts_with_reverse)];
    let is_turn =
        |ops: &&[Op; OPS_PER_TURN]| (0..OPS_PER_TURN).all(|index| ops[index].command == turn[index]);
    let (groups, _) = ops.as_chunks::<OPS_PER_TURN>();
    groups.iter().take_while(is_turn).count()
}

const NO_ARGUMENT: u32 = u32::MAX;

#[derive(Clone, Copy, Debug)]
pub struct Op {
    pub command: Command,
    argument: u32,
    offset: u32,
}

impl Op {
    /// The op that this one refers to. See [`Command`].
    #[inline]
    pub fn target(self) -> Option<usize> {
        let refers = matches!(self.command, Command::Open(_) | Command::Close(_) | Command::End);
        (refers && self.argument != NO_ARGUMENT).then_some(self.argument as usize)
    }

    /// For a `.t` or a `.v`, whether it is the first op of one of the [`TURNS`].
    #[inline]
    pub fn starts_turn(self) -> bool {
        self.argument != NO_ARGUMENT
    }

    /// Its bytes in the source.
    #[inline]
    pub fn span(self) -> Range<usize> {
        let length = match self.command {
            Command::Literal => self.argument,
            Command::End => 0,
            _ => 2,
        };
        self.offset as usize..(self.offset + length) as usize
    }
}

/// A parsed program: the ops of the name, then those of the contents, each closed by an `End`.
#[derive(Debug)]
pub struct Code {
    pub source: Source,
    pub ops: Vec<Op>,
    /// The first op of the contents. They are data, and have no ops, unless the name holds `.e`.
    pub contents: usize,
}

impl Code {
    pub fn parse(source: Source) -> Result<Self, Error> {
        let mut ops = Vec::new();
        let name = 0..source.name().len();
        let mut contents = name.end..source.bytes().len();
        parse_part(source.bytes(), name, &mut ops).map_err(|_| Error::too_large_to_parse())?;
        if !ops.iter().any(|op| op.command == Command::Call) {
            contents.end = contents.start;
        }
        let first = ops.len();
        parse_part(source.bytes(), contents, &mut ops).map_err(|_| Error::too_large_to_parse())?;
        Ok(Self { source, ops, contents: first })
    }

    /// A trap is an `.a` with no opener.
    pub fn with_traps(&self, before: Vec<usize>) -> (Self, Traps) {
        let traps = Traps { before, are_inserted: true };
        let mut ops = Vec::with_capacity(self.ops.len() + traps.before.len());
        for (pc, &op) in self.ops.iter().enumerate() {
            if traps.before.binary_search(&pc).is_ok() {
                ops.push(Op { command: Command::Stray, argument: NO_ARGUMENT, offset: 0 });
            }
            // An end refers to an opener itself, and not to the trap that may stand before that.
            let in_copy = |target| {
                if op.command == Command::End { traps.in_copy(target + 1) - 1 } else { traps.in_copy(target) }
            };
            let argument = op.target().map_or(op.argument, |target| in_copy(target) as u32);
            ops.push(Op { argument, ..op });
        }
        let copy = Self { source: self.source.clone(), ops, contents: traps.in_copy(self.contents) };
        (copy, traps)
    }

    /// The bytes that spell an op.
    #[inline]
    pub fn text(&self, op: Op) -> &[u8] {
        &self.source.bytes()[op.span()]
    }

    /// What a run of literals or `.f` pushes.
    pub fn pushed_bytes(&self, op: Op) -> &[u8] {
        if op.command == Command::PushContents { self.source.contents() } else { self.text(op) }
    }

    /// The ops of the name or of the contents, whichever holds `pc`.
    pub fn part(&self, pc: usize) -> Range<usize> {
        if pc < self.contents { 0..self.contents } else { self.contents..self.ops.len() }
    }

    pub fn place(&self, pc: usize) -> Place {
        self.source.place(self.ops[pc].span())
    }
}

impl print::SourceMap for Code {
    fn length(&self) -> usize {
        self.ops.len()
    }

    fn place(&self, pc: usize) -> Place {
        self.place(pc)
    }

    /// The end of the contents returns to a caller, and so is a step. That of the name is none.
    fn starts_command(&self, pc: usize) -> bool {
        pc + 1 != self.contents
    }

    fn show_state(&self, layout: u64, values: &[String]) -> String {
        Shape::unpack(layout).show(values)
    }

    fn document(&self) -> Option<&[u8]> {
        Some(self.source.listing.as_ref().map_or(self.source.bytes(), |listing| &listing.text))
    }

    fn extent(&self, pc: usize) -> Range<usize> {
        let span = self.ops[pc].span();
        self.source.listing.as_ref().map_or(span.clone(), |listing| listing.extent(span))
    }

    fn spelling(&self, pc: usize) -> String {
        const MOST: usize = 16;
        match self.text(self.ops[pc]) {
            [] => "the end".to_owned(),
            text if text.len() > MOST => format!("`{}…`", printable(&text[..MOST])),
            text => format!("`{}`", printable(text)),
        }
    }

    fn describe(&self, pc: usize) -> String {
        match self.ops[pc].command {
            Command::End if pc < self.contents => "the end of the name".to_owned(),
            Command::End => "the end of the contents".to_owned(),
            _ => format!("{} at {}", self.spelling(pc), self.place(pc)),
        }
    }
}

impl Nested for Code {
    #[inline]
    fn bracket(&self, pc: usize) -> Bracket {
        match (self.ops[pc].command, self.ops[pc].target()) {
            (Command::Open(_), Some(after)) => Bracket::Open(after),
            (Command::Close(_), Some(body)) => Bracket::Close(body),
            (Command::End, _) => Bracket::End,
            _ => Bracket::None,
        }
    }
}

/// Adds the ops of the name or of the contents, and an `End`.
fn parse_part(bytes: &[u8], part: Range<usize>, ops: &mut Vec<Op>) -> Result<(), Stop> {
    let bytes = &bytes[..part.end];
    let command_at = |at: usize| match bytes[at..] {
        [b'.', next, ..] => Command::after_dot(next),
        _ => None,
    };
    // The openers that wait for an `.a`, each with its test.
    let mut open: Vec<(u32, Test)> = Vec::new();
    let mut at = part.start;
    while at < part.end {
        let pc = ops.len() as u32;
        let mut op = Op { command: Command::Literal, argument: NO_ARGUMENT, offset: at as u32 };
        match command_at(at) {
            Some(command) => op.command = command,
            None => op.argument = (at..part.end).take_while(|&at| command_at(at).is_none()).count() as u32,
        }
        if let Command::Open(test) = op.command {
            try_push(&mut open, (pc, test))?;
        } else if let Some((opener, test)) = open.pop_if(|_| op.command == Command::Stray) {
            // Each end of the loop refers to the op after the other.
            ops[opener as usize].argument = pc + 1;
            op.command = Command::Close(test);
            op.argument = opener + 1;
        }
        try_push(ops, op)?;
        // If this op ends a turn, mark the first. See `Op::starts_turn`.
        if matches!(op.command, Command::Reverse | Command::Recall)
            && let Some(last) = ops.last_chunk_mut::<OPS_PER_TURN>()
            && TURNS.contains(&last.map(|op| op.command))
        {
            last[0].argument = 0;
        }
        at = op.span().end;
    }
    let argument = open.last().map_or(NO_ARGUMENT, |&(opener, _)| opener);
    try_push(ops, Op { command: Command::End, argument, offset: part.end as u32 })
}
