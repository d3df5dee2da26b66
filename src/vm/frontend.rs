//! The machine as the engines see it: planning a region, exporting the state to native code, and importing it again.

use std::ops::Range;

use super::Code;
use super::machine::Machine;
use super::plan::{Plan, better_start};
use super::snapshot::{SavedStack, SnapshotLayout};
use super::state::{ALL_BITS, Entry, State};
use super::translate;
use crate::engine::{self, Frontend, Job, Planned, Profile, Run, Translate, Translation, policy};
use crate::ir::print::SourceMap;
use crate::ir::{Frame, Reason};
use crate::runtime::{Error, Io, Stop};

/// Runs a program on the engine that the options name.
pub fn run<'a>(code: &'a Code, io: Io<'a>, run: Run<'a, '_>) -> Result<(), Error> {
    let mut machine = Machine::new(code, run.options, io);
    let layout = &code.parts.memory;
    machine.host.memory.fix(layout).map_err(|stop| {
        stop.into_error(&run.options.limits(), "", || code.source.place(layout.span.clone()))
    })?;
    engine::run(code, machine, run)
}

// SAFETY: the IR keeps to the rules at the top of state.rs. `translate/memory.rs` guards each address, unless its
// range lies within the entry's `least_length`, and it walks the tree only under an entry that `needs_tree`.
// `translate/stacks.rs` guards each computed number of a stack, and each push and pop. It caches at most `PADDING`
// slots before a front. A far register has a fixed index, which the builder has handed out.
#[allow(unsafe_code)]
unsafe impl Translate for Code {
    type Plan = Plan;
    type Entry = Entry;

    fn title(&self, plan: &Plan, _: &Entry) -> String {
        format!("code from {}", self.describe(plan.start))
    }

    fn jump_target(&self, pc: usize) -> Option<usize> {
        // A switch closes a loop at the earliest place that it can go back to.
        let earliest_case = || self.cases(pc).map(|case| case.target).min();
        self.instructions()[pc].jump_target().or_else(earliest_case)
    }

    fn is_label(&self, pc: usize) -> bool {
        let follows_jump = || pc > 0 && self.instructions()[pc - 1].ends_block();
        self.jumps_to[pc] > 0 || follows_jump()
    }

    fn covers(plan: &Plan) -> impl Iterator<Item = Range<usize>> {
        plan.blocks.iter().cloned()
    }

    fn translate(&self, plan: &Plan, job: &Job<'_>) -> Option<Translation<Entry>> {
        Some(translate::translate(self, plan, job))
    }
}

// SAFETY: the state points only into buffers that the machine owns. While native code runs, only the `store` helper
// can move one. It then renews the view, and a region that calls it reaches no cell by itself. `admits` checks an
// entry's `least_length`, and `export_state` makes the tree for one that needs it. Neither is lost later in a run,
// and a narrow region checks its own assumption each time that it is entered.
#[allow(unsafe_code)]
unsafe impl<'io> Frontend<'io> for Machine<'io> {
    type Code = Code;
    type State = State;
    const REGION_LIMIT: usize = policy::VM_REGION;
    const MERGES_REGIONS: bool = true;

    fn plan(&self, profile: &Profile, existing: &[Entry]) -> Planned<Plan> {
        // There are no versions for different states. A region that refuses this one has a failed assumption.
        if !existing.is_empty() {
            return Planned::Again;
        }
        match better_start(self.code, self.pc, profile) {
            Some(start) => Planned::At(start),
            None => Plan::new(self, profile).map_or(Planned::Nothing, Planned::Here),
        }
    }

    fn replan(&self, plan: &Plan, profile: &Profile) -> Plan {
        plan.again(self, profile)
    }

    fn merge(&self, plans: &[&Plan], profile: &Profile) -> Option<Plan> {
        Plan::merge(self, plans, profile)
    }

    fn admits(&self, entry: &Entry) -> bool {
        let is_long_enough = self.host.memory.reserved >= entry.least_length as usize;
        is_long_enough && (!entry.is_narrow || self.is_narrow())
    }

    #[inline]
    fn export_state(&mut self, entry: Option<&Entry>, _: &mut usize) -> Option<State> {
        let needs_tree = entry.is_some_and(|entry| entry.needs_tree);
        Some(State {
            near_registers: self.registers.near,
            memory: self.host.memory.view(needs_tree).ok()?,
            stored_bits: self.stored_bits,
            register_bits: self.register_bits(),
            far_registers: self.registers.far.as_mut_ptr(),
            stacks: self.stacks.table(),
        })
    }

    /// A snapshot has only the registers that its region writes. The context has the rest.
    #[inline]
    fn import_shared_state(&mut self, state: &State) {
        self.registers.near = state.near_registers;
        self.stored_bits = state.stored_bits;
    }

    /// Nothing is left to do, since native code changes the cells, the far registers and the stacks in place.
    #[inline]
    fn import_state(&mut self, _: &State, _: u8) -> Result<(), Stop> {
        Ok(())
    }

    fn restore(&mut self, frame: &Frame, values: &[i64]) -> Result<(), Stop> {
        let layout = SnapshotLayout::unpack(frame.layout);
        let (registers, stacks) = layout.split(values);
        for (register, &value) in registers {
            self.registers[register] = value;
        }
        for SavedStack { number, back, cached } in stacks {
            self.stacks.restore(number, *back as u64, cached);
        }
        self.has_invoked = layout.has_invoked;
        Ok(())
    }

    /// The guard may have been hoisted to before the wide value is made, so the machine need not show it.
    fn service(&mut self, reason: &Reason) {
        if reason == translate::WIDE {
            self.stored_bits = ALL_BITS;
        }
    }
}
