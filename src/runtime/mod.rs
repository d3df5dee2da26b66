//! What both languages need at run time: buffered I/O, limits, errors and text files.

mod alarm;
mod error;
mod io;
mod place;
mod stop;
pub mod text;

pub use error::{Error, ErrorKind, Finding};
pub use io::{Io, OUTPUT_SLACK, Ports, Streams};
pub use place::{Place, characters, printable};
pub use stop::{Stop, probe, try_push, zeroed};

/// A seed that differs from run to run.
pub fn fresh_seed() -> u64 {
    std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ())
}
