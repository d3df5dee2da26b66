//! Generated code that is ready to run.

use std::ops::Range;

/// Why this host cannot run generated code.
pub struct Unavailable(pub String);

impl Unavailable {
    pub(super) fn because(cause: impl ToString) -> Self {
        Self(cause.to_string())
    }
}

/// Where one function lies in its region's code.
pub struct Symbol {
    pub title: String,
    pub offset: usize,
    pub size: usize,
}

/// The code of one region, or of one piece of template code. Dropping it frees the code.
pub struct NativeCode {
    /// The entry comes first.
    pub symbols: Vec<Symbol>,
    /// The most machine stack that one of its functions takes.
    pub frame_size: usize,
    /// Offsets in order, each with the op that the code from there on came from. It is empty unless asked for.
    pub(super) places: Vec<(usize, usize)>,
    /// It starts with the entry.
    pub(super) addresses: Range<usize>,
    pub(super) _memory: Box<dyn Send>,
}

impl NativeCode {
    pub fn title(&self) -> &str {
        &self.symbols[0].title
    }

    pub fn addresses(&self) -> Range<usize> {
        self.addresses.clone()
    }

    pub fn op_at(&self, address: usize) -> Option<usize> {
        if !self.addresses.contains(&address) {
            return None;
        }
        let offset = address - self.addresses.start;
        let started = self.places.partition_point(|&(start, _)| start <= offset);
        self.places.get(started.saturating_sub(1)).map(|&(_, pc)| pc)
    }

    pub fn size(&self) -> usize {
        self.symbols.iter().map(|symbol| symbol.size).sum()
    }
}
