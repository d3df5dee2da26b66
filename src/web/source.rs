//! A program as the page's editors hold it, and places in those editors.

use std::ops::Range;

use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::lang::escapes::{self, unescape};
use crate::lang::{Code, Escapes, Text};
use crate::runtime::{Place, text};
use crate::{Error, Language, Program};

/// By the names that `--lang` takes. Links hold these, so they never change.
const LANGUAGES: &[(&str, Language)] = &[
    ("pxem", Language::Pxem),
    ("listing", Language::Listing),
    ("pixiedust", Language::Pixiedust),
    ("sasm", Language::Sasm),
    ("sbin", Language::Sbin),
    ("brainfuck", Language::Brainfuck),
    ("silos", Language::Silos),
    ("fourier", Language::Fourier),
    ("cubically", Language::Cubically),
    ("woefully", Language::Woefully),
];

#[derive(Deserialize)]
pub struct Source {
    language: String,
    /// Only Pxem has one. Its contents are then the text.
    name: String,
    text: String,
    escapes: bool,
    hash: bool,
}

#[derive(Clone, Copy, PartialEq, Eq, Deserialize, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Field {
    Name,
    Text,
}

/// It counts UTF-16 units, as JavaScript does.
#[derive(Clone, Copy, Deserialize, Serialize)]
pub struct Span {
    pub field: Field,
    pub from: usize,
    pub to: usize,
}

/// The flags that each language takes, so that the page can offer just those.
pub fn languages() -> Value {
    LANGUAGES.iter().map(|&(name, language)| (name, json!(language.format().flags))).collect()
}

/// The language that the command would take a file of this name to be in.
pub fn language_of(file: &str) -> Value {
    let language = Language::of(file);
    json!(LANGUAGES.iter().find(|&&(_, known)| known == language).map(|&(name, _)| name))
}

impl Source {
    pub fn language(&self) -> Language {
        let known = LANGUAGES.iter().find(|&&(name, _)| name == self.language);
        known.map_or(Language::Pxem, |&(_, language)| language)
    }

    fn escapes(&self) -> Option<Escapes> {
        (self.escapes && self.language().format().flags.contains(&"--escapes")).then_some(Escapes::Printf)
    }

    /// Whether the program is bytes, with no lines.
    fn is_raw(&self) -> bool {
        matches!(self.language(), Language::Pxem | Language::Sbin)
    }

    pub fn load(&self) -> Result<Program, Error> {
        if self.language() != Language::Pxem {
            let bytes = self.text.clone().into_bytes();
            let text = Text { bytes, path: None, escapes: self.escapes(), hash: self.hash };
            return Program::timed(|| self.language().parse(text));
        }
        let decode = |text: &str, part| match self.escapes() {
            Some(escapes) => unescape(text.as_bytes(), part, escapes),
            None => Ok(text.as_bytes().to_vec()),
        };
        Program::pxem(decode(&self.name, "the name")?, decode(&self.text, "the contents")?)
    }

    /// An error, with the status that the command would exit with.
    pub fn failure(&self, error: &Error) -> Value {
        // Unless the program has loaded, a place counts the bytes as they were typed.
        let is_decoded = error.kind() != crate::ErrorKind::Load;
        let span = error.place().map(|place| self.span_of(place, is_decoded));
        json!({ "report": format!("{error:#}"), "status": error.kind().exit_status(), "span": span })
    }

    /// What a report underlines. `is_decoded` says whether its column counts the bytes that escapes stand for.
    pub fn span_of(&self, place: &Place, is_decoded: bool) -> Span {
        let is_in_name = self.language() == Language::Pxem && place.part() == Some("the name");
        let (field, typed) = if is_in_name { (Field::Name, &self.name) } else { (Field::Text, &self.text) };
        let (start, escapes) = match place.line() {
            None => (place.column() - 1, self.escapes().filter(|_| is_decoded)),
            Some(number) => {
                let typed = typed.strip_prefix('\u{feff}').unwrap_or(typed).as_bytes();
                let line = text::lines(typed).nth(number - 1).unwrap_or(&typed[typed.len()..]);
                let before = text::bytes_before_column(line, place.column());
                (text::offset_in(self.text.as_bytes(), line) + line.len().min(before), None)
            }
        };
        let units = units(typed, escapes);
        let unit = |byte: usize| units[byte.min(units.len() - 1)];
        Span { field, from: unit(start), to: unit(start + place.length().max(1)) }
    }

    pub fn positions(&self, code: &dyn Code) -> Positions {
        let escapes = self.escapes().filter(|_| self.is_raw());
        let name = if self.language() == Language::Pxem { &self.name[..] } else { "" };
        let mut text = units(&self.text, escapes);
        // Loading drops a byte-order mark.
        if !self.is_raw() {
            let kept = code.document().map_or(0, <[u8]>::len);
            text.drain(..self.text.len().saturating_sub(kept));
        }
        Positions { name: units(name, escapes), text }
    }
}

/// Where in an editor each byte of its text starts, and then where the last one ends.
fn units(typed: &str, escapes: Option<Escapes>) -> Vec<usize> {
    let mut of_typed = Vec::with_capacity(typed.len() + 1);
    let mut unit = 0;
    for character in typed.chars() {
        // A span that ends inside a character takes in all of it.
        of_typed.push(unit);
        unit += character.len_utf16();
        of_typed.extend(std::iter::repeat_n(unit, character.len_utf8() - 1));
    }
    of_typed.push(unit);
    let starts =
        escapes::decode(typed.as_bytes(), escapes).flatten().map(|(_, spelling)| of_typed[spelling.start]);
    starts.chain([unit]).collect()
}

/// Converts between spans and the offsets of a loaded program, in which Pxem's contents follow its name.
pub struct Positions {
    name: Vec<usize>,
    text: Vec<usize>,
}

impl Positions {
    fn name_bytes(&self) -> usize {
        self.name.len() - 1
    }

    pub fn span(&self, bytes: Range<usize>) -> Span {
        let is_in_name = bytes.end <= self.name_bytes() && self.name_bytes() > 0;
        let (field, units, skipped) = if is_in_name {
            (Field::Name, &self.name, 0)
        } else {
            (Field::Text, &self.text, self.name_bytes())
        };
        let unit = |byte: usize| units[byte.saturating_sub(skipped).min(units.len() - 1)];
        Span { field, from: unit(bytes.start), to: unit(bytes.end) }
    }

    pub fn bytes(&self, span: Span) -> Range<usize> {
        let (units, skipped) = match span.field {
            Field::Name => (&self.name, 0),
            Field::Text => (&self.text, self.name_bytes()),
        };
        let byte = |unit: usize| skipped + units.partition_point(|&start| start <= unit).saturating_sub(1);
        byte(span.from)..byte(span.to)
    }
}
