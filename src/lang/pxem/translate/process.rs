//! A process, as the translator knows it at one point of one path.
//!
//! ```text
//!  cached[Low]  |     in memory     |  cached[High]
//!  c2  c1  c0  low edge      high edge   c0  c1  c2
//! ```
//!
//! Cells at both ends are IR values. They reach memory only when too many pile up or paths meet.

use super::straight::Straight;
use super::tape::Tape;
use crate::ir::{Pointer, Value};
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{Shape, Storage};

#[derive(Clone, Default)]
pub enum Memory {
    /// The whole stack is in `cached[High]`, so its depth is known exactly.
    #[default]
    None,
    Straight(Straight),
    Tape(Tape),
}

#[derive(Clone)]
pub struct Process {
    /// Innermost first.
    pub cached: [Vec<Value>; 2],
    pub memory: Memory,
    pub top: End,
    pub register: Option<Value>,
}

impl Default for Process {
    fn default() -> Self {
        Self { cached: Default::default(), memory: Memory::None, top: End::High, register: None }
    }
}

impl Process {
    pub fn cached(&self) -> usize {
        self.cached[End::Low].len() + self.cached[End::High].len()
    }

    pub fn exact_depth(&self) -> Option<usize> {
        matches!(self.memory, Memory::None).then(|| self.cached())
    }

    pub fn least_depth(&self) -> usize {
        self.cached()
            + match &self.memory {
                Memory::None => 0,
                Memory::Straight(straight) => straight.count,
                Memory::Tape(tape) => tape.count(),
            }
    }

    pub fn is_tape(&self) -> bool {
        matches!(self.memory, Memory::Tape(_))
    }

    pub fn reverse(&mut self) {
        match self.memory {
            Memory::None => self.cached[End::High].reverse(),
            _ => self.top = self.top.other(),
        }
    }

    fn cells(&self) -> impl Iterator<Item = Pointer> {
        self.cached.iter().flatten().chain(&self.register).map(|&cell| cell.into())
    }

    /// The cells and then the edges that can move by themselves, in an order that processes of one shape share.
    pub fn slots(&self) -> Vec<Pointer> {
        let edges = match &self.memory {
            Memory::None => &[],
            Memory::Straight(straight) => &straight.edges[..],
            Memory::Tape(tape) => std::slice::from_ref(&tape.high),
        };
        self.cells().chain(edges.iter().copied()).collect()
    }

    pub fn set_slots(&mut self, slots: &[Pointer]) {
        let cells = self.cached.iter_mut().flatten().chain(&mut self.register);
        cells.zip(slots).for_each(|(cell, slot)| *cell = slot.base);
        match (&mut self.memory, slots) {
            (Memory::Straight(straight), &[.., low, high]) => straight.edges = [low, high],
            (Memory::Tape(tape), &[.., high]) => tape.high = high,
            _ => {}
        }
    }

    pub fn snapshot(&self) -> (u64, Vec<Pointer>) {
        let (storage, edges) = match &self.memory {
            Memory::None => (Storage::Registers, None),
            Memory::Straight(straight) => (Storage::Straight, Some(straight.edges)),
            Memory::Tape(tape) => (Storage::Tape, Some(End::BOTH.map(|end| tape.edge(end)))),
        };
        let shape = Shape {
            storage,
            top: self.top,
            has_register: self.register.is_some(),
            low_cells: self.cached[End::Low].len(),
        };
        (shape.pack(), edges.into_iter().flatten().chain(self.cells()).collect())
    }
}
