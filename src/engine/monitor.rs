//! What the user asked to watch, and where it goes. The default watches nothing.

use std::fmt;
use std::io::Write;
use std::time::Duration;

use super::Run;
use super::compiler::Refusal;
use crate::backend::NativeCode;
use crate::ir::dump::{Dump, Dumps};
use crate::ir::print::Source;

#[derive(Default)]
pub struct Monitor<'a> {
    /// Receives warnings, dumps and the log.
    pub sink: Option<&'a mut dyn Write>,
    pub dumps: &'a [Dump],
    pub log: bool,
    /// Interprets, and writes each step to the program's standard error.
    pub trace: bool,
    /// Receives symbols in the format of `perf`'s map files.
    pub perf_map: Option<&'a mut dyn Write>,
}

impl Monitor<'_> {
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
}

impl Run<'_, '_> {
    /// Shows and counts one compilation, for the op at `start`. It `is_pause` if the program waited for it.
    pub(super) fn record(
        &mut self,
        source: &dyn Source,
        start: usize,
        outcome: Result<&NativeCode, &Refusal>,
        dumps: &Dumps,
        (time, is_pause): (Duration, bool),
    ) {
        let Self { monitor, stats, .. } = self;
        stats.compile_time += time;
        stats.pause_time += if is_pause { time } else { Duration::ZERO };
        dumps.pages.iter().for_each(|page| monitor.line(format_args!("{}", page.text(source))));
        let mut decline = |why: &str| monitor.log(|| format!("declined {}: {why}", source.describe(start)));
        match outcome {
            Ok(code) => {
                stats.regions += 1;
                stats.code_size += code.size() as u64;
                monitor.log(|| format!("compiled {}: {} bytes in {time:.2?}", code.title(), code.size()));
                for (map, symbol) in monitor.perf_map.iter_mut().map(|map| (map, &code.symbols)) {
                    let lines = symbol
                        .iter()
                        .map(|symbol| format!("{:x} {:x} {}\n", symbol.address, symbol.size, symbol.title));
                    let _ = map.write_all(lines.collect::<String>().as_bytes());
                }
            }
            Err(Refusal::Hopeless) => decline("its loops do not settle"),
            Err(Refusal::MemoryIsShort) => decline("memory is short"),
            Err(Refusal::Unavailable(why)) => {
                monitor.line(format_args!("warning: cannot run generated code, so interpreting: {}", why.0));
                stats.fallback = Some(why.0.clone());
            }
        }
    }
}
