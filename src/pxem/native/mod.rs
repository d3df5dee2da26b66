//! The border between Rust and the `jit` engine's native code.
//!
//! Native code touches only what the [`Context`] lends it:
//!
//! - cells between the edges, and up to [`ROOM`] beyond an edge that it has found inside its fence;
//! - [`ROOM`] cells from `home`;
//! - for a callee, whatever lies between its caller's cells and the high fence;
//! - on a tape, its cells up to `TAPE_REACH` beyond an address that it has found inside the fences;
//! - the I/O buffers, within their limits;
//! - one record of the log for each native frame, of which `calls_left` bounds the number.
//!
//! The fences and allowances together never exceed what is left of the memory limit. So native code
//! cannot pass a limit: it exits a little early, and the interpreter finds the exact place.

#![allow(unsafe_code)]

mod helpers;
mod restore;
mod tape;

use std::ffi::c_void;
use std::mem::offset_of;

pub use helpers::{Helpers, MAX_NUMBER_LENGTH, WIDE_FAILED};

use super::cell::Arithmetic;
use super::compiler::ir::{Field, Port, Reason};
use super::compiler::{CALLS_A_FRAME, Entry, Exits, ROOM};
use super::machine::{FRAME_CELLS, Machine};
use super::stack::End;
use crate::jit::NativeCode;
use crate::runtime::{Ports, Stop};

/// Closer than this to the memory limit, the interpreter does everything.
const MIN_SPARE: usize = 8 * ROOM;
/// The most native frames. Deeper recursion goes on in the interpreter's frames.
const MAX_CALLS: usize = 8192;
/// Machine stack that is kept back for helpers, and for the caller's streams that they use.
const HELPER_STACK: usize = 48 << 10;

#[repr(C)]
pub struct Context {
    ports: Ports,
    edges: [*mut u8; 2],
    fences: [*mut u8; 2],
    /// Where a stack that was wholly in registers is put.
    home: *mut u8,
    register: i64,
    /// The number that a helper has just read.
    scanned: i64,
    /// Written only to make a value be computed where the store stands.
    pinned: i64,
    calls_left: usize,
    log: *mut i64,

    /// The `Machine`, for helpers. The layout above is then the same for both kinds of cell.
    machine: *mut c_void,
    /// The size that helpers may let the heap grow to.
    heap_limit: usize,
    /// The cells that the next turn of a tape moves.
    next_turn: usize,
    stop: Option<Stop>,
}

pub const ALARM: i32 = offset_of!(Context, ports.alarm) as i32;
pub const PINNED: i32 = offset_of!(Context, pinned) as i32;
pub const LOG: i32 = offset_of!(Context, log) as i32;

pub fn offset_of(field: Field) -> i32 {
    let offset = match field {
        Field::Edge(end) => offset_of!(Context, edges) + 8 * end as usize,
        Field::Fence(end) => offset_of!(Context, fences) + 8 * end as usize,
        Field::Home => offset_of!(Context, home),
        Field::Register => offset_of!(Context, register),
        Field::Scanned => offset_of!(Context, scanned),
        Field::Cursor(Port::Input) => offset_of!(Context, ports.input),
        Field::Cursor(Port::Output) => offset_of!(Context, ports.output),
        Field::Limit(Port::Input) => offset_of!(Context, ports.input_end),
        Field::Limit(Port::Output) => offset_of!(Context, ports.output_limit),
        Field::CallsLeft => offset_of!(Context, calls_left),
    };
    offset as i32
}

/// Whether the machine is far enough from its memory limit for native code to run.
#[inline]
pub fn has_memory<A: Arithmetic>(machine: &Machine<'_, A>) -> bool {
    machine.spare_cells() >= MIN_SPARE
}

impl Context {
    /// Lends the machine's stack, and shares out its spare memory. Fails if there is too little.
    #[inline]
    fn lend<A: Arithmetic>(&mut self, machine: &mut Machine<'_, A>) -> bool {
        if !has_memory(machine) || machine.stack.reserve(End::High, ROOM).is_err() {
            return false;
        }
        let share = machine.spare_cells() / 4;
        let room = End::BOTH.map(|end| machine.stack.room(end).min(share));
        let cells = machine.stack.lend();
        self.edges = [cells.start.cast(), cells.end.cast()];
        self.fences = [
            cells.start.wrapping_sub(room[End::Low]).wrapping_add(ROOM).cast(),
            cells.end.wrapping_add(room[End::High]).wrapping_sub(ROOM).cast(),
        ];
        self.home = cells.start.cast();
        self.register = machine.register.map_or(0, Into::into);
        let depth_left = machine.options.max_depth.saturating_sub(machine.call_depth() as u64);
        let frames = depth_left.min((share / (ROOM + FRAME_CELLS)) as u64) / CALLS_A_FRAME as u64;
        // The root's frame counts too.
        self.calls_left = frames.saturating_sub(1).min(self.calls_left as u64) as usize;
        self.heap_limit = machine.numbers.heap_size() + machine.heap_allowance().min(share * A::WIDTH.bytes);
        true
    }
}

/// Compiled code, and what it takes to enter and leave it.
pub struct Region {
    code: NativeCode,
    pub entry: Entry,
    pub exits: Exits,
    record_size: usize,
    makes_calls: bool,
    cell_bytes: usize,
}

/// What all entries in one run share.
#[derive(Default)]
pub struct Scratch {
    log: Vec<i64>,
    /// Finding this out is slow, so it is done once, and only for regions that call.
    machine_stack: Option<usize>,
}

impl Scratch {
    /// Makes the log long enough, and returns the calls that the region may nest.
    #[inline]
    fn prepare(&mut self, region: &Region) -> usize {
        let mut calls = 0;
        if region.makes_calls {
            let stack = *self.machine_stack.get_or_insert_with(|| stacker::remaining_stack().unwrap_or(0));
            // Half of it is ours, so that a stream which needs a lot still finds it.
            calls = (stack.saturating_sub(HELPER_STACK) / 2 / region.code.frame_size()).min(MAX_CALLS);
        }
        let words = (calls + 1) * region.record_size;
        if self.log.len() < words {
            self.log = vec![0; words];
        }
        calls
    }
}

impl Region {
    /// `code` and `exits` must come from one compilation for `entry`, with cells of kind `A`.
    pub fn new<A: Arithmetic>(code: NativeCode, entry: Entry, exits: Exits) -> Self {
        let makes_calls = exits.sites.iter().any(|site| site.reason == Reason::CallDepth);
        Self { code, entry, record_size: exits.record_size(), exits, makes_calls, cell_bytes: A::WIDTH.bytes }
    }

    /// Runs until the code exits, and brings the machine up to date. Returns the site of the exit,
    /// or `None` if too little memory is left to enter. The entry must admit the machine.
    #[inline]
    pub fn run<A: Arithmetic>(
        &self,
        machine: &mut Machine<'_, A>,
        scratch: &mut Scratch,
    ) -> Result<Option<usize>, Stop> {
        assert!(self.cell_bytes == A::WIDTH.bytes && machine.stack.depth() >= self.entry.depth);
        if self.entry.top.is_none() {
            machine.stack.straighten();
        }
        let null = std::ptr::null_mut();
        let mut context = Context {
            ports: machine.io.lend(),
            edges: [null; 2],
            fences: [null; 2],
            home: null,
            register: 0,
            scanned: 0,
            pinned: 0,
            calls_left: scratch.prepare(self),
            log: scratch.log.as_mut_ptr(),
            machine: null.cast(),
            heap_limit: 0,
            next_turn: 0,
            stop: None,
        };
        if !context.lend(machine) || (self.entry.tape && context.join_ends(machine).is_err()) {
            return Ok(None);
        }
        context.machine = std::ptr::from_mut(machine).cast();
        // SAFETY: the code was compiled for this kind of cell and at least this depth, and the
        // context lends what the module's comment promises. Only helpers use the machine meanwhile.
        unsafe { self.code.call(&raw mut context) };
        if let Some(stop) = context.stop {
            return Err(stop);
        }
        let logged = (context.log.addr() - scratch.log.as_ptr().addr()) / size_of::<i64>();
        restore::restore(machine, &self.exits, &scratch.log[..logged], context.ports).map(Some)
    }
}
