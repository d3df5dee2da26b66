//! Timing one run of a command. No shell is involved.

use std::ffi::OsString;
use std::fs::File;
use std::hash::{DefaultHasher, Hasher};
use std::io::{self, Read};
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::sync::mpsc;
use std::thread;
use std::time::{Duration, Instant};

#[derive(Clone, Copy)]
pub struct Answer {
    pub status: ExitStatus,
    /// A hash of standard output, if it was captured.
    pub output: Option<u64>,
}

pub enum Ending {
    Finished(Answer, Duration),
    TimedOut,
}

pub fn run(command: &[OsString], input: Option<&Path>, limit: Duration, capture: bool) -> io::Result<Ending> {
    let stdin = input.map(File::open).transpose()?.map_or_else(Stdio::null, Stdio::from);
    let stdout = if capture { Stdio::piped() } else { Stdio::null() };
    let started = Instant::now();
    let mut child = Command::new(&command[0])
        .args(&command[1..])
        .stdin(stdin)
        .stdout(stdout)
        .stderr(Stdio::null())
        .spawn()?;
    let (sender, hash) = mpsc::channel();
    if let Some(output) = child.stdout.take() {
        thread::Builder::new().spawn(move || sender.send(digest(output)))?;
    }
    let status = loop {
        match child.try_wait()? {
            Some(status) => break status,
            None if started.elapsed() > limit => return kill(child).map(|()| Ending::TimedOut),
            // Sleeping for a fraction of the time so far keeps the error to that fraction.
            None => thread::sleep(started.elapsed() / 400),
        }
    };
    let time = started.elapsed();
    // A process that the command left behind may hold the pipe open.
    Ok(match capture.then(|| hash.recv_timeout(limit)).transpose() {
        Ok(output) => Ending::Finished(Answer { status, output: output.transpose()? }, time),
        Err(_) => Ending::TimedOut,
    })
}

/// Hashes whole chunks, so that the result does not depend on how the writes were split.
fn digest(mut output: impl Read) -> io::Result<u64> {
    let (mut hasher, mut chunk) = (DefaultHasher::new(), Vec::new());
    while output.by_ref().take(64 << 10).read_to_end(&mut chunk)? > 0 {
        hasher.write(&chunk);
        chunk.clear();
    }
    Ok(hasher.finish())
}

fn kill(mut child: Child) -> io::Result<()> {
    #[cfg(target_os = "linux")]
    kill_tree(child.id() as i32);
    let _ = child.kill();
    child.wait().map(drop)
}

/// A peer is often a script, whose children would spin on and slow the other contenders. A process
/// group would catch them too, but would also shield them from Ctrl-C.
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
    children.filter_map(|child| child.file_name().to_str()?.parse().ok()).for_each(kill_tree);
    let _ = kill_process(pid, Signal::KILL);
}
