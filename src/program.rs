//! Loading a program of either language.

use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use crate::pxem::Source;
use crate::runtime::{Error, text};
use crate::{Options, Runner, pixiedust, pxem};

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

impl Language {
    /// By extension, in any case: `.txt` is a listing, `.dust` and `.pixiedust` are Pixiedust, and
    /// all else is Pxem.
    pub fn of(path: impl AsRef<Path>) -> Self {
        let name = path.as_ref().file_name().unwrap_or_default().as_encoded_bytes().to_ascii_lowercase();
        match [".txt", ".dust", ".pixiedust"].map(|extension| name.ends_with(extension.as_bytes())) {
            [true, ..] => Self::Listing,
            [_, false, false] => Self::Pxem,
            _ => Self::Pixiedust,
        }
    }
}

#[derive(Debug)]
pub enum Code {
    Pxem(pxem::Code),
    Pixiedust(pixiedust::Code),
}

/// A parsed program. Clones share it.
///
/// Loading fails with [`ErrorKind::Load`](crate::ErrorKind::Load) on a syntax error, or a source
/// larger than 64 MiB.
#[derive(Clone, Debug)]
pub struct Program {
    pub(crate) code: Arc<Code>,
    pub(crate) parse_time: Duration,
}

impl Program {
    /// Loads a file. [`Language::of`] picks the language as the `pxem` command does.
    pub fn open(path: impl AsRef<Path>, language: Language) -> Result<Self, Error> {
        Self::open_with(path.as_ref(), language, false)
    }

    /// A Pxem program, from a file's name and contents.
    pub fn pxem(name: impl AsRef<[u8]>, contents: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::timed(|| Self::parse_pxem(Source::new(name.as_ref(), contents.into())?))
    }

    /// A Pxem program, from a listing.
    pub fn listing(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), None, Language::Listing, false)
    }

    /// A Pxem program, from a listing with the escapes of printf(1).
    ///
    /// ```
    /// let program = pxem::Program::listing_with_escapes("Hi\\n.p\tgreet")?;
    /// let mut output = Vec::new();
    /// program.prepare(&Default::default()).run(std::io::empty(), &mut output)?;
    /// assert_eq!(output, b"Hi\n");
    /// # Ok::<(), pxem::Error>(())
    /// ```
    pub fn listing_with_escapes(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), None, Language::Listing, true)
    }

    /// A Pixiedust program, from its text.
    pub fn pixiedust(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), None, Language::Pixiedust, false)
    }

    /// Fixes the options. Nothing is compiled until it has proved hot in a run.
    pub fn prepare(&self, options: &Options) -> Runner {
        Runner::new(self.clone(), options.clone())
    }

    pub(crate) fn open_with(path: &Path, language: Language, escapes: bool) -> Result<Self, Error> {
        let started = Instant::now();
        let bytes = text::read(path)?;
        let program = match language {
            Language::Pxem => Self::pxem(path.file_name().unwrap_or_default().as_encoded_bytes(), bytes),
            _ => Self::from_text(bytes, Some(text::display(path)), language, escapes),
        };
        Ok(Self { parse_time: started.elapsed(), ..program? })
    }

    pub(crate) fn from_text(
        text: Vec<u8>,
        file: Option<String>,
        language: Language,
        escapes: bool,
    ) -> Result<Self, Error> {
        Self::timed(|| match language {
            Language::Pixiedust => pixiedust::Code::parse(text, file).map(Code::Pixiedust),
            _ => Self::parse_pxem(Source::from_listing(text, file, escapes)?),
        })
    }

    fn parse_pxem(source: Source) -> Result<Code, Error> {
        pxem::Code::parse(source).map(Code::Pxem)
    }

    fn timed(parse: impl FnOnce() -> Result<Code, Error>) -> Result<Self, Error> {
        let started = Instant::now();
        Ok(Self { code: Arc::new(parse()?), parse_time: started.elapsed() })
    }
}
