//! What the user asked to watch, and where it goes. The default watches nothing.

use std::collections::BTreeSet;
use std::fmt;
use std::io::Write;
use std::time::Duration;

use super::compiler::Refusal;
use super::recording::{Compilation, Deoptimisation, ExitRecord};
use super::stepping::Control;
use super::{Recording, Run};
use crate::backend::{NativeCode, Symbol};
use crate::ir::dump::{Dump, Dumps};
use crate::ir::print::SourceMap;
use crate::runtime::Instant;

/// Takes the views of one compilation, with a name for it such as `region-001`.
pub type DumpHandler<'a> = &'a mut dyn FnMut(&str, &Dumps, &dyn SourceMap);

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
    /// Has the run go on from a saved state, and do only what the debugger asks.
    pub control: Option<Control<'a>>,
    /// The reasons for waiting that the log has given, each with its op.
    pub explained: BTreeSet<(usize, &'static str)>,
}

impl Monitor<'_> {
    /// Whether anything will show the titles of compiled code, which take time to work out.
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

    /// Logs an exit the first time that it is taken, and records it if it is a deoptimisation.
    #[cold]
    pub fn note_exit(&mut self, source: &dyn SourceMap, region: usize, exit: ExitRecord) {
        if exit.count == 1 {
            self.log(|| format!("exit {}: {}", exit.reason.name, source.describe(exit.pc)));
        }
        if let Some(recording) = &mut self.recording
            && exit.reason.cause.is_deoptimisation()
        {
            recording.deoptimisations.push(Deoptimisation { at: Instant::now(), region, exit });
        }
    }

    /// Says why the hot op at `pc` is still in the first tier, once for each reason.
    #[inline]
    pub fn log_waiting(&mut self, source: &dyn SourceMap, pc: usize, why: &'static str) {
        if self.log && self.explained.insert((pc, why)) {
            self.log(|| format!("not optimised yet, {}: {why}", source.describe(pc)));
        }
    }
}

/// How reports refer to compiled code, such as `region 3` or `template 1`.
struct Name {
    kind: &'static str,
    number: u64,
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
        let Compilation { time, is_pause, .. } = compilation;
        self.stats.compile_time += time;
        if is_pause {
            self.stats.pause_time += time;
        }
        if let Some(recording) = &mut self.monitor.recording {
            recording.compilations.push(compilation);
        }
        let name = Name { kind: "region", number: self.stats.regions + 1 };
        self.show(source, start, outcome, dumps, name, time);
        if let Ok(code) = outcome {
            self.stats.regions += 1;
            self.stats.code_size += code.size() as u64;
        }
    }

    /// The same for a piece of template code.
    pub(super) fn record_templates(
        &mut self,
        source: &dyn SourceMap,
        start: usize,
        outcome: Result<&NativeCode, &Refusal>,
        dumps: &Dumps,
        time: Duration,
    ) {
        self.stats.template_time += time;
        let name = Name { kind: "template", number: self.stats.template_pieces + 1 };
        self.show(source, start, outcome, dumps, name, time);
        if let Ok(code) = outcome {
            self.stats.template_pieces += 1;
            self.stats.template_size += code.size() as u64;
        }
    }

    /// Hands over the dumps, and logs the outcome. If this host cannot run generated code, it notes that too.
    fn show(
        &mut self,
        source: &dyn SourceMap,
        start: usize,
        outcome: Result<&NativeCode, &Refusal>,
        dumps: &Dumps,
        Name { kind, number }: Name,
        time: Duration,
    ) {
        let Self { monitor, stats, .. } = self;
        if let Some(handle) = &mut monitor.dump_handler {
            handle(&format!("{kind}-{number:03}"), dumps, source);
        } else {
            for page in &dumps.pages {
                monitor.line(format_args!("{}", page.text(source)));
            }
        }
        let mut decline = |why: &str| monitor.log(|| format!("declined {}: {why}", source.describe(start)));
        match outcome {
            Ok(code) => {
                let title = code.title();
                let size = code.size();
                monitor.log(|| format!("compiled {title}: {size} bytes in {time:.2?}, as {kind} {number}"));
                if let Some(map) = &mut monitor.perf_map {
                    let lines = perf_lines(code, &format!("{kind} {number}"), &source.describe(start));
                    let _ = map.write_all(lines.as_bytes());
                }
            }
            Err(Refusal::Untranslatable) => decline("its loops do not settle"),
            Err(Refusal::MemoryIsShort) => decline("memory is short"),
            Err(Refusal::Unavailable(why)) => {
                monitor.line(format_args!("warning: cannot run generated code, so interpreting: {}", why.0));
                stats.fallback = Some(why.0.clone());
            }
        }
    }
}

/// The name tells apart the versions of one loop. A title that gives no place is given that of its start.
fn perf_lines(code: &NativeCode, name: &str, start: &str) -> String {
    let place = if code.title().contains(" at ") || code.title().contains(start) {
        String::new()
    } else {
        format!(", from {start}")
    };
    let line = |symbol: &Symbol| {
        let address = code.addresses().start + symbol.offset;
        format!("{address:x} {:x} {}{place} [{name}]\n", symbol.size, symbol.title)
    };
    code.symbols.iter().map(line).collect()
}
