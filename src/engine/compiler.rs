//! One compilation, from a plan to machine code.
//!
//! ```text
//!   plan --- the language translates ---> IR --- our passes ---> IR --- Cranelift ---> code and its exits
//! ```
//!
//! Nothing here sees the running program, so it can all be done on another thread.

use std::time::Duration;

use super::policy;
use super::{Job, Translate, Translation};
use crate::Options;
use crate::backend::{self, Exits, Host, Input, NativeCode, Unavailable};
use crate::ir::dump::{Dump, Dumps, Page};
use crate::ir::{Function, Unit, print};
use crate::passes::{self, Failures, Pass, Policy};
use crate::runtime::Instant;
use crate::runtime::system::{probe_if_capped, with_stack};

/// Cranelift recurses, and its frames are huge in a debug build.
pub const COMPILER_STACK: usize = 2 << 20;
/// Cranelift aborts if an allocation fails, so it runs only with this much address space to spare:
/// so much to begin with, and more for each block or instruction.
const MEMORY: usize = 16 << 20;
const MEMORY_PER_UNIT: usize = 2 << 10;
/// See [`policy::POLLS_PER_PAUSE`].
const FEW_POLLS: u32 = 30;

pub struct Request<C: Translate> {
    pub plan: C::Plan,
    /// The hot op that it was made for.
    pub start: usize,
    /// The assumptions that earlier code for these ops got wrong.
    pub failures: Failures,
    /// The regions that it is to replace.
    pub replaces: Vec<usize>,
    /// How many regions have come before it, each replaced by the next.
    pub revisions: u32,
    pub dumps: Dumps,
    /// Whether any report will name it.
    pub is_watched: bool,
}

pub struct Compiled<C: Translate> {
    pub code: NativeCode,
    pub exits: Exits,
    pub entries: Vec<(usize, C::Entry)>,
}

pub enum Refusal {
    /// This region cannot be compiled. Others may be.
    Untranslatable,
    MemoryIsShort,
    Unavailable(Unavailable),
}

pub struct Response<C: Translate> {
    pub request: Request<C>,
    pub outcome: Result<Compiled<C>, Refusal>,
    pub started: Instant,
    pub time: Duration,
}

/// Fails unless there is the address space that Cranelift needs for code of this size.
pub fn check_room(size: usize) -> Result<(), Refusal> {
    probe_if_capped(MEMORY + MEMORY_PER_UNIT * size).map_err(|_| Refusal::MemoryIsShort)
}

/// For compiling on the program's own thread, whose stack may be small.
pub fn with_compiler_stack<T>(work: impl FnOnce() -> T) -> T {
    with_stack(COMPILER_STACK, work)
}

pub fn compile<C: Translate>(
    code: &C,
    mut request: Request<C>,
    options: &Options,
    host: &mut Host,
) -> Response<C> {
    let started = Instant::now();
    let outcome = try_compile(code, &mut request, options, host);
    Response { request, outcome, started, time: started.elapsed() }
}

fn try_compile<C: Translate>(
    code: &C,
    request: &mut Request<C>,
    options: &Options,
    host: &mut Host,
) -> Result<Compiled<C>, Refusal> {
    let Request { plan, failures, dumps, is_watched, .. } = request;
    let job = Job {
        policy: Policy { disabled: &options.disabled, failures },
        polls: options.needs_polls(),
        pauses: options.polls_exit(),
    };

    // Translate the plan to IR. Its size is not known yet.
    check_room(0)?;
    let Translation { mut unit, entries } = code.translate(plan, &job).ok_or(Refusal::Untranslatable)?;
    let (_, first_entry) = &entries[0];
    let region = if *is_watched { code.title(plan, first_entry) } else { String::new() };
    // Only the root has no name.
    let title = |function: &Function| match &function.name[..] {
        "" => region.clone(),
        name => format!("{name}, called from {region}"),
    };

    // Optimise it.
    let shows_passes = dumps.wants(Dump::Passes);
    passes::optimise(&mut unit, &job.policy, &mut |pass, unit: &Unit| {
        if !shows_passes {
            return;
        }
        let pass = pass.map(Pass::name);
        for function in unit.functions.iter() {
            let lines = print::lines(function, code);
            dumps.pages.push(Page { dump: Dump::Passes, title: title(function), pass, lines });
        }
    });
    for id in unit.reachable() {
        let function = &unit.functions[id];
        dumps.add(Dump::Ir, &title(function), || print::lines(function, code));
        dumps.add(Dump::Cfg, &title(function), || print::graph(function, code, &title(function)));
    }

    // Turn it into machine code.
    check_room(unit.size())?;
    let input = Input {
        unit: &unit,
        title: &title,
        may_optimise: job.runs(Pass::Cranelift),
        keeps_places: options.needs_places(),
        // A threshold serves tests, whose short runs should meet such an exit too.
        polls_per_pause: options.hot_threshold.map_or(policy::POLLS_PER_PAUSE, |threshold| {
            threshold.saturating_add(FEW_POLLS).min(policy::POLLS_PER_PAUSE)
        }),
    };
    let (code, exits) = backend::compile(&input, host, dumps).map_err(Refusal::Unavailable)?;
    Ok(Compiled { code, exits, entries })
}
