//! Calls between native functions, and the ways out of a function.

use super::Builder;
use crate::ir::{Cmp, Exit, Field, FunctionId, Link, Op, Pointer, Reason, Terminator, Type, Value};
use crate::runtime::Spot;

impl Builder {
    /// Ends the path, and lets the interpreter go on from the checkpoint.
    pub fn exit(&mut self, reason: &'static Reason) {
        self.end_block(Terminator::Exit(self.side_exit(reason)));
    }

    /// Ends the path with the state in these fields. If `target` has native code, that runs next.
    pub fn link(&mut self, reason: &'static Reason, target: Spot, state: &[(&'static Field, Type, Pointer)]) {
        let cursors = self.held_cursors().map(|(field, cursor)| (field, Type::I64, cursor));
        let mut fields = Vec::new();
        let mut args = Vec::new();
        for (field, ty, value) in state.iter().copied().chain(cursors) {
            fields.push((field, ty));
            args.push(self.address(value));
        }
        self.end_block(Terminator::Link(Box::new(Link { reason, target, fields, args })));
    }

    /// Checks what the region's entry takes for granted, since other native code may jump to it in any
    /// state. This must come before all that depends on it.
    pub fn refuse_unless(&mut self, cmp: Cmp, ty: Type, a: Value, b: Value) {
        let refusal = self.branch(cmp, ty, a, b);
        let admitted = self.suspend();
        self.resume(refusal);
        // Where the program goes on is known only from the door.
        let link =
            Link { reason: Reason::REFUSED, target: self.pc.into(), fields: Vec::new(), args: Vec::new() };
        self.end_block(Terminator::Link(Box::new(link)));
        self.resume(admitted);
    }

    /// Makes this a function that native code calls. The cursors follow its parameters and its results.
    pub fn declare_callee(&mut self, name: String, returns: &[Type], ports: [bool; 2]) {
        self.path.cursors = ports.map(|used| used.then(|| self.param(Type::I64).into()));
        let cursors = self.path.cursors.iter().flatten().map(|_| Type::I64);
        self.function.name = name;
        self.function.returns = returns.iter().copied().chain(cursors).collect();
    }

    /// The values and then the cursors, as a call passes them or a return gives them back.
    fn arguments(&mut self, values: &[Value]) -> Vec<Value> {
        let slots: Vec<Pointer> = values.iter().map(|&value| value.into()).collect();
        self.with_cursors(&slots).into_iter().map(|slot| self.address(slot)).collect()
    }

    /// One counter stands for every limit on nesting, the machine's own stack included.
    pub fn guard_call_depth(&mut self) {
        let left = self.get(Field::CALLS_LEFT, Type::I64);
        self.guard(Cmp::Gt, Type::I64, left, 0.into(), Reason::CALL_DEPTH);
    }

    /// Calls a native function, and returns its results.
    ///
    /// If the callee exits, the interpreter is given this caller too, waiting before the next op.
    /// `layout` and `values` are its state for that, as for a [checkpoint](Self::checkpoint).
    pub fn call(
        &mut self,
        callee: FunctionId,
        args: &[Value],
        returns: &[Type],
        (layout, values): (u64, &[Pointer]),
    ) -> Vec<Value> {
        let args = self.arguments(args);
        let waiting = self.snapshot(self.pc + 1, layout, values, true);
        self.emit(Op::Call(callee), Type::I64, &args, None, Some(Exit::to(waiting, Reason::UNWIND)));

        let mut position = 0;
        let mut next_result = |this: &mut Self, ty| {
            let result = this.emit(Op::Result(position), ty, &[], Some(ty), None);
            position += 1;
            result
        };
        let results = returns.iter().map(|&ty| next_result(self, ty)).collect();
        // The callee may have read and written, so it gives the cursors back too.
        let mut cursors = self.path.cursors;
        for cursor in cursors.iter_mut().flatten() {
            *cursor = next_result(self, Type::I64).into();
        }
        self.path.cursors = cursors;
        self.path.output_room = 0;
        results
    }

    pub fn return_values(&mut self, values: &[Value]) {
        let values = self.arguments(values);
        self.end_block(Terminator::Return(values));
    }
}
