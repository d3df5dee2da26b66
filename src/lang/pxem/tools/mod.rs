//! Tools for authors. They work on the source and the parsed code, and run nothing.

mod check;
mod explain;
mod file_name;
mod generate;
mod misread;
mod pack;

pub use check::check;
pub use explain::{explain, golf_answer};
pub use generate::generate;
pub use misread::{misreadings, unused_contents};
pub use pack::{Packed, Packing, pack};
