//! Every number that decides what is compiled, and when. docs/tiering.md explains the rules that use them.
//!
//! Work is measured in *ticks*. A tick is the time that template code takes for one op, which is about a
//! third of a nanosecond. Nothing reads the clock, so a run that compiles in the foreground is repeatable.

// From the interpreter to template code.

/// Template code is written for this many consecutive ops at a time.
pub const CHUNK: usize = 4096;
/// A chunk gets its templates once the interpreter has taken this many steps in it, and so many more for
/// each of its ops. Code that runs only once is quicker to interpret.
pub const WARM_UP_STEPS: u64 = 4000;
pub const WARM_UP_STEPS_PER_OP: u64 = 3;
/// It must also be at a label that it has reached this often. Many short loops in a row are no better than none.
pub const WARM_UP_ARRIVALS: u64 = 32;

// From template code to a region.

/// A *lap* is the number of arrivals at a label between two of its reports to the engine. A link reports once in a
/// lap too. `--hot-threshold` sets another length, but not for a link from one region to another.
pub const LAP: u32 = 2048;
/// The lap that dumps and the explorer use, unless they are given one.
pub const WATCHED_LAP: u32 = 200;
/// What it costs to compile a region, and each op in it. Code must have run for as long before it is compiled.
pub const TICKS_PER_REGION: u64 = 3_000_000;
pub const TICKS_PER_OP: u64 = 40_000;
/// The program does not wait for the background, so it pays only this part of the price there. Starting
/// that thread does hold it up, so the first region costs this much more.
pub const BACKGROUND_DISCOUNT: u64 = 16;
pub const TICKS_PER_THREAD: u64 = 2_000_000;
/// Time outside native code counts too: a step of the interpreter, a return to Rust, and a link.
pub const TICKS_PER_STEP: u64 = 10;
pub const TICKS_PER_RETURN: u64 = 100;
/// A return from Pxem's ring costs more, since the stack must be turned back.
pub const TICKS_PER_RETURN_FROM_RING: u64 = 4000;
pub const TICKS_PER_LINK: u64 = 20;
/// After planning a region that has not paid yet, the engine lets the wait grow by this part before it plans again.
pub const PLANNING_BACK_OFF: u64 = 8;

// From a region back down.

/// After a rare case or a side exit, the interpreter takes at least this many steps. If that happens in
/// every iteration, the cost of leaving and entering is spread over them.
pub const STEPS_AFTER_EXIT: u64 = 32;
/// The steps that it takes when the program is too near its memory limit for native code.
pub const STEPS_NEAR_A_LIMIT: u64 = 8000;
/// A *miss* is an exit for a wrong guess, and a *review* decides whether to compile the region again. The first
/// review comes after this many misses. That doubles each time that the region is replaced.
pub const MISSES_BEFORE_REVIEW: u64 = 32;
/// The next review comes when the misses have grown by this factor.
pub const REVIEW_GROWTH: u64 = 2;
/// A review gives up an assumption that has caused at least one in so many of the misses.
pub const BLAMED_SHARE: u64 = 16;
/// In a browser, a region exits after this many iterations, for output to be flushed and faster code to take over.
pub const POLLS_PER_PAUSE: u32 = 250_000;

// The shape of a region.

/// The most ops in a region, for each machine.
pub const PXEM_REGION: usize = 6000;
pub const SESOS_REGION: usize = 800;
pub const VM_REGION: usize = 9000;
/// The most blocks and instructions of IR. It bounds the time and the memory of one compilation.
pub const MAX_IR: usize = 16_000;
/// A region keeps the loops that have never run if they add no more than half, and this many ops.
pub const COLD_ALLOWANCE: usize = 200;
/// How many loops around a hot one are considered in its place.
pub const MAX_LEVELS: usize = 12;
/// In a long program, the region of a loop that has ended this often runs on through the code after it.
pub const ENDINGS_TO_RUN_ON: u64 = 4;
/// The register machine: the most instructions in a nest of loops that is compiled whole, and in one batch of
/// a larger one.
pub const SMALL_NEST: usize = 600;
pub const BATCH: usize = 3000;
/// The register machine: a block joins the batch of one that leads to it if that is no more than so many times as hot.
pub const NEARLY_AS_HOT: u64 = 4;
/// The register machine: a batch must hold this much work for each time that it would be entered and left.
pub const TICKS_PER_VISIT: u64 = 100;
/// The register machine: the most cases of its switches that one region has code for.
pub const MOST_CASES: usize = 128;

/// Where the next region will be compiled, which sets its price.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Venue {
    /// No region has been asked for yet, so a thread may have to be started.
    Undecided,
    Background,
    Foreground,
}

impl Venue {
    /// The ticks that a region of so many ops must have cost.
    pub fn price(self, ops: usize) -> u64 {
        let full = TICKS_PER_REGION + TICKS_PER_OP * ops as u64;
        match self {
            Self::Undecided => full / BACKGROUND_DISCOUNT + TICKS_PER_THREAD,
            Self::Background => full / BACKGROUND_DISCOUNT,
            Self::Foreground => full,
        }
    }
}
