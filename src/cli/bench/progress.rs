//! A progress bar, on a terminal only. The usual crate for this links the C maths library, whose
//! loading would slow the start of every program.

use std::io::IsTerminal;

use crate::cli::terminal;

const BAR: usize = 30;
const LINE: usize = 72;

pub struct Progress {
    started: u64,
    total: u64,
    visible: bool,
}

impl Progress {
    pub fn new(total: u64) -> Self {
        Self { started: 0, total, visible: std::io::stderr().is_terminal() }
    }

    pub fn start(&mut self, name: &str) {
        let done = "#".repeat((BAR as u64 * self.started / self.total) as usize);
        self.started += 1;
        self.show(&format!("[{done:-<BAR$}] {}/{} {name}", self.started, self.total));
    }

    fn show(&self, line: &str) {
        if self.visible {
            terminal::note(&format!("{line:LINE$.LINE$}\r"));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.show("");
    }
}
