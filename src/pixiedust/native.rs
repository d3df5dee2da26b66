//! The border between Rust and the `jit` engine's native code.
//!
//! Native code touches only the memory and the I/O buffers that the [`Context`] lends it. It never
//! allocates or reports: it exits before the instruction, and the interpreter runs that.

#![allow(unsafe_code)]

use super::machine::{Machine, character};
use super::memory::View;
use crate::jit::{Helper, NativeCode};
use crate::runtime::{Ports, Stop};

#[repr(C)]
pub struct Context<'a, 'b> {
    pub ports: Ports,
    pub memory: View,
    pub registers: [i32; 6],
    pub input_ended: bool,
    machine: &'a mut Machine<'b>,
    stop: Option<Stop>,
}

/// Why native code hands over to the interpreter.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Reason {
    Done,
    Boundary,
    Input,
    Output,
    BeyondArray,
    NewMemory,
    Alarm,
    Fault,
}

impl Reason {
    pub fn name(self) -> &'static str {
        [
            "done",
            "region-boundary",
            "input-empty",
            "output-full",
            "beyond-array",
            "new-memory",
            "alarm",
            "fault",
        ][self as usize]
    }
}

#[derive(Clone, Copy)]
pub struct Site {
    pub reason: Reason,
    /// Where the interpreter goes on.
    pub pc: usize,
}

/// Code from [`lower`](super::lower), which returns the index of the site that it exits by.
pub struct Compiled {
    pub code: NativeCode,
    pub sites: Vec<Site>,
}

impl Compiled {
    /// Runs until the code exits, and brings the machine up to date.
    pub fn run(&self, machine: &mut Machine<'_>) -> Result<usize, Stop> {
        let (memory, registers, input_ended) =
            (machine.memory.view()?, machine.registers, machine.io.input_ended());
        let mut context =
            Context { ports: machine.io.lend(), memory, registers, input_ended, machine, stop: None };
        // SAFETY: the code was generated for this type. It checks each address against the view and
        // the ports, which stay valid: only `step` changes the machine, and it renews them.
        let site = unsafe { self.code.call(&raw mut context) } as usize;
        if let Some(stop) = context.stop {
            return Err(stop);
        }
        context.hand_back(self.sites[site].pc);
        Ok(site)
    }
}

impl Context<'_, '_> {
    fn hand_back(&mut self, pc: usize) {
        self.machine.io.reclaim(&self.ports);
        (self.machine.registers, self.machine.pc) = (self.registers, pc);
    }
}

pub const STEP: Helper = Helper { name: "step", address: step as *const u8 };
pub const ENCODE: Helper = Helper { name: "encode_utf8", address: encode as *const u8 };

/// Interprets one instruction that is no jump. Returns 1 if it failed.
extern "C" fn step(context: &mut Context<'_, '_>, pc: usize) -> i64 {
    context.hand_back(pc);
    let machine = &mut *context.machine;
    match machine.execute(machine.code.instructions[pc]).and_then(|_| machine.memory.view()) {
        Ok(memory) => context.memory = memory,
        Err(stop) => context.stop = Some(stop),
    }
    (context.registers, context.input_ended) = (machine.registers, machine.io.input_ended());
    context.ports = machine.io.lend();
    context.stop.is_some().into()
}

/// Returns the end of the character that it writes at `at`.
extern "C" fn encode(at: *mut u8, value: i64) -> *mut u8 {
    let mut bytes = [0; 4];
    let length = character(value as i32).encode_utf8(&mut bytes).len();
    // SAFETY: native code has checked `at` against the output limit, which leaves more slack than this.
    unsafe { at.cast::<[u8; 4]>().write(bytes) };
    at.wrapping_add(length)
}
