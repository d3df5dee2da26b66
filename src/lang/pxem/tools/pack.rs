//! `pxem pack`: a program as the real file that any implementation runs.

use std::ffi::OsString;

use super::file_name::{self, System};
use super::reachable::uses_contents;
use crate::lang::pxem::Code;
use crate::runtime::Error;

#[derive(Clone, Copy, Default)]
pub struct Packing {
    pub bare: bool,
    pub in_contents: bool,
}

pub struct Packed<'a> {
    pub name: OsString,
    pub contents: &'a [u8],
}

/// `.pxe` holds `.p`, so `.d` must stop the program before it.
pub fn with_extension(name: &[u8]) -> Vec<u8> {
    let lower = name[name.len().saturating_sub(".pxem".len())..].to_ascii_lowercase();
    let extension: &[u8] = match lower[..] {
        [.., b'.', b'p', b'x', b'e'] | [b'.', b'p', b'x', b'e', b'm'] => b"",
        [.., b'.', b'd'] => b".pxe",
        _ => b".d.pxe",
    };
    [name, extension].concat()
}

pub fn pack(code: &Code, packing: Packing) -> Result<Packed<'_>, Error> {
    let source = &code.source;
    if packing.in_contents && uses_contents(code) {
        return Err(Error::load(
            "--in-contents needs the contents for itself, but the program uses `.e` or `.f`",
        ));
    }
    let name = if packing.in_contents { b".e" } else { source.name() };
    let contents = if packing.in_contents { source.name() } else { source.contents() };
    let name = if packing.bare { name.to_vec() } else { with_extension(name) };
    match file_name::problem(&name, System::HOST) {
        Some(problem) => Err(problem.report(code)),
        None => Ok(Packed { name: os_string(name), contents }),
    }
}

#[cfg(unix)]
fn os_string(name: Vec<u8>) -> OsString {
    std::os::unix::ffi::OsStringExt::from_vec(name)
}

/// The rules of Windows have already refused a name that is not UTF-8.
#[cfg(not(unix))]
fn os_string(name: Vec<u8>) -> OsString {
    String::from_utf8_lossy(&name).into_owned().into()
}
