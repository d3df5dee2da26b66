//! What happened in one run, for `--profile` and `pxem explore`.
//!
//! Time is sampled at polls, so it is known loop by loop and not op by op.

use std::collections::{BTreeMap, BTreeSet};
use std::ops::Range;
use std::time::Duration;

use super::loops;
use crate::backend::Site;
use crate::ir::Reason;
use crate::ir::dump::Dumps;
use crate::runtime::{Instant, Sample, Tier};

pub struct Recording {
    pub started: Instant,
    pub samples: Vec<Sample>,
    pub compilations: Vec<Compilation>,
    /// Those at which an exit's count reached a power of two, which keeps the list short.
    pub deoptimisations: Vec<Deoptimisation>,
    pub regions: Vec<RegionRecord>,
    pub loops: Vec<Range<usize>>,
}

#[derive(Clone, Copy)]
pub struct Compilation {
    pub started: Instant,
    pub time: Duration,
    /// Whether the program waited for it.
    pub is_pause: bool,
    /// `None` if it was declined.
    pub region: Option<usize>,
}

pub struct Deoptimisation {
    pub at: Instant,
    pub region: usize,
    pub exit: ExitRecord,
}

#[derive(Clone, Copy)]
pub struct ExitRecord {
    pub reason: &'static Reason,
    pub pc: usize,
    pub count: u64,
}

impl ExitRecord {
    pub fn of(site: &Site, count: u64) -> Self {
        Self { reason: site.reason, pc: site.pc, count }
    }
}

pub struct RegionRecord {
    pub title: String,
    pub ops: Vec<Range<usize>>,
    pub bytes: usize,
    pub is_replaced: bool,
    pub exits: Vec<ExitRecord>,
    /// Compiles the same plan again to fill in the views. Making them during the run would slow it.
    pub replay: Box<dyn Fn(Dumps) -> Dumps>,
}

/// The time since the sample before, without what the program waited for the compiler.
pub struct Slice {
    pub sample: Sample,
    pub time: Duration,
}

/// A loop without the loops inside it, or one op that is in no loop.
#[derive(Default)]
pub struct Hotspot {
    pub ops: Range<usize>,
    pub is_loop: bool,
    pub interpreted: Duration,
    pub templates: Duration,
    pub native: Duration,
    pub exits: BTreeMap<&'static str, u64>,
}

impl Hotspot {
    pub fn time(&self) -> Duration {
        self.interpreted + self.templates + self.native
    }
}

impl Recording {
    pub fn new() -> Self {
        let (samples, compilations, deoptimisations, regions, loops) = Default::default();
        Self { started: Instant::now(), samples, compilations, deoptimisations, regions, loops }
    }

    pub fn duration(&self) -> Duration {
        self.samples.last().map_or(Duration::ZERO, |last| last.at - self.started)
    }

    pub fn slices(&self) -> Vec<Slice> {
        let (mut pauses, mut last) =
            (self.compilations.iter().filter(|found| found.is_pause).peekable(), self.started);
        let slice = |&sample: &Sample| {
            let paused = std::iter::from_fn(|| pauses.next_if(|pause| pause.started < sample.at))
                .map(|pause| pause.time)
                .sum();
            Slice {
                sample,
                time: (sample.at - std::mem::replace(&mut last, sample.at)).saturating_sub(paused),
            }
        };
        self.samples.iter().map(slice).collect()
    }

    /// The hottest comes first. Also returns the index of the hotspot that each op belongs to, if any.
    pub fn hotspots(&self, length: usize) -> (Vec<Hotspot>, Vec<Option<usize>>) {
        // A loop with no sample, such as one that serves as an `if`, counts as part of the one around it.
        let owners = loops::innermost(&self.loops, length);
        let sampled = BTreeSet::from_iter(self.samples.iter().filter_map(|sample| owners[sample.pc]));
        let sampled: Vec<_> = sampled.into_iter().map(|index| self.loops[index as usize].clone()).collect();
        let owners = loops::innermost(&sampled, length);
        let key = |pc: usize| {
            owners[pc].map_or((pc, pc + 1, false), |index| {
                let ops = &sampled[index as usize];
                (ops.start, ops.end, true)
            })
        };
        let mut spots = BTreeMap::new();
        for Slice { sample, time } in self.slices() {
            let key @ (start, end, is_loop) = key(sample.pc);
            let spot = spots.entry(key).or_insert_with(|| Hotspot {
                ops: start..end,
                is_loop,
                ..Hotspot::default()
            });
            match sample.tier {
                Tier::Interpreter => spot.interpreted += time,
                Tier::Template => spot.templates += time,
                Tier::Region(_) => spot.native += time,
            }
        }
        for exit in self.regions.iter().flat_map(|region| &region.exits).filter(|exit| exit.count > 0) {
            // The exit at the end of a loop may belong to the op after it.
            let ends_loop = exit.reason == Reason::DONE && exit.pc > 0 && key(exit.pc - 1).1 == exit.pc;
            spots
                .entry(key(exit.pc - usize::from(ends_loop)))
                .and_modify(|spot| *spot.exits.entry(exit.reason.name).or_default() += exit.count);
        }
        let mut spots: Vec<_> = spots.into_iter().collect();
        spots.sort_by_key(|(_, spot)| std::cmp::Reverse(spot.time()));
        let ranks: BTreeMap<_, _> = spots.iter().zip(0..).map(|((key, _), rank)| (*key, rank)).collect();
        (
            spots.into_iter().map(|(_, spot)| spot).collect(),
            (0..length).map(|pc| ranks.get(&key(pc)).copied()).collect(),
        )
    }
}
