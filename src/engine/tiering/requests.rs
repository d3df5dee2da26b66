//! What to ask the optimiser for, and taking in what it gives.
//!
//! There are three reasons to ask: an op is hot, a region's guesses keep failing, or regions keep passing
//! control to each other. One rule holds for them all. Code is compiled once it has *paid*, which is when
//! running it as it is has cost as much as compiling it will. So compiling at most doubles the time that
//! the code takes, and code that stops early is never compiled.

use std::collections::BTreeMap;

use super::{Driver, Tiers};
use crate::Engine;
use crate::engine::compiler::{Refusal, Request, Response};
use crate::engine::frontend::Plan;
use crate::engine::policy::Venue;
use crate::engine::recording::Compilation;
use crate::engine::{Frontend, Planned, Translate, policy};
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

    /// A nominated loop may not come round again soon, so it may wait in line behind one other.
    pub(super) fn request_nominated_region(&mut self) -> Result<(), Stop> {
        if self.tiers.queue.outstanding <= 1 { self.plan_region() } else { Ok(()) }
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
                let (start, failures) = (region.start, region.failures.clone());
                self.submit_if_paid(plan, start, failures, vec![index])
            }
            Planned::Nothing => {
                self.run.monitor.log_waiting(
                    self.code,
                    pc,
                    "a region would be left too soon to gain anything",
                );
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
            profile.credit += policy::TICKS_PER_LINK * times;
            if profile.heat(target) >= profile.lap() {
                return self.request_region();
            }
        } else if profile.reported >= schedule.next_merge {
            schedule.next_merge = schedule.after(profile.reported);
            return self.consider_merging(region);
        }
        Ok(())
    }

    /// A guess of this region has been wrong.
    pub(super) fn handle_miss(&mut self, index: usize) -> Result<(), Stop> {
        let region = self.tiers.regions.get_mut(index);
        region.misses += 1;
        // It may wait in line, or the small loops that get hot after each exit would keep it out.
        let is_due = region.misses >= region.review_at && !region.is_superseded;
        if is_due && self.tiers.queue.outstanding <= 1 { self.review(index) } else { Ok(()) }
    }

    /// Compiles a region again, if there is reason to think that it will then exit less.
    #[cold]
    fn review(&mut self, index: usize) -> Result<(), Stop> {
        let region = self.tiers.regions.get_mut(index);
        let plan = self.machine.replan(&region.plan, &self.tiers.profile);
        let mut failures = region.failures.clone();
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
        region.review_at = 2 * region.misses;
        let start = region.start;
        if has_news { self.submit_if_paid(plan, start, failures, vec![index]) } else { Ok(()) }
    }

    /// Gathers the regions that this one trades most with, as far as the links have paid for compiling them.
    #[cold]
    fn consider_merging(&mut self, index: usize) -> Result<(), Stop> {
        let Tiers { regions, profile, queue, .. } = &*self.tiers;
        if queue.outstanding > 0 || !F::MERGES_REGIONS {
            return Ok(());
        }
        let mut group = vec![index];
        let mut ops = regions.get(index).ops;
        let mut paying_members = 0;
        // How often the group has linked to each region.
        let mut traffic = BTreeMap::<usize, u64>::new();
        loop {
            for (target, count) in regions.traffic(group[group.len() - 1]) {
                *traffic.entry(target).or_default() += count;
            }
            let links_within: u64 = group.iter().filter_map(|member| traffic.get(member)).sum();
            if group.len() > 1 && links_within * policy::TICKS_PER_LINK >= profile.venue.price(ops) {
                paying_members = group.len();
            }
            let fits = |other: usize| {
                !group.contains(&other) && ops + regions.get(other).ops <= profile.region_limit
            };
            let busiest = traffic.iter().filter(|&(&other, _)| fits(other)).max_by_key(|&(_, count)| count);
            let Some((&next, _)) = busiest else { break };
            group.push(next);
            ops += regions.get(next).ops;
        }
        group.truncate(paying_members);
        let plans: Vec<&Plan<F::Code>> = group.iter().map(|&index| &regions.get(index).plan).collect();
        let Some(plan) = (!plans.is_empty()).then(|| self.machine.merge(&plans, profile)).flatten() else {
            return Ok(());
        };
        let (start, failures) = (regions.get(index).start, regions.get(index).failures.clone());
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
        let mut has_paid = profile.has_paid(self.code, F::Code::covers(&plan), 1);
        // Finding out where the compiler will run starts its thread, so that waits for the lower price.
        if has_paid && profile.venue == Venue::Undecided && !profile.is_free() {
            profile.venue =
                if queue.is_foreground(self.run.options) { Venue::Foreground } else { Venue::Background };
            has_paid = profile.has_paid(self.code, F::Code::covers(&plan), 1);
        }
        if !has_paid {
            self.run.monitor.log_waiting(
                self.code,
                start,
                "it has not yet run for as long as compiling would take",
            );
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
        replaces.iter().for_each(|&index| regions.get_mut(index).is_superseded = true);
        let revisions = replaces.first().map_or(0, |&index| regions.get(index).revisions + 1);
        let dumps = Dumps::new(self.run.monitor.dumps);
        let is_watched = self.run.monitor.names_regions();
        queue.submit(
            Request { plan, start, failures, replaces, revisions, dumps, is_watched },
            self.run.options,
        );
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
        let Tiers { profile, regions, queue, code, .. } = &mut *self.tiers;
        let is_pause = queue.is_foreground(self.run.options);
        let new_code = outcome.as_ref().map(|compiled| &compiled.code);
        let compilation =
            Compilation { started, time, is_pause, region: new_code.is_ok().then(|| regions.count()) };
        self.run.record(self.code, request.start, new_code, &request.dumps, compilation);
        // A refusal has cost time too, so it is not tried again until the code has paid anew.
        F::Code::covers(&request.plan).for_each(|ops| profile.spend(ops));
        match outcome {
            Ok(compiled) => {
                for &index in &request.replaces {
                    let replaced = regions.get(index).code.addresses();
                    code.retain(|addresses| *addresses != replaced);
                }
                code.push(compiled.code.addresses());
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
