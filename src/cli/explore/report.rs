//! All that the page shows, as JSON. Times are in milliseconds from the start of the run.

use std::cmp::Reverse;
use std::time::{Duration, Instant};

use rustc_hash::FxHashMap;
use serde_json::{Value, json};

use super::source;
use crate::Engine;
use crate::cli::execute::Ran;
use crate::cli::profile;
use crate::engine::Recording;
use crate::engine::recording::{ExitRecord, Hotspot, RegionRecord};
use crate::ir::dump::{Dump, Dumps, Page};
use crate::lang::Code;
use crate::runtime::{Sample, Tier};

/// These keep the page quick. Regions are added, the hottest first, until one of the first two is reached.
const MOST_REGIONS: usize = 24;
const MOST_LINES: usize = 150_000;
const MOST_EXITS: usize = 2000;
const MOST_DEOPTIMISATIONS: usize = 1000;
const MOST_HOTSPOTS: usize = 20;
/// Of a longer program, only the regions and the start of each hotspot are shown.
const WHOLE_SOURCE: usize = 20_000;
const OPS_PER_HOTSPOT: usize = 200;

/// Stands for the op of a line that comes from none.
const NO_OP: i64 = -1;

fn milliseconds(time: Duration) -> f64 {
    time.as_micros() as f64 / 1e3
}

/// Most lines are the same from pass to pass, so each text is stored once.
#[derive(Default)]
struct Texts {
    numbers: FxHashMap<String, usize>,
    list: Vec<String>,
    lines: usize,
}

impl Texts {
    /// The number of each line's text and then its op, or [`NO_OP`].
    fn view(&mut self, page: Page) -> Value {
        self.lines += page.lines.len();
        let mut lines = Vec::new();
        for line in page.lines {
            let number = *self.numbers.entry(line.text).or_insert_with_key(|text| {
                self.list.push(text.clone());
                self.list.len() - 1
            });
            lines.extend([number as i64, line.pc.map_or(NO_OP, |pc| pc as i64)]);
        }
        let view = format!("{:?}", page.dump).to_lowercase();
        json!({ "function": page.title, "view": view, "pass": page.pass, "lines": lines })
    }
}

fn exit(exit: &ExitRecord, code: &dyn Code) -> Value {
    let ExitRecord { reason, pc, count } = *exit;
    let cause = format!("{:?}", reason.cause).to_lowercase();
    json!({ "reason": reason.name, "cause": cause, "count": count, "pc": pc, "place": code.describe(pc) })
}

fn region(index: usize, region: &RegionRecord, time: Duration, code: &dyn Code, texts: &mut Texts) -> Value {
    let pages = (region.replay)(Dumps::new(&[Dump::Passes, Dump::Ir, Dump::Clif, Dump::Asm])).pages;
    let mut exits = region.exits.clone();
    exits.sort_by_key(|exit| Reverse(exit.count));
    json!({
        "number": index + 1,
        "title": region.title,
        "time": milliseconds(time),
        "bytes": region.bytes,
        "isReplaced": region.is_replaced,
        "ops": region.ops.iter().map(|ops| [ops.start, ops.end]).collect::<Vec<_>>(),
        "exitCount": exits.len(),
        "exits": exits.iter().take(MOST_EXITS).map(|found| exit(found, code)).collect::<Vec<_>>(),
        "views": pages.into_iter().map(|page| texts.view(page)).collect::<Vec<_>>(),
    })
}

fn timeline(recording: &Recording, code: &dyn Code) -> Value {
    let since = |at: Instant| milliseconds(at.saturating_duration_since(recording.started));
    let number = |region: Option<usize>| region.map(|index| index + 1);
    let runs = recording.samples.chunk_by(|a, b| a.tier == b.tier).filter_map(<[_]>::last);
    let run = |last: &Sample| {
        let region = if let Tier::Region(index) = last.tier { Some(index) } else { None };
        json!({ "end": since(last.at), "region": number(region), "isTemplate": last.tier == Tier::Template })
    };
    let compilations = recording.compilations.iter().map(|found| {
        json!({
            "start": since(found.started),
            "time": milliseconds(found.time),
            "isPause": found.is_pause,
            "region": number(found.region),
        })
    });
    let deoptimisations = recording.deoptimisations.iter().take(MOST_DEOPTIMISATIONS);
    json!({
        "runs": runs.map(run).collect::<Vec<_>>(),
        "compilations": compilations.collect::<Vec<_>>(),
        "deoptimisations": deoptimisations
            .map(|found| json!({ "at": since(found.at), "region": found.region + 1, "exit": exit(&found.exit, code) }))
            .collect::<Vec<_>>(),
    })
}

pub fn build(
    name: &str,
    code: &dyn Code,
    ran: &Ran,
    recording: &Recording,
    hot_threshold: Option<u32>,
) -> Value {
    let mut times = vec![Duration::ZERO; recording.regions.len()];
    for slice in recording.slices() {
        if let Tier::Region(region) = slice.sample.tier {
            times[region] += slice.time;
        }
    }
    let mut order = Vec::from_iter(recording.regions.iter().enumerate());
    order.sort_by_key(|&(index, _)| Reverse(times[index]));

    let mut texts = Texts::default();
    let mut regions = Vec::new();
    let mut is_shown = vec![code.length() <= WHOLE_SOURCE; code.length()];
    for (index, record) in order {
        if regions.len() < MOST_REGIONS && texts.lines < MOST_LINES {
            regions.push(region(index, record, times[index], code, &mut texts));
            for ops in &record.ops {
                is_shown[ops.clone()].fill(true);
            }
        }
    }
    let (spots, owners) = recording.hotspots(code.length());
    for spot in spots.iter().take(MOST_HOTSPOTS) {
        for pc in spot.ops.clone().take(OPS_PER_HOTSPOT) {
            is_shown[pc] = true;
        }
    }
    let listed = |spot: &Hotspot| {
        json!({
            "pc": spot.ops.start,
            "place": profile::place(spot, code),
            "tier": profile::tier(spot, Engine::Jit),
            "exits": profile::exits(spot),
        })
    };
    let heat = |spot: &Hotspot| [spot.interpreted, spot.native, spot.templates].map(milliseconds);
    json!({
        "name": name,
        "version": env!("CARGO_PKG_VERSION"),
        "error": ran.error.as_ref().map(|error| format!("{error:#}")),
        "hotThreshold": hot_threshold,
        "time": milliseconds(recording.duration()),
        "samples": recording.samples.len().saturating_sub(1),
        "opCount": code.length() - 1,
        "shownOpCount": is_shown[..code.length() - 1].iter().filter(|&&is_shown| is_shown).count(),
        "regionCount": recording.regions.len(),
        "heat": spots.iter().map(heat).collect::<Vec<_>>(),
        "hotspots": spots.iter().take(MOST_HOTSPOTS).map(listed).collect::<Vec<_>>(),
        "timeline": timeline(recording, code),
        "rows": source::rows(code, &is_shown, &owners),
        "regions": regions,
        "texts": texts.list,
    })
}
