//! Signals: ending a run in good order, and flushing its output while it spins.
//!
//! A handler raises flags, which the interpreter polls, and [preempts](preempt) native code, which does not.
//!
//! # What a handler may do
//!
//! A handler may interrupt anything, even the allocator while that holds its lock. So those here only use atomics,
//! read a `OnceLock` without waiting for it, and make calls that POSIX lists as async-signal-safe.
//!
//! The exception is answering the alarm, which allocates and writes the output. [`preempt::answer`] does that only
//! if the interrupted instruction is in generated code, where this thread holds no lock and has no Rust half done.
//!
//! # Which thread it runs on
//!
//! The timers aim [`TICK`] at the thread that runs the program. Any other signal may land on any thread, such as
//! the compiler's. There it finds no generated code and only raises the flags, which the program's thread sees at
//! its next poll or tick.

#![allow(unsafe_code)]

use std::sync::atomic::{AtomicBool, AtomicI32, AtomicU32, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Duration;

use libc::{c_int, c_void, siginfo_t};

use super::timer::{Clock, Timer};
use crate::runtime::{AlarmFlags, FLUSH_INTERVAL, preempt};

/// The seconds that a run has to end in, in case its output is blocked.
const GRACE: u32 = 2;
/// How soon to ring again, after a signal that could not be answered.
const RETRY: Duration = Duration::from_millis(1);
/// How long after the time limit to ring. The run sets its own deadline a moment after the timer is set, and a
/// signal that comes before that deadline does not end the run.
const DEADLINE_MARGIN: Duration = Duration::from_millis(1);
/// How often to ring once the time limit has passed.
const OVERDUE: Duration = Duration::from_millis(5);
/// What the timers send. Nothing else uses it, and it does no harm to a process that does not expect it.
const TICK: c_int = libc::SIGURG;
const TERMINATION: [c_int; 3] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP];
/// A shell reports the death of a process by a signal as this plus the signal's number.
const KILLED: c_int = 128;

/// The timer that has the output flushed.
static TICKER: OnceLock<Timer> = OnceLock::new();
static FLAGS: OnceLock<Arc<AlarmFlags>> = OnceLock::new();
/// The first signal that has asked the command to end, or zero.
static CAUGHT: AtomicI32 = AtomicI32::new(0);
static CTRL_C: AtomicBool = AtomicBool::new(false);
static RESUMPTIONS: AtomicU32 = AtomicU32::new(0);

pub fn alarm_flags() -> Option<Arc<AlarmFlags>> {
    Some(Arc::clone(FLAGS.get_or_init(Arc::default)))
}

/// A process inherits its mask, which may block any signal.
fn unblock(signals: &[c_int]) {
    // SAFETY: a `sigset_t` is plain integers, so all zeros are a valid one, with no signal in it. The calls keep no
    // pointer to it, and the last accepts null for the old mask.
    unsafe {
        let mut set: libc::sigset_t = std::mem::zeroed();
        for &signal in signals {
            libc::sigaddset(&mut set, signal);
        }
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, std::ptr::null_mut());
    }
}

/// Returns the action that was there. `handler` must be `SIG_DFL`, `SIG_IGN`, or the [`address`] of one in this file.
fn set_action(signal: c_int, handler: libc::sighandler_t, flags: c_int) -> libc::sighandler_t {
    // SAFETY: a `sigaction` holds only integers and optional pointers, so all zeros are a valid one. This function is
    // private, and each handler that it is given takes the three arguments that `SA_SIGINFO` promises. Each may run
    // on any thread at any instruction, for the reasons in the module's comment.
    unsafe {
        let mut action: libc::sigaction = std::mem::zeroed();
        let mut old: libc::sigaction = std::mem::zeroed();
        action.sa_sigaction = handler;
        action.sa_flags = flags | libc::SA_SIGINFO;
        // Only ticks are held back while a handler runs. It may wait for the output to be read, so the signals
        // that end the process must still get through.
        libc::sigaddset(&mut action.sa_mask, TICK);
        libc::sigaction(signal, &action, &mut old);
        old.sa_sigaction
    }
}

fn address(handler: extern "C" fn(c_int, *mut siginfo_t, *mut c_void)) -> libc::sighandler_t {
    handler as libc::sighandler_t
}

/// Rings the alarm, and answers it on the spot if the signal has landed in generated code.
extern "C" fn ring(_: c_int, _: *mut siginfo_t, interrupted: *mut c_void) {
    if let Some(flags) = FLAGS.get() {
        flags.rings.store(true, Ordering::SeqCst);
    }
    // SAFETY: only the kernel and `interrupt` call this. Both pass the third argument of the `SA_SIGINFO` handler
    // that is running, which is this thread's interrupted context. If the signal has interrupted another handler,
    // that context's address is not in generated code, so the alarm is never answered twice at once.
    let found = unsafe { preempt::answer(interrupted) };
    if found == preempt::Found::InHelper
        && let Some(ticker) = TICKER.get()
    {
        ticker.set(RETRY, FLUSH_INTERVAL);
    }
}

/// Asks the run to end, and has the process die after [`GRACE`] if it has not. Only the first signal counts.
extern "C" fn interrupt(signal: c_int, info: *mut siginfo_t, interrupted: *mut c_void) {
    if CAUGHT.compare_exchange(0, signal, Ordering::SeqCst, Ordering::SeqCst).is_ok() {
        if let Some(flags) = FLAGS.get() {
            flags.is_interrupted.store(true, Ordering::SeqCst);
        }
        set_action(libc::SIGALRM, address(give_up), 0);
        // SIGALRM must get through while this handler waits for a reader. It must also once the handler has
        // returned, when the kernel restores the thread's mask from the context.
        unblock(&[libc::SIGALRM]);
        // SAFETY: only the kernel calls this, as an `SA_SIGINFO` handler. So `interrupted` is a `ucontext_t` that is
        // this handler's to change until it returns. Both calls are async-signal-safe.
        unsafe {
            libc::sigdelset(&raw mut (*interrupted.cast::<libc::ucontext_t>()).uc_sigmask, libc::SIGALRM);
            libc::alarm(GRACE);
        }
        ring(signal, info, interrupted);
    }
}

extern "C" fn give_up(_: c_int, _: *mut siginfo_t, _: *mut c_void) {
    die_if_caught();
}

extern "C" fn die(signal: c_int, _: *mut siginfo_t, _: *mut c_void) {
    // SAFETY: `_exit` is async-signal-safe. Unlike `exit`, it runs no destructor and flushes nothing, so it cannot
    // meet a lock or a buffer that the interrupted code was using.
    unsafe { libc::_exit(KILLED + signal) };
}

extern "C" fn note_resumption(_: c_int, _: *mut siginfo_t, _: *mut c_void) {
    RESUMPTIONS.fetch_add(1, Ordering::SeqCst);
}

/// A signal that `nohup` ignores stays ignored.
fn handle_unless_ignored(signals: &[c_int], handler: libc::sighandler_t) {
    for &signal in signals {
        let before = set_action(signal, handler, 0);
        if before == libc::SIG_IGN {
            set_action(signal, libc::SIG_IGN, 0);
        }
    }
    unblock(signals);
}

/// Process 1, as in a container, gets no signal that it has no handler for.
pub fn stay_mortal() {
    if std::process::id() == 1 {
        handle_unless_ignored(&TERMINATION, address(die));
        handle_unless_ignored(&[libc::SIGQUIT], address(die));
    }
}

/// From now on, SIGINT, SIGTERM and SIGHUP only ask the command to end.
pub fn catch_termination() {
    handle_unless_ignored(&TERMINATION, address(interrupt));
}

/// From now on, SIGINT is only noted, for [`take_ctrl_c`].
pub fn catch_ctrl_c() {
    extern "C" fn note(_: c_int, _: *mut siginfo_t, _: *mut c_void) {
        CTRL_C.store(true, Ordering::SeqCst);
    }
    set_action(libc::SIGINT, address(note), libc::SA_RESTART);
    unblock(&[libc::SIGINT]);
}

/// Whether SIGINT has come since the last call.
pub fn take_ctrl_c() -> bool {
    CTRL_C.swap(false, Ordering::SeqCst)
}

/// For a command that starts other processes and times them.
pub fn watch_children_and_pauses() {
    // If this is ignored, as a parent may have left it, children vanish without a status.
    set_action(libc::SIGCHLD, libc::SIG_DFL, 0);
    set_action(libc::SIGCONT, address(note_resumption), libc::SA_RESTART);
    unblock(&[libc::SIGCONT]);
}

/// How often the process has gone on after being stopped, as by Ctrl-Z.
pub fn resumptions() -> u32 {
    RESUMPTIONS.load(Ordering::SeqCst)
}

/// Has signals ring the alarm while the program works, and from its time limit on. Says whether they will.
pub fn ring_regularly(timeout: Option<Duration>) -> bool {
    set_action(TICK, address(ring), libc::SA_RESTART);
    unblock(&[TICK]);
    let Some(ticker) = Timer::new(Clock::Processor, TICK) else { return false };
    if let Some(timeout) = timeout {
        let Some(timer) = Timer::new(Clock::Wall, TICK) else { return false };
        if !timer.set(timeout.saturating_add(DEADLINE_MARGIN), OVERDUE) {
            return false;
        }
    }
    TICKER.get_or_init(|| ticker).set(FLUSH_INTERVAL, FLUSH_INTERVAL)
}

pub fn is_caught() -> bool {
    CAUGHT.load(Ordering::SeqCst) != 0
}

/// Dies of the signal that was caught, so that a shell sees why. A handler may call this.
pub fn die_if_caught() {
    if is_caught() {
        let signal = CAUGHT.load(Ordering::SeqCst);
        set_action(signal, libc::SIG_DFL, 0);
        // Its own handler may still be running, and waiting for the output to be read.
        unblock(&[signal]);
        // SAFETY: both are async-signal-safe, as they must be when `give_up` calls this. The signal has its default
        // action again, so each ends the process without running any more of its code.
        unsafe {
            libc::raise(signal);
            // Process 1, as in a container, cannot die of a signal that it sends itself.
            libc::_exit(KILLED + signal);
        }
    }
}
