//! The optimisations: a table of them, the reasons for its order, and a file for each that needs only IR.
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
mod policy;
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

pub use pipeline::optimise;
pub use policy::{Failures, Policy};

use crate::ir::{Function, Unit};

/// Where an optimisation is done.
#[derive(Clone, Copy)]
enum Stage {
    /// A pass over each function.
    Once(fn(&mut Function, &Policy<'_>) -> bool),
    /// The same, but a change leaves more to do. `forward`, `fold` and `fuse` then clean up, and the pass
    /// is repeated. It runs at most so many times in all.
    Repeated(fn(&mut Function, &Policy<'_>) -> bool, usize),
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
    Thread = 9, "thread" Repeated(thread::run, 3), "Skip a test that the path taken has already decided";
    Ranges = 10, "ranges" Once(ranges::run), "Track the range of each value, to drop checks and absolute values";
    Hoist = 11, "hoist" Once(hoist::run), "Lift a guard that is the same in every iteration out of its loop";
    Counted = 12, "counted" Repeated(counted::run, 8), "Replace a loop that only counts with its closed form";
    Masks = 13, "masks" Once(masks::run), "Join a chain of sums that are each reduced by a power of two";
    Forward = 14, "forward" Repeated(forward::run, 1), "Reuse a value that was just stored or loaded, and drop needless stores";
    Accelerate = 28, "accelerate" Repeated(accelerate::run, 1), "Skip the iterations in which a loop only counts, and divide where it refills a counter";
    Promote = 29, "promote" Repeated(promote::run, 1), "Keep the cells that a loop carries from iteration to iteration in registers";
    Search = 15, "search" Repeated(search::run, 1), "Look for a zero sixteen bytes at a time";
    Select = 16, "select" Repeated(select::run, 3), "Turn short branches into conditional moves";
    Inline = 17, "inline" WholeUnit(inline::run), "Copy a small function into its caller";
    Unroll = 18, "unroll" Repeated(unroll::run, 1), "Repeat the body of a short loop, to share its checks and its jump";
    Guards = 19, "guards" Once(guards::run), "Merge checks against one limit into the first of them";
    Vectors = 20, "vectors" Once(vectors::run), "Move runs of cells 16 bytes at a time";
    Divide = 21, "divide" Once(divide::run), "Divide by a constant with a mask, a shift or a reciprocal";
    Dce = 22, "dce" Once(dce::run), "Remove values that nothing uses";
    Sink = 23, "sink" Once(sink::run), "Leave a sum that only exits need to those exits";
    Layout = 24, "layout" Once(layout::run), "Move the paths that a loop seldom takes out of its way";
    Cranelift = 25, "cranelift" Elsewhere, "Run Cranelift's own optimiser on small regions that divide signed values";
    Template = 26, "template" Elsewhere, "Run template code, and not the interpreter, until optimised code comes";
}

/// Which pass must precede which, and why. A test checks the table above against this one.
///
/// Any order would give correct code. These are the pairs in which a pass would miss its chance.
#[cfg(test)]
const ORDER: &[(Pass, Pass, &str)] = {
    use Pass::*;
    &[
        // A pass that recognises a pattern follows those that bring the pattern out.
        (Fold, Fuse, "`fuse` needs both values of a flag to be constants"),
        (Fuse, Ranges, "a branch narrows the ranges of what it compares, which must not be a flag"),
        (Ranges, Counted, "`counted` gives up at a guard that may fail, and at a signed remainder"),
        (Ranges, Divide, "`divide` takes only a dividend that is known not to be negative"),
        (Hoist, Counted, "`counted` gives up at a guard that may fail, even an invariant one"),
        (Hoist, Promote, "`promote` needs the address of the cells to be computed outside the loop"),
        (Masks, Forward, "`forward` must see that a push and its pop use one address"),
        (Counted, Accelerate, "`accelerate` takes only innermost loops, and `counted` removes inner ones"),
        (Counted, Promote, "`promote` takes only innermost loops too"),
        (Inline, Unroll, "`unroll` leaves a loop alone if it makes a call"),
        (Unroll, Guards, "each copy of the body repeats the checks that `guards` merges"),
        (Unroll, Sink, "each copy of the body steps the pointer, in a sum that only exits need"),
        (Dce, Sink, "`sink` leaves a sum in place if an instruction uses it, even a dead one"),
        // It precedes those that hide the pattern.
        (Thread, Select, "`select` removes the join that `thread` would skip"),
        (Counted, Masks, "`counted` finds a modulus by its remainder, which `masks` may turn into a mask"),
        (Counted, Divide, "`counted` finds a modulus by its remainder, which `divide` replaces"),
        (Accelerate, Divide, "`accelerate` finds a modulus in the same way"),
        (Masks, Divide, "`masks` looks for remainders too"),
        (Counted, Unroll, "`counted` takes only a loop of two blocks"),
        (Search, Unroll, "`search` takes only a loop with one load and one step"),
        (Accelerate, Select, "`accelerate` follows branches, and gives up at a conditional move"),
        (Forward, Vectors, "`forward` cannot find one cell within a wide store"),
        (Select, Layout, "`select` leaves a cold arm alone, and `layout` makes rare arms cold"),
        // `dce` removes each snapshot that no exit uses yet.
        (Hoist, Dce, "a lifted guard exits to a copy of the snapshot at the head of the loop"),
        (Counted, Dce, "the guards of a closed form need that snapshot too"),
        (Accelerate, Dce, "so do the guards of a leap"),
        (Select, Dce, "the guards of the arms move to the last snapshot before the branch"),
        // It also clears up after others.
        (Vectors, Dce, "`vectors` leaves the narrow loads behind"),
    ]
};

impl Pass {
    /// Whether it applies only to the languages that do it themselves.
    pub(crate) fn is_in_front_end(self) -> bool {
        matches!(self.stage(), Stage::FrontEnd)
    }
}
