//! Where paths meet.
//!
//! This is basic block versioning. A label is compiled once for each shape of stack that reaches it,
//! so that the direction of the stack, and whether the register is set, are never tested at run time.

use super::process::{Memory, Process};
use super::stack::MAX_CACHED;
use super::{Path, Then, Translator};
use crate::Pass;
use crate::ir::{self, Type};
use crate::lang::pxem::known::is_register_dead;
use crate::lang::pxem::plan::MAX_EXACT;
use crate::lang::pxem::stack::End;

/// A label reached at more depths than this is in a loop that grows or shrinks the stack.
const MAX_DEPTHS: usize = 8;

/// One version of a label.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Key {
    pc: usize,
    exact_depth: Option<usize>,
    top: End,
    has_register: bool,
}

/// The head of a loop, and the process as a round starts.
#[derive(Clone)]
pub struct Label {
    pub ir: ir::Label,
    pub process: Process,
}

impl Translator<'_> {
    /// Ends the current path at the label at `pc`.
    pub(super) fn goto(&mut self, pc: usize) -> Then {
        self.ir.pc = pc;
        if !self.part.stretch.contains(pc) {
            return self.leave();
        }
        if self.needs_memory() && self.move_to_memory() == Then::Ended {
            return Then::Ended;
        }
        if self.process.is_tape() && self.fit_tape_to_label() == Then::Ended {
            return Then::Ended;
        }
        self.drop_dead_register();
        let Process { top, register, .. } = self.process;
        let key = Key { pc, exact_depth: self.process.exact_depth(), top, has_register: register.is_some() };
        match self.opened.get(&key).cloned() {
            Some(label) => self.jump_back(label),
            None => {
                let path = self.take_path();
                self.waiting.entry(key).or_default().push(path);
            }
        }
        Then::Ended
    }

    /// A value that is never read would still take a parameter at each label, and a place in each exit.
    fn drop_dead_register(&mut self) {
        // A big integer counts against the memory limit for as long as the register holds it.
        if self.process.register.is_some_and(|cell| self.is_small(cell) && cell != 0.into())
            && self.runs(Pass::Dce)
            && is_register_dead(self.code, self.ir.pc, self.process.least_depth())
        {
            self.process.register = Some(0.into());
        }
    }

    /// Whether this label keeps the stack in memory. If one path to it has to, all do.
    fn needs_memory(&mut self) -> bool {
        let label = (self.arity, self.ir.pc);
        if self.assumptions.in_memory.contains(&label) || !self.runs(Pass::Registers) {
            return true;
        }
        let depths = self.depths.entry(self.ir.pc).or_default();
        let promised_registers = !depths.is_empty();
        if let Some(depth) = self.process.exact_depth().filter(|&depth| depth <= MAX_EXACT) {
            depths.insert(depth);
            if depths.len() <= MAX_DEPTHS {
                return false;
            }
        }
        self.assumptions.in_memory.insert(label);
        self.attempt.is_stale |= promised_registers;
        true
    }

    /// Makes the first label with paths waiting the current path. Returns false if there is none.
    pub(super) fn open_next_label(&mut self) -> bool {
        let Some((key, mut paths)) = self.waiting.pop_first() else { return false };
        match paths.len() {
            1 => self.resume(paths.remove(0)),
            _ => self.join(paths),
        }
        // An old checkpoint would keep old values alive.
        self.ir.drop_checkpoint();
        let label = self.enter_loop();
        self.opened.insert(key, label);
        true
    }

    /// The type of each of the process's slots.
    pub(super) fn slot_types(&self, process: &Process) -> Vec<Type> {
        let cells = process.cached() + process.register.iter().len();
        (0..process.slots().len()).map(|index| if index < cells { self.ty } else { Type::I64 }).collect()
    }

    /// Merges paths of one shape, keeping what is true of them all.
    fn join(&mut self, mut paths: Vec<Path>) {
        if let Memory::Straight(_) = paths[0].process.memory {
            let fewest = |end: End| {
                paths.iter().map(|path| path.process.cached[end].len()).fold(MAX_CACHED, usize::min)
            };
            let cached = End::BOTH.map(fewest);
            let conformed = |path| {
                self.resume(path);
                self.conform(cached);
                self.take_path()
            };
            paths = paths.into_iter().map(conformed).collect();
        }
        let mut process = paths[0].process.clone();
        let least = |a: [usize; 2], b: [usize; 2]| End::BOTH.map(|end| a[end].min(b[end]));
        for path in &paths[1..] {
            match (&mut process.memory, &path.process.memory) {
                (Memory::Straight(all), Memory::Straight(one)) => {
                    (all.count, all.room) = (all.count.min(one.count), least(all.room, one.room))
                }
                (Memory::Tape(all), Memory::Tape(one)) => {
                    all.reach = least(all.reach, one.reach);
                    all.forget_gap();
                }
                _ => {}
            }
        }
        self.ir.pc = paths[0].pc;
        let paths = paths.into_iter().map(|path| (path.ir, path.process.slots())).collect();
        process.set_slots(&self.ir.merge(paths, &self.slot_types(&process)));
        self.process = process;
    }
}
