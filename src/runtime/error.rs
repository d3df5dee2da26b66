//! The error that loading or running a program gives.

use std::{fmt, io};

use super::{Limits, Place};
#[cfg(doc)]
use crate::Options;

/// What went wrong, in kinds that a caller can act on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorKind {
    /// The program could not be loaded: an unreadable file, one too large, or a syntax error.
    Load,
    /// The program did something that its language forbids, such as dividing by zero.
    Runtime,
    /// Reading input or writing output failed. [`Error::io_error`] has the cause.
    Io,
    /// [`Options::max_memory`] was reached, or the system refused an allocation.
    Memory,
    /// [`Options::max_depth`] was reached.
    Depth,
    /// [`Options::timeout`] or [`Options::fuel`] ran out.
    Timeout,
    /// [`Options::max_output`] was reached.
    Output,
}

impl ErrorKind {
    /// What the command exits with.
    pub(crate) const fn exit_status(self) -> u8 {
        match self {
            Self::Runtime | Self::Io => 1,
            Self::Load => 2,
            Self::Memory | Self::Depth | Self::Timeout | Self::Output => 3,
        }
    }
}

/// An error in loading or running a program.
///
/// `{}` prints it on one line. `{:#}` prints a report that quotes and underlines the source.
///
/// ```
/// use pxem::{ErrorKind, Options, Program};
///
/// let runner = Program::pxem("00.-5.$", "")?.prepare(&Options::default());
/// let error = runner.run(std::io::empty(), std::io::sink()).unwrap_err();
/// assert_eq!(error.kind(), ErrorKind::Runtime);
/// assert_eq!(error.to_string(), "division by zero, at the name, byte 6");
/// # Ok::<(), pxem::Error>(())
/// ```
#[derive(Debug)]
pub struct Error(Box<Details>);

/// A fault that `pxem check` sees without running the program.
pub struct Finding {
    pub severity: Severity,
    pub report: Error,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Severity {
    Error,
    Warning,
    /// It matters only on another system.
    Note,
}

impl Finding {
    /// The most that are shown. A search may stop once it has more.
    pub const MOST: usize = 50;

    pub fn warning(report: Error) -> Self {
        Self { severity: Severity::Warning, report }
    }
}

#[derive(Debug)]
struct Details {
    kind: ErrorKind,
    message: String,
    place: Option<Place>,
    note: Option<String>,
    help: Option<String>,
    cause: Option<io::Error>,
}

impl Error {
    /// The kind of error.
    pub fn kind(&self) -> ErrorKind {
        self.0.kind
    }

    /// Where in the source it happened, if it belongs to one place.
    pub fn place(&self) -> Option<&Place> {
        self.0.place.as_ref()
    }

    /// The error of the stream or file that failed, if one did.
    pub fn io_error(&self) -> Option<&io::Error> {
        self.0.cause.as_ref()
    }

    /// For an editor, which shows the place in its own way.
    #[cfg(feature = "web")]
    pub(crate) fn without_place(&self) -> String {
        let lines = [Some(&self.0.message), self.0.note.as_ref(), self.0.help.as_ref()];
        lines.into_iter().flatten().map(String::as_str).collect::<Vec<_>>().join("\n")
    }

    pub(crate) fn new(kind: ErrorKind, message: impl Into<String>) -> Self {
        Self(Box::new(Details {
            kind,
            message: message.into(),
            place: None,
            note: None,
            help: None,
            cause: None,
        }))
    }

    pub(crate) fn load(message: impl Into<String>) -> Self {
        Self::new(ErrorKind::Load, message)
    }

    pub(crate) fn timeout(limits: &Limits) -> Self {
        match (limits.timeout, limits.fuel) {
            (Some(limit), None) => {
                let message = format!("the time limit of {} s was reached", limit.as_secs_f64());
                Self::new(ErrorKind::Timeout, message).with_help("raise it with --timeout")
            }
            _ => Self::new(ErrorKind::Timeout, "the time or the fuel ran out"),
        }
    }

    /// For sources whose parsed form does not fit in memory.
    pub(crate) fn too_large_to_parse() -> Self {
        Self::new(ErrorKind::Memory, "the system refused the memory to load the program")
            .with_help("--max-memory does not count code; raise the system's limit, such as `ulimit -v`")
    }

    pub(crate) fn at(mut self, place: Place) -> Self {
        self.0.place = Some(place);
        self
    }

    pub(crate) fn with_note(mut self, note: impl Into<String>) -> Self {
        self.0.note = Some(note.into());
        self
    }

    pub(crate) fn with_help(mut self, help: impl Into<String>) -> Self {
        self.0.help = Some(help.into());
        self
    }

    pub(crate) fn caused_by(mut self, cause: io::Error) -> Self {
        self.0.message = format!("{}: {cause}", self.0.message);
        self.0.cause = Some(cause);
        self
    }
}

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.message)?;
        match &self.0.place {
            Some(place) if f.alternate() => place.quote(f)?,
            Some(place) => write!(f, ", at {place}")?,
            None => {}
        }
        for (label, remark) in [("note", &self.0.note), ("help", &self.0.help)] {
            if f.alternate()
                && let Some(text) = remark
            {
                write!(f, "\n  = {label}: {text}")?;
            }
        }
        Ok(())
    }
}

impl std::error::Error for Error {}
