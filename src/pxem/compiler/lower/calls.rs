//! The calling convention between generated functions.
//!
//! Arguments and results both start with the context and the count of calls left. Handing them back
//! looks redundant, but then the caller need not keep them alive across the call, and callee-saved
//! registers are few. A negative count says that the callee took a side exit.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self as clif, InstBuilder};

use super::{Lowering, clif_type};
use crate::jit::WORD;
use crate::pxem::compiler::ir::{Arity, Field, Inst, Value};
use crate::pxem::native;

pub const HEADER: usize = 2;

impl Lowering<'_, '_> {
    /// Returns the function's own arguments. The root takes only the context.
    pub(super) fn take_header<'v>(&mut self, arguments: &'v [clif::Value]) -> &'v [clif::Value] {
        let header = &arguments[..HEADER.min(arguments.len())];
        [self.context, self.calls_left]
            .into_iter()
            .zip(header)
            .for_each(|(variable, &value)| self.emit.def_var(variable, value));
        &arguments[header.len()..]
    }

    pub(super) fn context(&mut self) -> clif::Value {
        self.emit.use_var(self.context)
    }

    pub(super) fn get(&mut self, field: Field) -> clif::Value {
        if field == Field::CallsLeft && self.function.arity.is_some() {
            return self.emit.use_var(self.calls_left);
        }
        let context = self.context();
        self.emit.load(WORD, context, native::offset_of(field))
    }

    pub(super) fn call(&mut self, arity: Arity, inst: &Inst) -> Vec<clif::Value> {
        let (callee, params) = &self.callees[&Some(arity)];
        let left = self.get(Field::CallsLeft);
        let mut args = vec![self.context(), self.emit.offset(left, -1)];
        args.extend(self.values(&inst.args, params[HEADER..].iter().copied()));
        let results = self.emit.call(*callee, &args);
        let own = self.take_header(&results).to_vec();
        let zero = self.emit.constant(WORD, 0);
        let exited = self.emit.ins().icmp(IntCC::SignedLessThan, results[1], zero);
        self.exit_unless(exited, false, inst);
        own
    }

    pub(super) fn return_with(&mut self, exited: bool, values: &[Value]) {
        let (function, width) = (self.function, self.width);
        let mut results = vec![self.context()];
        if function.arity.is_some() {
            results.push(if exited {
                self.emit.constant(WORD, -1)
            } else {
                let left = self.get(Field::CallsLeft);
                self.emit.offset(left, 1)
            });
        }
        results.extend(self.values(values, function.returns.iter().map(|&ty| clif_type(ty, width))));
        self.emit.ins().return_(&results);
    }
}
