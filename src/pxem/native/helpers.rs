//! The Rust functions that optimised code calls. Each takes the context, then words.

use std::slice;

use super::Context;
use crate::jit::Helper;
use crate::pxem::cell::{Arith, Arithmetic, Width, random_below};
use crate::pxem::compiler::ir;
use crate::pxem::input::scan_number;
use crate::pxem::interpreter::print;
use crate::pxem::machine::Machine;
use crate::pxem::stack::{End, fill};
use crate::runtime::Stop;

/// A sign and 19 digits.
pub const MAX_NUMBER_LENGTH: usize = 20;
/// The last handle, which no heap grows large enough to hand out.
pub const WIDE_FAILED: i64 = Width::BIG.min_small - 1;
/// Below every result of a helper that can fail.
const FAILED: i64 = -2;

/// The helpers for one kind of cell.
pub struct Helpers {
    general: [Helper; 8],
    wide: [Helper; 5],
    pub compare: Helper,
    pub slide: Helper,
}

impl Helpers {
    pub fn new<A: Arithmetic>() -> Self {
        let helper = |name, address| Helper { name, address };
        Self {
            // In the order of `ir::Helper`.
            general: [
                helper("copy_cells", copy_cells::<A::Cell> as _),
                helper("print_cells", print_cells::<A> as _),
                helper("push_bytes", push_bytes::<A> as _),
                helper("read_byte", read_byte::<A> as _),
                helper("write_byte", write_byte::<A> as _),
                helper("scan_number", scan::<A> as _),
                helper("format_number", format_number as _),
                helper("random", random::<A> as _),
            ],
            // In the order of `Arith::ALL`.
            wide: [
                helper("big_add", wide::<A, 0> as _),
                helper("big_distance", wide::<A, 1> as _),
                helper("big_multiply", wide::<A, 2> as _),
                helper("big_quotient", wide::<A, 3> as _),
                helper("big_remainder", wide::<A, 4> as _),
            ],
            compare: helper("big_compare", compare::<A> as _),
            slide: helper("slide", super::tape::slide::<A> as _),
        }
    }

    pub fn get(&self, helper: ir::Helper) -> Helper {
        self.general[helper as usize]
    }

    pub fn wide(&self, arith: Arith) -> Helper {
        self.wide[arith as usize]
    }

    pub fn all(&self) -> Vec<Helper> {
        [&self.general[..], &self.wide, &[self.compare, self.slide]].concat()
    }
}

impl Context {
    #[inline(always)]
    pub(super) fn with_machine<A: Arithmetic, T>(
        &mut self,
        work: impl FnOnce(&mut Self, &mut Machine<'_, A>) -> T,
    ) -> T {
        // SAFETY: only `Region::run` makes a context. It points this at a live machine of the kind
        // that the helpers were chosen for, and leaves the machine alone until native code returns.
        let machine = unsafe { &mut *self.machine.cast::<Machine<'_, A>>() };
        work(self, machine)
    }

    /// Gives the I/O buffers back to the machine for the length of `work`.
    #[inline(always)]
    fn with_io<A: Arithmetic>(&mut self, work: impl FnOnce(&mut Machine<'_, A>) -> Result<i64, Stop>) -> i64 {
        self.with_machine(|context, machine| {
            machine.io.reclaim(&context.ports);
            let result = work(machine);
            context.ports = machine.io.lend();
            context.stop = result.err();
            result.unwrap_or(FAILED)
        })
    }
}

/// Puts the top at the high end, and copies the cells to `to`. Returns the end of the copy.
extern "C" fn copy_cells<T>(_: &mut Context, low: *mut T, high: *mut T, reversed: i64, to: *mut T) -> *mut T {
    // SAFETY: native code passes the edges of a stack. `to` is below it in the same buffer, or it has
    // checked the end of the copy against the fence.
    unsafe {
        let cells = slice::from_raw_parts_mut(low, high.offset_from_unsigned(low));
        if reversed != 0 {
            cells.reverse();
        }
        let count = cells.len();
        low.copy_to(to, count);
        to.add(count)
    }
}

extern "C" fn print_cells<A: Arithmetic>(
    context: &mut Context,
    low: *const A::Cell,
    high: *const A::Cell,
    reversed: i64,
) -> i64 {
    // SAFETY: native code passes the edges of a stack, and printing leaves the stack alone.
    let cells = unsafe { slice::from_raw_parts(low, high.offset_from_unsigned(low)) };
    context.with_io::<A>(|machine| print(cells, top(reversed), &machine.numbers, &mut machine.io).map(|()| 0))
}

/// Writes the bytes of the op at `pc` into the slots that end at the new top, `edge`.
extern "C" fn push_bytes<A: Arithmetic>(
    context: &mut Context,
    edge: *mut A::Cell,
    pc: usize,
    reversed: i64,
) -> i64 {
    context.with_machine::<A, _>(|_, machine| {
        let bytes = machine.code.pushed_bytes(machine.code.ops[pc]);
        let first = if reversed == 0 { edge.wrapping_sub(bytes.len()) } else { edge };
        // SAFETY: native code has moved the edge by this many cells, and checked it against the fence.
        fill(unsafe { slice::from_raw_parts_mut(first, bytes.len()) }, top(reversed), bytes);
    });
    0
}

fn top(reversed: i64) -> End {
    if reversed == 0 { End::High } else { End::Low }
}

extern "C" fn read_byte<A: Arithmetic>(context: &mut Context) -> i64 {
    context.with_io::<A>(|machine| machine.io.read().map(i64::from))
}

extern "C" fn write_byte<A: Arithmetic>(context: &mut Context, cell: i64) -> i64 {
    context.with_io::<A>(|machine| machine.io.write(cell as u8).map(|()| 0))
}

/// Returns the end of the number that starts at `at`, or null if the interpreter must read it.
extern "C" fn scan<A: Arithmetic>(context: &mut Context, at: *const u8) -> *const u8 {
    // SAFETY: native code passes its input cursor, which never passes the end of the lent buffer.
    let buffer = unsafe { slice::from_raw_parts(at, context.ports.input_end.addr() - at.addr()) };
    scan_number(buffer, A::WIDTH).map_or(std::ptr::null(), |(value, length)| {
        context.scanned = value;
        at.wrapping_add(length)
    })
}

/// Returns the end of the digits that it writes at `at`.
extern "C" fn format_number(_: &mut Context, at: *mut u8, value: i64) -> *mut u8 {
    let mut buffer = itoa::Buffer::new();
    let digits = buffer.format(value).as_bytes();
    // SAFETY: native code has reserved `MAX_NUMBER_LENGTH` bytes of the output buffer at `at`.
    unsafe { at.copy_from_nonoverlapping(digits.as_ptr(), digits.len()) };
    at.wrapping_add(digits.len())
}

extern "C" fn random<A: Arithmetic>(context: &mut Context, bound: i64) -> i64 {
    context.with_machine::<A, _>(|_, machine| random_below(machine.random().0, bound))
}

/// Never collects, because the roots are in registers. If the heap is full it fails, as it does on
/// any error, and the interpreter runs the op again.
extern "C" fn wide<A: Arithmetic, const OP: usize>(context: &mut Context, a: i64, b: i64) -> i64 {
    context.with_machine::<A, _>(|context, machine| {
        let (op, a, b) = (Arith::ALL[OP], A::cell(a), A::cell(b));
        if machine.numbers.heap_size() + machine.numbers.cost(Some((op, b)), a) > context.heap_limit
            || machine.io.alarm_rings()
        {
            return WIDE_FAILED;
        }
        let result = machine.numbers.apply(op, a, b, machine.io.deadline());
        machine.update_quota();
        result.map_or(WIDE_FAILED, Into::into)
    })
}

extern "C" fn compare<A: Arithmetic>(context: &mut Context, a: i64, b: i64) -> i64 {
    context.with_machine::<A, _>(|_, machine| machine.numbers.compare(A::cell(a), A::cell(b)) as i64)
}
