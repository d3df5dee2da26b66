//! Code generation. Optimised code comes from our IR, through Cranelift or, in a browser, as WebAssembly.
//! Template code is written directly.

pub mod baseline;
mod code;
#[cfg(not(target_arch = "wasm32"))]
mod cranelift;
mod disassembly;
mod exits;
#[cfg(not(target_arch = "wasm32"))]
mod link;
pub mod template;
#[cfg(target_arch = "wasm32")]
mod wasm;

pub use code::{NativeCode, Symbol, Unavailable};
#[cfg(not(target_arch = "wasm32"))]
pub use cranelift::{Chunk, Host, compile};
pub use exits::{Exits, Resume, Saved, Site};
#[cfg(target_arch = "wasm32")]
pub use wasm::{Host, compile};

use crate::ir::{Function, Unit};

/// What a back end is asked to compile.
pub struct Input<'a> {
    pub unit: &'a Unit,
    /// Names each function.
    pub title: &'a dyn Fn(&Function) -> String,
    /// Whether the back end may run an optimiser of its own.
    pub may_optimise: bool,
    /// Whether the code is to remember which op each of its instructions came from.
    pub keeps_places: bool,
    /// Where polls count, how many may pass before one exits.
    #[cfg_attr(not(target_arch = "wasm32"), allow(dead_code))]
    pub polls_per_pause: u32,
}
