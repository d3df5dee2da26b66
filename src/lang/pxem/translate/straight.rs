//! A stack in memory that is a plain run of cells, with room beyond each edge.
//!
//! A pop needs a cell, and a push needs room. [`Straight`] counts how many of each the checks so far
//! have vouched for, and a guard is emitted only when a count has run out.

use super::calls::Arity;
use super::process::{MAX_CACHED, Memory, Process, Straight, WholeStack};
use super::{Path, Then, Translator};
use crate::Pass;
use crate::ir::{Binary, Cmp, Pointer, Reason, Type, Value};
use crate::lang::pxem::interpreter::seen;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{FENCES, HOME, NO_ROOM, ROOM, SHALLOW, UNDERFLOW};

impl Translator<'_> {
    pub(super) fn straight(&mut self) -> &mut Straight {
        let Memory::Straight(straight) = &mut self.process.memory else {
            unreachable!("the stack is straight")
        };
        straight
    }

    /// Where an end of the stack would be if nothing were cached.
    pub(super) fn outer_edge(&self, process: &Process, straight: &Straight, end: End) -> Pointer {
        straight.edges[end].plus(self.stride(end) * process.cached[end].len() as i32)
    }

    /// Where a stack that was wholly in registers is put.
    pub(super) fn home(&mut self) -> Pointer {
        match self.floor {
            Some(floor) => self.callee_start(floor),
            None => self.ir.get(HOME, Type::I64).into(),
        }
    }

    /// An edge that has not passed its fence has [`ROOM`] beyond it.
    pub(super) fn guard_fence(&mut self, end: End, edge: Value, reason: &'static Reason) {
        let fence = match (end, self.floor) {
            // A callee must stay above its caller's cells.
            (End::Low, Some(floor)) => {
                self.ir.address(Pointer { base: floor, offset: ROOM as i32 * self.ty.bytes() })
            }
            _ => self.ir.get(FENCES[end], Type::I64),
        };
        let is_inside = if end == End::High { Cmp::Le } else { Cmp::Ge };
        self.ir.guard(is_inside, Type::I64, edge, fence, reason);
    }

    /// Even a cell that never reaches memory needs room, for that is also the memory limit.
    pub(super) fn ensure_room(&mut self) {
        let top = self.process.top;
        if let Memory::Straight(straight) = self.process.memory
            && straight.room[top] == 0
        {
            let edge = self.ir.address(self.outer_edge(&self.process, &straight, top));
            self.guard_fence(top, edge, NO_ROOM[top]);
            self.straight().room[top] = ROOM;
        }
    }

    /// Loads cells until `count` are cached at the top.
    pub(super) fn supply_from_straight(&mut self, count: usize) {
        let top = self.process.top;
        while self.process.cached[top].len() < count {
            if self.straight().count > 0 {
                self.load(top);
            } else {
                self.find_cell_in_memory();
            }
        }
    }

    /// Makes sure of at least one cell between the edges, where none is known to be.
    fn find_cell_in_memory(&mut self) {
        let bottom = self.process.top.other();
        let starves = self.has_seen(seen::STARVED);
        let caches_bottom = !self.process.cached[bottom].is_empty();
        // If memory may well be empty, the next cell is one that is cached at the other end.
        if caches_bottom && (starves || self.job.policy.failures.anywhere(SHALLOW)) {
            self.spill(bottom, 0);
            self.checkpoint();
            return;
        }
        // This tests `high - one cell >= low`, with both offsets on the left, which saves an addition.
        let [low, high] = self.straight().edges;
        let inner = self.ir.address(high.plus(-low.offset - self.ty.bytes()));
        if starves {
            self.branch_on_depth(inner, low.base);
        } else {
            let reason = if caches_bottom { SHALLOW } else { UNDERFLOW };
            self.ir.guard(Cmp::Ge, Type::I64, inner, low.base, reason);
        }
        self.straight().count = 1;
    }

    /// For ops that do underflow. Where memory is empty the whole stack is cached, so that path
    /// knows its depth, and runs the op again with no doubt left.
    fn branch_on_depth(&mut self, inner: Value, low: Value) {
        let cached = [Vec::new(), self.process.cached[self.process.top].clone()];
        let process = Process { cached, register: self.process.register, ..Process::default() };
        let if_empty = self.ir.branch(Cmp::Ge, Type::I64, inner, low);
        self.forks.push(Path { pc: self.ir.pc, ir: if_empty, process });
    }

    /// The address of the slot just beyond an edge.
    fn slot(&mut self, end: End) -> Pointer {
        // The high edge points past its cell, and the low edge at it.
        self.straight().edges[end].plus(self.stride(end).min(0))
    }

    /// Moves the outermost cell in memory to the cache.
    fn load(&mut self, end: End) {
        self.straight().edges[end].offset -= self.stride(end);
        self.straight().count -= 1;
        let slot = self.slot(end);
        let cell = self.ir.load(self.ty, slot, None);
        self.process.cached[end].insert(0, cell);
    }

    /// Stores all but the `keep` outermost cells at an end.
    fn spill(&mut self, end: End, keep: usize) {
        let excess = self.process.cached[end].len().saturating_sub(keep);
        let innermost: Vec<_> = self.process.cached[end].drain(..excess).collect();
        for cell in innermost {
            let slot = self.slot(end);
            self.ir.store(self.ty, slot, None, cell);
            self.straight().edges[end].offset += self.stride(end);
            self.straight().count += 1;
        }
    }

    /// Leaves exactly these counts cached. The stack must be known to be that deep.
    pub(super) fn conform(&mut self, cached: [usize; 2]) {
        // Stores come first, since one end may have to load what the other has cached.
        for end in End::BOTH {
            self.spill(end, cached[end]);
        }
        for end in End::BOTH {
            while self.process.cached[end].len() < cached[end] {
                self.load(end);
            }
        }
    }

    /// Before a test with so many operands, stores what both sides would otherwise have to.
    pub(super) fn trim(&mut self, operands: usize) {
        let may_cache = self.runs(Pass::Cache);
        for end in End::BOTH {
            let is_top = end == self.process.top;
            let popped = if is_top { operands } else { 0 };
            if !may_cache || self.process.cached[end].len() > MAX_CACHED + popped {
                // The cell that the test leaves on top is the likeliest to be used next.
                let keeps_next = is_top && may_cache;
                self.spill(end, popped + usize::from(keeps_next));
            }
        }
    }

    /// Gives up knowing the depth exactly. That ends a function that was called in registers.
    pub(super) fn move_to_memory(&mut self) -> Then {
        if let Memory::None = self.process.memory {
            if let Some(Arity::Cells(cells)) = self.arity {
                return self.reject_callee(cells);
            }
            // Memory starts empty, and the cells stay cached for now. `ROOM` from home needs no check.
            let home = self.home();
            let room = [0, ROOM - self.process.cached()];
            self.process.memory = Memory::Straight(Straight { edges: [home; 2], count: 0, room });
        }
        Then::Next
    }

    /// Puts every cell in memory, for a helper. `None` if that has ended the path.
    pub(super) fn whole_stack(&mut self) -> Option<WholeStack> {
        if self.spill_all() == Then::Ended {
            return None;
        }
        let [low, high] = self.straight().edges.map(|edge| self.ir.address(edge));
        let reversed = i64::from(self.process.top == End::Low).into();
        Some(WholeStack { low, high, reversed })
    }

    /// Pushes the `count` bytes of the current op, which are too many to push inline.
    pub(super) fn push_by_helper(&mut self, count: usize) -> Then {
        let Some(WholeStack { low, high, reversed }) = self.whole_stack() else { return Then::Ended };
        self.checkpoint();
        let top = self.process.top;
        let old_edge = if top == End::High { high } else { low };
        let bytes = Value::Const(i64::from(self.stride(top)) * count as i64);
        let edge = self.ir.binary(Binary::Add, Type::I64, old_edge, bytes);
        self.guard_fence(top, edge, NO_ROOM[top]);

        let pc = Value::Const(self.ir.pc as i64);
        self.ir.helper(&self.helpers.push_bytes, &[edge, pc, reversed], Type::I64);
        let straight = self.straight();
        straight.edges[top] = edge.into();
        straight.count += count;
        straight.room = [0; 2];
        Then::Next
    }
}
