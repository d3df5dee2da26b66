//! `pxem debug`. The program has standard output to itself, and the debugger speaks on standard error.

use std::io::{self, BufRead, IsTerminal};
use std::ops::Range;
use std::path::PathBuf;
use std::process::ExitCode;

use rustyline::error::ReadlineError;
use rustyline::{Behavior, Config, DefaultEditor};

use super::options::BehaviourArgs;
use super::program::{self, ProgramArgs};
use super::streams::Output;
use super::{signals, terminal};
use crate::Error;
use crate::debugger::{Command, Debugger, Sinks};
use crate::engine::stepping::Part;
use crate::runtime::{Severity, printable, text};

const HELP: &str = "Commands:
  step [N]                run one command of the program, or N
  next                    the same, but run a call to its end
  finish                  run until the current call returns
  continue                run at full speed to a breakpoint, or until Ctrl-C
  back [N]                undo one step, or N
  break [LINE[:COLUMN]]   stop before the command there, or list the breakpoints
  delete [LINE[:COLUMN]]  remove the breakpoint there, or all
  state                   show the machine
  where                   show the current command, and the calls that wait
  help                    show this list
  quit                    leave
Any start of a name will do, and s and b mean step and break.
On a terminal, an empty line repeats a command.";

/// Where two start alike, the earlier is meant.
const NAMES: [&str; 11] =
    ["step", "next", "finish", "continue", "break", "back", "delete", "state", "where", "help", "quit"];

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub struct Args {
    /// The program's input [default: none]
    #[arg(long, value_name = "FILE")]
    input: Option<PathBuf>,
    #[command(flatten)]
    program: ProgramArgs,
    #[command(flatten)]
    behaviour: BehaviourArgs,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    if program::takes_standard_input(std::slice::from_ref(&args.program), &args.input)? {
        return Err(Error::load("standard input holds the debugger's commands, so `-` cannot be used here"));
    }
    let options = args.behaviour.options(args.program.language())?;
    let input = args.input.as_deref().map(text::read).transpose()?.unwrap_or_default();
    let mut debugger = Debugger::new(
        args.program.load()?,
        &options,
        input,
        &mut [&mut Output::Standard, &mut Output::Errors],
    );
    let config = Config::builder().behavior(Behavior::PreferTerm).auto_add_history(true).build();
    let mut editor = io::stdin().is_terminal().then(|| DefaultEditor::with_config(config).ok()).flatten();
    signals::catch_ctrl_c();
    if editor.is_some() {
        terminal::note("`help` lists the commands.\n");
    }
    show_stop(&debugger);

    let mut last = String::new();
    while let Some(line) = read_line(editor.as_mut())? {
        if !line.trim().is_empty() || editor.is_none() {
            last = line;
        }
        match obey(&mut debugger, &last) {
            Ok(true) => {}
            Ok(false) => break,
            Err(error) => terminal::report(Severity::Error, &error),
        }
    }
    // Dropping it would wait for the compiler.
    std::mem::forget(debugger);
    Ok(ExitCode::SUCCESS)
}

/// `None` at the end of the commands.
fn read_line(editor: Option<&mut DefaultEditor>) -> Result<Option<String>, Error> {
    let Some(editor) = editor else {
        let mut line = Vec::new();
        let read = io::stdin().lock().read_until(b'\n', &mut line);
        let count = read.map_err(|cause| text::unreadable("the commands", cause))?;
        return Ok((count > 0).then(|| String::from_utf8_lossy(&line).into_owned()));
    };
    loop {
        match editor.readline("(pxem) ") {
            Err(ReadlineError::Interrupted) => {}
            line => return Ok(line.ok()),
        }
    }
}

/// Returns whether to go on.
fn obey(debugger: &mut Debugger, line: &str) -> Result<bool, Error> {
    let mut words = line.split_whitespace();
    let Some(word) = words.next() else { return Ok(true) };
    let quoted = |word: &str| format!("`{}`", printable(word.as_bytes()));
    let unknown = || Error::load(format!("{} is no command", quoted(word))).with_help("`help` lists them");
    let name = NAMES.into_iter().find(|name| name.starts_with(word)).ok_or_else(unknown)?;
    let argument = matches!(name, "step" | "back" | "break" | "delete").then(|| words.next()).flatten();
    if let Some(extra) = words.next() {
        return Err(Error::load(format!("`{name}` has no use for {}", quoted(extra))));
    }
    let count = || {
        let no_number = |word| Error::load(format!("expected a number of steps, found {}", quoted(word)));
        argument.map_or(Ok(1), |word| word.parse().map_err(|_| no_number(word)))
    };
    match (name, argument) {
        ("step", _) => go(debugger, Command::Step(count()?)),
        ("back", _) => go(debugger, Command::Back(count()?)),
        ("next", _) => go(debugger, Command::Next),
        ("finish", _) => go(debugger, Command::Finish),
        ("continue", _) => go(debugger, Command::Continue),
        ("break" | "delete", Some(place)) => {
            let ops = debugger.command_at(bytes_at(debugger, place)?);
            let first = *ops.first().ok_or_else(|| Error::load(format!("there is no command at {place}")))?;
            let mut breakpoints = debugger.breakpoints().to_vec();
            if name == "break" {
                breakpoints.extend(ops);
            } else {
                breakpoints.retain(|pc| !ops.contains(pc));
            }
            debugger.set_breakpoints(breakpoints);
            let verb = if name == "break" { "breakpoint at" } else { "no breakpoint at" };
            terminal::note(&format!("{verb} {}\n", debugger.program().code.describe(first)));
        }
        ("break", None) => show_breakpoints(debugger),
        ("delete", None) => {
            debugger.set_breakpoints(Vec::new());
            show_breakpoints(debugger);
        }
        ("state", _) => show_state(debugger),
        ("where", _) => show_calls(debugger),
        ("help", _) => terminal::note(&format!("{HELP}\n")),
        _ => return Ok(false),
    }
    Ok(true)
}

/// The bytes of the text from a place to the end of its line. A binary is one line, and each byte is a column.
fn bytes_at(debugger: &Debugger, place: &str) -> Result<Range<usize>, Error> {
    let (line, column) = place.split_once(':').unwrap_or((place, "1"));
    let (Ok(number @ 1..), Ok(column @ 1..)) = (line.parse::<usize>(), column.parse::<usize>()) else {
        return Err(Error::load(format!(
            "expected LINE or LINE:COLUMN, found `{}`",
            printable(place.as_bytes())
        )));
    };
    let code = &debugger.program().code;
    let Some(document) = code.document() else {
        return Ok(if number == 1 { column - 1..code.source().len() } else { 0..0 });
    };
    let missing = || Error::load(format!("the program has no line {number}"));
    let line = text::lines(document).nth(number - 1).ok_or_else(missing)?;
    let start = text::offset_in(document, line);
    let within = if code.place_counts_bytes() { column - 1 } else { text::bytes_before_column(line, column) };
    Ok(start.saturating_add(within)..start + line.len())
}

fn go(debugger: &mut Debugger, command: Command) {
    let sinks: &mut Sinks<'_> = &mut [&mut Output::Standard, &mut Output::Errors];
    signals::take_ctrl_c();
    debugger.start(command);
    let pause = loop {
        if let Some(pause) = debugger.work(sinks) {
            break pause;
        }
        if signals::take_ctrl_c() {
            break debugger.interrupt(sinks);
        }
    };
    if let Some(note) = pause.note() {
        terminal::note(&format!("{note}\n"));
    }
    show_stop(debugger);
}

fn show_stop(debugger: &Debugger) {
    match debugger.error() {
        Some(error) => terminal::report(Severity::Error, error),
        None => show_place(debugger),
    }
    show_state(debugger);
}

fn show_place(debugger: &Debugger) {
    let report = debugger.report();
    if report.has_ended && debugger.error().is_none() {
        return terminal::note("the program has ended\n");
    }
    let code = &debugger.program().code;
    let heading = Error::load(format!("before {}", code.spelling(report.pc)));
    terminal::note(&format!("{:#}\n", heading.at(code.place(report.pc))));
}

fn show_state(debugger: &Debugger) {
    for part in &debugger.report().parts {
        terminal::note(&match part {
            Part::Value { name, value } => format!("  {name}: {value}\n"),
            Part::Cells { name, cells, .. } if cells.is_empty() => format!("  {name}: empty\n"),
            Part::Cells { name, cells, marked } => {
                let show = |(index, cell): (usize, &String)| match Some(index) == *marked {
                    true => format!(" [{cell}]"),
                    false => format!(" {cell}"),
                };
                format!("  {name}:{}\n", cells.iter().enumerate().map(show).collect::<String>())
            }
            Part::Picture { name, lines } => format!("  {name}:\n    {}\n", lines.join("\n    ")),
        });
    }
}

fn show_calls(debugger: &Debugger) {
    show_place(debugger);
    let report = debugger.report();
    for &caller in &report.callers {
        terminal::note(&format!("  called from {}\n", debugger.program().code.describe(caller)));
    }
    if let hidden @ 1.. = report.depth - report.callers.len() {
        terminal::note(&format!("  and {hidden} more calls\n"));
    }
}

fn show_breakpoints(debugger: &Debugger) {
    let code = &debugger.program().code;
    // A command that repetition has copied has several.
    let mut ops = debugger.breakpoints().to_vec();
    ops.sort_by_key(|&pc| code.extent(pc).start);
    ops.dedup_by_key(|pc| code.extent(*pc).start);
    if ops.is_empty() {
        terminal::note("there are no breakpoints\n");
    }
    for pc in ops {
        terminal::note(&format!("breakpoint at {}\n", code.describe(pc)));
    }
}
