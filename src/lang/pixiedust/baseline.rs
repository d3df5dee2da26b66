//! The `baseline` engine's helpers: one for each form of instruction, with its operands as an argument.

use super::code::{Instruction, Operand, Operation, Register, Target, When};
use super::machine::{Machine, apply};
use crate::backend::baseline::{self, CallThreaded, Context, Helper, Next, Step};

const OPERATIONS: [Operation; 8] = {
    use Operation::*;
    [Add, Subtract, Multiply, Divide, Remainder, Equal, Less, Greater]
};

/// Runs any instruction but a jump. Each helper falls back on this for all but its usual case.
#[inline(never)]
extern "C" fn interpret(context: &mut Context<Machine<'_>>, pc: usize, _: i64) -> Next {
    if context.outcome.is_err() {
        return Next::Leave;
    }
    context.machine.pc = pc;
    let flow = context.machine.execute(context.machine.code.instructions[pc], &mut ());
    flow.map_or_else(|stop| context.fail(stop), |_| Next::Continue)
}

/// A register's number, or this for the cell.
const CELL: u8 = Register::ALL.len() as u8;

#[inline(always)]
fn location<'m>(machine: &'m mut Machine<'_>, number: u8) -> Option<&'m mut i32> {
    let pointer = machine.pointer();
    machine.registers.get_mut(usize::from(number)).or_else(|| machine.memory.low_cell(pointer))
}

/// The operands are the target in the lowest byte, X in the next, and Y in the upper half. An `OP` past
/// the last is a copy of Y.
extern "C" fn assign<const OP: usize, const LITERAL: bool>(
    context: &mut Context<Machine<'_>>,
    pc: usize,
    operands: i64,
) -> Next {
    let machine = &mut context.machine;
    let mut usual = || {
        let y = if LITERAL { (operands >> 32) as i32 } else { *location(machine, (operands >> 32) as u8)? };
        let value = match OPERATIONS.get(OP) {
            Some(&operation) => apply(operation, *location(machine, (operands >> 8) as u8)?, y).ok()?,
            None => y,
        };
        location(machine, operands as u8).map(|target| *target = value)
    };
    if usual().is_some() { Next::Continue } else { interpret(context, pc, operands) }
}

extern "C" fn jump<const WHEN: usize>(context: &mut Context<Machine<'_>>, _: usize, _: i64) -> Next {
    match context.machine.jumps([When::Always, When::Set, When::Clear][WHEN]) {
        _ if context.outcome.is_err() || context.machine.io.alarm_rings() => Next::Leave,
        true => Next::Jump,
        false => Next::Continue,
    }
}

extern "C" fn end(_: &mut Context<Machine<'_>>, _: usize, _: i64) -> Next {
    Next::Leave
}

impl Machine<'_> {
    fn assignment(target: Target, operation: usize, x: Operand, y: Operand) -> Option<Step<Self>> {
        macro_rules! table {
            ($($op:literal $name:literal)*) => {
                [$([($name, assign::<$op, false> as Helper<Self>), (concat!($name, "_literal"), assign::<$op, true>)]),*]
            };
        }
        let number = |operand| match operand {
            Operand::Register(register) => Some(register as i64),
            _ => (operand == Operand::Cell).then_some(CELL.into()),
        };
        let target = if let Target::Register(register) = target {
            register as i64
        } else {
            (target == Target::Cell).then_some(CELL)?.into()
        };
        let (y, is_literal) =
            if let Operand::Literal(value) = y { (value.into(), true) } else { (number(y)?, false) };
        let helpers = table!(0 "add" 1 "subtract" 2 "multiply" 3 "divide" 4 "remainder" 5 "equal" 6 "less" 7 "greater" 8 "copy");
        let (name, helper) = helpers[operation][usize::from(is_literal)];
        Some(Step {
            name,
            helper,
            operand: Some(target | number(x)? << 8 | y << 32),
            target: baseline::Target::None,
        })
    }
}

impl CallThreaded for Machine<'_> {
    /// Native code does not keep a register whose value can no longer matter.
    fn post_mortem(&self) -> String {
        match self.code.exactly_live_registers(self.pc) {
            0 => "no register is in use".to_owned(),
            live => format!("the registers in use are {}", self.show_registers(live)),
        }
    }

    fn step(&self, pc: usize) -> Step<Self> {
        let step = |name, helper: Helper<Self>, target| Step { name, helper, operand: None, target };
        let special = match self.code.instructions[pc] {
            Instruction::Copy(target, y) => Self::assignment(target, OPERATIONS.len(), Operand::Cell, y),
            Instruction::Compute(target, operation, x, y) => {
                Self::assignment(target, operation as usize, x, y)
            }
            Instruction::Jump(when, target) => {
                let helpers = [
                    ("jump", jump::<0> as Helper<Self>),
                    ("jump_if_set", jump::<1>),
                    ("jump_if_clear", jump::<2>),
                ];
                let (name, helper) = helpers[when as usize];
                Some(step(name, helper, baseline::Target::Op(target as usize)))
            }
            Instruction::End => Some(step("end", end, baseline::Target::Computed)),
        };
        special.unwrap_or(step("interpret", interpret, baseline::Target::None))
    }
}
