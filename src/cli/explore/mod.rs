//! `pxem explore`: runs a program, and writes one page that shows what the JIT made of it.

mod report;
mod source;

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use super::options::{BehaviourArgs, JitArgs};
use super::program::{ProgramArgs, STANDARD_INPUT, takes_standard_input};
use super::streams::{Diagnostics, Input, Output};
use super::{execute, terminal};
use crate::engine::policy::WATCHED_LAP;
use crate::engine::{Monitor, Recording};
use crate::runtime::text;
use crate::{Error, ErrorKind, Options};

const SCRIPTS: [&str; 5] = [
    include_str!("list.js"),
    include_str!("diff.js"),
    include_str!("graph.js"),
    include_str!("timeline.js"),
    include_str!("page.js"),
];

const EXAMPLE: &str = "Example:
  pxem explore primes.txt --input limit.txt --out primes.html

It compiles as --hot-threshold 200 does, so that each run shows the same regions. Give --compile to see a usual run.";

#[derive(clap::Args)]
#[command(after_help = EXAMPLE)]
pub struct Args {
    /// What the program reads [default: standard input]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    /// The page to write. With -, it takes the place of the program's output
    #[arg(long, value_name = "PAGE.html")]
    out: PathBuf,
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    behaviour: BehaviourArgs,
    #[command(flatten)]
    jit: JitArgs,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let options = args.jit.options(&args.behaviour, args.program.language())?;
    let hot_threshold = options.hot_threshold.or(args.jit.compile.is_none().then_some(WATCHED_LAP));
    takes_standard_input(std::slice::from_ref(&args.program), &args.input)?;
    let program = args.program.load()?;
    let mut input: Box<dyn Read> = match args.input.as_deref().filter(|&path| path != STANDARD_INPUT) {
        Some(path) => Box::new(
            File::open(path)
                .map_err(|cause| text::unreadable(&format!("`{}`", text::display(path)), cause))?,
        ),
        None => Box::new(Input),
    };
    refuse_to_overwrite_a_source(args)?;
    // The page is opened first, so that no long run is wasted.
    let mut page: Box<dyn Write>;
    let mut output: Box<dyn Write>;
    if args.out.as_path() == STANDARD_INPUT {
        page = Box::new(Output::Standard);
        output = Box::new(io::sink());
    } else {
        let file =
            File::create(&args.out).map_err(|cause| text::unwritable(ErrorKind::Load, &args.out, cause))?;
        page = Box::new(file);
        output = Box::new(Output::Standard);
    }
    let monitor =
        Monitor { sink: Some(&mut Diagnostics), recording: Some(Recording::new()), ..Monitor::default() };
    let options = Options { hot_threshold, takes_samples: true, warns: !args.program.no_warnings, ..options };
    let ran = execute::run(&program, options, &mut input, &mut output, monitor);
    if let Some(recording) = &ran.recording {
        let report = report::build(&args.program.title(), &*program.code, &ran, recording, hot_threshold);
        page.write_all(html(&report).as_bytes())
            .map_err(|cause| text::unwritable(ErrorKind::Io, &args.out, cause))?;
    }
    if ran.stats.regions == 0 && !args.program.no_warnings {
        terminal::note("note: nothing was compiled; --hot-threshold 0 compiles at the first chance\n");
    }
    Ok(ran.status.into())
}

fn refuse_to_overwrite_a_source(args: &Args) -> Result<(), Error> {
    let Ok(out) = fs::canonicalize(&args.out) else { return Ok(()) };
    let is_out = |path: &PathBuf| path.is_file() && fs::canonicalize(path).is_ok_and(|path| path == out);
    let sources = [&args.program.file, &args.program.contents_file, &args.input, &Some("/dev/stdin".into())];
    if sources.into_iter().flatten().any(is_out) {
        let message = format!("--out would overwrite `{}`, which the run reads", text::display(&args.out));
        return Err(Error::load(message));
    }
    Ok(())
}

/// The user's text reaches the page only as JSON, in which no `<` is left to end the script element.
fn html(report: &serde_json::Value) -> String {
    include_str!("page.html")
        .replacen("/* style */", include_str!("page.css"), 1)
        .replacen("/* script */", &SCRIPTS.join("\n"), 1)
        .replacen("/* report */", &report.to_string().replace('<', "\\u003c"), 1)
}
