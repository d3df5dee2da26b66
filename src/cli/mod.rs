//! The `pxem` command: arguments and presentation, with a file for each subcommand.

mod bench;
mod check;
mod explain;
mod generate;
mod options;
mod pack;
mod program;
mod run;
mod scatter;
mod stats;
mod terminal;
mod watchdog;

use std::ffi::{OsStr, OsString};
use std::path::Path;
use std::process::ExitCode;

use clap::{Args, ColorChoice, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::runtime::printable;
use crate::{Error, ErrorKind};

const LIMIT_REACHED: u8 = 3;

const EXAMPLES: &str = r"Examples:
  pxem 'Hello, world!.pxe'           run a Pxem file: its name is the code
  pxem run -c 'Hi\n.p' --escapes     run code from the command line
  pxem primes.txt --stats            run a listing, and see what the JIT did
  pxem stars.dust                    run Pixiedust
  pxem primes.b --cells 16           run brainfuck; Sesos is .sasm or .sbin
  pxem explain -c 'ak.-.n'           say what each step does
  pxem pack primes.txt --out dist    write a listing as a real Pxem file
  pxem bench primes.txt --ablate     time each engine, and each optimisation

`pxem FILE` is short for `pxem run FILE`. `pxem run --help` lists the options and the passes.

Exit status: 0 the program ended; 1 it failed, or its input or output did; 2 it could not start;
3 it reached a limit.";

/// An optimising JIT for the esoteric languages Pxem, Pixiedust, Sesos and brainfuck
#[derive(Parser)]
#[command(name = "pxem", bin_name = "pxem", version, after_help = EXAMPLES)]
#[command(override_usage = "pxem FILE [OPTIONS]\n       pxem <COMMAND>")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a program
    Run(run::Args),
    /// Report a program's faults without running it
    Check(check::Args),
    /// Print a program with what each step does
    Explain(explain::Args),
    /// Write a program as a real Pxem file or a Sesos binary, and print its path
    Pack(pack::Args),
    /// Print a program that outputs exactly what standard input holds
    Generate(generate::Args),
    /// Spread a Pixiedust program out, so that it looks like dust
    Scatter(scatter::Args),
    /// Time a program on each engine, and on other implementations
    Bench(bench::Args),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    let arguments: Vec<OsString> = std::env::args_os().skip(1).collect();
    let outcome = match parse(arguments) {
        Ok(Command::Run(args)) => run::run(&args),
        Ok(Command::Check(args)) => check::run(&args),
        Ok(Command::Explain(args)) => explain::run(&args),
        Ok(Command::Pack(args)) => pack::run(&args),
        Ok(Command::Generate(args)) => generate::run(&args),
        Ok(Command::Scatter(args)) => scatter::run(&args),
        Ok(Command::Bench(args)) => bench::run(&args),
        Ok(Command::Completions { shell }) => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "pxem", &mut script);
            terminal::print([script])
        }
        Err(error) if error.use_stderr() => {
            let _ = error.print();
            Ok(ExitCode::from(2))
        }
        Err(help) if terminal::has_colour(&std::io::stdout()) => {
            Ok(help.print().map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS))
        }
        Err(help) => terminal::print([help.to_string()]),
    };
    outcome.unwrap_or_else(|error| fail(&error).into())
}

/// Reports an error, and returns its exit status.
fn fail(error: &Error) -> u8 {
    // Whoever closed the pipe has all that they want.
    if error.io_error().is_some_and(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe) {
        return 0;
    }
    terminal::report(terminal::Severity::Error, error);
    match error.kind() {
        ErrorKind::Runtime | ErrorKind::Io => 1,
        ErrorKind::Load => 2,
        ErrorKind::Memory | ErrorKind::Depth | ErrorKind::Timeout => LIMIT_REACHED,
    }
}

/// Building the whole parser takes longer than most programs run, so `run` builds only its own, and
/// the usual call builds none.
fn parse(mut arguments: Vec<OsString>) -> Result<Command, clap::Error> {
    if arguments.first().is_some_and(|first| implies_run(first)) {
        arguments.insert(0, "run".into());
    }
    if arguments.first().is_some_and(|first| first == "run") {
        // Any name with a dot may be a program, even one that starts with a dash.
        if let Some(file) = arguments
            .get(1)
            .filter(|file| file.as_encoded_bytes().contains(&b'.') && Path::new(file).is_file())
        {
            if arguments.len() == 2 {
                return Ok(Command::Run(run::Args::for_file(file.into())));
            } else if file.as_encoded_bytes().starts_with(b"-") {
                arguments[1] = Path::new(".").join(file).into();
            }
        }
        if let Ok(matches) =
            run::Args::augment_args(clap::Command::new("run")).try_get_matches_from(&arguments)
        {
            return run::Args::from_arg_matches(&matches).map(Command::Run);
        }
    }
    let colour =
        if terminal::has_colour(&std::io::stderr()) { ColorChoice::Auto } else { ColorChoice::Never };
    let try_parse = |arguments: &[OsString]| {
        Cli::command().color(colour).no_binary_name(true).try_get_matches_from(arguments)
    };
    let matches = try_parse(&arguments).map_err(|error| {
        // Messages quote arguments, and those may hold control characters.
        let harmless: Vec<OsString> =
            arguments.iter().map(|text| printable(text.as_encoded_bytes()).into()).collect();
        try_parse(&harmless).err().unwrap_or(error)
    })?;
    Ok(Cli::from_arg_matches(&matches)?.command)
}

/// A word that names no file, but is like a subcommand, is left for the parser to correct.
fn implies_run(first: &OsStr) -> bool {
    let is_command =
        |word| Command::has_subcommand(word) || ["help", "-h", "--help", "-V", "--version"].contains(&word);
    let is_word = first.as_encoded_bytes().iter().all(u8::is_ascii_lowercase);
    let is_misspelt = || {
        let error = Cli::command().no_binary_name(true).try_get_matches_from([first]).err();
        error.is_some_and(|error| error.get(clap::error::ContextKind::SuggestedSubcommand).is_some())
    };
    !(first.to_str().is_some_and(is_command) || (is_word && !Path::new(first).exists() && is_misspelt()))
}
