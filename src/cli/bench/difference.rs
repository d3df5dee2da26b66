//! Where two outputs part, and how.

use std::fs::File;
use std::io::{self, BufReader, Read, Seek, SeekFrom};
use std::path::Path;

use unicode_width::UnicodeWidthStr;

use crate::runtime::printable;

/// The bytes that are shown on each side of the difference.
const CONTEXT: u64 = 24;

pub fn describe(names: [&str; 2], copies: [&Path; 2]) -> String {
    try_describe(names, copies).unwrap_or_else(|cause| format!("the outputs cannot be compared: {cause}\n"))
}

fn try_describe(names: [&str; 2], copies: [&Path; 2]) -> io::Result<String> {
    let mut expected = BufReader::new(File::open(copies[0])?).bytes();
    let mut found = BufReader::new(File::open(copies[1])?).bytes();
    let mut offset = 0u64;
    let mut line = 1;
    let mut line_start = 0;
    loop {
        match (expected.next().transpose()?, found.next().transpose()?) {
            (None, None) => {
                return Ok(format!("the outputs differ somewhere after the first {offset} bytes\n"));
            }
            (one, other) if one != other => break,
            (Some(b'\n'), _) => {
                line += 1;
                line_start = offset + 1;
            }
            _ => {}
        }
        offset += 1;
    }
    let start = offset.saturating_sub(CONTEXT).max(line_start);
    let margin = names.map(str::width).into_iter().max().unwrap_or(0);
    let mut text = format!(
        "the outputs first differ at byte {}, which is line {line}, column {}\n",
        offset + 1,
        offset - line_start + 1
    );
    let mut indent = 0;
    for (name, copy) in names.into_iter().zip(copies) {
        let mut file = File::open(copy)?;
        let mut bytes = Vec::new();
        file.seek(SeekFrom::Start(start))?;
        file.take(offset - start + CONTEXT).read_to_end(&mut bytes)?;
        let (same, rest) = bytes.split_at((offset - start) as usize);
        let same = printable(same);
        let ending = if rest.len() < CONTEXT as usize { "<end of output>" } else { "…" };
        indent = same.width();
        text +=
            &format!("  {name}{} | {same}{}{ending}\n", " ".repeat(margin - name.width()), printable(rest));
    }
    Ok(text + &format!("  {:margin$} | {:indent$}^\n", "", ""))
}
