//! The views of one compilation that the user asked for. They are collected first and shown later,
//! since the compiler may be on another thread.

use super::print::{self, Line, SourceMap};

/// A stage of compilation that can be shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
pub enum Dump {
    /// Our own IR, after its passes
    Ir,
    /// Our own IR as translated, and after each pass that changed it
    Passes,
    /// The control-flow graph, for Graphviz
    Cfg,
    /// Cranelift IR, annotated with the source
    Clif,
    /// The disassembled machine code
    Asm,
}

/// One view of one function.
pub struct Page {
    pub dump: Dump,
    pub title: String,
    /// For [`Dump::Passes`], the pass that has just run.
    pub pass: Option<&'static str>,
    pub lines: Vec<Line>,
}

impl Page {
    /// The heading is a comment in the page's format, so the text can go straight into a tool.
    pub fn text(&self, source: &dyn SourceMap) -> String {
        let title = &self.title;
        let heading = match (self.dump, self.pass) {
            (Dump::Ir, _) => format!("; ir of {title}\n"),
            (Dump::Passes, None) => format!("; ir as translated of {title}\n"),
            (Dump::Passes, Some(pass)) => format!("; ir after {pass} of {title}\n"),
            (Dump::Cfg, _) => format!("// cfg of {title}\n"),
            (Dump::Clif, _) => format!("; clif of {title}\n"),
            (Dump::Asm, _) => format!("; asm of {title}\n"),
        };
        if matches!(self.dump, Dump::Ir | Dump::Passes) {
            return heading + &print::text(&self.lines, source);
        }
        // Each run of lines from one op of the source gets a comment that names the op.
        let mut text = heading;
        let mut described = None;
        for line in &self.lines {
            if let Some(pc) = line.pc
                && described != Some(pc)
            {
                text += &format!("    ; {}\n", source.describe(pc));
                described = Some(pc);
            }
            text += &line.text;
            text.push('\n');
        }
        text
    }
}

#[derive(Default)]
pub struct Dumps {
    wanted: Vec<Dump>,
    pub pages: Vec<Page>,
}

impl Dumps {
    pub fn new(wanted: &[Dump]) -> Self {
        Self { wanted: wanted.to_vec(), pages: Vec::new() }
    }

    pub fn wants(&self, dump: Dump) -> bool {
        self.wanted.contains(&dump)
    }

    pub fn wants_any(&self) -> bool {
        !self.wanted.is_empty()
    }

    /// Adds a page if it is wanted. Only then are its lines made.
    pub fn add(&mut self, dump: Dump, title: &str, lines: impl FnOnce() -> Vec<Line>) {
        if self.wants(dump) {
            self.pages.push(Page { dump, title: title.to_owned(), pass: None, lines: lines() });
        }
    }
}
