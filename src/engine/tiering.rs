//! The `jit` engine's policy: what to compile, when, and what to do about an exit.
//!
//! - The interpreter pauses at a hot op. If the compiler is free, it is given a region for that op.
//! - When a region's guesses keep failing, it is compiled again with what has been learnt.
//! - When regions keep passing control to each other, they are merged.
//! - Where compiling does not help, it backs off: the interpreter goes on for a while without profiling.
//!
//! None of this reads the clock.

use std::collections::BTreeMap;
use std::ops::Range;
use std::sync::Arc;

use super::compiler::{Refusal, Request, Response};
use super::foreground::Account;
use super::frontend::Plan;
use super::native::{Dispatcher, TakenExit};
use super::profile::Until;
use super::queue::Queue;
use super::recording::{Compilation, ExitRecord};
use super::regions::Regions;
use super::{Frontend, Observer, Planned, Profile, Run, Translate, back_off};
use crate::backend::Resume;
use crate::ir::dump::Dumps;
use crate::ir::print::SourceMap;
use crate::ir::{Cause, Reason};
use crate::passes::Failures;
use crate::runtime::Stop;

/// A program that ends within this many steps is not worth starting the compiler for.
const WARM_UP: u64 = 8000;
/// The steps between two looks at a compiler that is busy.
const RETRY_INTERVAL: u64 = 1000;
/// The least steps to wait when the system has refused the compiler something.
const AFTER_A_FAILURE: u64 = 200_000;
/// About the steps that the interpreter takes in the time of one way out of native code.
const WORK_PER_EXIT: u64 = 8;
/// Regions are merged when they have linked this often for each of their ops.
const LINKS_PER_OP: u64 = 64;
/// The hot ops that the log names at the end, of those that never became native.
const MOST_EXPLAINED: usize = 10;

struct Tiering<C: Translate> {
    profile: Profile,
    regions: Regions<C>,
    queue: Queue<C>,
    /// The work of earlier runs and of exits, in steps.
    work: u64,
    account: Account,
    /// See [`back_off::PATIENCE`].
    patience: u64,
    /// The links so far, and the count at which to look for regions to merge.
    links: u64,
    merge_at: u64,
}

pub fn run<'io, F: Frontend<'io>>(
    code: &F::Code,
    machine: &mut F,
    run: &mut Run<'_, '_>,
) -> Result<(), Stop> {
    let fresh = || {
        let (profile, regions) = (
            Profile::new(code.length(), F::REGION_LIMIT, run.options).ok()?,
            Regions::new(code.length()).ok()?,
        );
        Some(Box::new(Tiering {
            profile,
            regions,
            queue: Queue::new(Arc::clone(&run.code).downcast().ok()?),
            work: 0,
            account: Account::default(),
            patience: if run.options.hot_threshold.is_some() { u64::MAX } else { back_off::PATIENCE },
            links: 0,
            merge_at: 0,
        }))
    };
    let kept = run.cache.take().and_then(|cache| cache.downcast::<Tiering<F::Code>>().ok());
    let Some(mut tiering) = kept.or_else(fresh) else {
        return machine.interpret_to_end();
    };
    tiering.regions.retired = run.monitor.recording.is_some().then(Vec::new);
    let outcome = Driver {
        code,
        tiering: &mut tiering,
        machine,
        dispatcher: Dispatcher::new(run.options),
        run,
        back_off: 0,
        unused: 0,
        awaited: 0..0,
    }
    .alternate();
    tiering.work += machine.steps();
    tiering.regions.report(run.stats);
    if let Some(recording) = &mut run.monitor.recording {
        recording.regions = tiering.regions.records(&tiering.queue.code, run.options);
    }
    if run.monitor.log {
        let why = if tiering.work < WARM_UP {
            "the run was too short to start the compiler"
        } else {
            "the run ended first"
        };
        tiering.profile.waiting().take(MOST_EXPLAINED).for_each(|pc| run.monitor.log_waiting(code, pc, why));
    }
    *run.cache = Some(tiering);
    outcome
}

struct Driver<'d, 'a, 'b, 'io, F: Frontend<'io>> {
    code: &'d F::Code,
    tiering: &'d mut Tiering<F::Code>,
    machine: &'d mut F,
    run: &'d mut Run<'a, 'b>,
    dispatcher: Dispatcher,
    /// The steps to take unobserved before the next visit.
    back_off: u64,
    /// The regions that have come since native code last ran.
    unused: u64,
    /// The ops around the region that is being compiled, if none of them is native yet.
    awaited: Range<usize>,
}

impl<'io, F: Frontend<'io>> Driver<'_, '_, '_, 'io, F> {
    fn alternate(&mut self) -> Result<(), Stop> {
        let Tiering { profile, work, .. } = self.tiering;
        let warm_up = if self.run.options.hot_threshold.is_some() { 0 } else { WARM_UP };
        profile.ask_from = warm_up.saturating_sub(*work);
        let mut is_paused = profile.arrive(0, profile.threshold() == 0, 0);
        loop {
            while is_paused && self.back_off == 0 {
                is_paused = self.visit()?;
            }
            if is_paused {
                let until = self.machine.steps() + std::mem::take(&mut self.back_off);
                if self.machine.interpret(&mut Until(until))? {
                    return Ok(());
                }
                if self.tiering.profile.arrive(self.machine.pc(), true, self.machine.steps()) {
                    continue;
                }
            }
            // Code that is being compiled has nothing more to teach.
            while self.awaited.contains(&self.machine.pc()) {
                if self.machine.interpret(&mut Until(self.machine.steps() + RETRY_INTERVAL))? {
                    return Ok(());
                }
                self.install()?;
            }
            if self.watch()? {
                return Ok(());
            }
            is_paused = true;
        }
    }

    /// Profiles up to an op that is hot or native, or until patience runs out. Says whether the program has ended.
    fn watch(&mut self) -> Result<bool, Stop> {
        let Tiering { profile, patience, .. } = self.tiering;
        profile.give_up_from = profile.ask_from.max(self.machine.steps()).saturating_add(*patience);
        let outcome = self.machine.interpret(profile);
        let has_run_out = self.machine.steps() >= std::mem::replace(&mut profile.give_up_from, u64::MAX);
        if outcome == Ok(false) && has_run_out && profile.is_new(self.machine.pc()) {
            self.back_off = back_off::in_cold_code(patience);
        }
        outcome
    }

    /// Runs native code from the current op, if there is any. Returns whether to pause where it ends.
    #[inline]
    fn visit(&mut self) -> Result<bool, Stop> {
        self.install()?;
        let find = |this: &Self| {
            let versions = this.tiering.regions.versions(this.machine.pc());
            versions.iter().find(|version| this.machine.admits(&version.entry)).copied()
        };
        let mut found = find(self);
        if found.is_none() {
            self.request_region()?;
            found = find(self);
        }
        let Some(version) = found else { return Ok(self.back_off > 0) };
        let entered = version.point.region;
        if let steps @ 1.. = std::mem::take(&mut self.tiering.regions.get_mut(entered).back_off) {
            // A fixed length could keep in step with a loop, and always end just past some other region.
            self.back_off = steps + self.machine.steps() % 127;
            return Ok(true);
        }
        let outcome = self.dispatcher.run(self.machine, &mut self.tiering.regions, version);
        self.run.stats.native_entries += u64::from(!matches!(outcome, Ok(None)));
        let Some(exit) = outcome? else {
            self.run.monitor.log_waiting(
                self.code,
                self.machine.pc(),
                "the program is too near its memory limit",
            );
            self.back_off = back_off::NEAR_A_LIMIT;
            return Ok(true);
        };
        self.unused = 0;
        self.tiering.work += WORK_PER_EXIT * (1 + u64::from(exit.links));
        self.handle_exit(entered, &exit)
    }

    #[inline]
    fn handle_exit(&mut self, entered: usize, exit: &TakenExit) -> Result<bool, Stop> {
        let (steps, region) = (self.machine.steps(), self.tiering.regions.get_mut(exit.region));
        let site = &region.exits.sites[exit.site];
        let (reason, resume) = (site.reason, site.resume);
        let back_off = back_off::after_exit(exit.count, WORK_PER_EXIT + exit.logged as u64);
        if exit.count.is_power_of_two() {
            self.run.monitor.note_exit(self.code, exit.region, ExitRecord::of(site, exit.count));
        }
        if self.machine.io().alarm_rings() {
            self.machine.io().answer_alarm(site.pc, Some(exit.region))?;
        }
        // At the end of input the buffer stays empty, so its guard would fail for ever.
        match if reason == Reason::INPUT && self.machine.io().input_ended() {
            Cause::Profile
        } else {
            reason.cause
        } {
            Cause::Flow => {}
            Cause::Service if reason == Reason::OUTPUT => self.machine.io().make_room()?,
            Cause::Service => {
                self.machine.service(reason);
                self.back_off += back_off::after_service(region.ops);
            }
            Cause::Unsupported => self.tiering.regions.get_mut(entered).back_off = back_off,
            Cause::Profile | Cause::Assumption => {
                region.misses += 1;
                // This is how cold code becomes known to have run.
                self.tiering.profile.arrive(self.machine.pc(), false, steps);
                self.machine.service(reason);
                let is_due = region.misses >= region.review_at && !region.is_superseded;
                if region.is_stuck {
                    self.tiering.regions.get_mut(entered).back_off = back_off;
                }
                if is_due {
                    return self.review(exit.region).map(|()| false);
                }
            }
        }
        self.tiering.links += u64::from(exit.links);
        if exit.links > 0 && self.tiering.links >= self.tiering.merge_at {
            self.consider_merging(exit.region)?;
        }
        let is_hot =
            matches!(resume, Resume::Link(target) if self.tiering.profile.arrive(target, true, steps));
        Ok(is_hot || self.back_off > 0)
    }

    /// Asks for a region that starts at the current op, or holds it.
    #[cold]
    fn request_region(&mut self) -> Result<(), Stop> {
        let (pc, steps, Tiering { profile, regions, queue, .. }) =
            (self.machine.pc(), self.machine.steps(), &mut *self.tiering);
        // A nominated loop may not come round again soon, so it may wait in line behind one other.
        let is_nominated = profile.take_nomination(pc);
        if steps < profile.ask_from && !is_nominated {
            return Ok(());
        } else if queue.outstanding > usize::from(is_nominated) || profile.is_blacklisted(pc) {
            let why = if profile.is_blacklisted(pc) {
                "the compiler has declined it"
            } else {
                "the compiler is still at work, on this or on other code"
            };
            self.run.monitor.log_waiting(self.code, pc, why);
            // The next op to pause is a sample of where the time goes, if the wait keeps in step with no loop.
            profile.ask_from = profile.ask_from.max(steps + RETRY_INTERVAL / 2 + steps % 1021);
            return Ok(());
        }
        let existing: Vec<_> = regions.versions(pc).iter().map(|version| version.entry).collect();
        match self.machine.plan(profile, &existing) {
            Planned::Here(plan) => self.submit(plan, pc, Failures::default(), Vec::new()),
            Planned::Again => {
                let index = regions.versions(pc)[0].point.region;
                let region = regions.get(index);
                if region.is_superseded {
                    return Ok(());
                }
                let (plan, start, failures) =
                    (self.machine.replan(&region.plan, profile), region.start, region.failures.clone());
                self.submit(plan, start, failures, vec![index])
            }
            Planned::At(start) => {
                self.run.monitor.log_waiting(self.code, pc, "a loop around it is to be compiled first");
                profile.defer(pc, start);
                Ok(())
            }
        }
    }

    /// Compiles a region again, if there is reason to think that it will then exit less.
    #[cold]
    fn review(&mut self, index: usize) -> Result<(), Stop> {
        // It may wait in line, or the small loops that get hot after each exit would keep it out.
        if self.tiering.queue.outstanding > 1 {
            return Ok(());
        }
        let region = self.tiering.regions.get(index);
        let (plan, mut failures) =
            (self.machine.replan(&region.plan, &self.tiering.profile), region.failures.clone());
        let mut has_news = plan != region.plan;
        for (site, count) in self.tiering.regions.exits(region) {
            if site.reason.cause == Cause::Assumption && 16 * count >= region.misses {
                has_news |= failures.add(site.reason, site.pc);
            }
        }
        let region = self.tiering.regions.get_mut(index);
        // The first exit is only now being interpreted, so the profile may not know of it yet.
        (region.is_stuck, region.review_at) = (!has_news && region.misses > 1, 2 * region.misses);
        let start = region.start;
        if has_news { self.submit(plan, start, failures, vec![index]) } else { Ok(()) }
    }

    /// Gathers the regions that this one trades most with, as far as the traffic pays for compiling them.
    #[cold]
    fn consider_merging(&mut self, index: usize) -> Result<(), Stop> {
        let Tiering { regions, profile, queue, links, merge_at, .. } = &mut *self.tiering;
        *merge_at = *links + *links / 8;
        if queue.outstanding > 0 {
            return Ok(());
        }
        let size = |index: usize| regions.get(index).ops;
        let (mut group, mut total, mut paying) = (vec![index], size(index), 0);
        // How often the group has linked to each region.
        let mut traffic = BTreeMap::<usize, u64>::new();
        loop {
            regions
                .traffic(group[group.len() - 1])
                .for_each(|(target, count)| *traffic.entry(target).or_default() += count);
            if group.len() > 1
                && group.iter().filter_map(|member| traffic.get(member)).sum::<u64>()
                    >= LINKS_PER_OP * total as u64
            {
                paying = group.len();
            }
            let fits = |&(&other, _): &(&usize, &u64)| {
                !group.contains(&other) && total + size(other) <= profile.region_limit
            };
            let Some((&next, _)) = traffic.iter().filter(fits).max_by_key(|&(_, count)| count) else { break };
            group.push(next);
            total += size(next);
        }
        group.truncate(paying);
        let plans: Vec<&Plan<F::Code>> = group.iter().map(|&index| &regions.get(index).plan).collect();
        let Some(plan) = (paying > 0).then(|| self.machine.merge(&plans, profile)).flatten() else {
            return Ok(());
        };
        let (start, failures) = (regions.get(index).start, regions.get(index).failures.clone());
        self.submit(plan, start, failures, group)
    }

    fn submit(
        &mut self,
        plan: Plan<F::Code>,
        start: usize,
        failures: Failures,
        replaces: Vec<usize>,
    ) -> Result<(), Stop> {
        let (tiering, options, steps) = (&mut *self.tiering, self.run.options, self.machine.steps());
        if self.run.stats.fallback.is_some() {
            tiering.profile.ask_from = u64::MAX;
            return Ok(());
        }
        let must_pay = options.hot_threshold.is_none() && tiering.queue.is_foreground(options);
        let allowance = match tiering.account.allowance(tiering.work + steps, F::Code::size(&plan)) {
            _ if !must_pay => usize::MAX,
            Ok(allowance) => allowance,
            Err(due) => {
                let why = "compiling would pause the program, which has not yet run for as long";
                self.run.monitor.log_waiting(self.code, start, why);
                // It asks again before that, since a smaller loop may have taken over.
                tiering.profile.ask_from = (due - tiering.work).min(steps + steps / 4);
                if tiering.regions.count() == 0 {
                    self.back_off = back_off::before_first_region(tiering.profile.ask_from - steps);
                }
                return Ok(());
            }
        };
        if replaces.is_empty() && !tiering.queue.is_foreground(options) {
            self.run.monitor.log_waiting(self.code, start, "it is being compiled in the background");
        }
        let span = F::Code::covers(&plan)
            .filter(|ops| !ops.is_empty())
            .reduce(|a, b| a.start.min(b.start)..a.end.max(b.end));
        self.awaited =
            span.filter(|ops| !ops.clone().any(|pc| tiering.profile.is_compiled(pc))).unwrap_or(0..0);
        replaces.iter().for_each(|&index| tiering.regions.get_mut(index).is_superseded = true);
        let revisions = replaces.first().map_or(0, |&index| tiering.regions.get(index).revisions + 1);
        let (dumps, is_watched) = (Dumps::new(self.run.monitor.dumps), self.run.monitor.names_regions());
        tiering.queue.submit(
            Request { plan, start, failures, replaces, revisions, allowance, dumps, is_watched },
            options,
        );
        self.install()
    }

    /// Takes in whatever the compiler has finished.
    #[inline]
    fn install(&mut self) -> Result<(), Stop> {
        while let Some(response) = self.tiering.queue.receive() {
            self.accept(response);
            self.machine.io().check_deadline()?;
        }
        Ok(())
    }

    #[cold]
    fn accept(&mut self, Response { request, outcome, size, started, time }: Response<F::Code>) {
        self.awaited = 0..0;
        let Tiering { profile, regions, queue, account, .. } = &mut *self.tiering;
        let is_pause = queue.is_foreground(self.run.options);
        let code = outcome.as_ref().map(|compiled| &compiled.code);
        self.run.record(
            self.code,
            request.start,
            code,
            &request.dumps,
            Compilation { started, time, is_pause, region: code.is_ok().then(|| regions.count()) },
        );
        if !is_pause {
            self.unused += 1;
            self.back_off += back_off::after_unused(self.unused, self.machine.steps());
        }
        let is_postponed = matches!(outcome, Err(Refusal::OverAllowance));
        if is_postponed {
            account.postpone(F::Code::size(&request.plan), size)
        } else {
            account.charge(size)
        }
        match outcome {
            Ok(compiled) => regions.install(request, compiled, profile),
            Err(refusal) => {
                for &index in &request.replaces {
                    let region = regions.get_mut(index);
                    (region.is_stuck, region.is_superseded) = (!is_postponed, false);
                }
                match refusal {
                    Refusal::OverAllowance => {}
                    Refusal::Untranslatable => profile.blacklist(request.start),
                    _ => profile.ask_from = 2 * self.machine.steps() + AFTER_A_FAILURE,
                }
            }
        }
    }
}
