//! The languages. This is the one place where they are registered, and none knows another.

pub mod pixiedust;
pub mod pxem;

use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::path::Path;
use std::sync::Arc;

use crate::Pass;
use crate::engine::Run;
use crate::runtime::{Error, Finding, Io, text};

/// How a file is to be read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Language {
    /// Pxem: the file's name is the code
    Pxem,
    /// Pxem as text, with indentation and comments
    Listing,
    /// Pixiedust
    Pixiedust,
}

const FORMATS: &[(Language, &Format)] = &[
    (Language::Pxem, &pxem::FILE),
    (Language::Listing, &pxem::LISTING),
    (Language::Pixiedust, &pixiedust::FORMAT),
];

/// One way of writing a language's programs.
pub struct Format {
    /// What messages call it.
    pub name: &'static str,
    /// In lower case, with the dot.
    pub extensions: &'static [&'static str],
    pub parse: fn(Text<'_>) -> Result<Arc<dyn Code>, Error>,
    /// The flags that it takes, of those that do not serve every language.
    pub flags: &'static [&'static str],
    /// The passes that its front end does.
    pub passes: &'static [Pass],
    /// What `pxem generate` writes: a program that prints these bytes.
    pub generate: fn(&[u8]) -> Result<Vec<u8>, Error>,
}

/// A source that is to be parsed.
pub struct Text<'a> {
    pub bytes: Vec<u8>,
    pub path: Option<&'a Path>,
    pub escapes: bool,
}

impl Text<'_> {
    /// The printable name that errors give it.
    pub fn file(&self) -> Option<String> {
        self.path.map(text::display)
    }
}

/// The heading of a code-golf answer, and its sections as pairs of title and text.
pub type Answer = (String, Vec<(&'static str, String)>);

/// A parsed program of any language.
pub trait Code: Any + Debug + Send + Sync + RefUnwindSafe {
    /// Makes a machine, and hands it to [`engine::run`](crate::engine::run).
    fn run<'a>(&'a self, io: Io<'a>, run: Run<'a, '_>) -> Result<(), Error>;
    /// Its ops, and the bytes of its source.
    fn extent(&self) -> (usize, usize);
    /// `on_disk` says that it came from a file.
    fn check(&self, on_disk: bool) -> Result<Vec<Finding>, Error>;
    fn explain(&self) -> String;
    fn golf_answer(&self) -> Answer;
}

impl dyn Code {
    /// For the tools that serve only one language.
    pub fn of<T: Code>(&self) -> Option<&T> {
        (self as &dyn Any).downcast_ref()
    }
}

impl Language {
    /// By extension, in any case: `.txt` is a listing, `.dust` and `.pixiedust` are Pixiedust, and
    /// all else is Pxem.
    pub fn of(path: impl AsRef<Path>) -> Self {
        let name = path.as_ref().file_name().unwrap_or_default().as_encoded_bytes().to_ascii_lowercase();
        let claims =
            |format: &Format| format.extensions.iter().any(|extension| name.ends_with(extension.as_bytes()));
        FORMATS.iter().find(|(_, format)| claims(format)).map_or(Self::Pxem, |&(language, _)| language)
    }

    pub(crate) fn format(self) -> &'static Format {
        FORMATS.iter().find(|(language, _)| *language == self).expect("every language is registered").1
    }

    pub(crate) fn parse(self, text: Text<'_>) -> Result<Arc<dyn Code>, Error> {
        (self.format().parse)(text)
    }

    pub(crate) fn has_pass(self, pass: Pass) -> bool {
        !pass.is_in_front_end() || self.format().passes.contains(&pass)
    }
}
