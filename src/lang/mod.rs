//! The languages. This is the one place where they are registered, and none knows another.

mod cubically;
pub mod escapes;
mod fourier;
pub mod likeness;
mod lowered;
pub mod pixiedust;
pub mod pxem;
pub mod sesos;
mod silos;
#[cfg(test)]
#[path = "../../tests/tutorial/mod.rs"]
mod tutorial;
mod woefully;

use std::any::Any;
use std::fmt::Debug;
use std::panic::RefUnwindSafe;
use std::path::Path;
use std::sync::Arc;

pub use escapes::Escapes;
use likeness::Likeness;

use crate::Pass;
use crate::engine::Run;
use crate::engine::stepping::Traps;
use crate::ir::print::SourceMap;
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
    /// Sesos assembly
    #[cfg_attr(feature = "cli", value(alias = "sesos"))]
    Sasm,
    /// A Sesos binary
    Sbin,
    /// Brainfuck
    #[cfg_attr(feature = "cli", value(alias = "bf"))]
    Brainfuck,
    /// S.I.L.O.S
    Silos,
    /// Fourier
    Fourier,
    /// Cubically
    Cubically,
    /// Woefully
    Woefully,
}

const FORMATS: &[(Language, &Format)] = &[
    (Language::Pxem, &pxem::FILE),
    (Language::Listing, &pxem::LISTING),
    (Language::Pixiedust, &pixiedust::FORMAT),
    (Language::Sasm, &sesos::ASSEMBLY),
    (Language::Sbin, &sesos::BINARY),
    (Language::Brainfuck, &sesos::BRAINFUCK),
    (Language::Silos, &silos::FORMAT),
    (Language::Fourier, &fourier::FORMAT),
    (Language::Cubically, &cubically::FORMAT),
    (Language::Woefully, &woefully::FORMAT),
];

/// One way of writing a language's programs.
pub struct Format {
    /// What messages call it.
    pub name: &'static str,
    /// In lower case, with the dot.
    pub extensions: &'static [&'static str],
    /// Whether a name with such an extension is Pxem all the same, if it could print something as Pxem.
    pub yields_to_pxem: bool,
    pub parse: fn(Text<'_>) -> Result<Arc<dyn Code>, Error>,
    /// How much the start of a text looks like one of its programs.
    pub likeness: fn(&[u8]) -> Likeness,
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
    pub escapes: Option<Escapes>,
    /// Whether brainfuck's `#` is a command.
    pub hash: bool,
}

impl Text<'_> {
    pub fn new(bytes: Vec<u8>) -> Self {
        Self { bytes, path: None, escapes: None, hash: false }
    }

    /// The printable name that errors give it.
    pub fn file(&self) -> Option<String> {
        self.path.map(text::display)
    }
}

/// The heading of a code-golf answer, and its sections as pairs of title and text.
pub type Answer = (String, Vec<(&'static str, String)>);

pub fn markdown((heading, sections): Answer) -> String {
    const SHORTEST_FENCE: usize = 3;
    let section = |(title, text): (&str, String)| {
        // The fence must be longer than any run of backticks in the code.
        let longest = text.split(|character| character != '`').map(str::len).max().unwrap_or(0);
        let fence = "`".repeat(SHORTEST_FENCE.max(longest + 1));
        format!("\n{title}:\n\n{fence}\n{text}{fence}\n")
    };
    format!("# {heading}\n{}", sections.into_iter().map(section).collect::<String>())
}

/// What an op is for, as far as an editor's colours show that. The later tell more.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
#[cfg_attr(not(feature = "web"), allow(dead_code))]
pub enum Role {
    Plain,
    Literal,
    Control,
    InputOrOutput,
}

/// A parsed program of any language.
pub trait Code: Any + SourceMap + Debug + Send + Sync + RefUnwindSafe {
    /// Makes a machine, and hands it to [`engine::run`](crate::engine::run).
    fn run<'a>(&'a self, io: Io<'a>, run: Run<'a, '_>) -> Result<(), Error>;
    /// A copy with a trap for each of these ops, which are in order.
    fn with_traps(&self, before: Vec<usize>) -> (Arc<dyn Code>, Traps);
    /// The ops at which the text itself asks the debugger to stop.
    fn written_breakpoints(&self) -> Vec<usize> {
        Vec::new()
    }
    fn source(&self) -> &[u8];
    #[cfg_attr(not(feature = "web"), allow(dead_code))]
    fn role(&self, pc: usize) -> Role;
    /// Whether its columns are bytes, and not characters.
    fn place_counts_bytes(&self) -> bool {
        false
    }
    /// Whether its symbols say so little that a page should spell each op beside them.
    fn is_cryptic(&self) -> bool {
        false
    }

    /// How much it looks as if it was meant in this language, and the text that may be another language's.
    /// Passing a strict syntax is proof enough.
    fn likeness(&self) -> (Likeness, &[u8]) {
        (Likeness::Strong, self.source())
    }
    /// Signs that the file does not say what its author meant. Every run looks for these, so it must be quick.
    fn misreadings(&self) -> Vec<Error> {
        Vec::new()
    }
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
    /// By extension, in any case: `.txt` is a listing, `.dust` and `.pixiedust` are Pixiedust, `.sasm`
    /// and `.sbin` are Sesos, and `.b`, `.bf`, `.bfk` and `.brainfuck` are brainfuck. `.silos`, `.fourier`, `.cb`
    /// and `.woe` are S.I.L.O.S, Fourier, Cubically and Woefully. All else is Pxem. So is a name that holds `.p`,
    /// `.o`, `.n` or `.e`, as `Hi.p.b` does, unless it is a listing's or Pixiedust's.
    pub fn of(path: impl AsRef<Path>) -> Self {
        let name = path.as_ref().file_name().unwrap_or_default().as_encoded_bytes();
        let prints =
            name.windows(2).any(|pair| pair[0] == b'.' && b"pone".contains(&pair[1].to_ascii_lowercase()));
        Self::by_extension(name)
            .filter(|language| !(prints && language.format().yields_to_pxem))
            .unwrap_or(Self::Pxem)
    }

    pub(crate) fn by_extension(name: &[u8]) -> Option<Self> {
        let name = name.to_ascii_lowercase();
        let claims =
            |format: &Format| format.extensions.iter().any(|extension| name.ends_with(extension.as_bytes()));
        FORMATS.iter().find(|(_, format)| claims(format)).map(|&(language, _)| language)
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
