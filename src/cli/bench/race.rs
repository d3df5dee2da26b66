//! Timing the contenders on one program, and holding them to one answer.

use std::ffi::OsString;
use std::path::Path;

use super::entry::{Contender, Dropped, Entry};
use super::process::{Ending, Launcher, Outcome};
use super::{Args, Progress, Scratch, difference};
use crate::cli::signals;
use crate::runtime::{printable, text};

/// The lines of standard error that are shown.
const LAST_LINES: usize = 8;

/// The words of our own commands that come before their flags: the executable, and `run`.
const WORDS_BEFORE_FLAGS: usize = 2;

/// How often each contender is run, untimed and timed.
pub fn repetitions(args: &Args) -> u64 {
    u64::from(args.warmup.max(1)) + u64::from(args.runs)
}

/// Contenders take turns, so that a change in the machine's load falls on all alike.
pub fn run(args: &Args, entry: &mut Entry, scratch: &Scratch, progress: &mut Progress) {
    let launcher =
        Launcher { input: entry.input.as_ref().map(|input| &*input.path), limit: args.timeout, scratch };
    let outputs = ["expected", "found"].map(|name| scratch.path().join(name));
    let mut first: Option<(String, Outcome)> = None;
    let first_timed = repetitions(args) - u64::from(args.runs);
    for repetition in 0..repetitions(args) {
        for contender in &mut entry.contenders {
            progress.start(&format!("{} on {}", contender.name, entry.name));
            if signals::is_caught() {
                return;
            } else if contender.dropped.is_some() {
                continue;
            }
            let copy = (repetition == 0).then(|| &*outputs[usize::from(first.is_some())]);
            contender.dropped = match launcher.run(&contender.command, copy) {
                Err(cause) => Some(Dropped::Wrong(format!("cannot be run: {cause}"))),
                Ok(Ending::TimedOut) => Some(Dropped::TimedOut),
                Ok(Ending::Finished(outcome)) => {
                    if repetition >= first_timed {
                        contender.runs.push(outcome.usage);
                    }
                    let (name, expected) =
                        first.get_or_insert_with(|| (contender.name.clone(), outcome.clone()));
                    judge(contender, &outcome, (name, expected), outputs.each_ref().map(|path| &**path))
                }
            };
        }
    }
    if args.ablate {
        let code = machine_code(&launcher, &entry.contenders[0]);
        for contender in entry.contenders.iter_mut().filter(|contender| contender.is_ablation) {
            contender.changes_code = code.and_then(|code| Some(machine_code(&launcher, contender)? != code));
        }
    }
}

fn judge(
    contender: &mut Contender,
    outcome: &Outcome,
    (name, expected): (&str, &Outcome),
    outputs: [&Path; 2],
) -> Option<Dropped> {
    contender.failure = Some(outcome.status).filter(|status| !status.success());
    if contender.failure.is_some() {
        let lines: Vec<_> =
            text::lines(outcome.errors.tail.trim_ascii_end()).filter(|line| !line.is_empty()).collect();
        let shown = lines[lines.len().saturating_sub(LAST_LINES)..]
            .iter()
            .map(|line| format!("  | {}\n", printable(line)));
        let heading =
            if lines.is_empty() { "it wrote nothing to standard error" } else { "its standard error ends" };
        contender.detail =
            format!("it ends with {}, and {heading}\n{}", outcome.status, shown.collect::<String>());
    }
    if outcome.status.success() != expected.status.success() {
        return Some(Dropped::Wrong(format!("ends with {}, unlike {name}", outcome.status)));
    }
    if outcome.output.is_none() || outcome.output == expected.output {
        return None;
    }
    contender.detail += &difference::describe([name, &contender.name], outputs);
    Some(Dropped::Wrong(format!("output differs from {name}")))
}

/// A hash of all that is compiled. A dump makes the run repeatable.
fn machine_code(launcher: &Launcher<'_>, contender: &Contender) -> Option<u64> {
    if contender.dropped.is_some() || signals::is_caught() {
        return None;
    }
    let mut command = contender.command.clone();
    command.insert(WORDS_BEFORE_FLAGS, OsString::from("--dump=asm"));
    match launcher.run(&command, None) {
        Ok(Ending::Finished(outcome)) => Some(outcome.errors.hash),
        _ => None,
    }
}
