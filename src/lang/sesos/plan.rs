//! What to compile, with a copy of all that the translator needs of the machine and the profile.

use super::machine::Machine;
use super::state::BIAS;
use super::tape::Cell;
use crate::Eof;
use crate::engine::nest::Stretch;
use crate::engine::{Context, Excerpt, Profile};
use crate::ir::{Helper, Type};

#[derive(Clone)]
pub struct Plan {
    pub stretch: Stretch,
    pub seen: Excerpt,
    /// The type of a cell. One of 64 bits is exact, and the others wrap.
    pub ty: Type,
    pub eof: Eof,
    /// The helper that runs one op in the interpreter.
    pub interpret: fn() -> &'static Helper,
}

/// Nothing else differs between two plans for one program.
impl PartialEq for Plan {
    fn eq(&self, other: &Self) -> bool {
        self.stretch == other.stretch && self.seen == other.seen
    }
}

impl Plan {
    pub fn new<T: Cell>(machine: &Machine<'_, T>, start: usize, profile: &Profile) -> Self {
        let stretch = Stretch::new(machine.code, start, profile);
        Self {
            seen: profile.excerpt(stretch.parts()),
            stretch,
            ty: T::TYPE,
            eof: machine.code.eof(machine.options.eof),
            interpret: || const { &Helper::new("interpret", interpret::<T> as _) },
        }
    }
}

/// Runs an op that leaves the head alone, and returns the op that comes next.
extern "C" fn interpret<'io, T: Cell>(
    context: &mut Context<'_, 'io, Machine<'io, T>>,
    head: i64,
    pc: i64,
) -> i64 {
    let pc = pc as usize;
    context.with_io(|machine, state| {
        machine.tape.head = (head as usize).wrapping_add(BIAS);
        machine.pc = pc;
        let flow = machine.execute(machine.code.ops[pc], &mut ());
        debug_assert_eq!(state.cells, machine.tape.cells.as_mut_ptr().wrapping_add(BIAS).cast());
        flow.map(|_| machine.pc as i64)
    })
}
