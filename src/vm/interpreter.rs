//! The interpreter, which defines what each instruction does.
//!
//! It is compiled twice, once for each kind of word. `EXACT` says which.
//!
//! It also tells an observer what each instruction has been [seen] to do. Native code leaves a rare case to the
//! interpreter, so that is how the optimiser learns of it.

use super::bytecode::{Instruction, character};
use super::machine::{Machine, seen};
use super::memory::Side;
use super::{Host, Operand, Operation, Register, Stack, Target, View, Word, arithmetic};
use crate::engine::{Flow, Interpreter, Observer};
use crate::ir::print::SourceMap;
use crate::runtime::{Io, Stop};

/// No error: it only cuts short an instruction that uses an address outside fixed memory.
const OUTSIDE_MEMORY: Stop = Stop::Fault("the address is outside memory");
/// These two are faults of a lowering.
const OUTSIDE_TABLE: Stop = Stop::Fault("the jump has no target");
const NO_SUCH_STACK: Stop = Stop::Fault("there is no such stack");

impl<'io> Interpreter<'io> for Machine<'io> {
    fn pc(&self) -> usize {
        self.pc
    }

    fn jump(&mut self, pc: usize) {
        self.pc = pc;
    }

    fn steps(&self) -> u64 {
        self.steps
    }

    fn io(&mut self) -> &mut Io<'io> {
        &mut self.host.io
    }

    fn interpret(&mut self, observer: &mut impl Observer) -> Result<bool, Stop> {
        match self.code.word {
            Word::Int32 => self.run::<false>(observer),
            Word::Exact => self.run::<true>(observer),
        }
    }

    #[inline]
    fn interpret_one(&mut self, observer: &mut impl Observer) -> Result<Flow, Stop> {
        self.steps += 1;
        self.execute_one(observer)
    }

    /// A step is a command of the source. Its line shows the state that it leaves.
    fn trace(&mut self) -> Result<(), Stop> {
        self.is_watched = true;
        // The first instruction of the command that is running. Its line is written when the next starts.
        let mut command = None;
        loop {
            if self.code.starts_command(self.pc) {
                self.trace_command(command)?;
                command = Some(self.pc);
            }
            if self.interpret_one(&mut ())? == Flow::Finished {
                return self.trace_command(command);
            }
        }
    }

    /// Native code does not keep a register whose value can no longer matter.
    fn post_mortem(&self) -> String {
        let known = self.code.exactly_live_registers(self.pc);
        self.code.dialect.post_mortem(&View::new(self, known))
    }
}

impl Machine<'_> {
    fn trace_command(&mut self, first_instruction: Option<usize>) -> Result<(), Stop> {
        let Some(pc) = first_instruction else { return Ok(()) };
        let state = self.code.dialect.show(&View::new(self, self.code.named));
        self.host.io.trace(format!("{:48}  {state}", self.code.describe(pc)).trim_end())
    }

    /// Returns whether the program has ended. Otherwise the observer has asked for a pause.
    #[inline(never)]
    fn run<const EXACT: bool>(&mut self, observer: &mut impl Observer) -> Result<bool, Stop> {
        let instructions = self.code.instructions();
        loop {
            self.steps += 1;
            match self.execute::<EXACT>(&instructions[self.pc], observer) {
                Ok(Flow::Next) => {}
                Ok(Flow::Finished) => return Ok(true),
                Ok(flow) if observer.arrive(self.pc, flow == Flow::Repeated, self.steps) => return Ok(false),
                Ok(_) => {}
                Err(stop) => _ = self.recover(stop)?,
            }
        }
    }

    pub fn execute_one(&mut self, observer: &mut impl Observer) -> Result<Flow, Stop> {
        let instruction = &self.code.instructions()[self.pc];
        let outcome = match self.code.word {
            Word::Int32 => self.execute::<false>(instruction, observer),
            Word::Exact => self.execute::<true>(instruction, observer),
        };
        outcome.or_else(|stop| self.recover(stop))
    }

    /// Skips an instruction that has used an address outside fixed memory, and passes on any other stop.
    #[cold]
    fn recover(&mut self, stop: Stop) -> Result<Flow, Stop> {
        if stop != OUTSIDE_MEMORY {
            return Err(stop);
        }
        self.pc += 1;
        Ok(Flow::Next)
    }

    #[inline(always)]
    fn execute<const EXACT: bool>(
        &mut self,
        instruction: &Instruction,
        observer: &mut impl Observer,
    ) -> Result<Flow, Stop> {
        match *instruction {
            Instruction::Copy(target, x) => {
                let value = self.read::<EXACT>(x, observer)?;
                self.write(target, value, observer)?;
            }
            Instruction::Compute(target, operation, x, y) => {
                let x = self.read::<EXACT>(x, observer)?;
                let y = self.read::<EXACT>(y, observer)?;
                self.compute::<EXACT>(target, operation, x, y, observer)?;
            }
            Instruction::Attempt(target, operation, x, y, overflow) => {
                let x = self.read::<EXACT>(x, observer)?;
                let y = self.read::<EXACT>(y, observer)?;
                let fits = |&result: &i64| i32::try_from(result).is_ok();
                let result = arithmetic::small(operation, x, y).filter(fits);
                match result {
                    Some(result) => self.registers[target] = result,
                    None => observer.note(self.pc, seen::JUMPED),
                }
                return self.branch(result.is_none(), overflow.pc());
            }
            Instruction::Jump(label) => return self.branch(true, label.pc()),
            Instruction::Branch(comparison, x, y, label) => {
                let x = self.get::<EXACT>(x);
                let y = self.read::<EXACT>(y, observer)?;
                let order = if EXACT { self.host.compare(x, y) } else { x.cmp(&y) };
                return self.branch(comparison.holds(order), label.pc());
            }
            Instruction::Switch(index, table) => {
                let table = &self.code.tables[table as usize];
                let index = usize::try_from(self.get::<EXACT>(index)).map_err(|_| OUTSIDE_TABLE)?;
                let entry = table.get(index).ok_or(OUTSIDE_TABLE)?;
                return self.branch(true, entry.pc());
            }
            Instruction::Push(stack, x) => {
                let stack = self.stack_number::<EXACT>(stack)?;
                let value = self.read::<EXACT>(x, observer)?;
                if self.stacks.is_full(stack) {
                    self.make_room(stack)?;
                }
                self.stacks.push(stack, value);
            }
            Instruction::Pop(target, stack) => {
                let stack = self.stack_number::<EXACT>(stack)?;
                self.registers[target] = self.stacks.pop(stack).ok_or_else(|| self.empty(stack))?;
            }
            Instruction::Dequeue(target, stack) => {
                let stack = self.stack_number::<EXACT>(stack)?;
                self.registers[target] = self.stacks.dequeue(stack).ok_or_else(|| self.empty(stack))?;
            }
            Instruction::JumpIfEmpty(stack, label) => {
                let stack = self.stack_number::<EXACT>(stack)?;
                let is_empty = self.stacks.values(stack).is_empty();
                if is_empty {
                    observer.note(self.pc, seen::JUMPED);
                }
                return self.branch(is_empty, label.pc());
            }
            Instruction::Invoke(target, function, x, y) => {
                observer.note(self.pc, seen::INVOKED);
                let result = if std::mem::take(&mut self.has_invoked) {
                    // Optimised code has made the call, and has exited on its outcome.
                    self.last_outcome?
                } else {
                    let x = self.read::<EXACT>(x, observer)?;
                    let y = self.read::<EXACT>(y, observer)?;
                    self.code.parts.functions[function.0 as usize].call(&mut self.host, x, y)?
                };
                self.registers[target] = result;
                if EXACT && Host::small(result).is_none() {
                    self.check_heap()?;
                }
            }
            Instruction::Fault(message) => return Err(Stop::Fault(message)),
            Instruction::End => return Ok(Flow::Finished),
        }
        self.pc += 1;
        Ok(Flow::Next)
    }

    #[inline(always)]
    fn branch(&mut self, is_taken: bool, target: usize) -> Result<Flow, Stop> {
        if !is_taken {
            self.pc += 1;
            return Ok(Flow::Forward);
        }
        self.host.io.poll(self.steps, self.pc)?;
        let is_backward = target <= self.pc;
        self.pc = target;
        Ok(if is_backward { Flow::Repeated } else { Flow::Forward })
    }

    #[inline(always)]
    fn compute<const EXACT: bool>(
        &mut self,
        target: Target,
        operation: Operation,
        x: i64,
        y: i64,
        observer: &mut impl Observer,
    ) -> Result<(), Stop> {
        // This is negative if either operand is, and else has the highest bit of the larger.
        let bits = x | y;
        if bits < 0 && operation.divides() {
            observer.note(self.pc, seen::NEGATIVE);
        }
        if !EXACT {
            let result = arithmetic::wrapping(operation, x as i32, y as i32)?;
            return self.write(target, result.into(), observer);
        }
        if bits > i32::MAX.into() && operation.divides() {
            observer.note(self.pc, seen::LONG);
        }
        if let Some(result) = arithmetic::small(operation, x, y) {
            return self.write(target, result, observer);
        }
        let result = self.host.compute_big(operation, x, y)?;
        self.write(target, result, observer)?;
        self.check_heap()
    }

    #[inline(always)]
    fn get<const EXACT: bool>(&self, register: Register) -> i64 {
        let word = self.registers[register];
        if EXACT { word } else { (word as i32).into() }
    }

    #[inline(always)]
    fn stack_number<const EXACT: bool>(&self, stack: Stack) -> Result<usize, Stop> {
        match stack {
            Stack::Fixed(number) => Ok(number.into()),
            Stack::Numbered(register) => {
                let number = usize::try_from(self.get::<EXACT>(register)).map_err(|_| NO_SUCH_STACK)?;
                let numbered = usize::from(Stack::CALLS) + 1..self.stacks.count();
                if numbered.contains(&number) { Ok(number) } else { Err(NO_SUCH_STACK) }
            }
        }
    }

    #[cold]
    fn empty(&self, stack: usize) -> Stop {
        Stop::Fault(self.code.parts.stacks[stack].if_empty)
    }

    #[inline(always)]
    fn read<const EXACT: bool>(
        &mut self,
        operand: Operand,
        observer: &mut impl Observer,
    ) -> Result<i64, Stop> {
        match operand {
            Operand::Register(register) => Ok(self.get::<EXACT>(register)),
            Operand::Constant(value) => Ok(value.into()),
            Operand::Cell(pointer) => {
                let address = self.registers[pointer] as i32;
                match self.host.memory.plain_cell(address) {
                    Some(cell) => Ok((*cell).into()),
                    None => self.load_elsewhere(address, observer).map(i64::from),
                }
            }
            Operand::Input => {
                let byte = self.host.io.read()?;
                if byte < 0 {
                    observer.note(self.pc, seen::END_OF_INPUT);
                }
                Ok(byte.into())
            }
        }
    }

    #[inline(always)]
    fn write(&mut self, target: Target, value: i64, observer: &mut impl Observer) -> Result<(), Stop> {
        match target {
            Target::Register(register) => self.registers[register] = value,
            Target::Cell(pointer) => {
                let address = self.registers[pointer] as i32;
                self.stored_bits |= value as i32;
                match self.host.memory.plain_cell(address) {
                    Some(cell) => *cell = value as i32,
                    None => self.store_elsewhere(address, value as i32, observer)?,
                }
            }
            _ => self.print(target, value)?,
        }
        Ok(())
    }

    #[inline(never)]
    fn print(&mut self, target: Target, value: i64) -> Result<(), Stop> {
        let host = &mut self.host;
        let mut buffer = [0; char::MAX_LEN_UTF8];
        match target {
            Target::Decimal if Host::small(value).is_some() => {
                host.io.write_all(itoa::Buffer::new().format(value).as_bytes())
            }
            Target::Decimal => {
                let digits = host.decimal(value)?;
                host.io.write_all(digits.as_bytes())
            }
            Target::Character => {
                host.io.write_all(character(value as i32).encode_utf8(&mut buffer).as_bytes())
            }
            Target::ErrorCharacter => {
                host.io.write_error(character(value as i32).encode_utf8(&mut buffer).as_bytes())
            }
            _ => host.io.write(host.heap.low_byte(value)),
        }
    }

    /// For an address that is not that of a [plain cell](super::memory::Memory::plain_cell).
    #[inline(never)]
    fn load_elsewhere(&mut self, address: i32, observer: &mut impl Observer) -> Result<i32, Stop> {
        if let Some(register) = self.code.parts.memory.register_at(address) {
            return Ok(self.registers[register] as i32);
        }
        self.check_fixed_address(address, observer)?;
        let value = self.host.memory.load(address)?;
        self.note_address(address, observer);
        Ok(value)
    }

    #[inline(never)]
    fn store_elsewhere(
        &mut self,
        address: i32,
        value: i32,
        observer: &mut impl Observer,
    ) -> Result<(), Stop> {
        if let Some(register) = self.code.parts.memory.register_at(address) {
            self.registers[register] = value.into();
            return Ok(());
        }
        self.check_fixed_address(address, observer)?;
        self.host.memory.store(address, value)?;
        self.note_address(address, observer);
        Ok(())
    }

    fn check_fixed_address(&self, address: i32, observer: &mut impl Observer) -> Result<(), Stop> {
        let Some(size) = self.code.parts.memory.size else { return Ok(()) };
        // Taken as unsigned, a negative address is above any size.
        if address as u32 as usize >= size {
            return Err(OUTSIDE_MEMORY);
        }
        observer.note(self.pc, seen::LOW);
        Ok(())
    }

    /// Tells the observer which part of sparse memory the address is in.
    fn note_address(&self, address: i32, observer: &mut impl Observer) {
        let memory = &self.host.memory;
        match memory.side_of(address as usize) {
            Some(Side::Low) => {}
            Some(Side::High) => observer.note(self.pc, seen::HIGH),
            None if memory.is_in_tree(address as usize) => observer.note(self.pc, seen::TREE),
            None => observer.note(self.pc, seen::ABSENT),
        }
    }
}
