//! The user's source as rows of the page, cut into its commands.

use serde_json::{Value, json};

use crate::lang::Code;
use crate::runtime::{printable, text};

/// A longer line is carried on in further rows.
const ROW_WIDTH: usize = 64;
/// The most bytes that are shown of one command, or of the text between two.
const LONGEST_PIECE: usize = 2000;

/// A row is `{line, pieces, note}`, and a piece is `[text, op, hotspot]`.
#[derive(Default)]
struct Rows {
    done: Vec<Value>,
    pieces: Vec<Value>,
    width: usize,
    line: Option<usize>,
    note: String,
}

impl Rows {
    fn end_row(&mut self) {
        let pieces = std::mem::take(&mut self.pieces);
        let note = std::mem::take(&mut self.note);
        self.done.push(json!({ "line": self.line.take(), "pieces": pieces, "note": note }));
        self.width = 0;
    }

    fn piece(&mut self, text: &str, pc: Option<usize>, spot: Option<usize>) {
        if pc.is_some() && self.width > 0 && self.width + text.len() > ROW_WIDTH {
            self.end_row();
        }
        self.width += text.len();
        if !text.is_empty() {
            self.pieces.push(json!([text, pc, spot]));
        }
    }

    /// `line` is the number of the line that the bytes start in.
    fn bytes(&mut self, bytes: &[u8], line: usize, pc: Option<usize>, spot: Option<usize>) {
        for (index, part) in text::lines(&bytes[..bytes.len().min(LONGEST_PIECE)]).enumerate() {
            if index > 0 {
                self.end_row();
                self.line = Some(line + index);
            }
            self.piece(
                &part.split(|&byte| byte == b'\t').map(printable).collect::<Vec<_>>().join("\t"),
                pc,
                spot,
            );
        }
        if bytes.len() > LONGEST_PIECE {
            self.piece(" ⋯", None, None);
        }
    }

    fn gap(&mut self) {
        if self.width > 0 {
            self.end_row();
        }
        self.line = None;
        self.piece("⋯", None, None);
        self.end_row();
    }
}

/// `spots` gives each op's hotspot. Whatever lies between two ops that are shown is shown too.
pub fn rows(code: &dyn Code, is_shown: &[bool], spots: &[Option<usize>]) -> Vec<Value> {
    let mut rows = Rows::default();
    let shown = (0..code.length() - 1).filter(|&pc| is_shown[pc]);
    let is_after_gap = |pc: usize| pc > 0 && !is_shown[pc - 1];
    let Some(document) = code.document() else {
        for pc in shown {
            if is_after_gap(pc) {
                rows.gap();
            }
            rows.piece(code.spelling(pc).trim_matches('`'), Some(pc), spots[pc]);
            rows.end_row();
        }
        return rows.done;
    };
    let index = text::LineIndex::new(document);
    // How far into the document the rows have got.
    let mut at = 0;
    rows.line = Some(1);
    for pc in shown {
        let extent = code.extent(pc);
        if is_after_gap(pc) {
            rows.gap();
            at = extent.start;
            rows.line = Some(index.number(at));
        }
        let start = extent.start.max(at);
        let end = extent.end.max(at);
        rows.bytes(&document[at..start], index.number(at), None, None);
        rows.bytes(&document[start..end], index.number(start), Some(pc), spots[pc]);
        if code.is_cryptic() {
            rows.note = code.spelling(pc).trim_matches('`').to_owned();
        }
        at = end;
    }
    if is_after_gap(code.length() - 1) {
        rows.gap();
    } else {
        rows.bytes(document[at..].trim_ascii_end(), index.number(at), None, None);
        rows.end_row();
    }
    rows.done
}
