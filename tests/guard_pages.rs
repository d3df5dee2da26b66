//! Sanitizers cannot see generated code, so here the hardware checks it.
//!
//! Every buffer that native code is lent ends exactly at a page that faults, or starts right after
//! one. A buffer that has been outgrown is unmapped, so a stale pointer faults too.

#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

#[allow(dead_code, reason = "it needs only some of the generators")]
mod differential;

use std::alloc::{GlobalAlloc, Layout, System};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::sync::atomic::{AtomicBool, Ordering};

use arbitrary::Unstructured;
use differential::pixiedust::literal;
use differential::{Tally, entropy};
use pxem::{Cells, Engine, Options, Program};

/// Nothing that native code touches is smaller.
const LEAST_GUARDED: usize = 256;

static FLUSH_WITH_END: AtomicBool = AtomicBool::new(true);

struct Fenced;

#[global_allocator]
static ALLOCATOR: Fenced = Fenced;

fn page_size() -> usize {
    // SAFETY: it only reads a constant of the system.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

// SAFETY: each large block is a mapping of its own, between two pages with no access.
unsafe impl GlobalAlloc for Fenced {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let (page, size) = (page_size(), layout.pad_to_align().size());
        let usable = size.next_multiple_of(page);
        // SAFETY: the offsets stay within the new mapping.
        unsafe {
            if size < LEAST_GUARDED {
                return System.alloc(layout);
            }
            let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
            let base = libc::mmap(std::ptr::null_mut(), usable + 2 * page, libc::PROT_NONE, flags, -1, 0);
            if base == libc::MAP_FAILED
                || libc::mprotect(base.add(page), usable, libc::PROT_READ | libc::PROT_WRITE) != 0
            {
                return std::ptr::null_mut();
            }
            base.cast::<u8>()
                .add(page + if FLUSH_WITH_END.load(Ordering::Relaxed) { usable - size } else { 0 })
        }
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let (page, size) = (page_size(), layout.pad_to_align().size());
        // SAFETY: this undoes `alloc`, which put the block within the first usable page.
        unsafe {
            if size < LEAST_GUARDED {
                return System.dealloc(pointer, layout);
            }
            libc::munmap(
                pointer.sub(pointer.addr() % page + page).cast(),
                size.next_multiple_of(page) + 2 * page,
            );
        }
    }
}

fn compare(program: Program, input: &str, cells: Cells) {
    let run = |engine, threshold| {
        let (mut options, mut output) = (Options::default(), Vec::new());
        (options.engine, options.hot_threshold, options.cells) = (engine, Some(threshold), cells);
        let stats = program.prepare(&options).run(input.as_bytes(), &mut output).unwrap();
        assert_eq!(stats.native_entries > 0, engine == Engine::Jit);
        assert!(stats.template_entries > 0 || engine != Engine::Template);
        output
    };
    let expected = run(Engine::Interp, 0);
    assert!(run(Engine::Jit, 0) == expected && run(Engine::Jit, 5) == expected);
    assert!(run(Engine::Template, 1000) == expected);
}

fn walk_to_every_edge() {
    let repeat = |body: &str| format!("._.c.t.w{body}.m01.-.-.c.t.a");
    let ring = |turn: &str| format!("{}.i.w{}.i01.-.+.a.p", "a ring of cells".repeat(4), turn.repeat(9));
    let tape = |turn: &str| "a long tape".repeat(100) + &ring(turn);
    for cells in [Cells::Int32, Cells::Big] {
        for (name, input) in [
            (repeat(".m") + ".p", "20000"),
            (repeat(".v.m.v") + ".p", "20000"),
            (repeat(".m.v") + ".c.w.o.v.c.c.z.d.a.c.a", "20000"),
            (repeat(&"wide".repeat(16)) + ".w.o.o.o.c.c.z.d.a1.a", "2000"),
            (repeat(".m.n.m.n"), "40000"),
            (ring(".t.v.m.v"), &"x".repeat(70_000)),
            (ring(".v.t.v.m"), &"x".repeat(70_000)),
            (tape(".t.v.m.v"), &"x".repeat(20_000)),
            (tape(".v.t.v.m"), &"x".repeat(20_000)),
            (repeat(&format!("{}.v", "wide".repeat(50))) + ".p", "2000"),
            ("._.e.n".to_owned(), "60000"),
            (repeat(&format!("{}\u{3}.e.p", "deep".repeat(900))), "40"),
        ] {
            compare(Program::pxem(name, ".c.w01.-.-.e.+.d.a").unwrap(), input, cells);
        }
    }
    for (start, stride) in [(0, 1), (30_000, -1), (0, 63), (i32::MAX - 30_000, 1), (0, 70_001)] {
        let [start, stride, count] = [start, stride, 30_000].map(literal);
        let body = format!("++ *.\n*++ ** ** {stride}\n++ *.\n*. *. ++\n*++ ++ ++ .*+");
        compare(
            Program::pixiedust(format!("*. ** {start}\n+.\n{body}\n.+ ++ {count}\n+**")).unwrap(),
            "",
            Cells::Int32,
        );
    }
    for (there, back) in [(">", "<"), ("<", ">")] {
        for stride in [1, 9, 256, 257, 1500] {
            // Each round searches for the end of a row of marks, and adds one.
            let (there, back) = (there.repeat(stride), back.repeat(stride));
            let code = format!("{there},[{there}{there}[{there}]+[{back}]{back}.,]");
            compare(Program::brainfuck(code).unwrap(), &"x".repeat(9000 / stride + 40), Cells::Int32);
        }
    }
}

#[test]
fn native_code_stays_within_its_buffers() {
    for flush_with_end in [true, false] {
        FLUSH_WITH_END.store(flush_with_end, Ordering::Relaxed);
        walk_to_every_edge();
        let mut tally = Tally::default();
        for seed in 0..60 {
            for generate in
                [differential::pxem::case, differential::pixiedust::case, differential::sesos::case]
            {
                generate(&mut Unstructured::new(&entropy(seed, 2048))).unwrap().check(&mut tally);
            }
        }
        assert!(tally.native > 30 && tally.templates > 30, "{tally}");
    }
}

#[test]
fn the_guards_catch_an_overrun() {
    const OVERRUN: &str = "PXEM_TEST_OVERRUN";
    if std::env::var_os(OVERRUN).is_some() {
        let buffer = std::hint::black_box(vec![1u8; 1000]);
        // SAFETY: none. This process exists to fault.
        unsafe { buffer.as_ptr().add(buffer.len()).read_volatile() };
        return;
    }
    let child =
        Command::new(std::env::current_exe().unwrap()).arg("the_guards_catch").env(OVERRUN, "1").output();
    assert_eq!(child.unwrap().status.signal(), Some(libc::SIGSEGV));
}
