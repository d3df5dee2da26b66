//! The standard streams, as plain bytes.
//!
//! Rust's own handles buffer by line, fail where a descriptor is non-blocking, and take one that is not
//! open for that use as empty.

use std::io::{self, IsTerminal, Read, Write};
use std::sync::OnceLock;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Instant;

use super::signals;

pub struct Input;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Output {
    Standard,
    Errors,
}

/// Standard error, for the command's own words. They start on a line of their own.
pub struct Diagnostics;

/// Whether the last write to standard error, and the last to either stream, ended within a line.
static ERRORS_ARE_MID_LINE: AtomicBool = AtomicBool::new(false);
static IS_MID_LINE: AtomicBool = AtomicBool::new(false);
static DEADLINE: OnceLock<Instant> = OnceLock::new();

/// Whether standard input is a pipe, or a file with something in it.
pub fn is_input_offered() -> bool {
    system::is_input_offered()
}

/// A read that is still waiting then fails, so that the run can end in good order.
pub fn stop_waiting_at(deadline: Instant) {
    let _ = DEADLINE.set(deadline);
}

impl Read for Input {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if signals::is_caught() {
            Err(io::Error::other("a signal came"))
        } else {
            system::read(buffer, DEADLINE.get().copied())
        }
    }
}

impl Write for Output {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let count = system::write(*self, bytes)?;
        if let Some(&last) = bytes[..count].last() {
            IS_MID_LINE.store(last != b'\n', Ordering::Relaxed);
            if *self == Self::Errors {
                ERRORS_ARE_MID_LINE.store(last != b'\n', Ordering::Relaxed);
            }
        }
        Ok(count)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

impl Write for Diagnostics {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let in_errors = ERRORS_ARE_MID_LINE.swap(false, Ordering::Relaxed);
        let in_either = IS_MID_LINE.swap(false, Ordering::Relaxed);
        // Output may reach the same terminal through a pipe.
        let are_joined = || io::stderr().is_terminal() || system::have_one_file();
        let is_mid_line = if in_errors != in_either && are_joined() { in_either } else { in_errors };
        if is_mid_line {
            system::write(Output::Errors, b"\n")?;
        }
        system::write(Output::Errors, bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[cfg(unix)]
mod system {
    use std::io;
    use std::os::fd::BorrowedFd;
    use std::time::Instant;

    use rustix::event::{PollFd, PollFlags, poll};
    use rustix::fs::FileType;
    use rustix::io::Errno;
    use rustix::stdio::{stderr, stdin, stdout};

    use super::Output;

    /// Waits wherever the descriptor would block.
    fn patiently(
        descriptor: BorrowedFd<'_>,
        ready: PollFlags,
        mut action: impl FnMut() -> Result<usize, Errno>,
    ) -> io::Result<usize> {
        loop {
            match action() {
                Err(Errno::AGAIN) => _ = poll(&mut [PollFd::new(&descriptor, ready)], None)?,
                result => return Ok(result?),
            }
        }
    }

    pub fn read(buffer: &mut [u8], deadline: Option<Instant>) -> io::Result<usize> {
        if let Some(left) =
            deadline.and_then(|at| at.saturating_duration_since(Instant::now()).try_into().ok())
            && poll(&mut [PollFd::from_borrowed_fd(stdin(), PollFlags::IN)], Some(&left))? == 0
        {
            return Err(io::ErrorKind::TimedOut.into());
        }
        patiently(stdin(), PollFlags::IN, || rustix::io::read(stdin(), &mut *buffer))
    }

    pub fn write(output: Output, bytes: &[u8]) -> io::Result<usize> {
        let descriptor = if output == Output::Standard { stdout() } else { stderr() };
        patiently(descriptor, PollFlags::OUT, || rustix::io::write(descriptor, bytes))
    }

    /// A pipe may be slow to fill, so only one that has already ended counts as empty.
    pub fn is_input_offered() -> bool {
        let mut state = [PollFd::from_borrowed_fd(stdin(), PollFlags::IN)];
        rustix::fs::fstat(stdin()).is_ok_and(|file| match FileType::from_raw_mode(file.st_mode) {
            FileType::Fifo => {
                poll(&mut state, Some(&Default::default())).is_ok() && state[0].revents() != PollFlags::HUP
            }
            kind => kind == FileType::RegularFile && file.st_size > 0,
        })
    }

    pub fn have_one_file() -> bool {
        let identity = |descriptor| rustix::fs::fstat(descriptor).map(|file| (file.st_dev, file.st_ino));
        let output = identity(stdout());
        output.is_ok() && output == identity(stderr())
    }
}

#[cfg(not(unix))]
mod system {
    use std::io::{self, IsTerminal, Read, Write};
    use std::sync::Mutex;

    use super::{Output, take_text};

    static UNFINISHED: Mutex<[Vec<u8>; 2]> = Mutex::new([Vec::new(), Vec::new()]);

    pub fn read(buffer: &mut [u8], _: Option<std::time::Instant>) -> io::Result<usize> {
        io::stdin().read(buffer)
    }

    /// A Windows console takes only text.
    pub fn write(output: Output, bytes: &[u8]) -> io::Result<usize> {
        let (stream, is_console): (&mut dyn Write, _) = match output {
            Output::Standard => (&mut io::stdout(), io::stdout().is_terminal()),
            Output::Errors => (&mut io::stderr(), io::stderr().is_terminal()),
        };
        let unfinished =
            &mut UNFINISHED.lock().unwrap_or_else(std::sync::PoisonError::into_inner)[output as usize];
        let text = is_console.then(|| take_text(unfinished, bytes));
        stream.write_all(text.as_ref().map_or(bytes, String::as_bytes))?;
        stream.flush().map(|()| bytes.len())
    }

    pub fn is_input_offered() -> bool {
        !io::stdin().is_terminal()
    }

    pub fn have_one_file() -> bool {
        false
    }
}

/// Replaces what is not UTF-8, and holds back a character that the next write may finish.
#[cfg(any(test, not(unix)))]
fn take_text(unfinished: &mut Vec<u8>, bytes: &[u8]) -> String {
    unfinished.extend(bytes);
    let tail = unfinished.utf8_chunks().last().map_or(&[][..], |chunk| chunk.invalid());
    let may_go_on = str::from_utf8(tail).is_err_and(|error| error.error_len().is_none());
    let kept = unfinished.split_off(unfinished.len() - if may_go_on { tail.len() } else { 0 });
    String::from_utf8_lossy(&std::mem::replace(unfinished, kept)).into_owned()
}

#[test]
fn a_console_gets_text_however_the_bytes_are_split() {
    let mut unfinished = Vec::new();
    let texts =
        [&b"a\xff\xe2"[..], b"\x82", b"\xacb\xe2", b"c"].map(|bytes| take_text(&mut unfinished, bytes));
    assert_eq!(texts, ["a\u{fffd}", "", "€b", "\u{fffd}c"]);
}
