//! Which names a file system takes.

use super::reachable::uses_contents;
use crate::lang::pxem::Code;
use crate::runtime::{Error, printable};

pub const MAX_LENGTH: usize = 255;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum System {
    Linux,
    Windows,
}

impl System {
    pub const HOST: Self = if cfg!(windows) { Self::Windows } else { Self::Linux };

    pub fn forbids(self, byte: u8) -> bool {
        matches!(byte, b'/' | 0) || (self == Self::Windows && (byte < b' ' || br#"<>:"\|?*"#.contains(&byte)))
    }
}

pub struct Problem {
    system: System,
    also_on_windows: bool,
    why: String,
    /// The offending byte, if it is one.
    at: Option<usize>,
}

impl Problem {
    pub fn report(self, code: &Code) -> Error {
        let fails_on_both = self.system == System::Linux && self.also_on_windows;
        let systems =
            if fails_on_both { "Linux or Windows".to_owned() } else { format!("{:?}", self.system) };
        let error = Error::load(format!("the name cannot be saved on {systems}: {}", self.why));
        let can_move = !code.source.name().is_empty() && !uses_contents(code);
        let error = if can_move {
            error.with_help("`pxem pack --in-contents` moves the code out of the name")
        } else {
            error
        };
        match self.at {
            Some(at) => error.at(code.source.place(at..at + 1)),
            None => error,
        }
    }
}

pub fn problem(name: &[u8], system: System) -> Option<Problem> {
    let also_on_windows = system == System::Linux && self::problem(name, System::Windows).is_some();
    let problem = |why: String, at| Some(Problem { system, also_on_windows, why, at });
    if let Some(at) = name.iter().position(|&byte| system.forbids(byte)) {
        let byte =
            if name[at] == 0 { "a NUL byte".to_owned() } else { format!("`{}`", printable(&name[at..=at])) };
        return problem(format!("it holds {byte}"), Some(at));
    }
    let length = match system {
        System::Linux => name.len(),
        System::Windows => String::from_utf8_lossy(name).encode_utf16().count(),
    };
    let unit = if system == System::Linux { "bytes" } else { "UTF-16 units" };
    if length > MAX_LENGTH {
        return problem(
            format!("it is too long: {length} {unit} with any extension, where {MAX_LENGTH} are allowed"),
            None,
        );
    }
    match (name, system, str::from_utf8(name)) {
        (b"", ..) => problem("it is empty".to_owned(), None),
        (b"." | b"..", ..) => problem("it names a folder".to_owned(), None),
        (_, System::Linux, _) => None,
        (.., Err(error)) => problem("it is not UTF-8".to_owned(), Some(error.valid_up_to())),
        ([.., b'.' | b' '], ..) => problem("it ends in a dot or a space".to_owned(), Some(name.len() - 1)),
        (.., Ok(name)) => device(name).and_then(|device| problem(format!("`{device}` names a device"), None)),
    }
}

/// Windows keeps these for itself, whatever extension follows.
fn device(name: &str) -> Option<&str> {
    let stem = name.split('.').next()?.trim_end_matches(' ');
    let upper = stem.to_ascii_uppercase();
    let number = upper.strip_prefix("COM").or(upper.strip_prefix("LPT"));
    let is_port =
        number.is_some_and(|number| number.chars().count() == 1 && "0123456789¹²³".contains(number));
    (is_port || matches!(&upper[..], "CON" | "PRN" | "AUX" | "NUL" | "CONIN$" | "CONOUT$")).then_some(stem)
}
