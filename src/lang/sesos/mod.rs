//! Sesos and its parent, brainfuck: three ways of writing programs for one [`machine::Machine`].

mod assembly;
mod baseline;
mod binary;
mod brainfuck;
mod code;
mod frontend;
mod inspect;
mod io;
mod linear;
mod machine;
mod plan;
mod state;
mod tape;
mod templates;
pub mod tools;
mod translate;

use std::sync::Arc;

pub use code::Code;

use super::{Answer, Format, Likeness, Role};
use crate::engine::stepping::Traps;
use crate::engine::{self, Run};
use crate::runtime::{Error, Finding, Io};
use crate::{BrainfuckCells, Pass};
use code::Command;
use machine::Machine;

pub const ASSEMBLY: Format = Format {
    name: "Sesos assembly",
    extensions: &[".sasm"],
    yields_to_pxem: true,
    parse: |text| Ok(Arc::new(assembly::parse(text)?)),
    likeness: tools::likeness_to_assembly,
    flags: &[],
    passes: &[Pass::Balance, Pass::Ladder],
    generate: |wanted| Ok(tools::generate_assembly(wanted).into_bytes()),
};

pub const BINARY: Format = Format {
    name: "a Sesos binary",
    extensions: &[".sbin"],
    parse: |text| Ok(Arc::new(binary::parse(text)?)),
    likeness: |_| Likeness::None,
    flags: &["--escapes"],
    generate: tools::generate_binary,
    ..ASSEMBLY
};

pub const BRAINFUCK: Format = Format {
    name: "brainfuck",
    extensions: &[".b", ".bf", ".bfk", ".brainfuck"],
    parse: |text| Ok(Arc::new(brainfuck::parse(text)?)),
    likeness: tools::likeness_to_brainfuck,
    flags: &["--cells", "--eof", "--hash"],
    generate: |wanted| Ok(tools::generate_brainfuck(wanted)),
    ..ASSEMBLY
};

impl super::Code for Code {
    fn run<'a>(&'a self, io: Io<'a>, run: Run<'a, '_>) -> Result<(), Error> {
        let options = run.options;
        let cells = match self.directives {
            None => options.brainfuck_cells,
            Some(directives) if directives.mask => BrainfuckCells::Int8,
            Some(_) => BrainfuckCells::Big,
        };
        match cells {
            BrainfuckCells::Int8 => engine::run(self, Machine::<u8>::new(self, options, io), run),
            BrainfuckCells::Int16 => engine::run(self, Machine::<u16>::new(self, options, io), run),
            BrainfuckCells::Int32 => engine::run(self, Machine::<u32>::new(self, options, io), run),
            BrainfuckCells::Big => engine::run(self, Machine::<i64>::new(self, options, io), run),
        }
    }

    fn with_traps(&self, before: Vec<usize>) -> (Arc<dyn super::Code>, Traps) {
        let (copy, traps) = self.with_traps(before);
        (Arc::new(copy), traps)
    }

    fn source(&self) -> &[u8] {
        &self.source.bytes
    }

    fn role(&self, pc: usize) -> Role {
        match self.ops[pc].command {
            Command::Add | Command::AddLarge => Role::Literal,
            Command::Put | Command::Get | Command::Show => Role::InputOrOutput,
            command if command.opens() || command.closes() => Role::Control,
            _ => Role::Plain,
        }
    }

    fn written_breakpoints(&self) -> Vec<usize> {
        (0..self.ops.len()).filter(|&pc| self.ops[pc].command == Command::Show).collect()
    }

    fn likeness(&self) -> (Likeness, &[u8]) {
        (tools::likeness(self), &self.source.bytes)
    }

    fn misreadings(&self) -> Vec<Error> {
        tools::hex_dump(self).into_iter().collect()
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
