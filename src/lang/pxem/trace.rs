//! `--trace`: a line for each step, with the state that it leaves.

use super::cell::Arithmetic;
use super::code::Command;
use super::interpreter::Flow;
use super::machine::Machine;
use crate::ir::print::Source;
use crate::runtime::Stop;
use crate::runtime::integers::abridge;

/// Cells shown at each end of a deep stack.
const SHOWN: usize = 6;

impl<A: Arithmetic> Machine<'_, A> {
    pub fn run_with_trace(&mut self) -> Result<(), Stop> {
        loop {
            let (pc, op) = (self.pc, self.code.ops[self.pc]);
            self.steps += 1;
            let is_finished = self.execute(op.command, op, &mut ())? == Flow::Finished;
            if !is_finished || op.command != Command::End {
                self.show_step(pc)?;
            }
            if is_finished {
                return Ok(());
            }
        }
    }

    fn show_step(&mut self, pc: usize) -> Result<(), Stop> {
        let show = |cell| self.numbers.decimal(cell, self.io.deadline()).map(abridge);
        let cells = |from: usize, to: usize| -> Result<Vec<String>, Stop> {
            (from..to).rev().map(|index| show(self.stack.peek(index))).collect()
        };
        let depth = self.stack.depth();
        let stack = if depth <= 2 * SHOWN + 1 {
            cells(0, depth)?
        } else {
            let hidden = format!("…{} more…", depth - 2 * SHOWN);
            [cells(depth - SHOWN, depth)?, vec![hidden], cells(0, SHOWN)?].concat()
        };
        let register = self.register.map_or(Ok("unset".to_owned()), show)?;
        let (step, stack, calls) = (self.code.describe(pc), stack.join(" "), self.call_depth());
        self.io.trace(&format!("{step:40}  stack [{stack}]  register {register}  depth {calls}"))
    }
}
