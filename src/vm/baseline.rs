//! The `baseline` engine's helpers: one for each common form of instruction, with its operands as an argument.
//!
//! The engine's code is a row of calls, such as `add(context, pc, operands)`. That saves only the interpreter's
//! dispatch on the kind of instruction and of its operands.

use super::bytecode::Instruction;
use super::machine::Machine;
use super::{Comparison, Operand, Operation, Register, Target, Word, arithmetic};
use crate::backend::baseline::{self, CallThreaded, Context, Helper, Next, Step};

/// The operations that have a helper of their own.
const OPERATIONS: [Operation; 8] = {
    use Comparison::{Equal, Greater, Less};
    use Operation::{Add, Compare, Divide, Multiply, Remainder, Subtract};
    [Add, Subtract, Multiply, Divide, Remainder, Compare(Equal), Compare(Less), Compare(Greater)]
};

/// In place of an index into those, this stands for a copy.
const COPY: usize = OPERATIONS.len();

/// A *location* is one byte: the number of a near register, plus this if it means the cell that that points to.
const CELL: u8 = 0x80;

// The operands of an assignment are packed into one word. The target's location is its lowest byte, that of `x` the
// next, and `y` is its upper half, as a location or a constant.
const X_SHIFT: u32 = 8;
const Y_SHIFT: u32 = 32;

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
    /// This and the next give `None` for a cell that is not a plain one.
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

/// `target = x OP y`, or else `target = y`.
extern "C" fn assign<const OP: usize, const Y_IS_CONSTANT: bool>(
    context: &mut Context<Machine<'_>>,
    pc: usize,
    operands: i64,
) -> Next {
    let machine = &mut context.machine;
    let mut usual = || {
        let y = (operands >> Y_SHIFT) as i32;
        let y = if Y_IS_CONSTANT { y } else { machine.get_location(y as u8)? };
        let value = match OPERATIONS.get(OP) {
            Some(&operation) => {
                let x = machine.get_location((operands >> X_SHIFT) as u8)?;
                arithmetic::wrapping(operation, x, y).ok()?
            }
            None => y,
        };
        machine.set_location(operands as u8, value)
    };
    if usual().is_some() { Next::Continue } else { interpret(context, pc, operands) }
}

#[inline(always)]
fn jump_if(context: &mut Context<Machine<'_>>, is_taken: bool) -> Next {
    // Every loop has a jump, so this is where a run is stopped.
    if context.outcome.is_err() || context.machine.host.io.alarm_rings() {
        return Next::Leave;
    }
    if is_taken { Next::Jump } else { Next::Continue }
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

/// A call of a helper.
struct Call<'a> {
    name: &'static str,
    helper: Helper<Machine<'a>>,
    operand: Option<i64>,
}

/// `operation` is an index into [`OPERATIONS`] or is [`COPY`], and `x` is a location.
fn assignment<'a>(target: Target, operation: usize, x: i64, y: Operand) -> Option<Call<'a>> {
    // For each operation, the name and the helper for a `y` that is a location, and for one that is a constant.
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
    let is_constant = matches!(y, Operand::Constant(_));
    let y = match y {
        Operand::Constant(value) => value.into(),
        _ => location(y)?,
    };
    let (name, helper) = helpers[operation][usize::from(is_constant)];
    Some(Call { name, helper, operand: Some(target | x << X_SHIFT | y << Y_SHIFT) })
}

/// The helper of an instruction that has its own, in a program of 32-bit words.
fn special<'a>(instruction: Instruction) -> Option<Call<'a>> {
    match instruction {
        Instruction::Copy(target, y) => assignment(target, COPY, 0, y),
        Instruction::Compute(target, operation, x, y) => {
            let operation = OPERATIONS.iter().position(|&known| known == operation)?;
            assignment(target, operation, location(x)?, y)
        }
        Instruction::Jump(_) => Some(Call { name: "jump", helper: jump, operand: None }),
        Instruction::Branch(Comparison::NotEqual, x, Operand::Constant(0), _) => {
            let x = location(x.into())?;
            Some(Call { name: "jump_if_set", helper: test::<true>, operand: Some(x) })
        }
        Instruction::Branch(Comparison::Equal, x, Operand::Constant(0), _) => {
            let x = location(x.into())?;
            Some(Call { name: "jump_if_clear", helper: test::<false>, operand: Some(x) })
        }
        _ => None,
    }
}

impl CallThreaded for Machine<'_> {
    fn step(&self, pc: usize) -> Step<Self> {
        let instruction = self.code.instructions()[pc];
        let special = special(instruction).filter(|_| self.code.word == Word::Int32);
        let general = Call { name: "interpret", helper: interpret, operand: None };
        let Call { name, helper, operand } = special.unwrap_or(general);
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
