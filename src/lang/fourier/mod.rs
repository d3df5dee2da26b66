//! Fourier: one accumulator of exact integers, and commands of one character. It runs on the
//! [register machine](crate::vm).

mod brackets;
mod functions;
mod lower;
mod parse;
mod tools;

use super::{Format, lowered};
use crate::vm::{Code, Dialect};

pub const FORMAT: Format = Format {
    name: "Fourier",
    extensions: &[".fourier"],
    yields_to_pxem: true,
    parse: |text| lowered::load(text, |source| lower::lower(&source)?.finish(source, Fourier)),
    likeness: tools::likeness,
    flags: &["--seed"],
    passes: lowered::PASSES,
    generate: |wanted| Ok(tools::generate(wanted)),
};

#[derive(Debug)]
struct Fourier;

impl Dialect for Fourier {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn explain(&self, code: &Code) -> String {
        tools::explain(&code.source)
    }
}
