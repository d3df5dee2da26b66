//! Pixiedust: text, then parsed code, then a [`machine::Machine`] for any engine to drive.

mod baseline;
mod code;
mod frontend;
mod helpers;
mod machine;
mod memory;
mod parse;
mod plan;
mod switches;
mod templates;
pub mod tools;
mod translate;

use std::sync::Arc;

pub use code::Code;

use super::{Answer, Format};
use crate::Pass;
use crate::engine::{self, Run};
use crate::runtime::{Error, Finding, Io};
use machine::Machine;

pub const FORMAT: Format = Format {
    name: "Pixiedust",
    extensions: &[".dust", ".pixiedust"],
    yields_to_pxem: false,
    parse: |text| {
        let file = text.file();
        Ok(Arc::new(Code::parse(text.bytes, file)?))
    },
    likeness: tools::likeness,
    flags: &[],
    passes: &[Pass::InlineMemory, Pass::Speculate],
    generate: tools::generate,
};

impl super::Code for Code {
    fn run<'a>(&'a self, io: Io<'a>, run: Run<'a, '_>) -> Result<(), Error> {
        engine::run(self, Machine::new(self, run.options, io), run)
    }

    fn source(&self) -> &[u8] {
        &self.text
    }

    fn is_cryptic(&self) -> bool {
        true
    }

    fn check(&self, _: bool) -> Result<Vec<Finding>, Error> {
        tools::check(self)
    }

    fn explain(&self) -> String {
        tools::explain(self)
    }

    fn golf_answer(&self) -> Answer {
        tools::golf_answer(self)
    }
}
