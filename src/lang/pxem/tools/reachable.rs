//! A walk through the ops that a program may reach, with the cells that are [known](Known) at each.

use crate::lang::pxem::Code;
use crate::lang::pxem::code::Command;
use crate::lang::pxem::known::{Known, repeats};
use crate::runtime::{Error, Finding, Severity};

const CLOSE_IT: &str = "close it with `.a`";

/// The faults in the name, and in the contents if the name can run them.
pub fn faults(code: &Code) -> Vec<Finding> {
    let mut walk = Walk::through_name(code);
    if walk.calls {
        walk.part(code.contents, Known::default());
    }
    walk.findings
}

/// Whether the name can reach an `.e` or an `.f`.
pub fn uses_contents(code: &Code) -> bool {
    let walk = Walk::through_name(code);
    walk.calls || walk.reads_contents
}

struct Walk<'a> {
    code: &'a Code,
    findings: Vec<Finding>,
    errors: usize,
    calls: bool,
    reads_contents: bool,
}

impl<'a> Walk<'a> {
    fn through_name(code: &'a Code) -> Self {
        let mut walk = Self { code, findings: Vec::new(), errors: 0, calls: false, reads_contents: false };
        walk.part(0, Known::empty());
        walk
    }

    fn error(&mut self, pc: usize, message: &str, help: &str) {
        self.errors += 1;
        // The first error is kept, however many warnings come before it.
        if self.findings.len() <= Finding::MOST || self.errors == 1 {
            self.report(Severity::Error, pc, message, help);
        }
    }

    fn warn(&mut self, pc: usize, message: &str, help: &str) {
        if self.findings.len() <= Finding::MOST {
            self.report(Severity::Warning, pc, message, help);
        }
    }

    fn report(&mut self, severity: Severity, pc: usize, message: &str, help: &str) {
        let report = Error::load(message).at(self.code.place(pc)).with_help(help);
        self.findings.push(Finding { severity, report });
    }

    /// Visits the ops that may be reached from `start`, in order. `None` is unreachable code.
    fn part(&mut self, start: usize, known: Known) {
        let code = self.code;
        let mut state = Some(known);
        // For each loop around the op, the state if it was skipped.
        let mut skipped: Vec<Option<Known>> = Vec::new();
        // The openers with no `.a` whose tests may fail.
        let mut doubtful = Vec::new();
        for pc in code.part(start) {
            let op = code.ops[pc];
            match (op.command, op.target(), &mut state) {
                (Command::Open(test), Some(after), _) => {
                    let enters = state.as_mut().and_then(|known| known.test(test));
                    skipped.push(state.clone().filter(|_| enters != Some(true)));
                    // Later iterations may start in any state.
                    let once = repeats(code, after - 1) == Some(false);
                    state = state
                        .filter(|_| enters != Some(false))
                        .map(|known| if once { known } else { Known::default() });
                }
                (Command::Close(test), ..) => {
                    let ended = state.and_then(|mut known| (known.test(test) != Some(true)).then_some(known));
                    // Where both ways lead past the loop, nothing is kept of either.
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
                        self.error(pc, "this loop is skipped, but it has no `.a`", CLOSE_IT);
                        state = None;
                    }
                },
                (Command::Stray, ..) => {
                    self.error(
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
                    self.error(opener, message, "close it with `.a`, or leave it with `.d`");
                }
                (Command::End, None, _) => self.final_newline(pc),
                (_, _, Some(known)) => {
                    let errors = self.errors;
                    self.operands(pc, known);
                    known.run(code, pc);
                    // Nothing runs after an error.
                    if self.errors > errors {
                        state = None;
                    }
                }
            }
        }
        for pc in doubtful {
            self.warn(pc, "this loop has no `.a`, so the program fails if it is skipped", CLOSE_IT);
        }
    }

    fn operands(&mut self, pc: usize, known: &Known) {
        const ORDER: &str = "`.$` and `.%` divide the larger cell by the smaller";
        match (self.code.ops[pc].command, &known.cells[..]) {
            (Command::Call, _) => self.calls = true,
            (Command::PushContents, _) => self.reads_contents = true,
            (Command::Random, [.., Some(0)]) => self.error(pc, "`.r` of zero", "its operand must not be 0"),
            (Command::Arith(arith), cells) if arith.divides() => match cells {
                [.., Some(a), Some(b)] if *a.min(b) == 0 => self.error(pc, "division by zero", ORDER),
                [Some(0)] if known.whole => {}
                [Some(0)] | [.., None, Some(0)] | [.., Some(0), None] => {
                    self.warn(pc, "division by zero, unless the other cell is negative", ORDER);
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
