//! `--profile`: the hottest loops.

use std::ops::Range;
use std::time::Duration;

use super::table;
use crate::Engine;
use crate::engine::Recording;
use crate::engine::recording::Hotspot;
use crate::lang::Code;

const MOST_LOOPS: usize = 12;
const MOST_REASONS: usize = 3;
/// The share and the time.
const NUMBER_COLUMNS: Range<usize> = 0..2;

/// It is zero if both times are.
fn percentage(part: Duration, whole: Duration) -> f64 {
    100.0 * part.as_secs_f64() / whole.max(Duration::from_nanos(1)).as_secs_f64()
}

pub fn place(spot: &Hotspot, code: &dyn Code) -> String {
    format!("{} {}", if spot.is_loop { "loop" } else { "code from" }, code.describe(spot.ops.start))
}

/// The commonest reasons come first.
pub fn exits(spot: &Hotspot) -> String {
    let mut exits = Vec::from_iter(&spot.exits);
    exits.sort_by_key(|&(_, count)| std::cmp::Reverse(count));
    let shown: Vec<_> =
        exits.iter().take(MOST_REASONS).map(|(reason, count)| format!("{reason} {count}")).collect();
    if shown.is_empty() { "none".to_owned() } else { shown.join(", ") }
}

/// The tier that took all of its time, or else the share of each compiled one. The rest was interpreted.
pub fn tier(spot: &Hotspot, engine: Engine) -> String {
    let native = if engine == Engine::Baseline { "baseline" } else { "native" };
    let mut tiers = Vec::new();
    for (name, time) in [(native, spot.native), ("template", spot.templates)] {
        let share = percentage(time, spot.time()).round() as u8;
        match share {
            0 => {}
            100 => tiers.push(name.to_owned()),
            _ => tiers.push(format!("{share}% {name}")),
        }
    }
    if tiers.is_empty() { "interpreted".to_owned() } else { tiers.join(", ") }
}

pub fn render(recording: &Recording, code: &dyn Code, engine: Engine) -> String {
    let (spots, _) = recording.hotspots(code.length());
    let total = recording.duration();
    let share = |time: Duration| format!("{:.1}%", percentage(time, total));
    let mut rows = vec![["share", "time", "tier", "place", "exits"].map(str::to_owned).to_vec()];
    let mut add = |time, rest: [String; 3]| {
        rows.push([share(time), format!("{time:.1?}")].into_iter().chain(rest).collect())
    };
    for spot in spots.iter().take(MOST_LOOPS) {
        add(spot.time(), [tier(spot, engine), place(spot, code), exits(spot)]);
    }
    if let Some(others @ [_, ..]) = spots.get(MOST_LOOPS..) {
        add(
            others.iter().map(Hotspot::time).sum(),
            [String::new(), format!("{} other places", others.len()), String::new()],
        );
    }
    let paused: Duration =
        recording.compilations.iter().filter(|found| found.is_pause).map(|found| found.time).sum();
    if !paused.is_zero() {
        add(paused, ["compiling".to_owned(), String::new(), String::new()]);
    }
    format!(
        "profile of {total:.1?}, from {} samples\n{}",
        recording.samples.len() - 1,
        table::plain(&rows, NUMBER_COLUMNS)
    )
}
