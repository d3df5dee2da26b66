//! `--trace`: a line for each step, with the state that it leaves.

use super::cell::Arithmetic;
use super::code::Command;
use super::interpreter::{Flow, Observer};
use super::machine::Machine;
use crate::jit::Monitor;
use crate::runtime::Stop;

/// Cells shown at each end of a deep stack.
const SHOWN: usize = 6;

pub struct Tracer<'a, 'b>(pub &'a mut Monitor<'b>);

impl<A: Arithmetic> Observer<A> for Tracer<'_, '_> {
    fn stepped(&mut self, machine: &mut Machine<'_, A>, pc: usize, flow: Flow) -> Result<bool, Stop> {
        if flow == Flow::Finished && machine.code.ops[pc].command == Command::End {
            return Ok(false);
        }
        // Output appears between the steps that made it.
        machine.io.flush()?;
        let show = |cell| machine.numbers.decimal(cell, machine.io.deadline());
        let cells = |from: usize, to: usize| -> Result<Vec<String>, Stop> {
            (from..to).rev().map(|index| show(machine.stack.peek(index))).collect()
        };
        let depth = machine.stack.depth();
        let stack = if depth <= 2 * SHOWN + 1 {
            cells(0, depth)?
        } else {
            let hidden = format!("…{} more…", depth - 2 * SHOWN);
            [cells(depth - SHOWN, depth)?, vec![hidden], cells(0, SHOWN)?].concat()
        };
        let register = machine.register.map_or(Ok("unset".to_owned()), show)?;
        let (step, stack, calls) = (machine.code.describe(pc), stack.join(" "), machine.call_depth());
        self.0.line(format_args!("{step:40}  stack [{stack}]  register {register}  depth {calls}"));
        Ok(false)
    }
}
