//! `.e` and `.d`: native calls and returns.
//!
//! With the stack in registers, `.e` calls a function compiled for that depth. That works if the
//! contents keep to registers too, and always return as many cells. Any other stack is copied:
//!
//! ```text
//! | the caller's cells | CALL_GAP | the callee's cells | room |
//!                    floor
//! ```
//!
//! The gap is the callee's room at its low end. It returns by moving its cells down to `floor`.
//! Contents with no `.v` need no gap, and so move nothing.
//!
//! A native call makes no frame for the interpreter. So that a callee can still exit, each call has a
//! snapshot of its caller, waiting at the op after the `.e`. An exit unwinds the native stack, and each
//! function logs its own snapshot on the way out:
//!
//! ```text
//! native stack         logged                     becomes
//! contents/1, inner    the guard's snapshot       the running process
//! contents/1, outer    the snapshot of its call   a suspended process
//! root                 the snapshot of its call   the outermost suspended process
//! ```
//!
//! The interpreter then finishes those calls itself.

use super::process::{Memory, Straight, WholeStack};
use super::{Then, Translator};
use crate::Pass;
use crate::ir::{Binary, Cmp, FunctionId, Id, Pointer, Reason, Type, Value};
use crate::lang::pxem::plan::MAX_EXACT;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{LARGE_RESULT, NO_CALL_ROOM, ROOM};

/// The most cells that a call passes as arguments.
const MAX_ARITY: usize = 12;
/// The cells between a caller's stack in memory and its callee's, if that may use its low end.
const CALL_GAP: usize = 3 * ROOM;
/// A result would be moved again by each caller that passes it on. The interpreter's frames have no
/// gaps, so it returns any that is larger than this.
const MAX_MOVED: i32 = 256;

/// The stack that a called function takes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Arity {
    /// So many cells, as arguments.
    Cells(usize),
    /// Any number, in memory. It comes as the caller's high edge and its own, and goes back as the
    /// caller's new high edge.
    Any,
}

/// What is known of the contents, when called with some number of cells.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Callee {
    Returns(usize),
    NeedsMemory,
}

impl Translator<'_> {
    /// Makes the function's parameters its stack.
    pub(super) fn enter_callee(&mut self, arity: Arity) {
        let name = match arity {
            Arity::Cells(cells) => {
                self.process.cached[End::High] = (0..cells).map(|_| self.ir.param(self.ty)).collect();
                format!("contents/{cells}")
            }
            Arity::Any => {
                self.floor = Some(self.ir.param(Type::I64));
                let high = self.ir.param(Type::I64);
                let edges = [self.home(), high.into()];
                // The caller has checked the end of the copy against the fence.
                let low_room = if self.attempt.has_gap { ROOM } else { 0 };
                self.process.memory = Memory::Straight(Straight { edges, count: 0, room: [low_room, ROOM] });
                "contents/any".to_owned()
            }
        };
        self.ir.declare_callee(name, &self.return_types(arity), self.attempt.ports);
        // Recursion can run for long without any loop.
        self.checkpoint();
        self.ir.poll();
    }

    fn return_types(&self, arity: Arity) -> Vec<Type> {
        match arity {
            Arity::Any => vec![Type::I64],
            Arity::Cells(cells) => match self.assumptions.callees.get(&cells) {
                Some(&Callee::Returns(cells)) => vec![self.ty; cells],
                _ => Vec::new(),
            },
        }
    }

    pub(super) fn call(&mut self) -> Then {
        match self.process.exact_depth() {
            Some(cells) if self.may_call_in_registers(cells) => self.call_in_registers(cells),
            _ => self.call_in_memory(),
        }
    }

    fn may_call_in_registers(&self, cells: usize) -> bool {
        cells <= MAX_ARITY
            && self.runs(Pass::Calls)
            && self.assumptions.callees.get(&cells) != Some(&Callee::NeedsMemory)
    }

    fn call_in_registers(&mut self, cells: usize) -> Then {
        self.ir.guard_call_depth();
        // The callee gets a copy of the whole stack, and what it leaves goes on top of the original.
        let args = self.process.cached[End::High].clone();
        let results = self.emit_call(Arity::Cells(cells), &args);
        self.process.cached[End::High].extend(results);
        // A callee that is not known to return can only exit, so nothing gets here.
        if self.assumptions.callees.contains_key(&cells) { Then::Next } else { self.exit_here(Reason::FAULT) }
    }

    fn call_in_memory(&mut self) -> Then {
        let Some(WholeStack { low, high, reversed }) = self.whole_stack() else { return Then::Ended };
        // Both guards come before the copy, after which the op cannot be run again.
        self.checkpoint();
        self.ir.guard_call_depth();
        let bytes = self.ir.binary(Binary::Sub, Type::I64, high, low);
        let copy_low = self.ir.address(self.callee_start(high));
        let copy_high = self.ir.binary(Binary::Add, Type::I64, copy_low, bytes);
        self.guard_fence(End::High, copy_high, NO_CALL_ROOM);

        // The helper also puts the caller's own top at the high end, where the results will join it.
        self.ir.helper(&self.helpers.copy_cells, &[low, high, reversed, copy_low], Type::I64);
        self.process.top = End::High;

        let new_high = self.emit_call(Arity::Any, &[high, copy_high])[0];
        let straight = self.straight();
        straight.edges[End::High] = new_high.into();
        straight.room = [0; 2];
        Then::Next
    }

    /// The low edge of a callee's stack.
    pub(super) fn callee_start(&self, floor: Value) -> Pointer {
        let gap = if self.attempt.has_gap { CALL_GAP } else { 0 };
        Pointer { base: floor, offset: gap as i32 * self.ty.bytes() }
    }

    /// Returns the results. The process as it stands is the snapshot of the caller that waits.
    fn emit_call(&mut self, arity: Arity, args: &[Value]) -> Vec<Value> {
        let callee = self.request_function(arity);
        let returns = self.return_types(arity);
        let (layout, values) = self.process.snapshot();
        self.ir.call(callee, args, &returns, (layout, &values))
    }

    /// The function for this arity. If it is new, it is translated later in this attempt.
    fn request_function(&mut self, arity: Arity) -> FunctionId {
        let wanted = &mut self.attempt.wanted;
        if let Some(index) = wanted.iter().position(|&other| other == Some(arity)) {
            return FunctionId::new(index);
        }
        wanted.push(Some(arity));
        FunctionId::new(wanted.len() - 1)
    }

    pub(super) fn end_process(&mut self) -> Then {
        match (self.arity, self.floor) {
            (Some(Arity::Cells(cells)), _) => self.return_in_registers(cells),
            (_, Some(floor)) => self.return_in_memory(floor),
            // Any caller of the root is in the interpreter's frames.
            _ => self.exit_here(Reason::DONE),
        }
    }

    fn return_in_registers(&mut self, cells: usize) -> Then {
        let returns = Callee::Returns(self.process.cached());
        let known = self.assumptions.callees.insert(cells, returns);
        if self.process.cached() > MAX_EXACT || known.is_some_and(|known| known != returns) {
            return self.reject_callee(cells);
        }
        // Until its first return is found, the function is taken never to return.
        self.attempt.is_stale |= known.is_none();
        self.ir.return_values(&self.process.cached[End::High]);
        Then::Ended
    }

    /// Returns the caller's new high edge.
    fn return_in_memory(&mut self, floor: Value) -> Then {
        // A stack that is back in registers can be stored right on the floor.
        let is_in_place = matches!(self.process.memory, Memory::None);
        if is_in_place {
            self.process.memory = Memory::Straight(Straight::new([floor.into(); 2], 0));
        }
        let Some(WholeStack { low, mut high, reversed }) = self.whole_stack() else { return Then::Ended };
        if self.attempt.has_gap && !is_in_place {
            self.checkpoint();
            let bytes = self.ir.binary(Binary::Sub, Type::I64, high, low);
            let most = i64::from(MAX_MOVED * self.ty.bytes());
            self.ir.guard(Cmp::Le, Type::I64, bytes, most.into(), LARGE_RESULT);
            high = self.ir.helper(&self.helpers.copy_cells, &[low, high, reversed, floor], Type::I64);
        }
        self.ir.return_values(&[high]);
        Then::Ended
    }

    /// The function being translated cannot keep its stack in registers after all.
    pub(super) fn reject_callee(&mut self, cells: usize) -> Then {
        self.assumptions.callees.insert(cells, Callee::NeedsMemory);
        self.attempt.is_stale = true;
        Then::Ended
    }
}
