//! `pxem check`.

use std::process::ExitCode;

use super::program::ProgramArgs;
use super::terminal::{self, Severity};
use crate::Error;

#[derive(clap::Args)]
#[command(after_help = "Exits with 2 if there are errors, and with 0 if there are only warnings.")]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let findings = args.program.load()?.code.check(args.program.is_file_name())?;
    for finding in &findings {
        terminal::report(if finding.is_error { Severity::Error } else { Severity::Warning }, &finding.report);
    }
    Ok(ExitCode::from(if findings.iter().any(|finding| finding.is_error) { 2 } else { 0 }))
}
