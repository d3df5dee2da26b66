//! The back end for real processors. Cranelift chooses their instructions and allocates their registers.

mod assembly;
mod chunk;
mod declarations;
mod dump;
mod emit;
mod host;
mod lower;

pub use chunk::Chunk;
pub use host::Host;
pub use lower::compile;
