//! The compiled regions of one program: their entries, their exits, and the links between them.
//!
//! A *link* is an exit that leaves the whole state in the context, so that other native code can go on from it.
//! `runtime/door.rs` shows how it jumps. The engine leads each link through these stages:
//!
//! 1. It starts closed, and returns to Rust.
//! 2. Rust finds code for its target, and [opens](Regions::link) it for one lap.
//! 3. Native code goes through its door, and counts, until the lap is over. Then it is back at the first stage.
//!
//! Any link can be [closed](Regions::unlink) early, and must be before the code that it leads to is freed.

use std::collections::BTreeMap;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use super::compiler::{Compiled, Request, compile};
use super::recording::{ExitRecord, RegionRecord};
use super::{Profile, Stats, Translate, policy};
use crate::Options;
use crate::backend::{Exits, Host, NativeCode, Resume, Site};
use crate::ir::Reason;
use crate::passes::Failures;
use crate::runtime::{Door, ExitSlot, Spot};

pub struct Region<C: Translate> {
    pub code: NativeCode,
    pub exits: Exits,
    /// One for each exit. Native code writes to these, so they never move.
    slots: Box<[ExitSlot]>,
    /// For each exit, how much of its count the engine has heard of, and how much has gone into statistics.
    heard: Vec<u64>,
    reported: Vec<u64>,

    pub plan: C::Plan,
    /// How many ops the plan holds.
    pub ops: usize,
    /// These three are those of its [`Request`].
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
    /// The ops at which it can be entered.
    entries: Vec<usize>,
}

/// One way into a region. An op has several if it is reached in states that need different code.
#[derive(Clone, Copy)]
pub struct Version<Entry> {
    pub entry: Entry,
    pub door: Door,
}

/// One exit of one region.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct ExitId {
    pub region: usize,
    pub site: usize,
}

/// How often an exit has been taken.
#[derive(Clone, Copy)]
pub struct ExitCount {
    pub total: u64,
    /// The part of that which the engine had not heard of. An open link is taken without returning to Rust.
    pub unheard: u64,
}

/// The most that one native frame of any region needs.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub struct FrameSizes {
    /// On the machine's stack. Only regions that make calls count.
    pub stack_bytes: usize,
    /// In the log.
    pub record_words: usize,
}

pub struct Regions<C: Translate> {
    /// One that has been replaced leaves a gap, so that no index is used twice.
    regions: Vec<Option<Region<C>>>,
    /// The ways in at each op, in the order in which they are tried.
    versions: FxHashMap<usize, SmallVec<[Version<C::Entry>; 1]>>,
    /// The links that have been given a door.
    links: Vec<ExitId>,
    /// The exits of regions that have gone, by reason, as far as they are not in statistics yet.
    unreported: BTreeMap<&'static str, u64>,
    pub frame_sizes: FrameSizes,
    /// Those that have been replaced, with their indices, if a recording or a map for `perf` wants them.
    pub retired: Option<Vec<(usize, Region<C>)>>,
}

impl<C: Translate> Region<C> {
    /// Each exit, and how often it has been taken.
    pub fn exit_counts(&self) -> impl Iterator<Item = (&Site, u64)> {
        self.exits.sites.iter().zip(self.slots.iter().map(|slot| slot.count))
    }

    /// Adds the exits since the last report to these counts by reason.
    fn report(&mut self, exits: &mut BTreeMap<&'static str, u64>) {
        for (index, site) in self.exits.sites.iter().enumerate() {
            let count = self.slots[index].count;
            let reported = &mut self.reported[index];
            if count > *reported {
                *exits.entry(site.reason.name).or_default() += count - *reported;
                *reported = count;
            }
        }
    }
}

impl<C: Translate> Regions<C> {
    pub fn new() -> Self {
        Self {
            regions: Vec::new(),
            versions: FxHashMap::default(),
            links: Vec::new(),
            unreported: BTreeMap::new(),
            frame_sizes: FrameSizes::default(),
            retired: None,
        }
    }

    #[inline]
    pub fn versions(&self, pc: usize) -> &[Version<C::Entry>] {
        self.versions.get(&pc).map_or(&[], |versions| versions)
    }

    #[inline]
    pub fn get(&self, index: usize) -> &Region<C> {
        self.regions[index].as_ref().expect("no door leads to a region that has gone")
    }

    #[inline]
    pub fn get_mut(&mut self, index: usize) -> &mut Region<C> {
        self.regions[index].as_mut().expect("no door leads to a region that has gone")
    }

    /// The op that the code at an address came from, if a region holds that and knows.
    pub fn op_at(&self, address: usize) -> Option<usize> {
        self.regions.iter().flatten().find_map(|region| region.code.op_at(address))
    }

    /// The index that the next region will have.
    pub fn count(&self) -> usize {
        self.regions.len()
    }

    /// Counts an exit that has returned to Rust.
    #[inline]
    pub fn count_exit(&mut self, exit: ExitId) -> ExitCount {
        let region = self.get_mut(exit.region);
        let slot = &mut region.slots[exit.site];
        slot.count += 1;
        let heard = std::mem::replace(&mut region.heard[exit.site], slot.count);
        ExitCount { total: slot.count, unheard: slot.count - heard }
    }

    /// Tells the profile how often each link to template code has been taken since it last returned to Rust.
    pub fn report_links(&mut self, profile: &mut Profile) {
        for exit in &self.links {
            let Some(region) = &mut self.regions[exit.region] else { continue };
            let ExitSlot { count, door, .. } = region.slots[exit.site];
            if door.region == Door::TEMPLATE {
                let heard = std::mem::replace(&mut region.heard[exit.site], count);
                profile.arrive_from_region(door.spot.pc(), count - heard);
            }
        }
    }

    /// Lets a link jump through a door so many times, unless its region has gone meanwhile.
    pub fn link(&mut self, exit: ExitId, door: Door, times: u64) {
        let Some(region) = &mut self.regions[exit.region] else { return };
        let slot = &mut region.slots[exit.site];
        if slot.open_until == ExitSlot::CLOSED {
            self.links.push(exit);
        }
        slot.door = door;
        slot.open_until = slot.count + times;
    }

    /// Has these links return to Rust the next time that they are taken.
    pub fn unlink(&mut self, is_unwanted: impl Fn(&Door) -> bool) {
        self.links.retain(|exit| {
            let Some(region) = &mut self.regions[exit.region] else { return false };
            let slot = &mut region.slots[exit.site];
            if is_unwanted(&slot.door) {
                slot.open_until = ExitSlot::CLOSED;
            }
            slot.open_until != ExitSlot::CLOSED
        });
    }

    /// No request that was to replace a region will be answered.
    pub fn forget_requests(&mut self) {
        for region in self.regions.iter_mut().flatten() {
            region.is_superseded = false;
        }
    }

    /// Adds a region, and frees those that it replaces. Every door to those must have been closed.
    pub fn install(&mut self, request: Request<C>, compiled: Compiled<C>, profile: &mut Profile) {
        for &index in &request.replaces {
            self.remove(index, profile);
        }
        for ops in C::covers(&request.plan) {
            profile.set_compiled(ops, true);
        }

        let Compiled { code, exits, entries } = compiled;
        let sizes = &mut self.frame_sizes;
        sizes.record_words = sizes.record_words.max(exits.record_size());
        let makes_calls = exits.sites.iter().any(|site| site.reason == Reason::CALL_DEPTH);
        if makes_calls {
            sizes.stack_bytes = sizes.stack_bytes.max(code.frame_size);
        }

        let index = self.regions.len();
        let sites = exits.sites.len();
        let Request { plan, start, failures, revisions, .. } = request;
        let first_review = policy::MISSES_BEFORE_REVIEW.min(profile.lap());
        // Each revision waits twice as long, so code that never settles is not compiled over and over.
        let review_at = first_review << revisions.min(u32::BITS);
        let region = self.regions.push_mut(None).insert(Region {
            slots: vec![ExitSlot::default(); sites].into(),
            heard: vec![0; sites],
            reported: vec![0; sites],
            review_at,
            entries: entries.iter().map(|&(pc, _)| pc).collect(),
            ops: C::size(&plan),
            code,
            exits,
            plan,
            start,
            failures,
            revisions,
            misses: 0,
            is_stuck: false,
            is_superseded: false,
        });

        // Each entry gets a door, and its op is armed so that the first tier comes to use it.
        for (number, (pc, entry)) in entries.into_iter().enumerate() {
            let door = Door {
                code: region.code.addresses().start,
                entry: number,
                exits: region.slots.as_mut_ptr().expose_provenance(),
                region: index as u32,
                spot: Spot::new(pc, C::mode_of(&entry)),
            };
            let versions = self.versions.entry(pc).or_default();
            versions.retain(|older| older.entry != entry);
            let position = if C::PREFERS_LATEST { 0 } else { versions.len() };
            versions.insert(position, Version { entry, door });
            profile.set_entry(pc, true);
        }
    }

    fn remove(&mut self, index: usize, profile: &mut Profile) {
        let Some(mut region) = self.regions[index].take() else { return };
        for ops in C::covers(&region.plan) {
            profile.set_compiled(ops, false);
        }
        for &pc in &region.entries {
            let versions = self.versions.entry(pc).or_default();
            versions.retain(|version| version.door.region as usize != index);
            profile.set_entry(pc, !versions.is_empty());
        }
        region.report(&mut self.unreported);
        if let Some(retired) = &mut self.retired {
            retired.push((index, region));
        }
    }

    /// The regions that this one has linked to, and how often. A region may come more than once.
    pub fn traffic(&self, index: usize) -> impl Iterator<Item = (usize, u64)> {
        self.get(index).exit_counts().filter_map(|(site, count)| match site.resume {
            Resume::Link(target) if count > 0 && site.reason != Reason::REFUSED => {
                let version = self.versions(target.pc()).first()?;
                Some((version.door.region as usize, count))
            }
            _ => None,
        })
    }

    /// Adds the exits since the last report to the statistics.
    pub fn report(&mut self, stats: &mut Stats) {
        stats.exits = std::mem::take(&mut self.unreported);
        for region in self.regions.iter_mut().flatten() {
            region.report(&mut stats.exits);
        }
    }

    /// Every region, in order, for a recording.
    pub fn records(&self, code: &Arc<C>, options: &Options) -> Vec<RegionRecord> {
        let describe = |region, is_replaced| record(region, Arc::clone(code), options.clone(), is_replaced);
        let mut by_index = BTreeMap::new();
        for (index, region) in self.regions.iter().enumerate() {
            if let Some(region) = region {
                by_index.insert(index, describe(region, false));
            }
        }
        for (index, region) in self.retired.iter().flatten() {
            by_index.insert(*index, describe(region, true));
        }
        by_index.into_values().collect()
    }
}

fn record<C: Translate>(
    region: &Region<C>,
    code: Arc<C>,
    options: Options,
    is_replaced: bool,
) -> RegionRecord {
    let plan = region.plan.clone();
    let start = region.start;
    let failures = region.failures.clone();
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
        title: region.code.title().to_owned(),
        ops: C::covers(&region.plan).collect(),
        bytes: region.code.size(),
        is_replaced,
        exits: region.exit_counts().map(|(site, count)| ExitRecord::of(site, count)).collect(),
        replay: Box::new(replay),
    }
}
