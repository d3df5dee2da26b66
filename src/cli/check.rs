//! `pxem check`.

use std::process::ExitCode;

use super::program::ProgramArgs;
use super::terminal;
use crate::Error;
use crate::runtime::{Finding, Severity};

#[derive(clap::Args)]
#[command(after_help = "Exits with 2 if there are errors, and with 0 if there are only warnings.")]
pub struct Args {
    /// Leave out the note on a name that Windows cannot save
    #[arg(long)]
    no_windows_note: bool,
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let mut findings = args.program.load()?.code.check(args.program.is_file_name())?;
    findings.retain(|finding| match finding.severity {
        Severity::Error => true,
        Severity::Warning => !args.program.no_warnings,
        Severity::Note => !args.program.no_warnings && !args.no_windows_note,
    });
    let is_cut = findings.len() > Finding::MOST;
    if is_cut {
        findings.sort_by_key(|finding| finding.severity);
    }
    for Finding { severity, report } in findings.iter().take(Finding::MOST) {
        terminal::report(*severity, report);
    }
    if is_cut {
        terminal::note(&format!("note: there are more findings than these {}\n", Finding::MOST));
    }
    let has_errors = findings.iter().any(|finding| finding.severity == Severity::Error);
    Ok(if has_errors { super::CANNOT_START.into() } else { ExitCode::SUCCESS })
}
