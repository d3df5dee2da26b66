//! Makes `--timeout` hold while the program is blocked on a stream.
//!
//! The library cannot interrupt a read or a write, but a process can end itself.

use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicU32, Ordering};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

use crate::{Error, Options};

const TICK: Duration = Duration::from_millis(20);
/// Output is flushed before each read, so giving up on one loses nothing. Most give up by themselves sooner.
const READ_TICKS: u32 = 7;
/// Giving up on a write loses what is buffered, so a slow reader gets a second.
const WRITE_TICKS: u32 = 50;
const THREAD_STACK: usize = 128 << 10;

/// The ticks past the deadline that the current read or write has left, or 0 if there is none.
static TICKS_LEFT: AtomicU32 = AtomicU32::new(0);

pub fn start(options: &Options) {
    let Some(timeout) = options.timeout else { return };
    let error =
        Error::timeout(&options.limits()).with_note("it was waiting for input, or for its output to be read");
    // The run's own deadline is set a moment later, and must have passed first.
    if let Some(deadline) = Instant::now().checked_add(timeout.saturating_add(TICK)) {
        super::streams::stop_waiting_at(deadline);
    }
    let watch = move || {
        thread::sleep(timeout);
        while !take_tick() {
            thread::sleep(TICK);
        }
        // The stream that is blocked may be the one that the report goes to.
        let (sender, reported) = mpsc::channel();
        let _ = thread::Builder::new().spawn(move || sender.send(super::fail(&error)));
        let _ = reported.recv_timeout(TICK * WRITE_TICKS);
        std::process::exit(super::LIMIT_REACHED.into());
    };
    // Without this thread, the timeout still holds for all but blocked streams.
    let _ = thread::Builder::new().stack_size(THREAD_STACK).spawn(watch);
}

/// Takes a tick from the current read or write, if there is one, and says whether that was its last.
fn take_tick() -> bool {
    let before = TICKS_LEFT.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1));
    before == Ok(1)
}

/// A stream that tells the watchdog when it is waiting.
pub struct Watched<T>(pub T);

fn waiting<T>(ticks: u32, action: impl FnOnce() -> T) -> T {
    TICKS_LEFT.store(ticks, Ordering::Relaxed);
    let result = action();
    TICKS_LEFT.store(0, Ordering::Relaxed);
    result
}

impl<T: Read> Read for Watched<T> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        waiting(READ_TICKS, || self.0.read(buffer))
    }
}

impl<T: Write> Write for Watched<T> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        waiting(WRITE_TICKS, || self.0.write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        waiting(WRITE_TICKS, || self.0.flush())
    }
}
