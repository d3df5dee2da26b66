//! `--stats`.

use std::time::Duration;

use crate::Stats;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

pub fn render(stats: &Stats, format: Format) -> String {
    match format {
        Format::Text => text(stats),
        Format::Json => json(stats),
    }
}

fn text(stats: &Stats) -> String {
    let milliseconds = |time: Duration| format!("{:.3} ms", time.as_secs_f64() * 1e3);
    let rows = [
        ("parse time", milliseconds(stats.parse_time)),
        ("template time", milliseconds(stats.template_time)),
        ("compile time", milliseconds(stats.compile_time)),
        ("  of which paused", milliseconds(stats.pause_time)),
        ("run time", milliseconds(stats.run_time)),
        ("template pieces", stats.template_pieces.to_string()),
        ("template size", format!("{} bytes", stats.template_size)),
        ("regions", stats.regions.to_string()),
        ("code size", format!("{} bytes", stats.code_size)),
        ("interpreted steps", stats.interpreted_steps.to_string()),
        ("template entries", stats.template_entries.to_string()),
        ("native entries", stats.native_entries.to_string()),
        ("exits", stats.exits.values().sum::<u64>().to_string()),
    ];
    let exits = stats.exits.iter().map(|(reason, count)| format!("  {reason:18}{count}\n"));
    rows.into_iter().map(|(name, value)| format!("{name:20}{value}\n")).chain(exits).collect()
}

fn json(stats: &Stats) -> String {
    let json = serde_json::json!({
        "parse_seconds": stats.parse_time.as_secs_f64(),
        "compile_seconds": stats.compile_time.as_secs_f64(),
        "pause_seconds": stats.pause_time.as_secs_f64(),
        "run_seconds": stats.run_time.as_secs_f64(),
        "regions": stats.regions,
        "code_bytes": stats.code_size,
        "interpreted_steps": stats.interpreted_steps,
        "native_entries": stats.native_entries,
        "template_seconds": stats.template_time.as_secs_f64(),
        "template_pieces": stats.template_pieces,
        "template_bytes": stats.template_size,
        "template_entries": stats.template_entries,
        "exits": stats.exits,
    });
    format!("{json}\n")
}
