//! `pxem bench`: a shootout between engines, passes and other implementations.

mod chart;
mod difference;
mod entry;
mod json;
mod process;
mod progress;
mod race;
mod report;
mod scratch;
mod summary;

use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use super::options::{BehaviourArgs, seconds};
use super::program::ProgramArgs;
use super::{signals, terminal};
use crate::runtime::printable;
use crate::{Engine, Error, ErrorKind};
use entry::{Dropped, Entry};
use progress::Progress;
use scratch::Scratch;

const EXAMPLES: &str = "Examples:
  pxem bench primes.txt --input limit.txt --ablate
  pxem bench *.b --peer 'other=./other -q' --engine jit --format svg

A program NAME.txt reads NAME.in or NAME.txt.in, if that is beside it and there is no --input.

Exits with 1 if a contender cannot be run, or disagrees with the first one that finished.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What every program reads; - is standard input [default: the .in file beside it, or nothing]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Another implementation. The command is split into words, and given a real file as its last
    #[arg(long, value_name = "NAME=COMMAND", value_parser = peer)]
    peer: Vec<Peer>,
    /// Also time `jit` without each pass
    #[arg(long)]
    ablate: bool,
    /// The engines to time
    #[arg(
        long,
        value_name = "ENGINE,...",
        value_delimiter = ',',
        default_value = "jit,baseline,interp,template"
    )]
    engine: Vec<Engine>,
    /// The contender that ratios are to [default: the first that finishes]
    #[arg(long, value_name = "NAME")]
    against: Option<String>,
    /// Timed runs of each contender
    #[arg(long, value_name = "N", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..))]
    runs: u32,
    /// Untimed runs before those. The output is checked in the first, so there is always one
    #[arg(long, value_name = "N", default_value_t = 1)]
    warmup: u32,
    /// Drop a contender when one run takes this long
    #[arg(long, value_name = "SECONDS", default_value = "10", value_parser = seconds)]
    timeout: Duration,
    /// How to print the results
    #[arg(long, value_enum, default_value_t)]
    format: Format,
    #[command(flatten)]
    program: ProgramArgs,
    /// Further programs
    #[arg(value_name = "FILE", help_heading = None)]
    more: Vec<PathBuf>,
    #[command(flatten)]
    behaviour: BehaviourArgs,
}

#[derive(Clone, Copy, Default, clap::ValueEnum)]
enum Format {
    #[default]
    Table,
    Markdown,
    Json,
    Svg,
}

#[derive(Clone)]
struct Peer {
    name: String,
    words: Vec<String>,
}

fn peer(text: &str) -> Result<Peer, &'static str> {
    let (name, command) =
        text.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or("expected NAME=COMMAND")?;
    let words = shlex::split(command).ok_or("the command has an unclosed quote")?;
    if words.is_empty() {
        Err("the command is empty")
    } else {
        Ok(Peer { name: printable(name.as_bytes()), words })
    }
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    signals::catch_termination();
    signals::watch_children_and_pauses();
    let scratch =
        Scratch::new().map_err(|cause| Error::load("cannot make a temporary folder").caused_by(cause))?;
    let mut entries = entry::all(args, &scratch)?;
    let is_named = |name: &String| {
        entries.iter().flat_map(|entry| &entry.contenders).any(|contender| contender.name == *name)
    };
    if let Some(name) = args.against.as_ref().filter(|name| !is_named(name)) {
        return Err(Error::load(format!(
            "--against names `{}`, which is no contender",
            printable(name.as_bytes())
        )));
    }
    let contenders: usize = entries.iter().map(|entry| entry.contenders.len()).sum();
    let mut progress = Progress::new(race::repetitions(args) * contenders as u64);
    for entry in &mut entries {
        race::run(args, entry, &scratch, &mut progress);
    }
    drop(progress);
    if signals::is_caught() {
        return Ok(ExitCode::FAILURE);
    }
    let results = summary::of(&entries, args.against.as_deref());
    terminal::print([match args.format {
        Format::Table => report::render(&results, super::table::plain),
        Format::Markdown => report::render(&results, super::table::markdown),
        Format::Json => json::render(&results, args),
        Format::Svg => chart::render(&results),
    }])?;
    terminal::note(&report::details(&entries));
    entries.iter().find_map(|entry| problem(entry, entries.len() > 1)).map_or(Ok(ExitCode::SUCCESS), Err)
}

fn problem(entry: &Entry, is_one_of_many: bool) -> Option<Error> {
    let names = |wanted: fn(&Option<Dropped>) -> bool| {
        entry.contenders.iter().filter(move |contender| wanted(&contender.dropped))
    };
    let wrong: Vec<&str> = names(|dropped| matches!(dropped, Some(Dropped::Wrong(_))))
        .map(|contender| &contender.name[..])
        .collect();
    let on = if is_one_of_many { format!(" on {}", entry.name) } else { String::new() };
    match names(Option::is_none).next() {
        _ if !wrong.is_empty() => Some(Error::new(
            ErrorKind::Runtime,
            format!("these failed or disagree{on}: {}", wrong.join(", ")),
        )),
        None => Some(Error::new(ErrorKind::Timeout, format!("no contender finished in time{on}")).with_help(
            if entry.input.is_some() {
                "raise the limit with --timeout"
            } else {
                "the program was given no input: use --input if it needs some, or raise --timeout"
            },
        )),
        Some(first) => first
            .failure
            .map(|status| Error::new(ErrorKind::Runtime, format!("the program fails{on}, with {status}"))),
    }
}
