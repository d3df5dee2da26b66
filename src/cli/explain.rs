//! `pxem explain`.

use std::process::ExitCode;

use super::program::ProgramArgs;
use super::terminal;
use crate::lang::markdown;
use crate::runtime::probe;
use crate::{Error, ErrorKind};

/// The memory that an explanation may need. It is built whole, with a line for each step, and copied as it grows.
const BYTES_PER_STEP: usize = 200;
const BYTES_PER_SOURCE_BYTE: usize = 32;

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
    let steps = program.code.length();
    let source_bytes = program.code.source().len();
    probe(BYTES_PER_STEP * steps + BYTES_PER_SOURCE_BYTE * source_bytes).map_err(|_| {
        Error::new(ErrorKind::Memory, "the system refused the memory for so long an explanation")
    })?;
    terminal::print([if args.markdown {
        markdown(program.code.golf_answer())
    } else {
        program.code.explain()
    }])
}
