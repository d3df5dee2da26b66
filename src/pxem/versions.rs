//! The regions at one hot place: a few, for the different states that it is reached in.

use super::cell::Arithmetic;
use super::code::{Code, Command};
use super::compiler::ir::Reason;
use super::compiler::{self, Caution, Entry, Job, MAX_EXACT, MAX_SPAN, MIN_TAPE, Outcome, Request, Scope};
use super::known::may_repeat;
use super::machine::Machine;
use super::native::Region;
use super::profile::Profile;
use crate::jit::{CompileError, ExitCounter, Jit, Meter, Pass};

/// The regions at one place that may keep the stack in registers.
const MAX_EXACT_ENTRIES: usize = 3;
/// The most depth that a region takes for granted.
const ASSUMED_DEPTH: usize = 64;
/// A place that cannot be compiled in stretches this short is given up.
const MIN_SPAN: usize = 16;
/// Code shorter than this, with no loop or call, does less work than it takes to enter it.
const TRIFLE: usize = 32;
/// A short loop that takes this many steps over its profiled rounds runs only a few at a time.
const SPARSE: u64 = 16_000;

pub struct Versions {
    scope: Scope,
    /// The most ops in a stretch. It shrinks when the compiler declines, and is zero for a trifle.
    span: usize,
    /// For a short loop that is being profiled, the step at which that began.
    hot_since: Option<u64>,
    /// What it is thought to cost to compile, in ops.
    cost: usize,
    caution: Caution,
    versions: Vec<Version>,
    recompilations: u32,
}

pub struct Version {
    pub region: Region,
    pub exits: ExitCounter,
    pub meter: Meter,
    /// What the profile knew when this was compiled.
    knowledge: u32,
    caution: Caution,
    /// If the budget did not cover the best code, what that would cost.
    full_cost: Option<usize>,
}

impl Versions {
    /// With `thrift`, a trifle is left for its caller's region to hold.
    pub fn new<A: Arithmetic>(machine: &Machine<'_, A>, thrift: bool) -> Self {
        let (code, scope) = (machine.code, Scope::new(machine.code, machine.pc, MAX_SPAN));
        let is_short = thrift && scope.size() < TRIFLE && scope.contents.is_empty();
        let is_trifle = is_short && !scope.ops().any(|pc| may_repeat(code, pc));
        Self {
            cost: scope.size(),
            scope,
            span: if is_trifle { 0 } else { MAX_SPAN },
            hot_since: is_short.then_some(machine.steps),
            caution: Caution::default(),
            versions: Vec::new(),
            recompilations: 0,
        }
    }

    /// The ops that its regions cover.
    pub fn size(&self) -> usize {
        self.scope.size()
    }

    /// Whether it would use up budget that the loop around it needs, and then not pay. This holds
    /// at most once, when the profiling ends.
    #[inline]
    pub fn is_sparse(&mut self, step: u64) -> bool {
        self.hot_since.take().is_some_and(|since| step > since + SPARSE)
    }

    pub fn has_code(&self) -> bool {
        !self.versions.is_empty()
    }

    /// Whether no budget would get it compiled.
    pub fn is_hopeless(&self) -> bool {
        self.span < MIN_SPAN
    }

    pub fn recompilations(&self) -> u32 {
        self.recompilations
    }

    #[inline]
    pub fn get(&mut self, index: usize) -> &mut Version {
        &mut self.versions[index]
    }

    pub fn report(&mut self, jit: &mut Jit<'_>) {
        self.versions.iter_mut().for_each(|version| version.report(jit));
    }

    /// A version that admits the machine, if there is one or it can be compiled now.
    #[inline]
    pub fn choose<A: Arithmetic>(
        &mut self,
        machine: &Machine<'_, A>,
        profile: &Profile,
        jit: &mut Jit<'_>,
    ) -> Option<usize> {
        let Some(index) = self.versions.iter().position(|version| version.region.entry.admits(machine))
        else {
            return self.add(machine, profile, jit);
        };
        let Version { full_cost, meter, .. } = &self.versions[index];
        if full_cost.is_some_and(|cost| meter.is_proven() && cost <= jit.affordable()) {
            self.replace(index, machine, profile, jit);
        }
        Some(index)
    }

    /// Compiles for the machine's present state. Each further version assumes less, so that a
    /// place never needs many.
    #[cold]
    fn add<A: Arithmetic>(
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
        let mut entry =
            Entry { depth, top: (!in_registers).then_some(top), has_register, natural: false, tape: false };
        let first_of_its_kind =
            !entries().any(|other| other.top == entry.top && other.has_register == has_register);
        if !in_registers {
            entry.depth = if first_of_its_kind { (depth / 2).min(ASSUMED_DEPTH) } else { 0 };
            entry.tape = depth >= MIN_TAPE && machine.options.runs(Pass::Tape);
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
    pub fn revise<A: Arithmetic>(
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
        let replaced = self.replace(index, machine, profile, jit);
        self.recompilations += u32::from(replaced);
        replaced
    }

    #[cold]
    fn replace<A: Arithmetic>(
        &mut self,
        index: usize,
        machine: &Machine<'_, A>,
        profile: &Profile,
        jit: &mut Jit<'_>,
    ) -> bool {
        let version = self.compile(self.versions[index].region.entry, machine, profile, jit);
        version.map(|version| std::mem::replace(&mut self.versions[index], version).report(jit)).is_some()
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
        while !self.is_hopeless() && self.cost <= jit.affordable() && machine.io.check_deadline().is_ok() {
            let request = Request { scope: self.scope.clone(), entry, caution: self.caution };
            let job = Job {
                code,
                options: machine.options,
                profile,
                request: &request,
                affordable: jit.affordable(),
            };
            let title = title(code, start);
            match jit.compile(&title, |host, monitor| compiler::compile::<A>(job, &title, host, monitor)) {
                Ok((native, Outcome { exits, entry, speed_up, full_cost })) => {
                    return Some(Version {
                        meter: Meter::new(self.scope.least_steps(code), speed_up),
                        exits: ExitCounter::new(exits.sites.len()),
                        region: Region::new::<A>(native, entry, exits),
                        knowledge: self.knowledge(profile),
                        caution: self.caution,
                        full_cost,
                    });
                }
                Err(CompileError::TooCostly(cost)) => self.cost = cost,
                Err(CompileError::Declined(_)) => {
                    self.span = self.span.min(self.scope.main.len().max(self.scope.contents.len())) / 2;
                    self.scope = Scope::new(code, start, self.span.max(MIN_SPAN));
                    self.cost = self.scope.size();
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
