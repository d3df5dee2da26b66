//! A flag that a timer raises. Reading the clock in a loop would be slow; reading a flag is not.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, mpsc};
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use super::Stop;
use crate::Options;

const FLUSH_INTERVAL: Duration = Duration::from_millis(50);

pub struct Alarm {
    ringing: Arc<AtomicBool>,
    deadline: Option<Instant>,
    /// Dropping the sender ends the thread.
    timer: Option<(mpsc::Sender<()>, JoinHandle<()>)>,
}

impl Alarm {
    /// Starts a thread only if the options need one.
    pub fn start(options: &Options) -> Result<Self, Stop> {
        let ringing = Arc::new(AtomicBool::new(false));
        let deadline = options.timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        let mut alarm = Self { ringing: Arc::clone(&ringing), deadline, timer: None };
        if options.interruptible() {
            let interval = if options.flush_promptly { FLUSH_INTERVAL } else { Duration::MAX };
            let (sender, receiver) = mpsc::channel();
            let ring = move || {
                let left =
                    || deadline.map_or(Duration::MAX, |at| at.saturating_duration_since(Instant::now()));
                let pause = || left().clamp(Duration::from_millis(1), interval);
                while receiver.recv_timeout(pause()) == Err(mpsc::RecvTimeoutError::Timeout) {
                    ringing.store(true, Ordering::Relaxed);
                }
            };
            let thread = thread::Builder::new().stack_size(128 << 10).spawn(ring);
            alarm.timer = Some((sender, thread.map_err(|_| Stop::Allocation)?));
        }
        Ok(alarm)
    }

    pub fn flag(&self) -> &AtomicBool {
        &self.ringing
    }

    pub fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    pub fn check_deadline(&self) -> Result<(), Stop> {
        match self.deadline {
            Some(deadline) if Instant::now() >= deadline => Err(Stop::Timeout),
            _ => Ok(()),
        }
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
