//! What every language needs at run time: buffered I/O, limits, errors and text files.

mod alarm;
#[cfg(target_arch = "wasm32")]
pub mod browser;
pub mod characters;
mod clock;
mod door;
mod error;
pub mod header;
pub mod integers;
mod io;
mod limits;
mod place;
pub mod preempt;
mod stop;
pub mod system;
pub mod text;

#[cfg(unix)]
pub use alarm::FLUSH_INTERVAL;
pub use clock::Instant;
pub use door::{Door, ExitSlot, Spot};
pub use error::{Error, ErrorKind, Finding, Severity};
pub use header::{Address, CALLS_PER_FRAME, Header, MAX_NATIVE_CALLS};
pub use io::{Io, LONG_WORK, OUTPUT_SLACK, Ports, Sample, Streams, Tier};
pub use limits::{AlarmFlags, Limits, Supervision};
pub use place::{Place, characters, printable};
pub use stop::{Stop, probe, try_push, zeroed};

/// A seed that differs from run to run.
pub fn fresh_seed() -> u64 {
    std::cfg_select! {
        target_arch = "wasm32" => { u64::from(browser::random_bits()) << u32::BITS | u64::from(browser::random_bits()) }
        _ => { std::hash::BuildHasher::hash_one(&std::hash::RandomState::new(), ()) }
    }
}
