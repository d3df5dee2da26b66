//! The debugger, for any language. The command and the playground only present it.
//!
//! A [`Command`] becomes a [`Task`], which is worked on for a few hundredths of a second at a time. So whoever
//! drives the debugger can interrupt it without threads.

mod history;

use std::io::{self, Write};
use std::ops::Range;
use std::sync::Arc;

use history::{Distance, History, Moment};

use crate::engine::Monitor;
use crate::engine::stepping::{Control, Order, Report, Traps};
use crate::runtime::{Streams, fresh_seed};
use crate::{Error, Options, Program, Runner};

/// The interpreter takes so many steps at a time, and for a small state keeps a checkpoint after each batch.
const BATCH: u64 = 1 << 20;
/// `continue` interprets so many steps first, since most breakpoints are near. So does an interrupted one in the
/// end, which leaves that many to go back through.
const NEAR: u64 = 1 << 16;
/// Each batch or slice pays for copying so many bytes. A larger state waits for several before its next checkpoint.
const BYTES_PER_BATCH: usize = 8 << 20;

#[derive(Clone, Copy)]
pub enum Command {
    Step(u64),
    /// One step, and then on until any call that it has made returns.
    Next,
    /// Until the current call returns.
    Finish,
    Continue,
    Back(u64),
}

/// Why the debugger has stopped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    Done,
    Breakpoint,
    /// See [`Debugger::error`].
    Ended,
    Interrupted,
    /// It was going back, which starts from a checkpoint, and has not got as far as it was to.
    InterruptedEarly,
    /// It could not go back as far as it was asked to, and is at the start.
    Start,
    /// It could not count the steps before here, and has gone back further, to a checkpoint.
    Gap,
}

impl Pause {
    /// What to tell the user, unless the place says it all.
    pub fn note(self) -> Option<&'static str> {
        match self {
            Self::Done | Self::Ended => None,
            Self::Breakpoint => Some("stopped at a breakpoint"),
            Self::Interrupted => Some("interrupted"),
            Self::InterruptedEarly => {
                Some("interrupted on the way from a checkpoint, so this is an earlier point")
            }
            Self::Start => Some("this is the start of the program"),
            Self::Gap => Some("the steps before that were not counted, so this is an earlier point"),
        }
    }
}

enum Task {
    /// Interprets. It stops early at a breakpoint, or with fewer calls waiting.
    Steps {
        left: u64,
        least_depth: usize,
    },
    /// Interprets the steps that it has taken before.
    Replay {
        left: u64,
    },
    /// The first steps of `continue`, and the rest.
    Approach,
    Run,
    Back {
        left: u64,
    },
    /// Counts the steps to where native code has stopped, and then goes back from there.
    Measure {
        breakpoints: Arc<[usize]>,
        counted: u64,
        then_back: u64,
    },
}

/// Where the program's two streams go.
pub type Sinks<'a> = [&'a mut dyn Write; 2];

pub struct Debugger {
    program: Program,
    options: Options,
    input: Vec<u8>,
    interpreter: Runner,
    /// It runs a copy of the code with traps, and keeps its native code for as long as those stay.
    compiled: Option<(Runner, Traps)>,
    /// In order.
    breakpoints: Arc<[usize]>,
    now: Moment,
    report: Report,
    error: Option<Error>,
    history: History,
    /// The batches and slices since the last checkpoint.
    unsaved: usize,
    /// The bytes that each stream has been given. Steps that are taken again write nothing before that.
    delivered: [u64; 2],
    task: Option<Task>,
}

/// Passes on only the bytes that are new.
struct Once<'a> {
    sink: &'a mut dyn Write,
    written: &'a mut u64,
    delivered: &'a mut u64,
}

impl Write for Once<'_> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let old = (*self.delivered - *self.written).min(bytes.len() as u64) as usize;
        self.sink.write_all(&bytes[old..])?;
        *self.written += bytes.len() as u64;
        *self.delivered = (*self.delivered).max(*self.written);
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        self.sink.flush()
    }
}

/// What the program is like now.
impl Debugger {
    /// It stands before the first command.
    pub fn new(program: Program, options: &Options, input: Vec<u8>, sinks: &mut Sinks<'_>) -> Self {
        // One seed serves every replay.
        let options = Options { seed: Some(options.seed.unwrap_or_else(fresh_seed)), ..options.clone() };
        let mut debugger = Self {
            interpreter: program.prepare(&Options { flush_promptly: false, ..options.clone() }),
            breakpoints: program.code.written_breakpoints().into(),
            program,
            options,
            input,
            compiled: None,
            now: Moment::default(),
            report: Report::default(),
            error: None,
            history: History::new(),
            unsaved: 0,
            delivered: [0; 2],
            task: None,
        };
        debugger.restore(sinks);
        debugger
    }

    pub fn program(&self) -> &Program {
        &self.program
    }

    pub fn report(&self) -> &Report {
        &self.report
    }

    /// The error that the program has ended in.
    pub fn error(&self) -> Option<&Error> {
        self.error.as_ref()
    }

    /// The bytes that the program has written to each stream up to this point.
    #[cfg_attr(not(feature = "web"), allow(dead_code))]
    pub fn written(&self) -> [u64; 2] {
        self.now.written
    }

    pub fn breakpoints(&self) -> &[usize] {
        &self.breakpoints
    }

    pub fn set_breakpoints(&mut self, mut ops: Vec<usize>) {
        ops.sort_unstable();
        ops.dedup();
        if *self.breakpoints != ops {
            self.breakpoints = ops.into();
            self.compiled = None;
        }
    }

    /// The ops of the first command that holds the start of these bytes of the text, or else starts among them.
    /// A command that repetition has copied has several.
    pub fn command_at(&self, bytes: Range<usize>) -> Vec<usize> {
        let code = &self.program.code;
        let commands = || (0..code.length()).filter(|&pc| code.starts_command(pc));
        let is_among = |extent: &Range<usize>| extent.contains(&bytes.start) || bytes.contains(&extent.start);
        let first = commands().map(|pc| code.extent(pc)).filter(is_among).map(|extent| extent.start).min();
        commands().filter(|&pc| Some(code.extent(pc).start) == first).collect()
    }
}

/// Moving through time.
impl Debugger {
    /// [`Self::work`] must follow until it gives a pause.
    pub fn start(&mut self, command: Command) {
        let depth = self.report.depth;
        self.task = match command {
            Command::Back(left) => Some(Task::Back { left }),
            _ if self.report.has_ended => None,
            Command::Step(left) => Some(Task::Steps { left, least_depth: 0 }),
            Command::Next => Some(Task::Steps { left: u64::MAX, least_depth: depth + 1 }),
            Command::Finish if depth > 0 => Some(Task::Steps { left: u64::MAX, least_depth: depth }),
            Command::Finish | Command::Continue => Some(Task::Approach),
        };
    }

    /// Gives up the command, at the next point that can be shown.
    pub fn interrupt(&mut self, sinks: &mut Sinks<'_>) -> Pause {
        match self.task.take() {
            Some(Task::Run) => {
                self.history.abandon_run();
                self.save(Distance::Lost);
                self.interpret(NEAR, &Arc::clone(&self.breakpoints), 0, sinks);
            }
            Some(Task::Measure { .. }) => {
                self.history.abandon_run();
                return Pause::InterruptedEarly;
            }
            Some(Task::Replay { left: 1.. }) => return Pause::InterruptedEarly,
            _ => {}
        }
        self.pause().unwrap_or(Pause::Interrupted)
    }

    /// Works for a short while. It gives `None` if there is more to do.
    pub fn work(&mut self, sinks: &mut Sinks<'_>) -> Option<Pause> {
        let breakpoints = Arc::clone(&self.breakpoints);
        let next = match self.task.take() {
            None => return Some(self.pause().unwrap_or(Pause::Done)),
            Some(Task::Steps { left: 0, .. } | Task::Replay { left: 0 }) => return Some(Pause::Done),
            Some(Task::Steps { left, least_depth }) => {
                let left = left - self.interpret(left.min(BATCH), &breakpoints, least_depth, sinks);
                Task::Steps { left, least_depth }
            }
            Some(Task::Replay { left }) => {
                Task::Replay { left: left - self.interpret(left.min(BATCH), &[], 0, sinks) }
            }
            Some(Task::Approach) => {
                self.interpret(NEAR, &breakpoints, 0, sinks);
                if self.pause().is_none() {
                    self.save(Distance::Steps(self.history.since));
                }
                Task::Run
            }
            Some(Task::Run) => {
                self.run_slice(sinks);
                Task::Run
            }
            Some(Task::Back { left }) => return self.go_back(left, sinks),
            Some(Task::Measure { breakpoints, counted, then_back }) => {
                let counted = counted + self.interpret(BATCH, &breakpoints, 0, sinks);
                if self.pause().is_some() {
                    self.history.learn_steps_to_stop(counted);
                    return self.go_back(then_back, sinks);
                }
                Task::Measure { breakpoints, counted, then_back }
            }
        };
        self.task = self.pause().is_none().then_some(next);
        self.pause()
    }

    /// The reason to stop that the last run has met, if any.
    fn pause(&self) -> Option<Pause> {
        match self.report {
            Report { has_ended: true, .. } => Some(Pause::Ended),
            Report { has_arrived: true, pc, .. } if self.breakpoints.contains(&pc) => Some(Pause::Breakpoint),
            Report { has_arrived: true, .. } => Some(Pause::Done),
            _ => None,
        }
    }

    fn go_back(&mut self, mut left: u64, sinks: &mut Sinks<'_>) -> Option<Pause> {
        while left > self.history.since {
            left -= self.history.since;
            let pause = match self.history.pop() {
                Some(Distance::Steps(steps)) => {
                    self.history.since = steps;
                    continue;
                }
                Some(Distance::Uncounted { breakpoints, to_stop: Some(steps) }) => {
                    self.task = Some(Task::Measure {
                        breakpoints,
                        counted: 0,
                        then_back: left.saturating_add(steps),
                    });
                    None
                }
                Some(_) => Some(Pause::Gap),
                None => Some(Pause::Start),
            };
            self.restore(sinks);
            return pause;
        }
        self.task = Some(Task::Replay { left: self.history.since - left });
        self.restore(sinks);
        None
    }

    /// Goes to the last checkpoint.
    fn restore(&mut self, sinks: &mut Sinks<'_>) {
        self.now = self.history.last().clone();
        self.history.since = 0;
        self.unsaved = 0;
        self.execute(None, Order::Steps { count: 0, breakpoints: &[], least_depth: 0 }, sinks);
    }

    fn save(&mut self, distance: Distance) {
        self.history.push(&self.now, distance);
        self.unsaved = 0;
    }

    /// Counts a batch or a slice. Copying a large state after each would take longer than they do.
    fn is_due_for_checkpoint(&mut self) -> bool {
        self.unsaved += 1;
        self.unsaved * BYTES_PER_BATCH >= self.now.size()
    }

    /// Returns the steps that it took.
    fn interpret(
        &mut self,
        count: u64,
        breakpoints: &[usize],
        least_depth: usize,
        sinks: &mut Sinks<'_>,
    ) -> u64 {
        self.execute(None, Order::Steps { count, breakpoints, least_depth }, sinks);
        self.history.since += self.report.steps;
        if self.history.since >= BATCH && !self.report.has_ended && self.is_due_for_checkpoint() {
            self.save(Distance::Steps(self.history.since));
        }
        self.report.steps
    }

    fn run_slice(&mut self, sinks: &mut Sinks<'_>) {
        let breakpoints = Arc::clone(&self.breakpoints);
        let (runner, traps) = self.compiled.take().unwrap_or_else(|| {
            let (code, traps) = self.program.code.with_traps(breakpoints.to_vec());
            let options = Options { flush_promptly: true, pauses: true, ..self.options.clone() };
            (Program { code, ..self.program.clone() }.prepare(&options), traps)
        });
        self.execute(Some(&runner), Order::Run(&traps), sinks);
        self.compiled = Some((runner, traps));
        // Native code may have paused in the middle of a command.
        if self.pause().is_none() {
            self.execute(None, Order::Steps { count: 0, breakpoints: &breakpoints, least_depth: 0 }, sinks);
        }
        let has_stopped = self.pause().is_some();
        if has_stopped || self.is_due_for_checkpoint() {
            self.save(Distance::Uncounted { breakpoints, to_stop: has_stopped.then_some(0) });
        }
    }

    /// It runs the original code, unless it is given a copy.
    fn execute(&mut self, copy: Option<&Runner>, order: Order<'_>, [output, errors]: &mut Sinks<'_>) {
        let Moment { state, held, read, written: [output_written, errors_written] } = &mut self.now;
        let [output_delivered, errors_delivered] = &mut self.delivered;
        let written = *output_written + *errors_written;
        let mut input = &self.input[*read..];
        let streams = Streams {
            input: &mut input,
            output: &mut Once { sink: *output, written: output_written, delivered: output_delivered },
            errors: &mut Once { sink: *errors, written: errors_written, delivered: errors_delivered },
            trace: &mut io::sink(),
        };
        let control = Some(Control { order, state, held, written, report: &mut self.report });
        let (_, outcome) =
            copy.unwrap_or(&self.interpreter).watch(streams, &mut Monitor { control, ..Monitor::default() });
        *read = self.input.len() - input.len() - self.report.unread;
        self.report.has_ended |= outcome.is_err();
        self.error = outcome.err();
    }
}
