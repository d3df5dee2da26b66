//! The optimisations: one table, and a file for each that needs only IR.
//!
//! Each file opens with a small function before and after its pass, which the tests run. A pass is
//! given a [canonical](crate::ir::cfg) function, and says whether it changed it.

mod accelerate;
mod algebra;
mod counted;
mod dce;
mod divide;
mod fold;
mod forward;
mod fuse;
mod guards;
mod hoist;
mod inline;
mod layout;
mod masks;
mod pipeline;
mod promote;
mod ranges;
mod search;
mod select;
mod sink;
#[cfg(test)]
#[path = "../../tests/passes/mod.rs"]
mod tests;
mod thread;
mod unroll;
mod vectors;
mod walk;

pub use pipeline::{Failures, Policy, optimise};

use crate::ir::{Function, Unit};

/// Where an optimisation is done.
#[derive(Clone, Copy)]
enum Stage {
    /// A pass over each function.
    Once(fn(&mut Function, &Policy<'_>) -> bool),
    /// The same, but its work leaves more to do: `forward`, `fold` and `fuse` follow, and up to so many rounds.
    Rounds(fn(&mut Function, &Policy<'_>) -> bool, usize),
    /// A pass over all functions at once. `forward`, `fold` and `fuse` follow it too.
    WholeUnit(fn(&mut Unit) -> bool),
    /// During translation, since it needs the state of a language's machine or its profile.
    FrontEnd,
    /// In the builder or in the back end, for every language.
    Elsewhere,
}

macro_rules! passes {
    ($($variant:ident = $number:literal, $name:literal $stage:expr, $summary:literal;)*) => {
        /// An optimisation of the `jit` engine. Any subset gives the same results.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
        #[non_exhaustive]
        pub enum Pass {
            $(#[doc = $summary] #[cfg_attr(feature = "cli", value(name = $name))] $variant = $number,)*
        }

        impl Pass {
            /// Every pass, in the order in which they run.
            pub const ALL: &'static [Pass] = &[$(Self::$variant),*];

            /// The name that `--disable` takes.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            fn stage(self) -> Stage {
                use Stage::*;
                match self { $(Self::$variant => $stage),* }
            }
        }
    };
}

// The passes run in this order. A number is what its variant casts to, and so never changes.
passes! {
    Registers = 0, "registers" FrontEnd, "Pxem: keep a small, steady stack wholly in machine registers";
    Cache = 1, "cache" FrontEnd, "Pxem and the register machine: keep the ends of a stack in registers across branches";
    Tape = 2, "tape" FrontEnd, "Pxem: turn a deep stack like a ring by moving one pointer, not its cells";
    Calls = 3, "calls" FrontEnd, "Pxem: pass a small stack to `.e` in registers";
    InlineMemory = 4, "inline-memory" FrontEnd, "Register machine: reach memory inline, not through a helper";
    Balance = 27, "balance" FrontEnd, "Sesos: follow the head through branches that move it and meet again";
    Ladder = 30, "ladder" FrontEnd, "Sesos: do a nest of like tests on one cell with a minimum and a product";
    Speculate = 5, "speculate" FrontEnd, "Assume what has held so far: signs, the order of operands, addresses";
    InlineIo = 6, "inline-io" Elsewhere, "Read and write bytes in the buffers, not through a helper";
    Fold = 7, "fold" Once(fold::run), "Work out constants, and compute each expression once";
    Fuse = 8, "fuse" Once(fuse::run), "Branch on a comparison, not on the flag that it gives";
    Thread = 9, "thread" Rounds(thread::run, 3), "Skip a test that the path taken has already decided";
    Ranges = 10, "ranges" Once(ranges::run), "Track the range of each value, to drop checks and absolute values";
    Hoist = 11, "hoist" Once(hoist::run), "Lift a guard that is the same in every round out of its loop";
    Counted = 12, "counted" Rounds(counted::run, 8), "Replace a loop that only counts with its closed form";
    Masks = 13, "masks" Once(masks::run), "Join a chain of sums that are each reduced by a power of two";
    Forward = 14, "forward" Rounds(forward::run, 1), "Reuse a value that was just stored or loaded, and drop needless stores";
    Accelerate = 28, "accelerate" Rounds(accelerate::run, 1), "Skip the rounds in which a loop only counts, and divide where it refills a counter";
    Promote = 29, "promote" Rounds(promote::run, 1), "Keep the cells that a loop carries from round to round in registers";
    Search = 15, "search" Rounds(search::run, 1), "Look for a zero sixteen bytes at a time";
    Select = 16, "select" Rounds(select::run, 3), "Turn short branches into conditional moves";
    Inline = 17, "inline" WholeUnit(inline::run), "Copy a small function into its caller";
    Unroll = 18, "unroll" Rounds(unroll::run, 1), "Repeat the body of a short loop, to share its checks and its jump";
    Guards = 19, "guards" Once(guards::run), "Merge checks against one limit into the first of them";
    Vectors = 20, "vectors" Once(vectors::run), "Move runs of cells 16 bytes at a time";
    Divide = 21, "divide" Once(divide::run), "Divide by a constant with a mask, a shift or a reciprocal";
    Dce = 22, "dce" Once(dce::run), "Remove values that nothing uses";
    Sink = 23, "sink" Once(sink::run), "Leave a sum that only exits need to those exits";
    Layout = 24, "layout" Once(layout::run), "Move the paths that a loop seldom takes out of its way";
    Cranelift = 25, "cranelift" Elsewhere, "Run Cranelift's own optimiser on small regions that divide signed values";
    Template = 26, "template" Elsewhere, "Run template code, and not the interpreter, until optimised code comes";
}

impl Pass {
    /// Whether it applies only to the languages that do it themselves.
    pub(crate) fn is_in_front_end(self) -> bool {
        matches!(self.stage(), Stage::FrontEnd)
    }
}
