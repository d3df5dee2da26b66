//! The results of a shootout, as a table, Markdown or JSON.

use unicode_width::UnicodeWidthStr;

use super::{Contender, Dropped};

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum Format {
    #[default]
    Table,
    Markdown,
    Json,
}

/// Times in seconds.
struct Summary {
    median: f64,
    /// Half the distance from the fastest run to the slowest, as a fraction of the median.
    spread: f64,
    times: Vec<f64>,
}

impl Summary {
    fn of(contender: &Contender) -> Option<Self> {
        let times: Vec<f64> = contender.times.iter().map(|time| time.as_secs_f64()).collect();
        let mut sorted = times.clone();
        sorted.sort_by(f64::total_cmp);
        let (fastest, slowest) = (sorted.first().filter(|_| contender.dropped.is_none())?, sorted.last()?);
        let median = f64::midpoint(sorted[(sorted.len() - 1) / 2], sorted[sorted.len() / 2]);
        Some(Self { median, spread: (slowest - fastest) / 2.0 / median, times })
    }
}

fn verdict(contender: &Contender) -> &str {
    match &contender.dropped {
        None if contender.fails => "the program fails",
        None => "ok",
        Some(Dropped::TimedOut) => "timed out",
        Some(Dropped::Disagrees(why) | Dropped::Failed(why)) => why,
    }
}

/// Ratios are to the first contender that finished.
pub fn render(contenders: &[Contender], format: Format) -> String {
    let base = contenders.iter().find_map(Summary::of).map_or(f64::NAN, |summary| summary.median);
    let row = |contender: &Contender| {
        let [median, spread, ratio] = Summary::of(contender).map_or(["-"; 3].map(str::to_owned), |summary| {
            let Summary { median, spread, .. } = summary;
            [
                format!("{:.2} ms", median * 1e3),
                format!("±{:.1}%", spread * 100.0),
                format!("{:.2}x", median / base),
            ]
        });
        [contender.name.clone(), median, spread, ratio, verdict(contender).to_owned()]
    };
    let heading = ["contender", "median", "spread", "ratio", "result"].map(str::to_owned);
    let rows: Vec<[String; 5]> = [heading].into_iter().chain(contenders.iter().map(row)).collect();
    match format {
        Format::Table => table(&rows),
        Format::Markdown => markdown(&rows),
        Format::Json => json(contenders, base),
    }
}

fn table(rows: &[[String; 5]]) -> String {
    let width = rows.iter().map(|row| row[0].width()).max().unwrap_or(0);
    let line = |[name, median, spread, ratio, verdict]: &[String; 5]| {
        format!(
            "{name}{}  {median:>12}  {spread:>7}  {ratio:>8}  {verdict}\n",
            " ".repeat(width - name.width())
        )
    };
    rows.iter().map(line).collect()
}

fn markdown(rows: &[[String; 5]]) -> String {
    let escape = |cell: &String| -> String {
        let backslash = |character| r"\|`*_<>[]&~".contains(character).then_some('\\');
        cell.chars().flat_map(|character| backslash(character).into_iter().chain([character])).collect()
    };
    let mut lines: Vec<String> =
        rows.iter().map(|row| format!("| {} |\n", row.each_ref().map(escape).join(" | "))).collect();
    lines.insert(1, "|---|--:|--:|--:|---|\n".to_owned());
    lines.concat()
}

fn json(contenders: &[Contender], base: f64) -> String {
    let result = |contender: &Contender| {
        let summary = Summary::of(contender);
        serde_json::json!({
            "name": contender.name,
            "result": verdict(contender),
            "median_seconds": summary.as_ref().map(|summary| summary.median),
            "spread": summary.as_ref().map(|summary| summary.spread),
            "ratio": summary.as_ref().map(|summary| summary.median / base),
            "seconds": summary.map(|summary| summary.times).unwrap_or_default(),
        })
    };
    format!("{:#}\n", serde_json::json!({ "results": contenders.iter().map(result).collect::<Vec<_>>() }))
}
