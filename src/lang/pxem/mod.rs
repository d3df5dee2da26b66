//! Pxem: source, then parsed code, then a [`machine::Machine`] for any engine to drive.

mod baseline;
mod cell;
mod code;
mod decimal;
mod frontend;
mod helpers;
mod input;
mod inspect;
mod interpreter;
mod known;
mod listing;
mod machine;
mod plan;
mod source;
mod stack;
mod state;
mod templates;
pub mod tools;
mod trace;
mod translate;

use std::sync::Arc;

pub use code::Code;
pub use source::Source;

use super::{Answer, Format, Likeness, Role};
use crate::engine::stepping::Traps;
use crate::engine::{self, Run};
use crate::runtime::{Error, Finding, Io};
use crate::{Cells, Pass};
use cell::{Big, Int32};
use code::Command;
use machine::Machine;

pub const FILE: Format = Format {
    name: "Pxem",
    extensions: &[],
    yields_to_pxem: false,
    parse: |text| {
        from_name(
            text.path.and_then(|path| path.file_name()).unwrap_or_default().as_encoded_bytes(),
            text.bytes,
        )
    },
    likeness: |_| Likeness::None,
    flags: &[
        "--seed",
        "--cells",
        "--bad-number",
        "--max-depth",
        "--escapes",
        "--contents",
        "--contents-file",
    ],
    passes: &[Pass::Registers, Pass::Cache, Pass::Tape, Pass::Calls, Pass::Speculate],
    generate: |wanted| Ok(tools::generate(wanted)),
};

pub const LISTING: Format = Format {
    name: "a listing",
    extensions: &[".txt"],
    parse: |text| {
        let file = text.file();
        Ok(Arc::new(Code::parse(Source::from_listing(text.bytes, file, text.escapes)?)?))
    },
    flags: &["--seed", "--cells", "--bad-number", "--max-depth", "--escapes"],
    ..FILE
};

pub fn from_name(name: &[u8], contents: Vec<u8>) -> Result<Arc<dyn super::Code>, Error> {
    Ok(Arc::new(Code::parse(Source::new(name, contents)?)?))
}

impl super::Code for Code {
    fn run<'a>(&'a self, io: Io<'a>, run: Run<'a, '_>) -> Result<(), Error> {
        match run.options.cells {
            Cells::Int32 => engine::run(self, Machine::<Int32>::new(self, run.options, io), run),
            Cells::Big => engine::run(self, Machine::<Big>::new(self, run.options, io), run),
        }
    }

    fn with_traps(&self, before: Vec<usize>) -> (Arc<dyn super::Code>, Traps) {
        let (copy, traps) = self.with_traps(before);
        (Arc::new(copy), traps)
    }

    fn source(&self) -> &[u8] {
        self.source.bytes()
    }

    fn role(&self, pc: usize) -> Role {
        match self.ops[pc].command {
            Command::Literal => Role::Literal,
            Command::PrintAll | Command::PrintByte | Command::PrintNumber => Role::InputOrOutput,
            Command::ReadByte | Command::ReadNumber => Role::InputOrOutput,
            Command::Open(_) | Command::Close(_) | Command::Call | Command::Return => Role::Control,
            _ => Role::Plain,
        }
    }

    fn place_counts_bytes(&self) -> bool {
        self.source.listing.is_none()
    }

    fn likeness(&self) -> (Likeness, &[u8]) {
        tools::likeness(self)
    }

    fn misreadings(&self) -> Vec<Error> {
        tools::misreadings(self)
    }

    fn check(&self, on_disk: bool) -> Result<Vec<Finding>, Error> {
        Ok(tools::check(self, on_disk))
    }

    fn explain(&self) -> String {
        tools::explain(self)
    }

    fn golf_answer(&self) -> Answer {
        tools::golf_answer(self)
    }
}
