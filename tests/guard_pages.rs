//! Sanitizers cannot see generated code, so here the hardware checks it.
//!
//! Every allocation ends exactly at a page that faults, or starts right after one. A large one that has been
//! outgrown is unmapped, so a stale pointer faults too.

#![cfg(target_os = "linux")]
#![allow(unsafe_code)]

#[allow(dead_code, reason = "it needs only some of the harness")]
mod differential;

use std::alloc::{GlobalAlloc, Layout};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};

use differential::pixiedust::literal;
use differential::{GENERATORS, Tally, generate};
use pxem::{Cells, Engine, Options, Program};

/// Blocks below this size are so many that mapping each anew would take too long, so their pages are used again.
const LEAST_UNMAPPED: usize = 256;

static FLUSH_WITH_END: AtomicBool = AtomicBool::new(true);
/// The address of the first free page, or zero. Each free page starts with the address of the next.
static FREE_PAGES: Mutex<usize> = Mutex::new(0);

struct Fenced;

#[global_allocator]
static ALLOCATOR: Fenced = Fenced;

fn page_size() -> usize {
    // SAFETY: it only reads a constant of the system.
    unsafe { libc::sysconf(libc::_SC_PAGESIZE) as usize }
}

/// Whole pages, between two with no access.
fn map_fenced(usable: usize) -> Option<*mut u8> {
    let page = page_size();
    let flags = libc::MAP_PRIVATE | libc::MAP_ANONYMOUS;
    // SAFETY: the mapping is new, and the offset stays within it.
    unsafe {
        let base = libc::mmap(std::ptr::null_mut(), usable + 2 * page, libc::PROT_NONE, flags, -1, 0);
        let is_mapped = base != libc::MAP_FAILED
            && libc::mprotect(base.add(page), usable, libc::PROT_READ | libc::PROT_WRITE) == 0;
        is_mapped.then(|| base.add(page).cast())
    }
}

fn take_free_page() -> Option<*mut u8> {
    let mut first = FREE_PAGES.lock().ok().filter(|first| **first != 0)?;
    let page = std::ptr::with_exposed_provenance_mut::<usize>(*first);
    // SAFETY: `dealloc` wrote the link, and nothing else has the page.
    *first = unsafe { page.read() };
    Some(page.cast())
}

// SAFETY: each block has pages of its own. Its size is a multiple of its alignment, so both placings are aligned.
unsafe impl GlobalAlloc for Fenced {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        let size = layout.pad_to_align().size();
        let usable = size.next_multiple_of(page_size());
        let reused = if size < LEAST_UNMAPPED { take_free_page() } else { None };
        let offset = if FLUSH_WITH_END.load(Ordering::Relaxed) { usable - size } else { 0 };
        reused.or_else(|| map_fenced(usable)).map_or(std::ptr::null_mut(), |start| start.wrapping_add(offset))
    }

    unsafe fn dealloc(&self, pointer: *mut u8, layout: Layout) {
        let page = page_size();
        let size = layout.pad_to_align().size();
        // `alloc` put the block within its first page.
        let start = pointer.wrapping_sub(pointer.addr() % page);
        if size >= LEAST_UNMAPPED {
            // SAFETY: this is the whole of the block's mapping.
            unsafe { libc::munmap(start.sub(page).cast(), size.next_multiple_of(page) + 2 * page) };
        } else if let Ok(mut first) = FREE_PAGES.lock() {
            // SAFETY: the page is no longer in use.
            unsafe { start.cast::<usize>().write(*first) };
            *first = start.expose_provenance();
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
        for seed in 0..40 {
            for (_, generator) in GENERATORS {
                generate(generator, seed).check(&mut tally);
            }
        }
        assert!(tally.native > 30 && tally.templates > 30, "{tally}");
    }
}

#[test]
fn the_guards_catch_an_overrun() {
    const OVERRUN: &str = "PXEM_TEST_OVERRUN";
    if let Ok(size) = std::env::var(OVERRUN) {
        let buffer = std::hint::black_box(vec![1u8; size.parse().unwrap()]);
        // SAFETY: none. This process exists to fault.
        unsafe { buffer.as_ptr().add(buffer.len()).read_volatile() };
        return;
    }
    for size in ["8", "1000"] {
        let child = Command::new(std::env::current_exe().unwrap())
            .arg("the_guards_catch")
            .env(OVERRUN, size)
            .output();
        assert_eq!(child.unwrap().status.signal(), Some(libc::SIGSEGV), "{size}");
    }
}
