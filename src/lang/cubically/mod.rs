//! Cubically: the memory is a Rubik's cube. It runs on the [register machine](crate::vm).

mod control;
mod cube;
mod functions;
mod lower;
mod parse;
mod tools;

use super::{Format, lowered};
use crate::vm::{Code, Dialect, View};

pub const FORMAT: Format = Format {
    name: "Cubically",
    extensions: &[".cb"],
    yields_to_pxem: true,
    parse: |text| {
        lowered::load(text, |source| lower::lower(&parse::parse(&source)?).finish(source, Cubically))
    },
    likeness: tools::likeness,
    flags: &["--max-depth"],
    passes: lowered::PASSES,
    generate: |wanted| Ok(tools::generate(wanted)),
};

#[derive(Debug)]
struct Cubically;

impl Dialect for Cubically {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn show(&self, view: &View<'_>) -> String {
        let cells = view.cells();
        // A program that computes the names of its variables keeps them in memory.
        let in_memory = ('a'..='z').filter(|&name| cells[name as usize] != 0);
        let in_memory = in_memory.map(|name| format!("{name}={}", cells[name as usize]));
        let cube = format!("cube={}", cube::on_one_line(cells));
        let parts = view.registers().into_iter().chain(in_memory).chain(view.stacks()).chain([cube]);
        parts.collect::<Vec<_>>().join(" ")
    }

    fn explain(&self, code: &Code) -> String {
        tools::explain(&code.source)
    }
}
