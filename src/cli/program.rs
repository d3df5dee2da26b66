//! The arguments that name a program. Every subcommand that takes one shares them.

use std::ffi::OsString;
use std::path::PathBuf;

use super::options::flag;
use crate::lang::pxem::escapes::unescape;
use crate::runtime::text;
use crate::{Error, Language, Program};

#[derive(clap::Args, Default)]
#[command(next_help_heading = "Program")]
pub struct ProgramArgs {
    /// A Pxem file, a listing (.txt), Pixiedust (.dust, .pixiedust), Sesos (.sasm, .sbin) or brainfuck (.b, .bf)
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
    contents_file: Option<PathBuf>,
    /// How to read the program [default: by its extension]
    #[arg(long)]
    lang: Option<Language>,
    /// Read the escapes of printf(1) in a listing, --code and --contents
    #[arg(long)]
    escapes: bool,
}

impl ProgramArgs {
    pub fn for_file(file: PathBuf) -> Self {
        Self { file: Some(file), ..Self::default() }
    }

    pub fn language(&self) -> Language {
        self.lang.or(self.file.as_ref().map(Language::of)).unwrap_or(Language::Pxem)
    }

    /// Whether the program is a real Pxem file.
    pub fn is_file_name(&self) -> bool {
        self.file.is_some() && self.language() == Language::Pxem
    }

    pub fn load(&self) -> Result<Program, Error> {
        self.load_as(self.language())
    }

    /// For a subcommand that serves only Pixiedust, whatever the file is called.
    pub fn load_as_pixiedust(&self) -> Result<Program, Error> {
        self.load_as(self.lang.unwrap_or(Language::Pixiedust))
    }

    fn load_as(&self, language: Language) -> Result<Program, Error> {
        let given = [
            ("--contents", self.contents.is_some()),
            ("--contents-file", self.contents_file.is_some()),
            ("--escapes", self.escapes),
        ];
        refuse(language, given)?;
        if let Some(file) = &self.file {
            return Program::open_with(file, language, self.escapes);
        }
        let bytes = |text: &Option<OsString>| text.clone().unwrap_or_default().into_encoded_bytes();
        if language != Language::Pxem {
            return Program::from_text(bytes(&self.code), language, self.escapes);
        }
        let decode = |text, part| if self.escapes { unescape(&bytes(text), part) } else { Ok(bytes(text)) };
        let name = decode(&self.code, "the name")?;
        let contents = match &self.contents_file {
            Some(file) => text::read(file)?,
            None => decode(&self.contents, "the contents")?,
        };
        Program::pxem(name, contents)
    }

    /// Whether a second process would read the same program. From a pipe it would read nothing.
    pub fn can_be_read_again(&self) -> bool {
        let is_stored =
            |path: &PathBuf| path.is_file() && !path.starts_with("/dev/fd") && !path.ends_with("dev/stdin");
        self.file.iter().chain(&self.contents_file).all(is_stored)
    }

    /// The same arguments, for another `pxem` process. They must come last.
    pub fn forward(&self) -> Vec<OsString> {
        let mut arguments = Vec::from_iter(self.lang.map(|language| flag("--lang", language)));
        arguments.extend(self.escapes.then(|| "--escapes".into()));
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

/// Fails on the first of these flags that was given, and that the language does not take.
pub fn refuse<'a>(language: Language, flags: impl IntoIterator<Item = (&'a str, bool)>) -> Result<(), Error> {
    let format = language.format();
    match flags.into_iter().find(|(flag, given)| *given && !format.flags.contains(flag)) {
        Some((flag, _)) => Err(Error::load(format!("{flag} has no meaning for {}", format.name))),
        None => Ok(()),
    }
}
