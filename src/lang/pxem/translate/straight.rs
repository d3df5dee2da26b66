//! A stack in memory that is a plain run of cells, with room beyond each edge.

use super::calls::Arity;
use super::process::{Memory, Process};
use super::stack::MAX_CACHED;
use super::{Path, Then, Translator};
use crate::Pass;
use crate::ir::{Binary, Cmp, Pointer, Reason, Type, Value};
use crate::lang::pxem::interpreter::seen;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{FENCES, HOME, NO_ROOM, ROOM, SHALLOW, UNDERFLOW};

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
        let fence = match self.floor.filter(|_| end == End::Low) {
            Some(base) => self.ir.address(Pointer { base, offset: ROOM as i32 * self.ty.bytes() }),
            None => self.ir.get(FENCES[end], Type::I64),
        };
        self.ir.guard(if end == End::High { Cmp::Le } else { Cmp::Ge }, Type::I64, edge, fence, reason);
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

    pub(super) fn supply_from_straight(&mut self, count: usize) {
        let top = self.process.top;
        while self.process.cached[top].len() < count {
            let (starves, has_others) =
                (self.has_seen(seen::STARVED), !self.process.cached[top.other()].is_empty());
            if self.straight().count > 0 {
                self.load(top);
            } else if has_others && (starves || self.job.policy.failures.anywhere(SHALLOW)) {
                self.spill(top.other(), 0);
                self.checkpoint();
            } else {
                let [low, high] = self.straight().edges;
                let (inner, low) = (self.ir.address(high.plus(-low.offset - self.ty.bytes())), low.base);
                match starves {
                    true => self.branch_on_depth(inner, low),
                    false => self.ir.guard(
                        Cmp::Ge,
                        Type::I64,
                        inner,
                        low,
                        if has_others { SHALLOW } else { UNDERFLOW },
                    ),
                }
                self.straight().count = 1;
            }
        }
    }

    /// For ops that do underflow. Where memory is empty the whole stack is cached, so that path
    /// knows its depth, and runs the op again with no doubt left.
    fn branch_on_depth(&mut self, inner: Value, low: Value) {
        let cached = [Vec::new(), self.process.cached[self.process.top].clone()];
        let process = Process { cached, register: self.process.register, ..Process::default() };
        self.forks.push(Path { pc: self.ir.pc, ir: self.ir.branch(Cmp::Ge, Type::I64, inner, low), process });
    }

    /// The address of the slot just beyond an edge.
    fn slot(&mut self, end: End) -> Pointer {
        self.straight().edges[end].plus(self.stride(end).min(0))
    }

    fn load(&mut self, end: End) {
        self.straight().edges[end].offset -= self.stride(end);
        self.straight().count -= 1;
        let slot = self.slot(end);
        self.process.cached[end].insert(0, self.ir.load(self.ty, slot, None));
    }

    /// Stores all but the `keep` outermost cells at an end.
    fn spill(&mut self, end: End, keep: usize) {
        let excess = self.process.cached[end].len().saturating_sub(keep);
        for cell in self.process.cached[end].drain(..excess).collect::<Vec<_>>() {
            let slot = self.slot(end);
            self.ir.store(self.ty, slot, None, cell);
            self.straight().edges[end].offset += self.stride(end);
            self.straight().count += 1;
        }
    }

    /// Leaves exactly these counts cached. The stack must be known to be that deep.
    pub(super) fn conform(&mut self, cached: [usize; 2]) {
        End::BOTH.into_iter().for_each(|end| self.spill(end, cached[end]));
        for end in End::BOTH {
            while self.process.cached[end].len() < cached[end] {
                self.load(end);
            }
        }
    }

    /// Before a test with so many operands, stores what both sides would otherwise have to.
    pub(super) fn trim(&mut self, operands: usize) {
        for end in End::BOTH {
            let (is_top, caches) = (end == self.process.top, self.runs(Pass::Cache));
            let taken = if is_top { operands } else { 0 };
            if !caches || self.process.cached[end].len() > MAX_CACHED + taken {
                self.spill(end, taken + usize::from(is_top && caches));
            }
        }
    }

    /// Gives up knowing the depth exactly. That ends a function that was called in registers.
    pub(super) fn move_to_memory(&mut self) -> Then {
        if let Memory::None = self.process.memory {
            if let Some(Arity::Cells(cells)) = self.arity {
                return self.reject_callee(cells);
            }
            let room = [0, ROOM - self.process.cached()];
            self.process.memory = Memory::Straight(Straight { room, ..Straight::new([self.home(); 2], 0) });
        }
        Then::Next
    }

    /// Puts every cell in memory, for a helper. Returns the edges, and whether the top is the low one.
    pub(super) fn whole_stack(&mut self) -> Option<[Value; 3]> {
        (self.spill_all() == Then::Next).then_some(())?;
        let [low, high] = self.straight().edges.map(|edge| self.ir.address(edge));
        Some([low, high, i64::from(self.process.top == End::Low).into()])
    }

    pub(super) fn push_by_helper(&mut self, count: usize) -> Then {
        let Some([low, high, reversed]) = self.whole_stack() else { return Then::Ended };
        self.checkpoint();
        let (top, Straight { mut edges, count: depth, .. }) = (self.process.top, *self.straight());
        let pushed = Value::Const(i64::from(self.stride(top)) * count as i64);
        let edge = self.ir.binary(Binary::Add, Type::I64, [low, high][top], pushed);
        self.guard_fence(top, edge, NO_ROOM[top]);
        self.ir.helper(
            &self.helpers.push_bytes,
            &[edge, Value::Const(self.ir.pc as i64), reversed],
            Type::I64,
        );
        edges[top] = edge.into();
        *self.straight() = Straight::new(edges, depth + count);
        Then::Next
    }
}
