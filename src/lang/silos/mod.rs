//! S.I.L.O.S: one statement a line, with labels and jumps. It runs on the [register machine](crate::vm).

mod expression;
mod functions;
mod lines;
mod lower;
mod parse;
mod tools;

use super::{Format, lowered};
use crate::vm::{Code, Dialect};

pub const FORMAT: Format = Format {
    name: "S.I.L.O.S",
    extensions: &[".silos"],
    yields_to_pxem: true,
    parse: |text| lowered::load(text, |source| lower::lower(&parse::parse(&source)?).finish(source, Silos)),
    likeness: tools::likeness,
    flags: &["--seed", "--max-depth"],
    passes: lowered::PASSES,
    generate: tools::generate,
};

#[derive(Debug)]
struct Silos;

impl Dialect for Silos {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn explain(&self, code: &Code) -> String {
        tools::explain(&code.source)
    }
}
