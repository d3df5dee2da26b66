//! Machine code under construction, with its labels.
//!
//! There are two sections. Rare paths go in the cold one, which is put after the other at the end, so
//! that the usual path runs straight on. Every jump has room for a long distance, and is patched then.
//!
//! ```text
//!   as written                            as assembled
//!   hot:    jump to L if it fails         0:  jump by +10 if it fails
//!   cold:   L: the rare path              6:  the usual path, of 10 bytes
//!   hot:    the usual path                16: the rare path
//! ```

use super::Instructions;
use crate::backend::disassembly::disassemble;
use crate::backend::{NativeCode, Symbol, Unavailable};
use crate::ir::dump::{Dump, Dumps};

/// A place in the code. It can be jumped to before it has been *bound*, which is when it gets its position.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Label(u32);

/// An offset into one of the sections.
#[derive(Clone, Copy, PartialEq, Eq)]
struct Position(u32);

impl Position {
    /// The bit that says which section it is.
    const COLD: u32 = 1 << 31;
    const UNBOUND: Self = Self(u32::MAX);
}

#[derive(Default)]
pub struct Buffer {
    /// The section that is being written, and the other.
    bytes: Vec<u8>,
    other: Vec<u8>,
    is_cold: bool,
    /// Where each label is bound.
    labels: Vec<Position>,
    /// Where each jump ends, and its target.
    jumps: Vec<(Position, Label)>,
    /// Where the code of each op starts, if a dump will want that.
    origins: Vec<(Position, usize)>,
}

/// The `dynasm!` macro calls these.
#[allow(dead_code, reason = "each processor needs only some")]
impl Buffer {
    #[inline]
    pub(super) fn extend(&mut self, bytes: &[u8]) {
        self.bytes.extend_from_slice(bytes);
    }

    #[inline]
    pub(super) fn push(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    #[inline]
    pub(super) fn push_i8(&mut self, value: i8) {
        self.extend(&value.to_le_bytes());
    }

    #[inline]
    pub(super) fn push_i16(&mut self, value: i16) {
        self.extend(&value.to_le_bytes());
    }

    #[inline]
    pub(super) fn push_i32(&mut self, value: i32) {
        self.extend(&value.to_le_bytes());
    }

    #[inline]
    pub(super) fn push_u32(&mut self, value: u32) {
        self.extend(&value.to_le_bytes());
    }

    #[inline]
    pub(super) fn push_i64(&mut self, value: i64) {
        self.extend(&value.to_le_bytes());
    }
}

impl Buffer {
    /// Empties it, and keeps its memory for the next piece.
    pub fn clear(&mut self) {
        self.bytes.clear();
        self.other.clear();
        self.labels.clear();
        self.jumps.clear();
        self.origins.clear();
    }

    pub fn size(&self) -> usize {
        self.bytes.len() + self.other.len()
    }

    /// The bytes of the usual section, which comes first in the finished code.
    pub fn hot_size(&self) -> usize {
        if self.is_cold { self.other.len() } else { self.bytes.len() }
    }

    #[inline]
    fn position(&self) -> Position {
        let section = if self.is_cold { Position::COLD } else { 0 };
        Position(section | self.bytes.len() as u32)
    }

    #[inline]
    pub fn new_label(&mut self) -> Label {
        self.labels.push(Position::UNBOUND);
        Label(self.labels.len() as u32 - 1)
    }

    #[inline]
    pub fn bind(&mut self, label: Label) {
        debug_assert!(!self.is_bound(label), "a label is bound once");
        self.labels[label.0 as usize] = self.position();
    }

    pub fn is_bound(&self, label: Label) -> bool {
        self.labels[label.0 as usize] != Position::UNBOUND
    }

    /// Says that the instruction just written jumps to `label`.
    #[inline]
    pub(super) fn refer_to(&mut self, label: Label) {
        self.jumps.push((self.position(), label));
    }

    /// Goes from the usual section to the cold one, or back.
    #[inline]
    pub fn switch_section(&mut self) {
        std::mem::swap(&mut self.bytes, &mut self.other);
        self.is_cold = !self.is_cold;
    }

    pub fn is_cold(&self) -> bool {
        self.is_cold
    }

    /// Attributes what follows to the op at `pc`, for the dump.
    pub fn locate(&mut self, pc: usize) {
        self.origins.push((self.position(), pc));
    }

    /// The offset in the finished code.
    fn offset(&self, position: Position) -> usize {
        assert!(position != Position::UNBOUND, "a template jumps to a label that it never binds");
        let section_start = if position.0 & Position::COLD == 0 { 0 } else { self.hot_size() };
        section_start + (position.0 & !Position::COLD) as usize
    }

    pub fn offset_of(&self, label: Label) -> usize {
        self.offset(self.labels[label.0 as usize])
    }

    /// Joins the sections, and patches the jumps. `None` if one does not reach its target.
    pub(super) fn assemble<A: Instructions>(&self) -> Option<Vec<u8>> {
        let mut code = [&self.bytes[..], &self.other].concat();
        for &(position, label) in &self.jumps {
            let end = self.offset(position);
            let distance = self.offset_of(label) as i32 - end as i32;
            if !A::patch_jump(&mut code[..end], distance) {
                return None;
            }
        }
        Some(code)
    }

    /// Makes the code executable.
    pub fn finish<A: Instructions>(
        &self,
        title: String,
        dumps: &mut Dumps,
    ) -> Result<NativeCode, Unavailable> {
        let code = self.assemble::<A>().ok_or_else(|| Unavailable("a jump is too long".to_owned()))?;
        dumps.add(Dump::Asm, &title, || {
            let mut origins: Vec<_> = self.origins.iter().map(|&(at, pc)| (self.offset(at), pc)).collect();
            origins.sort_by_key(|&(offset, _)| offset);
            let origin_of = |offset: usize| {
                let started = origins.partition_point(|&(start, _)| start <= offset);
                let (_, pc) = origins[started.checked_sub(1)?];
                Some(pc)
            };
            disassemble(&code, &origin_of)
        });
        let symbol = Symbol { title, offset: 0, size: code.len() };
        std::cfg_select! {
            target_arch = "wasm32" => { Err(Unavailable(format!("a browser cannot run {}", symbol.title))) }
            _ => { crate::backend::link::link(code, &[], vec![symbol]) }
        }
    }
}
