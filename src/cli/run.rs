//! `pxem run`.

use std::fs::{self, File};
use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::ValueEnum;

use super::dump_dir::DumpDir;
use super::options::{BehaviourArgs, JitArgs};
use super::program::ProgramArgs;
use super::streams::{Diagnostics, Input, Output};
use super::watchdog::Watched;
use super::{execute, profile, stats, terminal};
use crate::engine::policy::WATCHED_LAP;
use crate::engine::{Monitor, Recording};
use crate::ir::dump::{Dump, Dumps};
use crate::ir::print::SourceMap;
use crate::{Engine, Error, Options};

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
    #[command(flatten)]
    jit: JitArgs,
    /// How to execute the program
    #[arg(long, value_enum, default_value_t, help_heading = "Engine")]
    engine: Engine,

    /// Show each compiled region. `asm` shows template code too
    #[arg(long, value_name = "VIEW,...", value_delimiter = ',', help_heading = "Watching")]
    dump: Vec<Dump>,
    /// Write the views into this folder, in a file for each region and view. Without --dump, all of them
    #[arg(long, value_name = "DIR", help_heading = "Watching")]
    dump_dir: Option<PathBuf>,
    /// Print times, regions, code size and exits at the end
    #[arg(long, value_name = "FORMAT", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "text", help_heading = "Watching")]
    stats: Option<stats::Format>,
    /// List the hottest loops at the end
    #[arg(long, help_heading = "Watching")]
    profile: bool,
    /// Print a line for each compilation, each new side exit, and each reason why hot code is not optimised yet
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
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let dumps =
        if args.dump.is_empty() && args.dump_dir.is_some() { Dump::value_variants() } else { &args.dump };
    let options = args.jit.options(&args.behaviour, args.program.language())?;
    let options = Options {
        engine: args.engine,
        // What a dump shows should not depend on the clock.
        hot_threshold: options.hot_threshold.or((!dumps.is_empty()).then_some(WATCHED_LAP)),
        takes_samples: args.profile,
        warns: !args.program.no_warnings,
        ..options
    };
    let program = args.program.load()?;
    let mut perf_map = args.perf_map.then(create_perf_map).transpose()?;
    let mut folder = args.dump_dir.as_deref().map(DumpDir::create).transpose()?;
    let mut save = folder
        .as_mut()
        .map(|folder| |name: &str, dumps: &Dumps, source: &dyn SourceMap| folder.save(name, dumps, source));
    let monitor = Monitor {
        sink: Some(&mut Watched(Diagnostics)),
        dumps,
        dump_handler: save.as_mut().map(|save| save as _),
        log: args.log_jit,
        trace: args.trace,
        perf_map: perf_map.as_mut().map(|file| file as &mut dyn Write),
        recording: args.profile.then(Recording::new),
        ..Monitor::default()
    };
    let ran = execute::run(&program, options, &mut Input, &mut Output::Standard, monitor);
    if !dumps.is_empty() && ran.stats.regions == 0 && args.engine == Engine::Jit && !args.trace {
        terminal::note(
            "note: nothing got hot enough to compile; --hot-threshold 0 compiles at the first chance\n",
        );
    }
    if let Some(recording) = &ran.recording {
        terminal::note(&profile::render(recording, &*program.code, args.engine));
    }
    if let Some(format) = args.stats {
        terminal::note(&stats::render(&ran.stats, format));
    }
    // Freeing a large program takes a while, and the process is about to end.
    std::mem::forget(program);
    folder.and_then(|folder| folder.failure).map_or(Ok(ran.status.into()), Err)
}

/// `perf` looks in this one place. The folder is shared, so a file that is there is never reused.
fn create_perf_map() -> Result<File, Error> {
    let path = format!("/tmp/perf-{}.map", std::process::id());
    let _ = fs::remove_file(&path);
    let created = File::options().append(true).create_new(true).open(&path);
    created.map_err(|cause| Error::load(format!("cannot create {path} for --perf-map")).caused_by(cause))
}
