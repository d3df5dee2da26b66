//! Woefully: a wall of `|`, whose code is the paths of spaces that run down through it. It runs on the
//! [register machine](crate::vm).

mod lower;
mod tools;
mod wall;

use wall::Wall;

use super::{Format, lowered};
use crate::runtime::Error;
use crate::vm::{Builder, Code, Dialect, Part, Source, View, Word};

pub const FORMAT: Format = Format {
    name: "Woefully",
    extensions: &[".woe"],
    yields_to_pxem: true,
    parse: |text| lowered::load(text, load),
    likeness: tools::likeness,
    flags: &[],
    passes: lowered::PASSES,
    generate: |wanted| Ok(tools::generate(wanted)),
};

/// A text that is no wall is a program too.
fn load(source: Source) -> Result<Code, Error> {
    let mut code = Builder::new(Word::Exact);
    if let Some((span, why)) = wall::confusion(&source) {
        code.warn(span.clone(), &format!("{why}, so the program only prints `confuse :(`"));
        code.command(span);
        code.print(b"confuse :(\n");
        return code.finish(source, Woefully(None));
    }
    let wall = Wall::new(&source)?;
    let state = lower::lower(&wall, &mut code);
    code.finish(source, Woefully(Some((wall, state))))
}

#[derive(Debug)]
struct Woefully(Option<(Wall, lower::State)>);

/// Its row and its column.
fn cursor(wall: &Wall, state: &lower::State, view: &View<'_>) -> Option<String> {
    let row_start = view.word(state.row_start)?;
    let position = i32::try_from(view.word(state.position)?);
    let column =
        position.map_or("far away".to_owned(), |position| (i64::from(position) - row_start).to_string());
    Some(format!("({}, {column})", wall.row_at(row_start as usize)))
}

impl Dialect for Woefully {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn show(&self, view: &View<'_>) -> String {
        let Some((wall, state)) = &self.0 else { return String::new() };
        let mut parts = Vec::from(state.stacks.map(|stack| view.stack(stack)));
        if let Some(cursor) = cursor(wall, state, view) {
            parts.push(format!("cursor={cursor}"));
        }
        if view.word(state.mode) == Some(1) {
            parts.push("in character mode".to_owned());
        }
        parts.join(" ")
    }

    fn parts(&self, view: &View<'_>) -> Vec<Part> {
        let Some((wall, state)) = &self.0 else { return Vec::new() };
        let mut parts = Vec::from(state.stacks.map(|stack| view.stack_part(stack)));
        if let Some(cursor) = cursor(wall, state, view) {
            parts.push(Part::value("cursor", cursor));
        }
        let mode = if view.word(state.mode) == Some(1) { "characters" } else { "numbers" };
        parts.push(Part::value("mode", mode));
        parts
    }

    fn spell(&self, code: &Code, pc: usize) -> String {
        let Some((wall, _)) = &self.0 else { return "confuse".to_owned() };
        let stroke = wall.space_at_offset(code.span(pc).start).and_then(|space| wall.stroke(space));
        stroke.map_or("end".to_owned(), |stroke| stroke.command.to_string())
    }

    fn explain(&self, _: &Code) -> String {
        self.0.as_ref().map_or("print `confuse :(`\n".to_owned(), |(wall, _)| tools::explain(wall))
    }
}
