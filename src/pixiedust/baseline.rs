//! The `baseline` engine's helper. Each instruction is a call, and each jump a native branch.

use super::machine::{Flow, Machine};
use crate::jit::baseline::{Context, Next, Step, Subject};
use crate::runtime::Stop;

extern "C" fn execute(context: &mut Context<'_, Machine<'_>>, pc: usize) -> Next {
    let machine = &mut *context.subject;
    machine.pc = pc;
    let result = machine.execute(machine.code.instructions[pc]).map(|flow| match flow {
        Flow::Next => Next::Continue,
        Flow::Jumped => Next::Jump,
        Flow::Finished => Next::Halt,
    });
    context.settle(result)
}

impl Subject for Machine<'_> {
    fn length(&self) -> usize {
        self.code.instructions.len()
    }

    fn step(&self, pc: usize) -> Step<Self> {
        Step { name: "execute", helper: execute, target: self.code.instructions[pc].jump_target() }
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
