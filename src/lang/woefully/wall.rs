//! The wall, and the strokes that run through it.
//!
//! A cell's *position* counts the cells before it in reading order. Line ends do not count.

use std::fmt;
use std::ops::Range;

use crate::runtime::{Error, probe, text};
use crate::vm::Source;

/// Down-left, down and down-right, as changes of the column.
const DIRECTIONS: [isize; 3] = [-1, 0, 1];
/// A shorter stroke does nothing.
pub const LEAST_LENGTH: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Command {
    Nothing,
    Push(i32),
    Shift,
    Subtract,
    Multiply,
    Copy,
    Move,
    Test,
    Read,
    Write,
    Mode,
}

/// The commands of strokes that run down, and down-right, from the shortest on. Longer ones start over.
pub const DOWN: [Command; 4] = [Command::Shift, Command::Subtract, Command::Multiply, Command::Copy];
pub const DOWN_RIGHT: [Command; 5] =
    [Command::Move, Command::Test, Command::Read, Command::Write, Command::Mode];

/// What follows a stroke.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Then {
    /// The stroke that starts at the space with this index.
    Stroke(usize),
    /// The path that the cursor now leads to.
    Restart,
    End,
}

pub struct Stroke {
    pub command: Command,
    pub then: Then,
}

#[derive(Debug)]
pub struct Row {
    pub positions: Range<u32>,
    /// Of its first cell, in the text.
    pub offset: u32,
}

#[derive(Debug)]
pub struct Space {
    pub row: u32,
    pub column: u32,
    /// For each direction, the index of the last space in a straight line from here.
    ends: [u32; 3],
    /// Whether a space lies just above it, or above and to one side.
    pub is_below_another: bool,
}

#[derive(Debug)]
pub struct Wall {
    pub rows: Vec<Row>,
    /// In reading order.
    pub spaces: Vec<Space>,
    /// For each position, the index of the first space at or after it.
    pub next_space: Vec<u32>,
}

fn lines(source: &Source) -> impl Iterator<Item = &[u8]> {
    text::lines(&source.text[source.code_start()..])
}

/// Where and why the text is no wall, if it is none.
pub fn confusion(source: &Source) -> Option<(Range<usize>, &'static str)> {
    for line in lines(source) {
        let cell = |column: usize| source.span_of(&line[column..=column]);
        if let Some(column) = line.iter().position(|byte| !b"| ".contains(byte)) {
            return Some((cell(column), "this is neither `|` nor a space"));
        }
        if line.starts_with(b" ") || line.ends_with(b" ") {
            let column = if line[0] == b' ' { 0 } else { line.len() - 1 };
            return Some((cell(column), "a line starts or ends with a space"));
        }
    }
    lines(source).all(|line| !line.contains(&b' ')).then_some((0..0, "there is no space"))
}

impl Wall {
    pub fn new(source: &Source) -> Result<Self, Error> {
        let row_count = lines(source).count();
        let space_count = memchr::memchr_iter(b' ', &source.text).count();
        // Lowering needs two more tables with an entry for each cell, and two with one for each space.
        let bytes_per_space = size_of::<Space>() + 4 * size_of::<u32>();
        let bytes_per_cell = 3 * size_of::<u32>();
        let bytes =
            bytes_per_cell * source.text.len() + size_of::<Row>() * row_count + bytes_per_space * space_count;
        probe(bytes).map_err(|_| Error::too_large_to_parse())?;
        let mut wall = Self {
            rows: Vec::with_capacity(row_count),
            spaces: Vec::with_capacity(space_count),
            next_space: Vec::with_capacity(source.text.len()),
        };
        for (line, row) in lines(source).zip(0..) {
            let start = wall.next_space.len() as u32;
            wall.rows.push(Row {
                positions: start..start + line.len() as u32,
                offset: source.span_of(line).start as u32,
            });
            for (&cell, column) in line.iter().zip(0..) {
                let index = wall.spaces.len() as u32;
                wall.next_space.push(index);
                if cell == b' ' {
                    wall.spaces.push(Space { row, column, ends: [index; 3], is_below_another: false });
                }
            }
        }
        // From the bottom up, a line through a space ends where the one through the next space does.
        for index in (0..wall.spaces.len()).rev() {
            for (direction, step) in DIRECTIONS.into_iter().enumerate() {
                if let Some(below) = wall.space_below(index, step) {
                    wall.spaces[index].ends[direction] = wall.spaces[below].ends[direction];
                    wall.spaces[below].is_below_another = true;
                }
            }
        }
        Ok(wall)
    }

    fn space_below(&self, index: usize, step: isize) -> Option<usize> {
        let row = self.spaces[index].row + 1;
        let column = self.spaces[index].column.wrapping_add_signed(step as i32);
        let position = self.rows.get(row as usize)?.positions.clone().nth(column as usize)?;
        let found = self.next_space[position as usize] as usize;
        let space = self.spaces.get(found)?;
        (space.row == row && space.column == column).then_some(found)
    }

    /// The leftmost in which there is another space.
    fn direction(&self, index: usize) -> Option<usize> {
        self.spaces[index].ends.iter().position(|&end| end as usize != index)
    }

    /// The one that starts at a space. `None` if there is no space below that.
    pub fn stroke(&self, index: usize) -> Option<Stroke> {
        let direction = self.direction(index)?;
        let last = self.spaces[index].ends[direction] as usize;
        let length = (self.spaces[last].row - self.spaces[index].row) as usize + 1;
        let goes_on = self.direction(last).is_some();
        let Some(extra) = length.checked_sub(LEAST_LENGTH) else {
            if goes_on {
                return Some(Stroke { command: Command::Nothing, then: Then::Stroke(last) });
            }
            // A path that ends on so short a stroke runs one more command.
            let command = [Command::Nothing, Command::Multiply, Command::Write][direction];
            return Some(Stroke { command, then: Then::End });
        };
        let commands =
            [Command::Push(extra as i32), DOWN[extra % DOWN.len()], DOWN_RIGHT[extra % DOWN_RIGHT.len()]];
        let then = if goes_on { Then::Stroke(last) } else { Then::Restart };
        Some(Stroke { command: commands[direction], then })
    }

    /// Of a space, in the text.
    pub fn span(&self, index: usize) -> Range<usize> {
        let space = &self.spaces[index];
        let start = (self.rows[space.row as usize].offset + space.column) as usize;
        start..start + 1
    }

    pub fn space_at_offset(&self, offset: usize) -> Option<usize> {
        let offset_of = |space: &Space| (self.rows[space.row as usize].offset + space.column) as usize;
        self.spaces.binary_search_by_key(&offset, offset_of).ok()
    }

    /// The row that holds a position.
    pub fn row_at(&self, position: usize) -> usize {
        self.rows.partition_point(|row| row.positions.end as usize <= position)
    }
}

impl fmt::Display for Command {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Push(value) => write!(f, "push {value}"),
            _ => f.write_str(&format!("{self:?}").to_lowercase()),
        }
    }
}
