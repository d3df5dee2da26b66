//! The start of the context that native code is given. It is the same for every language.

#![allow(unsafe_code)]

use super::{Door, Ports};

/// The most native frames. Deeper recursion goes on in the interpreter's frames.
pub const MAX_NATIVE_CALLS: usize = 8192;
/// The most calls that one native frame stands for: its own, and those inlined into it.
pub const CALLS_PER_FRAME: usize = 3;

#[repr(C)]
pub struct Header {
    pub ports: Ports,
    /// Where the next side exit writes its record.
    pub log: *mut i64,
    /// The native frames that may still be nested.
    pub calls_left: usize,
    /// The way by which the running code was entered.
    pub door: *const Door,
    /// The tables that template code uses.
    pub tables: Tables,
    /// How often template code has gone on to a region.
    pub region_entries: u64,
    /// A poll puts its op here, calls `answer_alarm` with the context, and exits unless it then finds zero.
    pub poll: u32,
    pub answer_alarm: *const (),
}

/// The addresses of tables that have an element for each op.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Tables {
    /// Two 32-bit counters: of the arrivals by a forward jump, and by a backward one.
    pub counters: usize,
    /// A byte of what the op has been seen to do.
    pub seen: usize,
    /// The address of the door to a region that starts at the op, or zero.
    pub doors: usize,
    /// The address of its template, or zero. There is one such table after another for each mode.
    pub templates: usize,
}

/// A pointer as a helper takes or returns it: in 64 bits on every target.
#[derive(Clone, Copy)]
#[repr(transparent)]
pub struct Address(i64);

impl Address {
    pub const NULL: Self = Self(0);

    pub fn of<T>(pointer: *const T) -> Self {
        Self(pointer.expose_provenance() as i64)
    }

    pub fn pointer<T>(self) -> *mut T {
        std::ptr::with_exposed_provenance_mut(self.0 as usize)
    }

    pub fn plus(self, bytes: usize) -> Self {
        Self(self.0 + bytes as i64)
    }
}

/// # Safety
///
/// `at` must be before the end of the input buffer.
pub unsafe extern "C" fn read_byte(_: &Header, at: Address) -> i64 {
    // SAFETY: the caller has checked the cursor.
    unsafe { at.pointer::<u8>().read() }.into()
}

/// Returns the cursor that follows.
///
/// # Safety
///
/// The output buffer must have room at `at`.
pub unsafe extern "C" fn write_byte(_: &Header, at: Address, value: i64) -> Address {
    // SAFETY: the caller has checked the cursor.
    unsafe { at.pointer::<u8>().write(value as u8) };
    at.plus(1)
}
