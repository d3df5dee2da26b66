//! Running a program in this process, for `run` and `explore`.

use std::io::{Read, Write};

use super::signals;
use super::streams::{Diagnostics, Output};
use super::watchdog::{self, Watched};
use crate::engine::{Monitor, Recording};
use crate::runtime::Streams;
use crate::{Error, Options, Program, Stats};

pub struct Ran {
    pub stats: Stats,
    pub recording: Option<Recording>,
    /// It has been reported already.
    pub error: Option<Error>,
    pub status: u8,
}

pub fn run(
    program: &Program,
    options: Options,
    input: &mut dyn Read,
    output: &mut dyn Write,
    mut monitor: Monitor<'_>,
) -> Ran {
    let alarm_flags = signals::alarm_flags();
    signals::catch_termination();
    // Without timers that send signals, a thread rings the alarm, and native code polls.
    let flush_promptly = !signals::ring_regularly(options.timeout);
    let options = Options { flush_promptly, alarm_flags, ..options };
    let runner = program.prepare(&options);
    watchdog::start(&options);
    let streams = Streams {
        input: &mut Watched(input),
        output: &mut Watched(output),
        errors: &mut Watched(Output::Errors),
        trace: &mut Watched(Diagnostics),
    };
    let (stats, outcome) = runner.watch(streams, &mut monitor);
    let recording = monitor.recording;
    let error = outcome.err();
    // Dropping it would wait for the compiler, whose work nobody needs now.
    std::mem::forget(runner);
    // After a signal, the command dies of that, and reports nothing.
    let status = match &error {
        Some(error) if !signals::is_caught() => super::fail(error),
        _ => super::SUCCEEDED,
    };
    Ran { stats, recording, error, status }
}
