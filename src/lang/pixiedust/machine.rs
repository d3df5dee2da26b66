//! The state of a running program, and the interpreter that defines what each instruction does.

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use super::memory::{Memory, Side};
use crate::engine::{Flow, Observer};
use crate::ir::print::SourceMap;
use crate::runtime::integers::with_character;
use crate::runtime::{Io, Stop};
use crate::{Options, Pass};

/// Compilers for Pixiedust keep their words well below 32 bits, and reduce each sum with `%`. While no
/// cell has held a value outside `0..NARROW`, the code of a large program assumes that of every cell, and of
/// the registers at each label. Such a `%` is then a mask that needs no guard.
pub const NARROW: i32 = 1 << 28;

pub struct Machine<'a> {
    pub code: &'a Code,
    pub pc: usize,
    pub registers: [i32; 6],
    pub memory: Memory,
    pub io: Io<'a>,
    pub steps: u64,
    /// The bits that have been set in any cell, or all if native code may have made a wide value.
    pub stored_bits: i32,
    pub speculates: bool,
}

/// What an instruction has been seen to do, as bits of the profile. Compiled code assumes that the rest
/// will not happen.
pub mod seen {
    /// It used a cell of the array at the top of memory, or one in the tree.
    pub const HIGH: u8 = 1;
    pub const TREE: u8 = 2;
    /// It divided with a negative operand.
    pub const NEGATIVE: u8 = 4;
    pub const END_OF_INPUT: u8 = 8;
    /// It read a cell that did not exist yet. A table's first rounds do that, and then never again.
    pub const ABSENT: u8 = 16;
}

pub fn character(value: i32) -> char {
    char::from_u32(value as u32).unwrap_or(char::REPLACEMENT_CHARACTER)
}

impl<'a> Machine<'a> {
    pub fn new(code: &'a Code, options: &Options, io: Io<'a>) -> Self {
        let (memory, speculates) = (Memory::new(options.memory_limit()), options.runs(Pass::Speculate));
        Self { code, pc: 0, registers: [0; 6], memory, io, steps: 0, stored_bits: 0, speculates }
    }

    #[inline]
    pub fn register_bits(&self) -> i32 {
        self.registers.into_iter().fold(0, |bits, value| bits | value)
    }

    #[inline]
    pub fn is_narrow(&self) -> bool {
        (0..NARROW).contains(&(self.stored_bits | self.register_bits()))
    }

    /// See [`Frontend::interpret`](crate::engine::Frontend::interpret).
    #[inline(never)]
    pub fn run(&mut self, observer: &mut impl Observer) -> Result<bool, Stop> {
        let instructions = &self.code.instructions[..];
        loop {
            self.steps += 1;
            match self.execute(instructions[self.pc], observer)? {
                Flow::Next => {}
                Flow::Finished => return Ok(true),
                flow if observer.arrive(self.pc, flow == Flow::Repeated, self.steps) => return Ok(false),
                _ => {}
            }
        }
    }

    /// Runs to the end, with a line for each step and the registers that it leaves.
    pub fn run_with_trace(&mut self) -> Result<(), Stop> {
        while self.code.instructions[self.pc] != Instruction::End {
            let step = self.code.describe(self.pc);
            self.steps += 1;
            self.execute(self.code.instructions[self.pc], &mut ())?;
            self.io.trace(&format!("{step:48}  {}", self.show_registers(Register::EVERY)))?;
        }
        Ok(())
    }

    pub fn show_registers(&self, bits: u8) -> String {
        let show = |register| {
            format!("{register}={}", with_character(self.registers[register as usize].to_string()))
        };
        Register::among(bits).map(show).collect::<Vec<_>>().join(" ")
    }

    #[inline(always)]
    pub fn execute(&mut self, instruction: Instruction, observer: &mut impl Observer) -> Result<Flow, Stop> {
        match instruction {
            Instruction::Copy(target, x) => {
                let value = self.read(x, observer)?;
                self.write(target, value, observer)?;
            }
            Instruction::Compute(target, operation, x, y) => {
                let (x, y) = (self.read(x, observer)?, self.read(y, observer)?);
                if x | y < 0 && matches!(operation, Operation::Divide | Operation::Remainder) {
                    observer.note(self.pc, seen::NEGATIVE);
                }
                self.write(target, apply(operation, x, y)?, observer)?;
            }
            Instruction::Jump(when, target) if self.jumps(when) => {
                self.io.poll(self.steps, self.pc)?;
                let from = std::mem::replace(&mut self.pc, target as usize);
                return Ok(if self.pc <= from { Flow::Repeated } else { Flow::Forward });
            }
            Instruction::Jump(..) => {
                self.pc += 1;
                return Ok(Flow::Forward);
            }
            Instruction::End => return Ok(Flow::Finished),
        }
        self.pc += 1;
        Ok(Flow::Next)
    }

    #[inline(always)]
    pub fn jumps(&self, when: When) -> bool {
        when == When::Always || (when == When::Set) == (self.registers[Register::Test as usize] != 0)
    }

    #[inline(always)]
    pub fn pointer(&self) -> i32 {
        self.registers[Register::Pointer as usize]
    }

    #[inline(always)]
    fn read(&mut self, operand: Operand, observer: &mut impl Observer) -> Result<i32, Stop> {
        match operand {
            Operand::Register(register) => Ok(self.registers[register as usize]),
            Operand::Cell => match self.memory.low_cell(self.pointer()) {
                Some(cell) => Ok(*cell),
                None => self.memory.load(self.pointer()).inspect(|_| self.note_address(observer)),
            },
            Operand::Input => self.io.read().inspect(|&byte| {
                if byte < 0 {
                    observer.note(self.pc, seen::END_OF_INPUT);
                }
            }),
            Operand::Literal(value) => Ok(value),
        }
    }

    #[inline(always)]
    fn write(&mut self, target: Target, value: i32, observer: &mut impl Observer) -> Result<(), Stop> {
        match target {
            Target::Register(register) => self.registers[register as usize] = value,
            Target::Cell => {
                self.stored_bits |= value;
                match self.memory.low_cell(self.pointer()) {
                    Some(cell) => *cell = value,
                    None => self.memory.store(self.pointer(), value).map(|()| self.note_address(observer))?,
                }
            }
            Target::Output => self.io.write_all(character(value).encode_utf8(&mut [0; 4]).as_bytes())?,
            Target::Errors => self.io.write_error(character(value).encode_utf8(&mut [0; 4]).as_bytes())?,
        }
        Ok(())
    }

    #[inline(always)]
    fn note_address(&self, observer: &mut impl Observer) {
        match self.memory.side_of(self.pointer() as usize) {
            Some(Side::Low) => {}
            Some(Side::High) => observer.note(self.pc, seen::HIGH),
            None if self.memory.is_in_tree(self.pointer() as usize) => observer.note(self.pc, seen::TREE),
            None => observer.note(self.pc, seen::ABSENT),
        }
    }
}

#[inline(always)]
pub fn apply(operation: Operation, x: i32, y: i32) -> Result<i32, Stop> {
    Ok(match operation {
        Operation::Add => x.wrapping_add(y),
        Operation::Subtract => x.wrapping_sub(y),
        Operation::Multiply => x.wrapping_mul(y),
        Operation::Divide | Operation::Remainder if y == 0 => return Err(Stop::DIVISION_BY_ZERO),
        Operation::Divide => x.wrapping_div(y),
        Operation::Remainder => x.wrapping_rem(y),
        Operation::Equal => (x == y).into(),
        Operation::Less => (x < y).into(),
        Operation::Greater => (x > y).into(),
    })
}
