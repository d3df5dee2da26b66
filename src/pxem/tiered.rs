//! The `jit` engine: moving between the interpreter, the profiler and compiled regions.
//!
//! The interpreter pauses at hot places. Once the budget covers one, it is profiled for a few
//! rounds and then compiled. When a side exit keeps firing, its region is compiled again with what
//! has been learnt since. While entering costs more than it saves, the place is left to the
//! interpreter for some rounds after each exit.

use super::cell::Arithmetic;
use super::compiler::ROOM;
use super::compiler::ir::Reason;
use super::interpreter::Flow;
use super::machine::Machine;
use super::native::{self, Scratch};
use super::profile::{Profile, Profiler};
use super::stack::End;
use super::versions::Versions;
use crate::Options;
use crate::jit::{Jit, Places, Tiering};
use crate::runtime::Stop;

/// A hot place is profiled for this many rounds…
const PROFILED_ROUNDS: u32 = 16;
/// …or for this many steps, and so many more for each of its ops.
const PROFILED_STEPS: u64 = 2000;
const PROFILED_STEPS_AN_OP: u64 = 64;
/// The cells to set aside for native calls on stacks in memory.
const CALL_ROOM: usize = 1 << 16;

pub struct Regions {
    tiering: Tiering,
    profile: Profile,
    /// The step up to which the profiler runs in place of the plain interpreter.
    profile_until: u64,
    /// Starts of loop bodies and of the contents, and places where another region stops.
    places: Places<Versions>,
}

impl Regions {
    pub fn new(ops: usize, options: &Options) -> Result<Self, Stop> {
        Ok(Self {
            tiering: Tiering::new(ops, options)?,
            profile: Profile::new(ops)?,
            profile_until: 0,
            places: Places::new(ops)?,
        })
    }

    pub fn run<A: Arithmetic>(
        &mut self,
        machine: &mut Machine<'_, A>,
        jit: &mut Jit<'_>,
    ) -> Result<(), Stop> {
        self.tiering.start_run();
        self.profile_until = if jit.has_budget() { 0 } else { u64::MAX };
        let outcome = self.alternate(machine, jit);
        self.places.records().iter_mut().for_each(|versions| versions.report(jit));
        outcome
    }

    fn alternate<A: Arithmetic>(
        &mut self,
        machine: &mut Machine<'_, A>,
        jit: &mut Jit<'_>,
    ) -> Result<(), Stop> {
        let mut scratch = Scratch::default();
        loop {
            let mut hot = self.tiering.arrive(machine.pc, false, machine.steps);
            while hot {
                hot = self.visit(machine, jit, &mut scratch)? == Some(Reason::Boundary)
                    && self.tiering.arrive(machine.pc, true, machine.steps);
            }
            let Self { profile, tiering, profile_until: until, .. } = self;
            let flow = if machine.steps < *until {
                machine.interpret(&mut Profiler { profile, tiering, until: *until })?
            } else {
                machine.interpret(tiering)?
            };
            if flow == Flow::Finished {
                return Ok(());
            }
        }
    }

    /// Runs native code from the machine's place, if there is any or it can be had now.
    #[inline]
    fn visit<A: Arithmetic>(
        &mut self,
        machine: &mut Machine<'_, A>,
        jit: &mut Jit<'_>,
        scratch: &mut Scratch,
    ) -> Result<Option<Reason>, Stop> {
        let start = machine.pc;
        if !native::has_memory(machine) {
            self.tiering.rest(start);
            self.tiering.keep_quiet(machine.steps);
            return Ok(None);
        }
        if self.places.get(start).is_none() && !self.look(machine, jit) {
            return Ok(None);
        }
        let versions = self.places.get(start).expect("the place has been looked at");
        if versions.is_sparse(machine.steps) {
            self.tiering.defer(start);
            return Ok(None);
        }
        let Some(index) = versions.choose(machine, &self.profile, jit) else {
            match (versions.has_code(), versions.is_hopeless()) {
                (true, _) => self.tiering.rest(start),
                (false, true) => self.tiering.give_up(start),
                (false, false) => self.tiering.keep_quiet(machine.steps),
            }
            return machine.io.check_deadline().map(|()| None);
        };
        let version = versions.get(index);
        let Some(exit) = jit.enter(&mut version.meter, || version.region.run(machine, scratch))? else {
            self.tiering.rest(start);
            return Ok(None);
        };
        let site = &version.region.exits.sites[exit];
        let (reason, count) = (site.reason, version.exits.count(exit));
        if count == 1 {
            jit.log_exit(reason.name(), || machine.code.describe(site.pc));
        }
        self.tiering.reopen(start, version.meter.rest());
        // Moving a large result is time spent, and no work done.
        let was_long = version.meter.was_long() && reason != Reason::LargeResult;
        match reason {
            Reason::Done | Reason::Boundary | Reason::Alarm => machine.poll()?,
            Reason::Output => machine.io.make_room()?,
            // If there is none to be had, the interpreter says so when it really runs out.
            Reason::Room(end) => _ = machine.stack.reserve(end, 8 * ROOM),
            Reason::CallRoom => _ = machine.stack.reserve(End::High, CALL_ROOM),
            Reason::Input if !machine.io.input_ended() => {}
            Reason::Heap => {}
            _ => {
                // The ops after a wrong guess show what was wrong with it.
                self.profile_until = self.profile_until.max(machine.steps + 1);
                let patience = self.tiering.patience(versions.recompilations());
                let is_revised = count.is_multiple_of(patience)
                    && versions.revise(index, reason, machine, &self.profile, jit);
                if count < patience || is_revised || was_long {
                    self.tiering.reopen(start, None);
                } else {
                    jit.forfeit_last_entry();
                    self.tiering.rest(start);
                }
            }
        }
        Ok(Some(reason))
    }

    /// Sizes up a place that is newly hot. Returns whether it can be compiled at once.
    #[cold]
    fn look<A: Arithmetic>(&mut self, machine: &Machine<'_, A>, jit: &mut Jit<'_>) -> bool {
        if jit.affordable() == 0 {
            self.tiering.keep_quiet(machine.steps);
            return false;
        }
        let versions = Versions::new(machine, jit.has_budget());
        if jit.has_budget() {
            jit.charge_look(versions.size());
            let steps = PROFILED_STEPS + PROFILED_STEPS_AN_OP * versions.size() as u64;
            self.profile_until = self.profile_until.max(machine.steps + steps);
            self.tiering.cool(machine.pc, PROFILED_ROUNDS);
        }
        self.places.insert(machine.pc, versions);
        !jit.has_budget()
    }
}
