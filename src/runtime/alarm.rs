//! A flag that a timer raises. Reading the clock in a loop would be slow; reading a flag is not.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use super::system::HAS_THREADS;
use super::{AlarmFlags, Instant, Limits, Stop, Supervision};

pub const FLUSH_INTERVAL: Duration = Duration::from_millis(50);
/// Samples start this close together, and thin out so that a long run takes no more than thousands.
const FIRST_SAMPLE: Duration = Duration::from_micros(100);
const SAMPLE_THINNING: u32 = 1000;
/// The thread keeps ringing after the deadline, and waits this long each time.
const OVERDUE_INTERVAL: Duration = Duration::from_millis(1);
const THREAD_STACK: usize = 128 << 10;

pub struct Alarm {
    flags: Arc<AlarmFlags>,
    deadline: Option<Instant>,
    /// When to ring next, if the run has to watch the clock itself.
    due: Option<Instant>,
    /// Dropping the sender ends the thread.
    timer: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Alarm {
    /// Starts a thread only if one is needed.
    pub fn start(limits: &Limits, supervision: &Supervision) -> Result<Self, Stop> {
        let started = Instant::now();
        let flags = supervision.flags.clone().unwrap_or_default();
        let deadline = limits.timeout.and_then(|timeout| started.checked_add(timeout));
        let mut alarm = Self { flags: Arc::clone(&flags), deadline, due: None, timer: None };
        let Supervision { flushes_by_timer, takes_samples, .. } = *supervision;
        if supervision.needs_thread && !HAS_THREADS {
            alarm.due = Some(started + FLUSH_INTERVAL);
        } else if supervision.needs_thread {
            let interval = move || {
                if takes_samples {
                    (started.elapsed() / SAMPLE_THINNING).clamp(FIRST_SAMPLE, FLUSH_INTERVAL)
                } else if flushes_by_timer {
                    FLUSH_INTERVAL
                } else {
                    Duration::MAX
                }
            };
            let (sender, receiver) = mpsc::channel();
            let ring = move || {
                let left =
                    || deadline.map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
                let pause = || left().max(OVERDUE_INTERVAL).min(interval());
                while receiver.recv_timeout(pause()) == Err(mpsc::RecvTimeoutError::Timeout) {
                    flags.rings.store(true, Ordering::Relaxed);
                }
            };
            let thread = thread::Builder::new().stack_size(THREAD_STACK).spawn(ring);
            // Without the thread, output is only late. But no limit would hold, and no sample be taken.
            let is_vital = deadline.is_some() || limits.max_output.is_some() || takes_samples;
            match thread {
                Ok(thread) => alarm.timer = Some((sender, thread)),
                Err(_) if is_vital => return Err(Stop::Allocation),
                Err(_) => {}
            }
        }
        Ok(alarm)
    }

    #[inline]
    pub fn watch_clock(&mut self) {
        if !HAS_THREADS && self.due.is_some_and(|due| Instant::now() >= due) {
            self.due = Some(Instant::now() + FLUSH_INTERVAL);
            self.flags.rings.store(true, Ordering::Relaxed);
        }
    }

    #[inline]
    pub fn flag(&self) -> &AtomicBool {
        &self.flags.rings
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn check_deadline(&self) -> Result<(), Stop> {
        if self.flags.is_interrupted.load(Ordering::Relaxed) {
            return Err(Stop::Interrupted);
        }
        if self.deadline.is_some_and(|deadline| Instant::now() >= deadline) {
            return Err(Stop::Timeout);
        }
        Ok(())
    }
}

impl Drop for Alarm {
    fn drop(&mut self) {
        if let Some((sender, thread)) = self.timer.take() {
            drop(sender);
            let _ = thread.join();
        }
    }
}
