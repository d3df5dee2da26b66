//! What a run may use, and who is to watch over that.

use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Duration;

/// The limits of one run. [`Options`](crate::Options) says what each means.
#[derive(Clone, Copy)]
pub struct Limits {
    pub timeout: Option<Duration>,
    pub fuel: Option<u64>,
    pub max_memory: u64,
    pub max_depth: u64,
    pub max_output: Option<u64>,
}

/// The flags of an alarm. The command gives a run its own, which its signal handlers raise.
#[derive(Debug, Default)]
pub struct AlarmFlags {
    pub rings: AtomicBool,
    pub is_interrupted: AtomicBool,
}

/// What must happen now and then while a program runs.
pub struct Supervision {
    /// The flags that signal handlers raise, if there are such handlers.
    pub flags: Option<Arc<AlarmFlags>>,
    /// Whether a thread must ring the alarm.
    pub needs_thread: bool,
    /// Whether that thread must see to it that output is flushed.
    pub flushes_by_timer: bool,
    /// Whether to note where the program is, many times a second.
    pub takes_samples: bool,
    /// Whether to warn of input that seems to have been misread.
    pub warns: bool,
    /// Whether the engine is to pause once the alarm has rung.
    pub pauses: bool,
}
