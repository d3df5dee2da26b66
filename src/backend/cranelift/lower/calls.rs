//! The calling convention between generated functions.
//!
//! Arguments and results both start with the context and the count of calls left. Handing them back
//! looks redundant, but then the caller need not keep them alive across the call, and callee-saved
//! registers are few. A negative count says that the callee took a side exit.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, InstBuilder};
use cranelift_frontend::Variable;

use super::Lowering;
use crate::backend::cranelift::declarations::WORD;
use crate::backend::cranelift::emit::Emitter;
use crate::ir::{Field, Function, FunctionId, Op, Value};

/// The positions of those two, and how many they are.
const CONTEXT: usize = 0;
const CALLS_LEFT: usize = 1;
pub const HEADER: usize = 2;
/// The count that says that the callee took a side exit.
const EXITED: i64 = -1;

/// The two values that each call hands on.
pub struct Carried {
    /// As they came in. The root takes only the context, and finds the count there.
    arguments: Vec<clif::Value>,
    /// In a function that calls, and so gets them anew.
    variables: Option<[Variable; HEADER]>,
}

impl Carried {
    pub fn new(emit: &mut Emitter<'_>, function: &Function, arguments: &[clif::Value]) -> Self {
        let calls = function.insts().any(|inst| matches!(inst.op, Op::Call(_)));
        let variables = calls.then(|| [(); HEADER].map(|()| emit.declare_var(WORD)));
        let carried = Self { arguments: arguments.to_vec(), variables };
        carried.set(emit, arguments);
        carried
    }

    fn set(&self, emit: &mut Emitter<'_>, values: &[clif::Value]) {
        for (&variable, &value) in self.variables.iter().flatten().zip(values) {
            emit.def_var(variable, value);
        }
    }

    pub fn is_root(&self) -> bool {
        self.arguments.len() == 1
    }

    fn get(&self, emit: &mut Emitter<'_>, index: usize) -> clif::Value {
        self.variables.map_or_else(|| self.arguments[index], |variables| emit.use_var(variables[index]))
    }
}

impl Lowering<'_, '_> {
    pub(super) fn context(&mut self) -> clif::Value {
        self.carried.get(self.emit, CONTEXT)
    }

    pub(super) fn calls_left(&mut self) -> clif::Value {
        if !self.carried.is_root() {
            return self.carried.get(self.emit, CALLS_LEFT);
        }
        let context = self.context();
        self.emit.load(WORD, context, Field::CALLS_LEFT.offset)
    }

    /// Returns whether the callee exited.
    pub(super) fn call(&mut self, callee: FunctionId, args: &[Value]) -> clif::Value {
        let left = self.calls_left();
        let mut arguments = vec![self.context(), self.emit.offset(left, -1)];
        arguments.extend(self.values(args, self.unit.functions[callee].params()));
        let mut header = self.emit.call(self.ids[callee], &arguments);
        self.results = header.split_off(HEADER);
        self.carried.set(self.emit, &header);
        let zero = self.emit.constant(WORD, 0);
        self.emit.ins().icmp(IntCC::SignedLessThan, header[CALLS_LEFT], zero)
    }

    pub(super) fn return_values(&mut self, values: &[Value]) {
        let left = self.calls_left();
        let left = self.emit.offset(left, 1);
        self.return_with(left, values);
    }

    /// The root returns the number of the exit.
    pub(super) fn return_by_exit(&mut self, site: clif::Value) {
        if self.carried.is_root() {
            self.emit.ins().return_(&[site]);
        } else {
            let exited = self.emit.constant(WORD, EXITED);
            self.return_with(exited, &vec![Value::Const(0); self.function.returns.len()]);
        }
    }

    fn return_with(&mut self, left: clif::Value, values: &[Value]) {
        let mut results = vec![self.context(), left];
        results.extend(self.values(values, self.function.returns.iter().copied()));
        self.emit.ins().return_(&results);
    }
}
