//! A signal may preempt a run between any two instructions. These tests put one between every two.
//!
//! The processor's trap flag raises SIGTRAP after each instruction, and the handler does what the command's does.

#![cfg(all(target_os = "linux", target_arch = "x86_64"))]
#![allow(unsafe_code)]

use std::cell::Cell;
use std::io::{self, Read, Write};
use std::time::Duration;

use libc::{c_int, c_void, siginfo_t};
use pxem::{Engine, ErrorKind, Options, Program, Runner};

const TRAP_FLAG: i64 = 1 << 8;
const TIME_LIMIT: Duration = Duration::from_millis(40);

thread_local! {
    static STEPS_LEFT: Cell<u32> = const { Cell::new(0) };
    static PREEMPTIONS: Cell<u32> = const { Cell::new(0) };
    /// After so many preemptions, the handler waits out the time limit and preempts at the same address again.
    static LATE_AFTER: Cell<Option<u32>> = const { Cell::new(None) };
}

extern "C" fn preempt(_: c_int, _: *mut siginfo_t, interrupted: *mut c_void) {
    STEPS_LEFT.set(STEPS_LEFT.get().saturating_sub(1));
    // SAFETY: the kernel gave this context.
    unsafe {
        PREEMPTIONS.set(PREEMPTIONS.get() + u32::from(pxem::__preempt(interrupted)));
        if LATE_AFTER.get() == Some(PREEMPTIONS.get()) {
            LATE_AFTER.set(None);
            std::thread::sleep(TIME_LIMIT);
            pxem::__preempt(interrupted);
            STEPS_LEFT.set(0);
        }
        if STEPS_LEFT.get() == 0 {
            (*interrupted.cast::<libc::ucontext_t>()).uc_mcontext.gregs[libc::REG_EFL as usize] &= !TRAP_FLAG;
        }
    }
}

/// Preempts this thread after each of its next so many instructions.
fn start_stepping(steps: u32) {
    STEPS_LEFT.set(steps);
    // SAFETY: all zeros are a valid action, and the handler is there before the flag is set.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = preempt as *const () as libc::sighandler_t;
        action.sa_flags = libc::SA_SIGINFO;
        assert_eq!(libc::sigaction(libc::SIGTRAP, &action, std::ptr::null_mut()), 0);
        std::arch::asm!("pushfq", "or qword ptr [rsp], {}", "popfq", const TRAP_FLAG);
    }
}

/// Returns how often generated code was preempted.
fn stop_stepping() -> u32 {
    STEPS_LEFT.set(0);
    PREEMPTIONS.take()
}

fn preemptible(assembly: &str) -> Runner {
    let mut options = Options::default();
    options.hot_threshold = Some(2);
    options.__allow_preemption();
    Program::sesos_assembly(assembly).unwrap().prepare(&options)
}

/// Its first write fails, and starts the stepping. The later ones succeed, so no tick has a failure to report.
struct FailsOnce(bool);

impl Write for FailsOnce {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if std::mem::replace(&mut self.0, true) {
            return Ok(bytes.len());
        }
        start_stepping(20_000);
        Err(io::ErrorKind::StorageFull.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

#[test]
fn a_tick_just_after_a_helper_has_failed_leaves_its_verdict() {
    // A helper prints each number, and flushes when the buffer is full.
    let error =
        preemptible("set numout, add 1000000, nop, put, jnz").run(io::empty(), FailsOnce(false)).unwrap_err();
    assert!(stop_stepping() > 0);
    assert_eq!(error.kind(), ErrorKind::Io);
}

#[test]
fn a_tick_finds_a_call_either_whole_or_not_at_all() {
    let runner = preemptible("set mask, add 9, jmp, put, sub 1, jnz");
    runner.run(io::empty(), io::sink()).unwrap();
    let mut output = Vec::with_capacity(100);
    start_stepping(200_000);
    let stats = runner.run(io::empty(), &mut output);
    assert!(stop_stepping() > 0 && stats.unwrap().native_entries > 0);
    assert_eq!(output, [9, 8, 7, 6, 5, 4, 3, 2, 1]);
}

/// Reading it starts the stepping.
struct StartsStepping;

impl Read for StartsStepping {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        start_stepping(20_000);
        Ok(0)
    }
}

#[test]
fn a_time_limit_names_the_loop_from_any_instruction_of_template_code() {
    let mut options = Options::default();
    options.engine = Engine::Template;
    options.timeout = Some(TIME_LIMIT);
    // Each iteration then also runs the code that leaves the piece, and the code that enters it.
    options.hot_threshold = Some(1);
    options.__allow_preemption();
    let program = Program::brainfuck("+[>,<]").unwrap();
    let mut landed = 0;
    for preemptions in 1..60 {
        LATE_AFTER.set(Some(preemptions));
        let error = program.prepare(&options).run(StartsStepping, io::sink()).unwrap_err();
        stop_stepping();
        // On a busy machine, the time may run out before that instruction comes.
        if LATE_AFTER.take().is_none() {
            landed += 1;
            let report = format!("{error:#}");
            assert!(report.contains("the loop from `[`"), "after {preemptions}: {report}");
        }
    }
    assert!(landed > 0);
}
