//! Where paths meet.
//!
//! This is basic block versioning. A label is compiled once for each shape of stack that reaches it,
//! so that the direction of the stack, and whether the register is set, are never tested at run time.
//!
//! ```text
//! [v0, 1]  ─┬─>  b1(v2): [v0, v2]      one shape: the cell that differs becomes a parameter
//! [v0, v1] ─┘
//! [v0]     ───>  b2:     [v0]          another depth: another version of the same label
//! ```
//!
//! A path that comes to a label waits there. Labels are opened in the order of their ops, so by then
//! all the forward edges have arrived. A path that comes later is a back edge, which `loops.rs` closes.

use super::calls::Arity;
use super::process::{MAX_CACHED, Memory, Process};
use super::{Path, Then, Translator};
use crate::Pass;
use crate::ir::{self, Type};
use crate::lang::pxem::known::is_register_dead;
use crate::lang::pxem::plan::MAX_EXACT;
use crate::lang::pxem::stack::End;

/// A label reached at more depths than this is in a loop that grows or shrinks the stack.
const MAX_DEPTHS: usize = 8;

/// A label in one of the region's functions, whatever the shape of the stack there.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Site {
    /// Functions go by their arity. The root has none.
    pub function: Option<Arity>,
    pub pc: usize,
}

/// A label, with one shape of stack. Versions are ordered by their op first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Version {
    pc: usize,
    exact_depth: Option<usize>,
    top: End,
    has_register: bool,
}

/// The head of a loop, and the process as an iteration starts.
#[derive(Clone)]
pub struct LoopHead {
    pub label: ir::Label,
    pub process: Process,
}

impl Translator<'_> {
    /// The current op, as a label.
    pub(super) fn site(&self) -> Site {
        Site { function: self.arity, pc: self.ir.pc }
    }

    /// Ends the current path at the label at `pc`.
    pub(super) fn goto(&mut self, pc: usize) -> Then {
        self.ir.pc = pc;
        if !self.part.stretch.contains(pc) {
            return self.leave();
        }
        if self.needs_memory() && self.move_to_memory() == Then::Ended {
            return Then::Ended;
        }
        if self.process.is_ring() && self.fit_ring_to_label() == Then::Ended {
            return Then::Ended;
        }
        self.drop_dead_register();
        let version = Version {
            pc,
            exact_depth: self.process.exact_depth(),
            top: self.process.top,
            has_register: self.process.register.is_some(),
        };
        match self.opened.get(&version).cloned() {
            Some(head) => self.jump_back(head),
            None => {
                let path = self.take_path();
                self.waiting.entry(version).or_default().push(path);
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
        let site = self.site();
        if self.assumptions.in_memory.contains(&site) || !self.runs(Pass::Registers) {
            return true;
        }
        let depths = self.depths.entry(site.pc).or_default();
        let has_versions_in_registers = !depths.is_empty();
        if let Some(depth) = self.process.exact_depth()
            && depth <= MAX_EXACT
        {
            depths.insert(depth);
            if depths.len() <= MAX_DEPTHS {
                return false;
            }
        }
        self.assumptions.in_memory.insert(site);
        // The paths that came earlier must be translated again, to put their stacks in memory too.
        self.attempt.is_stale |= has_versions_in_registers;
        true
    }

    /// Makes the first label with paths waiting the current path. Returns false if there is none.
    pub(super) fn open_next_label(&mut self) -> bool {
        let Some((version, mut paths)) = self.waiting.pop_first() else { return false };
        match paths.len() {
            1 => self.resume(paths.remove(0)),
            _ => self.join(paths),
        }
        // An old checkpoint would keep old values alive.
        self.ir.drop_checkpoint();
        let head = self.enter_loop();
        self.opened.insert(version, head);
        true
    }

    /// The type of each of the process's slots.
    pub(super) fn slot_types(&self, process: &Process) -> Vec<Type> {
        let cells = process.cell_count();
        (0..process.slots().len()).map(|index| if index < cells { self.ty } else { Type::I64 }).collect()
    }

    /// Merges paths of one shape, keeping what is true of them all.
    fn join(&mut self, mut paths: Vec<Path>) {
        if let Memory::Straight(_) = paths[0].process.memory {
            paths = self.equalise_caches(paths);
        }
        let mut process = paths[0].process.clone();
        for path in &paths[1..] {
            keep_common_facts(&mut process.memory, &path.process.memory);
        }
        self.ir.pc = paths[0].pc;
        let incoming = paths.into_iter().map(|path| (path.ir, path.process.slots())).collect();
        let types = self.slot_types(&process);
        let slots = self.ir.merge(incoming, &types);
        process.set_slots(&slots);
        self.process = process;
    }

    /// Has each path store what it caches beyond the others, so that their slots match one for one.
    fn equalise_caches(&mut self, paths: Vec<Path>) -> Vec<Path> {
        let mut fewest = [MAX_CACHED; 2];
        for path in &paths {
            fewest = least_at_each_end(fewest, path.process.cached.each_ref().map(Vec::len));
        }
        let conform = |path| {
            self.resume(path);
            self.conform(fewest);
            self.take_path()
        };
        paths.into_iter().map(conform).collect()
    }
}

/// Weakens what `joined` knows to what `other` knows too.
fn keep_common_facts(joined: &mut Memory, other: &Memory) {
    match (joined, other) {
        (Memory::Straight(joined), Memory::Straight(other)) => {
            joined.count = joined.count.min(other.count);
            joined.room = least_at_each_end(joined.room, other.room);
        }
        (Memory::Ring(joined), Memory::Ring(other)) => {
            joined.reach = least_at_each_end(joined.reach, other.reach);
            joined.forget_gap();
        }
        _ => {}
    }
}

fn least_at_each_end(a: [usize; 2], b: [usize; 2]) -> [usize; 2] {
    End::BOTH.map(|end| a[end].min(b[end]))
}
