//! What all the languages of the [register machine](crate::vm) share.

use std::borrow::Cow;
use std::fmt::Write;
use std::ops::Range;
use std::sync::Arc;

use unicode_width::UnicodeWidthStr;

use super::{Answer, Code, Role, Text};
use crate::Pass;
use crate::engine::Run;
use crate::engine::stepping::Traps;
use crate::runtime::{Error, Finding, Io, text};
use crate::vm;

/// The passes that the machine's translator does.
pub const PASSES: &[Pass] = &[Pass::Cache, Pass::InlineMemory, Pass::Speculate];

/// Decodes a text, and has a language lower it.
pub fn load(
    text: Text<'_>,
    lower: fn(vm::Source) -> Result<vm::Code, Error>,
) -> Result<Arc<dyn Code>, Error> {
    let file = text.file();
    Ok(Arc::new(lower(vm::Source::new(text.bytes, file)?)?))
}

impl Code for vm::Code {
    fn run<'a>(&'a self, io: Io<'a>, run: Run<'a, '_>) -> Result<(), Error> {
        vm::run(self, io, run)
    }

    fn with_traps(&self, before: Vec<usize>) -> (Arc<dyn Code>, Traps) {
        let (copy, traps) = self.with_traps(before);
        (Arc::new(copy), traps)
    }

    fn source(&self) -> &[u8] {
        &self.source.text
    }

    fn role(&self, pc: usize) -> Role {
        if self.does_io(pc) {
            Role::InputOrOutput
        } else if self.jumps(pc) {
            Role::Control
        } else {
            Role::Plain
        }
    }

    fn is_cryptic(&self) -> bool {
        self.dialect.is_cryptic()
    }

    fn check(&self, _: bool) -> Result<Vec<Finding>, Error> {
        self.check()
    }

    fn explain(&self) -> String {
        self.dialect.explain(self)
    }

    fn golf_answer(&self) -> Answer {
        let heading = format!("{}, {} bytes", self.dialect.name(), self.source.text.len());
        (heading, vec![("Code", self.dialect.golf_text(self)), ("Explanation", self.explain())])
    }
}

/// An explanation: for each command its place, its text, and what it does.
pub fn table<'a>(source: &vm::Source, rows: impl Iterator<Item = (Range<usize>, Cow<'a, str>)>) -> String {
    /// The meanings line up in a column, unless a command is wider than this.
    const MAX_WIDTH: usize = 32;
    let rows: Vec<_> = rows.map(|(span, meaning)| (span.start, source.excerpt(span), meaning)).collect();
    let width = rows.iter().map(|(_, text, _)| text.width()).max().unwrap_or(0).min(MAX_WIDTH);
    let mut table = String::new();
    let mut last_line = 0;
    for (start, text, meaning) in rows {
        let line = source.line_number(start);
        let number =
            if std::mem::replace(&mut last_line, line) == line { String::new() } else { line.to_string() };
        let padding = " ".repeat(width.saturating_sub(text.width()));
        _ = writeln!(table, "{number:>4}  {text}{padding}  {meaning}");
    }
    table
}

/// Joins the pieces of a generated program. It stops once that is too large to load, which its caller reports.
pub fn generated(pieces: impl Iterator<Item = String>) -> Vec<u8> {
    let mut program = Vec::new();
    for piece in pieces {
        program.extend_from_slice(piece.as_bytes());
        if program.len() > text::MAX_SOURCE {
            break;
        }
    }
    program
}

/// What `generate` is to print, in a language that can print only UTF-8.
pub fn utf8_to_print<'a>(wanted: &'a [u8], language: &str) -> Result<&'a str, Error> {
    str::from_utf8(wanted).map_err(|error| {
        let byte = error.valid_up_to() + 1;
        Error::load(format!("{language} prints only UTF-8, and the input is not, at byte {byte}"))
    })
}
