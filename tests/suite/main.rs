//! The product as its users meet it: the command, the library and the manual.

mod bench;
mod cases;
mod catalogue;
mod command;
mod debugger;
#[path = "../differential/mod.rs"]
#[allow(dead_code, reason = "only its generators are used here")]
mod differential;
mod errors;
mod explore;
mod imports;
mod library;
mod limits;
#[cfg(unix)]
mod manual;
mod misread;
mod native_code;
mod sesos;
#[cfg(target_os = "linux")]
mod signals;
#[cfg(target_os = "linux")]
mod system;
mod templates;
mod tiering;
mod tools;
mod watching;
