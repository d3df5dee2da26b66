//! `pxem pack`.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::program::ProgramArgs;
use super::terminal::{self, Severity};
use crate::lang::pxem;
use crate::lang::pxem::tools::{self, Packed, Packing};
use crate::runtime::text;
use crate::{Error, ErrorKind, Language};

#[derive(clap::Args)]
pub struct Args {
    /// The folder to write in. It is created if need be
    #[arg(long, value_name = "DIR", default_value = ".")]
    out: PathBuf,
    /// Do not end the name in `.d.pxe`
    #[arg(long)]
    bare: bool,
    /// Replace a file of the same name
    #[arg(long)]
    force: bool,
    /// Move the code into the contents, behind `.e`. It must use neither `.e` nor `.f`
    #[arg(long)]
    in_contents: bool,
    #[command(flatten)]
    program: ProgramArgs,
}

pub fn run(args: &Args) -> Result<ExitCode, Error> {
    let program = args.program.load()?;
    let Some(code) = program.code.of::<pxem::Code>() else {
        return Err(Error::load(format!(
            "`pack` is for Pxem, and this is {}",
            args.program.language().format().name
        )));
    };
    let packed = tools::pack(code, Packing { bare: args.bare, in_contents: args.in_contents })?;
    let path = save(&packed, &args.out, args.force)?;
    if Language::of(&path) != Language::Pxem {
        let warning = Error::load("the name ends like a text file's").with_help("run it with --lang pxem");
        terminal::report(Severity::Warning, &warning);
    }
    // A script needs the true bytes, and a terminal must not be sent them.
    let shown = text::display(&path);
    let bytes =
        if io::stdout().is_terminal() { shown.as_bytes() } else { path.as_os_str().as_encoded_bytes() };
    terminal::print([bytes, b"\n"])
}

pub fn save(packed: &Packed<'_>, folder: &Path, force: bool) -> Result<PathBuf, Error> {
    let path = folder.join(&packed.name);
    let failed = |kind, path: &Path, cause| {
        Error::new(kind, format!("cannot write `{}`", text::display(path))).caused_by(cause)
    };
    fs::create_dir_all(folder).map_err(|cause| failed(ErrorKind::Load, folder, cause))?;
    // Writing to a file that exists could follow a link out of the folder, so it is always made anew.
    if force {
        let _ = fs::remove_file(&path);
    }
    let mut file = File::create_new(&path).map_err(|cause| match cause.kind() {
        io::ErrorKind::AlreadyExists if !force => {
            Error::load(format!("`{}` already exists", text::display(&path)))
                .with_help("replace it with --force")
        }
        _ => failed(ErrorKind::Load, &path, cause),
    })?;
    file.write_all(packed.contents).map_err(|cause| {
        let _ = fs::remove_file(&path);
        failed(ErrorKind::Io, &path, cause)
    })?;
    Ok(path)
}
