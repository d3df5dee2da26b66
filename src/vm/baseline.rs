//! The `baseline` engine's helpers: one for each common form of instruction, with its operands as an argument.

use super::bytecode::Instruction;
use super::machine::Machine;
use super::{Comparison, Operand, Operation, Register, Target, Word, arithmetic};
use crate::backend::baseline::{self, CallThreaded, Context, Helper, Next, Step};

/// The operations that have a helper of their own. An index past the last stands for a copy.
const OPERATIONS: [Operation; 8] = {
    use Comparison::{Equal, Greater, Less};
    use Operation::{Add, Compare, Divide, Multiply, Remainder, Subtract};
    [Add, Subtract, Multiply, Divide, Remainder, Compare(Equal), Compare(Less), Compare(Greater)]
};

/// A *location* is one byte: the number of a near register, plus this if it means the cell that that points to.
const CELL: u8 = 0x80;

/// Runs any instruction. Each helper falls back on this for all but its usual case.
#[inline(never)]
extern "C" fn interpret(context: &mut Context<Machine<'_>>, pc: usize, _: i64) -> Next {
    let machine = &mut context.machine;
    let instruction = machine.code.instructions()[pc];
    if context.outcome.is_err() || instruction == Instruction::End {
        return Next::Leave;
    }
    machine.pc = pc;
    let outcome = machine.execute_one(&mut ());
    context.pc = machine.pc as u32;
    match outcome {
        Ok(_) if instruction.falls_through() && machine.pc == pc + 1 => Next::Continue,
        Ok(_) => Next::Jump,
        Err(stop) => context.fail(stop),
    }
}

impl Machine<'_> {
    #[inline(always)]
    fn get_location(&mut self, location: u8) -> Option<i32> {
        let word = *self.registers.near.get(usize::from(location & !CELL))? as i32;
        if location < CELL { Some(word) } else { self.host.memory.plain_cell(word).copied() }
    }

    #[inline(always)]
    fn set_location(&mut self, location: u8, value: i32) -> Option<()> {
        let word = self.registers.near.get_mut(usize::from(location & !CELL))?;
        if location < CELL {
            *word = value.into();
        } else {
            *self.host.memory.plain_cell(*word as i32)? = value;
        }
        Some(())
    }
}

/// The operands are the target in the lowest byte, X in the next, and Y in the upper half.
extern "C" fn assign<const OP: usize, const Y_IS_CONSTANT: bool>(
    context: &mut Context<Machine<'_>>,
    pc: usize,
    operands: i64,
) -> Next {
    let machine = &mut context.machine;
    let mut usual = || {
        let y = (operands >> 32) as i32;
        let y = if Y_IS_CONSTANT { y } else { machine.get_location(y as u8)? };
        let value = match OPERATIONS.get(OP) {
            Some(&operation) => {
                arithmetic::wrapping(operation, machine.get_location((operands >> 8) as u8)?, y).ok()?
            }
            None => y,
        };
        machine.set_location(operands as u8, value)
    };
    if usual().is_some() { Next::Continue } else { interpret(context, pc, operands) }
}

#[inline(always)]
fn jump_if(context: &mut Context<Machine<'_>>, is_taken: bool) -> Next {
    match is_taken {
        _ if context.outcome.is_err() || context.machine.host.io.alarm_rings() => Next::Leave,
        true => Next::Jump,
        false => Next::Continue,
    }
}

extern "C" fn jump(context: &mut Context<Machine<'_>>, _: usize, _: i64) -> Next {
    jump_if(context, true)
}

extern "C" fn test<const IF_SET: bool>(context: &mut Context<Machine<'_>>, _: usize, register: i64) -> Next {
    let is_set = context.machine.get_location(register as u8) != Some(0);
    jump_if(context, is_set == IF_SET)
}

fn location(operand: Operand) -> Option<i64> {
    let number = |register: Register| register.is_near().then_some(register.0.into());
    match operand {
        Operand::Register(register) => number(register),
        Operand::Cell(pointer) => Some(number(pointer)? | i64::from(CELL)),
        Operand::Constant(_) | Operand::Input => None,
    }
}

/// A helper's name, its address and its operand.
type Call<'a> = (&'static str, Helper<Machine<'a>>, Option<i64>);

/// `operation` is an index into [`OPERATIONS`], and `x` a location.
fn assignment<'a>(target: Target, operation: usize, x: i64, y: Operand) -> Option<Call<'a>> {
    macro_rules! table {
        ($($op:literal $name:literal)*) => {
            [$([($name, assign::<$op, false> as Helper<_>), (concat!($name, "_literal"), assign::<$op, true>)]),*]
        };
    }
    let helpers = table!(0 "add" 1 "subtract" 2 "multiply" 3 "divide" 4 "remainder" 5 "equal" 6 "less" 7 "greater" 8 "copy");
    let target = match target {
        Target::Register(register) => location(register.into())?,
        Target::Cell(pointer) => location(Operand::Cell(pointer))?,
        _ => return None,
    };
    let (y, is_constant) = match y {
        Operand::Constant(value) => (value.into(), true),
        _ => (location(y)?, false),
    };
    let (name, helper) = helpers[operation][usize::from(is_constant)];
    Some((name, helper, Some(target | x << 8 | y << 32)))
}

/// The helper of an instruction that has its own, in a program of 32-bit words.
fn special<'a>(instruction: Instruction) -> Option<Call<'a>> {
    match instruction {
        Instruction::Copy(target, y) => assignment(target, OPERATIONS.len(), 0, y),
        Instruction::Compute(target, operation, x, y) => {
            assignment(target, OPERATIONS.iter().position(|&known| known == operation)?, location(x)?, y)
        }
        Instruction::Jump(_) => Some(("jump", jump, None)),
        Instruction::Branch(Comparison::NotEqual, x, Operand::Constant(0), _) => {
            Some(("jump_if_set", test::<true>, Some(location(x.into())?)))
        }
        Instruction::Branch(Comparison::Equal, x, Operand::Constant(0), _) => {
            Some(("jump_if_clear", test::<false>, Some(location(x.into())?)))
        }
        _ => None,
    }
}

impl CallThreaded for Machine<'_> {
    fn step(&self, pc: usize) -> Step<Self> {
        let instruction = self.code.instructions()[pc];
        let special = special(instruction).filter(|_| self.code.word == Word::Int32);
        let (name, helper, operand) = special.unwrap_or(("interpret", interpret, None));
        let target = match instruction.jump_target() {
            Some(target) => baseline::Target::Op(target),
            None if instruction.falls_through() => baseline::Target::None,
            None => baseline::Target::Computed,
        };
        Step { name, helper, operand, target }
    }

    fn computed_targets(&self) -> impl Iterator<Item = usize> {
        self.code.tables.iter().flatten().map(|entry| entry.pc())
    }
}
