//! `pxem pack`.

use std::fs::{self, File};
use std::io::{self, IsTerminal, Write};
use std::path::{Path, PathBuf};
use std::process::ExitCode;

use super::options::{refuse, spelling};
use super::program::{ProgramArgs, STANDARD_INPUT};
use super::terminal;
use crate::lang::pxem::tools::{self, Packed, Packing};
use crate::lang::{pxem, sesos};
use crate::runtime::{Severity, text};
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
    let path = if let Some(code) = program.code.of::<pxem::Code>() {
        pack_pxem(code, args)?
    } else if let Some(binary) = program.code.of::<sesos::Code>().and_then(sesos::tools::pack) {
        save_sesos(&binary, args)?
    } else {
        let language = args.program.language().format().name;
        return Err(Error::load(format!("`pack` is for Pxem and Sesos, and this is {language}")));
    };
    // A script needs the true bytes, and a terminal must not be sent them.
    let shown = text::display(&path);
    let bytes =
        if io::stdout().is_terminal() { shown.as_bytes() } else { path.as_os_str().as_encoded_bytes() };
    terminal::print([bytes, b"\n"])
}

fn pack_pxem(code: &pxem::Code, args: &Args) -> Result<PathBuf, Error> {
    let packed = tools::pack(code, Packing { bare: args.bare, in_contents: args.in_contents })?;
    save(&packed, &args.out, args.force).inspect(|path| warn_unless_read_as(path, Language::Pxem, args))
}

fn save_sesos(binary: &[u8], args: &Args) -> Result<PathBuf, Error> {
    refuse(Language::Sasm, [("--bare", args.bare), ("--in-contents", args.in_contents)])?;
    let stem = args.program.file.as_deref().filter(|file| *file != STANDARD_INPUT).and_then(Path::file_stem);
    let mut name = stem.unwrap_or("program".as_ref()).to_owned();
    name.push(".sbin");
    let path = save(&Packed { name, contents: binary }, &args.out, args.force)?;
    warn_unless_read_as(&path, Language::Sbin, args);
    Ok(path)
}

fn warn_unless_read_as(path: &Path, language: Language, args: &Args) {
    if Language::of(path) != language && !args.program.no_warnings {
        let message = format!("under this name, the file will not be read as {}", language.format().name);
        terminal::report(
            Severity::Warning,
            &Error::load(message).with_help(format!("run it with --lang {}", spelling(language))),
        );
    }
}

pub fn save(packed: &Packed<'_>, folder: &Path, force: bool) -> Result<PathBuf, Error> {
    let path = folder.join(&packed.name);
    fs::create_dir_all(folder).map_err(|cause| text::unwritable(ErrorKind::Load, folder, cause))?;
    // Writing to a file that exists could follow a link out of the folder, so it is always made anew.
    if force {
        let _ = fs::remove_file(&path);
    }
    let mut file = File::create_new(&path).map_err(|cause| match cause.kind() {
        io::ErrorKind::AlreadyExists if !force => {
            Error::load(format!("`{}` already exists", text::display(&path)))
                .with_help("replace it with --force")
        }
        _ => text::unwritable(ErrorKind::Load, &path, cause),
    })?;
    file.write_all(packed.contents).map_err(|cause| {
        let _ = fs::remove_file(&path);
        text::unwritable(ErrorKind::Io, &path, cause)
    })?;
    Ok(path)
}
