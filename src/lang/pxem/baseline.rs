//! The `baseline` engine's helpers: one for each command, and one for a number that is spelt with two
//! literals. The interpreter does `.e` and the return from it.

use super::cell::{Arith, Arithmetic};
use super::code::{Command, Test};
use super::machine::Machine;
use super::stack::End;
use crate::backend::baseline::{CallThreaded, Context, Helper, Next, Step, Target};
use crate::engine::Flow;

/// Runs any op in the interpreter. Each helper falls back on this for all but its usual case.
#[inline(never)]
extern "C" fn interpret<A: Arithmetic>(context: &mut Context<Machine<'_, A>>, pc: usize, _: i64) -> Next {
    let op = context.machine.code.ops[pc];
    let machine = &mut context.machine;
    // The end of the program is left to the engine.
    let ends_program = matches!(op.command, Command::End | Command::Return) && machine.call_depth == 0;
    if context.outcome.is_err() || ends_program {
        return Next::Leave;
    }
    machine.pc = pc;
    let flow = machine.execute::<false>(op, &mut ());
    context.pc = machine.pc as u32;
    match flow {
        Ok(Flow::Repeated) => Next::Jump,
        Ok(_) if machine.pc == pc + 1 && op.target() != Some(pc + 1) => Next::Continue,
        Ok(_) => Next::Jump,
        Err(stop) => context.fail(stop),
    }
}

/// Defines helpers from their usual cases, each of which gives `None` to fall back on the interpreter.
macro_rules! helpers {
    ($(fn $name:ident $(<$constant:ident>)? ($machine:ident, $operand:pat) $usual:block)*) => {$(
        extern "C" fn $name<A: Arithmetic $(, const $constant: usize)?>(context: &mut Context<Machine<'_, A>>, pc: usize, operand: i64) -> Next {
            #[inline(always)]
            fn usual<A: Arithmetic $(, const $constant: usize)?>($machine: &mut Machine<'_, A>, $operand: i64) -> Option<()> $usual
            match usual::<A $(, $constant)?>(&mut context.machine, operand) {
                Some(()) => Next::Continue,
                None => interpret(context, pc, operand),
            }
        }
    )*};
}

helpers! {
    fn push_byte(machine, byte) {
        machine.try_push([A::cell(byte)])
    }
    fn push_two_bytes(machine, bytes) {
        machine.try_push([A::cell(bytes >> 8), A::cell(bytes & 0xff)])
    }
    fn copy(machine, _) {
        let [cell] = machine.stack.try_peek()?;
        machine.try_push([cell])
    }
    fn discard(machine, _) {
        machine.stack.try_pop::<1>().map(drop)
    }
    fn reverse(machine, _) {
        machine.stack.top = End::other(machine.stack.top);
        Some(())
    }
    fn store(machine, _) {
        let [cell] = machine.stack.try_pop()?;
        machine.register = Some(cell);
        Some(())
    }
    fn recall(machine, _) {
        machine.try_push([machine.register?])
    }
    fn combine<OP>(machine, _) {
        machine.stack.try_combine(|a, b| A::WIDTH.apply(Arith::ALL[OP], a.into(), b.into()).map(A::cell))
    }
    fn read_byte(machine, _) {
        let byte = machine.io.buffered()?;
        machine.try_push([A::cell(byte.into())])?;
        machine.io.skip_buffered();
        Some(())
    }
}

/// Two literals and the arithmetic on them, which is how Pxem spells a number such as 1.
extern "C" fn push_number<A: Arithmetic>(
    context: &mut Context<Machine<'_, A>>,
    pc: usize,
    number: i64,
) -> Next {
    // The memory limit must have room for both literals, as it would in the interpreter.
    if context.machine.spare_cells() >= 2 && context.machine.stack.try_push([A::cell(number)]).is_some() {
        return Next::Continue;
    }
    interpret_pair(context, pc)
}

#[inline(never)]
extern "C" fn interpret_pair<A: Arithmetic>(context: &mut Context<Machine<'_, A>>, pc: usize) -> Next {
    interpret(context, pc, 0);
    interpret(context, pc + 1, 0)
}

/// Unlike the others, this could be seen after an error.
extern "C" fn print_byte<A: Arithmetic>(context: &mut Context<Machine<'_, A>>, pc: usize, _: i64) -> Next {
    let machine = &mut context.machine;
    match machine.stack.try_peek().and_then(|[cell]| A::small(cell)) {
        Some(word) if context.outcome.is_ok() && machine.io.try_write(word as u8) => machine.stack.discard(1),
        _ => return interpret(context, pc, 0),
    }
    Next::Continue
}

/// A closer jumps if its test holds, and an opener if it does not.
extern "C" fn test<A: Arithmetic, const TEST: usize, const CLOSES: bool>(
    context: &mut Context<Machine<'_, A>>,
    pc: usize,
    _: i64,
) -> Next {
    let machine = &mut context.machine;
    let test = Test::ALL[TEST];
    let operands = match test {
        Test::NonZero => machine.stack.try_peek().map(|[a]| [a, A::cell(0)]),
        _ => machine.stack.try_peek(),
    };
    match operands.and_then(|[a, b]| A::small(a).zip(A::small(b))) {
        Some((a, b)) if context.outcome.is_ok() && !(CLOSES && machine.io.alarm_rings()) => {
            machine.stack.discard(test.operands());
            if test.holds(a.cmp(&b)) == CLOSES { Next::Jump } else { Next::Continue }
        }
        _ => interpret(context, pc, 0),
    }
}

impl<A: Arithmetic> CallThreaded for Machine<'_, A> {
    fn pair(&self, pc: usize) -> Option<Step<Self>> {
        let &[literal, next, ..] = &self.code.ops[pc..] else { return None };
        if literal.command != Command::Literal {
            return None;
        }
        let Command::Arith(arith) = next.command else { return None };
        let &[a, b] = self.code.text(literal) else { return None };
        let operand = Some(A::WIDTH.apply(arith, a.into(), b.into())?);
        Some(Step { name: "push_number", helper: push_number, operand, target: Target::None })
    }

    fn step(&self, pc: usize) -> Step<Self> {
        let op = self.code.ops[pc];
        let plain =
            |name, helper: Helper<Self>, operand| Step { name, helper, operand, target: Target::None };
        let jump = |name, helper: Helper<Self>| Step {
            name,
            helper,
            operand: None,
            target: op.target().map_or(Target::Computed, Target::Op),
        };
        match (op.command, self.code.text(op)) {
            (Command::Literal, &[byte]) => plain("push_byte", push_byte, Some(byte.into())),
            (Command::Literal, &[first, second]) => {
                plain("push_two_bytes", push_two_bytes, Some(u16::from_le_bytes([first, second]).into()))
            }
            (Command::Copy, _) => plain("copy", copy, None),
            (Command::Drop, _) => plain("discard", discard, None),
            (Command::Reverse, _) => plain("reverse", reverse, None),
            (Command::Store, _) => plain("store", store, None),
            (Command::Recall, _) => plain("recall", recall, None),
            (Command::ReadByte, _) => plain("read_byte", read_byte, None),
            (Command::PrintByte, _) => plain("print_byte", print_byte, None),
            (Command::Arith(Arith::Add), _) => plain("add", combine::<A, 0>, None),
            (Command::Arith(Arith::Distance), _) => plain("distance", combine::<A, 1>, None),
            (Command::Arith(Arith::Multiply), _) => plain("multiply", combine::<A, 2>, None),
            (Command::Arith(Arith::Quotient), _) => plain("quotient", combine::<A, 3>, None),
            (Command::Arith(Arith::Remainder), _) => plain("remainder", combine::<A, 4>, None),
            (Command::Open(Test::NonZero), _) if op.target().is_some() => {
                jump("enter_if_nonzero", test::<A, 0, false>)
            }
            (Command::Open(Test::Less), _) if op.target().is_some() => {
                jump("enter_if_less", test::<A, 1, false>)
            }
            (Command::Open(Test::Greater), _) if op.target().is_some() => {
                jump("enter_if_greater", test::<A, 2, false>)
            }
            (Command::Open(Test::Differ), _) if op.target().is_some() => {
                jump("enter_if_different", test::<A, 3, false>)
            }
            (Command::Close(Test::NonZero), _) => jump("repeat_if_nonzero", test::<A, 0, true>),
            (Command::Close(Test::Less), _) => jump("repeat_if_less", test::<A, 1, true>),
            (Command::Close(Test::Greater), _) => jump("repeat_if_greater", test::<A, 2, true>),
            (Command::Close(Test::Differ), _) => jump("repeat_if_different", test::<A, 3, true>),
            (Command::Call | Command::Return | Command::End, _) => {
                Step { target: Target::Computed, ..plain("interpret", interpret, None) }
            }
            _ => plain("interpret", interpret, None),
        }
    }
}
