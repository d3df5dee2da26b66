//! From a wall to bytecode.
//!
//! A path may start at any space, and what it does from there is fixed. So each space gets code, and a switch
//! on the cursor's position picks the path.

use std::sync::Arc;

use super::wall::{Command, Then, Wall};
use crate::runtime::{Stop, characters};
use crate::vm::Comparison::{Equal, GreaterOrEqual, Less, NotEqual};
use crate::vm::{Builder, Function, FunctionId, Host, Label, Operation, Register, Stack, Target};

const NO_SPACE: &str = "there is no space from the cursor on, before an empty line or the end of the file";

/// Where the program's state is, for showing it.
#[derive(Clone, Copy, Debug)]
pub struct State {
    pub stacks: [u8; 2],
    /// The cursor is a position, and the first position of its row. A negative column lies before that.
    pub position: Register,
    pub row_start: Register,
    /// 1 for characters, and 0 for numbers.
    pub mode: Register,
}

struct Lowering<'a> {
    code: &'a mut Builder,
    wall: &'a Wall,
    state: State,
    /// The position after the cursor's row.
    row_end: Register,
    /// These take what is popped from each stack.
    a: Register,
    b: Register,
    /// The switch.
    restart: Label,
    find_row: FunctionId,
    read: FunctionId,
    write_character: FunctionId,
}

pub fn lower(wall: &Wall, code: &mut Builder) -> State {
    let state = State {
        stacks: [code.stack("A", "stack A is empty"), code.stack("B", "stack B is empty")],
        position: code.register("position"),
        row_start: code.register("row"),
        mode: code.register("mode"),
    };
    let row_ends: Arc<[u32]> = wall.rows.iter().map(|row| row.positions.end).collect();
    let mut lowering = Lowering {
        wall,
        state,
        row_end: code.temporary(),
        a: code.temporary(),
        b: code.temporary(),
        restart: code.label(),
        find_row: code.function(Function::general("find_row", move |_, position, wants_end| {
            find_row(&row_ends, position, wants_end != 0)
        })),
        read: code.function(Function::general("read", read)),
        write_character: code.function(Function::general("write_character", write_character)),
        code,
    };
    lowering.program();
    state
}

/// The start or the end of the row that holds a position, which is not negative.
fn find_row(row_ends: &[u32], position: i64, wants_end: bool) -> Result<i64, Stop> {
    let position = Host::small(position).unwrap_or(i64::MAX);
    let row = row_ends.partition_point(|&end| i64::from(end) <= position);
    let end = *row_ends.get(row).ok_or(Stop::Fault("the cursor has moved past the last line"))?;
    let start = row.checked_sub(1).map_or(0, |above| row_ends[above]);
    Ok(if wants_end { end } else { start }.into())
}

fn read(host: &mut Host<'_>, mode: i64, _: i64) -> Result<i64, Stop> {
    let line = host.read_line()?;
    if line.is_empty() {
        return Err(Stop::Fault("the input has ended"));
    }
    let line = line.strip_suffix(b"\n").unwrap_or(&line);
    if mode != 0 {
        return characters::only_code(line).ok_or(Stop::Fault("the input line is not exactly one character"));
    }
    let (is_negative, digits) =
        characters::integer_in_line(line).ok_or(Stop::Fault("the input line is no integer"))?;
    host.parse(is_negative, digits)
}

fn write_character(host: &mut Host<'_>, code: i64, _: i64) -> Result<i64, Stop> {
    let mut buffer = [0; 4];
    let bytes =
        characters::encode(code, &mut buffer).ok_or(Stop::Fault("the value is no Unicode character"))?;
    host.io.write_all(bytes).map(|()| 0)
}

impl Lowering<'_> {
    fn program(&mut self) {
        let first_row = &self.wall.rows[0];
        self.code.blame(first_row.offset as usize..first_row.offset as usize);
        if first_row.positions.is_empty() {
            return self.code.mistake(NO_SPACE);
        }
        // The wall has made sure of the memory for these, so they come before the code takes that.
        let mut starts = vec![None; self.wall.spaces.len()];
        let mut from_others = starts.clone();
        let mut table = Vec::with_capacity(self.wall.next_space.len());

        for stack in self.state.stacks {
            self.code.push(Stack::Fixed(stack), 0);
        }
        self.code.copy(self.row_end, first_row.positions.end as i32);
        self.code.jump(self.restart);

        // Most paths start at the top of a run of spaces. Those get a copy of their own, which no other path
        // jumps into, so that they are straight code for the optimiser.
        self.paths(false, &mut starts);
        self.paths(true, &mut from_others);
        for (index, space) in self.wall.spaces.iter().enumerate() {
            if space.is_below_another {
                starts[index] = from_others[index];
            }
        }
        self.fill_table(&starts, &mut table);
        self.code.blame(0..0);
        self.code.bind(self.restart);
        self.code.switch(self.state.position, table);
    }

    /// Writes the paths from all spaces of one kind. It gives a label to each space that those reach.
    fn paths(&mut self, is_below_another: bool, labels: &mut [Option<Label>]) {
        let wall = self.wall;
        for (start, first) in wall.spaces.iter().enumerate() {
            if first.is_below_another != is_below_another || labels[start].is_some() {
                continue;
            }
            // Follow the path until it ends, or meets one that has been written.
            let mut next = Some(start);
            while let Some(space) = next {
                if let Some(label) = labels[space] {
                    self.code.jump(label);
                    break;
                }
                let label = self.code.label();
                labels[space] = Some(label);
                self.code.bind(label);
                next = self.stroke(space);
            }
        }
    }

    /// For each position, the path from the first space at or after it.
    fn fill_table(&mut self, starts: &[Option<Label>], table: &mut Vec<Label>) {
        let wall = self.wall;
        for paragraph in wall.rows.split(|row| row.positions.is_empty()) {
            let (Some(first), Some(last)) = (paragraph.first(), paragraph.last()) else { continue };
            let fault = self.code.label();
            let end_offset = last.offset as usize + last.positions.len();
            self.code.bind(fault);
            self.code.blame(end_offset - 1..end_offset);
            self.code.fault(NO_SPACE);
            let spaces = &wall.next_space[first.positions.start as usize..last.positions.end as usize];
            for space in spaces.iter().map(|&space| space as usize) {
                let is_in_paragraph = space < starts.len() && wall.span(space).start < end_offset;
                let start = if is_in_paragraph { starts[space] } else { None };
                table.push(start.unwrap_or(fault));
            }
        }
    }

    /// Returns the space at which the path goes on, if it does.
    fn stroke(&mut self, space: usize) -> Option<usize> {
        self.code.command(self.wall.span(space));
        let Some(stroke) = self.wall.stroke(space) else {
            self.code.end();
            return None;
        };
        self.command(stroke.command);
        match stroke.then {
            Then::Stroke(next) => return Some(next),
            Then::Restart => {
                self.code.jump_if(self.state.position, GreaterOrEqual, self.state.row_start, self.restart);
                self.code.fault("the path is over, and the cursor's column is negative");
            }
            Then::End => self.code.end(),
        }
        None
    }

    fn command(&mut self, command: Command) {
        let Self { a, b, row_end, find_row, .. } = *self;
        let State { position, row_start, mode, .. } = self.state;
        let [stack_a, stack_b] = self.state.stacks.map(Stack::Fixed);
        let code = &mut *self.code;
        if !matches!(command, Command::Nothing | Command::Push(_) | Command::Read | Command::Mode) {
            code.pop(a, stack_a);
        }
        match command {
            Command::Nothing => {}
            Command::Push(value) => code.push(stack_a, value),
            Command::Shift => code.push(stack_b, a),
            Command::Subtract | Command::Multiply => {
                let operation =
                    if command == Command::Subtract { Operation::Subtract } else { Operation::Multiply };
                code.pop(b, stack_b);
                code.compute(a, operation, a, b);
                code.push(stack_a, a);
            }
            Command::Copy => {
                code.push(stack_a, a);
                code.push(stack_b, a);
            }
            Command::Move => {
                code.compute(position, Operation::Add, position, a);
                code.unless(position, Less, row_end, |code| {
                    code.invoke(row_start, find_row, position, 0);
                    code.invoke(row_end, find_row, position, 1);
                });
            }
            Command::Test => {
                code.compute(a, Operation::Compare(NotEqual), a, 0);
                code.push(stack_a, a);
            }
            Command::Read => {
                code.invoke(a, self.read, mode, 0);
                code.push(stack_a, a);
            }
            Command::Write => {
                let [as_number, done] = code.labels();
                code.jump_if(mode, Equal, 0, as_number);
                code.print_ascii_or(a, self.write_character);
                code.jump(done);
                code.bind(as_number);
                code.copy(Target::Decimal, a);
                code.bind(done);
            }
            Command::Mode => code.compute(mode, Operation::Compare(Equal), mode, 0),
        }
    }
}
