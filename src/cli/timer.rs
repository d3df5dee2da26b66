//! Timers that send a signal to the thread which made them.
//!
//! They are the process's own. The interval timers of `setitimer` are not: a parent may have set one as a
//! limit, which must go on running.

#![allow(unsafe_code)]

use std::time::Duration;

use libc::c_int;

#[derive(Clone, Copy)]
pub enum Clock {
    /// It stands still while the thread waits.
    Processor,
    Wall,
}

/// It lasts as long as the process.
pub struct Timer(#[cfg_attr(not(target_os = "linux"), allow(dead_code))] usize);

#[cfg(target_os = "linux")]
impl Timer {
    /// `None` if the system refuses.
    pub fn new(clock: Clock, signal: c_int) -> Option<Self> {
        let clock = match clock {
            Clock::Processor => libc::CLOCK_THREAD_CPUTIME_ID,
            Clock::Wall => libc::CLOCK_MONOTONIC,
        };
        let mut id = std::ptr::null_mut();
        // SAFETY: all zeros are a valid `sigevent`, and this kind of event calls no function. `timer_create` only
        // reads it and writes `id`, and keeps neither pointer.
        let status = unsafe {
            let mut event: libc::sigevent = std::mem::zeroed();
            event.sigev_notify = libc::SIGEV_THREAD_ID;
            event.sigev_notify_thread_id = libc::gettid();
            event.sigev_signo = signal;
            libc::timer_create(clock, &mut event, &mut id)
        };
        (status == 0).then(|| Self(id.expose_provenance()))
    }

    /// Says whether the system has accepted it. A signal handler may call this.
    pub fn set(&self, first: Duration, interval: Duration) -> bool {
        // Seconds have 32 bits on some systems.
        let timespec = |time: Duration| libc::timespec {
            tv_sec: time.as_secs().min(i32::MAX as u64) as _,
            tv_nsec: time.subsec_nanos() as _,
        };
        let times = libc::itimerspec { it_value: timespec(first), it_interval: timespec(interval) };
        let id = std::ptr::with_exposed_provenance_mut(self.0);
        // SAFETY: the id came from `timer_create`, and the timer is never deleted. `times` is only read, and null
        // is accepted for the old setting. The call is async-signal-safe.
        unsafe { libc::timer_settime(id, 0, &times, std::ptr::null_mut()) == 0 }
    }
}

/// Other systems cannot aim a timer at one thread.
#[cfg(not(target_os = "linux"))]
impl Timer {
    pub fn new(_: Clock, _: c_int) -> Option<Self> {
        None
    }

    pub fn set(&self, _: Duration, _: Duration) -> bool {
        false
    }
}
