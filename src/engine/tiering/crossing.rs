//! Going into native code, and acting on the way that it comes back.
//!
//! A hot loop may never be started again, so it has to change tiers while it runs. That is *on-stack
//! replacement*. It is simple here, because template code has no frame to convert: at a label, it can put
//! its whole state in the context, and a region starts by reading that. One loop might go like this:
//!
//! ```text
//!   iterations        run in        what happens at the loop's head
//!   up to 200         interpreter   The chunk gets warm, and its templates are written.
//!   up to 30,000      templates     The counter fills once in each lap, until the loop has paid.
//!   up to 90,000      templates     Meanwhile the other thread compiles the region.
//!   the rest          region        The head is now armed. Rust finds the region, opens its door, and enters.
//!   any later time    region        Template code goes through the open door, without returning to Rust.
//! ```

use super::{Driver, Link, Next, Tiers};
use crate::backend::{Resume, Site};
use crate::engine::native::{Dispatcher, Returned, TakenExit};
use crate::engine::recording::ExitRecord;
use crate::engine::regions::Version;
use crate::engine::template::Need;
use crate::engine::translate::Entry;
use crate::engine::{Frontend, policy};
use crate::ir::{Cause, Reason};
use crate::runtime::{Door, Spot, Stop, Tier};

impl<'io, F: Frontend<'io>> Driver<'_, '_, '_, 'io, F> {
    /// Runs the best code that there is for the current op and state. `link` is the one that has led here, if any.
    #[inline]
    pub(super) fn visit(&mut self, link: Option<Link>) -> Result<Next, Stop> {
        self.install()?;
        let spot = Spot::new(self.machine.pc(), self.machine.mode());
        if self.tiers.profile.needs_attention(spot.pc())
            && let Some(Version { entry, door }) = self.attend(spot.pc())?
        {
            return self.enter(Some(entry), door, link);
        }
        let Some(templates) = &self.tiers.templates else { return Ok(Next::TO_NEXT_LABEL) };
        match templates.door_to(spot) {
            Some(door) => self.enter(None, door, link),
            None => self.visit_without_template(spot),
        }
    }

    /// Runs native code: a region through one of its entries, or else templates. Only `visit` may call this.
    #[inline(always)]
    fn enter(&mut self, entry: Option<Entry<F::Code>>, door: Door, link: Option<Link>) -> Result<Next, Stop> {
        let Some(exported) = Dispatcher::export(self.machine, entry.as_ref()) else {
            return self.interpret_near_a_limit();
        };
        let is_region = entry.is_some();

        // The door suits this state, so native code may come through it by itself from now on.
        if let Some(link) = link
            && link.target == door.spot
        {
            // The last time in each lap, the link returns to Rust.
            let lap = if is_region { policy::LAP.into() } else { self.tiers.profile.lap() };
            self.tiers.regions.link(link.exit, door, lap - 1);
        }
        if is_region {
            if let Some(templates) = &mut self.tiers.templates {
                templates.open(door);
            }
            self.run.stats.native_entries += 1;
        } else {
            self.run.stats.template_entries += 1;
        }

        let tables = self.tiers.tables();
        let Tiers { regions, code_ranges, .. } = &mut *self.tiers;
        #[allow(unsafe_code)]
        // SAFETY: these tiers belong to the machine's program.
        // - `visit` has just taken the door from them, for the machine's op and with the entry that the state
        //   was exported for. No code has been freed since, and the machine has not changed.
        // - Every other door that is open was opened here, in this run. `accept` closes them all before it
        //   frees a region, and pieces are never freed.
        // - The tables have just been asked for, and cannot move while `self` is busy with this call.
        // - `code_ranges` gains a range with each piece and region, and loses it when the region is freed.
        let returned =
            unsafe { self.dispatcher.run(self.machine, exported, &door, tables, regions, code_ranges) };
        self.run.stats.native_entries += std::mem::take(&mut self.dispatcher.region_entries);
        match returned {
            Ok(Returned::Region(exit)) => self.handle_exit(&exit),
            Ok(Returned::Template(need)) => self.handle_need(need),
            Err(stop) => {
                self.locate_stop();
                Err(stop)
            }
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

    /// Template code has returned.
    #[inline]
    fn handle_need(&mut self, need: Need) -> Result<Next, Stop> {
        self.answer_alarm(self.machine.pc(), Tier::Template)?;
        // The end of a lap is the engine's own doing, so its cost is no reason to compile.
        if need == Need::Attention {
            return Ok(Next::Visit(None));
        }
        self.tiers.profile.credit += policy::TICKS_PER_RETURN;
        if need == Need::OneStep {
            return Ok(Next::Step);
        }
        // The rare case may have been a full output buffer.
        self.machine.io().keep_slack()?;
        Ok(Next::Interpret(policy::STEPS_AFTER_EXIT))
    }

    /// A region has returned, and the machine is up to date. What is left is to make that rarer.
    #[inline(never)]
    fn handle_exit(&mut self, exit: &TakenExit) -> Result<Next, Stop> {
        let region = exit.id.region;
        self.tiers.profile.credit += self.machine.ticks_per_return();
        let count = self.tiers.regions.count_exit(exit.id);
        let site = &self.tiers.regions.get(region).exits.sites[exit.id.site];
        let &Site { reason, resume, pc } = site;
        if count.total.is_power_of_two() {
            self.run.monitor.note_exit(self.code, region, ExitRecord::of(site, count.total));
        }
        self.answer_alarm(pc, Tier::Region(region))?;

        // At the end of input the buffer stays empty, so its guard would fail for ever.
        let has_no_more_input = reason == Reason::INPUT && self.machine.io().input_ended();
        let cause = if has_no_more_input { Cause::Profile } else { reason.cause };

        // The region has done nothing. A visit looks for other code that suits the state.
        if reason == Reason::REFUSED {
            return Ok(Next::Visit(None));
        }
        if let Resume::Link(target) = resume {
            self.handle_link(region, target.pc(), count.unheard)?;
            return Ok(Next::Visit(Some(Link { exit: exit.id, target })));
        }
        match cause {
            Cause::Flow => return Ok(Next::TO_NEXT_LABEL),
            Cause::Service if reason == Reason::OUTPUT => self.machine.io().make_room()?,
            Cause::Service => self.machine.service(reason),
            // The more often that happens, the longer the first tier is left to it.
            Cause::Unsupported => self.rest(exit.entered_at, count.total),
            Cause::Profile | Cause::Assumption => {
                // This is how cold code becomes known to have run.
                self.tiers.profile.arrive_from_region(self.machine.pc(), 1);
                self.machine.service(reason);
                if self.tiers.regions.get(region).is_stuck {
                    self.rest(exit.entered_at, count.total);
                }
                self.handle_miss(region)?;
            }
        }
        Ok(Next::Interpret(policy::STEPS_AFTER_EXIT))
    }

    #[inline]
    fn answer_alarm(&mut self, pc: usize, tier: Tier) -> Result<(), Stop> {
        let io = self.machine.io();
        io.watch_clock();
        if io.alarm_rings() { io.answer_alarm(pc, tier) } else { Ok(()) }
    }
}
