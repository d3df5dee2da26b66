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
//! there is for it. `crossing.rs` goes into native code and back, `requests.rs` decides what to optimise, and
//! `policy.rs` has the numbers. `profile/mod.rs` explains laps, and ops that are armed or rest.

mod crossing;
mod requests;

use std::ops::Range;
use std::sync::Arc;

use super::compiler::Refusal;
use super::native::Dispatcher;
use super::observer::Until;
use super::queue::Queue;
use super::regions::{ExitId, Regions, Version};
use super::template::Templates;
use super::translate::Entry;
use super::{Flow, Frontend, Monitor, Observer, Profile, Run, Translate, policy};
use crate::Engine;
use crate::backend::template::HAS_ASSEMBLER;
use crate::ir::dump::Dumps;
use crate::ir::print::SourceMap;
use crate::runtime::header::Tables;
use crate::runtime::system::probe_if_capped;
use crate::runtime::{Door, Instant, Spot, Stop};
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
    /// The addresses of all the code of both, by which a signal handler knows it.
    code_ranges: Vec<Range<usize>>,
    queue: Queue<C>,
    schedule: Schedule,
}

impl<C: Translate> Tiers<C> {
    /// Sends whatever would go through these doors to Rust, which opens them again if it sees fit.
    fn close_doors(&mut self, is_unwanted: impl Fn(&Door) -> bool + Copy) {
        self.regions.unlink(is_unwanted);
        if let Some(templates) = &mut self.templates {
            templates.close(is_unwanted);
        }
    }

    #[inline]
    fn tables(&mut self) -> Tables {
        Tables {
            counters: self.profile.counters_address(),
            seen: self.profile.seen_address(),
            doors: self.templates.as_ref().map_or(0, Templates::doors_address),
            templates: self.templates.as_ref().map_or(0, Templates::labels_address),
        }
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
            code_ranges: Vec::new(),
            queue: Queue::new(Arc::clone(&run.code).downcast().ok()?),
            schedule: Schedule::default(),
        }))
    };
    let kept = run.cache.take().and_then(|cache| cache.downcast::<Tiers<F::Code>>().ok());
    let Some(mut tiers) = kept.or_else(fresh) else {
        // There is no memory for a profile.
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
        log_never_optimised(code, &tiers.profile, run.monitor);
    }
    *run.cache = Some(tiers);
    outcome
}

/// Names the first few hot loops that were still in the first tier when the run ended.
fn log_never_optimised(code: &dyn SourceMap, profile: &Profile, monitor: &mut Monitor<'_>) {
    let is_waiting = |&pc: &usize| {
        profile.has_repeated(pc) && profile.heat(pc) >= profile.lap() && !profile.is_compiled(pc)
    };
    let mut waiting: Vec<usize> = profile.known_ops().filter(is_waiting).collect();
    waiting.sort_unstable();
    for &pc in waiting.iter().take(MOST_EXPLAINED) {
        monitor.log_waiting(code, pc, "the run ended first");
    }
}

/// One run of a program in the tiers.
struct Driver<'d, 'a, 'b, 'io, F: Frontend<'io>> {
    code: &'d F::Code,
    tiers: &'d mut Tiers<F::Code>,
    machine: &'d mut F,
    run: &'d mut Run<'a, 'b>,
    dispatcher: Dispatcher,
}

/// A link that has returned to Rust, and the spot that it wants to go on at.
#[derive(Clone, Copy)]
struct Link {
    exit: ExitId,
    target: Spot,
}

/// What the driver is to do at the current op.
enum Next {
    /// Look for native code. If a link has led here, it may be given the door to that.
    Visit(Option<Link>),
    /// Interpret one op, and visit the next.
    Step,
    /// Interpret at least so many steps, and go on to the next label.
    Interpret(u64),
    /// This host cannot run generated code.
    InterpretOnly,
    Finish,
}

impl Next {
    const TO_NEXT_LABEL: Self = Self::Interpret(0);

    fn after_interpreting(has_ended: bool) -> Self {
        if has_ended { Self::Finish } else { Self::Visit(None) }
    }
}

impl<'io, F: Frontend<'io>> Driver<'_, '_, '_, 'io, F> {
    fn alternate(&mut self) -> Result<bool, Stop> {
        // With a threshold of zero, the program is compiled before it starts.
        if self.tiers.profile.threshold() == 0 && self.tiers.regions.versions(0).is_empty() {
            self.request_region()?;
        }
        if self.run.stats.fallback.is_some() {
            return self.interpret_only();
        }
        let mut next = Next::Visit(None);
        loop {
            next = match next {
                // Only a visit may pause. After an exit, the interpreter may have to finish an op first.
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
            if self.interpret_unobserved()? {
                return Ok(true);
            }
        }
        Ok(false)
    }

    #[cold]
    fn interpret_near_a_limit(&mut self) -> Result<Next, Stop> {
        let why = "the program is too near its memory limit";
        self.run.monitor.log_waiting(self.code, self.machine.pc(), why);
        self.interpret_unobserved().map(Next::after_interpreting)
    }

    /// Interprets for a while, with no profile. Returns whether the program has ended.
    fn interpret_unobserved(&mut self) -> Result<bool, Stop> {
        let last_step = self.machine.steps() + policy::STEPS_NEAR_A_LIMIT;
        self.machine.interpret(&mut Until(last_step))
    }

    /// Deals with an op that is armed or has a full counter. Returns the way into a region, if it should go on in one.
    #[inline(never)]
    fn attend(&mut self, pc: usize) -> Result<Option<Version<Entry<F::Code>>>, Stop> {
        let is_hot = self.tiers.profile.end_lap(pc);
        if self.tiers.profile.take_awaited(pc) {
            self.request_awaited_region()?;
        } else if is_hot {
            self.request_region()?;
        }
        if !self.tiers.profile.should_enter_region(pc) {
            return Ok(None);
        }
        if let Some(version) = self.suitable_version(pc) {
            return Ok(Some(version));
        }
        // The regions here are for other states. In the foreground, asking for one more may give it at once.
        self.request_region()?;
        let version = self.suitable_version(pc);
        if version.is_none() {
            self.rest(pc, self.tiers.profile.lap());
        }
        Ok(version)
    }

    /// The first way into a region at `pc` that admits the machine's state.
    #[inline]
    fn suitable_version(&self, pc: usize) -> Option<Version<Entry<F::Code>>> {
        self.tiers.regions.versions(pc).iter().find(|version| self.machine.admits(&version.entry)).copied()
    }

    /// Leaves so many arrivals at a region's entry to the first tier.
    fn rest(&mut self, pc: usize, arrivals: u64) {
        if self.tiers.profile.is_entry(pc) {
            self.tiers.profile.rest(pc, arrivals);
            self.tiers.close_doors(|door| door.spot.pc() == pc);
        }
    }

    /// Writes the spot's template if it is time to, and else interprets, which warms its chunk.
    #[inline(never)]
    fn visit_without_template(&mut self, spot: Spot) -> Result<Next, Stop> {
        let Tiers { templates: Some(templates), profile, .. } = &mut *self.tiers else { unreachable!() };
        if templates.is_due(spot, profile) {
            return self.write_templates(spot);
        }
        // The chunk has code, though none for this spot. The next label may have some.
        if templates.has_code_around(spot.pc()) {
            templates.warm(spot.pc(), policy::STEPS_AFTER_EXIT);
            return Ok(Next::TO_NEXT_LABEL);
        }
        let mut warm_up = templates.warm_up(profile, spot.pc(), self.machine.steps());
        self.machine.interpret(&mut warm_up).map(Next::after_interpreting)
    }

    #[cold]
    fn write_templates(&mut self, spot: Spot) -> Result<Next, Stop> {
        if !HAS_ASSEMBLER {
            // Saying so leaves the templates out of the build.
            unreachable!("a processor with no assembler has no templates");
        }
        let Tiers { templates: Some(templates), profile, code_ranges, .. } = &mut *self.tiers else {
            unreachable!()
        };
        let started = Instant::now();
        let mut dumps = Dumps::new(self.run.monitor.dumps);
        let is_watched = self.run.monitor.names_regions();
        let title = |pc| {
            if is_watched { format!("templates from {}", self.code.describe(pc)) } else { String::new() }
        };
        let has_room = templates.prepare().and_then(|()| probe_if_capped(MEMORY_FOR_A_PIECE)).is_ok();
        let outcome = if has_room {
            let polls = self.run.options.needs_polls();
            templates
                .write(self.machine, spot, profile, polls, title, &mut dumps)
                .map_err(Refusal::Unavailable)
        } else {
            templates.postpone(spot.pc());
            Err(Refusal::MemoryIsShort)
        };
        if let Ok(piece) = outcome {
            code_ranges.push(piece.addresses());
        }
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
                // A visit follows in any case, so this counts as a step that is past every wait.
                profile.arrive(self.machine.pc(), flow == Flow::Repeated, u64::MAX);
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
        Ok(Next::after_interpreting(has_ended))
    }
}
