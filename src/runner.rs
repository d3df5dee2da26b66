//! Running a program, and keeping its native code for the next run.

use std::io::{self, Read, Write};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use crate::engine::{Cache, Monitor, Run};
use crate::runtime::{Error, Io, Streams};
use crate::{Options, Program, Stats};

/// A program with its options, and the native code that its runs have compiled.
///
/// Each run starts afresh but reuses that code, which is freed with the runner. Threads may share
/// one; runs that overlap each use their own copy of the code. Between runs, a process may
/// fork, and both go on using the runner.
///
/// ```
/// use pxem::{ErrorKind, Options, Program};
///
/// let mut options = Options::default();
/// options.timeout = Some(std::time::Duration::from_millis(20));
/// let endless = Program::pxem("!.o.w.a", "")?.prepare(&options);
/// let mut output = Vec::new();
/// let error = endless.run(std::io::empty(), &mut output).unwrap_err();
/// assert_eq!((error.kind(), &output[..]), (ErrorKind::Timeout, &b"!"[..]));
/// # Ok::<(), pxem::Error>(())
/// ```
pub struct Runner {
    program: Program,
    options: Options,
    idle: Mutex<Vec<Cache>>,
}

impl Runner {
    pub(crate) fn new(program: Program, options: Options) -> Self {
        Self { program, options, idle: Mutex::default() }
    }

    /// Runs the program once. What Pixiedust writes to standard error is dropped.
    ///
    /// Both streams are buffered here, so `input` may be read beyond what the program uses. Output
    /// that precedes an error is written before the error is returned.
    ///
    /// # Panics
    ///
    /// A panic in `input` or `output` ends the run and then carries on from here. The runner stays
    /// usable.
    pub fn run(&self, input: impl Read, output: impl Write) -> Result<Stats, Error> {
        self.run_with_stderr(input, output, io::sink())
    }

    /// Like [`Self::run`], with a writer for Pixiedust's standard error.
    pub fn run_with_stderr(
        &self,
        mut input: impl Read,
        mut output: impl Write,
        mut stderr: impl Write,
    ) -> Result<Stats, Error> {
        let streams =
            Streams { input: &mut input, output: &mut output, errors: &mut stderr, trace: &mut io::sink() };
        let (stats, outcome) = self.watch(streams, &mut Monitor::default());
        outcome.map(|()| stats)
    }

    pub(crate) fn watch(
        &self,
        Streams { input, output, errors, trace }: Streams<'_>,
        monitor: &mut Monitor<'_>,
    ) -> (Stats, Result<(), Error>) {
        let options = &self.options;
        let mut cache = self.idle().pop().flatten();
        let mut stats = Stats { parse_time: self.program.parse_time, ..Stats::default() };
        let run = Run {
            code: Arc::clone(&self.program.code) as _,
            options,
            cache: &mut cache,
            monitor,
            stats: &mut stats,
        };
        let outcome =
            Io::new(Streams { input, output, errors, trace }, &options.limits(), &options.supervision())
                .and_then(|io| self.program.code.run(io, run));
        self.idle().push(cache);
        (stats, outcome)
    }

    fn idle(&self) -> MutexGuard<'_, Vec<Cache>> {
        self.idle.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl std::fmt::Debug for Runner {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Runner").field("options", &self.options).finish_non_exhaustive()
    }
}
