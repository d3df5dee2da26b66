//! The intermediate representation that every language is translated to.
//!
//! It is SSA with block parameters, plus what a speculating compiler needs: *guards*, which leave
//! native code when an assumption fails, and *snapshots*, from which the interpreter then carries
//! on. That hand-over is *deoptimisation*. [`verify`] states and checks the rules.

mod builder;
pub mod cfg;
pub mod dump;
pub mod duplicate;
mod entity;
mod exit;
mod facts;
mod function;
mod inst;
pub mod print;
mod range;
#[cfg(any(test, debug_assertions))]
pub mod verify;

pub use builder::{Builder, Label, Path, Settings};
pub use entity::{BlockId, FrameId, FunctionId, Id, Table, Var};
pub use exit::{Cause, Exit, Frame, Reason};
pub use facts::{Facts, Simplified};
pub use function::{Block, Branch, Function, Link, Terminator, Unit, resolve};
pub use inst::{Access, Binary, Cmp, Field, Helper, Inst, Op, Pointer, Space, Type, Value};
pub use range::Range;
