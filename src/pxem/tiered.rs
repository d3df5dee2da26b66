//! The `jit` engine: moving between the interpreter and compiled regions.
//!
//! The interpreter pauses at hot places. Each has a few regions, for the different states that it
//! is reached in. When a side exit keeps firing, its region is compiled again with what has been
//! learnt since. If nothing has, the place is left to the interpreter for a while after each exit.

use super::cell::Arithmetic;
use super::code::{Code, Command};
use super::compiler::ir::Reason;
use super::compiler::{self, Caution, Entry, Job, MAX_EXACT, MAX_SPAN, ROOM, Request, Scope};
use super::interpreter::Flow;
use super::known::may_repeat;
use super::machine::Machine;
use super::native::{self, Region, Scratch};
use super::profile::Profile;
use crate::Options;
use crate::jit::{CompileError, ExitCounter, Jit, Pass, Tiering};
use crate::runtime::{Stop, zeroed};

/// The regions at one place that may keep the stack in registers.
const MAX_EXACT_ENTRIES: usize = 3;
/// The most depth that a region takes for granted.
const ASSUMED_DEPTH: usize = 64;
/// A place that cannot be compiled in stretches this short is given up.
const MIN_SPAN: usize = 16;
/// Code shorter than this, with no loop or call, is not compiled by itself.
const TRIFLE: usize = 32;
/// What about the smallest loop costs to compile, in ops.
const LEAST_COST: usize = 200;

#[derive(Default)]
pub struct Regions {
    profile: Profile,
    /// For each op, one more than its index in `places`, or zero.
    place_of: Vec<u32>,
    places: Vec<Place>,
}

/// A hot place: the start of a loop body or of the contents, or where another region stops.
struct Place {
    scope: Scope,
    span: usize,
    /// What it is thought to cost to compile, in ops.
    cost: usize,
    caution: Caution,
    versions: Vec<Version>,
    recompilations: u32,
}

struct Version {
    region: Region,
    exits: ExitCounter,
    /// What the profile knew when this was compiled.
    knowledge: u32,
    caution: Caution,
}

impl Regions {
    pub fn run<A: Arithmetic>(
        &mut self,
        machine: &mut Machine<'_, A>,
        jit: &mut Jit<'_>,
    ) -> Result<(), Stop> {
        if self.place_of.is_empty() && self.allocate(machine.code.ops.len(), machine.options).is_err() {
            return machine.interpret(&mut ()).map(drop);
        }
        let outcome = self.alternate(machine, jit);
        self.places.iter_mut().flat_map(|place| &mut place.versions).for_each(|version| version.report(jit));
        outcome
    }

    fn allocate(&mut self, ops: usize, options: &Options) -> Result<(), Stop> {
        (self.profile, self.place_of) = (Profile::new(ops, Tiering::new(ops, options)?)?, zeroed(ops)?);
        Ok(())
    }

    fn alternate<A: Arithmetic>(
        &mut self,
        machine: &mut Machine<'_, A>,
        jit: &mut Jit<'_>,
    ) -> Result<(), Stop> {
        let mut scratch = Scratch::default();
        let mut hot = self.profile.tiering.arrive(0, false);
        loop {
            while hot {
                let reason = self.visit(machine, jit, &mut scratch)?;
                hot = reason == Some(Reason::Boundary) && self.profile.tiering.arrive(machine.pc, true);
            }
            if machine.interpret(&mut self.profile)? == Flow::Finished {
                return Ok(());
            }
            hot = true;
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
            self.profile.tiering.rest(start);
            return Ok(None);
        }
        if self.place_of[start] == 0 {
            // Even sizing a place up takes time.
            if jit.affordable() < LEAST_COST {
                self.profile.tiering.postpone(start, false);
                return Ok(None);
            }
            self.places.push(Place::new(machine.code, start, machine.options));
            self.place_of[start] = self.places.len() as u32;
        }
        let place = &mut self.places[self.place_of[start] as usize - 1];
        let found = place.versions.iter().position(|version| version.region.entry.admits(machine));
        let Some(index) = found.or_else(|| place.add_version(machine, &self.profile, jit)) else {
            self.profile.tiering.postpone(start, !place.versions.is_empty());
            return machine.io.check_deadline().map(|()| None);
        };
        let version = &mut place.versions[index];
        let Some(exit) = jit.enter(version.region.is_fast, || version.region.run(machine, scratch))? else {
            self.profile.tiering.rest(start);
            return Ok(None);
        };
        self.profile.watch_closely();
        let site = &version.region.exits.sites[exit];
        let (reason, count) = (site.reason, version.exits.count(exit));
        if count == 1 {
            jit.log_exit(reason.name(), || machine.code.describe(site.pc));
        }
        match reason {
            Reason::Done | Reason::Boundary | Reason::Alarm => machine.poll()?,
            Reason::Output => machine.io.make_room()?,
            // If there is none to be had, the interpreter says so when it really runs out.
            Reason::Room(end) => _ = machine.stack.reserve(end, 8 * ROOM),
            Reason::Input if !machine.io.input_ended() => {}
            Reason::Heap => {}
            _ => {
                let patience = self.profile.tiering.patience(place.recompilations);
                if count >= patience
                    && !(count.is_multiple_of(patience)
                        && place.revise(index, reason, machine, &self.profile, jit))
                {
                    self.profile.tiering.rest(start);
                }
            }
        }
        Ok(Some(reason))
    }
}

impl Place {
    fn new(code: &Code, start: usize, options: &Options) -> Self {
        let scope = Scope::new(code, start, MAX_SPAN);
        // Entering native code costs about as much as a few ops that run once. Their caller's region
        // will hold them.
        let is_trifle =
            scope.size() < TRIFLE && scope.contents.is_empty() && !scope.ops().any(|pc| may_repeat(code, pc));
        let span = if is_trifle && options.hot_threshold.is_none() { 0 } else { MAX_SPAN };
        Self {
            cost: scope.size(),
            scope,
            span,
            caution: Caution::default(),
            versions: Vec::new(),
            recompilations: 0,
        }
    }

    /// Compiles for the machine's present state. Each further version assumes less, so that a
    /// place never needs many.
    #[cold]
    fn add_version<A: Arithmetic>(
        &mut self,
        machine: &Machine<'_, A>,
        profile: &Profile,
        jit: &mut Jit<'_>,
    ) -> Option<usize> {
        let (depth, top, has_register) =
            (machine.stack.depth(), machine.stack.top, machine.register.is_some());
        let entries = || self.versions.iter().map(|version| version.region.entry);
        let in_registers = machine.options.runs(Pass::Registers)
            && depth <= MAX_EXACT
            && entries().filter(|entry| entry.top.is_none()).count() < MAX_EXACT_ENTRIES;
        let mut entry = Entry { depth, top: (!in_registers).then_some(top), has_register, natural: false };
        let first_of_its_kind =
            !entries().any(|other| other.top == entry.top && other.has_register == has_register);
        if !in_registers {
            entry.depth = if first_of_its_kind { (depth / 2).min(ASSUMED_DEPTH) } else { 0 };
        }
        let loads_any = has_register || (in_registers && depth > 0);
        entry.natural = first_of_its_kind
            && loads_any
            && machine.options.runs(Pass::Speculate)
            && entry.loads_naturals(machine);
        let version = self.compile(entry, machine, profile, jit)?;
        self.versions.push(version);
        Some(self.versions.len() - 1)
    }

    /// Compiles a version again, if there is reason to think that its exit will then not fire.
    #[cold]
    fn revise<A: Arithmetic>(
        &mut self,
        index: usize,
        reason: Reason,
        machine: &Machine<'_, A>,
        profile: &Profile,
        jit: &mut Jit<'_>,
    ) -> bool {
        if self.knowledge(profile) == self.versions[index].knowledge {
            self.caution.shallow |= reason == Reason::Underflow;
            self.caution.keep_guards_in_place |= reason == Reason::Hoisted;
            if self.caution == self.versions[index].caution {
                return false;
            }
        }
        let Some(version) = self.compile(self.versions[index].region.entry, machine, profile, jit) else {
            return false;
        };
        std::mem::replace(&mut self.versions[index], version).report(jit);
        self.recompilations += 1;
        true
    }

    fn knowledge(&self, profile: &Profile) -> u32 {
        profile.knowledge(self.scope.main.clone()) + profile.knowledge(self.scope.contents.clone())
    }

    fn compile<A: Arithmetic>(
        &mut self,
        entry: Entry,
        machine: &Machine<'_, A>,
        profile: &Profile,
        jit: &mut Jit<'_>,
    ) -> Option<Version> {
        let (code, start) = (machine.code, self.scope.main.start);
        while self.span >= MIN_SPAN && self.cost <= jit.affordable() && machine.io.check_deadline().is_ok() {
            let request = Request { scope: self.scope.clone(), entry, caution: self.caution };
            let job = Job {
                code,
                options: machine.options,
                profile,
                request: &request,
                affordable: jit.affordable(),
            };
            let title = format!("{} ({entry})", title(code, start));
            match jit.compile(&title, |host, monitor| compiler::compile::<A>(job, &title, host, monitor)) {
                Ok((native, exits)) => {
                    let (counter, knowledge) = (ExitCounter::new(exits.sites.len()), self.knowledge(profile));
                    let region = Region::new::<A>(native, entry, exits);
                    return Some(Version { region, exits: counter, knowledge, caution: self.caution });
                }
                Err(CompileError::TooCostly(cost)) => self.cost = cost,
                Err(CompileError::Declined(_)) => {
                    self.span = self.span.min(self.scope.main.len().max(self.scope.contents.len())) / 2;
                    self.scope = Scope::new(code, start, self.span.max(MIN_SPAN));
                }
                Err(CompileError::Unavailable(_)) => break,
            }
        }
        None
    }
}

impl Version {
    fn report(&mut self, jit: &mut Jit<'_>) {
        self.exits.report(jit, |exit| self.region.exits.sites[exit].reason.name());
    }
}

fn title(code: &Code, start: usize) -> String {
    match start.checked_sub(1).map(|before| code.ops[before].command) {
        None => "the name".to_owned(),
        Some(Command::End) => "the contents".to_owned(),
        Some(Command::Open(_)) => format!("loop {}", code.describe(start - 1)),
        Some(_) => format!("code from {}", code.describe(start)),
    }
}
