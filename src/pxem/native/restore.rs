//! Rebuilding the interpreter's state from the log that a side exit leaves.

#![deny(unsafe_code)]

use smallvec::SmallVec;

use super::tape::part_ends;
use crate::pxem::cell::Arithmetic;
use crate::pxem::compiler::Exits;
use crate::pxem::compiler::ir::{Pointer, Port, Snapshot, Value};
use crate::pxem::machine::Machine;
use crate::pxem::stack::End;
use crate::runtime::{Ports, Stop};

/// A snapshot, with the values that its record saved.
#[derive(Clone, Copy)]
struct Process<'a> {
    snapshot: &'a Snapshot,
    saved: &'a [i64],
}

impl Process<'_> {
    #[inline]
    fn word(&self, value: Value) -> i64 {
        match value {
            Value::Const(constant) => constant,
            Value::Var(index) => self.saved[index],
        }
    }

    #[inline]
    fn address(&self, pointer: Pointer) -> usize {
        (self.word(pointer.base) + i64::from(pointer.offset)) as usize
    }

    /// Makes this the machine's running process.
    #[inline]
    fn install<A: Arithmetic>(&self, machine: &mut Machine<'_, A>) -> Result<(), Stop> {
        match self.snapshot.edges {
            Some(edges) if self.snapshot.is_tape => {
                part_ends(&mut machine.stack, edges.map(|edge| self.address(edge)))?
            }
            Some([low, high]) => machine.stack.reclaim(self.address(low), self.address(high)),
            None => machine.stack.discard(machine.stack.depth()),
        }
        for end in End::BOTH {
            for &cell in &self.snapshot.cells[end] {
                machine.stack.push_at(end, A::cell(self.word(cell)))?;
            }
        }
        machine.stack.top = self.snapshot.top;
        machine.register = self.snapshot.register.map(|cell| A::cell(self.word(cell)));
        machine.pc = self.snapshot.pc;
        Ok(())
    }
}

/// Returns the site of the exit that started it all. Native frames become interpreter frames.
#[inline]
pub fn restore<A: Arithmetic>(
    machine: &mut Machine<'_, A>,
    exits: &Exits,
    log: &[i64],
    mut ports: Ports,
) -> Result<usize, Stop> {
    let mut processes = SmallVec::<[Process<'_>; 4]>::new();
    let mut rest = log;
    while let [site, values @ ..] = rest {
        let layout = &exits.layouts[exits.sites[*site as usize].layout];
        let saved;
        (saved, rest) = values.split_at(layout.values);
        layout.processes.iter().for_each(|snapshot| processes.push(Process { snapshot, saved }));
    }
    let (innermost, callers) = processes.split_first().expect("only a failed helper exits with no snapshot");
    if let Some(cursor) = innermost.snapshot.cursors[Port::Input] {
        ports.input = ports.input.with_addr(innermost.address(cursor));
    }
    if let Some(cursor) = innermost.snapshot.cursors[Port::Output] {
        ports.output = ports.output.with_addr(innermost.address(cursor));
    }
    machine.io.reclaim(&ports);
    // Each caller's cells move down over a gap, so they never reach those of its callee.
    for caller in callers.iter().rev() {
        caller.install(machine)?;
        machine.suspend(machine.pc)?;
    }
    innermost.install(machine)?;
    Ok(log[0] as usize)
}
