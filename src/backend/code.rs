//! Linking machine code into executable memory.
//!
//! cranelift-jit supplies the memory. Its own linker is not used: under `perf` it appends to a file in
//! /tmp unasked, and panics if it cannot.

#![allow(unsafe_code)]

use std::ffi::c_void;
use std::ops::Range;

use cranelift_codegen::binemit::Reloc;
use cranelift_jit::{BranchProtection, JITMemoryKind, JITMemoryProvider, SystemMemoryProvider};

use super::Unavailable;
use super::host::unavailable;
use crate::runtime::system;

/// Each function starts on a cache line.
pub const ALIGNMENT: usize = 64;
/// Whether `link` knows this processor's relative calls.
pub const HAS_NEAR_CALLS: bool = cfg!(any(target_arch = "x86_64", target_arch = "aarch64"));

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

/// Where one function lies in its region's code.
pub struct Symbol {
    pub title: String,
    pub offset: usize,
    pub size: usize,
}

/// Frees the code, which a bare provider would leak.
struct CodeMemory(SystemMemoryProvider);

impl Drop for CodeMemory {
    fn drop(&mut self) {
        // SAFETY: only `NativeCode::call`, which borrows the owner, and the engine's doors lead here. The
        // engine drops code only while none runs, and closes the doors to it first.
        unsafe { self.0.free_memory() }
    }
}

type Entry = unsafe extern "C" fn(*mut c_void) -> i64;

/// The machine code of one region, or of one piece of template code.
pub struct NativeCode {
    /// The entry comes first.
    pub symbols: Vec<Symbol>,
    /// The most machine stack that one of its functions takes.
    pub frame_size: usize,
    /// Offsets in order, each with the op that the code from there on came from. It is empty unless asked for.
    pub(super) places: Vec<(usize, usize)>,
    start: usize,
    length: usize,
    _memory: Box<CodeMemory>,
}

impl NativeCode {
    pub(super) fn link(
        mut bytes: Vec<u8>,
        relocations: impl Iterator<Item = Relocation>,
        symbols: Vec<Symbol>,
        frame_size: usize,
    ) -> Result<Self, Unavailable> {
        system::check_code_can_be_published()
            .map_err(|cause| unavailable(format!("the system refused `membarrier`: {cause}")))?;
        let mut memory = Box::new(CodeMemory(SystemMemoryProvider::new()));
        let start = memory
            .0
            .allocate(bytes.len(), ALIGNMENT as u64, JITMemoryKind::Executable)
            .map_err(unavailable)?;
        for Relocation { kind, offset, target, addend } in relocations {
            let target = addend
                + match target {
                    Location::Inside(offset) => start.addr() + offset,
                    Location::Address(address) => address,
                } as i64;
            let (distance, spot) = (target - (start.addr() + offset) as i64, &mut bytes[offset..]);
            match kind {
                Reloc::Abs8 => spot[..8].copy_from_slice(&target.to_ne_bytes()),
                Reloc::X86CallPCRel4 => spot[..4].copy_from_slice(&(distance as i32).to_le_bytes()),
                Reloc::Arm64Call => {
                    let words = (distance >> 2) as u32 & ((1 << 26) - 1);
                    spot.iter_mut().zip(words.to_le_bytes()).for_each(|(byte, bits)| *byte |= bits);
                }
                _ => return Err(unavailable(format!("a relocation of the kind {kind} is not supported"))),
            }
        }
        // SAFETY: the provider has just given that many writable bytes.
        unsafe { start.copy_from_nonoverlapping(bytes.as_ptr(), bytes.len()) };
        memory.0.finalize(BranchProtection::None)?;
        Ok(Self {
            symbols,
            frame_size,
            places: Vec::new(),
            start: start.expose_provenance(),
            length: bytes.len(),
            _memory: memory,
        })
    }

    pub fn title(&self) -> &str {
        &self.symbols[0].title
    }

    pub fn addresses(&self) -> Range<usize> {
        self.start..self.start + self.length
    }

    pub fn op_at(&self, address: usize) -> Option<usize> {
        let offset = self.addresses().contains(&address).then(|| address - self.start)?;
        let before = self.places.partition_point(|&(start, _)| start <= offset);
        self.places.get(before.saturating_sub(1)).map(|&(_, pc)| pc)
    }

    pub fn size(&self) -> usize {
        self.symbols.iter().map(|symbol| symbol.size).sum()
    }

    /// # Safety
    ///
    /// The code must start with a C function. `context` must be of the type, and in the state, that the code was generated for.
    #[inline]
    pub unsafe fn call<T>(&self, context: *mut T) -> i64 {
        // SAFETY: `self` keeps the code mapped, and the caller vouches for the context.
        unsafe { std::mem::transmute::<usize, Entry>(self.start)(context.cast()) }
    }
}
