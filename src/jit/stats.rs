//! Figures about a run.

use std::collections::BTreeMap;
use std::time::Duration;

use super::Jit;

/// What one run cost, and what the engine did.
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Stats {
    /// The time it took to load and parse the program, once, before any run.
    pub parse_time: Duration,
    /// The time this run spent compiling.
    pub compile_time: Duration,
    /// The rest of this run's time.
    pub run_time: Duration,
    /// Regions that this run compiled. Those kept from earlier runs do not count.
    pub regions: u64,
    /// The bytes of machine code in those regions.
    pub code_size: u64,
    /// How often native code was entered.
    pub native_entries: u64,
    /// Steps that the interpreter took.
    pub interpreted_steps: u64,
    /// How often the `jit` engine left native code, by reason. The names may change.
    pub exits: BTreeMap<&'static str, u64>,
    /// Why the run fell back to the interpreter, if this host cannot run generated code.
    pub fallback: Option<String>,
}

/// How often each exit of one region has fired in this run.
pub struct ExitCounter(Vec<u64>);

impl ExitCounter {
    pub fn new(exits: usize) -> Self {
        Self(vec![0; exits])
    }

    /// Returns the count so far.
    #[inline]
    pub fn count(&mut self, exit: usize) -> u64 {
        self.0[exit] += 1;
        self.0[exit]
    }

    /// Moves the counts into the statistics.
    pub fn report(&mut self, jit: &mut Jit<'_>, reason: impl Fn(usize) -> &'static str) {
        for (exit, count) in self.0.iter_mut().enumerate().filter(|(_, count)| **count > 0) {
            *jit.stats.exits.entry(reason(exit)).or_default() += std::mem::take(count);
        }
    }
}
