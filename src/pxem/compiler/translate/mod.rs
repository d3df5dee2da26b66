//! From ops to IR, by symbolic execution.
//!
//! The translator runs the ops on a [`State`] that holds IR values instead of numbers, and emits an
//! instruction only for what it cannot work out. Most passes are decisions made along the way.
//!
//! It is optimistic. It assumes that a loop leaves the state as it found it, and that a call never
//! returns. When the code shows otherwise, it records the [`Lessons`] and starts again. Lessons only
//! ever weaken assumptions, so this settles, and the last attempt is the result.

mod arithmetic;
mod calls;
mod control;
mod emit;
mod io;
mod labels;
mod loops;
mod stack;
mod state;
mod tape;

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use super::ir::{Arity, BlockId, Function, Reason, SnapshotId, Value};
use super::{Entry, Job, MIN_TAPE};
use crate::jit::{CompileError, Pass};
use crate::pxem::cell::Width;
use crate::pxem::code::Command;
use calls::Callee;
use labels::{Key, Label};
use loops::LoopFacts;
use state::State;

const MAX_ATTEMPTS: usize = 48;
/// The most instructions, blocks and saved values in a region.
const MAX_SIZE: usize = 24_000;

pub struct Translation {
    /// The root comes first, and then each function that it calls.
    pub functions: Vec<Function>,
    /// Its instructions, blocks and saved values.
    pub size: usize,
    /// The ops that it stands for, each copy counted.
    pub steps: usize,
    pub entry: Entry,
}

pub fn translate(job: Job<'_>, width: Width) -> Result<Translation, CompileError> {
    let entry = job.request.entry;
    if entry.tape
        && reverses(job, job.request.scope.ops())
        && let Ok(translation) = settle(job, width, Entry { depth: MIN_TAPE, ..entry })
    {
        return Ok(translation);
    }
    settle(job, width, Entry { tape: false, ..entry })
}

fn reverses(job: Job<'_>, mut ops: impl Iterator<Item = usize>) -> bool {
    ops.any(|pc| job.code.ops[pc].command == Command::Reverse)
}

fn settle(job: Job<'_>, width: Width, entry: Entry) -> Result<Translation, CompileError> {
    let mut lessons = Lessons::default();
    for _ in 0..MAX_ATTEMPTS {
        let mut attempt = Attempt {
            learnt: lessons.count,
            wanted: vec![None],
            size: 0,
            steps: 0,
            guessing: false,
            entry,
            tape: Default::default(),
        };
        let mut functions = Vec::new();
        while let Some(&arity) = attempt.wanted.get(functions.len()) {
            functions.push(Translator::new(job, width, arity, &mut lessons, &mut attempt).run());
        }
        let is_settled = lessons.count == attempt.learnt;
        if entry.tape && (attempt.tape.failed || is_settled && !attempt.tape.pays()) {
            return Err(CompileError::Declined("it is no tape"));
        }
        match (is_settled, attempt.size <= MAX_SIZE) {
            (true, true) => {
                return Ok(Translation {
                    functions,
                    size: attempt.size.saturating_sub(attempt.tape.turned),
                    steps: attempt.steps,
                    entry,
                });
            }
            (true, false) => return Err(CompileError::Declined("it is too large")),
            (false, _) => {}
        }
    }
    Err(CompileError::Declined("its loops do not settle"))
}

/// What earlier attempts found out. Functions go by their arity, which for the root is `None`.
#[derive(Default)]
struct Lessons {
    count: usize,
    loops: HashMap<(Option<Arity>, Key), LoopFacts>,
    /// Labels where the depth varies too much to keep the stack in registers.
    in_memory: HashSet<(Option<Arity>, usize)>,
    callees: HashMap<usize, Callee>,
}

struct Attempt {
    /// The count of lessons when it began. One more dooms it.
    learnt: usize,
    /// The functions that something calls.
    wanted: Vec<Option<Arity>>,
    size: usize,
    steps: usize,
    /// Whether a path that may be impossible was followed, to learn more from a doomed attempt.
    guessing: bool,
    entry: Entry,
    tape: tape::Account,
}

/// A path of execution that waits to be translated, with its unfinished block.
#[derive(Clone)]
struct Path {
    pc: usize,
    block: BlockId,
    state: State,
}

/// Whether the current path goes on with the next op.
#[derive(PartialEq, Eq)]
#[must_use]
enum Then {
    Next,
    Ended,
}

struct Translator<'a> {
    job: Job<'a>,
    width: Width,
    lessons: &'a mut Lessons,
    attempt: &'a mut Attempt,
    function: Function,
    used_snapshots: HashSet<SnapshotId>,
    /// The caller's high edge, in a function whose stack comes in memory.
    floor: Option<Value>,
    /// Whether such a function may use the low end of its stack.
    has_gap: bool,

    pc: usize,
    block: BlockId,
    state: State,

    /// Paths that go on without meeting others.
    forks: Vec<Path>,
    /// Paths that wait at a label. Taking labels in order lets forward edges gather first.
    waiting: BTreeMap<Key, Vec<Path>>,
    opened: HashMap<Key, Label>,
    /// The depths, at each label, of stacks that are wholly in registers.
    depths: HashMap<usize, BTreeSet<usize>>,
}

impl<'a> Translator<'a> {
    fn new(
        job: Job<'a>,
        width: Width,
        arity: Option<Arity>,
        lessons: &'a mut Lessons,
        attempt: &'a mut Attempt,
    ) -> Self {
        let mut function = Function { arity, ..Function::default() };
        Self {
            job,
            width,
            lessons,
            attempt,
            block: function.new_block(),
            function,
            used_snapshots: HashSet::new(),
            floor: None,
            has_gap: reverses(job, job.request.scope.ops()),
            pc: if arity.is_some() { job.code.contents } else { job.request.scope.main.start },
            state: State::default(),
            forks: Vec::new(),
            waiting: BTreeMap::new(),
            opened: HashMap::new(),
            depths: HashMap::new(),
        }
    }

    fn run(mut self) -> Function {
        match self.function.arity {
            Some(arity) => self.enter_callee(arity),
            None => self.enter_root(),
        }
        let _ = self.goto(self.pc);
        while self.attempt.size <= MAX_SIZE && !self.attempt.tape.failed {
            match self.forks.pop() {
                Some(path) => self.resume(path),
                None if self.open_next_label() => {}
                None => break,
            }
            while self.step() == Then::Next {
                self.pc += 1;
            }
        }
        self.function
    }

    fn step(&mut self) -> Then {
        if !self.job.request.scope.contains(self.pc) {
            return self.leave();
        }
        if self.bound_caches() == Then::Ended {
            return Then::Ended;
        }
        self.checkpoint();
        self.attempt.steps += 1;
        let code = self.job.code;
        let op = code.ops[self.pc];
        let supplied = self.supply(op.command.operands());
        match op.command {
            Command::Open(test) => return self.test(test, supplied, self.pc + 1, op.target()),
            Command::Close(test) => {
                let body = op.target().expect("the parser gives each `.a` its body");
                return self.test(test, supplied, body, Some(self.pc + 1));
            }
            _ if !supplied => {}
            Command::Literal | Command::PushContents => return self.push_bytes(code.pushed_bytes(op)),
            Command::Copy => {
                let cell = self.pop();
                self.push(cell);
                self.push(cell);
            }
            Command::Drop => _ = self.pop(),
            Command::Reverse => self.state.reverse(),
            Command::Store => self.state.register = Some(self.pop()),
            Command::Recall => self.state.register.into_iter().for_each(|cell| self.push(cell)),
            Command::Arith(arith) => return self.arithmetic(arith),
            Command::Random => self.random(),
            Command::PrintAll => return self.print_all(),
            Command::PrintByte => self.print_byte(),
            Command::PrintNumber => self.print_number(),
            Command::ReadByte => self.read_byte(),
            Command::ReadNumber => self.read_number(),
            Command::Call => return self.call(),
            Command::End | Command::Return if op.target().is_none() => return self.end_process(),
            Command::End | Command::Return | Command::Stray => return self.exit_here(Reason::Fault),
        }
        Then::Next
    }

    fn runs(&self, pass: Pass) -> bool {
        self.job.options.runs(pass)
    }

    fn path(&self) -> Path {
        Path { pc: self.pc, block: self.block, state: self.state.clone() }
    }

    /// The current path, which the caller ends.
    fn take_path(&mut self) -> Path {
        Path { pc: self.pc, block: self.block, state: std::mem::take(&mut self.state) }
    }

    fn resume(&mut self, path: Path) {
        Path { pc: self.pc, block: self.block, state: self.state } = path;
    }

    /// Dooms this attempt, if an assumption has `changed`.
    fn learn(&mut self, changed: bool) {
        self.lessons.count += usize::from(changed);
    }
}
