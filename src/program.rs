//! Loading a program of any language.

use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use crate::lang::{Code, Escapes, Text, pxem};
use crate::runtime::{Error, Instant, text};
use crate::{Language, Options, Runner};

/// A parsed program. Clones share it.
///
/// Loading fails with [`ErrorKind::Load`](crate::ErrorKind::Load) on a syntax error, or a source
/// larger than 64 MiB.
#[derive(Clone, Debug)]
pub struct Program {
    pub(crate) code: Arc<dyn Code>,
    pub(crate) parse_time: Duration,
}

impl Program {
    /// Loads a file. [`Language::of`] picks the language as the `pxem` command does.
    pub fn open(path: impl AsRef<Path>, language: Language) -> Result<Self, Error> {
        let path = path.as_ref();
        Self::timed(|| language.parse(Text { path: Some(path), ..Text::new(text::read(path)?) }))
    }

    /// A Pxem program, from a file's name and contents.
    pub fn pxem(name: impl AsRef<[u8]>, contents: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::timed(|| pxem::from_name(name.as_ref(), contents.into()))
    }

    /// A Pxem program, from a listing.
    pub fn listing(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), Language::Listing, None)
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
        Self::from_text(text.into(), Language::Listing, Some(Escapes::Printf))
    }

    /// A Pixiedust program, from its text.
    pub fn pixiedust(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), Language::Pixiedust, None)
    }

    /// A Sesos program, from its assembly.
    pub fn sesos_assembly(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), Language::Sasm, None)
    }

    /// A Sesos program, from its binary.
    pub fn sesos_binary(bytes: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(bytes.into(), Language::Sbin, None)
    }

    /// A brainfuck program, from its text.
    pub fn brainfuck(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), Language::Brainfuck, None)
    }

    /// A S.I.L.O.S program, from its text.
    pub fn silos(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), Language::Silos, None)
    }

    /// A Fourier program, from its text.
    pub fn fourier(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), Language::Fourier, None)
    }

    /// A Cubically program, from its text.
    pub fn cubically(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), Language::Cubically, None)
    }

    /// A Woefully program, from its text.
    pub fn woefully(text: impl Into<Vec<u8>>) -> Result<Self, Error> {
        Self::from_text(text.into(), Language::Woefully, None)
    }

    /// Fixes the options. Nothing is compiled until it has proved hot in a run.
    pub fn prepare(&self, options: &Options) -> Runner {
        Runner::new(self.clone(), options.clone())
    }

    pub(crate) fn from_text(
        bytes: Vec<u8>,
        language: Language,
        escapes: Option<Escapes>,
    ) -> Result<Self, Error> {
        Self::timed(|| language.parse(Text { escapes, ..Text::new(bytes) }))
    }

    pub(crate) fn timed(parse: impl FnOnce() -> Result<Arc<dyn Code>, Error>) -> Result<Self, Error> {
        let started = Instant::now();
        Ok(Self { code: parse()?, parse_time: started.elapsed() })
    }
}
