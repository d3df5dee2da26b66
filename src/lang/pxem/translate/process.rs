//! A process, as the translator knows it at one point of one path.
//!
//! ```text
//!  cached[Low]  |     in memory     |  cached[High]
//!  c2  c1  c0  low edge      high edge   c0  c1  c2
//! ```
//!
//! Cells at both ends are *cached*: they are IR values, and have no place in memory yet. A cell is loaded
//! when an op first needs it, and stored only when too many pile up, a helper needs it, or paths meet.
//! Both ends have a cache because `.v` makes the other end the top. For `.+.vA`:
//!
//! ```text
//! op   cached[Low]   in memory   cached[High]   top    emitted
//!                    x y z                      High
//! .+                 x           v2             High   v0 = load z, v1 = load y, v2 = add v0, v1
//! .v                 x           v2             Low
//! A    65            x           v2             Low    a check for room
//! ```
//!
//! An edge is a [`Pointer`], a value plus a constant, so moving it emits nothing either.

use std::collections::VecDeque;

use crate::ir::{Pointer, Type, Value};
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{MIN_RING, Shape, Storage};

/// The most cells that stay cached at one end across a branch.
pub const MAX_CACHED: usize = 4;

/// A plain run of cells, with room beyond each edge.
#[derive(Clone, Copy)]
pub struct Straight {
    pub edges: [Pointer; 2],
    /// It holds at least this many cells.
    pub count: usize,
    /// Pushes at each end that need no check, cached cells already taken off.
    pub room: [usize; 2],
}

impl Straight {
    pub fn new(edges: [Pointer; 2], count: usize) -> Self {
        Self { edges, count, room: [0; 2] }
    }
}

/// A stack whose ends face each other across a gap. See `ring.rs`.
#[derive(Clone)]
pub struct Ring {
    pub high: Pointer,
    /// The slots between the edges.
    pub gap: usize,
    /// Pops at each end that need no check.
    pub reach: [usize; 2],
    /// What each slot of the gap is known to hold, from the high edge on.
    vacated: VecDeque<Option<Vacated>>,
    cell_bytes: i32,
}

/// A cell that was loaded from a slot, which therefore still holds it.
#[derive(Clone, Copy)]
pub struct Vacated {
    pub cell: Value,
    pub taken_by: End,
}

impl Ring {
    pub fn new(high: Pointer, ty: Type) -> Self {
        Self { high, gap: 0, reach: [0; 2], vacated: VecDeque::new(), cell_bytes: ty.bytes() }
    }

    pub fn edge(&self, end: End) -> Pointer {
        match end {
            End::High => self.high,
            End::Low => self.high.plus(self.gap as i32 * self.cell_bytes),
        }
    }

    pub fn edges(&self) -> [Pointer; 2] {
        End::BOTH.map(|end| self.edge(end))
    }

    /// It holds at least this many cells.
    pub fn count(&self) -> usize {
        MIN_RING - self.gap
    }

    /// Adds the outermost slot at an end to the gap. Returns the cell that `load` finds there.
    pub fn widen_gap(&mut self, end: End, load: impl FnOnce(Pointer) -> Value) -> Value {
        // The high edge points past its cell, and the low edge at it.
        if end == End::High {
            self.high.offset -= self.cell_bytes;
        }
        let cell = load(self.edge(end));
        self.gap += 1;
        let vacated = Some(Vacated { cell, taken_by: end });
        match end {
            End::High => self.vacated.push_front(vacated),
            End::Low => self.vacated.push_back(vacated),
        }
        cell
    }

    /// Gives an end the nearest slot of the gap. Returns its address, and what it is known to hold.
    pub fn narrow_gap(&mut self, end: End) -> (Pointer, Option<Vacated>) {
        self.gap -= 1;
        let slot = self.edge(end);
        let held = match end {
            End::High => {
                self.high.offset += self.cell_bytes;
                self.vacated.pop_front()
            }
            End::Low => self.vacated.pop_back(),
        };
        (slot, held.flatten())
    }

    /// Where paths meet, they may have left different cells in the gap.
    pub fn forget_gap(&mut self) {
        for slot in &mut self.vacated {
            *slot = None;
        }
    }
}

/// The cells that are not cached.
#[derive(Clone, Default)]
pub enum Memory {
    /// The whole stack is in `cached[High]`, so its depth is known exactly.
    #[default]
    None,
    Straight(Straight),
    Ring(Ring),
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
        let in_memory = match &self.memory {
            Memory::None => 0,
            Memory::Straight(straight) => straight.count,
            Memory::Ring(ring) => ring.count(),
        };
        self.cached() + in_memory
    }

    pub fn is_ring(&self) -> bool {
        matches!(self.memory, Memory::Ring(_))
    }

    /// `.v`, which emits no code in either case.
    pub fn reverse(&mut self) {
        match self.memory {
            Memory::None => self.cached[End::High].reverse(),
            _ => self.top = self.top.other(),
        }
    }

    /// How many of the [slots](Self::slots) hold cells.
    pub fn cell_count(&self) -> usize {
        self.cached() + usize::from(self.register.is_some())
    }

    /// The cached cells, and then the register.
    fn cells(&self) -> impl Iterator<Item = Pointer> {
        self.cached.iter().flatten().chain(&self.register).map(|&cell| cell.into())
    }

    /// The cells and then the edges that can move by themselves, in an order that processes of one shape
    /// share.
    pub fn slots(&self) -> Vec<Pointer> {
        let edges = match &self.memory {
            Memory::None => &[],
            Memory::Straight(straight) => &straight.edges[..],
            Memory::Ring(ring) => std::slice::from_ref(&ring.high),
        };
        self.cells().chain(edges.iter().copied()).collect()
    }

    /// Takes new values for the [slots](Self::slots), such as the parameters of a block.
    pub fn set_slots(&mut self, slots: &[Pointer]) {
        let cells = self.cached.iter_mut().flatten().chain(&mut self.register);
        for (cell, slot) in cells.zip(slots) {
            *cell = slot.base;
        }
        match (&mut self.memory, slots) {
            (Memory::Straight(straight), &[.., low, high]) => straight.edges = [low, high],
            (Memory::Ring(ring), &[.., high]) => ring.high = high,
            _ => {}
        }
    }

    /// A packed [`Shape`] and its values, from which the interpreter's process can be rebuilt.
    pub fn snapshot(&self) -> (u64, Vec<Pointer>) {
        let (storage, edges) = match &self.memory {
            Memory::None => (Storage::Registers, None),
            Memory::Straight(straight) => (Storage::Straight, Some(straight.edges)),
            Memory::Ring(ring) => (Storage::Ring, Some(ring.edges())),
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

/// A stack that is wholly in memory, as a helper takes it.
pub struct WholeStack {
    pub low: Value,
    pub high: Value,
    /// 1 if the top is the low end, and else 0.
    pub reversed: Value,
}
