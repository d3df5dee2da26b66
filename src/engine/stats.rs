//! Figures about a run.

use std::collections::BTreeMap;
use std::time::Duration;

/// What one run cost, and what the engine did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The time it took to load and parse the program, once, before any run.
    pub parse_time: Duration,
    /// The time that it took to compile this run's regions, on whichever thread.
    pub compile_time: Duration,
    /// The part of that for which the program stood still.
    pub pause_time: Duration,
    /// The rest of this run's time.
    pub run_time: Duration,
    /// Regions that this run compiled. Those kept from earlier runs do not count.
    pub regions: u64,
    /// The bytes of machine code in those regions.
    pub code_size: u64,
    /// How often a region was entered, other than from another region.
    pub native_entries: u64,
    /// The pieces of template code that this run wrote, their bytes, and the time that it took.
    pub template_pieces: u64,
    /// See [`Self::template_pieces`].
    pub template_size: u64,
    /// See [`Self::template_pieces`]. It is no part of the other times.
    pub template_time: Duration,
    /// How often the interpreter handed over to template code.
    pub template_entries: u64,
    /// Steps that the interpreter took.
    pub interpreted_steps: u64,
    /// How often the `jit` engine left a region, by reason. The names may change.
    pub exits: BTreeMap<&'static str, u64>,
    /// Why the run fell back to the interpreter, if this host cannot run generated code.
    pub fallback: Option<String>,
}
