//! The `pxem` command: arguments and presentation, with a file for each subcommand.

mod arguments;
mod bench;
mod check;
mod debug;
mod dump_dir;
mod execute;
mod explain;
mod explore;
mod generate;
mod misread;
mod options;
mod pack;
mod profile;
mod program;
mod run;
mod scatter;
#[cfg(unix)]
mod signals;
mod stats;
mod streams;
mod table;
mod terminal;
#[cfg(unix)]
mod timer;
mod watchdog;

/// Where there are no signals, a thread rings the alarm.
#[cfg(not(unix))]
mod signals {
    pub fn alarm_flags() -> Option<std::sync::Arc<crate::runtime::AlarmFlags>> {
        None
    }
    pub fn is_caught() -> bool {
        false
    }
    pub fn resumptions() -> u32 {
        0
    }
    pub fn stay_mortal() {}
    pub fn catch_termination() {}
    pub fn watch_children_and_pauses() {}
    pub fn ring_regularly(_: Option<std::time::Duration>) -> bool {
        false
    }
    pub fn die_if_caught() {}
    pub fn catch_ctrl_c() {}
    pub fn take_ctrl_c() -> bool {
        false
    }
}

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::runtime::{Severity, system};
use crate::{Error, ErrorKind};

// The exit statuses.
const SUCCEEDED: u8 = 0;
const CANNOT_START: u8 = ErrorKind::Load.exit_status();
const LIMIT_REACHED: u8 = ErrorKind::Timeout.exit_status();

const EXAMPLES: &str = r"Examples:
  pxem 'Hello, world!.pxe'          run a Pxem file: its name is the code
  pxem run -c 'Hi\n.p' --escapes    run code from the command line
  pxem primes.txt --profile         run a listing, and see where the time went
  pxem stars.dust                   run Pixiedust
  pxem primes.b --cells 16          run brainfuck; Sesos is .sasm or .sbin
  pxem debug primes.txt             step through it, forwards and back
  pxem explain -c 'ak.-.n'          say what each step does
  pxem pack primes.txt --out dist   write a listing as a real Pxem file
  pxem bench primes.txt --ablate    time each engine, and each optimisation

`pxem FILE` is short for `pxem run FILE`. `pxem run --help` lists the options and the passes.

Exit status: 0 the program ended; 1 it failed, or its input or output did; 2 it could not start; 3 it reached a limit.";

/// An optimising JIT for Pxem and seven other esoteric languages
#[derive(Parser)]
#[command(name = "pxem", bin_name = "pxem", version, after_help = EXAMPLES, max_term_width = 80)]
#[command(override_usage = "pxem FILE [OPTIONS]\n       pxem <COMMAND>")]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Run a program
    Run(run::Args),
    /// Step through a program, forwards and back
    Debug(debug::Args),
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
    /// Run a program, and write a page that shows what the JIT made of it
    Explore(explore::Args),
    /// Time programs on each engine, and on other implementations
    Bench(bench::Args),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
}

/// Runs the command that the process's arguments name.
pub fn main() -> ExitCode {
    signals::stay_mortal();
    system::share_one_heap_if_capped();
    let outcome = match arguments::parse(std::env::args_os().skip(1).collect()) {
        Ok(Command::Run(args)) => run::run(&args),
        Ok(Command::Debug(args)) => debug::run(&args),
        Ok(Command::Check(args)) => check::run(&args),
        Ok(Command::Explain(args)) => explain::run(&args),
        Ok(Command::Pack(args)) => pack::run(&args),
        Ok(Command::Generate(args)) => generate::run(&args),
        Ok(Command::Scatter(args)) => scatter::run(&args),
        Ok(Command::Explore(args)) => explore::run(&args),
        Ok(Command::Bench(args)) => bench::run(&args),
        Ok(Command::Completions { shell }) => terminal::print([arguments::completions(shell)]),
        Err(error) if error.use_stderr() => {
            let _ = error.print();
            Ok(ExitCode::from(CANNOT_START))
        }
        Err(help) if terminal::has_colour(&std::io::stdout()) => {
            Ok(help.print().map_or(ExitCode::FAILURE, |()| ExitCode::SUCCESS))
        }
        Err(help) => terminal::print([help.to_string()]),
    };
    signals::die_if_caught();
    outcome.unwrap_or_else(|error| fail(&error).into())
}

/// Reports an error, and returns its exit status.
fn fail(error: &Error) -> u8 {
    // Whoever closed the pipe has all that they want.
    if error.io_error().is_some_and(|cause| cause.kind() == std::io::ErrorKind::BrokenPipe) {
        return SUCCEEDED;
    }
    terminal::report(Severity::Error, error);
    error.kind().exit_status()
}
