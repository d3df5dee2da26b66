//! The state of a running program, and the interpreter that defines what each instruction does.

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use super::memory::Memory;
use crate::Options;
use crate::jit::Tiering;
use crate::runtime::{Io, Stop};

pub struct Machine<'a> {
    pub code: &'a Code,
    pub options: &'a Options,
    pub pc: usize,
    pub registers: [i32; 6],
    pub memory: Memory,
    pub io: Io<'a>,
    pub steps: u64,
}

/// How control moved.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Flow {
    Next,
    Jumped,
    Finished,
}

pub fn character(value: i32) -> char {
    char::from_u32(value as u32).unwrap_or(char::REPLACEMENT_CHARACTER)
}

impl<'a> Machine<'a> {
    pub fn new(code: &'a Code, options: &'a Options, io: Io<'a>) -> Self {
        Self {
            code,
            options,
            pc: 0,
            registers: [0; 6],
            memory: Memory::new(options.memory_limit()),
            io,
            steps: 0,
        }
    }

    pub fn finished(&self) -> bool {
        self.code.instructions[self.pc] == Instruction::End
    }

    pub fn interpret_to_the_end(&mut self) -> Result<(), Stop> {
        self.interpret(&mut Tiering::default())
    }

    /// Runs to the end, or until a backward jump reaches a hot place. After an error, `pc` is the
    /// instruction to blame.
    #[inline(never)]
    pub fn interpret(&mut self, tiering: &mut Tiering) -> Result<(), Stop> {
        let instructions = &self.code.instructions[..];
        loop {
            let pc = self.pc;
            self.steps += 1;
            match self.execute(instructions[pc])? {
                Flow::Finished => return Ok(()),
                Flow::Jumped if self.pc <= pc && tiering.arrive(self.pc, true, self.steps) => return Ok(()),
                Flow::Jumped | Flow::Next => {}
            }
        }
    }

    /// Runs to the end, with a line for each step and the registers that it leaves.
    pub fn trace(&mut self) -> Result<(), Stop> {
        while !self.finished() {
            let step = self.code.describe(self.pc);
            self.steps += 1;
            self.execute(self.code.instructions[self.pc])?;
            let registers =
                Register::ALL.map(|register| format!("{register}={}", self.registers[register as usize]));
            self.io.trace(&format!("{step:48}  {}", registers.join(" ")))?;
        }
        Ok(())
    }

    #[inline(always)]
    pub fn execute(&mut self, instruction: Instruction) -> Result<Flow, Stop> {
        match instruction {
            Instruction::Copy(target, x) => {
                let value = self.read(x)?;
                self.write(target, value)?;
            }
            Instruction::Compute(target, operation, x, y) => {
                let value = apply(operation, self.read(x)?, self.read(y)?)?;
                self.write(target, value)?;
            }
            Instruction::Jump(when, target) => {
                if when == When::Always
                    || (when == When::Set) == (self.registers[Register::Test as usize] != 0)
                {
                    self.io.poll(self.steps)?;
                    self.pc = target as usize;
                    return Ok(Flow::Jumped);
                }
            }
            Instruction::End => return Ok(Flow::Finished),
        }
        self.pc += 1;
        Ok(Flow::Next)
    }

    #[inline(always)]
    fn read(&mut self, operand: Operand) -> Result<i32, Stop> {
        match operand {
            Operand::Register(register) => Ok(self.registers[register as usize]),
            Operand::Cell => self.memory.load(self.registers[Register::Pointer as usize]),
            Operand::Input => self.io.read(),
            Operand::Literal(value) => Ok(value),
        }
    }

    #[inline(always)]
    fn write(&mut self, target: Target, value: i32) -> Result<(), Stop> {
        match target {
            Target::Register(register) => self.registers[register as usize] = value,
            Target::Cell => self.memory.store(self.registers[Register::Pointer as usize], value)?,
            Target::Output => self.io.write_all(character(value).encode_utf8(&mut [0; 4]).as_bytes())?,
            Target::Errors => self.io.write_error(character(value).encode_utf8(&mut [0; 4]).as_bytes())?,
        }
        Ok(())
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
