//! `--trace`: a line for each step, with the state that it leaves.

use super::cell::Arithmetic;
use super::code::Command;
use super::interpreter::{Flow, Observer};
use super::machine::Machine;
use crate::runtime::Stop;

/// Cells shown at each end of a deep stack.
const SHOWN: usize = 6;
/// Digits shown at each end of a long number.
const DIGITS: usize = 16;

pub struct Tracer;

fn abridged(digits: String) -> String {
    match digits.len().checked_sub(2 * DIGITS) {
        Some(hidden @ DIGITS..) => {
            format!("{}({hidden} digits){}", &digits[..DIGITS], &digits[DIGITS + hidden..])
        }
        _ => digits,
    }
}

impl<A: Arithmetic> Observer<A> for Tracer {
    fn stepped(&mut self, machine: &mut Machine<'_, A>, pc: usize, flow: Flow) -> Result<bool, Stop> {
        if flow == Flow::Finished && machine.code.ops[pc].command == Command::End {
            return Ok(false);
        }
        let show = |cell| machine.numbers.decimal(cell, machine.io.deadline()).map(abridged);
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
        machine.io.trace(&format!("{step:40}  stack [{stack}]  register {register}  depth {calls}"))?;
        Ok(false)
    }
}
