//! The Rust functions that optimised code calls. Each takes the context, then words.

#![allow(unsafe_code)]

use super::bytecode::character;
use super::function::Body;
use super::machine::Machine;
use crate::engine;
use crate::ir::Helper;
use crate::runtime::Address;

type Context<'m, 'io> = engine::Context<'m, 'io, Machine<'io>>;

pub const ENCODE: &Helper = &Helper::writing("encode_utf8", encode as _);
pub const WRITE_DECIMAL: &Helper = &Helper::writing("write_decimal", write_decimal as _);
pub const WRITE_ERROR: &Helper = &Helper::new("write_error", write_error as _);
/// These two serve when `inline-memory` is off.
pub const LOAD: &Helper = &Helper::repeatable("load", load as _);
pub const STORE: &Helper = &Helper::new("store", store as _);
/// One for each kind of [function](super::Function).
pub const INVOKE_READING: &Helper = &Helper::repeatable("invoke_reading", invoke_reading as _);
pub const INVOKE_WRITING: &Helper = &Helper::new("invoke_writing", invoke_writing as _);
pub const INVOKE: &Helper = &Helper::new("invoke", invoke as _);

/// What [`INVOKE`] gives if the function has failed. It is not a small word.
const FUNCTION_FAILED: i64 = i64::MIN;
/// The most bytes in a word's decimal form.
pub const LONGEST_DECIMAL: usize = 20;

/// Returns the end of the character that it writes at `at`.
extern "C" fn encode(_: &mut Context<'_, '_>, at: Address, value: i64) -> Address {
    let mut bytes = [0; 4];
    let length = character(value as i32).encode_utf8(&mut bytes).len();
    // SAFETY: native code has reserved four bytes of the output buffer at `at`.
    unsafe { at.pointer::<[u8; 4]>().write(bytes) };
    at.plus(length)
}

/// The same for a number.
extern "C" fn write_decimal(_: &mut Context<'_, '_>, at: Address, value: i64) -> Address {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value);
    // SAFETY: native code has reserved `LONGEST_DECIMAL` bytes of the output buffer at `at`.
    unsafe { at.pointer::<u8>().copy_from_nonoverlapping(digits.as_ptr(), digits.len()) };
    at.plus(digits.len())
}

extern "C" fn write_error(context: &mut Context<'_, '_>, value: i64) -> i64 {
    context.with_io(|machine, _| {
        let mut buffer = [0; char::MAX_LEN_UTF8];
        let encoded = character(value as i32).encode_utf8(&mut buffer);
        machine.host.io.write_error(encoded.as_bytes())?;
        Ok(0)
    })
}

/// Native code has checked that the address is a cell's.
extern "C" fn load(context: &mut Context<'_, '_>, address: i64) -> i64 {
    context.machine.host.memory.load(address as i32).map_or(0, i64::from)
}

/// `pc` is the instruction to blame if memory runs out.
extern "C" fn store(context: &mut Context<'_, '_>, address: i64, value: i64, pc: i64) -> i64 {
    context.machine.pc = pc as usize;
    context.with_io(|machine, state| {
        machine.host.memory.store(address as i32, value as i32)?;
        // An array may have moved, and template code may come next.
        state.memory = machine.host.memory.view(false)?;
        Ok(0)
    })
}

extern "C" fn invoke_reading(context: &mut Context<'_, '_>, function: i64, x: i64, y: i64) -> i64 {
    let machine = &mut *context.machine;
    match machine.code.parts.functions[function as usize].body {
        Body::Reading(body) => body(machine.host.cells(), x as i32, y as i32).into(),
        _ => unreachable!("the translator picks the helper by the kind of function"),
    }
}

extern "C" fn invoke_writing(context: &mut Context<'_, '_>, function: i64, x: i64, y: i64) -> i64 {
    let machine = &mut *context.machine;
    match machine.code.parts.functions[function as usize].body {
        Body::Writing(body) => body(machine.host.cells(), x as i32, y as i32).into(),
        _ => unreachable!("the translator picks the helper by the kind of function"),
    }
}

/// A failure comes back as a word that is not small. Native code then exits, as it does for a big result, and
/// the interpreter finds the outcome in the machine.
extern "C" fn invoke(context: &mut Context<'_, '_>, function: i64, x: i64, y: i64) -> i64 {
    context.with_io(|machine, _| {
        let function = &machine.code.parts.functions[function as usize];
        machine.last_outcome = function.call(&mut machine.host, x, y);
        Ok(machine.last_outcome.unwrap_or(FUNCTION_FAILED))
    })
}
