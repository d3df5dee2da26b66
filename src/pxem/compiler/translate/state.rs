//! The machine, as the translator knows it at one point of one path.
//!
//! ```text
//!  cached[Low]  |     in memory     |  cached[High]
//!  c2  c1  c0   edges[Low]  edges[High]   c0  c1  c2
//! ```
//!
//! Cells at both ends are IR values. They reach memory only when too many pile up or paths meet.

use std::ops::{Index, IndexMut};

use super::tape::Tape;
use crate::pxem::compiler::ir::{BlockId, Pointer, Port, Snapshot, SnapshotId, Value};
use crate::pxem::compiler::range::Range;
use crate::pxem::stack::End;

#[derive(Clone, Copy, Debug)]
pub struct Cell {
    pub value: Value,
    /// Holds on this path only. A branch narrows it without making a new value.
    pub range: Range,
}

impl Cell {
    pub fn constant(value: i64) -> Self {
        Self { value: Value::Const(value), range: Range::only(value) }
    }

    /// The best value to compute with.
    pub fn operand(self) -> Value {
        self.range.constant().map_or(self.value, Value::Const)
    }
}

/// The part of the stack that is in memory.
#[derive(Clone)]
pub struct Memory {
    pub edges: [Pointer; 2],
    /// It holds at least this many cells.
    pub count: usize,
    /// Pushes at each end that need no check, cached cells already taken off. On a tape, pops.
    pub room: [usize; 2],
    /// What the slots just beyond each edge hold, innermost last. Putting that back needs no store.
    pub vacated: [Vec<Value>; 2],
    /// The guard that vouches for `count`. While its block lasts, it can be asked for more.
    pub depth_guard: Option<(BlockId, usize)>,
    /// If the ends are joined. Both edges then have one base.
    pub tape: Option<Tape>,
}

impl Memory {
    pub fn new(edges: [Pointer; 2], count: usize) -> Self {
        Self { edges, count, room: [0; 2], vacated: Default::default(), depth_guard: None, tape: None }
    }

    /// The edges that can move by themselves.
    fn free_edges(&mut self) -> &mut [Pointer] {
        if self.tape.is_some() { std::slice::from_mut(&mut self.edges[End::High]) } else { &mut self.edges }
    }
}

/// A copy of an unrolled loop. Code outside one is in the default lap.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Lap {
    pub number: usize,
    /// The op after the loop.
    pub end: usize,
}

#[derive(Clone)]
pub struct State {
    /// Innermost first.
    pub cached: [Vec<Cell>; 2],
    /// `None` if the whole stack is in `cached[High]`, so that the depth is known exactly.
    pub memory: Option<Memory>,
    pub top: End,
    pub register: Option<Cell>,
    /// The places in the I/O buffers, if the region uses them.
    pub cursors: [Option<Pointer>; 2],
    /// Bytes of output that need no check.
    pub output_room: usize,
    /// Where guards exit to. It may lie many ops back, since the interpreter can simply run them
    /// again: until the next store or helper call they have changed nothing but IR values.
    pub checkpoint: Option<SnapshotId>,
    /// Labels that this path has run through without joining them.
    pub threaded: usize,
    /// Which copy of an unrolled loop this is.
    pub lap: Lap,
}

impl Default for State {
    fn default() -> Self {
        Self {
            cached: Default::default(),
            memory: None,
            top: End::High,
            register: None,
            cursors: [None; 2],
            output_room: 0,
            checkpoint: None,
            threaded: 0,
            lap: Lap::default(),
        }
    }
}

impl State {
    pub fn cached(&self) -> usize {
        self.cached[End::Low].len() + self.cached[End::High].len()
    }

    pub fn exact_depth(&self) -> Option<usize> {
        self.memory.is_none().then(|| self.cached())
    }

    pub fn least_depth(&self) -> usize {
        self.cached() + self.memory.as_ref().map_or(0, |memory| memory.count)
    }

    pub fn is_tape(&self) -> bool {
        self.memory.as_ref().is_some_and(|memory| memory.tape.is_some())
    }

    pub fn reverse(&mut self) {
        match self.memory {
            Some(_) => self.top = self.top.other(),
            None => self.cached[End::High].reverse(),
        }
    }

    pub fn cells_mut(&mut self) -> impl Iterator<Item = &mut Cell> {
        self.cached.iter_mut().flatten().chain(&mut self.register)
    }

    pub fn pointers_mut(&mut self) -> impl Iterator<Item = &mut Pointer> {
        self.memory.iter_mut().flat_map(Memory::free_edges).chain(self.cursors.iter_mut().flatten())
    }

    /// The cells and then the pointers, in an order that states of one shape share.
    pub fn slots(&mut self) -> Vec<Pointer> {
        let mut slots: Vec<Pointer> = self.cells_mut().map(|cell| cell.value.into()).collect();
        slots.extend(self.pointers_mut().map(|pointer| *pointer));
        slots
    }

    pub fn snapshot(&self, pc: usize) -> Snapshot {
        Snapshot {
            pc,
            top: self.top,
            edges: self.memory.as_ref().map(|memory| memory.edges),
            is_tape: self.is_tape(),
            cells: self.cached.each_ref().map(|cells| cells.iter().map(|cell| cell.operand()).collect()),
            register: self.register.map(Cell::operand),
            cursors: self.cursors,
            caller: None,
        }
    }
}

macro_rules! index_pairs_by {
    ($($kind:ty),*) => {$(
        impl<T> Index<$kind> for [T; 2] {
            type Output = T;

            fn index(&self, index: $kind) -> &T {
                &self[index as usize]
            }
        }

        impl<T> IndexMut<$kind> for [T; 2] {
            fn index_mut(&mut self, index: $kind) -> &mut T {
                &mut self[index as usize]
            }
        }
    )*};
}

index_pairs_by!(End, Port);
