//! The optimisations, by name.

macro_rules! passes {
    ($($variant:ident $name:literal [$pxem:literal $pixiedust:literal] $summary:literal,)*) => {
        /// An optimisation of the `jit` engine. Any subset gives the same results.
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[cfg_attr(feature = "cli", derive(clap::ValueEnum))]
        #[non_exhaustive]
        pub enum Pass {
            $(#[doc = $summary] #[cfg_attr(feature = "cli", value(name = $name))] $variant,)*
        }

        impl Pass {
            /// Every pass.
            pub const ALL: &'static [Pass] = &[$(Self::$variant),*];

            /// The name that `--disable` takes.
            pub fn name(self) -> &'static str {
                match self { $(Self::$variant => $name),* }
            }

            pub(crate) fn serves_pxem(self) -> bool {
                match self { $(Self::$variant => $pxem),* }
            }

            pub(crate) fn serves_pixiedust(self) -> bool {
                match self { $(Self::$variant => $pixiedust),* }
            }
        }
    };
}

// The two flags say whether the pass applies to Pxem and to Pixiedust.
passes! {
    Fold "fold" [true false] "Work out constants, so that run-once loops become branches",
    Ranges "ranges" [true false] "Track the range of each value, to drop checks and absolute values",
    Registers "registers" [true false] "Keep a small, steady stack wholly in machine registers",
    Cache "cache" [true false] "Keep the ends of a deep stack in registers across branches",
    Tape "tape" [true false] "Turn a deep stack like a ring by moving one pointer, not its cells",
    Guards "guards" [true false] "Merge depth and room checks, and lift them out of loops",
    Thread "thread" [true false] "Skip a test that the path taken has already decided",
    Speculate "speculate" [true true] "Assume what has held so far: the order of operands, low addresses",
    Unroll "unroll" [true true] "Repeat the body of a short loop, to share its checks and its jump",
    Counted "counted" [true false] "Replace a loop that only counts, modulo a constant, with multiplications",
    Divide "divide" [true false] "Divide unsigned, and by reciprocal, where operands are positive",
    Calls "calls" [true false] "Pass a small stack to `.e` in registers",
    Inline "inline" [true false] "Copy small contents into their caller",
    Select "select" [true false] "Turn short branches into conditional moves",
    Vectors "vectors" [true false] "Move runs of cells 16 bytes at a time",
    Dce "dce" [true false] "Remove values that nothing uses",
    Fuse "fuse" [false true] "Pixiedust: branch on a comparison, not on the test register",
    InlineMemory "inline-memory" [false true] "Pixiedust: reach memory inline, not through a helper",
    InlineIo "inline-io" [true true] "Read and write bytes in the buffers, not through a helper",
    Cranelift "cranelift" [true true] "Run Cranelift's own optimiser",
}
