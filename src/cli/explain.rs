//! `pxem explain`.

use std::process::ExitCode;

use super::program::ProgramArgs;
use super::terminal;
use crate::lang::Answer;
use crate::runtime::probe;
use crate::{Error, ErrorKind};

#[derive(clap::Args)]
#[command(after_help = "For Pxem the result is a listing: run with --escapes, it is the same program.")]
pub struct Args {
    /// Print a code-golf answer: the byte count, the code and the explanation
    #[arg(long)]
    markdown: bool,
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let program = args.program.load()?;
    let (steps, bytes) = (program.code.length(), program.code.source().len());
    // The text is built whole, with a line for each step, and copied as it grows.
    probe(200 * steps + 32 * bytes).map_err(|_| {
        Error::new(ErrorKind::Memory, "the system refused the memory for so long an explanation")
    })?;
    terminal::print([if args.markdown {
        markdown(program.code.golf_answer())
    } else {
        program.code.explain()
    }])
}

fn markdown((heading, sections): Answer) -> String {
    let section = |(title, text): (&str, String)| {
        // The fence must be longer than any run of backticks in the code.
        let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
        let fence = "`".repeat(3.max(longest + 1));
        format!("\n{title}:\n\n{fence}\n{text}{fence}\n")
    };
    format!("# {heading}\n{}", sections.into_iter().map(section).collect::<String>())
}
