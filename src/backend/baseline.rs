//! What a language supplies to the `baseline` engine. `cranelift/chunk.rs` compiles it.
//!
//! That engine is *call threaded*: each op becomes a call to a Rust helper, and each jump a native branch.

use crate::runtime::Stop;

/// What helpers are given.
#[repr(C)]
pub struct Context<S> {
    /// The op to start at, or that a computed jump goes to.
    pub pc: u32,
    pub machine: S,
    /// Native code does not look at this after each op. So once it holds an error, helpers must do
    /// nothing that can be seen, and the next one that is asked must say [`Next::Leave`].
    pub outcome: Result<(), Stop>,
    /// How the machine stood when it failed, since later helpers may still change it.
    pub post_mortem: Option<String>,
}

/// What the helper of a jump tells native code to do.
#[repr(i64)]
pub enum Next {
    Continue = 0,
    Jump = 1,
    /// Leave the op to the interpreter.
    Leave = 2,
}

/// Runs the op at the given index. The last argument is its [`Step`]'s operand.
pub type Helper<S> = extern "C" fn(&mut Context<S>, usize, i64) -> Next;

/// How to compile one op.
pub struct Step<S> {
    pub name: &'static str,
    pub helper: Helper<S>,
    /// Whatever spares the helper from decoding the op.
    pub operand: Option<i64>,
    pub target: Target,
}

/// Where [`Next::Jump`] goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Target {
    /// The op is no jump, and what its helper returns is ignored.
    None,
    Op(usize),
    /// To the op that the helper has put in the context, as for a call or a return.
    Computed,
}

/// A machine with a program, whose last op never continues.
pub trait CallThreaded: Sized {
    fn step(&self, pc: usize) -> Step<Self>;
    /// A superinstruction: one helper that does the op at `pc` and the next, if they often come together.
    fn pair(&self, _pc: usize) -> Option<Step<Self>> {
        None
    }
    /// The ops that a computed jump may go to, other than those that follow a jump.
    fn computed_targets(&self) -> impl Iterator<Item = usize> {
        std::iter::empty()
    }
}

impl<S> Context<S> {
    pub fn new(machine: S) -> Self {
        Self { pc: 0, machine, outcome: Ok(()), post_mortem: None }
    }
}
