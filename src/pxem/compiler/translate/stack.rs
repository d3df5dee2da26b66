//! Pushing and popping, and moving cells between the caches and memory.

use super::state::{Cell, Memory, State};
use super::{Then, Translator};
use crate::jit::Pass;
use crate::pxem::compiler::ROOM;
use crate::pxem::compiler::ir::{Arity, Binary, Cmp, Field, Helper, Op, Pointer, Reason, Type, Value};
use crate::pxem::compiler::range::Range;
use crate::pxem::profile::Seen;
use crate::pxem::stack::End;

/// The longest run of literals that is pushed inline.
const MAX_LITERALS: usize = 64;
/// The most cached cells before an op. Whatever it pushes, they still fit in [`ROOM`].
const MAX_PENDING: usize = ROOM - MAX_LITERALS;
/// The most cells that stay cached at one end across a branch.
pub const MAX_CACHED: usize = 4;

impl Translator<'_> {
    /// Loads the state that the region's entry describes.
    pub(super) fn enter_root(&mut self) {
        let entry = self.attempt.entry;
        let loaded = if entry.natural { Range::new(0, self.width.max) } else { Range::any(self.width) };
        match entry.top {
            Some(top) if entry.tape => self.adopt_tape(top),
            Some(top) => self.adopt_memory(top, if self.runs(Pass::Guards) { entry.depth } else { 0 }),
            None => {
                let low = self.get(Field::Edge(End::Low));
                for index in 0..entry.depth {
                    let value = self.compute(Op::Load((index * self.width.bytes) as i32), &[low], Type::Cell);
                    self.push(self.cell(value, loaded));
                }
            }
        }
        if entry.has_register {
            let value = self.get(Field::Register);
            self.state.register = Some(self.cell(value, loaded));
        }
        self.load_cursors();
    }

    /// Takes the stack from the context, where it has at least `count` cells.
    fn adopt_memory(&mut self, top: End, count: usize) {
        let edges = End::BOTH.map(|end| self.get(Field::Edge(end)).into());
        self.state.memory = Some(Memory::new(edges, count));
        self.state.top = top;
    }

    pub(super) fn memory(&mut self) -> &mut Memory {
        self.state.memory.as_mut().expect("the stack is in memory")
    }

    /// The bytes from one slot to the next, going outwards.
    pub(super) fn stride(&self, end: End) -> i32 {
        if end == End::High { self.width.bytes as i32 } else { -(self.width.bytes as i32) }
    }

    /// Where an end of the stack would be if nothing were cached.
    pub(super) fn outer_edge(&self, state: &State, end: End) -> Option<Pointer> {
        let edge = state.memory.as_ref()?.edges[end];
        Some(Pointer { offset: edge.offset + self.stride(end) * state.cached[end].len() as i32, ..edge })
    }

    /// The top cell, which [`Self::supply`] has cached.
    pub(super) fn pop(&mut self) -> Cell {
        let top = self.state.top;
        if let Some(memory) = &mut self.state.memory {
            memory.room[top] =
                if memory.tape.is_some() { memory.room[top] - 1 } else { memory.room[top] + 1 };
        }
        self.state.cached[top].pop().expect("the op's operands were supplied")
    }

    pub(super) fn push(&mut self, cell: Cell) {
        let top = self.state.top;
        if self.state.is_tape() {
            self.memory().room[top] += 1;
        } else if self.state.memory.is_some() {
            self.ensure_room(top, 1);
            self.memory().room[top] -= 1;
        }
        self.state.cached[top].push(cell);
    }

    pub(super) fn push_bytes(&mut self, bytes: &[u8]) -> Then {
        if bytes.len() > MAX_LITERALS {
            return self.push_by_helper(bytes.len());
        }
        bytes.iter().rev().for_each(|&byte| self.push(self.literal(byte.into())));
        Then::Next
    }

    fn push_by_helper(&mut self, count: usize) -> Then {
        if self.spill_all() == Then::Ended {
            return Then::Ended;
        }
        self.checkpoint();
        let top = self.state.top;
        let Memory { mut edges, count: depth, .. } = *self.memory();
        let pushed = Value::Const(i64::from(self.stride(top)) * count as i64);
        let edge = self.address(edges[top]);
        let edge = self.compute(Op::Binary(Binary::Add), &[edge, pushed], Type::Word);
        self.guard_room(top, edge);
        let (pc, reversed) = (Value::Const(self.pc as i64), self.reversed());
        self.compute(Op::Helper(Helper::PushBytes), &[edge, pc, reversed], Type::Word);
        edges[top] = edge.into();
        (self.state.memory, self.state.checkpoint) = (Some(Memory::new(edges, depth + count)), None);
        Then::Next
    }

    /// Puts every cell in memory, for a helper. Returns the edges, and whether the top is the low one.
    pub(super) fn whole_stack(&mut self) -> Option<[Value; 3]> {
        if self.spill_all() == Then::Ended {
            return None;
        }
        let [low, high] = self.memory().edges.map(|edge| self.address(edge));
        Some([low, high, self.reversed()])
    }

    /// Which end is the top, as helpers are told it.
    fn reversed(&self) -> Value {
        Value::Const((self.state.top == End::Low).into())
    }

    /// Where a stack that was wholly in registers is put.
    pub(super) fn home(&mut self) -> Pointer {
        match self.floor {
            Some(floor) => self.callee_start(floor),
            None => self.get(Field::Home).into(),
        }
    }

    /// An edge that has not passed this has [`ROOM`] beyond it.
    pub(super) fn fence(&mut self, end: End) -> Value {
        match self.floor.filter(|_| end == End::Low) {
            Some(base) => self.address(Pointer { base, offset: (ROOM * self.width.bytes) as i32 }),
            None => self.get(Field::Fence(end)),
        }
    }

    fn guard_room(&mut self, end: End, edge: Value) {
        let fence = self.fence(end);
        self.guard(if end == End::High { Cmp::Le } else { Cmp::Ge }, edge, fence, Reason::Room(end));
    }

    /// Even a cell that never reaches memory needs room, for that is also the memory limit.
    pub(super) fn ensure_room(&mut self, end: End, cells: usize) {
        if self.state.is_tape() {
            return;
        }
        if let Some(edge) = self.outer_edge(&self.state, end).filter(|_| self.memory().room[end] < cells) {
            let edge = self.address(edge);
            self.guard_room(end, edge);
            self.memory().room[end] = if self.runs(Pass::Guards) { ROOM } else { cells };
        }
    }

    /// Caches `count` cells at the top. Returns false if the stack is known to have fewer.
    pub(super) fn supply(&mut self, count: usize) -> bool {
        let top = self.state.top;
        if self.state.is_tape() {
            self.ensure_reach(top, count);
        }
        while self.state.cached[top].len() < count {
            let Some(memory) = &self.state.memory else { return false };
            let starves = self.job.profile.has(self.pc, Seen::Starved);
            if memory.count > 0 {
                self.load(top);
            } else if (starves || self.job.request.caution.shallow)
                && !self.state.cached[top.other()].is_empty()
            {
                self.spill(top.other(), 0);
                self.checkpoint();
            } else if starves {
                self.branch_on_depth();
            } else {
                self.guard_depth();
            }
        }
        true
    }

    /// Two values, of which the first is at least the second if memory holds a cell.
    fn depth_test(&mut self) -> (Value, Value) {
        let [low, high] = self.memory().edges;
        let span = self.compute(Op::Binary(Binary::Sub), &[high.base, low.base], Type::Word);
        (span, Value::Const(i64::from(self.stride(End::High) + low.offset - high.offset)))
    }

    fn guard_depth(&mut self) {
        let (block, merges) = (self.block, self.runs(Pass::Guards));
        if let Some((_, index)) = self.memory().depth_guard.filter(|&(at, _)| at == block && merges)
            && let Value::Const(bytes) = &mut self.function.blocks[block].insts[index].args[1]
        {
            *bytes += self.width.bytes as i64;
        } else {
            let (span, needed) = self.depth_test();
            self.guard(Cmp::Ge, span, needed, Reason::Underflow);
            self.memory().depth_guard = Some((block, self.function.blocks[block].insts.len() - 1));
        }
        self.memory().count = 1;
    }

    /// For ops that do underflow. Where memory is empty the whole stack is cached, so that path
    /// knows its depth, and runs the op again with no doubt left.
    fn branch_on_depth(&mut self) {
        let (span, needed) = self.depth_test();
        let mut empty = self.branch(Cmp::Ge, span, needed);
        let cells = std::mem::take(&mut empty.state.cached[self.state.top]);
        empty.state = State { cached: [Vec::new(), cells], memory: None, top: End::High, ..empty.state };
        self.forks.push(empty);
        self.memory().count = 1;
    }

    /// The address of the slot just beyond an edge.
    pub(super) fn slot(&mut self, end: End) -> Pointer {
        let edge = self.memory().edges[end];
        Pointer { offset: edge.offset + self.stride(end).min(0), ..edge }
    }

    fn load(&mut self, end: End) {
        self.memory().edges[end].offset -= self.stride(end);
        self.memory().count -= 1;
        let slot = self.slot(end);
        let cell = if self.state.is_tape() {
            self.load_from_tape(end, slot)
        } else {
            let value = self.compute(Op::Load(slot.offset), &[slot.base], Type::Cell);
            self.memory().vacated[end].push(value);
            self.unknown(value)
        };
        self.state.cached[end].insert(0, cell);
    }

    /// Stores all but the `keep` outermost cells at an end.
    fn spill(&mut self, end: End, keep: usize) {
        let excess = self.state.cached[end].len().saturating_sub(keep);
        for cell in self.state.cached[end].drain(..excess).collect::<Vec<_>>() {
            if self.memory().vacated[end].pop() != Some(cell.value) {
                let slot = self.slot(end);
                self.perform(Op::Store(slot.offset), &[slot.base, cell.operand()]);
                self.state.checkpoint = None;
            }
            self.memory().edges[end].offset += self.stride(end);
            self.memory().count += 1;
        }
    }

    /// Leaves exactly these counts cached. The stack must be known to be that deep.
    pub(super) fn conform(&mut self, cached: [usize; 2]) {
        End::BOTH.into_iter().for_each(|end| self.spill(end, cached[end]));
        for end in End::BOTH {
            while self.state.cached[end].len() < cached[end] {
                self.load(end);
            }
        }
    }

    /// Before a branch, stores what both sides would otherwise have to.
    pub(super) fn trim(&mut self) {
        if self.state.is_tape() {
            return self.close_gap();
        } else if self.state.memory.is_none() {
            return;
        }
        for end in End::BOTH {
            if !self.runs(Pass::Cache) {
                self.spill(end, 0);
            } else if self.state.cached[end].len() > MAX_CACHED {
                self.spill(end, usize::from(end == self.state.top));
            }
        }
    }

    /// Gives up knowing the depth exactly. That ends a function that was called in registers.
    pub(super) fn move_to_memory(&mut self) -> Then {
        if self.state.memory.is_none() {
            if let Some(Arity::Cells(cells)) = self.function.arity {
                return self.reject_callee(cells);
            }
            let home = self.home();
            let room = [0, ROOM - self.state.cached()];
            self.state.memory = Some(Memory { room, ..Memory::new([home; 2], 0) });
        }
        Then::Next
    }

    /// Before an op, makes sure that whatever it pushes fits.
    pub(super) fn bound_caches(&mut self) -> Then {
        match self.state.cached() {
            _ if self.state.is_tape() => self.bound_gap(),
            ..=MAX_PENDING => Then::Next,
            _ => self.spill_all(),
        }
    }

    fn spill_all(&mut self) -> Then {
        if self.state.is_tape() {
            return self.reject_tape();
        }
        let then = self.move_to_memory();
        if then == Then::Next {
            self.conform([0, 0]);
        }
        then
    }
}
