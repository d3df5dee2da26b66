//! A program's link to the outside: buffered streams and the clock.
//!
//! Nothing here unwinds. Native frames have no unwind tables, so a panic in the caller's reader or
//! writer is caught, reported as [`Stop::Io`], and resumed by [`Io::finish`].

use std::any::Any;
use std::io::{self, Read, Write};
use std::panic::{self, AssertUnwindSafe};
use std::sync::atomic::{AtomicBool, Ordering};

use super::alarm::Alarm;
use super::stop::size;
use super::{Error, ErrorKind, Instant, Limits, Stop, Supervision};

/// The size that the buffers grow to.
const BUFFER: usize = 64 << 10;
/// Most programs read and print little, and should not pay for touching a large buffer. One that fills up grows.
const FIRST_BUFFER: usize = 1 << 10;
const GROWTH: usize = 8;
/// Bytes that may be written after one check against [`Ports::output_limit`].
pub const OUTPUT_SLACK: usize = 256;

/// Arithmetic on more bytes than this may take a while, so output is delivered first.
pub const LONG_WORK: usize = 1 << 20;

/// What [`Io::read`] gives once there is no more input.
const END_OF_INPUT: i32 = -1;

pub struct Streams<'a> {
    pub input: &'a mut dyn Read,
    pub output: &'a mut dyn Write,
    /// Where Pixiedust's `*+` writes.
    pub errors: &'a mut dyn Write,
    /// Where traces and warnings go.
    pub trace: &'a mut dyn Write,
}

/// The buffers as native code sees them.
#[repr(C)]
pub struct Ports {
    pub input: *const u8,
    pub input_end: *const u8,
    pub output: *mut u8,
    pub output_limit: *const u8,
    pub alarm: *const AtomicBool,
    pub input_ended: bool,
}

/// What is running a program.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Tier {
    Interpreter,
    Template,
    /// The region, or the chunk of `baseline`, with this index.
    Region(usize),
}

/// Where the program was when the alarm rang.
#[derive(Clone, Copy)]
pub struct Sample {
    pub at: Instant,
    pub pc: usize,
    pub tier: Tier,
}

enum Failure {
    Error(Error),
    Panic(Box<dyn Any + Send>),
}

pub struct Io<'a> {
    streams: Streams<'a>,
    input: Vec<u8>,
    input_at: usize,
    input_end: usize,
    input_ended: bool,
    output: Vec<u8>,
    output_at: usize,
    /// How much of the buffer a poll has already sent. A side exit may move `output_at` back before it.
    output_sent: usize,
    max_output: u64,
    written: u64,
    /// Always older than anything in `output`, so that the two streams keep their order.
    errors: Vec<u8>,
    /// Output that the program may still take back. It is written when the run ends.
    pub held: Vec<u8>,
    alarm: Alarm,
    fuel: u64,
    /// The step after which a poll looks at the fuel, and at the clock where no timer does that.
    next_look: u64,
    pauses: bool,
    has_rung: bool,
    failure: Option<Failure>,
    may_warn: bool,
    pub samples: Option<Vec<Sample>>,
}

impl<'a> Io<'a> {
    pub fn new(streams: Streams<'a>, limits: &Limits, supervision: &Supervision) -> Result<Self, Error> {
        let alarm = Alarm::start(limits, supervision)
            .map_err(|_| Error::new(ErrorKind::Memory, "the system refused to start a timer thread"))?;
        Ok(Self {
            streams,
            input: Vec::new(),
            input_at: 0,
            input_end: 0,
            input_ended: false,
            output: vec![0; FIRST_BUFFER],
            output_at: 0,
            output_sent: 0,
            max_output: limits.max_output.unwrap_or(u64::MAX),
            written: 0,
            errors: Vec::new(),
            held: Vec::new(),
            alarm,
            fuel: limits.fuel.unwrap_or(u64::MAX),
            next_look: 0,
            pauses: supervision.pauses,
            has_rung: false,
            failure: None,
            may_warn: supervision.warns,
            samples: supervision.takes_samples.then(Vec::new),
        })
    }

    /// Every loop and call passes through here, or checks the same flag in native code.
    #[inline]
    pub fn poll(&mut self, steps: u64, pc: usize) -> Result<(), Stop> {
        if steps > self.next_look {
            self.look(steps)?;
        }
        if self.alarm_rings() { self.answer_alarm(pc, Tier::Interpreter) } else { Ok(()) }
    }

    #[cold]
    fn look(&mut self, steps: u64) -> Result<(), Stop> {
        const STEPS_BETWEEN_LOOKS: u64 = 1 << 20;
        self.next_look = self.fuel.min(steps + STEPS_BETWEEN_LOOKS);
        self.watch_clock();
        if steps > self.fuel { Err(Stop::Timeout) } else { Ok(()) }
    }

    /// Rings the alarm if it is due, on a system that has no timers.
    #[inline]
    pub fn watch_clock(&mut self) {
        self.alarm.watch_clock();
    }

    #[inline]
    pub fn should_pause(&self) -> bool {
        self.pauses && self.has_rung
    }

    /// Counts the output of the earlier parts of this run towards the limit.
    pub fn resume_after(&mut self, written: u64) {
        self.written = written;
    }

    /// The bytes that have come from the input stream, and that the program has not read.
    pub fn unread(&self) -> usize {
        self.input_end - self.input_at
    }

    #[inline]
    pub fn alarm_rings(&self) -> bool {
        self.alarm.flag().load(Ordering::Relaxed)
    }

    /// It leaves the buffers where they are, so native code may keep its cursors.
    #[cold]
    pub fn answer_alarm(&mut self, pc: usize, tier: Tier) -> Result<(), Stop> {
        self.alarm.flag().store(false, Ordering::SeqCst);
        self.has_rung = true;
        if let Some(samples) = &mut self.samples {
            samples.push(Sample { at: Instant::now(), pc, tier });
        }
        self.alarm.check_deadline()?;
        self.send()
    }

    /// Must precede work on this many bytes that cannot poll.
    pub fn expect_delay(&mut self, bytes: usize) -> Result<(), Stop> {
        if bytes > LONG_WORK { self.send() } else { Ok(()) }
    }

    pub fn check_deadline(&self) -> Result<(), Stop> {
        self.alarm.check_deadline()
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.alarm.deadline()
    }

    #[inline]
    pub fn peek(&mut self) -> Result<Option<u8>, Stop> {
        if self.input_at == self.input_end && (self.input_ended || !self.refill()?) {
            return Ok(None);
        }
        Ok(Some(self.input[self.input_at]))
    }

    /// The next byte, or -1 at the end of input.
    #[inline]
    pub fn read(&mut self) -> Result<i32, Stop> {
        let byte = self.peek()?;
        self.input_at += usize::from(byte.is_some());
        Ok(byte.map_or(END_OF_INPUT, i32::from))
    }

    /// The next byte, if it needs no waiting for.
    #[inline]
    pub fn buffered(&self) -> Option<u8> {
        self.input.get(..self.input_end)?.get(self.input_at).copied()
    }

    /// Must follow a call of [`Self::buffered`] that gave a byte.
    #[inline]
    pub fn skip_buffered(&mut self) {
        self.input_at += 1;
    }

    pub fn input_ended(&self) -> bool {
        self.input_ended
    }

    #[cold]
    fn refill(&mut self) -> Result<bool, Stop> {
        // A prompt must be visible before the program waits for its answer.
        self.flush()?;
        if self.input_end == self.input.len() {
            self.input.resize((GROWTH * self.input.len()).clamp(FIRST_BUFFER, BUFFER), 0);
        }
        let count = self.attempt("cannot read the input", |io| {
            loop {
                match io.streams.input.read(&mut io.input) {
                    Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                    Ok(count) if count > io.input.len() => {
                        return Err(io::Error::other("it overran the buffer"));
                    }
                    result => return result,
                }
            }
        });
        self.alarm.check_deadline()?;
        self.input_end = count?;
        self.input_at = 0;
        self.input_ended = self.input_end == 0;
        Ok(!self.input_ended)
    }

    #[inline]
    pub fn write(&mut self, byte: u8) -> Result<(), Stop> {
        if self.output_at == self.output.len() {
            self.make_room()?;
        }
        self.output[self.output_at] = byte;
        self.output_at += 1;
        Ok(())
    }

    /// Writes a byte if the buffer has room for it, and says whether it did.
    #[inline]
    pub fn try_write(&mut self, byte: u8) -> bool {
        let Some(slot) = self.output.get_mut(self.output_at) else { return false };
        *slot = byte;
        self.output_at += 1;
        true
    }

    /// The next bytes of output, for the caller to fill: at least one, and at most `count`.
    #[inline]
    pub fn claim(&mut self, count: usize) -> Result<&mut [u8], Stop> {
        if self.output_at == self.output.len() {
            self.make_room()?;
        }
        let start = self.output_at;
        self.output_at = self.output.len().min(start + count);
        Ok(&mut self.output[start..self.output_at])
    }

    pub fn write_all(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        bytes.iter().try_for_each(|&byte| self.write(byte))
    }

    pub fn write_error(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        if self.output_at > 0 || self.errors.len() >= BUFFER {
            self.flush()?;
        }
        self.errors.extend_from_slice(bytes);
        Ok(())
    }

    /// Shows a line of a trace at once, after the output that came before it.
    pub fn trace(&mut self, line: &str) -> Result<(), Stop> {
        self.flush()?;
        self.attempt("cannot write to standard error", |io| {
            send(io.streams.trace, format!("{line}\n").as_bytes())
        })
    }

    /// Shows the run's first warning, after the output that came before it.
    #[cold]
    pub fn warn_once(&mut self, warning: impl FnOnce() -> Error) -> Result<(), Stop> {
        if std::mem::take(&mut self.may_warn) {
            self.flush()?;
            // A warning must never change a run.
            _ = send(self.streams.trace, format!("warning: {:#}\n", warning()).as_bytes());
        }
        Ok(())
    }

    /// Makes room if native code would find none.
    #[inline]
    pub fn keep_slack(&mut self) -> Result<(), Stop> {
        if self.output_at + OUTPUT_SLACK > self.output.len() { self.make_room() } else { Ok(()) }
    }

    /// Leaves far more than [`OUTPUT_SLACK`] free in the output buffer.
    #[cold]
    pub fn make_room(&mut self) -> Result<(), Stop> {
        if self.output.len() < BUFFER {
            self.output.resize((GROWTH * self.output.len()).min(BUFFER) + OUTPUT_SLACK, 0);
            return Ok(());
        }
        self.flush()?;
        self.alarm.check_deadline()
    }

    pub fn flush(&mut self) -> Result<(), Stop> {
        let outcome = self.send();
        self.output_sent -= std::mem::take(&mut self.output_at);
        outcome
    }

    /// Delivers what has not been delivered yet, as far as the output limit allows.
    fn send(&mut self) -> Result<(), Stop> {
        let errors = std::mem::take(&mut self.errors);
        let start = self.output_sent;
        self.output_sent = start.max(self.output_at);
        let errors_length = self.charge(errors.len());
        let output_length = self.charge(self.output_sent - start);

        // The output is sent even if the errors could not be.
        let sent_errors = self.attempt("cannot write to standard error", |io| {
            send(io.streams.errors, &errors[..errors_length])
        });
        let sent_output = self.attempt("cannot write the output", |io| {
            send(io.streams.output, &io.output[start..][..output_length])
        });
        sent_errors?;
        sent_output?;
        if self.written <= self.max_output {
            return Ok(());
        }
        let message = format!("the output limit of {} was reached", size(self.max_output));
        self.failure.get_or_insert(Failure::Error(
            Error::new(ErrorKind::Output, message).with_help("raise it with --max-output"),
        ));
        Err(Stop::Io)
    }

    /// Counts so many bytes against the output limit, and returns how many of them it allows.
    fn charge(&mut self, length: usize) -> usize {
        let allowed = self.max_output.saturating_sub(self.written).min(length as u64);
        self.written += length as u64;
        allowed as usize
    }

    /// Uses one of the caller's streams. The first failure or panic is kept for [`Self::finish`].
    fn attempt<T>(&mut self, what: &str, action: impl FnOnce(&mut Self) -> io::Result<T>) -> Result<T, Stop> {
        let failure = match panic::catch_unwind(AssertUnwindSafe(|| action(self))) {
            Ok(Ok(value)) => return Ok(value),
            Ok(Err(cause)) => Failure::Error(Error::new(ErrorKind::Io, what).caused_by(cause)),
            Err(payload) => Failure::Panic(payload),
        };
        self.failure.get_or_insert(failure);
        Err(Stop::Io)
    }

    /// Flushes, and settles how the run ended. A failed stream outranks the program's own error,
    /// so the verdict does not depend on when an engine happened to flush.
    pub fn finish(&mut self, outcome: Result<(), Error>) -> Result<(), Error> {
        let _ = self.flush();
        self.output = std::mem::take(&mut self.held);
        self.output_at = self.output.len();
        let _ = self.flush();
        let timed_out = outcome.as_ref().is_err_and(|error| error.kind() == ErrorKind::Timeout);
        match self.failure.take() {
            Some(Failure::Panic(payload)) => panic::resume_unwind(payload),
            Some(Failure::Error(error)) if !timed_out || error.kind() == ErrorKind::Output => Err(error),
            _ => outcome,
        }
    }

    /// Hands the buffers to native code. Nothing may read or write until [`Self::import`].
    #[inline]
    pub fn export(&mut self) -> Ports {
        let input = self.input.as_ptr();
        let output = self.output.as_mut_ptr();
        Ports {
            input: input.wrapping_add(self.input_at),
            input_end: input.wrapping_add(self.input_end),
            output: output.wrapping_add(self.output_at),
            output_limit: output.wrapping_add(self.output.len() - OUTPUT_SLACK),
            alarm: self.alarm.flag(),
            input_ended: self.input_ended,
        }
    }

    /// Takes over where native code has got to.
    #[inline]
    pub fn import(&mut self, ports: &Ports) {
        self.input_at = ports.input.addr() - self.input.as_ptr().addr();
        self.output_at = ports.output.addr() - self.output.as_ptr().addr();
        assert!(self.input_at <= self.input_end && self.output_at <= self.output.len(), "native I/O overran");
    }
}

fn send(stream: &mut dyn Write, bytes: &[u8]) -> io::Result<()> {
    if bytes.is_empty() { Ok(()) } else { stream.write_all(bytes).and_then(|()| stream.flush()) }
}
