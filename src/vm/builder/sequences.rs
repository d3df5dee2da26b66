//! What takes several instructions: printing text, conditions, calls and returns.
//!
//! The machine has no instruction for a call or a return. Each call site has a number, which the call pushes. A
//! return pops that, and goes to one switch that all returns share:
//!
//! ```text
//!           push 0 on calls          f:  ...
//!           jump to f                    jump to after if calls is empty
//!   site0:  ...                          r = pop calls
//!           push 1 on calls              jump to dispatch
//!           jump to f            after:  ...
//!   site1:  ...               dispatch:  switch r [site0, site1]
//! ```
//!
//! So no engine needs to know of calls. The optimiser keeps the top of the stack as an IR value, and on a path
//! that has pushed a constant, the switch is a plain jump.

use super::Builder;
use crate::runtime::try_push;
use crate::vm::bytecode::LAST_ASCII;
use crate::vm::{Comparison, Function, FunctionId, Label, Operand, Register, Stack, Target};

/// A longer text is printed by one call, and not byte by byte.
const SHORT_TEXT: usize = 8;

/// The switch that all returns share.
pub(super) struct Returns {
    dispatch: Label,
    /// It holds the number of the site to go to.
    register: Register,
    /// The place after each call, by its number.
    sites: Vec<Label>,
}

impl Builder {
    pub fn print(&mut self, text: &[u8]) {
        if text.len() <= SHORT_TEXT {
            for &byte in text {
                self.copy(Target::Byte, i32::from(byte));
            }
            return;
        }
        let text = text.to_vec();
        let print = Function::general("print_text", move |host, _, _| host.io.write_all(&text).map(|()| 0));
        let print = self.function(print);
        self.perform(print, 0, 0);
    }

    /// Prints the value as a byte if it is ASCII, and else leaves it to the function, as its first argument.
    pub fn print_ascii_or(&mut self, value: Register, function: FunctionId) {
        let [other, done] = self.labels();
        self.jump_if(value, Comparison::Less, 0, other);
        self.jump_if(value, Comparison::Greater, LAST_ASCII, other);
        self.copy(Target::Byte, value);
        self.jump(done);
        self.bind(other);
        self.perform(function, value, 0);
        self.bind(done);
    }

    /// Has the code that `write` adds run only if the register does not compare so with the operand.
    pub fn unless(
        &mut self,
        x: Register,
        comparison: Comparison,
        y: impl Into<Operand>,
        write: impl FnOnce(&mut Self),
    ) {
        let after = self.label();
        self.jump_if(x, comparison, y, after);
        write(self);
        self.bind(after);
    }

    /// They are made when first needed, so that a program without calls has no switch.
    fn returns(&mut self) -> &mut Returns {
        if self.returns.is_none() {
            self.add_stack_of_calls();
            let dispatch = self.label();
            let register = self.temporary();
            self.returns = Some(Returns { dispatch, register, sites: Vec::new() });
        }
        self.returns.as_mut().expect("it was just made")
    }

    /// Jumps to the label, and lets a return come back to here. `--max-depth` limits the calls that wait.
    pub fn call(&mut self, callee: Label) {
        let site = self.label();
        let sites = &mut self.returns().sites;
        let number = sites.len() as i32;
        let added = try_push(sites, site);
        self.note_allocation(added);
        self.push(Stack::Fixed(Stack::CALLS), number);
        self.jump(callee);
        self.bind(site);
    }

    /// Writes the shared switch after all other code, when every site is known.
    pub(super) fn write_dispatch_of_returns(&mut self) {
        if let Some(Returns { dispatch, register, sites }) = self.returns.take() {
            // The last command must not run on into it.
            self.end();
            self.bind(dispatch);
            self.switch(register, sites);
        }
    }

    /// Goes back to after the last call. If none is waiting, it does nothing.
    pub fn return_if_called(&mut self) {
        let Returns { dispatch, register, .. } = *self.returns();
        let no_caller = self.label();
        self.jump_if_empty(Stack::Fixed(Stack::CALLS), no_caller);
        self.pop(register, Stack::Fixed(Stack::CALLS));
        self.jump(dispatch);
        self.bind(no_caller);
    }
}
