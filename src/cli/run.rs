//! `pxem run`.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::path::PathBuf;
use std::process::ExitCode;
use std::time::Duration;

use super::options::{BehaviourArgs, seconds};
use super::program::{ProgramArgs, refuse};
use super::watchdog::{self, Watched};
use super::{stats, terminal};
use crate::engine::{DEFAULT_THRESHOLD, Monitor};
use crate::ir::dump::Dump;
use crate::runtime::Streams;
use crate::{Compile, Engine, Error, Language, Options, Pass};

const EXAMPLES: &str = "Examples:
  pxem run -c '._.c.!.n' --cells big
  pxem run primes.txt --timeout 2 --max-memory 64M
  pxem run primes.txt --disable select,ranges --dump ir,asm";

#[derive(clap::Args, Default)]
#[command(after_help = EXAMPLES)]
pub struct Args {
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    behaviour: BehaviourArgs,
    /// Stop the program after this long
    #[arg(long, value_name = "SECONDS", value_parser = seconds)]
    timeout: Option<Duration>,

    /// How to execute the program
    #[arg(long, value_enum, default_value_t, help_heading = "Engine")]
    engine: Engine,
    /// Where `jit` compiles
    #[arg(long, value_enum, default_value_t, value_name = "WHERE", help_heading = "Engine")]
    compile: Compile,
    /// Compile code after N rounds or calls, in the foreground and whatever it costs. 0 compiles at the first chance
    #[arg(long, value_name = "N", help_heading = "Engine")]
    hot_threshold: Option<u32>,
    /// Turn optimisations off
    #[arg(long, value_name = "PASS,...", value_delimiter = ',', help_heading = "Engine")]
    disable: Vec<Pass>,

    /// Show each compiled region
    #[arg(long, value_name = "STAGE,...", value_delimiter = ',', help_heading = "Watching")]
    dump: Vec<Dump>,
    /// Print times, regions, code size and exits at the end
    #[arg(long, value_name = "FORMAT", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "text", help_heading = "Watching")]
    stats: Option<stats::Format>,
    /// Print a line for each compilation and each new side exit
    #[arg(long, help_heading = "Watching")]
    log_jit: bool,
    /// Write /tmp/perf-PID.map, so that `perf report` names the loops
    #[arg(long, help_heading = "Watching")]
    perf_map: bool,
    /// Interpret, and print each step with the state that it leaves
    #[arg(long, help_heading = "Watching")]
    trace: bool,
}

impl Args {
    pub fn for_file(file: PathBuf) -> Self {
        Self { program: ProgramArgs::for_file(file), ..Self::default() }
    }

    fn options(&self) -> Result<Options, Error> {
        let language = self.program.language();
        // Pxem lets the passes of other front ends be named, to no effect.
        let is_pxem = matches!(language, Language::Pxem | Language::Listing);
        if let Some(pass) = self.disable.iter().find(|&&pass| !is_pxem && !language.has_pass(pass)) {
            refuse(language, [(&format!("--disable {}", pass.name())[..], true)])?;
        }
        Ok(Options {
            engine: self.engine,
            compile: self.compile,
            timeout: self.timeout,
            // What a dump shows should not depend on the clock.
            hot_threshold: self.hot_threshold.or((!self.dump.is_empty()).then_some(DEFAULT_THRESHOLD)),
            disabled: self.disable.clone(),
            flush_promptly: io::stdout().is_terminal()
                || (language == Language::Pixiedust && io::stderr().is_terminal()),
            ..self.behaviour.options(language)?
        })
    }
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let options = args.options()?;
    let runner = args.program.load()?.prepare(&options);
    let mut perf_map = args.perf_map.then(create_perf_map).transpose()?;
    let mut monitor = Monitor {
        sink: Some(&mut Watched(io::stderr())),
        dumps: &args.dump,
        log: args.log_jit,
        trace: args.trace,
        perf_map: perf_map.as_mut().map(|file| file as &mut dyn Write),
    };
    let (mut input, mut output) = (Watched(io::stdin().lock()), Watched(terminal::stdout()));
    watchdog::start(&options);
    let (stats, outcome) = runner.watch(
        Streams { input: &mut input, output: &mut output, errors: &mut Watched(io::stderr()) },
        &mut monitor,
    );
    let status = outcome.map_or_else(|error| super::fail(&error), |()| 0);
    if !args.dump.is_empty() && stats.regions == 0 && args.engine == Engine::Jit && !args.trace {
        terminal::note(
            "note: nothing got hot enough to compile; --hot-threshold 0 compiles at the first chance\n",
        );
    }
    if let Some(format) = args.stats {
        terminal::note(&stats::render(&stats, format));
    }
    // Dropping it would wait for the compiler, whose work nobody needs now.
    std::mem::forget(runner);
    Ok(status.into())
}

/// `perf` looks in this one place. The folder is shared, so a file that is there is never reused.
fn create_perf_map() -> Result<File, Error> {
    let path = format!("/tmp/perf-{}.map", std::process::id());
    let _ = fs::remove_file(&path);
    let created = File::options().append(true).create_new(true).open(&path);
    created.map_err(|cause| Error::load(format!("cannot create {path} for --perf-map")).caused_by(cause))
}
