//! What each command does. This is the definition that the other engines are tested against.

use super::cell::{Arith, Arithmetic, Width};
use super::code::{Command, OPS_PER_TURN, Op, Test, count_turns};
use super::machine::Machine;
use super::stack::End;
use crate::engine::{Flow, Observer};
use crate::runtime::{Io, Stop};

const STRAY_CLOSER: Stop = Stop::Fault("this `.a` has no loop to close");
const UNCLOSED_SKIP: Stop = Stop::Fault("this loop must be skipped, but it has no `.a`");
const UNCLOSED_END: Stop = Stop::Fault("the code ran out inside this loop, which has no `.a`");
const RANDOM_OF_ZERO: Stop = Stop::Fault("`.r` of zero has no number to choose");

/// What an op has been seen to do, as bits of the profile. Compiled code assumes that the rest will not
/// happen.
pub mod seen {
    /// The top cell was larger than the one under it.
    pub const TOP_LARGER: u8 = 1;
    pub const TOP_SMALLER: u8 = 2;
    /// It found too few cells, or no input.
    pub const STARVED: u8 = 4;
    /// An operand or the result was a big integer.
    pub const BIG: u8 = 8;
}

/// The bits of the profile for the order of an op's operands, of which `a` is the top.
#[inline(always)]
pub fn order_seen(width: Width, arith: Arith, a: i64, b: i64) -> u8 {
    // Native code finds the order of a distance from the sign of a difference, which may wrap.
    let wraps = width.wraps && arith == Arith::Distance;
    let exceeds = |a: i64, b: i64| u8::from(if wraps { ((b - a) as i32) < 0 } else { a > b });
    exceeds(a, b) * seen::TOP_LARGER + exceeds(b, a) * seen::TOP_SMALLER
}

impl<A: Arithmetic> Machine<'_, A> {
    /// See [`Interpreter::interpret`](crate::engine::Interpreter::interpret).
    #[inline(never)]
    pub fn run(&mut self, observer: &mut impl Observer) -> Result<bool, Stop> {
        // Steps are counted a straight run at a time.
        let ops = &self.code.ops[..];
        let mut run_start = self.pc;
        loop {
            let pc = self.pc;
            let flow = match self.execute::<true>(ops[pc], observer) {
                Ok(Flow::Next) => continue,
                flow => flow,
            };
            self.steps += (pc + 1 - run_start) as u64;
            run_start = self.pc;
            match flow? {
                Flow::Finished => return Ok(true),
                flow if observer.arrive(self.pc, flow == Flow::Repeated, self.steps) => return Ok(false),
                _ => {}
            }
        }
    }

    /// Programs walk their data by turning the stack, often many cells in a row. This runs all
    /// the turns that start here as one superinstruction, and says whether there were any.
    #[inline(always)]
    fn turn_at_once(&mut self, first: Command) -> bool {
        let end = if first == Command::Store { self.stack.top.other() } else { self.stack.top };
        let ops = &self.code.ops[self.pc..];
        // One copy can move no more cells than the stack holds.
        let count = count_turns(&ops[..ops.len().min(OPS_PER_TURN * self.stack.depth())]);
        if count == 0 || self.spare_cells() == 0 || self.stack.turn(end, count).is_err() {
            return false;
        }
        // Each turn goes by way of the register, which keeps the last cell.
        let last_moved = if first == Command::Store { self.stack.depth() - 1 } else { 0 };
        self.register = Some(self.stack.peek(last_moved));
        self.pc += OPS_PER_TURN * count;
        true
    }

    /// Runs `op`, which is at `pc`. Where it `MAY_JOIN`, it may also run the ops that follow.
    #[inline(always)]
    pub fn execute<const MAY_JOIN: bool>(
        &mut self,
        op: Op,
        observer: &mut impl Observer,
    ) -> Result<Flow, Stop> {
        let code = self.code;
        let command = op.command;
        let depth = self.stack.depth();
        match command {
            Command::Literal => self.push_bytes(code.text(op))?,
            Command::PushContents => {
                self.poll()?;
                self.push_bytes(code.source.contents())?;
            }
            Command::Reverse if MAY_JOIN && op.starts_turn() && self.turn_at_once(command) => {
                return Ok(Flow::Next);
            }
            Command::Store if MAY_JOIN && op.starts_turn() && self.turn_at_once(command) => {
                return Ok(Flow::Next);
            }
            Command::Reverse => self.stack.top = self.stack.top.other(),
            Command::Copy if depth >= 1 => self.push(self.stack.peek(0))?,
            Command::Drop if depth >= 1 => self.stack.discard(1),
            Command::Store if depth >= 1 => self.register = Some(self.stack.pop()),
            Command::Recall => {
                if let Some(cell) = self.register {
                    self.push(cell)?;
                }
            }
            // Apart, so that neither the arithmetic nor the profiler has to ask again which it is.
            Command::Arith(Arith::Add) if depth >= 2 => self.combine(Arith::Add, observer)?,
            Command::Arith(Arith::Distance) if depth >= 2 => self.combine(Arith::Distance, observer)?,
            Command::Arith(arith) if depth >= 2 => self.combine(arith, observer)?,
            Command::Random if depth >= 1 => self.draw()?,
            Command::PrintAll => self.print_all()?,
            Command::PrintByte if depth >= 1 => {
                let cell = self.stack.pop();
                if A::small(cell).is_none() {
                    observer.note(self.pc, seen::BIG);
                }
                self.io.write(self.numbers.low_byte(cell))?;
            }
            Command::PrintNumber if depth >= 1 => self.print_number()?,
            Command::ReadByte => {
                let byte = self.io.read()?;
                if byte < 0 {
                    observer.note(self.pc, seen::STARVED);
                }
                self.push(A::cell(byte.into()))?;
            }
            Command::ReadNumber => {
                let cell = self.read_number()?;
                self.push(cell)?;
            }
            Command::Open(test) if self.passes(test, observer) => {
                return Ok(self.go(self.pc + 1, Flow::Forward));
            }
            Command::Open(_) => return Ok(self.go(op.target().ok_or(UNCLOSED_SKIP)?, Flow::Forward)),
            Command::Close(test) => {
                if let Some(body) = op.target()
                    && self.passes(test, observer)
                {
                    self.poll()?;
                    return Ok(self.go(body, Flow::Repeated));
                }
                return Ok(self.go(self.pc + 1, Flow::Forward));
            }
            Command::Stray => return Err(STRAY_CLOSER),
            Command::Call => {
                self.poll()?;
                self.call()?;
                return Ok(Flow::Repeated);
            }
            Command::End | Command::Return => {
                if let Some(opener) = op.target() {
                    self.pc = opener;
                    return Err(UNCLOSED_END);
                }
                // Each return may move many cells, and there may be a million in a row.
                if self.call_depth > 0 {
                    self.poll()?;
                }
                return Ok(if self.resume_caller() { Flow::Forward } else { Flow::Finished });
            }
            // With too few cells, these do nothing.
            Command::Copy
            | Command::Drop
            | Command::Store
            | Command::Arith(_)
            | Command::Random
            | Command::PrintByte
            | Command::PrintNumber => observer.note(self.pc, seen::STARVED),
        }
        Ok(self.go(self.pc + 1, Flow::Next))
    }

    #[inline(always)]
    fn go(&mut self, pc: usize, flow: Flow) -> Flow {
        self.pc = pc;
        flow
    }

    #[inline(always)]
    fn combine(&mut self, arith: Arith, observer: &mut impl Observer) -> Result<(), Stop> {
        let a = self.stack.peek(0);
        let b = self.stack.peek(1);
        let result = self.arithmetic(arith, a, b)?;
        let a: i64 = a.into();
        let b: i64 = b.into();
        // Handles are the lowest words.
        let lowest = a.min(b).min(result.into());
        if !A::WIDTH.wraps && lowest < A::WIDTH.min_small {
            observer.note(self.pc, seen::BIG);
        } else if !matches!(arith, Arith::Add | Arith::Multiply) {
            observer.note(self.pc, order_seen(A::WIDTH, arith, a, b));
        }
        self.stack.discard(1);
        self.stack.replace_top(result);
        Ok(())
    }

    /// A test that finds too few cells pops nothing, and passes.
    #[inline(always)]
    fn passes(&mut self, test: Test, observer: &mut impl Observer) -> bool {
        if self.stack.depth() < test.operands() {
            observer.note(self.pc, seen::STARVED);
            return true;
        }
        let a = self.stack.pop();
        if test == Test::NonZero {
            return a.into() != 0;
        }
        let b = self.stack.pop();
        if A::small(a).is_none() || A::small(b).is_none() {
            observer.note(self.pc, seen::BIG);
        }
        test.holds(self.numbers.compare(a, b))
    }

    fn print_all(&mut self) -> Result<(), Stop> {
        print(self.stack.running(), self.stack.top, &self.numbers, &mut self.io)?;
        self.stack.clear();
        Ok(())
    }

    fn print_number(&mut self) -> Result<(), Stop> {
        let cell = self.stack.peek(0);
        if let Some(word) = A::small(cell) {
            self.io.write_all(itoa::Buffer::new().format(word).as_bytes())?;
        } else {
            let cost = self.numbers.cost(None, cell);
            let digits =
                self.with_heap(cost, |machine| machine.numbers.decimal(cell, machine.io.deadline()))?;
            self.io.write_all(digits.as_bytes())?;
        }
        self.stack.discard(1);
        Ok(())
    }

    fn draw(&mut self) -> Result<(), Stop> {
        let bound = self.stack.peek(0);
        let draw = |machine: &mut Self| {
            let (random, numbers) = machine.random();
            numbers.random_below(random, bound)
        };
        let drawn = match A::small(bound) {
            Some(0) => return Err(RANDOM_OF_ZERO),
            Some(_) => draw(self)?,
            None => self.with_heap(self.numbers.cost(None, bound), draw)?,
        };
        self.stack.replace_top(drawn);
        Ok(())
    }
}

/// Writes the low byte of each cell, from the top down.
pub fn print<A: Arithmetic>(
    mut cells: &[A::Cell],
    top: End,
    numbers: &A,
    io: &mut Io<'_>,
) -> Result<(), Stop> {
    while !cells.is_empty() {
        // The output buffer may have room for only some of them.
        let bytes = io.claim(cells.len())?;
        let count = bytes.len();
        if top == End::High {
            let rest = cells.len() - count;
            for (byte, &cell) in bytes.iter_mut().zip(cells[rest..].iter().rev()) {
                *byte = numbers.low_byte(cell);
            }
            cells = &cells[..rest];
        } else {
            for (byte, &cell) in bytes.iter_mut().zip(cells) {
                *byte = numbers.low_byte(cell);
            }
            cells = &cells[count..];
        }
    }
    Ok(())
}
