//! Running the `pxem` binary.

use std::ffi::OsStr;
use std::fs;
use std::io::{Seek, Write};
use std::path::{Path, PathBuf};
use std::process::Command;

pub const ENGINES: [&[&str]; 5] =
    [&["--engine=interp"], &["--engine=baseline"], &["--engine=template"], &[], &["--hot-threshold=0"]];

#[derive(Debug, PartialEq)]
pub struct Ran {
    pub status: Option<i32>,
    pub stdout: Vec<u8>,
    pub stderr: String,
}

impl Ran {
    /// The output of a run that must have gone well.
    #[track_caller]
    pub fn ok(self) -> String {
        assert_eq!((self.status, &self.stderr[..]), (Some(0), ""));
        String::from_utf8(self.stdout).unwrap()
    }

    #[track_caller]
    pub fn ends(self, status: i32, message: &str) -> Self {
        assert!(
            self.status == Some(status) && self.stderr.contains(message),
            "{:?}: {}",
            self.status,
            self.stderr
        );
        self
    }
}

pub fn command<S: AsRef<OsStr>>(args: impl IntoIterator<Item = S>) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_pxem"));
    command.args(args).current_dir(env!("CARGO_MANIFEST_DIR"));
    command
}

pub fn finish(command: &mut Command, input: impl AsRef<[u8]>) -> Ran {
    let mut stdin = tempfile::tempfile().unwrap();
    stdin.write_all(input.as_ref()).and_then(|()| stdin.rewind()).unwrap();
    let output = command.stdin(stdin).output().unwrap();
    Ran {
        status: output.status.code(),
        stdout: output.stdout,
        stderr: String::from_utf8_lossy(&output.stderr).into(),
    }
}

pub fn pxem(args: &[&str], input: impl AsRef<[u8]>) -> Ran {
    finish(&mut command(args), input)
}

/// Runs on every engine, which must agree in everything.
#[track_caller]
pub fn everywhere(args: &[&str], input: &str) -> Ran {
    let [first, others @ ..] = ENGINES.map(|engine| {
        let ran = pxem(&[&["run"], engine, args].concat(), input);
        // Where a timeout finds the program is a matter of chance.
        Ran {
            stderr: ran
                .stderr
                .split_inclusive('\n')
                .filter(|line| !line.contains("it was running"))
                .collect(),
            ..ran
        }
    });
    for (other, engine) in others.iter().zip(&ENGINES[1..]) {
        assert_eq!(*other, first, "{args:?} differs on {engine:?}");
    }
    first
}

/// Any bytes, for `--escapes`.
pub fn escaped(bytes: &[u8]) -> String {
    bytes.iter().map(|byte| format!("\\{byte:03o}")).collect()
}

pub struct Folder(tempfile::TempDir);

impl Folder {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub fn path(&self) -> &Path {
        self.0.path()
    }

    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        fs::write(&path, contents).unwrap();
        path
    }

    pub fn pxem(&self, args: &[&str], input: impl AsRef<[u8]>) -> Ran {
        finish(command(args).current_dir(self.path()), input)
    }
}
