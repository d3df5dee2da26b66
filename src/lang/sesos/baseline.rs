//! The `baseline` engine's helpers: one for each common op, and the interpreter for the rest.

use super::code::Command;
use super::machine::Machine;
use super::tape::Cell;
use crate::backend::baseline::{CallThreaded, Context, Helper, Next, Step, Target};
use crate::engine::Flow;

/// Runs any op. Each helper falls back on this for all but its usual case.
#[inline(never)]
extern "C" fn interpret<T: Cell>(context: &mut Context<Machine<'_, T>>, pc: usize, _: i64) -> Next {
    let op = context.machine.code.ops[pc];
    let machine = &mut context.machine;
    if context.outcome.is_err() {
        return Next::Leave;
    }
    machine.pc = pc;
    let flow = machine.execute(op, &mut ());
    match flow {
        Err(stop) => context.fail(stop),
        Ok(Flow::Finished) => Next::Leave,
        Ok(_) if machine.pc == pc + 1 => Next::Continue,
        Ok(_) => Next::Jump,
    }
}

extern "C" fn add<T: Cell>(context: &mut Context<Machine<'_, T>>, pc: usize, amount: i64) -> Next {
    let tape = &mut context.machine.tape;
    // An exact cell that fits 32 bits is no handle, and its sum cannot overflow.
    let is_usual = |cell: T| !T::IS_EXACT || i32::try_from(cell.into()).is_ok();
    match tape.cells.get_mut(tape.head) {
        Some(cell) if context.outcome.is_ok() && is_usual(*cell) => *cell = T::wrap((*cell).into() + amount),
        _ => return interpret(context, pc, amount),
    }
    Next::Continue
}

extern "C" fn move_head<T: Cell>(context: &mut Context<Machine<'_, T>>, pc: usize, by: i64) -> Next {
    if context.outcome.is_ok() && context.machine.tape.try_move(by as isize).is_some() {
        Next::Continue
    } else {
        interpret(context, pc, by)
    }
}

/// A closer jumps if the cell is not zero, and an opener if it is.
extern "C" fn test<T: Cell, const CLOSES: bool>(
    context: &mut Context<Machine<'_, T>>,
    pc: usize,
    _: i64,
) -> Next {
    let Machine { tape, io, .. } = &context.machine;
    match tape.cells.get(tape.head).filter(|_| context.outcome.is_ok() && !(CLOSES && io.alarm_rings())) {
        Some(&cell) if (cell != T::default()) == CLOSES => Next::Jump,
        Some(_) => Next::Continue,
        None => interpret(context, pc, 0),
    }
}

impl<T: Cell> CallThreaded for Machine<'_, T> {
    fn step(&self, pc: usize) -> Step<Self> {
        let op = self.code.ops[pc];
        let (name, helper): (_, Helper<Self>) = match op.command {
            Command::Add => ("add", add),
            Command::Move => ("move_head", move_head),
            Command::Jmp => ("skip_if_zero", test::<T, false>),
            Command::Jnz => ("repeat_unless_zero", test::<T, true>),
            _ => ("interpret", interpret),
        };
        let target = match op.command {
            Command::End => Target::Computed,
            command if command.opens() || command.closes() => Target::Op(op.target()),
            _ => Target::None,
        };
        let operand = matches!(op.command, Command::Add | Command::Move).then_some(op.argument.into());
        Step { name, helper, operand, target }
    }
}
