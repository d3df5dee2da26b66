//! The page's options.

use std::time::Duration;

use serde::Deserialize;

use crate::{BadNumber, BrainfuckCells, Cells, Engine, Eof, Options};

/// Each has the meaning and the spelling of the command's flag of that name. One that is missing has its default.
#[derive(Default, Deserialize)]
#[serde(default, rename_all = "kebab-case")]
pub struct Settings {
    interpret: bool,
    cells: String,
    eof: String,
    bad_number: String,
    /// It is text, since JavaScript's numbers have only 53 bits.
    seed: String,
    max_memory: Option<u64>,
    max_output: Option<u64>,
    max_depth: Option<u64>,
    timeout: Option<f64>,
    hot_threshold: Option<u32>,
}

impl Settings {
    pub fn options(&self) -> Options {
        let default = Options::default();
        Options {
            engine: if self.interpret { Engine::Interp } else { Engine::Jit },
            cells: if self.cells == "big" { Cells::Big } else { Cells::Int32 },
            brainfuck_cells: match &self.cells[..] {
                "16" => BrainfuckCells::Int16,
                "32" => BrainfuckCells::Int32,
                "big" => BrainfuckCells::Big,
                _ => BrainfuckCells::Int8,
            },
            eof: match &self.eof[..] {
                "keep" => Eof::Keep,
                "minus-one" => Eof::MinusOne,
                _ => Eof::Zero,
            },
            bad_number: if self.bad_number == "zero" { BadNumber::Zero } else { BadNumber::Error },
            seed: self.seed.parse().ok(),
            max_memory: self.max_memory.unwrap_or(default.max_memory),
            max_output: self.max_output,
            max_depth: self.max_depth.unwrap_or(default.max_depth),
            timeout: self.timeout.and_then(|seconds| Duration::try_from_secs_f64(seconds).ok()),
            hot_threshold: self.hot_threshold,
            flush_promptly: true,
            ..default
        }
    }
}
