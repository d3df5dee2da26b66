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

use super::process::Memory;
use super::straight::Straight;
use super::{Then, Translator};
use crate::Pass;
use crate::ir::{Binary, Cmp, FunctionId, Id, Pointer, Reason, Type, Value};
use crate::lang::pxem::plan::MAX_EXACT;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{LARGE_RESULT, NO_CALL_ROOM, ROOM};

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
    pub(super) fn enter_callee(&mut self, arity: Arity) {
        let name = if let Arity::Cells(cells) = arity {
            self.process.cached[End::High] = (0..cells).map(|_| self.ir.param(self.ty)).collect();
            format!("contents/{cells}")
        } else {
            let [floor, high] = [(); 2].map(|()| self.ir.param(Type::I64));
            self.floor = Some(floor);
            let room = [if self.attempt.has_gap { ROOM } else { 0 }, ROOM];
            self.process.memory =
                Memory::Straight(Straight { room, ..Straight::new([self.home(), high.into()], 0) });
            "contents/any".to_owned()
        };
        self.ir.declare_callee(name, &self.return_types(arity), self.attempt.ports);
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
        let fits_registers = |cells: &usize| {
            *cells <= MAX_ARITY
                && self.runs(Pass::Calls)
                && self.assumptions.callees.get(cells) != Some(&Callee::NeedsMemory)
        };
        match self.process.exact_depth().filter(fits_registers) {
            Some(cells) => self.call_in_registers(cells),
            None => self.call_in_memory(),
        }
    }

    fn call_in_registers(&mut self, cells: usize) -> Then {
        self.ir.guard_call_depth();
        let results = self.emit_call(Arity::Cells(cells), &self.process.cached[End::High].clone());
        self.process.cached[End::High].extend(results);
        // A callee that is not known to return can only exit, so nothing gets here.
        if self.assumptions.callees.contains_key(&cells) { Then::Next } else { self.exit_here(Reason::FAULT) }
    }

    fn call_in_memory(&mut self) -> Then {
        let Some([low, high, reversed]) = self.whole_stack() else { return Then::Ended };
        self.checkpoint();
        self.ir.guard_call_depth();
        let (span, start) =
            (self.ir.binary(Binary::Sub, Type::I64, high, low), self.ir.address(self.callee_start(high)));
        let end = self.ir.binary(Binary::Add, Type::I64, start, span);
        self.guard_fence(End::High, end, NO_CALL_ROOM);

        self.ir.helper(&self.helpers.copy_cells, &[low, high, reversed, start], Type::I64);
        self.process.top = End::High;
        let (high, straight) = (self.emit_call(Arity::Any, &[high, end])[0], self.straight());
        *straight = Straight::new([straight.edges[End::Low], high.into()], straight.count);
        Then::Next
    }

    /// The low edge of a callee's stack.
    pub(super) fn callee_start(&self, floor: Value) -> Pointer {
        Pointer {
            base: floor,
            offset: if self.attempt.has_gap { CALL_GAP as i32 * self.ty.bytes() } else { 0 },
        }
    }

    fn emit_call(&mut self, arity: Arity, args: &[Value]) -> Vec<Value> {
        let wanted = &mut self.attempt.wanted;
        let index = wanted.iter().position(|&other| other == Some(arity)).unwrap_or_else(|| {
            wanted.push(Some(arity));
            wanted.len() - 1
        });
        let (layout, values) = self.process.snapshot();
        self.ir.call(FunctionId::new(index), args, &self.return_types(arity), (layout, &values))
    }

    pub(super) fn end_process(&mut self) -> Then {
        match (self.arity, self.floor) {
            (Some(Arity::Cells(cells)), _) => self.return_in_registers(cells),
            (_, Some(floor)) => self.return_in_memory(floor),
            _ => self.exit_here(Reason::DONE),
        }
    }

    fn return_in_registers(&mut self, cells: usize) -> Then {
        let returns = Callee::Returns(self.process.cached());
        let known = self.assumptions.callees.insert(cells, returns);
        if self.process.cached() > MAX_EXACT || known.is_some_and(|known| known != returns) {
            return self.reject_callee(cells);
        }
        self.attempt.is_stale |= known.is_none();
        self.ir.return_values(&self.process.cached[End::High]);
        Then::Ended
    }

    /// Returns the caller's new high edge.
    fn return_in_memory(&mut self, floor: Value) -> Then {
        let is_in_place = matches!(self.process.memory, Memory::None);
        if is_in_place {
            self.process.memory = Memory::Straight(Straight::new([floor.into(); 2], 0));
        }
        let Some([low, mut high, reversed]) = self.whole_stack() else { return Then::Ended };
        if self.attempt.has_gap && !is_in_place {
            self.checkpoint();
            let span = self.ir.binary(Binary::Sub, Type::I64, high, low);
            self.ir.guard(
                Cmp::Le,
                Type::I64,
                span,
                i64::from(MAX_MOVED * self.ty.bytes()).into(),
                LARGE_RESULT,
            );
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
