//! Running and timing commands.

use std::ffi::OsString;
use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Command, Output, Stdio};
use std::time::Instant;

use crate::workloads::{Input, folder};

pub type Words = Vec<OsString>;

/// A scratch folder, and the choices made on the command line.
pub struct Lab {
    pub scratch: tempfile::TempDir,
    pub peer: Option<OsString>,
    pub writes_docs: bool,
}

fn command(words: &[OsString], input: &Path) -> Command {
    let mut command = Command::new(&words[0]);
    command.args(&words[1..]).stdin(File::open(input).unwrap());
    command
}

/// In seconds.
#[derive(Clone, Copy)]
pub struct Time {
    pub clock: f64,
    /// On all threads.
    pub cpu: f64,
}

pub fn time(words: &[OsString], input: &Path) -> Time {
    let (mut command, cpu, started) = (command(words, input), children_cpu(), Instant::now());
    assert!(command.stdout(Stdio::null()).status().unwrap().success());
    Time { clock: started.elapsed().as_secs_f64(), cpu: children_cpu() - cpu }
}

/// The commands take turns, once all have printed the same.
fn rounds(commands: &[Words], input: &Path, runs: usize) -> Vec<Vec<Time>> {
    let expected = succeed(&mut command(&commands[0], input)).stdout;
    for words in &commands[1..] {
        assert!(succeed(&mut command(words, input)).stdout == expected, "{words:?} prints something else");
    }
    (0..runs).map(|_| commands.iter().map(|words| time(words, input)).collect()).collect()
}

/// The seconds that it takes, or `most` if it would take more.
pub fn time_within(words: &[OsString], input: &Path, most: f64) -> f64 {
    let (started, mut child) = (Instant::now(), command(words, input).stdout(Stdio::null()).spawn().unwrap());
    while child.try_wait().unwrap().is_none() && started.elapsed().as_secs_f64() < most {
        std::thread::sleep(std::time::Duration::from_micros(500));
    }
    let time = started.elapsed().as_secs_f64().min(most);
    child.kill().and_then(|()| child.wait()).unwrap();
    time
}

#[cfg(unix)]
#[allow(unsafe_code)]
fn children_cpu() -> f64 {
    // SAFETY: all zeros are a valid `rusage`, which the call only fills in.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::getrusage(libc::RUSAGE_CHILDREN, &mut usage);
        usage
    };
    [usage.ru_utime, usage.ru_stime].iter().map(|time| time.tv_sec as f64 + time.tv_usec as f64 / 1e6).sum()
}

#[cfg(not(unix))]
fn children_cpu() -> f64 {
    f64::NAN
}

pub fn succeed(command: &mut Command) -> Output {
    let output = command.output().unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    assert!(output.status.success(), "{command:?} failed: {}", String::from_utf8_lossy(&output.stderr));
    output
}

impl Lab {
    pub fn new() -> Self {
        Self { scratch: tempfile::tempdir().unwrap(), peer: None, writes_docs: false }
    }

    pub fn file(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.scratch.path().join(name);
        fs::write(&path, contents).unwrap();
        path
    }

    pub fn input(&self, Input(first, repeated, times, last): &Input) -> PathBuf {
        self.file("input", [first, &repeated.repeat(*times)[..], last].concat())
    }

    pub fn pxem(&self, program: &Path, flags: &[&str]) -> Words {
        let words = [env!("CARGO_BIN_EXE_pxem"), "run"].into_iter().chain(flags.iter().copied());
        words.map(OsString::from).chain([program.into()]).collect()
    }

    pub fn peer(&self, program: &Path) -> Option<Words> {
        Some(vec![self.peer.clone()?, program.into()])
    }

    pub fn twin(&self, name: &str) -> Words {
        self.build(&folder().join(format!("{name}.c")))
    }

    pub fn build(&self, source: &Path) -> Words {
        let binary = self.scratch.path().join(source.file_stem().unwrap());
        if !binary.exists() {
            succeed(Command::new("cc").arg("-O2").arg("-I").arg(folder()).arg(source).arg("-o").arg(&binary));
        }
        vec![binary.into()]
    }

    /// The best time of each command, in seconds.
    pub fn race(&self, commands: &[Words], input: &Path, runs: usize) -> Vec<f64> {
        self.race_with_cpu(commands, input, runs).into_iter().map(|time| time.clock).collect()
    }

    pub fn race_with_cpu(&self, commands: &[Words], input: &Path, runs: usize) -> Vec<Time> {
        let rounds = rounds(commands, input, runs);
        let best = |index| {
            rounds
                .iter()
                .map(|round: &Vec<Time>| round[index])
                .min_by(|a: &Time, b| a.clock.total_cmp(&b.clock))
        };
        (0..commands.len()).filter_map(best).collect()
    }

    /// The two times of the round whose ratio is the median. The machine's speed comes and goes, so
    /// this tells apart commands that are nearly equal, which their best times do not.
    pub fn duel(&self, [first, second]: &[Words; 2], input: &Path, runs: usize) -> [f64; 2] {
        // Processes tend to start on alternate cores, and one may be slower. In this order each meets both.
        let turns = [first, second, second, first].map(Words::clone);
        let mean = |a: Time, b: Time| f64::midpoint(a.clock, b.clock);
        let mut rounds: Vec<_> = rounds(&turns, input, runs)
            .iter()
            .map(|round| [mean(round[0], round[3]), mean(round[1], round[2])])
            .collect();
        rounds.sort_by(|a, b| (a[1] / a[0]).total_cmp(&(b[1] / b[0])));
        rounds[runs / 2]
    }

    /// The disassembly of every region, or `None` if the language refuses these flags.
    pub fn machine_code(&self, program: &Path, input: &Path, flags: &[&str]) -> Option<Vec<u8>> {
        let words = self.pxem(program, &[&["--dump=asm"], flags].concat());
        let output = command(&words, input).stdout(Stdio::null()).output().unwrap();
        output.status.success().then_some(output.stderr)
    }

    /// In bytes, where GNU time is installed. A child of this process would inherit its peak.
    pub fn peak_memory(&self, words: &[OsString], input: &Path) -> Option<u64> {
        let timed = [&["time", "-f", "%M"].map(OsString::from), words].concat();
        let output = command(&timed, input).stdout(Stdio::null()).output().ok()?;
        Some(String::from_utf8_lossy(&output.stderr).trim().parse::<u64>().ok()? * 1024)
    }
}

pub fn geometric_mean(ratios: impl IntoIterator<Item = f64>) -> f64 {
    let logarithms: Vec<f64> = ratios.into_iter().map(f64::ln).collect();
    (logarithms.iter().sum::<f64>() / logarithms.len() as f64).exp()
}

pub fn table(heading: &[&str], rows: &[Vec<String>]) -> String {
    let lines = rows.iter().map(|row| format!("| {} |\n", row.join(" | ")));
    format!(
        "| {} |\n|---|{}\n{}",
        heading.join(" | "),
        "--:|".repeat(heading.len() - 1),
        lines.collect::<String>()
    )
}
