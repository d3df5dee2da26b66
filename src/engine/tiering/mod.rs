//! The main loop of the `jit` and `template` engines, which moves a program between the tiers.
//!
//! ```text
//!                 its chunk is warm                  it has paid for compiling
//!   interpreter ---------------------> templates -----------------------------> region
//!        ^                               |    ^                                  |  |
//!        +------------ a rare case ------+    +-------------- a link ------------+  |
//!        +------------------------------ a side exit -------------------------------+
//! ```
//!
//! Each time that Rust has control, it [visits](Driver::visit) the current op and runs the best code that
//! there is for it. `requests.rs` decides what to optimise, and `policy.rs` has the numbers.

mod requests;

use std::ops::Range;
use std::sync::Arc;

use super::compiler::Refusal;
use super::frontend::Entry;
use super::native::{Dispatcher, Left, TakenExit};
use super::observer::Until;
use super::queue::Queue;
use super::recording::ExitRecord;
use super::regions::{ExitId, Regions, Version};
use super::template::{Need, Templates};
use super::{Flow, Frontend, Observer, Profile, Run, Translate, policy};
use crate::Engine;
use crate::backend::Resume;
use crate::ir::dump::Dumps;
use crate::ir::print::SourceMap;
use crate::ir::{Cause, Reason};
use crate::runtime::header::Tables;
use crate::runtime::system::probe_if_capped;
use crate::runtime::{Door, Instant, Spot, Stop, Tier};
use requests::Schedule;

/// The hot ops that the log names at the end, of those that were never optimised.
const MOST_EXPLAINED: usize = 10;
/// The address space that must be free for a piece of template code to be written.
const MEMORY_FOR_A_PIECE: usize = 4 << 20;

/// All that is kept of a program from run to run.
struct Tiers<C: Translate> {
    profile: Profile,
    /// Without them, the interpreter is the first tier.
    templates: Option<Templates>,
    regions: Regions<C>,
    /// The addresses of all the code of both.
    code: Vec<Range<usize>>,
    queue: Queue<C>,
    schedule: Schedule,
}

impl<C: Translate> Tiers<C> {
    /// Sends whatever would go through these doors to Rust, which opens them again if it sees fit.
    fn close_doors(&mut self, is_unwanted: impl Fn(&Door) -> bool + Copy) {
        self.regions.unlink(is_unwanted);
        self.templates.iter_mut().for_each(|templates| templates.close(is_unwanted));
    }

    #[inline]
    fn tables(&mut self) -> Tables {
        let [counters, seen] = self.profile.addresses();
        let [doors, templates] = self.templates.as_ref().map_or([0; 2], Templates::tables);
        Tables { counters, seen, doors, templates }
    }
}

/// Returns whether the program has ended. It may only have paused, if the options allow that.
pub fn run<'io, F: Frontend<'io>>(
    code: &F::Code,
    machine: &mut F,
    run: &mut Run<'_, '_>,
) -> Result<bool, Stop> {
    let fresh = || {
        Some(Box::new(Tiers {
            profile: Profile::new(code.length(), F::REGION_LIMIT, run.options).ok()?,
            templates: Templates::new::<F>(code.length(), run.options),
            regions: Regions::new(),
            code: Vec::new(),
            queue: Queue::new(Arc::clone(&run.code).downcast().ok()?),
            schedule: Schedule::default(),
        }))
    };
    let kept = run.cache.take().and_then(|cache| cache.downcast::<Tiers<F::Code>>().ok());
    let Some(mut tiers) = kept.or_else(fresh) else {
        return machine.interpret_to_end().map(|()| true);
    };
    // A door was opened for the state of one run, and the next starts afresh.
    tiers.close_doors(|_| true);
    if tiers.queue.recover_from_fork() {
        tiers.regions.forget_requests();
    }
    // `perf` knows code only by its address, so that of a region which has been replaced must stay taken.
    let keeps_replaced = run.monitor.recording.is_some() || run.monitor.perf_map.is_some();
    tiers.regions.retired = keeps_replaced.then(Vec::new);
    let dispatcher = Dispatcher::new(run.options);
    let outcome = Driver { code, tiers: &mut tiers, machine, dispatcher, run }.alternate();

    tiers.regions.report(run.stats);
    if let Some(recording) = &mut run.monitor.recording {
        recording.regions = tiers.regions.records(&tiers.queue.code, run.options);
    }
    if run.monitor.log && run.options.engine == Engine::Jit {
        let profile = &tiers.profile;
        let is_waiting = |&pc: &usize| {
            profile.has_repeated(pc) && profile.heat(pc) >= profile.lap() && !profile.is_compiled(pc)
        };
        let mut waiting: Vec<usize> = profile.known_ops().filter(is_waiting).collect();
        waiting.sort_unstable();
        for &pc in waiting.iter().take(MOST_EXPLAINED) {
            run.monitor.log_waiting(code, pc, "the run ended first");
        }
    }
    *run.cache = Some(tiers);
    outcome
}

struct Driver<'d, 'a, 'b, 'io, F: Frontend<'io>> {
    code: &'d F::Code,
    tiers: &'d mut Tiers<F::Code>,
    machine: &'d mut F,
    run: &'d mut Run<'a, 'b>,
    dispatcher: Dispatcher,
}

/// What the driver is to do at the current op.
enum Next {
    /// Look for native code. If a link has led here, it may be given the door to that.
    Visit(Option<(ExitId, Spot)>),
    /// Interpret one op, and visit the next.
    Step,
    /// Interpret at least so many steps, and go on to the next label.
    Interpret(u64),
    /// This host cannot run generated code.
    InterpretOnly,
    Finish,
}

impl<'io, F: Frontend<'io>> Driver<'_, '_, '_, 'io, F> {
    fn alternate(&mut self) -> Result<bool, Stop> {
        if self.tiers.profile.threshold() == 0 && self.tiers.regions.versions(0).is_empty() {
            self.request_region()?;
        }
        if self.run.stats.fallback.is_some() {
            return self.interpret_only();
        }
        let mut next = Next::Visit(None);
        loop {
            next = match next {
                // After an exit, the interpreter may have to finish an op before the state is whole.
                Next::Visit(_) if self.machine.io().should_pause() => return Ok(false),
                Next::Visit(link) => self.visit(link)?,
                Next::Step => self.step()?,
                Next::Interpret(steps) => self.interpret(steps)?,
                Next::InterpretOnly => return self.interpret_only(),
                Next::Finish => return Ok(true),
            };
        }
    }

    #[cold]
    fn interpret_only(&mut self) -> Result<bool, Stop> {
        while !self.machine.io().should_pause() {
            if self.machine.interpret(&mut Until(self.machine.steps() + policy::STEPS_NEAR_A_LIMIT))? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Runs the best code that there is for the current op and state.
    #[inline]
    fn visit(&mut self, link: Option<(ExitId, Spot)>) -> Result<Next, Stop> {
        self.install()?;
        let spot = Spot::new(self.machine.pc(), self.machine.mode());
        if self.tiers.profile.needs_attention(spot.pc())
            && let Some(Version { entry, door }) = self.attend(spot.pc())?
        {
            return self.enter(Some(entry), door, link);
        }
        let Some(templates) = &self.tiers.templates else { return Ok(Next::Interpret(0)) };
        match templates.door_to(spot) {
            Some(door) => self.enter(None, door, link),
            None => self.visit_without_template(spot),
        }
    }

    /// Deals with an op whose counter is full. Returns the way into a region, if it should go on in one.
    #[inline(never)]
    fn attend(&mut self, pc: usize) -> Result<Option<Version<Entry<F::Code>>>, Stop> {
        let is_hot = self.tiers.profile.end_lap(pc);
        if self.tiers.profile.take_nomination(pc) {
            self.request_nominated_region()?;
        } else if is_hot {
            self.request_region()?;
        }
        if !self.tiers.profile.is_diverted(pc) {
            return Ok(None);
        }
        let find = |this: &Self| {
            let mut versions = this.tiers.regions.versions(pc).iter();
            versions.find(|version| this.machine.admits(&version.entry)).copied()
        };
        if let Some(found) = find(self) {
            return Ok(Some(found));
        }
        // The regions here are for other states.
        self.request_region()?;
        let found = find(self);
        if found.is_none() {
            self.rest(pc, self.tiers.profile.lap());
        }
        Ok(found)
    }

    /// Leaves so many arrivals at a region's entry to the first tier.
    fn rest(&mut self, pc: usize, arrivals: u64) {
        if self.tiers.profile.is_entry(pc) {
            self.tiers.profile.rest(pc, arrivals);
            self.tiers.close_doors(|door| door.spot.pc() == pc);
        }
    }

    #[inline(never)]
    fn visit_without_template(&mut self, spot: Spot) -> Result<Next, Stop> {
        let Tiers { templates: Some(templates), profile, .. } = &mut *self.tiers else { unreachable!() };
        if templates.is_due(spot, profile) {
            return self.write_templates(spot);
        }
        if templates.has_code_around(spot.pc()) {
            templates.warm(spot.pc(), policy::STEPS_AFTER_EXIT);
            return Ok(Next::Interpret(0));
        }
        let has_ended =
            self.machine.interpret(&mut templates.warm_up(profile, spot.pc(), self.machine.steps()))?;
        Ok(if has_ended { Next::Finish } else { Next::Visit(None) })
    }

    #[cold]
    fn write_templates(&mut self, spot: Spot) -> Result<Next, Stop> {
        let Tiers { templates: Some(templates), profile, code, .. } = &mut *self.tiers else {
            unreachable!()
        };
        let (started, mut dumps) = (Instant::now(), Dumps::new(self.run.monitor.dumps));
        let is_watched = self.run.monitor.names_regions();
        let title = |pc| {
            if is_watched { format!("templates from {}", self.code.describe(pc)) } else { String::new() }
        };
        let has_room = templates.prepare().and_then(|()| probe_if_capped(MEMORY_FOR_A_PIECE)).is_ok();
        if !has_room {
            templates.postpone(spot.pc());
        }
        let polls = self.run.options.needs_polls();
        let outcome = match has_room {
            true => templates
                .write(self.machine, spot, profile, polls, title, &mut dumps)
                .map_err(Refusal::Unavailable),
            false => Err(Refusal::MemoryIsShort),
        };
        code.extend(outcome.as_ref().map(|piece| piece.addresses()));
        self.run.record_templates(self.code, spot.pc(), outcome.as_ref().copied(), &dumps, started.elapsed());
        if self.run.stats.fallback.is_some() {
            return Ok(Next::InterpretOnly);
        }
        self.machine.io().check_deadline()?;
        Ok(Next::Visit(None))
    }

    #[inline]
    fn step(&mut self) -> Result<Next, Stop> {
        let profile = &mut self.tiers.profile;
        let flow = self.machine.interpret_one(profile)?;
        match flow {
            Flow::Finished => return Ok(Next::Finish),
            Flow::Next => {}
            Flow::Forward | Flow::Repeated => {
                _ = profile.arrive(self.machine.pc(), flow == Flow::Repeated, u64::MAX)
            }
        }
        Ok(Next::Visit(None))
    }

    fn interpret(&mut self, least_steps: u64) -> Result<Next, Stop> {
        let Tiers { profile, templates, .. } = &mut *self.tiers;
        let first_step = self.machine.steps();
        profile.pause_if_armed_from = first_step + least_steps;
        // Without templates, only an op that is hot or armed has anything better to offer.
        profile.pause_from = if templates.is_some() { first_step + least_steps } else { u64::MAX };
        let has_ended = self.machine.interpret(profile)?;
        profile.credit += policy::TICKS_PER_STEP * (self.machine.steps() - first_step);
        Ok(if has_ended { Next::Finish } else { Next::Visit(None) })
    }

    /// Runs native code: a region through one of its entries, or else templates.
    #[inline(always)]
    fn enter(
        &mut self,
        entry: Option<Entry<F::Code>>,
        door: Door,
        link: Option<(ExitId, Spot)>,
    ) -> Result<Next, Stop> {
        let Some(loan) = Dispatcher::export(self.machine, entry.as_ref()) else {
            return self.interpret_near_a_limit();
        };
        // The door suits this state, so native code may come through it by itself from now on.
        if let Some((exit, _)) = link.filter(|&(_, target)| target == door.spot) {
            let times = if entry.is_some() { policy::LAP.into() } else { self.tiers.profile.lap() };
            self.tiers.regions.link(exit, door, times - 1);
        }
        if entry.is_some() {
            self.tiers.templates.iter_mut().for_each(|templates| templates.open(door));
            self.run.stats.native_entries += 1;
        } else {
            self.run.stats.template_entries += 1;
        }

        let tables = self.tiers.tables();
        let Tiers { regions, code, .. } = &mut *self.tiers;
        let left = self.dispatcher.run(self.machine, loan, &door, tables, regions, code);
        self.run.stats.native_entries += std::mem::take(&mut self.dispatcher.region_entries);
        match left.inspect_err(|_| self.locate_stop())? {
            Left::Region(exit) => self.handle_exit(&exit),
            Left::Template(need) => self.handle_need(need),
        }
    }

    /// Preemption knows only an address. A report of it should name the op.
    #[cold]
    fn locate_stop(&mut self) {
        let Tiers { regions, templates, .. } = &*self.tiers;
        let op_at = |address| regions.op_at(address).or_else(|| templates.as_ref()?.op_at(address));
        if let Some(pc) = self.dispatcher.stopped_at.and_then(op_at) {
            self.machine.jump(pc);
        }
    }

    #[inline]
    fn handle_need(&mut self, need: Need) -> Result<Next, Stop> {
        self.answer_alarm(self.machine.pc(), Tier::Template)?;
        // A lap is the engine's own doing, and no reason to compile.
        if need == Need::Attention {
            return Ok(Next::Visit(None));
        }
        self.tiers.profile.credit += policy::TICKS_PER_RETURN;
        if need == Need::OneStep {
            return Ok(Next::Step);
        }
        self.machine.io().keep_slack()?;
        Ok(Next::Interpret(policy::STEPS_AFTER_EXIT))
    }

    #[inline]
    fn answer_alarm(&mut self, pc: usize, tier: Tier) -> Result<(), Stop> {
        let io = self.machine.io();
        io.watch_clock();
        if io.alarm_rings() { io.answer_alarm(pc, tier) } else { Ok(()) }
    }

    #[cold]
    fn interpret_near_a_limit(&mut self) -> Result<Next, Stop> {
        self.run.monitor.log_waiting(
            self.code,
            self.machine.pc(),
            "the program is too near its memory limit",
        );
        let has_ended =
            self.machine.interpret(&mut Until(self.machine.steps() + policy::STEPS_NEAR_A_LIMIT))?;
        Ok(if has_ended { Next::Finish } else { Next::Visit(None) })
    }

    #[inline(never)]
    fn handle_exit(&mut self, exit: &TakenExit) -> Result<Next, Stop> {
        self.tiers.profile.credit += self.machine.ticks_per_return();
        let (count, new) = self.tiers.regions.count_exit(exit.id);
        let site = &self.tiers.regions.get(exit.id.region).exits.sites[exit.id.site];
        let (reason, resume, pc) = (site.reason, site.resume, site.pc);
        if count.is_power_of_two() {
            self.run.monitor.note_exit(self.code, exit.id.region, ExitRecord::of(site, count));
        }
        self.answer_alarm(pc, Tier::Region(exit.id.region))?;

        // At the end of input the buffer stays empty, so its guard would fail for ever.
        let has_no_more_input = reason == Reason::INPUT && self.machine.io().input_ended();
        let cause = if has_no_more_input { Cause::Profile } else { reason.cause };
        match (cause, resume) {
            _ if reason == Reason::REFUSED => return Ok(Next::Visit(None)),
            (_, Resume::Link(target)) => {
                self.handle_link(exit.id.region, target.pc(), new)?;
                return Ok(Next::Visit(Some((exit.id, target))));
            }
            (Cause::Flow, _) => return Ok(Next::Interpret(0)),
            (Cause::Service, _) if reason == Reason::OUTPUT => self.machine.io().make_room()?,
            (Cause::Service, _) => self.machine.service(reason),
            // The more often that happens, the longer the first tier is left to it.
            (Cause::Unsupported, _) => self.rest(exit.entered_at, count),
            (Cause::Profile | Cause::Assumption, _) => {
                // This is how cold code becomes known to have run.
                self.tiers.profile.arrive_from_region(self.machine.pc(), 1);
                self.machine.service(reason);
                if self.tiers.regions.get(exit.id.region).is_stuck {
                    self.rest(exit.entered_at, count);
                }
                self.handle_miss(exit.id.region)?;
            }
        }
        Ok(Next::Interpret(policy::STEPS_AFTER_EXIT))
    }
}
