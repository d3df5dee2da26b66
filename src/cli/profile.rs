//! `--profile`: the hottest loops.

use std::time::Duration;

use super::table;
use crate::Engine;
use crate::engine::Recording;
use crate::engine::recording::Hotspot;
use crate::lang::Code;

const MOST_LOOPS: usize = 12;
const MOST_REASONS: usize = 3;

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
    let describe = |(name, time): (&str, Duration)| match (100.0 * time.as_secs_f64()
        / spot.time().as_secs_f64())
    .round() as u8
    {
        0 => None,
        100 => Some(name.to_owned()),
        share => Some(format!("{share}% {name}")),
    };
    let tiers: Vec<String> =
        [(native, spot.native), ("template", spot.templates)].into_iter().filter_map(describe).collect();
    if tiers.is_empty() { "interpreted".to_owned() } else { tiers.join(", ") }
}

pub fn render(recording: &Recording, code: &dyn Code, engine: Engine) -> String {
    let (spots, _) = recording.hotspots(code.length());
    let total = recording.duration();
    let share =
        |time: Duration| format!("{:.1}%", 100.0 * time.as_secs_f64() / total.as_secs_f64().max(1e-9));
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
        table::plain(&rows, 0..2)
    )
}
