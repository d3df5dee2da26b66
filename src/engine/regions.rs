//! The compiled regions of one program, and the table of their entries.

use std::sync::Arc;

use smallvec::SmallVec;

use super::compiler::{Compiled, Request, compile};
use super::recording::{ExitRecord, RegionRecord};
use super::{Profile, Stats, Translate};
use crate::Options;
use crate::backend::{Exits, Host, NativeCode, Resume, Site};
use crate::ir::Reason;
use crate::passes::Failures;
use crate::runtime::{Stop, zeroed};

pub struct Region<C: Translate> {
    pub code: NativeCode,
    pub exits: Exits,
    /// One for each exit.
    pub outlets: Vec<Outlet<C::Entry>>,
    /// How much of each exit's count has gone into statistics.
    reported: Vec<u64>,
    /// The most words that one of its frames logs, and whether there can be more than one frame.
    pub record_size: usize,
    pub makes_calls: bool,

    pub plan: C::Plan,
    pub start: usize,
    pub failures: Failures,
    pub revisions: u32,
    /// Exits for a wrong guess, and the count at which to consider compiling again.
    pub misses: u64,
    pub review_at: u64,
    /// Whether the last review found nothing to change.
    pub is_stuck: bool,
    /// Whether something has been asked for to take its place.
    pub is_superseded: bool,
    entries: Vec<usize>,
}

/// One way into a region. An op has several if it is reached in states that need different code.
#[derive(Clone, Copy)]
pub struct Version<Entry> {
    pub entry: Entry,
    pub region: usize,
    /// Its index among the region's entries.
    pub number: u32,
}

/// All that following a link needs, in one cache line.
#[derive(Clone, Copy)]
pub struct Outlet<Entry> {
    /// How often the exit has been taken.
    pub count: u64,
    /// An inline cache: where it last led.
    pub next: Option<Version<Entry>>,
}

pub struct Regions<C: Translate> {
    /// One that has been replaced leaves a gap, so that no index is used twice.
    regions: Vec<Option<Region<C>>>,
    /// For each op, an index into `versions`, whose first list is empty. This saves hashing.
    slots: Vec<u32>,
    versions: Vec<SmallVec<[Version<C::Entry>; 1]>>,
    /// The exits that know where they lead, each as a region and a site.
    linked: Vec<(usize, usize)>,
    /// Those that have been replaced, with their indices, if a recording wants them.
    pub retired: Option<Vec<(usize, Region<C>)>>,
}

impl<C: Translate> Regions<C> {
    pub fn new(ops: usize) -> Result<Self, Stop> {
        Ok(Self {
            regions: Vec::new(),
            slots: zeroed(ops)?,
            versions: vec![SmallVec::new()],
            linked: Vec::new(),
            retired: None,
        })
    }

    #[inline]
    pub fn versions(&self, pc: usize) -> &[Version<C::Entry>] {
        &self.versions[self.slots[pc] as usize]
    }

    #[inline]
    pub fn get(&self, index: usize) -> &Region<C> {
        self.regions[index].as_ref().expect("no version leads to a region that has gone")
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> &mut Region<C> {
        self.regions[index].as_mut().expect("no version leads to a region that has gone")
    }

    /// Finds the code at `target` that `continues` from a link, and has the link remember it.
    pub fn link(
        &mut self,
        (index, site): (usize, usize),
        target: usize,
        continues: impl Fn(&C::Entry) -> bool,
    ) -> Option<Version<C::Entry>> {
        let next = *self.versions(target).iter().find(|version| continues(&version.entry))?;
        if self.get_mut(index).outlets[site].next.replace(next).is_none() {
            self.linked.push((index, site));
        }
        Some(next)
    }

    pub fn install(
        &mut self,
        request: Request<C>,
        compiled: Compiled<C>,
        profile: &mut Profile,
        stats: &mut Stats,
    ) {
        while let Some((index, site)) = self.linked.pop() {
            self.get_mut(index).outlets[site].next = None;
        }
        request.replaces.iter().for_each(|&index| self.remove(index, profile, stats));
        for ops in C::covers(&request.plan) {
            profile.cool(ops.clone());
            profile.set_compiled(ops, true);
        }
        let Compiled { code, exits, entries } = compiled;
        for (&(pc, entry), number) in entries.iter().zip(0..) {
            if self.slots[pc] == 0 {
                self.slots[pc] = self.versions.len() as u32;
                self.versions.push(SmallVec::new());
            }
            let (versions, version) = (
                &mut self.versions[self.slots[pc] as usize],
                Version { entry, region: self.regions.len(), number },
            );
            versions.retain(|older| older.entry != entry);
            versions.insert(if C::PREFERS_LATEST { 0 } else { versions.len() }, version);
            profile.set_native(pc, true);
        }
        let Request { plan, start, failures, revisions, .. } = request;
        self.regions.push(Some(Region {
            outlets: vec![Outlet { count: 0, next: None }; exits.sites.len()],
            reported: vec![0; exits.sites.len()],
            record_size: exits.record_size(),
            makes_calls: exits.sites.iter().any(|site| site.reason == Reason::CALL_DEPTH),
            review_at: u64::from(profile.threshold().clamp(1, 32)) << revisions.min(32),
            entries: entries.into_iter().map(|(pc, _)| pc).collect(),
            code,
            exits,
            plan,
            start,
            failures,
            revisions,
            misses: 0,
            is_stuck: false,
            is_superseded: false,
        }));
    }

    fn remove(&mut self, index: usize, profile: &mut Profile, stats: &mut Stats) {
        let Some(mut region) = self.regions[index].take() else { return };
        region.report(stats);
        C::covers(&region.plan).for_each(|ops| profile.set_compiled(ops, false));
        for &pc in &region.entries {
            let versions = &mut self.versions[self.slots[pc] as usize];
            versions.retain(|version| version.region != index);
            profile.set_native(pc, !versions.is_empty());
        }
        if let Some(retired) = &mut self.retired {
            retired.push((index, region));
        }
    }

    /// The regions that this one has linked to, and how often. A region may come more than once.
    pub fn traffic(&self, index: usize) -> impl Iterator<Item = (usize, u64)> {
        self.get(index).taken().filter_map(|(site, count)| match site.resume {
            Resume::Link(target) => Some((self.versions(target).first()?.region, count)),
            _ => None,
        })
    }

    /// The index that the next region will have.
    pub fn count(&self) -> usize {
        self.regions.len()
    }

    /// Every region, in order, for a recording.
    pub fn records(&self, code: &Arc<C>, options: &Options) -> Vec<RegionRecord> {
        let live = self
            .regions
            .iter()
            .enumerate()
            .filter_map(|(index, region)| Some((index, region.as_ref()?, false)));
        let retired = self.retired.iter().flatten().map(|(index, region)| (*index, region, true));
        let mut all: Vec<_> = live.chain(retired).collect();
        all.sort_by_key(|&(index, ..)| index);
        all.into_iter()
            .map(|(_, region, is_replaced)| region.record(Arc::clone(code), options.clone(), is_replaced))
            .collect()
    }

    /// Adds the exits since the last report to the statistics.
    pub fn report(&mut self, stats: &mut Stats) {
        self.regions.iter_mut().flatten().for_each(|region| region.report(stats));
    }
}

impl<C: Translate> Region<C> {
    /// The exits that have been taken, and how often.
    pub fn taken(&self) -> impl Iterator<Item = (&Site, u64)> {
        self.exits
            .sites
            .iter()
            .zip(self.outlets.iter().map(|outlet| outlet.count))
            .filter(|&(_, count)| count > 0)
    }

    pub fn exit(&self, index: usize) -> ExitRecord {
        let site = &self.exits.sites[index];
        ExitRecord { reason: site.reason, pc: site.pc, count: self.outlets[index].count }
    }

    fn record(&self, code: Arc<C>, options: Options, is_replaced: bool) -> RegionRecord {
        let (plan, start, failures) = (self.plan.clone(), self.start, self.failures.clone());
        let replay = move |dumps| {
            let request = Request {
                plan: plan.clone(),
                start,
                failures: failures.clone(),
                replaces: Vec::new(),
                revisions: 0,
                dumps,
                is_watched: true,
            };
            compile(&*code, request, &options, &mut Host::default()).request.dumps
        };
        RegionRecord {
            title: self.code.title().to_owned(),
            ops: C::covers(&self.plan).collect(),
            bytes: self.code.size(),
            is_replaced,
            exits: (0..self.outlets.len()).map(|index| self.exit(index)).collect(),
            replay: Box::new(replay),
        }
    }

    fn report(&mut self, stats: &mut Stats) {
        for ((site, &Outlet { count, .. }), reported) in
            self.exits.sites.iter().zip(&self.outlets).zip(&mut self.reported)
        {
            if count > *reported {
                *stats.exits.entry(site.reason.name).or_default() +=
                    count - std::mem::replace(reported, count);
            }
        }
    }
}
