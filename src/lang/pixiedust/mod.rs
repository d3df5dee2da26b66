//! Pixiedust: an assembly language written in `*`, `+` and `.`. It runs on the [register machine](crate::vm).

mod parse;
pub mod tools;

use super::{Format, lowered};
use crate::Pass;
use crate::runtime::text;
use crate::vm::{Code, Dialect, View};

pub const FORMAT: Format = Format {
    name: "Pixiedust",
    extensions: &[".dust", ".pixiedust"],
    yields_to_pxem: false,
    parse: |text| lowered::load(text, parse::parse),
    likeness: tools::likeness,
    flags: &[],
    passes: &[Pass::InlineMemory, Pass::Speculate],
    generate: tools::generate,
};

#[derive(Debug)]
struct Pixiedust;

impl Dialect for Pixiedust {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn post_mortem(&self, view: &View<'_>) -> String {
        match self.show(view) {
            registers if registers.is_empty() => "no register is in use".to_owned(),
            registers => format!("the registers in use are {registers}"),
        }
    }

    fn spell(&self, code: &Code, pc: usize) -> String {
        code.assembly(pc)
    }

    fn is_cryptic(&self) -> bool {
        true
    }

    fn explain(&self, code: &Code) -> String {
        tools::explain(code)
    }

    fn golf_text(&self, code: &Code) -> String {
        let lines = text::lines(code.source.text.trim_ascii_end());
        lines.map(|line| String::from_utf8_lossy(line) + "\n").collect()
    }
}
