//! What the command itself prints, and its colour.

use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anstyle::AnsiColor;

use super::streams::{Diagnostics, Output};
use crate::runtime::Severity;
use crate::{Error, ErrorKind};

// The lines of a report that are painted, counted from 0.
const MESSAGE_LINE: usize = 0;
const UNDERLINE_LINE: usize = 4;

pub fn has_colour(stream: &impl IsTerminal) -> bool {
    let variable = |name| std::env::var_os(name).unwrap_or_default();
    stream.is_terminal() && variable("NO_COLOR").is_empty() && variable("TERM") != "dumb"
}

pub fn report(severity: Severity, error: &Error) {
    let (label, colour) = match severity {
        Severity::Error => ("error", AnsiColor::Red),
        Severity::Warning => ("warning", AnsiColor::Yellow),
        Severity::Note => ("note", AnsiColor::Cyan),
    };
    let text = format!("{error:#}");
    if !has_colour(&io::stderr()) {
        return note(&format!("{label}: {text}\n"));
    }
    let accent = colour.on_default().bold();
    let bold = anstyle::Style::new().bold();
    let mut painted = format!("{accent}{label}{accent:#}");
    for (index, line) in text.lines().enumerate() {
        painted += &match (index, line.find('^')) {
            (MESSAGE_LINE, _) => format!("{bold}: {line}{bold:#}\n"),
            (UNDERLINE_LINE, Some(at)) => format!("{}{accent}{}{accent:#}\n", &line[..at], &line[at..]),
            _ => format!("{line}\n"),
        };
    }
    // Making the stream turns colour on in a Windows console.
    let _ = anstream::AutoStream::always(io::stderr());
    note(&painted);
}

/// Writes to standard error. If that fails there is nowhere left to say so.
pub fn note(text: &str) {
    let _ = Diagnostics.write_all(text.as_bytes());
}

/// Writes a tool's result to standard output.
pub fn print(pieces: impl IntoIterator<Item = impl AsRef<[u8]>>) -> Result<ExitCode, Error> {
    let mut output = io::BufWriter::new(Output::Standard);
    let written = pieces
        .into_iter()
        .try_for_each(|piece| output.write_all(piece.as_ref()))
        .and_then(|()| output.flush());
    written.map_err(|cause| Error::new(ErrorKind::Io, "cannot write the output").caused_by(cause))?;
    Ok(ExitCode::SUCCESS)
}
