//! From the words on the command line to a subcommand.
//!
//! Any name is a Pxem program, so some words that look like flags or commands are files.

use std::ffi::{OsStr, OsString};
use std::path::Path;

use clap::error::{ContextKind, ErrorKind};
use clap::{Args, ColorChoice, CommandFactory, FromArgMatches, Subcommand};

use super::{Cli, Command, run, terminal};
use crate::runtime::printable;

/// The flags whose value may start with a dash.
const TAKE_ANY_VALUE: [&str; 3] = ["-c", "--code", "--contents"];

/// Building the whole parser takes longer than most programs run, so `run` builds only its own, and
/// the usual call builds none.
pub fn parse(mut arguments: Vec<OsString>) -> Result<Command, clap::Error> {
    if let Some(error) = unknown_command(&arguments) {
        return Err(error);
    } else if arguments.first().is_some_and(|first| !is_command(first)) {
        arguments.insert(0, "run".into());
    }
    let is_file = |word: &OsStr| word.as_encoded_bytes().contains(&b'.') && Path::new(word).is_file();
    if let [command, file] = &arguments[..]
        && command == "run"
        && is_file(file)
    {
        return Ok(Command::Run(run::Args::for_file(file.into())));
    }
    for index in 1..arguments.len() {
        let before = &arguments[index - 1];
        let word = &arguments[index];
        if word.as_encoded_bytes().starts_with(b"-")
            && !TAKE_ANY_VALUE.iter().any(|flag| before == flag)
            && is_file(word)
        {
            arguments[index] = Path::new(".").join(word).into();
        }
    }
    if arguments.first().is_some_and(|first| first == "run")
        && let Ok(matches) =
            run::Args::augment_args(clap::Command::new("run")).try_get_matches_from(&arguments)
    {
        return run::Args::from_arg_matches(&matches).map(Command::Run);
    }
    let try_parse = |arguments: &[OsString]| parser().try_get_matches_from(arguments);
    let matches = try_parse(&arguments).map_err(|error| {
        // Messages quote arguments, and those may hold control characters.
        let harmless: Vec<OsString> =
            arguments.iter().map(|text| printable(text.as_encoded_bytes()).into()).collect();
        try_parse(&harmless).err().unwrap_or(error)
    })?;
    Ok(Cli::from_arg_matches(&matches)?.command)
}

fn parser() -> clap::Command {
    let colour =
        if terminal::has_colour(&std::io::stderr()) { ColorChoice::Auto } else { ColorChoice::Never };
    Cli::command().color(colour).no_binary_name(true)
}

fn is_command(word: &OsStr) -> bool {
    word.to_str().is_some_and(|word| {
        Command::has_subcommand(word) || ["help", "-h", "--help", "-V", "--version"].contains(&word)
    })
}

/// A first word that names no file was meant for a command, if it is like one or a file follows it.
fn unknown_command(arguments: &[OsString]) -> Option<clap::Error> {
    let word =
        arguments.first()?.to_str().filter(|word| word.bytes().all(|byte| byte.is_ascii_lowercase()))?;
    if is_command(word.as_ref()) || Path::new(word).exists() {
        return None;
    }
    let error = parser().try_get_matches_from([word]).err()?;
    let letters = |word: &str| std::collections::BTreeSet::from_iter(word.bytes());
    // The parser's own guess misses two swapped letters in a short name.
    let swapped = parser()
        .get_subcommands()
        .map(|command| command.get_name().to_owned())
        .find(|name| letters(name) == letters(word));
    match swapped {
        Some(name) => Some(parser().error(
            ErrorKind::InvalidSubcommand,
            format!("unrecognized subcommand '{word}'\n\n  tip: a similar subcommand exists: '{name}'"),
        )),
        None if error.get(ContextKind::SuggestedSubcommand).is_some() => Some(error),
        None => arguments.get(1).filter(|next| !next.as_encoded_bytes().starts_with(b"-")).map(|_| error),
    }
}

/// `pxem FILE` is `pxem run FILE`, so the flags of `run` are completed there too.
pub fn completions(shell: clap_complete::Shell) -> Vec<u8> {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut run::Args::augment_args(Cli::command()), "pxem", &mut script);
    script
}
