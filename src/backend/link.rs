//! Linking machine code into executable memory.
//!
//! cranelift-jit supplies the memory, which is writable until it is finalised and only then executable. Its own
//! linker is not used: under `perf` it appends to a file in /tmp unasked, and panics if it cannot.

#![allow(unsafe_code)]

use cranelift_codegen::binemit::Reloc;
use cranelift_jit::{BranchProtection, JITMemoryKind, JITMemoryProvider, SystemMemoryProvider};

use super::code::{NativeCode, Symbol, Unavailable};
use crate::runtime::system;

/// Each function starts on a cache line.
pub const ALIGNMENT: usize = 64;
/// Whether [`link`] knows this processor's relative calls.
pub const HAS_NEAR_CALLS: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

/// An aarch64 call holds its distance in instructions, in its low bits.
const AARCH64_INSTRUCTION_BYTES: i64 = 4;
const AARCH64_DISTANCE_MASK: u32 = (1 << 26) - 1;

#[derive(Clone, Copy)]
pub enum Location {
    /// An offset into the code that is being linked.
    Inside(usize),
    Address(usize),
}

/// A spot in the code that is to hold the location of a function.
pub struct Relocation {
    pub kind: Reloc,
    pub offset: usize,
    pub target: Location,
    pub addend: i64,
}

/// Frees the code, which a bare provider would leak.
struct CodeMemory(SystemMemoryProvider);

impl Drop for CodeMemory {
    fn drop(&mut self) {
        // SAFETY: Rust holds no reference into this memory, only bare addresses. Jumping to one is unsafe, and
        // whoever does so must keep the `NativeCode` that owns this until the call has returned.
        unsafe { self.0.free_memory() }
    }
}

pub fn link(
    mut bytes: Vec<u8>,
    relocations: &[Relocation],
    symbols: Vec<Symbol>,
) -> Result<NativeCode, Unavailable> {
    system::check_code_can_be_published()
        .map_err(|cause| Unavailable(format!("the system refused `membarrier`: {cause}")))?;
    let mut memory = Box::new(CodeMemory(SystemMemoryProvider::new()));
    let allocated = memory.0.allocate(bytes.len(), ALIGNMENT as u64, JITMemoryKind::Executable);
    let destination = allocated.map_err(Unavailable::because)?;
    let start = destination.expose_provenance();

    // Only now is it known where the code will lie.
    for relocation in relocations {
        relocation.apply(&mut bytes, start)?;
    }
    // SAFETY: the provider has just given that many writable bytes.
    unsafe { destination.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
    memory.0.finalize(BranchProtection::None).map_err(Unavailable::because)?;
    let addresses = start..start + bytes.len();
    Ok(NativeCode { symbols, frame_size: 0, places: Vec::new(), addresses, _memory: memory })
}

impl Relocation {
    /// `code` is going to lie at the address `start`.
    fn apply(&self, code: &mut [u8], start: usize) -> Result<(), Unavailable> {
        let function = match self.target {
            Location::Inside(offset) => start + offset,
            Location::Address(address) => address,
        };
        let target = function as i64 + self.addend;
        let distance = target - (start + self.offset) as i64;
        let spot = &mut code[self.offset..];
        match self.kind {
            Reloc::Abs8 => spot[..size_of::<i64>()].copy_from_slice(&target.to_ne_bytes()),
            Reloc::X86CallPCRel4 => {
                spot[..size_of::<i32>()].copy_from_slice(&(distance as i32).to_le_bytes())
            }
            Reloc::Arm64Call => {
                let field = (distance / AARCH64_INSTRUCTION_BYTES) as u32 & AARCH64_DISTANCE_MASK;
                for (byte, bits) in spot.iter_mut().zip(field.to_le_bytes()) {
                    *byte |= bits;
                }
            }
            kind => return Err(Unavailable(format!("a relocation of the kind {kind} is not supported"))),
        }
        Ok(())
    }
}
