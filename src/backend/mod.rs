//! Machine code: from our IR through Cranelift, and from templates. This is the only part that names Cranelift.

mod assembly;
pub mod baseline;
mod code;
mod dump;
mod emit;
mod exits;
mod host;
mod lower;
pub mod template;

pub use code::{NativeCode, Symbol};
pub use exits::{Exits, Resume, Saved, Site};
pub use host::{Effort, Host, Unavailable};
pub use lower::compile;
