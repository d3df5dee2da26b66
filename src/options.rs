//! The choices that a caller makes about a run.

use std::sync::Arc;
use std::time::Duration;

use crate::passes::Pass;
use crate::runtime::{AlarmFlags, Limits, Supervision, preempt};

const DEFAULT_MAX_MEMORY: u64 = 1 << 30;

/// How a program is executed. Every engine gives the same output and the same errors.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Engine {
    /// Starts with templates, and compiles what stays hot with every optimisation
    #[default]
    Jit,
    /// Compiles each command to a helper call, and loops to native branches
    Baseline,
    /// Only interprets
    Interp,
    /// Writes a few fixed instructions for each command, and never optimises
    Template,
}

/// Where the `jit` engine compiles.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Compile {
    /// On another thread while the program goes on, where there is a core for it
    #[default]
    Background,
    /// On the program's thread, once it has run for about as long as compiling will take
    Foreground,
}

/// What a Pxem cell holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Cells {
    /// A signed 32-bit integer that wraps
    #[default]
    #[cfg_attr(feature = "cli", value(name = "32"))]
    Int32,
    /// An exact integer of any size
    Big,
}

/// What a brainfuck cell holds.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum BrainfuckCells {
    /// A byte that wraps
    #[default]
    #[cfg_attr(feature = "cli", value(name = "8"))]
    Int8,
    /// 16 bits that wrap
    #[cfg_attr(feature = "cli", value(name = "16"))]
    Int16,
    /// 32 bits that wrap
    #[cfg_attr(feature = "cli", value(name = "32"))]
    Int32,
    /// An exact integer of any size
    Big,
}

/// What brainfuck's `,` stores at the end of input.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum Eof {
    /// Store 0
    #[default]
    Zero,
    /// Leave the cell as it is
    Keep,
    /// Store -1
    MinusOne,
}

/// What Pxem's `._` does when the input holds no number.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
#[non_exhaustive]
pub enum BadNumber {
    /// Stop with a run-time error
    #[default]
    Error,
    /// Push 0
    Zero,
}

/// The engine, the dialect and the limits of a run.
///
/// Start from the default and set fields. Those marked with a language have no effect on the others.
///
/// ```
/// let mut options = pxem::Options::default();
/// options.cells = pxem::Cells::Big;
/// options.timeout = Some(std::time::Duration::from_secs(2));
/// ```
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// The engine.
    pub engine: Engine,
    /// Pxem: the kind of cell.
    pub cells: Cells,
    /// Pxem: what `._` does when it finds no number.
    pub bad_number: BadNumber,
    /// The seed of random numbers. `None` draws a new one for each run.
    pub seed: Option<u64>,
    /// Brainfuck: the kind of cell.
    pub brainfuck_cells: BrainfuckCells,
    /// Brainfuck: what `,` stores at the end of input.
    pub eof: Eof,
    /// The time after which a run is stopped. A read or write that blocks is not interrupted. One
    /// operation on huge integers may finish on a thread of its own after the run has returned.
    pub timeout: Option<Duration>,
    /// The bytes that the program's data may take. The default is 1 GiB.
    pub max_memory: u64,
    /// How deep Pxem's `.e` and other calls may nest. The default is 1,000,000.
    pub max_depth: u64,
    /// The bytes that the program may write, on both streams together. Exactly that many are delivered.
    /// Output is then flushed promptly, since that is when the limit is checked.
    pub max_output: Option<u64>,
    /// Flushes output about 20 times a second, as a terminal needs. Output is always flushed
    /// before waiting for input and at the end.
    pub flush_promptly: bool,
    /// Where to compile. A thread that is started for that ends when the [`Runner`](crate::Runner) is dropped.
    pub compile: Compile,
    /// Compiles code after this many iterations or calls, in the foreground and whatever it costs, which
    /// makes a run repeatable.
    pub hot_threshold: Option<u32>,
    /// The most ops in one region, if that is fewer than the engine's own limit. A low one makes even
    /// short programs cross between regions, which is useful in tests.
    pub region_limit: Option<u32>,
    /// Optimisations to leave out.
    pub disabled: Vec<Pass>,
    /// Stops after about this many interpreted steps, with [`ErrorKind::Timeout`]. Native code is
    /// not counted, so this is a repeatable limit only for [`Engine::Interp`].
    ///
    /// [`ErrorKind::Timeout`]: crate::ErrorKind::Timeout
    pub fuel: Option<u64>,
    pub(crate) alarm_flags: Option<Arc<AlarmFlags>>,
    /// Whether to note where the program is, many times a second.
    pub(crate) takes_samples: bool,
    /// Whether to warn of input that seems to have been misread.
    pub(crate) warns: bool,
    /// Whether the run is to pause when the alarm rings, for the debugger.
    pub(crate) pauses: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            engine: Engine::default(),
            cells: Cells::default(),
            bad_number: BadNumber::default(),
            seed: None,
            brainfuck_cells: BrainfuckCells::default(),
            eof: Eof::default(),
            timeout: None,
            max_memory: DEFAULT_MAX_MEMORY,
            max_depth: 1_000_000,
            max_output: None,
            flush_promptly: false,
            compile: Compile::default(),
            hot_threshold: None,
            region_limit: None,
            disabled: Vec::new(),
            fuel: None,
            alarm_flags: None,
            takes_samples: false,
            warns: false,
            pauses: false,
        }
    }
}

impl Options {
    /// Lets [`__preempt`](crate::__preempt) catch runs. It serves our tests, and is no part of the library's API.
    #[doc(hidden)]
    pub fn __allow_preemption(&mut self) {
        self.alarm_flags = Some(Arc::default());
    }

    pub(crate) fn runs(&self, pass: Pass) -> bool {
        !self.disabled.contains(&pass)
    }

    pub(crate) fn limits(&self) -> Limits {
        let Self { timeout, fuel, max_memory, max_depth, max_output, .. } = *self;
        Limits { timeout, fuel, max_memory, max_depth, max_output }
    }

    pub(crate) fn supervision(&self) -> Supervision {
        Supervision {
            flags: self.alarm_flags.clone(),
            needs_thread: self.needs_timer_thread(),
            flushes_by_timer: self.flushes_by_timer(),
            takes_samples: self.takes_samples,
            warns: self.warns,
            pauses: self.pauses,
        }
    }

    /// Whether a thread must see to it that output is flushed. Only a flush notices the output limit.
    fn flushes_by_timer(&self) -> bool {
        self.flush_promptly || (self.max_output.is_some() && self.alarm_flags.is_none())
    }

    /// Whether a thread must ring the alarm. The command mostly has signals do that.
    fn needs_timer_thread(&self) -> bool {
        self.flushes_by_timer()
            || self.takes_samples
            || (self.timeout.is_some() && self.alarm_flags.is_none())
    }

    /// Whether native loops must look out for the alarm. A signal can do without that.
    pub(crate) fn needs_polls(&self) -> bool {
        self.polls_exit()
            || self.needs_timer_thread()
            || (self.alarm_flags.is_some() && !preempt::IS_SUPPORTED)
    }

    /// Whether a poll leaves native code. A browser optimises a function only for the next time that it is called.
    pub(crate) fn polls_exit(&self) -> bool {
        self.pauses || cfg!(target_arch = "wasm32")
    }

    /// Whether a run that is preempted must be able to say which op it was at.
    pub(crate) fn needs_places(&self) -> bool {
        self.timeout.is_some() && !self.needs_polls()
    }

    pub(crate) fn memory_limit(&self) -> usize {
        // Sums of sizes must not overflow. Even with 32 bits, that leaves the default whole.
        let most = (isize::MAX as usize / 4).max(DEFAULT_MAX_MEMORY as usize);
        usize::try_from(self.max_memory).unwrap_or(usize::MAX).min(most)
    }
}
