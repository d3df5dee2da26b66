//! The results of a shootout, as a table.

use std::ops::Range;

use super::entry::Entry;
use super::summary::{Results, Row};

/// From the median to the peak memory.
const NUMBER_COLUMNS: Range<usize> = 2..7;

fn cell<T>(value: Option<T>, show: impl Fn(T) -> String) -> String {
    value.map_or("-".to_owned(), show)
}

pub fn render(results: &Results<'_>, table: fn(&[Vec<String>], Range<usize>) -> String) -> String {
    let time = |seconds: f64| format!("{:.2} ms", seconds * 1e3);
    let ratio = |ratio: f64| format!("{ratio:.2}x");
    let line = |program: &str, row @ Row { summary, .. }: &Row<'_>| {
        vec![
            program.to_owned(),
            row.contender.name.clone(),
            cell(summary.map(|summary| summary.median), time),
            cell(*summary, |summary| format!("±{:.1}%", summary.spread * 100.0)),
            cell(row.ratio, ratio),
            cell(summary.and_then(|summary| summary.cpu_median), time),
            cell(summary.and_then(|summary| summary.peak_bytes), |bytes| {
                format!("{:.1} MB", bytes as f64 / 1e6)
            }),
            row.remark(),
        ]
    };
    let mut lines = vec![
        ["program", "contender", "median", "spread", "ratio", "CPU time", "peak memory", "result"]
            .map(str::to_owned)
            .to_vec(),
    ];
    lines.extend(
        results.programs.iter().flat_map(|(entry, rows)| rows.iter().map(|row| line(&entry.name, row))),
    );
    if results.programs.len() == 1 {
        // One program needs no column for its name.
        for line in &mut lines {
            line.remove(0);
        }
        return table(&lines, NUMBER_COLUMNS.start - 1..NUMBER_COLUMNS.end - 1);
    }
    for &(name, mean) in &results.means {
        let result = if mean.is_some() { "" } else { "some ratios are missing" };
        lines.push(
            ["geometric mean", name, "", "", &cell(mean, ratio), "", "", result].map(str::to_owned).to_vec(),
        );
    }
    table(&lines, NUMBER_COLUMNS)
}

/// What went wrong, for standard error.
pub fn details(entries: &[Entry]) -> String {
    let mut text = String::new();
    for entry in entries {
        for (index, contender) in entry.contenders.iter().enumerate() {
            // When the program fails, every engine says the same.
            if !contender.detail.is_empty()
                && entry.contenders[..index].iter().all(|other| other.detail != contender.detail)
            {
                text += &format!("{} on {}: {}", contender.name, entry.name, contender.detail);
            }
        }
    }
    text
}
