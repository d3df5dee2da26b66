//! Timing one run of a command. No shell is involved.

#![allow(unsafe_code)]

use std::ffi::OsString;
use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Read, Write};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::thread;
use std::time::{Duration, Instant};

use super::Scratch;
use crate::cli::signals;

/// The bytes that are kept from the start of standard output, and from the end of standard error.
const MOST_COPIED: usize = 256 << 20;
const TAIL: usize = 1000;
/// The bytes that are hashed at a time.
const CHUNK: u64 = 64 << 10;
/// Between two looks at a child, this process sleeps for one part in so many of the time so far. That keeps the
/// error in the time to the same part.
const PRECISION: u32 = 400;
/// How long standard error may stay open after the command has ended.
const WAIT_FOR_ERRORS: Duration = Duration::from_secs(1);

pub struct Launcher<'a> {
    pub input: Option<&'a Path>,
    pub limit: Duration,
    pub scratch: &'a Scratch,
}

#[derive(Clone, Copy)]
pub struct Usage {
    pub time: Duration,
    /// On all threads. Only Unix gives these two.
    pub cpu_time: Option<Duration>,
    pub peak_bytes: Option<u64>,
}

#[derive(Clone, Default)]
pub struct Digest {
    pub hash: u64,
    pub tail: Vec<u8>,
}

#[derive(Clone)]
pub struct Outcome {
    pub status: ExitStatus,
    pub usage: Usage,
    /// A hash of standard output, if it was copied.
    pub output: Option<u64>,
    pub errors: Digest,
}

pub enum Ending {
    Finished(Outcome),
    TimedOut,
}

impl Launcher<'_> {
    /// Standard output goes to `copy`, or else nowhere.
    pub fn run(&self, words: &[OsString], copy: Option<&Path>) -> io::Result<Ending> {
        loop {
            let resumptions = signals::resumptions();
            let ending = self.run_once(words, copy);
            // The clock goes on while this process is stopped, so a run with a pause in it says nothing.
            if signals::resumptions() == resumptions || signals::is_caught() {
                return ending;
            }
        }
    }

    fn run_once(&self, words: &[OsString], copy: Option<&Path>) -> io::Result<Ending> {
        let mut command = Command::new(&words[0]);
        command
            .args(&words[1..])
            .stdin(self.input.map(File::open).transpose()?.map_or_else(Stdio::null, Stdio::from));
        let (errors, pipe) = digest_pipe(None)?;
        command.stderr(pipe);
        let (output, pipe) = copy.map(|path| digest_pipe(Some(File::create(path)?))).transpose()?.unzip();
        command.stdout(pipe.unwrap_or_else(Stdio::null));
        self.scratch.adopt(&mut command);
        release_free_memory();
        let started = Instant::now();
        let mut child = spawn(command)?;
        let (status, usage) = loop {
            match try_wait(&mut child, started)? {
                Some(ended) => break ended,
                None if started.elapsed() > self.limit || signals::is_caught() => {
                    return kill(child).map(|()| Ending::TimedOut);
                }
                None => thread::sleep(started.elapsed() / PRECISION),
            }
        };
        // A process that the command left behind may hold a pipe open.
        let Ok(output) = output.map(|digest| digest.recv_timeout(self.limit)).transpose() else {
            return Ok(Ending::TimedOut);
        };
        let errors = errors.recv_timeout(WAIT_FOR_ERRORS).unwrap_or_else(|_| Ok(Digest::default()))?;
        Ok(Ending::Finished(Outcome {
            status,
            usage,
            output: output.transpose()?.map(|digest| digest.hash),
            errors,
        }))
    }
}

fn digest_pipe(copy: Option<File>) -> io::Result<(Receiver<io::Result<Digest>>, Stdio)> {
    let (reader, writer) = io::pipe()?;
    let (sender, receiver) = mpsc::channel();
    thread::Builder::new().spawn(move || sender.send(digest(reader, copy)))?;
    Ok((receiver, writer.into()))
}

/// Hashes whole chunks, so that the result does not depend on how the writes were split.
fn digest(mut stream: impl Read, mut copy: Option<File>) -> io::Result<Digest> {
    let mut hasher = DefaultHasher::new();
    let mut chunk = Vec::new();
    let mut tail = Vec::new();
    let mut length = 0;
    while stream.by_ref().take(CHUNK).read_to_end(&mut chunk)? > 0 {
        hasher.write(&chunk);
        if let Some(file) = &mut copy
            && length < MOST_COPIED
        {
            file.write_all(&chunk)?;
        }
        length += chunk.len();
        tail.append(&mut chunk);
        tail.drain(..tail.len().saturating_sub(TAIL));
    }
    Ok(Digest { hash: hasher.finish(), tail })
}

/// A child's peak memory starts from all that it shares with this process, which has loaded every program.
fn release_free_memory() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    // SAFETY: it gives back only memory that is free, and does so under the allocator's own locks.
    unsafe {
        libc::malloc_trim(0)
    };
}

/// A contender is not in the terminal's foreground, so reading from it would stop the contender for good.
#[cfg(unix)]
fn leave_terminal() {
    // SAFETY: the path ends in a NUL, and `TIOCNOTTY` takes no argument that the kernel could write through.
    unsafe {
        let terminal = libc::open(c"/dev/tty".as_ptr(), libc::O_RDONLY | libc::O_NONBLOCK | libc::O_CLOEXEC);
        if terminal >= 0 {
            libc::ioctl(terminal, libc::TIOCNOTTY as _);
        }
    }
}

/// Takes the command, so that its ends of the pipes are closed here.
fn spawn(mut command: Command) -> io::Result<Child> {
    // Having a hook also makes Rust use a true `fork`. A child that shared this process's memory until
    // `exec` would report this process's peak as its own.
    #[cfg(unix)]
    // SAFETY: the child has none of our other threads, so a lock that one of them held stays locked there. The
    // hook takes no lock and allocates nothing: it only makes two system calls.
    unsafe {
        std::os::unix::process::CommandExt::pre_exec(&mut command, || {
            leave_terminal();
            Ok(())
        })
    };
    command.spawn()
}

#[cfg(unix)]
fn try_wait(child: &mut Child, started: Instant) -> io::Result<Option<(ExitStatus, Usage)>> {
    use std::os::unix::process::ExitStatusExt;

    /// The bytes in one unit of `ru_maxrss`.
    const PEAK_UNIT: u64 = if cfg!(target_vendor = "apple") { 1 } else { 1024 };

    let mut status = 0;
    let mut usage: libc::rusage;
    // SAFETY: an `rusage` is plain integers, so all zeros are a valid one. `wait4` only fills in that and the status.
    let ended = unsafe {
        usage = std::mem::zeroed();
        libc::wait4(child.id() as i32, &mut status, libc::WNOHANG, &mut usage)
    };
    if ended <= 0 {
        return if ended == 0 { Ok(None) } else { Err(io::Error::last_os_error()) };
    }
    let duration = |time: libc::timeval| {
        Duration::from_secs(time.tv_sec as u64) + Duration::from_micros(time.tv_usec as u64)
    };
    let cpu_time = Some(duration(usage.ru_utime) + duration(usage.ru_stime));
    let peak_bytes = Some(usage.ru_maxrss as u64 * PEAK_UNIT);
    Ok(Some((ExitStatus::from_raw(status), Usage { time: started.elapsed(), cpu_time, peak_bytes })))
}

#[cfg(not(unix))]
fn try_wait(child: &mut Child, started: Instant) -> io::Result<Option<(ExitStatus, Usage)>> {
    Ok(child
        .try_wait()?
        .map(|status| (status, Usage { time: started.elapsed(), cpu_time: None, peak_bytes: None })))
}

fn kill(mut child: Child) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    kill_tree(child.id() as i32);
    let _ = child.kill();
    child.wait().map(drop)
}

/// A peer is often a script, whose children would spin on and slow the other contenders. They share
/// a process group with the janitor, so they are found through their parents.
#[cfg(target_os = "linux")]
fn kill_tree(id: i32) {
    use rustix::process::{Pid, Signal, kill_process};

    let Some(pid) = Pid::from_raw(id) else { return };
    let _ = kill_process(pid, Signal::STOP);
    let parent_of = |process: &Path| {
        let status = std::fs::read_to_string(process.join("status")).ok()?;
        status.lines().find_map(|line| line.strip_prefix("PPid:"))?.trim().parse::<i32>().ok()
    };
    let processes = std::fs::read_dir("/proc").into_iter().flatten().flatten();
    let children = processes.filter(|process| parent_of(&process.path()) == Some(id));
    for child in children.filter_map(|child| child.file_name().to_str()?.parse().ok()) {
        kill_tree(child);
    }
    let _ = kill_process(pid, Signal::KILL);
}
