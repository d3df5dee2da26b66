//! What the user asked to watch, and where it goes. The default watches nothing.

use std::fmt;
use std::io::Write;

/// A stage of compilation that can be shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Dump {
    /// Our own IR, after its passes
    Ir,
    /// The control-flow graph, for Graphviz
    Cfg,
    /// Cranelift IR, annotated with the source
    Clif,
    /// The disassembled machine code
    Asm,
}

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
    pub fn line(&mut self, text: fmt::Arguments<'_>) {
        if let Some(sink) = &mut self.sink {
            let _ = sink.write_all(format!("{text}\n").as_bytes());
        }
    }

    pub fn log(&mut self, text: impl FnOnce() -> String) {
        if self.log {
            self.line(format_args!("[jit] {}", text()));
        }
    }

    pub fn wants(&self, dump: Dump) -> bool {
        self.dumps.contains(&dump)
    }

    pub fn dump(&mut self, dump: Dump, title: &str, text: impl FnOnce() -> String) {
        if self.wants(dump) {
            // Each heading is a comment in its format, so a dump can go straight into a tool.
            let heading = match dump {
                Dump::Ir => "; ir",
                Dump::Cfg => "// cfg",
                Dump::Clif => "; clif",
                Dump::Asm => "; asm",
            };
            self.line(format_args!("{heading} of {title}\n{}", text()));
        }
    }

    pub fn symbol(&mut self, address: usize, size: usize, name: &str) {
        if let Some(map) = &mut self.perf_map {
            let _ = map.write_all(format!("{address:x} {size:x} {name}\n").as_bytes());
        }
    }
}
