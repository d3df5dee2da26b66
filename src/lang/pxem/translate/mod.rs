//! From ops to IR, by symbolic execution.
//!
//! The translator is an interpreter whose [`Process`] holds IR values instead of numbers. An op that
//! only moves cells moves those values around, and emits nothing. An op that computes emits an
//! instruction, and pushes its result. Each value is defined once, so the code is in SSA form from the start:
//!
//! ```text
//! op    stack afterwards   emitted
//!       [v0]
//! .c    [v0, v0]
//! .!    [v1]               v1 = mul v0, v0
//! A     [v1, 65]
//! .+    [v2]               v2 = add v1, 65
//! ```
//!
//! A test splits the path in two, each with its own copy of the process. Where paths meet again, the
//! cells in which they differ become block parameters.
//!
//! | File | Job |
//! |---|---|
//! | `process.rs` | What the translator knows at one point of one path |
//! | `stack.rs`, `straight.rs`, `ring.rs` | Pushes and pops, and the two forms of a stack in memory |
//! | `control.rs`, `labels.rs`, `loops.rs` | Splitting paths, joining them, and closing loops |
//! | `arithmetic.rs`, `io.rs`, `calls.rs` | The other commands |
//! | `boundary.rs` | The ways into and out of a region |
//! | `fixed_point.rs` | Translating again until every assumption holds |

mod arithmetic;
mod boundary;
mod calls;
mod control;
mod fixed_point;
mod io;
mod labels;
mod loops;
mod process;
mod ring;
mod stack;
mod straight;

use std::collections::{BTreeMap, BTreeSet};

use rustc_hash::FxHashMap;

use super::Code;
use super::code::Command;
use super::helpers::Helpers;
use super::plan::{Entry, Part, Plan};
use super::state::{MIN_RING, Storage};
use crate::Pass;
use crate::engine::{Job, Translation, policy};
use crate::ir::{self, Builder, Function, Reason, Type, Value};
use calls::Arity;
use fixed_point::{Assumptions, Attempt, translate_until_stable};
use labels::{LoopHead, Version};
use process::Process;

/// Tries a ring where one may pay, and otherwise the entry that was planned.
pub fn translate(code: &Code, plan: &Plan, job: &Job<'_>) -> Option<Translation<Entry>> {
    // Only `.v` can send a cell from one end of the stack to the other.
    let tries_ring = plan.may_be_ring && (plan.was_ring || plan.root.has(code, &[Command::Reverse]));
    if tries_ring {
        let entry = Entry { storage: Storage::Ring, depth: MIN_RING, ..plan.entry };
        if let Some(translation) = translate_until_stable(code, plan, job, entry) {
            return Some(translation);
        }
    }
    translate_until_stable(code, plan, job, plan.entry)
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

/// Translates one function: the root of the region, or the contents for one kind of call.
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
    /// How the function is called. The root has none.
    arity: Option<Arity>,
    /// The caller's high edge, in a function whose stack comes in memory.
    floor: Option<Value>,

    ir: Builder,
    process: Process,

    /// Paths that go on without meeting others.
    forks: Vec<Path>,
    /// Paths that wait at a label. Taking labels in order lets forward edges gather first.
    waiting: BTreeMap<Version, Vec<Path>>,
    /// The labels that have been translated, with a way back to those that head loops.
    opened: FxHashMap<Version, Option<LoopHead>>,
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
        let part = if arity.is_some() { &plan.contents } else { &plan.root };
        Self {
            code,
            plan,
            part,
            job,
            helpers: (plan.helpers)(),
            ty: plan.width.ty(),
            assumptions,
            attempt,
            arity,
            floor: None,
            ir: job.builder(part.stretch.ops.start),
            process: Process::default(),
            forks: Vec::new(),
            waiting: BTreeMap::new(),
            opened: FxHashMap::default(),
            depths: FxHashMap::default(),
        }
    }

    /// Follows one path at a time to its end, until none is left.
    fn run(mut self) -> Function {
        match self.arity {
            Some(arity) => self.enter_callee(arity),
            None => self.enter_root(),
        }
        // The first op is a label like any other, since it mostly heads a loop.
        let _ = self.goto(self.ir.pc);
        while !self.attempt.ring.failed && self.resume_next_path() {
            while self.step() == Then::Next {
                self.ir.pc += 1;
            }
        }
        self.attempt.size += self.ir.size();
        self.ir.finish()
    }

    /// Returns false if no path is left. Forks come first, since they may still reach a label that waits.
    fn resume_next_path(&mut self) -> bool {
        let Some(path) = self.forks.pop() else { return self.open_next_label() };
        self.resume(path);
        true
    }

    /// Translates the current op.
    fn step(&mut self) -> Then {
        if self.ir.pc >= self.part.stretch.ops.end || self.attempt.size + self.ir.size() > policy::MAX_IR {
            return self.leave();
        }
        if self.bound_caches() == Then::Ended {
            return Then::Ended;
        }
        self.skip_turns();
        let code = self.code;
        let op = code.ops[self.ir.pc];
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
            // Any other op does nothing if it finds too few cells.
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
            Command::Recall => {
                if let Some(cell) = self.process.register {
                    self.push(cell);
                }
            }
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
        self.ir.pc = path.pc;
        self.process = path.process;
    }
}
