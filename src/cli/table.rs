//! Tables of text. The first row is the heading, and the columns in `numbers` are set to the right.

use std::ops::Range;

use unicode_width::UnicodeWidthStr;

pub fn plain(rows: &[Vec<String>], numbers: Range<usize>) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].width()).max().unwrap_or(0);
    let widths: Vec<usize> = (0..rows[0].len()).map(width).collect();
    let cell = |(column, text): (usize, &String)| {
        let padding = " ".repeat(widths[column] - text.width());
        if numbers.contains(&column) { padding + text } else { format!("{text}{padding}") }
    };
    let line = |row: &Vec<String>| {
        row.iter().enumerate().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned() + "\n"
    };
    rows.iter().map(line).collect()
}

pub fn markdown(rows: &[Vec<String>], numbers: Range<usize>) -> String {
    let escape = |cell: &String| -> String {
        let backslash = |character| r"\|`*_<>[]&~".contains(character).then_some('\\');
        cell.chars().flat_map(|character| backslash(character).into_iter().chain([character])).collect()
    };
    let mut lines: Vec<String> = rows
        .iter()
        .map(|row| format!("| {} |\n", row.iter().map(escape).collect::<Vec<_>>().join(" | ")))
        .collect();
    let rule = (0..rows[0].len()).map(|column| if numbers.contains(&column) { "|--:" } else { "|---" });
    lines.insert(1, rule.collect::<String>() + "|\n");
    lines.concat()
}
