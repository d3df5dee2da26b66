//! The start of the context that native code is given. It is the same for every language.

#![allow(unsafe_code)]

use super::Ports;

/// The most calls that one native frame stands for: its own, and those inlined into it.
pub const CALLS_PER_FRAME: usize = 3;

#[repr(C)]
pub struct Header {
    pub ports: Ports,
    /// Where the next side exit writes its record.
    pub log: *mut i64,
    /// The native frames that may still be nested.
    pub calls_left: usize,
    /// Which of the region's entries to start at.
    pub entry: u32,
    /// A poll puts its op here, calls `answer_alarm` with the context, and exits unless it then finds zero.
    pub poll: u32,
    pub answer_alarm: *const (),
}

/// # Safety
///
/// `at` must be before the end of the input buffer.
pub unsafe extern "C" fn read_byte(_: &Header, at: *const u8) -> i64 {
    // SAFETY: the caller has checked the cursor.
    unsafe { at.read() }.into()
}

/// Returns the cursor that follows.
///
/// # Safety
///
/// The output buffer must have room at `at`.
pub unsafe extern "C" fn write_byte(_: &Header, at: *mut u8, value: i64) -> *mut u8 {
    // SAFETY: the caller has checked the cursor.
    unsafe { at.write(value as u8) };
    at.wrapping_add(1)
}
