//! What to ask the optimiser for, and taking in what it gives.
//!
//! There are three reasons to ask: an op is hot, a region's guesses keep failing, or regions keep passing
//! control to each other. One rule holds for them all. Code is compiled once it has *paid*, which is when
//! running it as it is has cost as much as compiling it will. `profile/price.rs` works through an example.
//!
//! ```text
//!   a loop is hot    ->  plan_region       --+
//!   a guess fails    ->  review            --+-> has it paid? -> submit -> (the compiler) -> accept
//!   a link is busy   ->  consider_merging  --+
//! ```

use std::collections::BTreeMap;

use super::{Driver, Tiers};
use crate::Engine;
use crate::engine::compiler::{Refusal, Request, Response};
use crate::engine::policy::Venue;
use crate::engine::recording::Compilation;
use crate::engine::regions::Regions;
use crate::engine::translate::Plan;
use crate::engine::{Frontend, Planned, Profile, Translate, policy};
use crate::ir::Cause;
use crate::ir::dump::Dumps;
use crate::passes::Failures;
use crate::runtime::Stop;

/// When to plan again. Planning takes time too, so the waits grow while it leads to nothing.
/// All times are counts of the arrivals that the profile has been told of.
#[derive(Default)]
pub struct Schedule {
    last_request: u64,
    next_plan: u64,
    next_merge: u64,
}

impl Schedule {
    /// The time of the next try after one at `now` that came to nothing.
    fn after(&self, now: u64) -> u64 {
        now + (now - self.last_request) / policy::PLANNING_BACK_OFF
    }
}

impl<'io, F: Frontend<'io>> Driver<'_, '_, '_, 'io, F> {
    fn optimises(&self) -> bool {
        self.run.options.engine == Engine::Jit && self.run.stats.fallback.is_none()
    }

    /// Asks for a region that starts at the current op, or holds it, if it is time to.
    pub(super) fn request_region(&mut self) -> Result<(), Stop> {
        let Tiers { profile, schedule, queue, .. } = &mut *self.tiers;
        if profile.reported < schedule.next_plan {
            return Ok(());
        }
        if queue.outstanding > 0 {
            let why = "the compiler is still at work, on this or on other code";
            self.run.monitor.log_waiting(self.code, self.machine.pc(), why);
            return Ok(());
        }
        if !profile.is_free() {
            schedule.next_plan = schedule.after(profile.reported);
        }
        self.plan_region()
    }

    /// An awaited op may not be reached again soon, so its request may wait in line.
    pub(super) fn request_awaited_region(&mut self) -> Result<(), Stop> {
        if self.may_wait_in_line() { self.plan_region() } else { Ok(()) }
    }

    /// Most requests are made only while the compiler is idle. Those that may wait do so behind one other at most.
    fn may_wait_in_line(&self) -> bool {
        self.tiers.queue.outstanding <= 1
    }

    #[cold]
    fn plan_region(&mut self) -> Result<(), Stop> {
        let pc = self.machine.pc();
        if !self.optimises() {
            return Ok(());
        }
        let Tiers { profile, regions, .. } = &mut *self.tiers;
        if profile.is_blacklisted(pc) {
            self.run.monitor.log_waiting(self.code, pc, "the compiler has declined it");
            return Ok(());
        }
        regions.report_links(profile);
        let existing: Vec<_> = regions.versions(pc).iter().map(|version| version.entry).collect();
        match self.machine.plan(profile, &existing) {
            Planned::Here(plan) => self.submit_if_paid(plan, pc, Failures::default(), Vec::new()),
            Planned::Again => {
                let index = regions.versions(pc)[0].door.region as usize;
                let region = regions.get(index);
                if region.is_superseded {
                    return Ok(());
                }
                let plan = self.machine.replan(&region.plan, profile);
                let start = region.start;
                let failures = region.failures.clone();
                self.submit_if_paid(plan, start, failures, vec![index])
            }
            Planned::Nothing => {
                let why = "a region would be left too soon to gain anything";
                self.run.monitor.log_waiting(self.code, pc, why);
                Ok(())
            }
            Planned::At(start) => {
                self.run.monitor.log_waiting(self.code, pc, "a loop around it is to be compiled first");
                profile.defer(pc, start);
                Ok(())
            }
        }
    }

    /// A link from this region has led to `target` so many more times.
    pub(super) fn handle_link(&mut self, region: usize, target: usize, times: u64) -> Result<(), Stop> {
        let Tiers { profile, schedule, .. } = &mut *self.tiers;
        profile.arrive_from_region(target, times);
        if !profile.is_entry(target) {
            // It leads to the first tier. The code there may now be hot enough for a region of its own.
            profile.credit += policy::TICKS_PER_LINK * times;
            if profile.heat(target) >= profile.lap() {
                return self.request_region();
            }
        } else if profile.reported >= schedule.next_merge {
            // It leads to a region. Merging the two would save the link.
            schedule.next_merge = schedule.after(profile.reported);
            return self.consider_merging(region);
        }
        Ok(())
    }

    /// A guess of this region has been wrong.
    pub(super) fn handle_miss(&mut self, index: usize) -> Result<(), Stop> {
        let region = self.tiers.regions.get_mut(index);
        region.misses += 1;
        let is_due = region.misses >= region.review_at && !region.is_superseded;
        // A review may wait in line, or the small loops that get hot after each exit would keep it out.
        if is_due && self.may_wait_in_line() { self.review(index) } else { Ok(()) }
    }

    /// Compiles a region again, if there is reason to think that it will then exit less.
    #[cold]
    fn review(&mut self, index: usize) -> Result<(), Stop> {
        let region = self.tiers.regions.get_mut(index);
        let plan = self.machine.replan(&region.plan, &self.tiers.profile);
        let mut failures = region.failures.clone();
        // There is news if the profile has changed the plan, or if another assumption has to be given up.
        let mut has_news = plan != region.plan;
        for (site, count) in region.exit_counts() {
            if site.reason.cause == Cause::Assumption && policy::BLAMED_SHARE * count >= region.misses {
                has_news |= failures.add(site.reason, site.pc);
            }
        }
        // With nothing new, compiling again would give the same exits. But the first exit is only now
        // being interpreted, so the profile may not know of it yet.
        region.is_stuck = !has_news && region.misses > 1;
        // Doubling keeps the number of reviews logarithmic in the exits taken.
        region.review_at = region.misses * policy::REVIEW_GROWTH;
        let start = region.start;
        if has_news { self.submit_if_paid(plan, start, failures, vec![index]) } else { Ok(()) }
    }

    /// Asks for one region in place of this one and those that it links to most, if the links have paid for that.
    #[cold]
    fn consider_merging(&mut self, index: usize) -> Result<(), Stop> {
        let Tiers { regions, profile, queue, .. } = &*self.tiers;
        if queue.outstanding > 0 || !F::MERGES_REGIONS {
            return Ok(());
        }
        let group = group_to_merge(regions, profile, index);
        if group.is_empty() {
            return Ok(());
        }
        let plans: Vec<&Plan<F::Code>> = group.iter().map(|&member| &regions.get(member).plan).collect();
        let Some(plan) = self.machine.merge(&plans, profile) else { return Ok(()) };
        let start = regions.get(index).start;
        let failures = regions.get(index).failures.clone();
        self.submit(plan, start, failures, group)
    }

    fn submit_if_paid(
        &mut self,
        plan: Plan<F::Code>,
        start: usize,
        failures: Failures,
        replaces: Vec<usize>,
    ) -> Result<(), Stop> {
        let Tiers { profile, queue, .. } = &mut *self.tiers;
        let mut has_paid = profile.has_paid(self.code, F::Code::covers(&plan), Profile::WHOLE_PRICE);
        // Finding out where the compiler will run starts its thread, so that waits for the lower price.
        if has_paid && profile.venue == Venue::Undecided && !profile.is_free() {
            profile.venue =
                if queue.is_foreground(self.run.options) { Venue::Foreground } else { Venue::Background };
            has_paid = profile.has_paid(self.code, F::Code::covers(&plan), Profile::WHOLE_PRICE);
        }
        if !has_paid {
            let why = "it has not yet run for as long as compiling would take";
            self.run.monitor.log_waiting(self.code, start, why);
            return Ok(());
        }
        self.submit(plan, start, failures, replaces)
    }

    fn submit(
        &mut self,
        plan: Plan<F::Code>,
        start: usize,
        failures: Failures,
        replaces: Vec<usize>,
    ) -> Result<(), Stop> {
        let Tiers { profile, regions, queue, schedule, .. } = &mut *self.tiers;
        if replaces.is_empty() && !queue.is_foreground(self.run.options) {
            self.run.monitor.log_waiting(self.code, start, "it is being compiled in the background");
        }
        profile.credit = 0;
        *schedule = Schedule { last_request: profile.reported, ..Schedule::default() };
        for &index in &replaces {
            regions.get_mut(index).is_superseded = true;
        }
        let revisions = replaces.first().map_or(0, |&index| regions.get(index).revisions + 1);
        let dumps = Dumps::new(self.run.monitor.dumps);
        let is_watched = self.run.monitor.names_regions();
        let request = Request { plan, start, failures, replaces, revisions, dumps, is_watched };
        queue.submit(request, self.run.options);
        // In the foreground, the response is there already.
        self.install()
    }

    /// Takes in whatever the compiler has finished.
    #[inline]
    pub(super) fn install(&mut self) -> Result<(), Stop> {
        while self.tiers.queue.outstanding > 0
            && let Some(response) = self.tiers.queue.receive()
        {
            self.accept(response);
            self.machine.io().check_deadline()?;
        }
        Ok(())
    }

    #[cold]
    fn accept(&mut self, Response { request, outcome, started, time }: Response<F::Code>) {
        // Links may now have somewhere better to go, and some regions may be about to be freed.
        self.tiers.close_doors(|_| true);
        let Tiers { profile, regions, queue, code_ranges, .. } = &mut *self.tiers;
        let is_pause = queue.is_foreground(self.run.options);
        let new_code = outcome.as_ref().map(|compiled| &compiled.code);
        let region = new_code.is_ok().then(|| regions.count());
        let compilation = Compilation { started, time, is_pause, region };
        self.run.record(self.code, request.start, new_code, &request.dumps, compilation);
        // A refusal has cost time too, so it is not tried again until the code has paid anew.
        for ops in F::Code::covers(&request.plan) {
            profile.spend(ops);
        }
        match outcome {
            Ok(compiled) => {
                for &index in &request.replaces {
                    let replaced = regions.get(index).code.addresses();
                    code_ranges.retain(|addresses| *addresses != replaced);
                }
                code_ranges.push(compiled.code.addresses());
                regions.install(request, compiled, profile);
            }
            Err(refusal) => {
                for &index in &request.replaces {
                    let region = regions.get_mut(index);
                    region.is_stuck = true;
                    region.is_superseded = false;
                }
                if matches!(refusal, Refusal::Untranslatable) {
                    profile.blacklist(request.start);
                }
            }
        }
    }
}

/// The regions to merge, starting with `first`. It is empty if no merge has paid.
///
/// The group grows greedily, by the region that it has linked to most, until no more fit. The answer is the
/// largest group on the way whose links among its own members have cost as much as compiling it would.
fn group_to_merge<C: Translate>(regions: &Regions<C>, profile: &Profile, first: usize) -> Vec<usize> {
    let mut group = vec![first];
    let mut newest = first;
    let mut ops = regions.get(first).ops;
    let mut paying_members = 0;
    // How often the group has linked to each region.
    let mut traffic = BTreeMap::<usize, u64>::new();
    loop {
        for (target, count) in regions.traffic(newest) {
            *traffic.entry(target).or_default() += count;
        }
        let links_within: u64 = group.iter().filter_map(|member| traffic.get(member)).sum();
        if group.len() > 1 && links_within * policy::TICKS_PER_LINK >= profile.venue.price(ops) {
            paying_members = group.len();
        }
        let fits =
            |other: usize| !group.contains(&other) && ops + regions.get(other).ops <= profile.region_limit;
        let busiest = traffic.iter().filter(|&(&other, _)| fits(other)).max_by_key(|&(_, count)| count);
        let Some((&next, _)) = busiest else { break };
        newest = next;
        group.push(newest);
        ops += regions.get(newest).ops;
    }
    group.truncate(paying_members);
    group
}
