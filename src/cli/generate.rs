//! `pxem generate`.

use std::io::{self, Read};
use std::process::ExitCode;

use super::terminal;
use crate::runtime::text::MAX_SOURCE;
use crate::{Error, ErrorKind, Language};

#[derive(clap::Args)]
#[command(after_help = "Example:\n  echo 'Hello, world!' | pxem generate > hello.txt")]
pub struct Args {
    /// The language to write. Pxem comes as a listing
    #[arg(long, default_value = "pxem")]
    lang: Language,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let too_large = || Error::load("the input is too long: its program would be larger than 64 MiB");
    let mut wanted = Vec::new();
    let read = io::stdin().take(MAX_SOURCE as u64 + 1).read_to_end(&mut wanted);
    if read.map_err(|cause| Error::new(ErrorKind::Io, "cannot read the input").caused_by(cause))? > MAX_SOURCE
    {
        return Err(too_large());
    }
    let program = (args.lang.format().generate)(&wanted)?;
    if program.len() > MAX_SOURCE { Err(too_large()) } else { terminal::print([program]) }
}
