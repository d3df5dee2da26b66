//! Cranelift's settings, and the working memory that it reuses.

use cranelift_codegen::Context;
use cranelift_codegen::isa::OwnedTargetIsa;
use cranelift_codegen::settings::{self, Configurable};
use cranelift_frontend::FunctionBuilderContext;

use crate::backend::Unavailable;

/// How hard Cranelift works.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effort {
    /// Registers are allocated in a single pass.
    Quick,
    /// They are allocated well.
    Plain,
    /// Its optimiser runs too.
    Full,
}

/// Cranelift, set up for this processor when first needed.
#[derive(Default)]
pub struct Host {
    /// One for each [`Effort`].
    isas: [Option<OwnedTargetIsa>; 3],
    /// It is too large for a small stack to hold on the way.
    workspace: Option<Box<(Context, FunctionBuilderContext)>>,
    /// The machine code that takes a poll to Rust, once a region has needed it.
    pub(super) trampoline: Vec<u8>,
}

impl Host {
    /// For a thread that has nothing else to do yet. A failure is reported by the first compilation.
    pub fn prepared() -> Self {
        let mut host = Self::default();
        _ = host.isa(Effort::Plain);
        host
    }

    pub(super) fn workspace(&mut self) -> &mut (Context, FunctionBuilderContext) {
        self.workspace.get_or_insert_with(|| Box::new((Context::new(), FunctionBuilderContext::new())))
    }

    pub(super) fn isa(&mut self, effort: Effort) -> Result<OwnedTargetIsa, Unavailable> {
        if let Some(isa) = &self.isas[effort as usize] {
            return Ok(isa.clone());
        }
        let mut flags = settings::builder();
        for (name, value) in [
            ("opt_level", if effort == Effort::Full { "speed" } else { "none" }),
            ("regalloc_algorithm", if effort == Effort::Quick { "single_pass" } else { "backtracking" }),
            ("enable_verifier", if cfg!(debug_assertions) { "true" } else { "false" }),
            // Helpers may lie anywhere in the address space.
            ("use_colocated_libcalls", "false"),
            ("is_pic", "false"),
            ("unwind_info", "false"),
            // Tail calls need this.
            ("preserve_frame_pointers", "true"),
            // A large frame must not step over the guard page.
            ("enable_probestack", "true"),
            ("probestack_strategy", "inline"),
            // A call may return more values than there are registers.
            ("enable_multi_ret_implicit_sret", "true"),
        ] {
            flags.set(name, value).map_err(Unavailable::because)?;
        }
        let processor = cranelift_native::builder().map_err(Unavailable::because)?;
        let isa = processor.finish(settings::Flags::new(flags)).map_err(Unavailable::because)?;
        self.isas[effort as usize] = Some(isa.clone());
        Ok(isa)
    }
}
