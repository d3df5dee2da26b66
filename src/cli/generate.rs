//! `pxem generate`.

use std::io::Read;
use std::process::ExitCode;

use super::streams::Input;
use super::terminal;
use crate::runtime::text::MAX_SOURCE;
use crate::{Error, ErrorKind, Language};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  echo 'Hello, world!' | pxem generate > hello.txt")]
pub struct Args {
    /// The language to write. Pxem comes as a listing
    #[arg(long, default_value = "pxem")]
    lang: Language,
    /// Standard input is what it reads in any case
    #[arg(value_name = "-", value_parser = ["-"], hide = true)]
    input: Option<String>,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let too_large = || Error::load("the input is too long: its program would be larger than 64 MiB");
    let mut wanted = Vec::new();
    let read = Input.take(MAX_SOURCE as u64 + 1).read_to_end(&mut wanted);
    read.map_err(|cause| Error::new(ErrorKind::Io, "cannot read the input").caused_by(cause))?;
    if wanted.len() > MAX_SOURCE {
        return Err(too_large());
    }
    let program = (args.lang.format().generate)(&wanted)?;
    if program.len() > MAX_SOURCE { Err(too_large()) } else { terminal::print([program]) }
}
