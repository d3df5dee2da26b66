//! The arguments that name a program. Every subcommand that takes one shares them.

use std::ffi::OsString;
use std::path::{Path, PathBuf};

use super::options::{flag, refuse};
use super::{misread, streams, terminal};
use crate::lang::escapes::{echo_octal, unescape};
use crate::lang::{Escapes, Text};
use crate::runtime::{Place, Severity, text};
use crate::{Error, Language, Program};

/// The file name that stands for standard input.
pub const STANDARD_INPUT: &str = "-";

#[derive(clap::Args, Clone, Default)]
#[command(next_help_heading = "Program")]
pub struct ProgramArgs {
    /// A Pxem file, a listing (.txt), Pixiedust (.dust, .pixiedust), Sesos (.sasm, .sbin), brainfuck (.b, .bf, .bfk, .brainfuck), S.I.L.O.S (.silos), Fourier (.fourier), Cubically (.cb), Woefully (.woe), or - for standard input
    #[arg(required_unless_present = "code", help_heading = None)]
    pub file: Option<PathBuf>,
    /// The code itself, in place of a file
    #[arg(short, long, conflicts_with = "file", allow_hyphen_values = true)]
    code: Option<OsString>,
    /// The contents that go with --code
    #[arg(long, value_name = "TEXT", conflicts_with = "file", allow_hyphen_values = true)]
    contents: Option<OsString>,
    /// A file that holds those contents
    #[arg(long, value_name = "FILE", conflicts_with_all = ["file", "contents"])]
    pub contents_file: Option<PathBuf>,
    /// How to read the program [default: by its extension, and a listing for -]
    #[arg(long)]
    pub lang: Option<Language>,
    /// Read escapes in a listing, a Sesos binary, --code and --contents [default: printf]
    #[arg(long, value_name = "KIND", num_args = 0..=1, require_equals = true, default_missing_value = "printf")]
    escapes: Option<Escapes>,
    /// Make brainfuck's `#` show the tape on standard error, or stop the debugger
    #[arg(long)]
    hash: bool,
    /// Print no warnings
    #[arg(long)]
    pub no_warnings: bool,
}

/// Reads a source file, or standard input.
pub fn read(path: &Path) -> Result<Vec<u8>, Error> {
    if path == STANDARD_INPUT {
        text::read_from(streams::Input, 0, "standard input")
    } else {
        text::read(path)
    }
}

impl ProgramArgs {
    pub fn for_file(file: PathBuf) -> Self {
        Self { file: Some(file), ..Self::default() }
    }

    pub fn with_file(&self, file: PathBuf) -> Self {
        Self { file: Some(file), ..self.clone() }
    }

    pub fn language(&self) -> Language {
        let by_name =
            |file: &PathBuf| if file == STANDARD_INPUT { Language::Listing } else { Language::of(file) };
        self.lang.or(self.file.as_ref().map(by_name)).unwrap_or(Language::Pxem)
    }

    /// Whether the program is a real Pxem file.
    pub fn is_file_name(&self) -> bool {
        self.file.is_some() && self.language() == Language::Pxem
    }

    /// What a report calls it.
    pub fn title(&self) -> String {
        self.file
            .as_ref()
            .map_or("--code".to_owned(), |file| text::display(file.file_name().map_or(file, Path::new)))
    }

    /// Also warns if the program seems to have been misread.
    pub fn load(&self) -> Result<Program, Error> {
        let program = self.load_as(self.language())?;
        if !self.no_warnings {
            // In another language, the signs of trouble in this one would mean nothing.
            let in_this_language = || program.code.misreadings().into_iter().chain(self.misread_escape());
            let warnings =
                self.misread_language(&program).map_or_else(|| in_this_language().collect(), |it| vec![it]);
            warnings.iter().for_each(|warning| terminal::report(Severity::Warning, warning));
        }
        Ok(program)
    }

    /// For a subcommand that serves only Pixiedust, whatever the file is called.
    pub fn load_as_pixiedust(&self) -> Result<Program, Error> {
        self.load_as(self.lang.unwrap_or(Language::Pixiedust))
    }

    fn load_as(&self, language: Language) -> Result<Program, Error> {
        let given = [
            ("--contents", self.contents.is_some()),
            ("--contents-file", self.contents_file.is_some()),
            ("--escapes", self.escapes.is_some()),
            ("--hash", self.hash),
        ];
        refuse(language, given).map_err(|error| match language {
            Language::Listing => error.with_help("a listing holds its own contents, after a line `__EOF__`"),
            _ => error,
        })?;
        let parse =
            |bytes, path| language.parse(Text { bytes, path, escapes: self.escapes, hash: self.hash });
        match &self.file {
            Some(file) if file != STANDARD_INPUT => {
                return Program::timed(|| parse(text::read(file)?, Some(file)));
            }
            Some(_) if language == Language::Pxem => {
                let error =
                    Error::load("standard input has no name, which is where a Pxem file keeps its code");
                return Err(error.with_help(
                    "leave out --lang to read a listing, or use --code with `--contents-file -`",
                ));
            }
            Some(file) => return Program::timed(|| parse(read(file)?, None)),
            None => {}
        }
        let bytes = |text: &Option<OsString>| text.clone().unwrap_or_default().into_encoded_bytes();
        if language != Language::Pxem {
            return Program::timed(|| parse(bytes(&self.code), None));
        }
        let decode = |text, part| {
            self.escapes.map_or_else(|| Ok(bytes(text)), |kind| unescape(&bytes(text), part, kind))
        };
        let name = decode(&self.code, "the name")?;
        let contents = match &self.contents_file {
            Some(file) => read(file)?,
            None => decode(&self.contents, "the contents")?,
        };
        Program::pxem(name, contents)
    }

    fn misread_escape(&self) -> Option<Error> {
        if self.escapes != Some(Escapes::Printf) || self.language() != Language::Pxem {
            return None;
        }
        [(&self.code, "the name"), (&self.contents, "the contents")].into_iter().find_map(|(text, part)| {
            let text = text.as_ref()?.as_encoded_bytes();
            echo_octal(text, |span| Place::in_bytes(text, span).within(part))
        })
    }

    fn misread_language(&self, program: &Program) -> Option<Error> {
        let file = self.file.as_deref().filter(|&file| file != STANDARD_INPUT);
        self.lang.is_none().then(|| misread::wrong_language(program, self.language(), file))?
    }

    /// The same arguments, for another `pxem` process. They must come last.
    pub fn forward(&self) -> Vec<OsString> {
        let mut arguments = vec!["--no-warnings".into()];
        arguments.extend(self.lang.map(|language| flag("--lang", language)));
        arguments.extend(self.escapes.map(|kind| flag("--escapes", kind)));
        arguments.extend(self.hash.then(|| "--hash".into()));
        let values = [
            ("--code", self.code.clone()),
            ("--contents", self.contents.clone()),
            ("--contents-file", self.contents_file.clone().map(Into::into)),
            ("--", self.file.clone().map(Into::into)),
        ];
        arguments
            .extend(values.into_iter().filter_map(|(name, value)| Some([name.into(), value?])).flatten());
        arguments
    }
}

/// Whether one of these programs, or their input, is standard input. No more than one can be.
pub fn takes_standard_input(programs: &[ProgramArgs], input: &Option<PathBuf>) -> Result<bool, Error> {
    let files = programs.iter().flat_map(|program| [&program.file, &program.contents_file]).chain([input]);
    match files.flatten().filter(|&file| file == STANDARD_INPUT).count() {
        2.. => Err(Error::load("`-` is given twice, but standard input can be read only once")),
        count => Ok(count == 1),
    }
}

/// Whether a second process would read the same from it. From a pipe it would read nothing.
pub fn is_stored(path: &Path) -> bool {
    path != STANDARD_INPUT && path.is_file() && !path.starts_with("/dev/fd") && !path.ends_with("dev/stdin")
}
