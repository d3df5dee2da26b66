//! `pxem check`.

use std::process::ExitCode;

use super::program::ProgramArgs;
use super::terminal::{self, Severity};
use crate::Error;
use crate::program::Code;
use crate::pxem::tools;

#[derive(clap::Args)]
#[command(after_help = "Exits with 2 if there are errors, and with 0 if there are only warnings.")]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let findings = match &*args.program.load()?.code {
        Code::Pxem(code) => tools::check(code, args.program.is_file_name()),
        Code::Pixiedust(code) => crate::pixiedust::tools::check(code)?,
    };
    for finding in &findings {
        terminal::report(if finding.is_error { Severity::Error } else { Severity::Warning }, &finding.report);
    }
    Ok(ExitCode::from(if findings.iter().any(|finding| finding.is_error) { 2 } else { 0 }))
}
