//! From ops to IR, by symbolic execution.
//!
//! The translator runs the ops on a [`Process`] that holds IR values instead of numbers. Pushes, pops,
//! `.v` and the register only move those values around, and survive as the loads and stores that
//! could not be avoided.
//!
//! It is optimistic. It assumes that a loop leaves the stack as it found it, and that a call never
//! returns. When the code shows otherwise, it weakens its [`Assumptions`] and starts again, until it
//! reaches a fixed point. The last attempt is the result.

mod arithmetic;
mod calls;
mod control;
mod io;
mod labels;
mod loops;
mod process;
mod stack;
mod straight;
mod tape;

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::{FxHashMap, FxHashSet};

use super::Code;
use super::code::Command;
use super::helpers::Helpers;
use super::plan::{Entry, Part, Plan};
use super::state::{MIN_TAPE, Storage};
use crate::Pass;
use crate::engine::{Job, Translation, policy};
use crate::ir::{self, Builder, Function, Reason, Type, Unit, Value};
use calls::{Arity, Callee};
use labels::{Key, Label};
use loops::LoopFacts;
use process::Process;

const MAX_ATTEMPTS: usize = 32;

pub fn translate(code: &Code, plan: &Plan, job: &Job<'_>) -> Option<Translation<Entry>> {
    let start = plan.root.stretch.ops.start;
    let tries_tape = plan.may_be_tape && (plan.was_tape || plan.root.has(code, &[Command::Reverse]));
    let tape = tries_tape.then_some(Entry { storage: Storage::Tape, depth: MIN_TAPE, ..plan.entry });
    let (unit, entry) =
        tape.into_iter().chain([plan.entry]).find_map(|entry| settle(code, plan, job, entry))?;
    Some(Translation { unit, entries: vec![(start, entry)] })
}

/// Also returns the entry, which may have come to assume less.
fn settle(code: &Code, plan: &Plan, job: &Job<'_>, mut entry: Entry) -> Option<(Unit, Entry)> {
    let uses = |commands: &[Command]| plan.root.has(code, commands) || plan.contents.has(code, commands);
    let ports = [
        uses(&[Command::ReadByte, Command::ReadNumber]),
        uses(&[Command::PrintAll, Command::PrintByte, Command::PrintNumber]),
    ];
    let (mut assumptions, has_gap) = (Assumptions::default(), plan.contents.has(code, &[Command::Reverse]));
    for _ in 0..MAX_ATTEMPTS {
        let mut attempt = Attempt {
            entry,
            ports,
            has_gap,
            wanted: vec![None],
            size: 0,
            is_stale: false,
            tape: Default::default(),
        };
        let mut unit = Unit::default();
        while let Some(&arity) = attempt.wanted.get(unit.functions.len()) {
            unit.functions.add(Translator::new(code, plan, job, arity, &mut assumptions, &mut attempt).run());
        }
        if entry.storage == Storage::Tape
            && (attempt.tape.failed || !attempt.is_stale && !attempt.tape.pays(plan.was_tape))
        {
            return None;
        }
        let head = (None, plan.root.stretch.ops.start);
        let kept_depth = assumptions.loops.get(&head).and_then(|facts| facts.as_ref()?.depth);
        // The entry need ask for no more than its loop keeps up. Code is only ever made for the entry that it gets.
        match (entry.storage, kept_depth) {
            (Storage::Registers, _) if assumptions.in_memory.contains(&head) => {
                (entry, assumptions) = (plan.straight, Assumptions::default());
            }
            (Storage::Straight, Some(depth)) if depth < entry.depth => entry.depth = depth,
            _ if !attempt.is_stale => return Some((unit, entry)),
            _ => {}
        }
    }
    None
}

/// What earlier attempts have had to give up. Functions go by their arity, which for the root is `None`.
#[derive(Default)]
struct Assumptions {
    /// For each label so far, what is known of its loop if it heads one.
    loops: FxHashMap<(Option<Arity>, usize), Option<LoopFacts>>,
    /// Labels where the depth varies too much to keep the stack in registers.
    in_memory: FxHashSet<(Option<Arity>, usize)>,
    callees: FxHashMap<usize, Callee>,
}

struct Attempt {
    entry: Entry,
    /// Whether any function reads, and whether any writes.
    ports: [bool; 2],
    /// Whether a callee may use the low end of its stack.
    has_gap: bool,
    /// The functions that something calls, in the order of their ids.
    wanted: Vec<Option<Arity>>,
    /// Of the functions that are done.
    size: usize,
    /// Whether it relies on an assumption that has since been weakened.
    is_stale: bool,
    tape: tape::Account,
}

/// A path of execution that waits to be translated.
struct Path {
    pc: usize,
    ir: ir::Path,
    process: Process,
}

/// Whether the current path goes on with the next op.
#[derive(PartialEq, Eq)]
#[must_use]
enum Then {
    Next,
    Ended,
}

struct Translator<'a> {
    code: &'a Code,
    plan: &'a Plan,
    part: &'a Part,
    job: &'a Job<'a>,
    helpers: &'static Helpers,
    /// The type of a cell.
    ty: Type,
    assumptions: &'a mut Assumptions,
    attempt: &'a mut Attempt,
    arity: Option<Arity>,
    /// The caller's high edge, in a function whose stack comes in memory.
    floor: Option<Value>,

    ir: Builder,
    process: Process,

    /// Paths that go on without meeting others.
    forks: Vec<Path>,
    /// Paths that wait at a label. Taking labels in order lets forward edges gather first.
    waiting: BTreeMap<Key, Vec<Path>>,
    /// The labels that have been translated, with a way back to those that head loops.
    opened: FxHashMap<Key, Option<Label>>,
    /// The depths, at each label, of stacks that are wholly in registers.
    depths: FxHashMap<usize, BTreeSet<usize>>,
}

impl<'a> Translator<'a> {
    fn new(
        code: &'a Code,
        plan: &'a Plan,
        job: &'a Job<'a>,
        arity: Option<Arity>,
        assumptions: &'a mut Assumptions,
        attempt: &'a mut Attempt,
    ) -> Self {
        let (part, helpers) = (if arity.is_some() { &plan.contents } else { &plan.root }, (plan.helpers)());
        let (ir, ty) = (job.builder(part.stretch.ops.start), plan.width.ty());
        let (floor, process, forks, waiting, opened, depths) = Default::default();
        Self {
            code,
            plan,
            part,
            job,
            helpers,
            ty,
            assumptions,
            attempt,
            arity,
            floor,
            ir,
            process,
            forks,
            waiting,
            opened,
            depths,
        }
    }

    fn run(mut self) -> Function {
        match self.arity {
            Some(arity) => self.enter_callee(arity),
            None => self.enter_root(),
        }
        let _ = self.goto(self.ir.pc);
        while !self.attempt.tape.failed {
            match self.forks.pop() {
                Some(path) => self.resume(path),
                None if self.open_next_label() => {}
                None => break,
            }
            while self.step() == Then::Next {
                self.ir.pc += 1;
            }
        }
        self.attempt.size += self.ir.size();
        self.ir.finish()
    }

    fn step(&mut self) -> Then {
        if self.ir.pc >= self.part.stretch.ops.end || self.attempt.size + self.ir.size() > policy::MAX_IR {
            return self.leave();
        }
        if self.bound_caches() == Then::Ended {
            return Then::Ended;
        }
        self.skip_turns();
        let (code, op) = (self.code, self.code.ops[self.ir.pc]);
        if matches!(op.command, Command::Open(_) | Command::Close(_)) {
            self.prepare_test(op);
        }
        self.checkpoint();
        let supplied = self.supply(op.command.operands());
        match op.command {
            Command::Open(test) => return self.test(test, supplied, self.ir.pc + 1, op.target()),
            Command::Close(test) => {
                let body = op.target().expect("the parser gives each `.a` its body");
                return self.test(test, supplied, body, Some(self.ir.pc + 1));
            }
            _ if !supplied => {}
            Command::Literal | Command::PushContents => return self.push_bytes(code.pushed_bytes(op)),
            Command::Copy => {
                let cell = self.pop();
                self.push(cell);
                self.push(cell);
            }
            Command::Drop => _ = self.pop(),
            Command::Reverse => self.process.reverse(),
            Command::Store => self.process.register = Some(self.pop()),
            Command::Recall => self.process.register.into_iter().for_each(|cell| self.push(cell)),
            Command::Arith(arith) => return self.arithmetic(arith),
            Command::Random => self.random(),
            Command::PrintAll => return self.print_all(),
            Command::PrintByte => self.print_byte(),
            Command::PrintNumber => self.print_number(),
            Command::ReadByte => self.read_byte(),
            Command::ReadNumber => self.read_number(),
            Command::Call => return self.call(),
            Command::End | Command::Return if op.target().is_none() => return self.end_process(),
            Command::End | Command::Return | Command::Stray => return self.exit_here(Reason::FAULT),
        }
        Then::Next
    }

    fn runs(&self, pass: Pass) -> bool {
        self.job.runs(pass)
    }

    /// Whether the profile has seen the current op do this.
    fn has_seen(&self, bits: u8) -> bool {
        self.part.seen.has(self.ir.pc, bits)
    }

    /// Gives guards somewhere to exit to. The current op must not have changed the process yet.
    fn checkpoint(&mut self) {
        if !self.ir.has_checkpoint() {
            let (layout, values) = self.process.snapshot();
            self.ir.checkpoint(layout, &values);
        }
    }

    /// Ends the path, and lets the interpreter run the current op.
    fn exit_here(&mut self, reason: &'static Reason) -> Then {
        self.ir.drop_checkpoint();
        self.checkpoint();
        self.ir.exit(reason);
        Then::Ended
    }

    /// The current path, which the caller ends.
    fn take_path(&mut self) -> Path {
        Path { pc: self.ir.pc, ir: self.ir.suspend(), process: std::mem::take(&mut self.process) }
    }

    fn resume(&mut self, path: Path) {
        self.ir.resume(path.ir);
        (self.ir.pc, self.process) = (path.pc, path.process);
    }
}
