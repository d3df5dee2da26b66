//! The Cranelift host that both languages share: settings, code memory, helper imports, the
//! decision to compile, dumps and statistics.

pub mod baseline;
mod budget;
mod driver;
mod dump;
mod emit;
mod host;
mod meter;
mod monitor;
mod pass;
mod places;
mod stats;
mod tiering;

pub use budget::Budget;
pub use driver::Jit;
pub use dump::graph;
pub use emit::{Emitter, Helper, WORD, reciprocal_division};
pub use host::{CompileError, Host, NativeCode, Unit};
pub use meter::Meter;
pub use monitor::{Dump, Monitor};
pub use pass::Pass;
pub use places::Places;
pub use stats::{ExitCounter, Stats};
pub use tiering::{DEFAULT_THRESHOLD, Tiering};
