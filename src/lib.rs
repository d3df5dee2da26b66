//! An optimising JIT, built on Cranelift, for the esoteric language Pxem and [its neighbours](Language).
//!
//! Load a [`Program`], [prepare](Program::prepare) it with some [`Options`], and run it as often as
//! you like:
//!
//! ```
//! use pxem::{Options, Program};
//!
//! // Reads a number, and prints its square.
//! let runner = Program::pxem("._.c.!.n", "")?.prepare(&Options::default());
//! for (input, square) in [("7", "49"), ("-12", "144")] {
//!     let mut output = Vec::new();
//!     runner.run(input.as_bytes(), &mut output)?;
//!     assert_eq!(output, square.as_bytes());
//! }
//! # Ok::<(), pxem::Error>(())
//! ```
//!
//! The library prints nothing, never exits the process, and installs no signal handler. The default
//! feature `cli` builds the `pxem` command; turn it off to leave out those dependencies.

// The command line is the only user of the parts that explain and watch a program.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod backend;
#[cfg(feature = "cli")]
mod cli;
mod debugger;
mod engine;
mod ir;
mod lang;
mod options;
mod passes;
mod program;
mod runner;
mod runtime;
mod vm;
#[cfg(feature = "web")]
mod web;

/// The body of the `pxem` binary. It is no part of the library's API.
#[cfg(feature = "cli")]
#[doc(hidden)]
pub use cli::main as __main;
pub use engine::Stats;
pub use lang::Language;
pub use options::{BadNumber, BrainfuckCells, Cells, Compile, Engine, Eof, Options};
pub use passes::Pass;
pub use program::Program;
pub use runner::Runner;
#[doc(hidden)]
pub use runtime::preempt::preempt_for_tests as __preempt;
pub use runtime::{Error, ErrorKind, Place};
/// What the playground calls. It is no part of the library's API.
#[cfg(feature = "web")]
#[doc(hidden)]
pub use web::Playground as __Playground;
