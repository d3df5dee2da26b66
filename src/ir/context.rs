//! What native code can reach besides the program's memory: the fields of its context, and Rust helpers.

use std::mem::offset_of;

use crate::runtime::Header;

/// A word of the context, which is the one argument that native code gets.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Field {
    pub name: &'static str,
    pub offset: i32,
    /// Its size. An address is an `I64` in the IR, even in WebAssembly, whose pointers have only 32 bits.
    pub bytes: i32,
}

impl Field {
    pub const INPUT: &Self = &Self::new("input", offset_of!(Header, ports.input));
    pub const INPUT_END: &Self = &Self::new("input-end", offset_of!(Header, ports.input_end));
    pub const INPUT_ENDED: &Self = &Self::new("input-ended", offset_of!(Header, ports.input_ended));
    pub const OUTPUT: &Self = &Self::new("output", offset_of!(Header, ports.output));
    pub const OUTPUT_LIMIT: &Self = &Self::new("output-limit", offset_of!(Header, ports.output_limit));
    pub const CALLS_LEFT: &Self = &Self::new("calls-left", offset_of!(Header, calls_left));
    pub const DOOR: &Self = &Self::new("door", offset_of!(Header, door));
    /// Which of the region's entries to start at. It is read from the door.
    pub const ENTRY: &Self = &Self::new("entry", offset_of!(Header, door));

    /// A field that is no wider than a pointer.
    pub const fn new(name: &'static str, offset: usize) -> Self {
        Self { name, offset: offset as i32, bytes: size_of::<usize>() as i32 }
    }

    /// The same field, with 64 bits on every target.
    pub const fn wide(self) -> Self {
        Self { bytes: size_of::<i64>() as i32, ..self }
    }

    /// A field of the language's own state, which follows the header.
    pub const fn of_state(name: &'static str, offset: usize) -> Self {
        Self::new(name, size_of::<Header>() + offset)
    }
}

/// An `extern "C"` Rust function. It takes the context and then words, returns a word, and never unwinds.
/// A word is an `i64` or an [`Address`](crate::runtime::Address), since WebAssembly checks the signature.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Helper {
    pub name: &'static str,
    pub address: *const u8,
    /// Whether it leaves the program's state alone, so that the interpreter may do its work again.
    pub is_repeatable: bool,
    /// Whether it writes output, and returns the cursor that follows.
    pub writes: bool,
}

impl Helper {
    pub const fn new(name: &'static str, address: *const u8) -> Self {
        Self { name, address, is_repeatable: false, writes: false }
    }

    pub const fn repeatable(name: &'static str, address: *const u8) -> Self {
        Self { name, address, is_repeatable: true, writes: false }
    }

    pub const fn writing(name: &'static str, address: *const u8) -> Self {
        Self { name, address, is_repeatable: true, writes: true }
    }
}
