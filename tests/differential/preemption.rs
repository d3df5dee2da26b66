//! Preempts native code as the command does, from a signal handler, but thousands of times as often.

#![allow(unsafe_code)]

use std::cell::Cell;

thread_local!(static PREEMPTIONS: Cell<u64> = const { Cell::new(0) });

/// Does `work` while a timer keeps interrupting this thread. Also returns how often it caught generated code.
pub fn while_preempting<T>(work: impl FnOnce() -> T) -> (T, u64) {
    #[cfg(target_os = "linux")]
    let _timer = linux::Timer::start();
    let result = work();
    (result, PREEMPTIONS.take())
}

#[cfg(target_os = "linux")]
mod linux {
    use libc::{c_int, c_void, siginfo_t};

    const INTERVAL: libc::timespec = libc::timespec { tv_sec: 0, tv_nsec: 40_000 };

    pub struct Timer(libc::timer_t);

    extern "C" fn preempt(_: c_int, _: *mut siginfo_t, interrupted: *mut c_void) {
        // SAFETY: the kernel gave this context.
        let was_preempted = unsafe { pxem::__preempt(interrupted) };
        super::PREEMPTIONS.set(super::PREEMPTIONS.get() + u64::from(was_preempted));
    }

    impl Timer {
        pub fn start() -> Self {
            // SAFETY: all zeros are a valid action and a valid event, and each call is given its own types.
            unsafe {
                let mut action: libc::sigaction = std::mem::zeroed();
                action.sa_sigaction = preempt as *const () as libc::sighandler_t;
                action.sa_flags = libc::SA_SIGINFO | libc::SA_RESTART;
                assert_eq!(libc::sigaction(libc::SIGVTALRM, &action, std::ptr::null_mut()), 0);

                let mut event: libc::sigevent = std::mem::zeroed();
                event.sigev_notify = libc::SIGEV_THREAD_ID;
                event.sigev_notify_thread_id = libc::gettid();
                event.sigev_signo = libc::SIGVTALRM;
                let mut timer = std::ptr::null_mut();
                assert_eq!(libc::timer_create(libc::CLOCK_MONOTONIC, &mut event, &mut timer), 0);
                let times = libc::itimerspec { it_interval: INTERVAL, it_value: INTERVAL };
                assert_eq!(libc::timer_settime(timer, 0, &times, std::ptr::null_mut()), 0);
                Self(timer)
            }
        }
    }

    impl Drop for Timer {
        fn drop(&mut self) {
            // SAFETY: this timer exists until now.
            unsafe { libc::timer_delete(self.0) };
        }
    }
}
