//! `pxem check`. Syntax errors never get this far, which leaves the run-time errors that are certain.

use crate::lang::pixiedust::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use crate::lang::pixiedust::machine::apply;
use crate::lang::pixiedust::memory::NEGATIVE_ADDRESS;
use crate::runtime::{Error, Finding, Severity, Stop, probe};

/// The registers that hold the same value on every path to an instruction.
type Known = [Option<i32>; 6];

pub fn check(code: &Code) -> Result<Vec<Finding>, Error> {
    probe(2 * size_of::<Known>() * code.instructions.len()).map_err(|_| Error::too_large_to_parse())?;
    let mut states: Vec<Option<Known>> = vec![None; code.instructions.len()];
    let mut pending = vec![(0, [Some(0); 6])];
    while let Some((pc, arriving)) = pending.pop() {
        let known = states[pc].map_or(arriving, |old| {
            std::array::from_fn(|index| old[index].filter(|_| old[index] == arriving[index]))
        });
        if states[pc].replace(known) != Some(known) && fault(code.instructions[pc], &known).is_none() {
            pending.extend(follow(code.instructions[pc], pc, known));
        }
    }
    let finding = |(pc, known): (usize, Option<Known>)| {
        let Stop::Fault(message) = fault(code.instructions[pc], &known?)? else { return None };
        Some(Finding { severity: Severity::Error, report: Error::load(message).at(code.place(pc)) })
    };
    Ok(states.into_iter().enumerate().filter_map(finding).take(Finding::MOST + 1).collect())
}

fn value(operand: Operand, known: &Known) -> Option<i32> {
    match operand {
        Operand::Register(register) => known[register as usize],
        Operand::Literal(value) => Some(value),
        Operand::Cell | Operand::Input => None,
    }
}

fn fault(instruction: Instruction, known: &Known) -> Option<Stop> {
    match instruction {
        Instruction::Compute(_, Operation::Divide | Operation::Remainder, _, y)
            if value(y, known) == Some(0) =>
        {
            Some(Stop::DIVISION_BY_ZERO)
        }
        _ if instruction.uses_cell() && matches!(known[Register::Pointer as usize], Some(..0)) => {
            Some(NEGATIVE_ADDRESS)
        }
        _ => None,
    }
}

/// Where an instruction can lead, and what is known there.
fn follow(instruction: Instruction, pc: usize, mut known: Known) -> Vec<(usize, Known)> {
    match (instruction, known[Register::Test as usize]) {
        (Instruction::Copy(Target::Register(register), x), _) => known[register as usize] = value(x, &known),
        (Instruction::Compute(Target::Register(register), operation, x, y), _) => {
            known[register as usize] =
                value(x, &known).zip(value(y, &known)).and_then(|(x, y)| apply(operation, x, y).ok());
        }
        (Instruction::Jump(when @ (When::Set | When::Clear), target), Some(test)) => {
            return vec![(if (when == When::Set) == (test != 0) { target as usize } else { pc + 1 }, known)];
        }
        _ => {}
    }
    instruction.successors(pc).map(|next| (next, known)).collect()
}
