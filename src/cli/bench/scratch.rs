//! The temporary folder, and a janitor that clears up even if this process is killed outright.

use std::io;
use std::path::Path;
use std::process::{Child, Command};

pub struct Scratch {
    folder: tempfile::TempDir,
    janitor: Option<Child>,
}

impl Scratch {
    pub fn new() -> io::Result<Self> {
        let folder = tempfile::Builder::new().prefix("pxem-bench-").tempdir()?;
        Ok(Self { janitor: janitor(folder.path()), folder })
    }

    pub fn path(&self) -> &Path {
        self.folder.path()
    }

    /// The command, and whatever it starts, will not outlive this process.
    #[cfg_attr(not(unix), allow(unused_variables))]
    pub fn adopt(&self, command: &mut Command) {
        #[cfg(unix)]
        if let Some(janitor) = &self.janitor {
            std::os::unix::process::CommandExt::process_group(command, janitor.id() as i32);
        }
    }
}

/// It leads the contenders' process group, and acts when the pipe from this process closes.
#[cfg(unix)]
fn janitor(folder: &Path) -> Option<Child> {
    use std::os::unix::process::CommandExt;
    use std::process::Stdio;

    const SCRIPT: &str =
        r#"trap '' HUP INT TERM TSTP TTIN TTOU; read -r line; rm -rf -- "$1"; kill -s KILL 0"#;
    let mut shell = Command::new("/bin/sh");
    shell.args(["-c", SCRIPT, "janitor"]).arg(folder).process_group(0);
    shell.stdin(Stdio::piped()).stdout(Stdio::null()).stderr(Stdio::null()).spawn().ok()
}

#[cfg(not(unix))]
fn janitor(_: &Path) -> Option<Child> {
    None
}

impl Drop for Scratch {
    fn drop(&mut self) {
        // A contender may have stopped its whole group.
        #[cfg(unix)]
        if let Some(janitor) = &self.janitor {
            _ = rustix::process::kill_process(
                rustix::process::Pid::from_child(janitor),
                rustix::process::Signal::CONT,
            );
        }
        // Waiting closes the pipe.
        if let Some(janitor) = &mut self.janitor {
            _ = janitor.wait();
        }
    }
}
