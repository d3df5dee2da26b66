//! Signals: ending a run in good order, and flushing its output while it spins.
//!
//! A handler raises flags, which the interpreter polls, and [preempts](preempt) native code, which does not.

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

/// How often to ring once the time limit has passed.
const OVERDUE: Duration = Duration::from_millis(5);
/// What the timers send. Nothing else uses it, and it does no harm to a process that does not expect it.
const TICK: c_int = libc::SIGURG;
const TERMINATION: [c_int; 3] = [libc::SIGINT, libc::SIGTERM, libc::SIGHUP];
/// A shell reports the death of a process by a signal as this plus the signal's number.
const KILLED: c_int = 128;

static TICKER: OnceLock<Timer> = OnceLock::new();
static FLAGS: OnceLock<Arc<AlarmFlags>> = OnceLock::new();
static CAUGHT: AtomicI32 = AtomicI32::new(0);
static CTRL_C: AtomicBool = AtomicBool::new(false);
static RESUMPTIONS: AtomicU32 = AtomicU32::new(0);

pub fn alarm_flags() -> Option<Arc<AlarmFlags>> {
    Some(Arc::clone(FLAGS.get_or_init(Arc::default)))
}

/// A process inherits its mask, which may block any signal.
fn unblock(signals: &[c_int]) {
    // SAFETY: all zeros are an empty set, which outlives the calls.
    unsafe {
        let mut set: libc::sigset_t = std::mem::zeroed();
        signals.iter().for_each(|&signal| _ = libc::sigaddset(&mut set, signal));
        libc::pthread_sigmask(libc::SIG_UNBLOCK, &set, std::ptr::null_mut());
    }
}

/// Returns the action that was there.
fn set_action(signal: c_int, handler: libc::sighandler_t, flags: c_int) -> libc::sighandler_t {
    // SAFETY: all zeros are a valid action, and this module's handlers do only what is safe in one.
    unsafe {
        let [mut action, mut old]: [libc::sigaction; 2] = std::mem::zeroed();
        (action.sa_sigaction, action.sa_flags) = (handler, flags | libc::SA_SIGINFO);
        // A handler may wait for the output to be read, and must still be told to end, and be ended.
        libc::sigaddset(&mut action.sa_mask, TICK);
        libc::sigaction(signal, &action, &mut old);
        old.sa_sigaction
    }
}

fn address(handler: extern "C" fn(c_int, *mut siginfo_t, *mut c_void)) -> libc::sighandler_t {
    handler as libc::sighandler_t
}

extern "C" fn ring(_: c_int, _: *mut siginfo_t, interrupted: *mut c_void) {
    FLAGS.get().inspect(|flags| flags.rings.store(true, Ordering::SeqCst));
    // SAFETY: the kernel gave this context.
    if unsafe { preempt::answer(interrupted) } == preempt::Found::InHelper {
        TICKER.get().inspect(|ticker| _ = ticker.set(RETRY, FLUSH_INTERVAL));
    }
}

extern "C" fn interrupt(signal: c_int, info: *mut siginfo_t, interrupted: *mut c_void) {
    if CAUGHT.compare_exchange(0, signal, Ordering::SeqCst, Ordering::SeqCst).is_ok() {
        FLAGS.get().inspect(|flags| flags.is_interrupted.store(true, Ordering::SeqCst));
        set_action(libc::SIGALRM, address(give_up), 0);
        // The alarm must get through both while this handler waits for a reader, and once it has returned.
        unblock(&[libc::SIGALRM]);
        // SAFETY: the kernel gave this context, and gives the thread its mask back from there.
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
    // SAFETY: it takes no pointer.
    unsafe { libc::_exit(KILLED + signal) };
}

extern "C" fn note_resumption(_: c_int, _: *mut siginfo_t, _: *mut c_void) {
    RESUMPTIONS.fetch_add(1, Ordering::SeqCst);
}

/// A signal that `nohup` ignores stays ignored.
fn handle_unless_ignored(signals: &[c_int], handler: libc::sighandler_t) {
    for &signal in signals {
        if set_action(signal, handler, 0) == libc::SIG_IGN {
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
    let rings_at = |timeout: Duration| {
        Timer::new(Clock::Wall, TICK).is_some_and(|timer| timer.set(timeout.saturating_add(RETRY), OVERDUE))
    };
    timeout.is_none_or(rings_at) && TICKER.get_or_init(|| ticker).set(FLUSH_INTERVAL, FLUSH_INTERVAL)
}

pub fn is_caught() -> bool {
    CAUGHT.load(Ordering::SeqCst) != 0
}

/// Dies of the signal that was caught, so that a shell sees why.
pub fn die_if_caught() {
    if is_caught() {
        let signal = CAUGHT.load(Ordering::SeqCst);
        set_action(signal, libc::SIG_DFL, 0);
        // Its own handler may still be running, and waiting for the output to be read.
        unblock(&[signal]);
        // SAFETY: neither takes a pointer.
        unsafe {
            libc::raise(signal);
            // Process 1, as in a container, cannot die of a signal that it sends itself.
            libc::_exit(KILLED + signal);
        }
    }
}
