//! Tools for authors: `check`, `explain`, `pack` and `generate`.

mod check;
mod explain;
mod generate;
mod misread;
mod pack;

pub use check::check;
pub use explain::{explain, golf_answer};
pub use generate::{generate_assembly, generate_binary, generate_brainfuck};
pub use misread::{hex_dump, likeness, likeness_to_assembly, likeness_to_brainfuck};
pub use pack::pack;
