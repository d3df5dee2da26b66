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

/// What tells one hotspot from another.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Extent {
    start: usize,
    end: usize,
    is_loop: bool,
}

impl Hotspot {
    pub fn time(&self) -> Duration {
        self.interpreted + self.templates + self.native
    }
}

impl Recording {
    pub fn new() -> Self {
        Self {
            started: Instant::now(),
            samples: Vec::new(),
            compilations: Vec::new(),
            deoptimisations: Vec::new(),
            regions: Vec::new(),
            loops: Vec::new(),
        }
    }

    /// Takes the samples of a run that has just ended. The time since the last one goes to the same place.
    pub(super) fn finish_samples(&mut self, samples: Vec<Sample>, run_started: Instant) {
        let start = Sample { at: run_started, pc: 0, tier: Tier::Interpreter };
        let last = samples.last().copied().unwrap_or(start);
        self.samples = samples;
        self.samples.push(Sample { at: Instant::now(), ..last });
    }

    pub fn duration(&self) -> Duration {
        self.samples.last().map_or(Duration::ZERO, |last| last.at - self.started)
    }

    pub fn slices(&self) -> Vec<Slice> {
        let mut pauses = self.compilations.iter().filter(|compilation| compilation.is_pause).peekable();
        let mut slices = Vec::with_capacity(self.samples.len());
        let mut last = self.started;
        for &sample in &self.samples {
            let mut paused = Duration::ZERO;
            while let Some(pause) = pauses.next_if(|pause| pause.started < sample.at) {
                paused += pause.time;
            }
            slices.push(Slice { sample, time: (sample.at - last).saturating_sub(paused) });
            last = sample.at;
        }
        slices
    }

    /// The hottest comes first. Also returns the index of the hotspot that each op belongs to, if any.
    pub fn hotspots(&self, length: usize) -> (Vec<Hotspot>, Vec<Option<usize>>) {
        let loops = self.sampled_loops(length);
        let owners = loops::innermost(&loops, length);
        let extent_of = |pc: usize| match owners[pc] {
            Some(index) => {
                let ops = &loops[index as usize];
                Extent { start: ops.start, end: ops.end, is_loop: true }
            }
            None => Extent { start: pc, end: pc + 1, is_loop: false },
        };

        // Share out the time.
        let mut spots = BTreeMap::new();
        for Slice { sample, time } in self.slices() {
            let extent = extent_of(sample.pc);
            let spot = spots.entry(extent).or_insert_with(|| Hotspot {
                ops: extent.start..extent.end,
                is_loop: extent.is_loop,
                ..Hotspot::default()
            });
            match sample.tier {
                Tier::Interpreter => spot.interpreted += time,
                Tier::Template => spot.templates += time,
                Tier::Region(_) => spot.native += time,
            }
        }

        // Share out the exits, among the places that have taken any time.
        for exit in self.regions.iter().flat_map(|region| &region.exits).filter(|exit| exit.count > 0) {
            // The exit at the end of a loop may belong to the op after it.
            let ends_loop =
                exit.reason == Reason::DONE && exit.pc > 0 && extent_of(exit.pc - 1).end == exit.pc;
            let pc = if ends_loop { exit.pc - 1 } else { exit.pc };
            if let Some(spot) = spots.get_mut(&extent_of(pc)) {
                *spot.exits.entry(exit.reason.name).or_default() += exit.count;
            }
        }

        let mut ranked: Vec<(Extent, Hotspot)> = spots.into_iter().collect();
        ranked.sort_by_key(|(_, spot)| std::cmp::Reverse(spot.time()));
        let ranks: BTreeMap<Extent, usize> = ranked.iter().map(|&(extent, _)| extent).zip(0..).collect();
        let rank_of_each_op = (0..length).map(|pc| ranks.get(&extent_of(pc)).copied()).collect();
        let hotspots = ranked.into_iter().map(|(_, spot)| spot).collect();
        (hotspots, rank_of_each_op)
    }

    /// A loop with no sample, such as one that serves as an `if`, counts as part of the one around it.
    fn sampled_loops(&self, length: usize) -> Vec<Range<usize>> {
        let owners = loops::innermost(&self.loops, length);
        let sampled: BTreeSet<u32> = self.samples.iter().filter_map(|sample| owners[sample.pc]).collect();
        sampled.into_iter().map(|index| self.loops[index as usize].clone()).collect()
    }
}
