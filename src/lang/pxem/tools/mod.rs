//! Tools for authors. They work on the source and the parsed code, and run nothing.

mod check;
mod explain;
mod file_name;
mod generate;
mod misread;
mod pack;
mod reachable;

pub use check::check;
pub use explain::{explain, golf_answer};
pub use generate::generate;
pub use misread::{has_code_in_contents, has_unused_contents, likeness, misreadings};
pub use pack::{Packed, Packing, pack};
