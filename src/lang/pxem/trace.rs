//! `--trace`: a line for each step, with the state that it leaves.

use super::cell::Arithmetic;
use super::code::Command;
use super::machine::Machine;
use crate::engine::Flow;
use crate::ir::print::SourceMap;
use crate::runtime::Stop;
use crate::runtime::integers::with_character;

/// Cells shown at each end of a deep stack.
const SHOWN: usize = 6;

impl<A: Arithmetic> Machine<'_, A> {
    pub fn run_with_trace(&mut self) -> Result<(), Stop> {
        loop {
            let pc = self.pc;
            let op = self.code.ops[self.pc];
            self.steps += 1;
            let is_finished = self.execute::<false>(op, &mut ())? == Flow::Finished;
            if !is_finished || op.command != Command::End {
                self.show_step(pc)?;
            }
            if is_finished {
                return Ok(());
            }
        }
    }

    fn show_step(&mut self, pc: usize) -> Result<(), Stop> {
        let register = self.register.map_or("unset".to_owned(), |cell| self.show_cell(cell));
        let step = self.code.describe(pc);
        let stack = self.show_stack();
        let calls = self.call_depth;
        self.io.trace(&format!("{step:40}  stack [{stack}]  register {register}  depth {calls}"))
    }

    pub fn show_cell(&self, cell: A::Cell) -> String {
        with_character(self.numbers.abridged(cell))
    }

    /// The top comes last.
    pub fn show_stack(&self) -> String {
        let cells = |from: usize, to: usize| -> Vec<String> {
            (from..to).rev().map(|index| self.show_cell(self.stack.peek(index))).collect()
        };
        let depth = self.stack.depth();
        // A note in place of one cell would save nothing.
        if depth <= 2 * SHOWN + 1 {
            return cells(0, depth).join(" ");
        }
        let bottom = cells(depth - SHOWN, depth).join(" ");
        let top = cells(0, SHOWN).join(" ");
        format!("{bottom} …{} more… {top}", depth - 2 * SHOWN)
    }
}
