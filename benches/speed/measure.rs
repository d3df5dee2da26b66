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
        let binary = self.scratch.path().join(name);
        succeed(Command::new("cc").arg("-O2").arg(folder().join(format!("{name}.c"))).arg("-o").arg(&binary));
        vec![binary.into()]
    }

    /// The best time of each command, in seconds. They take turns, once all have printed the same.
    pub fn race(&self, commands: &[Words], input: &Path, runs: usize) -> Vec<f64> {
        let expected = succeed(&mut command(&commands[0], input)).stdout;
        for words in &commands[1..] {
            assert!(
                succeed(&mut command(words, input)).stdout == expected,
                "{words:?} prints something else"
            );
        }
        let mut best = vec![f64::INFINITY; commands.len()];
        for _ in 0..runs {
            for (words, best) in commands.iter().zip(&mut best) {
                let mut command = command(words, input);
                let started = Instant::now();
                assert!(command.stdout(Stdio::null()).status().unwrap().success());
                *best = best.min(started.elapsed().as_secs_f64());
            }
        }
        best
    }

    pub fn stats(&self, program: &Path, input: &Path) -> serde_json::Value {
        let output = succeed(command(&self.pxem(program, &["--stats=json"]), input).stdout(Stdio::null()));
        serde_json::from_slice(&output.stderr).unwrap()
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
