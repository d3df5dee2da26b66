//! Noticing that a program in one language has been read as another.
//!
//! Any bytes are a Pxem program, a Sesos binary and brainfuck, so such a mistake is no syntax error. The program
//! mostly prints nothing and ends well. So each [`Format`](super::Format) says how much a text looks like one of its
//! programs, and the parsed program says how much it looks as if it was meant. A better match draws a warning.

use super::{Code, FORMATS, Language};
use crate::runtime::text;

/// Only the start of a text is looked at, since every run does this.
const SAMPLE: usize = 16 << 10;

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Likeness {
    None,
    /// It has some marks of the language.
    Faint,
    /// It could hardly be anything else.
    Strong,
}

/// The start of a text as UTF-8, without a line that makes it a script.
pub fn sample(bytes: &[u8]) -> Vec<u8> {
    let start = &bytes[..bytes.len().min(SAMPLE)];
    let mut sample = text::decode(start.to_vec()).unwrap_or_else(|_| start.to_vec());
    sample.drain(..text::script_line(&sample).len());
    sample
}

/// The language that a program was more likely written in than the one that it was `read_as`.
///
/// `named` is the one that the file's extension belongs to. If that was passed over, a faint likeness is enough.
pub fn likelier_language(code: &dyn Code, read_as: Language, named: Option<Language>) -> Option<Language> {
    let (own, text) = code.likeness();
    let named = named.filter(|&named| named != read_as);
    if own == Likeness::Strong && named.is_none() {
        return None;
    }
    let sample = sample(text);
    let others = FORMATS.iter().filter(|(language, _)| *language != read_as);
    let scored = others.map(|&(language, format)| (language, (format.likeness)(&sample)));
    let is_likelier = |&(language, likeness): &(Language, Likeness)| {
        likeness > if Some(language) == named { Likeness::None } else { own }
    };
    // Of equals, the first in the table has the stricter syntax.
    scored.filter(is_likelier).rev().max_by_key(|&(_, likeness)| likeness).map(|(language, _)| language)
}
