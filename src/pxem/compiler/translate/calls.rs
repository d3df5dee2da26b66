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

use super::state::Memory;
use super::{Then, Translator};
use crate::jit::Pass;
use crate::pxem::compiler::ir::{
    Arity, Binary, Cmp, Exit, Field, Helper, Op, Pointer, Reason, Terminator, Type, Value,
};
use crate::pxem::compiler::{CALL_GAP, MAX_EXACT, ROOM};
use crate::pxem::stack::End;

const MAX_ARITY: usize = 12;
/// A result would be moved again by each caller that passes it on. The interpreter's frames have no
/// gaps, so it returns any that is larger than this.
const MAX_MOVED: usize = 256;

/// What is known of the contents, when called with some number of cells.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Callee {
    Returns(usize),
    NeedsMemory,
}

impl Translator<'_> {
    pub(super) fn enter_callee(&mut self, arity: Arity) {
        if let Arity::Cells(cells) = arity {
            for _ in 0..cells {
                let value = self.function.new_param(self.block, Type::Cell);
                self.push(self.unknown(value));
            }
        } else {
            let [floor, high] = [(); 2].map(|()| self.function.new_param(self.block, Type::Word));
            self.floor = Some(floor);
            let most = if self.runs(Pass::Guards) { ROOM } else { 0 };
            let room = [if self.has_gap { most } else { 0 }, most];
            self.state.memory = Some(Memory { room, ..Memory::new([self.home(), high.into()], 0) });
        }
        for port in self.inline_ports() {
            self.state.cursors[port] = Some(self.function.new_param(self.block, Type::Word).into());
        }
        self.function.returns = self.return_types(arity);
        self.poll();
    }

    fn return_types(&self, arity: Arity) -> Vec<Type> {
        let stack = match arity {
            Arity::Any => vec![Type::Word],
            Arity::Cells(cells) => match self.lessons.callees.get(&cells) {
                Some(&Callee::Returns(cells)) => vec![Type::Cell; cells],
                _ => Vec::new(),
            },
        };
        stack.into_iter().chain(self.state.cursors.iter().flatten().map(|_| Type::Word)).collect()
    }

    fn cached_values(&self) -> Vec<Value> {
        self.state.cached[End::High].iter().map(|cell| cell.operand()).collect()
    }

    /// The I/O cursors follow whatever else a call passes or a return gives back.
    fn with_cursors(&mut self, mut values: Vec<Value>) -> Vec<Value> {
        values.extend(self.state.cursors.into_iter().flatten().map(|cursor| self.address(cursor)));
        values
    }

    pub(super) fn call(&mut self) -> Then {
        let fits_registers = |cells: &usize| {
            *cells <= MAX_ARITY
                && self.runs(Pass::Calls)
                && self.lessons.callees.get(cells) != Some(&Callee::NeedsMemory)
        };
        match self.state.exact_depth().filter(fits_registers) {
            Some(cells) => self.call_in_registers(cells),
            None => self.call_in_memory(),
        }
    }

    fn call_in_registers(&mut self, cells: usize) -> Then {
        self.guard_call_depth();
        let (results, unwind) = self.emit_call(Arity::Cells(cells), self.cached_values());
        results.into_iter().for_each(|value| self.push(self.unknown(value)));
        if self.lessons.callees.contains_key(&cells) {
            Then::Next
        } else {
            self.finish(Terminator::Exit(unwind))
        }
    }

    fn call_in_memory(&mut self) -> Then {
        let Some([low, high, reversed]) = self.whole_stack() else { return Then::Ended };
        self.checkpoint();
        self.guard_call_depth();
        let span = self.compute(Op::Binary(Binary::Sub), &[high, low], Type::Word);
        let start = self.address(self.callee_start(high));
        let end = self.compute(Op::Binary(Binary::Add), &[start, span], Type::Word);
        let fence = self.fence(End::High);
        self.guard(Cmp::Le, end, fence, Reason::CallRoom);

        self.compute(Op::Helper(Helper::CopyCells), &[low, high, reversed, start], Type::Word);
        self.state.top = End::High;
        let (results, _) = self.emit_call(Arity::Any, vec![high, end]);
        let Memory { edges, count, .. } = *self.memory();
        self.state.memory = Some(Memory::new([edges[End::Low], results[0].into()], count));
        Then::Next
    }

    /// The low edge of a callee's stack.
    pub(super) fn callee_start(&self, floor: Value) -> Pointer {
        Pointer { base: floor, offset: if self.has_gap { (CALL_GAP * self.width.bytes) as i32 } else { 0 } }
    }

    /// One counter stands for the depth limit, the memory limit and the machine's own stack.
    fn guard_call_depth(&mut self) {
        let left = self.get(Field::CallsLeft);
        self.guard(Cmp::Gt, left, Value::Const(0), Reason::CallDepth);
    }

    /// Returns the results, and the exit that is taken if the callee takes one.
    fn emit_call(&mut self, arity: Arity, args: Vec<Value>) -> (Vec<Value>, Exit) {
        if !self.attempt.wanted.contains(&Some(arity)) {
            self.attempt.wanted.push(Some(arity));
        }
        let args = self.with_cursors(args);
        let suspended = self.snapshot(self.pc + 1);
        self.function.snapshots[suspended].cursors = [None; 2];
        let unwind = Exit { reason: Reason::Unwind, pc: self.pc, snapshot: Some(suspended) };
        let mut results = self.append(Op::Call(arity), &args, &self.return_types(arity), Some(unwind));
        for cursor in self.state.cursors.iter_mut().flatten().rev() {
            *cursor = results.pop().expect("cursors are returned last").into();
        }
        (self.state.checkpoint, self.state.output_room) = (None, 0);
        (results, unwind)
    }

    pub(super) fn end_process(&mut self) -> Then {
        match (self.function.arity, self.floor) {
            (Some(Arity::Cells(cells)), _) => self.return_in_registers(cells),
            (_, Some(floor)) => self.return_in_memory(floor),
            _ => self.exit_here(Reason::Done),
        }
    }

    fn return_in_registers(&mut self, cells: usize) -> Then {
        let returns = Callee::Returns(self.state.cached());
        let known = self.lessons.callees.get(&cells).copied();
        if self.state.cached() > MAX_EXACT || known.is_some_and(|known| known != returns) {
            return self.reject_callee(cells);
        }
        if known.is_none() && !self.attempt.guessing {
            self.lessons.callees.insert(cells, returns);
            self.learn(true);
        }
        let values = self.with_cursors(self.cached_values());
        self.finish(Terminator::Return(values))
    }

    /// Returns the caller's new high edge.
    fn return_in_memory(&mut self, floor: Value) -> Then {
        let high = if self.state.memory.is_none() {
            self.state.memory = Some(Memory::new([floor.into(); 2], 0));
            self.conform([0, 0]);
            let edge = self.memory().edges[End::High];
            self.address(edge)
        } else {
            let Some([low, high, reversed]) = self.whole_stack() else { return Then::Ended };
            if self.has_gap {
                self.checkpoint();
                let span = self.compute(Op::Binary(Binary::Sub), &[high, low], Type::Word);
                let most = Value::Const((MAX_MOVED * self.width.bytes) as i64);
                self.guard(Cmp::Le, span, most, Reason::LargeResult);
                self.compute(Op::Helper(Helper::CopyCells), &[low, high, reversed, floor], Type::Word)
            } else {
                high
            }
        };
        let values = self.with_cursors(vec![high]);
        self.finish(Terminator::Return(values))
    }

    /// The function being translated cannot keep its stack in registers after all.
    pub(super) fn reject_callee(&mut self, cells: usize) -> Then {
        if !self.attempt.guessing {
            self.lessons.callees.insert(cells, Callee::NeedsMemory);
            self.learn(true);
        }
        Then::Ended
    }
}
