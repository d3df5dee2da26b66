//! `pxem bench`: a shootout between engines, passes and other implementations.

mod process;
mod progress;
mod report;

use std::ffi::OsString;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Duration;

use clap::ValueEnum;

use super::options::{BehaviourArgs, flag, seconds, spelling};
use super::program::ProgramArgs;
use super::{pack, terminal};
use crate::lang::pxem;
use crate::lang::pxem::tools::{self, Packed, Packing};
use crate::runtime::{printable, text};
use crate::{Engine, Error, ErrorKind, Language, Pass, Program};
use process::{Answer, Ending};
use progress::Progress;

const EXAMPLES: &str = "Examples:
  pxem bench primes.txt --input limit.txt --ablate
  pxem bench primes.txt --peer 'pxemi=./pxemi' --peer 'rpxem=ruby bin/rpxem' --format markdown

Exits with 1 if a contender cannot be run, or disagrees with the first one that finished.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    /// What the program reads [default: nothing]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// Another implementation. The command is split into words, and given a real file as its last
    #[arg(long, value_name = "NAME=COMMAND", value_parser = peer)]
    peer: Vec<Peer>,
    /// Also time `jit` without each pass
    #[arg(long)]
    ablate: bool,
    /// The engines to time
    #[arg(long, value_name = "ENGINE,...", value_delimiter = ',', default_value = "jit,baseline,interp")]
    engine: Vec<Engine>,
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
    format: report::Format,
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    behaviour: BehaviourArgs,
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

struct Contender {
    name: String,
    command: Vec<OsString>,
    times: Vec<Duration>,
    /// Why it is out of the race.
    dropped: Option<Dropped>,
    /// Whether the program ended in an error.
    fails: bool,
}

enum Dropped {
    TimedOut,
    Disagrees(String),
    Failed(String),
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let program = args.program.load()?;
    if !args.program.can_be_read_again() {
        return Err(Error::load("`bench` reads the program many times, so it needs a file and not a pipe"));
    }
    args.behaviour.options(args.program.language())?;
    let scratch = tempfile::tempdir()
        .map_err(|cause| Error::load("cannot make a temporary folder").caused_by(cause))?;
    let input = args.input.as_deref().map(|input| replayable(input, scratch.path())).transpose()?;
    let mut contenders = contenders(args, &program, scratch.path())?;
    let first = race(args, &mut contenders, input.as_deref());

    terminal::print([report::render(&contenders, args.format)])?;
    let is_wrong = |contender: &&Contender| {
        matches!(contender.dropped, Some(Dropped::Disagrees(_) | Dropped::Failed(_)))
    };
    let wrong: Vec<&str> = contenders.iter().filter(is_wrong).map(|contender| &contender.name[..]).collect();
    let problem = match first {
        _ if !wrong.is_empty() => {
            Error::new(ErrorKind::Runtime, format!("these failed or disagree: {}", wrong.join(", ")))
        }
        None => Error::new(ErrorKind::Timeout, "no contender finished in time")
            .with_help("raise the limit with --timeout"),
        Some(answer) if !answer.status.success() => {
            Error::new(ErrorKind::Runtime, format!("the program fails, with {}", answer.status))
                .with_help("`pxem run` says why")
        }
        Some(_) => return Ok(ExitCode::SUCCESS),
    };
    Err(problem)
}

/// A file that every run can read from the start. A pipe is read once, into a copy.
fn replayable(input: &Path, scratch: &Path) -> Result<PathBuf, Error> {
    let copy = || {
        let mut source = std::fs::File::open(input)?;
        if source.metadata()?.is_file() {
            return Ok(input.to_owned());
        }
        let path = scratch.join("input");
        std::io::copy(&mut source, &mut std::fs::File::create(&path)?).map(|_| path)
    };
    copy().map_err(|cause| Error::load(format!("cannot read `{}`", text::display(input))).caused_by(cause))
}

fn contenders(args: &Args, program: &Program, scratch: &Path) -> Result<Vec<Contender>, Error> {
    let language = args.program.language();
    let own_path = std::env::current_exe()
        .map_err(|cause| Error::load("cannot find the pxem binary").caused_by(cause))?;
    let contender =
        |name: String, command| Contender { name, command, times: Vec::new(), dropped: None, fails: false };
    let ours = |name: String, choice: OsString| {
        let mut command = vec![own_path.clone().into(), "run".into(), choice];
        // Without one seed, the outputs could not agree.
        command.extend(
            (language.format().flags.contains(&"--seed") && args.behaviour.seed.is_none())
                .then(|| "--seed=0".into()),
        );
        contender(name, [command, args.behaviour.forward(), args.program.forward()].concat())
    };
    let engines = Engine::value_variants()
        .iter()
        .filter(|&engine| args.engine.contains(engine) || (args.ablate && *engine == Engine::Jit));
    let mut contenders: Vec<Contender> =
        engines.map(|&engine| ours(spelling(engine), flag("--engine", engine))).collect();
    let passes = Pass::ALL.iter().filter(|&&pass| args.ablate && language.has_pass(pass));
    contenders
        .extend(passes.map(|&pass| ours(format!("jit without {}", pass.name()), flag("--disable", pass))));
    if !args.peer.is_empty() {
        let file = real_file(&args.program, program, &scratch.join("program"))?;
        let command =
            |peer: &Peer| peer.words.iter().map(OsString::from).chain([file.clone().into()]).collect();
        contenders.extend(args.peer.iter().map(|peer| contender(peer.name.clone(), command(peer))));
    }
    Ok(contenders)
}

/// The program as other implementations take it. The path is absolute, so it is never a flag.
fn real_file(args: &ProgramArgs, program: &Program, folder: &Path) -> Result<PathBuf, Error> {
    if let Some(file) = args.file.as_ref().filter(|_| args.language() != Language::Listing) {
        return std::path::absolute(file)
            .map_err(|cause| Error::load("cannot find the program's path").caused_by(cause));
    }
    let Some(code) = program.code.of::<pxem::Code>() else {
        let name = format!("program{}", args.language().format().extensions[0]).into();
        return pack::save(&Packed { name, contents: program.code.source() }, folder, false);
    };
    let in_contents = Packing { in_contents: true, ..Packing::default() };
    let packed = tools::pack(code, Packing::default())
        .or_else(|error| tools::pack(code, in_contents).or(Err(error)))?;
    pack::save(&packed, folder, false)
}

/// Contenders take turns, so that a change in the machine's load falls on all alike. Returns the
/// answer that the others were held to.
fn race(args: &Args, contenders: &mut [Contender], input: Option<&Path>) -> Option<Answer> {
    let warmup = u64::from(args.warmup.max(1));
    let rounds = warmup + u64::from(args.runs);
    let mut progress = Progress::new(rounds * contenders.len() as u64);
    let mut first: Option<(String, Answer)> = None;
    for round in 0..rounds {
        for contender in contenders.iter_mut() {
            progress.start(&contender.name);
            if contender.dropped.is_some() {
                continue;
            }
            contender.dropped = match process::run(&contender.command, input, args.timeout, round == 0) {
                Err(cause) => Some(Dropped::Failed(format!("cannot be run: {cause}"))),
                Ok(Ending::TimedOut) => Some(Dropped::TimedOut),
                Ok(Ending::Finished(answer, time)) => {
                    contender.fails = !answer.status.success();
                    contender.times.extend((round >= warmup).then_some(time));
                    let (name, expected) = first.get_or_insert((contender.name.clone(), answer));
                    if answer.status.success() != expected.status.success() {
                        Some(Dropped::Disagrees(format!("ends with {}, unlike {name}", answer.status)))
                    } else {
                        (round == 0 && answer.output != expected.output)
                            .then(|| Dropped::Disagrees(format!("output differs from {name}")))
                    }
                }
            };
        }
    }
    first.map(|(_, answer)| answer)
}
