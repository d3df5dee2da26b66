//! `pxem check`: the faults that can be seen without running a program.

use super::file_name::{self, System};
use super::{misread, pack};
use crate::lang::pxem::Code;
use crate::lang::pxem::code::Command;
use crate::lang::pxem::known::{Known, repeats};
use crate::runtime::{Error, Finding, Severity};

/// `on_disk` says that the name is a real file's, to which `pack` would add nothing.
pub fn check(code: &Code, on_disk: bool) -> Vec<Finding> {
    let mut walk = Walk { code, findings: Vec::new(), errors: 0, calls: false, reads_contents: false };
    walk.part(0, Known::empty());
    if walk.calls {
        walk.part(code.contents, Known::default());
    }
    let name = code.source.name();
    let saved = if on_disk { name.to_vec() } else { pack::with_extension(name) };
    let problem = |system, severity| {
        Some(Finding { severity, report: file_name::problem(&saved, system)?.report(code) })
    };
    walk.findings.extend(
        problem(System::Linux, Severity::Warning).or_else(|| problem(System::Windows, Severity::Note)),
    );
    walk.findings.extend(misread::stray_spaces(code).into_iter().map(Finding::warning));
    walk.findings
}

/// Whether the name can reach an `.e` or an `.f`.
pub fn uses_contents(code: &Code) -> bool {
    let mut walk = Walk { code, findings: Vec::new(), errors: 0, calls: false, reads_contents: false };
    walk.part(0, Known::empty());
    walk.calls || walk.reads_contents
}

struct Walk<'a> {
    code: &'a Code,
    findings: Vec<Finding>,
    errors: usize,
    calls: bool,
    reads_contents: bool,
}

impl Walk<'_> {
    fn report(&mut self, is_error: bool, pc: usize, message: &str, help: &str) {
        let severity = if is_error { Severity::Error } else { Severity::Warning };
        self.errors += usize::from(is_error);
        if self.findings.len() <= Finding::MOST || (is_error && self.errors == 1) {
            self.findings.push(Finding {
                severity,
                report: Error::load(message).at(self.code.place(pc)).with_help(help),
            });
        }
    }

    /// Visits the ops that may be reached from `start`, in order. `None` is unreachable code.
    fn part(&mut self, start: usize, known: Known) {
        let code = self.code;
        let mut state = Some(known);
        // For each loop around the op, the state if it was skipped.
        let mut skipped: Vec<Option<Known>> = Vec::new();
        let mut doubtful = Vec::new();
        for pc in code.part(start) {
            let op = code.ops[pc];
            match (op.command, op.target(), &mut state) {
                (Command::Open(test), Some(after), _) => {
                    let enters = state.as_mut().and_then(|known| known.test(test));
                    skipped.push(state.clone().filter(|_| enters != Some(true)));
                    // Later rounds may start in any state.
                    let once = repeats(code, after - 1) == Some(false);
                    state = state
                        .filter(|_| enters != Some(false))
                        .map(|known| if once { known } else { Known::default() });
                }
                (Command::Close(test), ..) => {
                    let ended = state.and_then(|mut known| (known.test(test) != Some(true)).then_some(known));
                    state = match (ended, skipped.pop().flatten()) {
                        (Some(_), Some(_)) => Some(Known::default()),
                        (ended, skipped) => ended.or(skipped),
                    };
                }
                (_, _, None) => {}
                (Command::Open(test), None, Some(known)) => match known.test(test) {
                    Some(true) => {}
                    None => doubtful.push(pc),
                    Some(false) => {
                        self.report(
                            true,
                            pc,
                            "this loop is skipped, but it has no `.a`",
                            "close it with `.a`",
                        );
                        state = None;
                    }
                },
                (Command::Stray, ..) => {
                    self.report(
                        true,
                        pc,
                        "this `.a` has no loop to close",
                        "open one with `.w`, `.x`, `.y` or `.z`",
                    );
                    state = None;
                }
                (Command::Return, ..) => state = None,
                (Command::End, Some(opener), _) => {
                    doubtful.retain(|&other| other != opener);
                    let message = "the code runs out inside this loop, which has no `.a`";
                    self.report(true, opener, message, "close it with `.a`, or leave it with `.d`");
                }
                (Command::End, None, _) => self.final_newline(pc),
                (_, _, Some(known)) => {
                    let errors = self.errors;
                    self.operands(pc, known);
                    known.run(code, pc);
                    state.take_if(|_| self.errors > errors);
                }
            }
        }
        for pc in doubtful {
            self.report(
                false,
                pc,
                "this loop has no `.a`, so the program fails if it is skipped",
                "close it with `.a`",
            );
        }
    }

    fn operands(&mut self, pc: usize, known: &Known) {
        const ORDER: &str = "`.$` and `.%` divide the larger cell by the smaller";
        match (self.code.ops[pc].command, &known.cells[..]) {
            (Command::Call, _) => self.calls = true,
            (Command::PushContents, _) => self.reads_contents = true,
            (Command::Random, [.., Some(0)]) => {
                self.report(true, pc, "`.r` of zero", "its operand must not be 0")
            }
            (Command::Arith(arith), cells) if arith.divides() => match cells {
                [.., Some(a), Some(b)] if *a.min(b) == 0 => self.report(true, pc, "division by zero", ORDER),
                [Some(0)] if known.whole => {}
                [Some(0)] | [.., None, Some(0)] | [.., Some(0), None] => {
                    self.report(false, pc, "division by zero, unless the other cell is negative", ORDER);
                }
                _ => {}
            },
            _ => {}
        }
    }

    fn final_newline(&mut self, end: usize) {
        let source = &self.code.source;
        if end >= self.code.contents && source.contents().ends_with(b"\n") {
            let length = source.bytes().len();
            let report = Error::load("the contents end in a newline, which `.e` will push")
                .at(source.place(length - 1..length))
                .with_help("remove it, or put `.d` before it");
            self.findings.push(Finding::warning(report));
        }
    }
}
