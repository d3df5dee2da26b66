//! From the runs to medians, ratios and means.

use super::entry::{Contender, Dropped, Entry};

/// A difference smaller than this fraction is never taken for real, however steady the runs were.
const LEAST_NOISE: f64 = 0.02;
/// Fewer runs than this show no spread, so any difference could be chance.
const LEAST_RUNS: usize = 2;

pub struct Results<'a> {
    pub programs: Vec<(&'a Entry, Vec<Row<'a>>)>,
    /// For each contender, the geometric mean of its ratios, unless it was dropped somewhere.
    pub means: Vec<(&'a str, Option<f64>)>,
    /// The contender that ratios are to.
    pub base: Option<&'a str>,
}

pub struct Row<'a> {
    pub contender: &'a Contender,
    pub summary: Option<Summary>,
    pub ratio: Option<f64>,
    /// For an ablation, whether its difference from `jit` could be chance.
    pub is_within_noise: Option<bool>,
}

/// Times in seconds.
#[derive(Clone, Copy)]
pub struct Summary {
    pub median: f64,
    /// Half the distance from the fastest run to the slowest, as a fraction of the median.
    pub spread: f64,
    pub cpu_median: Option<f64>,
    pub peak_bytes: Option<u64>,
}

fn sorted(times: impl Iterator<Item = std::time::Duration>) -> Vec<f64> {
    let mut seconds: Vec<f64> = times.map(|time| time.as_secs_f64()).collect();
    seconds.sort_by(f64::total_cmp);
    seconds
}

fn median(sorted: &[f64]) -> Option<f64> {
    Some(f64::midpoint(sorted[sorted.len().checked_sub(1)? / 2], sorted[sorted.len() / 2]))
}

impl Summary {
    fn of(Contender { runs, dropped, .. }: &Contender) -> Option<Self> {
        let times = sorted(runs.iter().map(|run| run.time));
        let middle = median(&times).filter(|_| dropped.is_none())?;
        Some(Self {
            median: middle,
            spread: (times.last()? - times[0]) / 2.0 / middle,
            cpu_median: median(&sorted(runs.iter().filter_map(|run| run.cpu_time))),
            peak_bytes: runs.iter().filter_map(|run| run.peak_bytes).max(),
        })
    }
}

impl Row<'_> {
    pub fn verdict(&self) -> &str {
        match &self.contender.dropped {
            None if self.contender.failure.is_some() => "the program fails",
            None => "ok",
            Some(Dropped::TimedOut) => "timed out",
            Some(Dropped::Wrong(why)) => why,
        }
    }

    /// The verdict, and what to make of an ablation.
    pub fn remark(&self) -> String {
        let caveat = match (self.contender.changes_code, self.is_within_noise) {
            (Some(false), _) => ", same code",
            (_, Some(true)) => ", within the noise",
            _ => "",
        };
        format!("{}{caveat}", self.verdict())
    }
}

pub fn of<'a>(entries: &'a [Entry], against: Option<&'a str>) -> Results<'a> {
    let mut names: Vec<&str> = Vec::new();
    for contender in entries.iter().flat_map(|entry| &entry.contenders) {
        let name = contender.name.as_str();
        if !names.contains(&name) {
            names.push(name);
        }
    }
    let summary = |entry: &Entry, name: &str| {
        entry.contenders.iter().find(|contender| contender.name == name).and_then(Summary::of)
    };
    let finishes = |name: &&str| entries.iter().filter(|entry| summary(entry, name).is_some()).count();
    // Of those that finish most often, the last in reverse is the first.
    let base = against.or(names.iter().copied().rev().max_by_key(finishes));
    let rows = |entry: &'a Entry| {
        let base = base.and_then(|name| summary(entry, name));
        let jit = summary(entry, "jit");
        let row = |contender: &'a Contender| {
            let summary = Summary::of(contender);
            let is_noise = |(own, jit): (Summary, Summary)| {
                contender.runs.len() < LEAST_RUNS
                    || (own.median / jit.median - 1.0).abs() <= LEAST_NOISE.max(own.spread + jit.spread)
            };
            let ratio = summary.zip(base).map(|(own, base)| own.median / base.median);
            Row {
                contender,
                summary,
                ratio,
                is_within_noise: summary.zip(jit).filter(|_| contender.is_ablation).map(is_noise),
            }
        };
        (entry, entry.contenders.iter().map(row).collect::<Vec<_>>())
    };
    let programs: Vec<_> = entries.iter().map(rows).collect();
    let mean = |name: &str| {
        let rows = programs.iter().flat_map(|(_, rows)| rows).filter(|row| row.contender.name == name);
        let logarithms: Vec<f64> = rows.map(|row| row.ratio.map(logarithm)).collect::<Option<_>>()?;
        Some(exponential(logarithms.iter().sum::<f64>() / logarithms.len() as f64))
    };
    Results { means: names.into_iter().map(|name| (name, mean(name))).collect(), programs, base }
}

// `f64::ln` and `exp` would link the C maths library, whose loading slows the start of every program.
// A square root, which the processor does itself, halves a logarithm. After enough of them the value is so near 1
// that its logarithm is about its distance from 1. Squaring goes the other way.
const HALVINGS: u32 = 26;

fn logarithm(x: f64) -> f64 {
    ((0..HALVINGS).fold(x, |x, _| x.sqrt()) - 1.0) * f64::from(1 << HALVINGS)
}

fn exponential(x: f64) -> f64 {
    (0..HALVINGS).fold(1.0 + x / f64::from(1 << HALVINGS), |x, _| x * x)
}
