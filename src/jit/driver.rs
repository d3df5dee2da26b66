//! What the engines call to compile a region and to enter it.

use std::time::Instant;

use super::{Budget, CompileError, Host, Monitor, NativeCode, Stats, Unit};
use crate::Options;
use crate::runtime::probe;

/// Cranelift recurses, and its frames are huge in a debug build.
const COMPILER_STACK: usize = 1 << 20;
/// Cranelift aborts if an allocation fails, so it only runs with this much address space to spare.
const COMPILER_MEMORY: usize = 64 << 20;

/// The compiler's side of one run: its budget, its statistics and who is watching.
pub struct Jit<'a> {
    pub monitor: Monitor<'a>,
    pub stats: Stats,
    options: &'a Options,
    host: Option<Host>,
    started: Instant,
    budget: Budget,
}

impl<'a> Jit<'a> {
    pub fn new(options: &'a Options, monitor: Monitor<'a>, budget: Budget) -> Self {
        let started = Instant::now();
        Self { monitor, stats: Stats::default(), options, host: None, started, budget }
    }

    /// The most ops to compile now. An explicit hot threshold lifts the budget, which makes a run
    /// repeatable.
    pub fn affordable(&self) -> usize {
        match (&self.stats.fallback, self.options.hot_threshold) {
            (Some(_), _) => 0,
            (None, Some(_)) => usize::MAX,
            (None, None) => self.budget.ops(self.started.elapsed()),
        }
    }

    /// Compiles the region that `build` defines in a unit.
    pub fn compile<T>(
        &mut self,
        title: &str,
        build: impl FnOnce(&Host, &mut Monitor<'a>) -> Result<(Unit, T), CompileError>,
    ) -> Result<(NativeCode, T), CompileError> {
        probe(COMPILER_MEMORY).map_err(|_| CompileError::Declined("memory is short"))?;
        let started = Instant::now();
        let result = stacker::maybe_grow(COMPILER_STACK, 2 * COMPILER_STACK, || {
            let host = match &mut self.host {
                Some(host) => host,
                empty => empty.insert(Host::new(self.options)?),
            };
            let (unit, extra) = build(host, &mut self.monitor)?;
            Ok((unit.finish(&mut self.monitor)?, extra))
        });
        let time = started.elapsed();
        self.stats.compile_time += time;
        self.budget.charge(time);
        match &result {
            Ok((code, _)) => {
                self.stats.regions += 1;
                self.stats.code_size += code.size() as u64;
                self.monitor.log(|| format!("compiled {title}: {} bytes in {time:.2?}", code.size()));
            }
            Err(CompileError::Declined(why)) => self.monitor.log(|| format!("declined {title}: {why}")),
            Err(CompileError::TooCostly(_)) => {}
            Err(CompileError::Unavailable(why)) => {
                self.monitor.line(format_args!("warning: cannot run generated code, so interpreting: {why}"));
                self.stats.fallback = Some(why.clone());
            }
        }
        result
    }

    /// Runs `native`, and credits the budget if it is of a kind that saves time.
    #[inline]
    pub fn enter<T>(&mut self, saves_time: bool, native: impl FnOnce() -> T) -> T {
        self.stats.native_entries += 1;
        if saves_time { self.budget.credit_native(native) } else { native() }
    }

    #[cold]
    pub fn log_exit(&mut self, reason: &str, place: impl FnOnce() -> String) {
        self.monitor.log(|| format!("exit {reason}: {}", place()));
    }

    pub fn finish(mut self) -> (Stats, Budget) {
        self.stats.run_time = self.started.elapsed().saturating_sub(self.stats.compile_time);
        self.budget.credit_run(self.stats.run_time);
        (self.stats, self.budget)
    }
}
