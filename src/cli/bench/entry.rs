//! The programs of a shootout, each with its input and the commands that run it.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::process::ExitStatus;

use clap::ValueEnum;

use super::process::Usage;
use super::{Args, Peer, Scratch};
use crate::cli::options::{flag, spelling};
use crate::cli::program::{self, ProgramArgs, STANDARD_INPUT, is_stored};
use crate::cli::{pack, streams, terminal};
use crate::lang::pxem;
use crate::lang::pxem::tools::{self, Packed, Packing};
use crate::runtime::{Severity, text};
use crate::{Engine, Error, Language, Pass, Program};

pub struct Entry {
    pub name: String,
    pub input: Option<Input>,
    pub contenders: Vec<Contender>,
}

#[derive(Clone)]
pub struct Input {
    /// What the user called it.
    pub name: String,
    /// A file that every run can read from the start.
    pub path: PathBuf,
}

#[derive(Default)]
pub struct Contender {
    pub name: String,
    pub command: Vec<OsString>,
    /// Whether it is `jit` without a pass, and if so, whether that makes any difference to the code.
    pub is_ablation: bool,
    pub changes_code: Option<bool>,
    pub runs: Vec<Usage>,
    /// Why it is out of the race.
    pub dropped: Option<Dropped>,
    /// How the program ended, if in an error.
    pub failure: Option<ExitStatus>,
    /// Lines that say more of what went wrong.
    pub detail: String,
}

pub enum Dropped {
    TimedOut,
    Wrong(String),
}

pub fn all(args: &Args, scratch: &Scratch) -> Result<Vec<Entry>, Error> {
    let more = args.more.iter().map(|file| args.program.with_file(file.clone()));
    let programs: Vec<ProgramArgs> = [args.program.clone()].into_iter().chain(more).collect();
    let is_dropped = !program::takes_standard_input(&programs, &args.input)? && args.input.is_none();
    if is_dropped && streams::is_input_offered() && !args.program.no_warnings {
        let warning = Error::load("the programs are not given what is piped in")
            .with_help("to give it to them, use `--input -`");
        terminal::report(Severity::Warning, &warning);
    }
    let input =
        args.input.as_deref().map(|input| replayable(input, &scratch.path().join("input"))).transpose()?;
    let entry = |(index, given): (usize, ProgramArgs)| {
        let folder = scratch.path().join(index.to_string());
        let beside = given.file.as_deref().filter(|file| is_stored(file)).and_then(input_beside);
        let input = input.clone().or(beside.map(|path| Input { name: text::display(&path), path }));
        let name = given.title();
        let program = stored(given, &folder)?;
        Ok(Entry { name, input, contenders: contenders(args, &program, &folder)? })
    };
    programs.into_iter().enumerate().map(entry).collect()
}

/// `NAME.in` for `NAME.b`, or else `NAME.b.in`, as public suites name it.
fn input_beside(program: &Path) -> Option<PathBuf> {
    let names = [program.with_extension("in"), program.with_added_extension("in")];
    names.into_iter().find(|path| path.is_file() && path != program)
}

/// A pipe is read once, into a copy.
fn replayable(input: &Path, copy: &Path) -> Result<Input, Error> {
    let store = || {
        if is_stored(input) {
            return File::open(input).map(|_| input.to_owned());
        }
        let mut source: Box<dyn Read> =
            if input == STANDARD_INPUT { Box::new(streams::Input) } else { Box::new(File::open(input)?) };
        io::copy(&mut source, &mut File::create(copy)?).map(|_| copy.to_owned())
    };
    let name = text::display(input);
    store().map_err(|cause| text::unreadable(&format!("`{name}`"), cause)).map(|path| Input { name, path })
}

/// The same program, from files that can be read again.
fn stored(mut program: ProgramArgs, folder: &Path) -> Result<ProgramArgs, Error> {
    let language = program.language();
    for path in
        [&mut program.file, &mut program.contents_file].into_iter().flatten().filter(|path| !is_stored(path))
    {
        let name = match language.format().extensions.first() {
            Some(extension) => format!("piped{extension}").into(),
            None => path.file_name().unwrap_or_default().to_owned(),
        };
        *path = pack::save(&Packed { name, contents: &program::read(path)? }, &folder.join("piped"), false)?;
    }
    Ok(program)
}

fn contenders(args: &Args, given: &ProgramArgs, folder: &Path) -> Result<Vec<Contender>, Error> {
    let language = given.language();
    let program = given.load()?;
    args.behaviour.options(language)?;
    // Without /proc, only the name that this process was started by is known.
    let own_path = std::env::current_exe()
        .map(OsString::from)
        .ok()
        .or_else(|| std::env::args_os().next())
        .unwrap_or_default();
    let ours = |name: String, choice: OsString, is_ablation| {
        let mut command = vec![own_path.clone(), "run".into(), choice];
        // Without one seed, the outputs could not agree.
        if language.format().flags.contains(&"--seed") && args.behaviour.seed.is_none() {
            command.push("--seed=0".into());
        }
        Contender {
            name,
            command: [command, args.behaviour.forward(), given.forward()].concat(),
            is_ablation,
            ..Contender::default()
        }
    };
    let engines = Engine::value_variants()
        .iter()
        .filter(|&engine| args.engine.contains(engine) || (args.ablate && *engine == Engine::Jit));
    let mut contenders: Vec<Contender> =
        engines.map(|&engine| ours(spelling(engine), flag("--engine", engine), false)).collect();
    let passes = Pass::ALL.iter().filter(|&&pass| args.ablate && language.has_pass(pass));
    contenders.extend(
        passes.map(|&pass| ours(format!("jit without {}", pass.name()), flag("--disable", pass), true)),
    );
    if !args.peer.is_empty() {
        let file = real_file(given, &program, folder)?;
        let command =
            |peer: &Peer| peer.words.iter().map(OsString::from).chain([file.clone().into()]).collect();
        contenders.extend(args.peer.iter().map(|peer| Contender {
            name: peer.name.clone(),
            command: command(peer),
            ..Contender::default()
        }));
    }
    // Results go by name, so no two may share one.
    for index in 0..contenders.len() {
        while contenders[..index].iter().any(|other| other.name == contenders[index].name) {
            contenders[index].name.push('′');
        }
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
