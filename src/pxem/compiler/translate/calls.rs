//! `.e`, `.d`, and the ops that need the whole stack in memory.
//!
//! With the stack in registers, `.e` is a native call to a function compiled for that depth. That
//! works if the contents keep to registers too, and always return as many cells. Otherwise a helper
//! does what the interpreter would, and the region jumps to the contents and back.

use super::state::Cell;
use super::{Then, Translator};
use crate::jit::Pass;
use crate::pxem::compiler::MAX_EXACT;
use crate::pxem::compiler::ir::{Cmp, Exit, Field, Helper, Op, Reason, Terminator, Type, Value};
use crate::pxem::native::Status;
use crate::pxem::stack::End;

const MAX_ARITY: usize = 12;

/// What is known of the contents, when called with some number of cells.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Callee {
    Returns(usize),
    NeedsMemory,
}

impl Translator<'_> {
    pub(super) fn enter_callee(&mut self, arity: usize) {
        for _ in 0..arity {
            let value = self.function.new_param(self.block, Type::Cell);
            self.push(self.unknown(value));
        }
        for port in self.inline_ports() {
            self.state.cursors[port] = Some(self.function.new_param(self.block, Type::Word).into());
        }
        self.function.returns = self.return_types(arity);
        self.poll();
    }

    fn return_types(&self, arity: usize) -> Vec<Type> {
        let cells =
            if let Some(&Callee::Returns(cells)) = self.lessons.callees.get(&arity) { cells } else { 0 };
        let cursors = self.state.cursors.iter().flatten().map(|_| Type::Word);
        std::iter::repeat_n(Type::Cell, cells).chain(cursors).collect()
    }

    /// What a call passes and a return gives back.
    fn cells_and_cursors(&mut self) -> Vec<Value> {
        let mut values: Vec<Value> = self.state.cached[End::High].iter().map(|cell| cell.operand()).collect();
        values.extend(self.state.cursors.into_iter().flatten().map(|cursor| self.address(cursor)));
        values
    }

    pub(super) fn call(&mut self) -> Then {
        let native = |arity: &usize| {
            *arity <= MAX_ARITY
                && self.runs(Pass::Calls)
                && self.lessons.callees.get(arity) != Some(&Callee::NeedsMemory)
        };
        match self.state.exact_depth().filter(native) {
            Some(arity) => self.call_natively(arity),
            None => self.call_by_helper(),
        }
    }

    fn call_natively(&mut self, arity: usize) -> Then {
        if !self.attempt.wanted.contains(&Some(arity)) {
            self.attempt.wanted.push(Some(arity));
        }
        // One counter stands for the depth limit, the memory limit and the machine's own stack.
        let left = self.get(Field::CallsLeft);
        self.guard(Cmp::Gt, left, Value::Const(0), Reason::CallDepth);
        let args = self.cells_and_cursors();

        let suspended = self.snapshot(self.pc + 1);
        self.function.snapshots[suspended].cursors = [None; 2];
        let unwind = Exit { reason: Reason::Unwind, pc: self.pc, snapshot: Some(suspended) };
        let mut results = self.append(Op::Call(arity), &args, &self.return_types(arity), Some(unwind));
        for cursor in self.state.cursors.iter_mut().flatten().rev() {
            *cursor = results.pop().expect("cursors are returned last").into();
        }
        (self.state.checkpoint, self.state.output_room) = (None, 0);
        results.into_iter().for_each(|value| self.push(self.unknown(value)));
        if self.lessons.callees.contains_key(&arity) {
            Then::Next
        } else {
            self.finish(Terminator::Exit(unwind))
        }
    }

    fn call_by_helper(&mut self) -> Then {
        let depth = self.state.least_depth();
        if self.step_by_helper().is_none() {
            return Then::Ended;
        }
        self.adopt_memory(End::High, depth);
        let is_new = self.lessons.return_sites.insert((self.pc + 1, self.state.register.is_some()));
        self.learn(is_new);
        if is_new {
            // Looking on past the call finds all the sites in one attempt.
            self.attempt.guessing = true;
            let call = self.path();
            let _ = self.goto(self.pc + 1);
            self.resume(call);
        }
        self.state.register = None;
        self.goto(self.job.code.contents)
    }

    pub(super) fn end_process(&mut self) -> Then {
        match self.function.arity {
            Some(arity) => self.return_natively(arity),
            None if self.pc < self.job.code.contents || self.lessons.return_sites.is_empty() => {
                self.exit_here(Reason::Done)
            }
            None => self.return_by_helper(),
        }
    }

    fn return_natively(&mut self, arity: usize) -> Then {
        let returns = Callee::Returns(self.state.cached());
        let known = self.lessons.callees.get(&arity).copied();
        if self.state.cached() > MAX_EXACT || known.is_some_and(|known| known != returns) {
            return self.reject_callee();
        }
        if known.is_none() && !self.attempt.guessing {
            self.lessons.callees.insert(arity, returns);
            self.learn(true);
        }
        let values = self.cells_and_cursors();
        self.finish(Terminator::Return(values))
    }

    /// The function being translated cannot be called natively after all.
    pub(super) fn reject_callee(&mut self) -> Then {
        if let Some(arity) = self.function.arity.filter(|_| !self.attempt.guessing) {
            self.lessons.callees.insert(arity, Callee::NeedsMemory);
            self.learn(true);
        }
        Then::Ended
    }

    fn return_by_helper(&mut self) -> Then {
        let depth = self.state.least_depth();
        let Some(status) = self.step_by_helper() else { return Then::Ended };
        self.adopt_memory(End::High, depth);
        let sites: Vec<_> = self.lessons.return_sites.iter().copied().collect();
        self.dispatch(status, &sites)
    }

    /// Goes to the one of `sites` that `status` names, by binary search.
    fn dispatch(&mut self, status: Value, sites: &[(usize, bool)]) -> Then {
        let (lower, upper) = sites.split_at(sites.len() / 2);
        let (pc, has_register) = upper[0];
        let site = Value::Const(Status { pc, top: End::High, has_register }.encode());
        if !lower.is_empty() {
            let higher = self.branch(Cmp::Lt, status, site);
            let _ = self.dispatch(status, lower);
            self.resume(higher);
            return self.dispatch(status, upper);
        }
        self.check_helper(Cmp::Eq, status, site);
        let register = has_register.then(|| self.get(Field::Register));
        self.state.register = register.map(|value| self.unknown(value));
        self.goto(pc)
    }

    pub(super) fn push_by_helper(&mut self, count: usize) -> Then {
        let (top, depth) = (self.state.top, self.state.least_depth());
        if self.step_by_helper().is_none() {
            return Then::Ended;
        }
        self.adopt_memory(top, depth + count);
        Then::Next
    }

    /// Has the interpreter run the current op, and returns the [`Status`] that it leaves. The
    /// caller must then say what has become of the stack.
    pub(super) fn step_by_helper(&mut self) -> Option<Value> {
        if self.spill_all() == Then::Ended {
            return None;
        }
        for (end, edge) in End::BOTH.into_iter().zip(self.state.memory.take()?.edges) {
            let edge = self.address(edge);
            self.perform(Op::Set(Field::Edge(end)), &[edge]);
        }
        let status = Status { pc: self.pc, top: self.state.top, has_register: self.state.register.is_some() };
        let register = self.state.register.map_or(Value::Const(0), Cell::operand);
        self.state.top = End::High;
        Some(self.io_helper(Helper::Step, &[Value::Const(status.encode()), register], Type::Word, 0))
    }
}
