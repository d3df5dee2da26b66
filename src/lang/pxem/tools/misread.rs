//! Files that are valid, but seem not to say what their authors meant.

use std::ops::Range;

use super::reachable::uses_contents;
use crate::lang::Likeness;
use crate::lang::escapes::{Escapes, echo_octal};
use crate::lang::pxem::Code;
use crate::lang::pxem::code::Command;
use crate::lang::pxem::listing::{self, Listing, MARKER, code_of};
use crate::runtime::{Error, Finding, Place, text};

/// A line of a listing.
#[derive(Clone, Copy)]
struct Line<'a> {
    listing: &'a Listing,
    number: usize,
    whole: &'a [u8],
    code: &'a [u8],
    is_in_contents: bool,
}

impl Line<'_> {
    /// The span counts from the start of the code.
    fn place(&self, span: Range<usize>) -> Place {
        let indent = text::offset_in(self.whole, self.code);
        Place::in_line(
            self.listing.file.as_deref(),
            self.number,
            self.whole,
            indent + span.start..indent + span.end,
        )
    }
}

/// The lines that hold code.
fn lines(listing: &Listing) -> impl Iterator<Item = Line<'_>> {
    let mut is_in_contents = false;
    listing::lines(&listing.text).zip(1..).filter_map(move |(whole, number)| {
        let code = code_of(whole);
        // Only the first marker is one.
        let is_marker = code == MARKER.as_bytes() && !is_in_contents;
        is_in_contents |= is_marker;
        (!code.is_empty() && !is_marker).then_some(Line { listing, number, whole, code, is_in_contents })
    })
}

fn last_command(code: &[u8]) -> Option<Command> {
    if let [.., b'.', letter] = code { Command::after_dot(*letter) } else { None }
}

fn ends_as_code(text: &[u8]) -> bool {
    last_command(text).is_some() || text.ends_with(b".pxe") || text.ends_with(b".pxem")
}

/// The first sign of each kind.
pub fn misreadings(code: &Code) -> Vec<Error> {
    let Some(listing) = &code.source.listing else { return Vec::new() };
    let runs_contents = code.ops.len() > code.contents + 1;
    let may_be_pasted = !listing.text.contains(&b'\t') && listing.text.contains(&b' ');
    let mut found = Vec::new();
    found.extend(spoilt_marker(listing));
    if may_be_pasted {
        let code_lines = lines(listing).filter(|line| runs_contents || !line.is_in_contents);
        found.extend(spaces_for_tabs(code_lines));
    }
    if listing.escapes == Some(Escapes::Printf) {
        found.extend(lines(listing).find_map(|line| echo_octal(line.code, |span| line.place(span))));
    }
    found
}

fn spoilt_marker(listing: &Listing) -> Option<Error> {
    let mut lines = lines(listing).take_while(|line| !line.is_in_contents);
    let line = lines.find(|line| {
        matches!(line.code.trim_ascii_start().strip_prefix(MARKER.as_bytes()), Some([] | [b' ', ..]))
    })?;
    // With nothing after it, it may well be text to print.
    lines.next()?;
    let warning = Error::load(format!(
        "this `{MARKER}` has a space beside it, so it is part of the name and ends nothing"
    ));
    Some(
        warning
            .at(line.place(0..line.code.len()))
            .with_help("remove the spaces; only a tab may start a comment"),
    )
}

/// Finds spaces that indent the body of a loop, or that stand between a command and words that are no code.
fn spaces_for_tabs<'a>(lines: impl Iterator<Item = Line<'a>>) -> Option<Error> {
    let mut follows_opener = false;
    let mut gaps = lines.filter_map(|line| {
        let code = line.code;
        let indent = line.code.len() - line.code.trim_ascii_start().len();
        let starts_body = follows_opener;
        follows_opener = matches!(last_command(code), Some(Command::Open(_)));
        // One space is likely to be meant as a literal.
        if starts_body && (2..code.len()).contains(&indent) {
            return Some(line.place(0..indent));
        }
        let gap = (2..code.len()).find(|&at| code[at..].starts_with(b"  ") && ends_as_code(&code[..at]))?;
        let words = code[gap..].trim_ascii_start();
        (!ends_as_code(words) && words.iter().any(u8::is_ascii_alphabetic))
            .then(|| line.place(gap..code.len() - words.len()))
    });
    let warning = Error::load(
        "these spaces are literals, as is any comment after them; the listing has no tabs, so pasting may have replaced them",
    );
    Some(warning.at(gaps.next()?).with_help("indent with tabs, and put a tab before each comment"))
}

/// For `check`: spaces that cannot be seen, and that are pushed all the same.
pub fn stray_spaces(code: &Code) -> Vec<Error> {
    let Some(listing) = &code.source.listing else { return Vec::new() };
    let mut lines = lines(listing).peekable();
    // Under the names that `generate` gives, the last line is the text to print, spaces and all.
    let ends_in_text = matches!(code.source.name(), b".e.pxe" | b".f.pxe");
    let mut found = Vec::new();
    while let Some(line) = lines.next().filter(|_| found.len() <= Finding::MOST) {
        let kept = line.code.iter().rposition(|&byte| byte != b' ').map_or(0, |last| last + 1);
        let is_last_field = text::offset_in(line.whole, line.code) + line.code.len() == line.whole.len();
        if kept < line.code.len()
            && is_last_field
            && !(ends_in_text && line.is_in_contents && lines.peek().is_none())
        {
            let what = if kept == 0 { "this line holds only spaces" } else { "this line ends in spaces" };
            let warning =
                Error::load(format!("{what}, which are literals")).at(line.place(kept..line.code.len()));
            found.push(warning.with_help("remove them, or put a tab after them to show that they are meant"));
        }
    }
    found
}

/// Whether a real file has contents that its name never uses.
pub fn has_unused_contents(code: &Code) -> bool {
    code.source.listing.is_none() && !code.source.contents().is_empty() && !uses_contents(code)
}

/// Whether the contents look more like the program than the name does.
pub fn has_code_in_contents(code: &Code) -> bool {
    let mut commands = code.ops[..code.contents]
        .iter()
        .map(|op| op.command)
        .filter(|command| !matches!(command, Command::Literal | Command::End));
    let is_plain = matches!((commands.next(), commands.next()), (None | Some(Command::PrintAll), None));
    let acts = |pair: &[u8]| last_command(pair).is_some_and(|it| prints(it) || it == Command::Call);
    (is_plain || code.source.name().ends_with(b".pxem")) && code.source.contents().windows(2).any(acts)
}

fn prints(command: Command) -> bool {
    matches!(command, Command::PrintAll | Command::PrintByte | Command::PrintNumber)
}

/// A real program prints, and ends in a command. Text in another language does so only by chance.
pub fn likeness(code: &Code) -> (Likeness, &[u8]) {
    let source = &code.source;
    if has_unused_contents(code) {
        return (Likeness::None, source.contents());
    }
    let text = match &source.listing {
        Some(listing) => &listing.text,
        None if source.contents().is_empty() => source.name(),
        None => source.contents(),
    };
    let is_explanation = || source.listing.is_some() && text::lines(text).take(1).any(listing::is_explained);
    let has_output = code.ops.iter().any(|op| prints(op.command));
    let likeness = if (has_output && ends_as_code(source.name())) || is_explanation() {
        Likeness::Strong
    } else if has_output {
        Likeness::Faint
    } else {
        Likeness::None
    };
    (likeness, text)
}
