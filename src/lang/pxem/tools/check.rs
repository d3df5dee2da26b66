//! `pxem check`: the faults that can be seen without running a program.

use super::file_name::{self, System};
use super::{misread, pack, reachable};
use crate::lang::pxem::Code;
use crate::runtime::{Finding, Severity};

/// `on_disk` says that the name is a real file's, to which `pack` would add nothing.
pub fn check(code: &Code, on_disk: bool) -> Vec<Finding> {
    let mut findings = reachable::faults(code);

    let name = code.source.name();
    let saved = if on_disk { name.to_vec() } else { pack::with_extension(name) };
    if let Some(problem) = file_name::problem(&saved, System::Linux) {
        findings.push(Finding { severity: Severity::Warning, report: problem.report(code) });
    } else if let Some(problem) = file_name::problem(&saved, System::Windows) {
        findings.push(Finding { severity: Severity::Note, report: problem.report(code) });
    }

    findings.extend(misread::stray_spaces(code).into_iter().map(Finding::warning));
    findings
}
