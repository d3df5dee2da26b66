//! The results of a shootout as JSON, with what it takes to run it again.

use std::fs;

use serde_json::{Value, json};

use super::Args;
use super::entry::Entry;
use super::summary::{Results, Row};

fn machine() -> Value {
    let processors = fs::read_to_string("/proc/cpuinfo").unwrap_or_default();
    let processor =
        processors.lines().find_map(|line| Some(line.strip_prefix("model name")?.split_once(':')?.1.trim()));
    #[cfg(unix)]
    let kernel = Some(rustix::system::uname().release().to_string_lossy().into_owned());
    #[cfg(not(unix))]
    let kernel = None::<String>;
    let cores = std::thread::available_parallelism().ok();
    json!({
        "os": std::env::consts::OS,
        "kernel": kernel,
        "architecture": std::env::consts::ARCH,
        "processor": processor,
        "cores": cores,
    })
}

fn input(entry: &Entry) -> Value {
    json!(entry.input.as_ref().map(
        |input| json!({ "file": input.name, "bytes": fs::metadata(&input.path).ok().map(|file| file.len()) })
    ))
}

fn result(entry: &Entry, row @ Row { contender, summary, .. }: &Row<'_>) -> Value {
    let runs = contender.runs.iter().filter(|_| summary.is_some());
    json!({
        "program": entry.name,
        "name": contender.name,
        "command": contender.command.iter().map(|word| word.to_string_lossy()).collect::<Vec<_>>(),
        "result": row.verdict(),
        "detail": Some(&contender.detail).filter(|detail| !detail.is_empty()),
        "median_seconds": summary.map(|summary| summary.median),
        "spread": summary.map(|summary| summary.spread),
        "ratio": row.ratio,
        "seconds": runs.map(|run| run.time.as_secs_f64()).collect::<Vec<_>>(),
        "cpu_seconds": summary.and_then(|summary| summary.cpu_median),
        "peak_memory_bytes": summary.and_then(|summary| summary.peak_bytes),
        "changes_code": contender.changes_code,
        "within_noise": row.is_within_noise,
    })
}

pub fn render(results: &Results<'_>, args: &Args) -> String {
    let programs = results.programs.iter();
    let inputs = programs.clone().map(|(entry, _)| json!({ "name": entry.name, "input": input(entry) }));
    let rows = programs.flat_map(|(entry, rows)| rows.iter().map(|row| result(entry, row)));
    let means = results.means.iter().map(|(name, mean)| json!({ "name": name, "ratio": mean }));
    let json = json!({
        "version": env!("CARGO_PKG_VERSION"),
        "machine": machine(),
        "runs": args.runs,
        "against": results.base,
        "programs": inputs.collect::<Vec<_>>(),
        "results": rows.collect::<Vec<_>>(),
        "geometric_means": means.collect::<Vec<_>>(),
    });
    format!("{json:#}\n")
}
