//! Woefully: a wall of `|`, whose code is the paths of spaces that run down through it. It runs on the
//! [register machine](crate::vm).

mod lower;
mod tools;
mod wall;

use wall::Wall;

use super::{Format, lowered};
use crate::runtime::Error;
use crate::vm::{Builder, Code, Dialect, Source, View, Word};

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

impl Dialect for Woefully {
    fn name(&self) -> &'static str {
        FORMAT.name
    }

    fn show(&self, view: &View<'_>) -> String {
        let Some((wall, state)) = &self.0 else { return String::new() };
        let mut parts = Vec::from(state.stacks.map(|stack| view.stack(stack)));
        if let (Some(position), Some(row_start)) = (view.word(state.position), view.word(state.row_start)) {
            let row = wall.row_at(row_start as usize);
            match i32::try_from(position) {
                Ok(position) => parts.push(format!("cursor=({row}, {})", i64::from(position) - row_start)),
                Err(_) => parts.push(format!("cursor=({row}, far away)")),
            }
        }
        parts.extend((view.word(state.mode) == Some(1)).then(|| "in character mode".to_owned()));
        parts.join(" ")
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
