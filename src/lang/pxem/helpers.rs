//! The Rust functions that optimised code calls. Each takes the context, then words.

#![allow(unsafe_code)]

use std::slice;

use super::cell::{Arith, Arithmetic, Width, random_below};
use super::decimal::{MAX_NUMBER_LENGTH, write_decimal};
use super::input::scan_number;
use super::interpreter::print;
use super::machine::Machine;
use super::stack::{End, fill};
use crate::engine;
use crate::ir::Helper;
use crate::runtime::{Address, LONG_WORK};

/// The last handle, which no heap grows large enough to hand out.
pub const BIG_FAILED: i64 = Width::BIG.min_small - 1;

type Context<'m, 'io, A> = engine::Context<'m, 'io, Machine<'io, A>>;

/// The helpers for one kind of cell.
pub struct Helpers {
    pub copy_cells: Helper,
    pub print_cells: Helper,
    pub push_bytes: Helper,
    pub scan_number: Helper,
    pub format_number: Helper,
    pub random: Helper,
    pub slide: Helper,
    /// In the order of [`Arith::ALL`].
    pub big: [Helper; 5],
    pub big_compare: Helper,
    pub low_byte: Helper,
}

impl Helpers {
    pub fn of<A: Arithmetic>() -> &'static Self {
        const {
            &Self {
                copy_cells: Helper::new("copy_cells", copy_cells::<A> as _),
                print_cells: Helper::new("print_cells", print_cells::<A> as _),
                push_bytes: Helper::new("push_bytes", push_bytes::<A> as _),
                scan_number: Helper::repeatable("scan_number", scan::<A> as _),
                format_number: Helper::writing("format_number", format_number::<A> as _),
                random: Helper::new("random", random::<A> as _),
                slide: Helper::new("slide", slide::<A> as _),
                big: [
                    Helper::repeatable("big_add", big::<A, 0> as _),
                    Helper::repeatable("big_distance", big::<A, 1> as _),
                    Helper::repeatable("big_multiply", big::<A, 2> as _),
                    Helper::repeatable("big_quotient", big::<A, 3> as _),
                    Helper::repeatable("big_remainder", big::<A, 4> as _),
                ],
                big_compare: Helper::repeatable("big_compare", compare::<A> as _),
                low_byte: Helper::repeatable("low_byte", low_byte::<A> as _),
            }
        }
    }
}

fn top(reversed: i64) -> End {
    if reversed == 0 { End::High } else { End::Low }
}

/// Puts the top at the high end, and copies the cells to `to`. Returns the end of the copy.
extern "C" fn copy_cells<A: Arithmetic>(
    _: &mut Context<'_, '_, A>,
    low: Address,
    high: Address,
    reversed: i64,
    to: Address,
) -> Address {
    let [low, high, to] = [low, high, to].map(Address::pointer::<A::Cell>);
    // SAFETY: native code passes the edges of a stack. For a return, `to` is below it in the same buffer.
    // For a call, the end of the copy has been checked against the fence. `copy_to` lets the two overlap.
    unsafe {
        let cells = slice::from_raw_parts_mut(low, high.offset_from_unsigned(low));
        if reversed != 0 {
            cells.reverse();
        }
        let count = cells.len();
        low.copy_to(to, count);
        Address::of(to.add(count))
    }
}

extern "C" fn print_cells<A: Arithmetic>(
    context: &mut Context<'_, '_, A>,
    low: Address,
    high: Address,
    reversed: i64,
) -> i64 {
    let [low, high] = [low, high].map(Address::pointer::<A::Cell>);
    // SAFETY: native code passes the edges of a stack, and printing leaves the stack alone.
    let cells = unsafe { slice::from_raw_parts(low, high.offset_from_unsigned(low)) };
    context.with_io(|machine, _| {
        print(cells, top(reversed), &machine.numbers, &mut machine.io)?;
        Ok(0)
    })
}

/// Writes the bytes of the op at `pc` into the slots that end at the new top, `edge`.
extern "C" fn push_bytes<A: Arithmetic>(
    context: &mut Context<'_, '_, A>,
    edge: Address,
    pc: i64,
    reversed: i64,
) -> i64 {
    let edge = edge.pointer::<A::Cell>();
    let code = context.machine.code;
    let bytes = code.pushed_bytes(code.ops[pc as usize]);
    let first = if reversed == 0 { edge.wrapping_sub(bytes.len()) } else { edge };
    // SAFETY: native code has moved the edge by this many cells, and checked it against the fence.
    let slots = unsafe { slice::from_raw_parts_mut(first, bytes.len()) };
    fill(slots, top(reversed), bytes);
    0
}

/// Returns the end of the number that starts at `at`, or null if the interpreter must read it.
extern "C" fn scan<A: Arithmetic>(context: &mut Context<'_, '_, A>, at: Address) -> Address {
    let start = at.pointer::<u8>();
    let ports = &context.header.ports;
    // SAFETY: native code passes its input cursor, which never passes the end of the exported buffer.
    let buffer = unsafe { slice::from_raw_parts(start, ports.input_end.addr() - start.addr()) };
    let found = scan_number(buffer, ports.input_ended, A::WIDTH, context.machine.options.bad_number);
    let Some((value, length)) = found else { return Address::NULL };
    context.state.scanned = value;
    at.plus(length)
}

/// Returns the end of the digits that it writes at `at`.
extern "C" fn format_number<A: Arithmetic>(_: &mut Context<'_, '_, A>, at: Address, value: i64) -> Address {
    // SAFETY: native code has reserved this many bytes of the output buffer at `at`.
    let room = unsafe { &mut *at.pointer::<[u8; MAX_NUMBER_LENGTH]>() };
    at.plus(write_decimal(room, value))
}

extern "C" fn random<A: Arithmetic>(context: &mut Context<'_, '_, A>, bound: i64) -> i64 {
    let (generator, _) = context.machine.random();
    random_below(generator, bound)
}

/// Called when `at` has passed a fence of a ring. Returns where its slot is now.
extern "C" fn slide<A: Arithmetic>(context: &mut Context<'_, '_, A>, at: i64) -> i64 {
    context.with_io(|Machine { stack, .. }, state| {
        let index = stack.index_of(at as usize);
        // The side that is running out gets more cells.
        let end = if index < stack.depth() / 2 { End::Low } else { End::High };
        let slot = state.slide(stack, end, index)?;
        Ok(slot.addr() as i64)
    })
}

/// Never collects, because the roots are in registers. If the heap is full it fails, as it does on
/// any error, and the interpreter runs the op again.
extern "C" fn big<A: Arithmetic, const OP: usize>(context: &mut Context<'_, '_, A>, a: i64, b: i64) -> i64 {
    let op = Arith::ALL[OP];
    if let Some(word) = A::WIDTH.apply(op, a, b) {
        return word;
    }
    let machine = &mut *context.machine;
    let a = A::cell(a);
    let b = A::cell(b);
    let cost = machine.numbers.cost(Some((op, b)), a);
    let is_heap_full = machine.numbers.heap_size() + cost > context.state.heap_limit;
    if is_heap_full || cost > LONG_WORK {
        return BIG_FAILED;
    }
    if machine.io.alarm_rings() && machine.io.check_deadline().is_err() {
        return BIG_FAILED;
    }
    let result = machine.numbers.apply(op, a, b, machine.io.deadline());
    machine.update_quota();
    result.map_or(BIG_FAILED, Into::into)
}

/// Returns -1, 0 or 1.
extern "C" fn compare<A: Arithmetic>(context: &mut Context<'_, '_, A>, a: i64, b: i64) -> i64 {
    context.machine.numbers.compare(A::cell(a), A::cell(b)) as i64
}

extern "C" fn low_byte<A: Arithmetic>(context: &mut Context<'_, '_, A>, cell: i64) -> i64 {
    context.machine.numbers.low_byte(A::cell(cell)).into()
}
