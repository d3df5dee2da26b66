//! `pxem scatter`.

use std::process::ExitCode;

use super::program::ProgramArgs;
use super::terminal;
use crate::lang::pixiedust;
use crate::runtime::fresh_seed;
use crate::{Error, vm};

/// Leaves out of the help what means nothing for Pixiedust.
fn hide_if_unused(arg: clap::Arg) -> clap::Arg {
    let is_unused = ["contents", "contents_file", "escapes", "hash", "lang"].contains(&arg.get_id().as_str());
    arg.hide(is_unused)
}

#[derive(clap::Args)]
#[command(mut_arg("file", |file| file.help("A Pixiedust program")))]
#[command(mut_args(hide_if_unused))]
pub struct Args {
    /// One seed gives one pattern
    #[arg(long, value_name = "N")]
    seed: Option<u64>,
    /// The columns to spread each line over
    #[arg(long, value_name = "N", default_value_t = 80, value_parser = clap::value_parser!(u16).range(1..))]
    width: u16,
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let program = args.program.load_as_pixiedust()?;
    let is_pixiedust = |code: &&vm::Code| code.dialect.name() == pixiedust::FORMAT.name;
    let Some(code) = program.code.of().filter(is_pixiedust) else {
        return Err(Error::load(format!(
            "`scatter` is for Pixiedust, and this is {}",
            args.program.language().format().name
        )));
    };
    terminal::print(pixiedust::tools::scatter(code, args.seed.unwrap_or_else(fresh_seed), args.width.into()))
}
