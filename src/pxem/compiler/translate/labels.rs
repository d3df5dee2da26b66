//! Where paths meet.
//!
//! A label is compiled once for each shape of state that reaches it, so that the direction of the
//! stack, and whether the register is set, are never tested at run time.

use super::stack::MAX_CACHED;
use super::state::{Cell, Lap, Memory, State};
use super::{Path, Then, Translator};
use crate::jit::Pass;
use crate::pxem::compiler::MAX_EXACT;
use crate::pxem::compiler::ir::{BlockId, Reason, Terminator, Type, Value};
use crate::pxem::known::is_register_dead;
use crate::pxem::stack::End;

/// A label reached at more depths than this is in a loop that grows or shrinks the stack.
const MAX_DEPTHS: usize = 8;

/// One version of a label.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pc: usize,
    exact_depth: Option<usize>,
    top: End,
    has_register: bool,
    lap: Lap,
}

/// A label that has been translated.
#[derive(Clone)]
pub struct Label {
    pub block: BlockId,
    pub state: State,
    /// The [slots](State::slots) that are parameters of the block.
    params: Vec<usize>,
}

impl Translator<'_> {
    /// Ends the current path at the label at `pc`.
    pub(super) fn goto(&mut self, pc: usize) -> Then {
        self.pc = pc;
        if !self.job.request.scope.contains(pc) {
            return self.leave();
        }
        if pc >= self.state.lap.end {
            self.state.lap = Lap::default();
        }
        if self.needs_memory() && self.move_to_memory() == Then::Ended {
            return Then::Ended;
        }
        if self.state.is_tape() && self.fit_tape_to_label() == Then::Ended {
            return Then::Ended;
        }
        self.drop_dead_register();
        let (exact_depth, top) = (self.state.exact_depth(), self.state.top);
        let key =
            Key { pc, exact_depth, top, has_register: self.state.register.is_some(), lap: self.state.lap };
        match self.opened.get(&key).cloned() {
            Some(label) => self.jump_back(key, &label),
            None => {
                let path = self.take_path();
                self.waiting.entry(key).or_default().push(path);
                Then::Ended
            }
        }
    }

    /// A value that is never read would still take a parameter at each label, and a place in each exit.
    fn drop_dead_register(&mut self) {
        // A big integer counts against the memory limit for as long as the register holds it.
        let is_small = |cell: Cell| cell.range.min >= self.width.min_small;
        if self.state.register.is_some_and(is_small)
            && self.runs(Pass::Dce)
            && is_register_dead(self.job.code, self.pc, self.state.least_depth())
        {
            self.state.register = Some(Cell::constant(0));
        }
    }

    /// Exits to an op outside the region.
    pub(super) fn leave(&mut self) -> Then {
        let main = &self.job.request.scope.main;
        let whole_loop = self.pc == main.end && self.job.code.ops[main.end - 1].target() == Some(main.start);
        self.exit_here(if whole_loop { Reason::Done } else { Reason::Boundary })
    }

    /// Whether this label keeps the stack in memory. If one path to it has to, all do.
    fn needs_memory(&mut self) -> bool {
        let label = (self.function.arity, self.pc);
        if self.lessons.in_memory.contains(&label) || !self.runs(Pass::Registers) {
            return true;
        }
        let depths = self.depths.entry(self.pc).or_default();
        let promised_registers = !depths.is_empty();
        if let Some(depth) = self.state.exact_depth().filter(|&depth| depth <= MAX_EXACT) {
            depths.insert(depth);
            if depths.len() <= MAX_DEPTHS {
                return false;
            }
        }
        self.lessons.in_memory.insert(label);
        self.learn(promised_registers);
        true
    }

    /// Makes the first label with paths waiting the current path. Returns false if there is none.
    pub(super) fn open_next_label(&mut self) -> bool {
        let Some((key, mut paths)) = self.waiting.pop_first() else { return false };
        match paths.len() {
            1 => self.resume(paths.remove(0)),
            _ => self.join(paths),
        }
        self.state.threaded = 0;
        let header = self.enter_loop(key);
        let label = header.unwrap_or_else(|| Label {
            block: self.block,
            state: self.state.clone(),
            params: Vec::new(),
        });
        self.opened.insert(key, label);
        true
    }

    /// Merges paths of one shape, keeping what is true of them all.
    fn join(&mut self, mut paths: Vec<Path>) {
        if paths[0].state.memory.is_some() && !paths[0].state.is_tape() {
            let fewest =
                |end: End| paths.iter().map(|path| path.state.cached[end].len()).fold(MAX_CACHED, usize::min);
            let cached = End::BOTH.map(fewest);
            for path in &mut paths {
                self.resume(path.clone());
                self.conform(cached);
                *path = self.take_path();
            }
        }
        let mut state = paths[0].state.clone();
        let slots = state.slots();
        let mut varies = vec![false; slots.len()];
        for Path { state: other, .. } in &mut paths[1..] {
            for (index, slot) in other.slots().into_iter().enumerate() {
                varies[index] |= slot != slots[index];
            }
            for (cell, other) in state.cells_mut().zip(other.cells_mut()) {
                *cell = self.cell(cell.value, cell.range.hull(other.range));
            }
            if let (Some(memory), Some(other)) = (&mut state.memory, &other.memory) {
                memory.count = memory.count.min(other.count);
                memory.room = End::BOTH.map(|end| memory.room[end].min(other.room[end]));
            }
            state.output_room = state.output_room.min(other.output_room);
        }
        let label = self.new_label(state, &varies);
        for path in paths {
            self.resume(path);
            let _ = self.jump(&label);
        }
        (self.block, self.state) = (label.block, label.state);
    }

    /// A block that starts in `state`, with a parameter for each slot that `varies`.
    pub(super) fn new_label(&mut self, mut state: State, varies: &[bool]) -> Label {
        let block = self.function.new_block();
        let mut flags = varies.iter();
        for cell in state.cells_mut().filter(|_| flags.next() == Some(&true)) {
            cell.value = self.function.new_param(block, Type::Cell);
        }
        for pointer in state.pointers_mut().filter(|_| flags.next() == Some(&true)) {
            *pointer = self.function.new_param(block, Type::Word).into();
        }
        if let Some(memory) = &mut state.memory {
            let (count, room) =
                if self.runs(Pass::Guards) { (memory.count, memory.room) } else { (0, [0; 2]) };
            *memory = match &memory.tape {
                None => Memory { room, ..Memory::new(memory.edges, count) },
                Some(tape) => Memory { room, ..tape.at_label(memory.edges[End::High], self.width) },
            };
        }
        state.checkpoint = None;
        Label { block, state, params: (0..varies.len()).filter(|&index| varies[index]).collect() }
    }

    /// The current state must cache as many cells as the label's does.
    pub(super) fn jump(&mut self, label: &Label) -> Then {
        let slots = self.state.slots();
        let args: Vec<Value> = label.params.iter().map(|&index| self.address(slots[index])).collect();
        self.finish(Terminator::Jump(label.block, args))
    }
}
