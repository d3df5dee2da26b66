//! A progress bar, on a terminal only. The usual crate for this links the C maths library, whose
//! loading would slow the start of every program.

use std::io::IsTerminal;

use unicode_width::UnicodeWidthChar;

use crate::cli::terminal;

const WIDEST: usize = 80;
/// The bar takes one part in so many of the line.
const BAR_SHARE: usize = 3;

pub struct Progress {
    started: u64,
    total: u64,
    visible: bool,
}

/// The last column is left free, since writing there makes some terminals start a new line.
fn columns() -> usize {
    #[cfg(unix)]
    if let Ok(size @ 1..) = rustix::termios::tcgetwinsize(std::io::stderr()).map(|size| size.ws_col) {
        return WIDEST.min(size.into()) - 1;
    }
    WIDEST - 1
}

/// Cuts or pads the line to exactly this width.
fn fit(line: &str, columns: usize) -> String {
    let mut fitted = String::new();
    let mut left = columns;
    for character in line.chars() {
        let Some(rest) = left.checked_sub(character.width().unwrap_or(0)) else { break };
        fitted.push(character);
        left = rest;
    }
    fitted + &" ".repeat(left)
}

impl Progress {
    pub fn new(total: u64) -> Self {
        Self { started: 0, total, visible: std::io::stderr().is_terminal() }
    }

    pub fn start(&mut self, name: &str) {
        let bar = columns() / BAR_SHARE;
        let done = "#".repeat((bar as u64 * self.started / self.total) as usize);
        self.started += 1;
        self.show(&format!("[{done:-<bar$}] {}/{} {name}", self.started, self.total));
    }

    fn show(&self, line: &str) {
        if self.visible {
            terminal::note(&(fit(line, columns()) + "\r"));
        }
    }
}

impl Drop for Progress {
    fn drop(&mut self) {
        self.show("");
    }
}

#[test]
fn a_line_fits_a_narrow_terminal() {
    assert_eq!([fit("[#-] 漢字", 8), fit("ab", 3)], ["[#-] 漢 ", "ab "]);
}
