//! The `baseline` engine's helpers: one for each command. `.e` goes to the interpreter.

use super::cell::{Arith, Arithmetic};
use super::code::{Command, Test};
use super::interpreter::{Flow, Observer};
use super::machine::Machine;
use crate::jit::baseline::{Context, Next, Step, Subject};
use crate::runtime::Stop;

/// Pauses the interpreter when the name is running again.
struct UntilReturn;

impl<A: Arithmetic> Observer<A> for UntilReturn {
    #[inline(always)]
    fn stepped(&mut self, machine: &mut Machine<'_, A>, _: usize, flow: Flow) -> Result<bool, Stop> {
        Ok(flow == Flow::Returned && machine.call_depth() == 0)
    }
}

#[inline(always)]
fn run<A: Arithmetic>(machine: &mut Machine<'_, A>, command: Command, pc: usize) -> Result<Next, Stop> {
    machine.pc = pc;
    Ok(match machine.execute(command, machine.code.ops[pc], &mut ())? {
        Flow::Skipped | Flow::Repeated => Next::Jump,
        Flow::Called => machine.interpret(&mut UntilReturn).map(|_| Next::Continue)?,
        Flow::Finished => Next::Halt,
        Flow::Next | Flow::Entered | Flow::Returned => Next::Continue,
    })
}

/// Defines a helper for each command. With the command a constant, the interpreter's `match`
/// compiles down to its one arm.
macro_rules! helpers {
    ($chosen:expr, $target:expr; $($name:ident: $command:ident $(($kind:path))?,)*) => {
        match $chosen {
            $(Command::$command $(($kind))? => {
                extern "C" fn $name<A: Arithmetic>(context: &mut Context<'_, Machine<'_, A>>, pc: usize) -> Next {
                    let result = run(context.subject, Command::$command $(($kind))?, pc);
                    context.settle(result)
                }
                Step { name: stringify!($name), helper: $name::<A>, target: $target }
            })*
        }
    };
}

impl<A: Arithmetic> Subject for Machine<'_, A> {
    fn length(&self) -> usize {
        self.code.contents
    }

    fn step(&self, pc: usize) -> Step<Self> {
        let op = self.code.ops[pc];
        helpers! {
            op.command, op.target().filter(|_| op.command != Command::End);
            push_literals: Literal,
            print_all: PrintAll,
            print_byte: PrintByte,
            print_number: PrintNumber,
            read_byte: ReadByte,
            read_number: ReadNumber,
            copy: Copy,
            discard: Drop,
            reverse: Reverse,
            store: Store,
            recall: Recall,
            push_contents: PushContents,
            interpret_contents: Call,
            stop: Return,
            random: Random,
            add: Arith(Arith::Add),
            distance: Arith(Arith::Distance),
            multiply: Arith(Arith::Multiply),
            quotient: Arith(Arith::Quotient),
            remainder: Arith(Arith::Remainder),
            enter_if_nonzero: Open(Test::NonZero),
            enter_if_less: Open(Test::Less),
            enter_if_greater: Open(Test::Greater),
            enter_if_different: Open(Test::Differ),
            repeat_if_nonzero: Close(Test::NonZero),
            repeat_if_less: Close(Test::Less),
            repeat_if_greater: Close(Test::Greater),
            repeat_if_different: Close(Test::Differ),
            stray_closer: Stray,
            end: End,
        }
    }

    fn describe(&self, pc: usize) -> String {
        self.code.describe(pc)
    }

    fn poll(&mut self) -> Result<(), Stop> {
        self.io.poll(self.steps)
    }

    fn interpret_from(&mut self, pc: usize) -> Result<(), Stop> {
        self.pc = pc;
        self.interpret_to_the_end()
    }
}
