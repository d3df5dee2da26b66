//! The Rust functions that optimised code calls. Each takes the context, then words.

#![allow(unsafe_code)]

use super::machine::{Machine, character};
use crate::engine;
use crate::ir::Helper;

type Context<'m, 'io> = engine::Context<'m, 'io, Machine<'io>>;

pub const ENCODE: &Helper = &Helper::writing("encode_utf8", encode as _);
pub const WRITE_ERROR: &Helper = &Helper::new("write_error", write_error as _);
/// These two serve when `inline-memory` is off.
pub const LOAD: &Helper = &Helper::repeatable("load", load as _);
pub const STORE: &Helper = &Helper::new("store", store as _);

/// Returns the end of the character that it writes at `at`.
extern "C" fn encode(_: &mut Context<'_, '_>, at: *mut u8, value: i64) -> *mut u8 {
    let mut bytes = [0; 4];
    let length = character(value as i32).encode_utf8(&mut bytes).len();
    // SAFETY: native code has reserved four bytes of the output buffer at `at`.
    unsafe { at.cast::<[u8; 4]>().write(bytes) };
    at.wrapping_add(length)
}

extern "C" fn write_error(context: &mut Context<'_, '_>, value: i64) -> i64 {
    context.with_io(|machine, _| {
        machine.io.write_error(character(value as i32).encode_utf8(&mut [0; 4]).as_bytes()).map(|()| 0)
    })
}

/// Native code has checked that the pointer is not negative.
extern "C" fn load(context: &mut Context<'_, '_>, pointer: i64) -> i64 {
    context.machine.memory.load(pointer as i32).map_or(0, i64::from)
}

/// `pc` is the instruction to blame if memory runs out.
extern "C" fn store(context: &mut Context<'_, '_>, pointer: i64, value: i64, pc: usize) -> i64 {
    context.machine.pc = pc;
    context.with_io(|machine, state| {
        machine.memory.store(pointer as i32, value as i32)?;
        // An array may have moved, and template code may come next.
        state.memory = machine.memory.view(false)?;
        Ok(0)
    })
}
