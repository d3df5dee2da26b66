//! The compiled regions of one program, and the table of their entries.

use std::ops::Range;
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
    /// Its exits' places in [`Regions::exit_slots`].
    exit_slots: Range<usize>,

    pub plan: C::Plan,
    /// How many the plan holds.
    pub ops: usize,
    pub start: usize,
    pub failures: Failures,
    pub revisions: u32,
    /// Exits for a wrong guess, and the count at which to consider compiling again.
    pub misses: u64,
    pub review_at: u64,
    /// Whether the last review found nothing to change.
    pub is_stuck: bool,
    /// The steps to interpret in place of its next entry. Until then, the profile learns what an exit was about.
    pub back_off: u64,
    /// Whether something has been asked for to take its place.
    pub is_superseded: bool,
    entries: Vec<usize>,
}

/// One way into a region. An op has several if it is reached in states that need different code.
#[derive(Clone, Copy)]
pub struct Version<Entry> {
    pub entry: Entry,
    pub point: EntryPoint,
}

/// All that it takes to run a version, so that following a link need look at no region.
#[derive(Clone, Copy)]
pub struct EntryPoint {
    pub code: [usize; 2],
    pub region: usize,
    pub first_slot: usize,
    /// Its index among the region's entries.
    pub number: u32,
    /// The machine stack that a frame takes, or zero if there is never more than one.
    pub call_size: u32,
}

/// One exit of one region.
#[derive(Clone, Copy)]
pub struct ExitSlot<Entry> {
    /// How often it has been taken.
    pub count: u64,
    /// An inline cache: where it last linked to.
    pub next: Option<Version<Entry>>,
}

pub struct Regions<C: Translate> {
    /// One that has been replaced leaves a gap, so that no index is used twice.
    regions: Vec<Option<Region<C>>>,
    /// For each op, an index into `versions`, whose first list is empty. This saves hashing.
    lists: Vec<u32>,
    versions: Vec<SmallVec<[Version<C::Entry>; 1]>>,
    pub exit_slots: Vec<ExitSlot<C::Entry>>,
    /// For each, its reason and how much of its count has gone into statistics.
    tallies: Vec<(&'static str, u64)>,
    /// Those whose caches are filled.
    linked: Vec<usize>,
    /// The most words that one frame of any region logs.
    pub record_size: usize,
    /// Those that have been replaced, with their indices, if a recording wants them.
    pub retired: Option<Vec<(usize, Region<C>)>>,
}

impl<C: Translate> Regions<C> {
    pub fn new(ops: usize) -> Result<Self, Stop> {
        let (regions, exit_slots, tallies, linked, record_size, retired) = Default::default();
        Ok(Self {
            regions,
            lists: zeroed(ops)?,
            versions: vec![SmallVec::new()],
            exit_slots,
            tallies,
            linked,
            record_size,
            retired,
        })
    }

    #[inline]
    pub fn versions(&self, pc: usize) -> &[Version<C::Entry>] {
        &self.versions[self.lists[pc] as usize]
    }

    #[inline]
    pub fn get(&self, index: usize) -> &Region<C> {
        self.regions[index].as_ref().expect("no version leads to a region that has gone")
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> &mut Region<C> {
        self.regions[index].as_mut().expect("no version leads to a region that has gone")
    }

    /// Finds the code at `pc` that `continues` from a link, and has the link remember it.
    pub fn link(
        &mut self,
        slot: usize,
        pc: usize,
        continues: impl Fn(&C::Entry) -> bool,
    ) -> Option<EntryPoint> {
        let next = *self.versions(pc).iter().find(|version| continues(&version.entry))?;
        if self.exit_slots[slot].next.replace(next).is_none() {
            self.linked.push(slot);
        }
        Some(next.point)
    }

    pub fn install(&mut self, request: Request<C>, compiled: Compiled<C>, profile: &mut Profile) {
        self.linked.drain(..).for_each(|slot| self.exit_slots[slot].next = None);
        request.replaces.iter().for_each(|&index| self.remove(index, profile));
        for ops in C::covers(&request.plan) {
            profile.cool(ops.clone());
            profile.set_compiled(ops, true);
        }
        let Compiled { code, exits, entries } = compiled;
        let exit_slots = self.exit_slots.len()..self.exit_slots.len() + exits.sites.len();
        self.exit_slots.resize(exit_slots.end, ExitSlot { count: 0, next: None });
        self.tallies.extend(exits.sites.iter().map(|site| (site.reason.name, 0)));
        self.record_size = self.record_size.max(exits.record_size());
        let makes_calls = exits.sites.iter().any(|site| site.reason == Reason::CALL_DEPTH);
        let point = |number| EntryPoint {
            code: [code.addresses().start, code.addresses().end],
            region: self.regions.len(),
            first_slot: exit_slots.start,
            number,
            call_size: if makes_calls { code.frame_size as u32 } else { 0 },
        };
        for (&(pc, entry), number) in entries.iter().zip(0..) {
            if self.lists[pc] == 0 {
                self.lists[pc] = self.versions.len() as u32;
                self.versions.push(SmallVec::new());
            }
            let (versions, version) =
                (&mut self.versions[self.lists[pc] as usize], Version { entry, point: point(number) });
            versions.retain(|older| older.entry != entry);
            versions.insert(if C::PREFERS_LATEST { 0 } else { versions.len() }, version);
            profile.set_native(pc, true);
        }
        let Request { plan, start, failures, revisions, .. } = request;
        self.regions.push(Some(Region {
            exit_slots,
            review_at: u64::from(profile.threshold().clamp(1, 32)) << revisions.min(32),
            entries: entries.into_iter().map(|(pc, _)| pc).collect(),
            ops: C::size(&plan),
            code,
            exits,
            plan,
            start,
            failures,
            revisions,
            misses: 0,
            is_stuck: false,
            back_off: 0,
            is_superseded: false,
        }));
    }

    fn remove(&mut self, index: usize, profile: &mut Profile) {
        let Some(region) = self.regions[index].take() else { return };
        C::covers(&region.plan).for_each(|ops| profile.set_compiled(ops, false));
        for &pc in &region.entries {
            let versions = &mut self.versions[self.lists[pc] as usize];
            versions.retain(|version| version.point.region != index);
            profile.set_native(pc, !versions.is_empty());
        }
        if let Some(retired) = &mut self.retired {
            retired.push((index, region));
        }
    }

    pub fn exits<'a>(&'a self, region: &'a Region<C>) -> impl Iterator<Item = (&'a Site, u64)> {
        region
            .exits
            .sites
            .iter()
            .zip(self.exit_slots[region.exit_slots.clone()].iter().map(|slot| slot.count))
    }

    /// The regions that this one has linked to, and how often. A region may come more than once.
    pub fn traffic(&self, index: usize) -> impl Iterator<Item = (usize, u64)> {
        self.exits(self.get(index)).filter_map(|(site, count)| match site.resume {
            Resume::Link(target) if count > 0 => Some((self.versions(target).first()?.point.region, count)),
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
            .map(|(_, region, is_replaced)| {
                self.record(region, Arc::clone(code), options.clone(), is_replaced)
            })
            .collect()
    }

    /// Adds the exits since the last report to the statistics.
    pub fn report(&mut self, stats: &mut Stats) {
        for (&ExitSlot { count, .. }, (reason, reported)) in self.exit_slots.iter().zip(&mut self.tallies) {
            if count > *reported {
                *stats.exits.entry(reason).or_default() += count - std::mem::replace(reported, count);
            }
        }
    }

    fn record(&self, region: &Region<C>, code: Arc<C>, options: Options, is_replaced: bool) -> RegionRecord {
        let (plan, start, failures) = (region.plan.clone(), region.start, region.failures.clone());
        let replay = move |dumps| {
            let request = Request {
                plan: plan.clone(),
                start,
                failures: failures.clone(),
                replaces: Vec::new(),
                revisions: 0,
                allowance: usize::MAX,
                dumps,
                is_watched: true,
            };
            compile(&*code, request, &options, &mut Host::default()).request.dumps
        };
        RegionRecord {
            title: region.code.title().to_owned(),
            ops: C::covers(&region.plan).collect(),
            bytes: region.code.size(),
            is_replaced,
            exits: self.exits(region).map(|(site, count)| ExitRecord::of(site, count)).collect(),
            replay: Box::new(replay),
        }
    }
}
