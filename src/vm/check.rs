//! `pxem check`: what the lowering has remarked on, and the run-time errors that are certain.
//!
//! The second kind is found by *constant propagation*. We walk the program with what is known of the first few
//! registers. Where paths meet, a register stays known only if they agree, so each instruction is visited
//! only a few times.
//!
//! ```text
//!          a = 0                   a is 0, b is 0
//!          c = input
//!          jump to L if c == 0
//!          b = 1                   a is 0, b is 1
//!   L:     c = c / b               a is 0, and the paths disagree on b
//!          c = c / a               certain to fail
//! ```

use super::bytecode::Instruction;
use super::memory::NEGATIVE_ADDRESS;
use super::{Code, Operand, Register, Target, Word, arithmetic};
use crate::ir::print::SourceMap;
use crate::runtime::{Error, Finding, Severity, Stop, probe};

/// So many registers are followed, which is all of Pixiedust's.
const TRACKED: usize = 6;

/// The registers that hold the same value on every path to an instruction.
#[derive(Clone, Copy, PartialEq)]
struct Known([Option<i32>; TRACKED]);

impl Known {
    fn get(&self, operand: impl Into<Operand>) -> Option<i32> {
        match operand.into() {
            Operand::Register(register) => *self.0.get(register.index())?,
            Operand::Constant(value) => Some(value),
            Operand::Cell(_) | Operand::Input => None,
        }
    }

    fn set(&mut self, register: Register, value: Option<i32>) {
        if let Some(slot) = self.0.get_mut(register.index()) {
            *slot = value;
        }
    }

    /// What holds where two paths meet.
    fn meet(mut self, other: Self) -> Self {
        for (value, other_value) in self.0.iter_mut().zip(other.0) {
            if *value != other_value {
                *value = None;
            }
        }
        self
    }
}

impl Code {
    pub fn check(&self) -> Result<Vec<Finding>, Error> {
        let remarks = self.parts.remarks.iter().map(|remark| Finding {
            severity: remark.severity,
            report: self.source.error(remark.span.clone(), &remark.message),
        });
        let fault_at = |(pc, known): (usize, Option<Known>)| {
            let Stop::Fault(message) = self.certain_fault(pc, &known?)? else { return None };
            Some(Finding { severity: Severity::Error, report: Error::load(message).at(self.place(pc)) })
        };
        let states = self.propagate_constants()?;
        let faults = states.into_iter().enumerate().filter_map(fault_at);
        Ok(remarks.chain(faults.take(Finding::MOST + 1)).collect())
    }

    /// What is known before each instruction that can be reached.
    fn propagate_constants(&self) -> Result<Vec<Option<Known>>, Error> {
        let length = self.instructions().len();
        probe(2 * size_of::<Known>() * length).map_err(|_| Error::too_large_to_parse())?;
        let mut states: Vec<Option<Known>> = vec![None; length];
        let mut pending = vec![(0, Known([Some(0); TRACKED]))];
        while let Some((pc, arriving)) = pending.pop() {
            let known = states[pc].map_or(arriving, |old| old.meet(arriving));
            if states[pc] == Some(known) {
                continue;
            }
            states[pc] = Some(known);
            // No path goes on from a fault.
            if self.certain_fault(pc, &known).is_some() {
                continue;
            }
            let after = self.known_after(pc, known);
            match self.certain_successor(pc, &known) {
                Some(next) => pending.push((next, after)),
                None => pending.extend(self.successors(pc).map(|next| (next, after))),
            }
        }
        Ok(states)
    }

    fn certain_fault(&self, pc: usize, known: &Known) -> Option<Stop> {
        let instruction = self.instructions()[pc];
        let is_negative = |pointer| known.get(pointer).is_some_and(|address| address < 0);
        match instruction {
            Instruction::Compute(_, operation, _, y) if operation.divides() && known.get(y) == Some(0) => {
                Some(Stop::DIVISION_BY_ZERO)
            }
            _ if self.parts.memory.size.is_none() && instruction.pointers().any(is_negative) => {
                Some(NEGATIVE_ADDRESS)
            }
            _ => None,
        }
    }

    /// Where a branch goes, if both its operands are known.
    fn certain_successor(&self, pc: usize, known: &Known) -> Option<usize> {
        let Instruction::Branch(comparison, x, y, label) = self.instructions()[pc] else { return None };
        let is_taken = comparison.holds(known.get(x)?.cmp(&known.get(y)?));
        Some(if is_taken { label.pc() } else { pc + 1 })
    }

    /// The value that an instruction writes, if that is known.
    fn known_result(&self, instruction: Instruction, known: &Known) -> Option<i32> {
        match instruction {
            Instruction::Copy(_, x) => known.get(x),
            Instruction::Compute(_, operation, x, y) => {
                let x = known.get(x)?;
                let y = known.get(y)?;
                match self.word {
                    Word::Int32 => arithmetic::wrapping(operation, x, y).ok(),
                    Word::Exact => arithmetic::small(operation, x.into(), y.into())?.try_into().ok(),
                }
            }
            _ => None,
        }
    }

    fn known_after(&self, pc: usize, mut known: Known) -> Known {
        let instruction = self.instructions()[pc];
        match instruction.target() {
            Some(Target::Register(register)) => {
                let value = self.known_result(instruction, &known);
                known.set(register, value);
            }
            // The cell may be any of the mapped registers.
            Some(Target::Cell(_)) => {
                for register in Register::among(self.mapped) {
                    known.set(register, None);
                }
            }
            _ => {}
        }
        known
    }
}
