//! What the engines call to compile a region and to enter it.

use std::time::Instant;

use super::{Budget, CompileError, Host, Meter, Monitor, NativeCode, Stats, Unit};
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

    /// An explicit hot threshold lifts the budget. Nothing then depends on the clock, which makes a
    /// run repeatable.
    #[inline]
    pub fn has_budget(&self) -> bool {
        self.options.hot_threshold.is_none()
    }

    /// The most ops to compile now.
    pub fn affordable(&self) -> usize {
        match self.stats.fallback {
            Some(_) => 0,
            None if self.has_budget() => self.budget.ops(self.started.elapsed()),
            None => usize::MAX,
        }
    }

    pub fn charge_look(&mut self, ops: usize) {
        self.budget.charge_look(ops);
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
        self.budget.charge_compiler(time, result.is_ok());
        match &result {
            Ok((code, _)) => {
                self.stats.regions += 1;
                self.stats.code_size += code.size() as u64;
                self.monitor
                    .log(|| format!("compiled {}: {} bytes in {time:.2?}", code.title(), code.size()));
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

    /// Runs `native`, and credits the budget with what it saves.
    #[inline]
    pub fn enter<T>(&mut self, meter: &mut Meter, native: impl FnOnce() -> T) -> T {
        self.stats.native_entries += 1;
        if !self.has_budget() {
            return native();
        }
        let (result, saving) = meter.measure(native);
        self.budget.credit_entry(saving);
        result
    }

    pub fn forfeit_last_entry(&mut self) {
        self.budget.forfeit_last_entry();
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
