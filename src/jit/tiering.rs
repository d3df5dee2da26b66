//! When to compile.
//!
//! A counter alone cannot promise that the JIT never loses to the interpreter: a program of many
//! loops that each stop just after getting hot would spend most of its time in the compiler. So
//! compiling is also paid for from a budget, a share of the time so far plus the time that native
//! code has saved. An explicit hot threshold lifts the budget, which makes a run repeatable.

use std::time::{Duration, Instant};

use super::{CompileError, Host, Monitor, NativeCode, Stats, Unit};
use crate::Options;
use crate::runtime::{Stop, probe, zeroed};

const DEFAULT_THRESHOLD: u32 = 200;
const REST: u32 = 128;
/// Compiling may take one part in this many of the time that has passed.
const SHARE: u32 = 20;
/// Native code that calls no slow helper is credited with saving this many times what it takes.
const SAVING: u32 = 10;
const COST_OF_A_REGION: Duration = Duration::from_micros(100);
const COST_OF_AN_OP: Duration = Duration::from_nanos(1500);
/// Reading the clock costs as much as entering native code, so most entries are not timed.
const TIMED_ENTRY: u64 = 32;
/// An entry this short saved nothing.
const COST_OF_AN_ENTRY: Duration = Duration::from_nanos(100);
/// Cranelift recurses, and its frames are huge in a debug build.
const COMPILER_STACK: usize = 1 << 20;
/// Cranelift aborts if an allocation fails, so it only runs with this much address space to spare.
const COMPILER_MEMORY: usize = 64 << 20;

/// Counts how often each place in a program is reached.
#[derive(Default)]
pub struct Tiering {
    threshold: u32,
    heat: Vec<u32>,
}

impl Tiering {
    pub fn new(places: usize, options: &Options) -> Result<Self, Stop> {
        Ok(Self { threshold: options.hot_threshold.unwrap_or(DEFAULT_THRESHOLD), heat: zeroed(places)? })
    }

    /// Whether `place` is hot. Only an arrival that shows repetition `counts`.
    #[inline]
    pub fn arrive(&mut self, place: usize, counts: bool) -> bool {
        let heat = &mut self.heat[place];
        let hot = *heat >= self.threshold;
        *heat += u32::from(counts && !hot);
        hot
    }

    /// Puts off a place that could not be compiled now. Code that it has is not kept idle for long.
    pub fn postpone(&mut self, place: usize, has_code: bool) {
        if has_code { self.rest(place) } else { self.heat[place] = 0 }
    }

    /// Leaves `place` to the interpreter for long enough to dwarf the cost of a wasted entry.
    pub fn rest(&mut self, place: usize) {
        self.heat[place] = self.threshold.saturating_sub(REST);
    }

    /// How often a side exit fires before its region is reconsidered.
    pub fn patience(&self, recompilations: u32) -> u64 {
        u64::from(self.threshold.clamp(1, 32)) << recompilations.min(32)
    }
}

/// The compiler's side of one run: its budget, its statistics and who is watching.
pub struct Jit<'a> {
    pub monitor: Monitor<'a>,
    pub stats: Stats,
    options: &'a Options,
    host: Option<Host>,
    started: Instant,
    saved: Duration,
}

impl<'a> Jit<'a> {
    pub fn new(options: &'a Options, monitor: Monitor<'a>) -> Self {
        let started = Instant::now();
        Self { monitor, stats: Stats::default(), options, host: None, started, saved: Duration::ZERO }
    }

    /// Whether to compile a region of this many ops now.
    pub fn can_afford(&self, ops: usize) -> bool {
        let cost = self.stats.compile_time + COST_OF_A_REGION + COST_OF_AN_OP * ops as u32;
        self.stats.fallback.is_none()
            && (self.options.hot_threshold.is_some() || cost <= self.started.elapsed() / SHARE + self.saved)
    }

    /// Compiles the region that `build` defines in a unit. `None` leaves it to the interpreter.
    pub fn compile<T>(
        &mut self,
        title: &str,
        build: impl FnOnce(&Host, &mut Monitor<'a>) -> Result<(Unit, T), CompileError>,
    ) -> Option<(NativeCode, T)> {
        if self.stats.fallback.is_some() || probe(COMPILER_MEMORY).is_err() {
            return None;
        }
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
        match &result {
            Ok((code, _)) => {
                self.stats.regions += 1;
                self.stats.code_size += code.size() as u64;
                self.monitor.log(|| format!("compiled {title}: {} bytes in {time:.2?}", code.size()));
            }
            Err(CompileError::Declined(why)) => self.monitor.log(|| format!("declined {title}: {why}")),
            Err(CompileError::Unavailable(why)) => {
                self.monitor.line(format_args!("warning: cannot run generated code, so interpreting: {why}"));
                self.stats.fallback = Some(why.clone());
            }
        }
        result.ok()
    }

    /// Runs `native`, and credits the budget if it is of a kind that saves time.
    #[inline]
    pub fn enter<T>(&mut self, saves_time: bool, native: impl FnOnce() -> T) -> T {
        let entries = self.stats.native_entries;
        self.stats.native_entries += 1;
        let is_timed = saves_time && (entries < TIMED_ENTRY || entries.is_multiple_of(TIMED_ENTRY));
        let started = is_timed.then(Instant::now);
        let result = native();
        if let Some(started) = started {
            let stands_for = if entries < TIMED_ENTRY { 1 } else { TIMED_ENTRY as u32 };
            self.saved += started.elapsed().saturating_sub(COST_OF_AN_ENTRY) * SAVING * stands_for;
        }
        result
    }

    #[cold]
    pub fn log_exit(&mut self, reason: &str, place: impl FnOnce() -> String) {
        self.monitor.log(|| format!("exit {reason}: {}", place()));
    }

    pub fn finish(mut self) -> Stats {
        self.stats.run_time = self.started.elapsed().saturating_sub(self.stats.compile_time);
        self.stats
    }
}
