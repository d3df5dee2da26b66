//! Cubically: the memory is a Rubik's cube. It runs on the [register machine](crate::vm).

mod control;
mod cube;
mod functions;
mod lower;
mod parse;
mod tools;

use super::{Format, lowered};
use crate::vm::{Code, Dialect, Part, View};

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

/// A program that computes the names of its variables keeps them in memory. These are those that are not 0.
fn variables_in_memory(view: &View<'_>) -> impl Iterator<Item = (char, i32)> {
    ('a'..='z').map(|name| (name, view.cells()[name as usize])).filter(|&(_, value)| value != 0)
}

impl Dialect for Cubically {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn show(&self, view: &View<'_>) -> String {
        let in_memory = variables_in_memory(view).map(|(name, value)| format!("{name}={value}"));
        let cube = format!("cube={}", cube::on_one_line(view.cells()));
        let parts = view.registers().into_iter().chain(in_memory).chain(view.stacks()).chain([cube]);
        parts.collect::<Vec<_>>().join(" ")
    }

    fn parts(&self, view: &View<'_>) -> Vec<Part> {
        let cells = view.cells();
        let in_memory = variables_in_memory(view).map(|(name, value)| Part::value(name, value));
        let sums = (0..cube::FACES as i32).map(|face| cube::value(cells, face, 0).to_string()).collect();
        let sums = Part::Cells { name: "face sums".to_owned(), cells: sums, marked: None };
        let net = Part::Picture { name: "cube".to_owned(), lines: cube::net_lines(cells) };
        view.register_parts().chain(in_memory).chain([sums, net]).collect()
    }

    fn explain(&self, code: &Code) -> String {
        tools::explain(&code.source)
    }
}
