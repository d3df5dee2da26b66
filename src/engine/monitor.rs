//! What the user asked to watch, and where it goes. The default watches nothing.

use std::collections::BTreeSet;
use std::fmt;
use std::io::Write;
use std::time::{Duration, Instant};

use super::compiler::Refusal;
use super::recording::{Compilation, Deoptimisation, ExitRecord};
use super::{Recording, Run};
use crate::backend::{NativeCode, Symbol};
use crate::ir::dump::{Dump, Dumps};
use crate::ir::print::SourceMap;

/// Takes the views of the region with this number.
pub type DumpHandler<'a> = &'a mut dyn FnMut(u64, &Dumps, &dyn SourceMap);

#[derive(Default)]
pub struct Monitor<'a> {
    /// Receives warnings, the log, and dumps that have no handler.
    pub sink: Option<&'a mut dyn Write>,
    pub dumps: &'a [Dump],
    pub dump_handler: Option<DumpHandler<'a>>,
    pub log: bool,
    /// Interprets, and writes a line for each step.
    pub trace: bool,
    /// Receives symbols in the format of `perf`'s map files.
    pub perf_map: Option<&'a mut dyn Write>,
    pub recording: Option<Recording>,
    /// The reasons for waiting that the log has given, each with its op.
    pub explained: BTreeSet<(usize, &'static str)>,
}

impl Monitor<'_> {
    pub fn names_regions(&self) -> bool {
        self.log || !self.dumps.is_empty() || self.perf_map.is_some() || self.recording.is_some()
    }

    /// Writes a line. Watching must never change a run, so failures are ignored.
    fn line(&mut self, text: fmt::Arguments<'_>) {
        if let Some(sink) = &mut self.sink {
            let _ = sink.write_all(format!("{text}\n").as_bytes());
        }
    }

    pub fn log(&mut self, text: impl FnOnce() -> String) {
        if self.log {
            self.line(format_args!("[jit] {}", text()));
        }
    }

    #[cold]
    pub fn note_exit(&mut self, source: &dyn SourceMap, region: usize, exit: ExitRecord) {
        if exit.count == 1 {
            self.log(|| format!("exit {}: {}", exit.reason.name, source.describe(exit.pc)));
        }
        if let Some(recording) = self.recording.as_mut().filter(|_| exit.reason.cause.is_deoptimisation()) {
            recording.deoptimisations.push(Deoptimisation { at: Instant::now(), region, exit });
        }
    }

    /// Says why the hot op at `pc` is still interpreted, once for each reason.
    #[inline]
    pub fn log_waiting(&mut self, source: &dyn SourceMap, pc: usize, why: &'static str) {
        if self.log && self.explained.insert((pc, why)) {
            self.log(|| format!("not native yet, {}: {why}", source.describe(pc)));
        }
    }
}

impl Run<'_, '_> {
    /// Shows and counts one compilation, for the op at `start`.
    pub(super) fn record(
        &mut self,
        source: &dyn SourceMap,
        start: usize,
        outcome: Result<&NativeCode, &Refusal>,
        dumps: &Dumps,
        compilation: Compilation,
    ) {
        let (Self { monitor, stats, .. }, Compilation { time, is_pause, .. }) = (self, compilation);
        let number = stats.regions + 1;
        stats.compile_time += time;
        stats.pause_time += if is_pause { time } else { Duration::ZERO };
        if let Some(recording) = &mut monitor.recording {
            recording.compilations.push(compilation);
        }
        match &mut monitor.dump_handler {
            Some(handle) => handle(number, dumps, source),
            None => dumps.pages.iter().for_each(|page| monitor.line(format_args!("{}", page.text(source)))),
        }
        let mut decline = |why: &str| monitor.log(|| format!("declined {}: {why}", source.describe(start)));
        match outcome {
            Ok(code) => {
                stats.regions = number;
                stats.code_size += code.size() as u64;
                monitor.log(|| {
                    format!(
                        "compiled {}: {} bytes in {time:.2?}, as region {number}",
                        code.title(),
                        code.size()
                    )
                });
                if let Some(map) = &mut monitor.perf_map {
                    let _ = map.write_all(perf_lines(code, number, &source.describe(start)).as_bytes());
                }
            }
            Err(Refusal::Untranslatable) => decline("its loops do not settle"),
            // The engine will ask again, and says why it waits.
            Err(Refusal::OverAllowance) => {}
            Err(Refusal::MemoryIsShort) => decline("memory is short"),
            Err(Refusal::Unavailable(why)) => {
                monitor.line(format_args!("warning: cannot run generated code, so interpreting: {}", why.0));
                stats.fallback = Some(why.0.clone());
            }
        }
    }
}

/// The number tells apart the versions of one loop. A title that gives no place is given that of its start.
fn perf_lines(code: &NativeCode, number: u64, start: &str) -> String {
    let place = if code.title().contains(" at ") || code.title().contains(start) {
        String::new()
    } else {
        format!(", from {start}")
    };
    let line = |symbol: &Symbol| {
        format!(
            "{:x} {:x} {}{place} [region {number}]\n",
            code.addresses().start + symbol.offset,
            symbol.size,
            symbol.title
        )
    };
    code.symbols.iter().map(line).collect()
}
