//! A register machine that has every engine, so that a language need only be lowered to it.
//!
//! A language parses its text, writes [bytecode](bytecode::Instruction) with a [`Builder`], and says through a
//! [`Dialect`] how to show its state. docs/adding-a-language.md builds one from nothing.
//!
//! ```text
//!                       +-- interpreter.rs   what each instruction means
//!   Builder --> Code ---+-- baseline.rs      a helper call for each
//!                       +-- templates/       a few machine instructions for each
//!                       +-- plan/ and translate/   hot regions, as IR for the optimiser
//! ```
//!
//! The machine has registers, a memory of 32-bit cells, and stacks that can also serve as queues. What no
//! instruction can do is left to a [`Function`] that the language writes in Rust.
//!
//! Read `bytecode.rs` and `interpreter.rs` first. `state.rs` then says what native code may touch, and
//! `frontend.rs` plugs the machine into the engines.

mod arithmetic;
mod assembly;
mod baseline;
mod builder;
mod bytecode;
mod check;
mod code;
mod dialect;
mod frontend;
mod function;
mod helpers;
mod inspect;
mod interpreter;
mod liveness;
mod machine;
mod memory;
mod plan;
mod searches;
mod snapshot;
mod source;
mod stacks;
mod state;
mod templates;
mod translate;

pub use builder::Builder;
pub use bytecode::{Comparison, FunctionId, Label, Operand, Operation, Register, Stack, Target, Word};
pub use code::Code;
pub use dialect::{Dialect, View};
pub use frontend::run;
pub use function::{Function, Host};
pub use source::Source;

pub use crate::engine::stepping::Part;
