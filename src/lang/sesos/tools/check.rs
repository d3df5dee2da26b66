//! `pxem check`. Syntax errors never get this far, which leaves what may surprise.

use dashu_int::IBig;

use super::pack::Decoded;
use crate::lang::sesos::assembly;
use crate::lang::sesos::code::{self, Code, Form, Op};
use crate::runtime::{Error, Finding};

/// The most instructions that a warning quotes.
const MAX_QUOTED: usize = 6;

pub fn check(code: &Code) -> Result<Vec<Finding>, Error> {
    let Some(decoded) = Decoded::of(code) else { return Ok(Vec::new()) };
    let mut checker = Checker { code, findings: Vec::new() };
    if code.source.form == Form::Assembly {
        let (_, written) = assembly::read(&code.source, &mut Vec::new())?;
        checker.digits_that_run_together(&written, &decoded.ops);
    }
    checker.loops_after_unopened_closer(&decoded.ops);
    Ok(checker.findings)
}

struct Checker<'a> {
    code: &'a Code,
    findings: Vec<Finding>,
}

impl Checker<'_> {
    fn warn(&mut self, op: Op, message: &str, help: &str) {
        if self.findings.len() <= Finding::MOST {
            let report = Error::load(message).at(self.code.source.place(op.span())).with_help(help);
            self.findings.push(Finding::warning(report));
        }
    }

    fn digits_that_run_together(&mut self, written: &[Op], decoded: &[Op]) {
        // Digits run together only among the ends of loops, so any other instruction is a landmark in both
        // lists.
        let is_landmark = |op: &Op| !op.command.opens() && !op.command.closes();
        for (written, read) in written.split(is_landmark).zip(decoded.split(is_landmark)) {
            let same = written.iter().zip(read).take_while(|(a, b)| a.command == b.command).count();
            if let Some(&first) = written.get(same) {
                let message = format!("`{}` is read as `{}`", spell(&written[same..]), spell(&read[same..]));
                let help = "assembly means what its binary decodes to, and there these digits run together";
                self.warn(first, &message, help);
            }
        }
    }

    fn loops_after_unopened_closer(&mut self, decoded: &[Op]) {
        let mut open = Vec::new();
        let mut has_unopened = false;
        for &op in decoded {
            if op.command.opens() {
                open.push(op);
            } else if op.command.closes() {
                match open.pop() {
                    None => has_unopened = true,
                    Some(opener) if has_unopened && open.is_empty() => {
                        let message = "the reference interpreter pairs this loop differently, since a closer with no opener comes before it";
                        self.warn(
                            opener,
                            message,
                            "write the missing `jmp` at the start, and both will agree",
                        );
                    }
                    Some(_) => {}
                }
            }
        }
    }
}

/// The ends of loops, which have no arguments, as assembly.
fn spell(ops: &[Op]) -> String {
    let names: Vec<_> =
        ops.iter().take(MAX_QUOTED).map(|&op| code::assembly(op, &[], IBig::to_string)).collect();
    names.join(", ")
}
