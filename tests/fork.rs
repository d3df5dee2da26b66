//! A runner goes on working in a child of `fork`. The test has a process to itself, so no other thread holds a lock.

#![cfg(unix)]
#![allow(unsafe_code)]

use pxem::{Options, Program, Runner};

/// It counts down from the first number that it reads, and then in another loop from the second.
const TWO_LOOPS: &str = "._.c.w\u{1}.-.c.o.c.a._.c.w\u{1}.-.c.n.c.a";

/// Runs it until a region is compiled, which the compiler's thread does in its own time.
fn compiles(runner: &Runner, input: &str) -> bool {
    (0..2000).any(|_| runner.run(input.as_bytes(), std::io::sink()).unwrap().regions > 0)
}

/// Says whether `work` gives true in a child.
fn in_a_child(work: impl FnOnce() -> bool) -> bool {
    let mut status = 0;
    // SAFETY: the child never returns from here, and the status outlives the call.
    unsafe {
        match libc::fork() {
            0 => {
                let outcome = std::panic::catch_unwind(std::panic::AssertUnwindSafe(work));
                libc::_exit(i32::from(!outcome.unwrap_or(false)))
            }
            child => libc::waitpid(child, &mut status, 0) == child && status == 0,
        }
    }
}

#[test]
fn a_warm_runner_compiles_and_is_dropped_in_a_child() {
    let mut runner = Some(Program::pxem(TWO_LOOPS, "").unwrap().prepare(&Options::default()));
    assert!(compiles(runner.as_ref().unwrap(), "100000 0"));
    assert!(in_a_child(|| runner.take().is_some()), "dropping it at once");
    assert!(in_a_child(|| compiles(&runner.take().unwrap(), "0 100000")), "compiling, and then dropping it");
    assert!(compiles(&runner.unwrap(), "0 100000"));
}
