//! Tools for authors: `explain`, `generate`, and telling Woefully from other text.

use std::fmt::Write;

use super::wall::{Command, DOWN, DOWN_RIGHT, LEAST_LENGTH, Then, Wall};
use crate::lang::{Likeness, lowered};
use crate::runtime::characters;

/// Generated code spells each number in this base, so that no stroke is long.
const BASE: i64 = 6;
/// The column that its path starts in and keeps coming back to. Its longest stroke to the left fits before that.
const HOME: usize = BASE as usize + LEAST_LENGTH;

pub fn likeness(text: &[u8]) -> Likeness {
    let is_wall = text.iter().all(|byte| b"| \r\n".contains(byte));
    if is_wall && memchr::memmem::find(text, b"| |").is_some() { Likeness::Strong } else { Likeness::None }
}

fn meaning(command: Command) -> &'static str {
    match command {
        Command::Nothing => "",
        Command::Push(_) => "on A",
        Command::Shift => "pop A, and push that on B",
        Command::Subtract => "pop A and B, and push the difference on A",
        Command::Multiply => "pop A and B, and push the product on A",
        Command::Copy => "push the top of A on B",
        Command::Move => "pop A, and move the cursor that far",
        Command::Test => "pop A, and push 1 unless that was 0",
        Command::Read => "read a line, and push it on A",
        Command::Write => "pop A, and print that",
        Command::Mode => "change between numbers and characters",
    }
}

/// The path from the top of each run of spaces. Rows and columns count from 0, as the cursor's do.
pub fn explain(wall: &Wall) -> String {
    let place =
        |space: usize| format!("row {}, column {}", wall.spaces[space].row, wall.spaces[space].column);
    let mut text = String::new();
    let mut is_explained = vec![false; wall.spaces.len()];
    for start in (0..wall.spaces.len()).filter(|&start| !wall.spaces[start].is_below_another) {
        _ = writeln!(text, "the path from {}:", place(start));
        let mut space = start;
        let ending = loop {
            if std::mem::replace(&mut is_explained[space], true) {
                break format!("go on as above, from {}", place(space));
            }
            let Some(stroke) = wall.stroke(space) else { break "end".to_owned() };
            if stroke.command != Command::Nothing {
                let name = stroke.command.to_string();
                _ = writeln!(text, "    {:24}{name:12}{}", place(space), meaning(stroke.command));
            }
            match stroke.then {
                Then::Stroke(next) => space = next,
                Then::Restart => break "start again from the cursor".to_owned(),
                Then::End => break "end".to_owned(),
            }
        };
        _ = writeln!(text, "    {ending}");
    }
    text
}

/// Draws one path, with one space in each row.
struct Pen {
    rows: String,
    column: usize,
    /// Of the last stroke, as a change of the column.
    direction: Option<isize>,
}

impl Pen {
    fn dot(&mut self) {
        _ = writeln!(self.rows, "{} |", "|".repeat(self.column));
    }

    fn stroke(&mut self, direction: isize, length: usize) {
        // Two strokes in one direction would be one, so a short one that does nothing goes between.
        if self.direction == Some(direction) {
            self.stroke(if direction == 0 { 1 } else { 0 }, 2);
        }
        for _ in 1..length {
            self.column = self.column.wrapping_add_signed(direction);
            self.dot();
        }
        self.direction = Some(direction);
    }

    fn command(&mut self, command: Command) {
        let length_in = |commands: &[Command]| {
            commands.iter().position(|&known| known == command).map(|k| LEAST_LENGTH + k)
        };
        if let Command::Push(value) = command {
            while self.column < HOME {
                self.stroke(1, 2);
            }
            self.stroke(-1, LEAST_LENGTH + value as usize);
        } else if let Some(length) = length_in(&DOWN) {
            self.stroke(0, length);
        } else if let Some(length) = length_in(&DOWN_RIGHT) {
            self.stroke(1, length);
        }
    }

    /// There is no addition, so a number is the next multiple of the base, less what that has too much.
    fn number(&mut self, value: i64) {
        if value <= BASE {
            return self.command(Command::Push(value as i32));
        }
        let multiple = (value + BASE - 1) / BASE;
        self.number(multiple);
        self.apply(Command::Multiply, BASE);
        self.apply(Command::Subtract, multiple * BASE - value);
    }

    /// Changes the top of stack A.
    fn apply(&mut self, operation: Command, operand: i64) {
        self.command(Command::Push(operand as i32));
        self.command(Command::Shift);
        self.command(operation);
    }
}

pub fn generate(wanted: &[u8]) -> Vec<u8> {
    let mut pen = Pen { rows: String::new(), column: HOME, direction: None };
    pen.dot();
    pen.command(Command::Mode);
    // After the last character, a short stroke down-left ends the program.
    let piece = |code: Option<i64>| {
        match code {
            Some(code) => {
                pen.number(code);
                pen.command(Command::Write);
                while pen.column > 2 * HOME {
                    pen.stroke(-1, 2);
                }
            }
            None => pen.stroke(-1, 2),
        }
        std::mem::take(&mut pen.rows)
    };
    lowered::generated(characters::codes(wanted).map(Some).chain([None]).map(piece))
}
