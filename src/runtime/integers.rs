//! Exact integers.
//!
//! A *small* word stands for itself, and the lowest words are handles to integers on a heap. Native
//! code may copy and drop handles freely, so the heap is traced rather than reference-counted. An
//! integer that fits a small word is never on the heap.

use std::borrow::Cow;
use std::sync::mpsc;

use dashu_int::{IBig, Sign};

pub use super::stop::MAX_OPERATION;
use super::system::{HAS_THREADS, keep_freed_memory};
use super::{Instant, Stop, try_push};

/// How many of the lowest words are handles.
const HANDLES: i64 = 1 << 40;
pub const MIN_SMALL: i64 = i64::MIN + HANDLES;
/// What an integer costs beyond its digits: its slot, and the allocator's bookkeeping.
const OVERHEAD: usize = 64;
/// From this many bytes of workspace, one operation may take long enough to overshoot a timeout.
pub const SLOW: usize = 256 << 10;

/// Work on fewer bytes than this does not ask the system for its memory first.
const LEAST_PROBED: usize = 4 << 10;

#[derive(Clone, Default)]
pub struct Heap {
    /// Free slots hold zero.
    slots: Vec<IBig>,
    free: Vec<usize>,
    size: usize,
    /// The freed bytes that the allocator has been asked to keep.
    kept: usize,
}

fn size_of(value: &IBig) -> usize {
    size_of_val(value.as_sign_words().1) + OVERHEAD
}

fn slot_of(handle: i64) -> usize {
    handle.abs_diff(i64::MIN) as usize
}

impl Heap {
    pub fn get(&self, cell: i64) -> Cow<'_, IBig> {
        if cell >= MIN_SMALL { Cow::Owned(cell.into()) } else { Cow::Borrowed(&self.slots[slot_of(cell)]) }
    }

    pub fn put(&mut self, value: IBig) -> Result<i64, Stop> {
        if let Some(word) = i64::try_from(&value).ok().filter(|&word| word >= MIN_SMALL) {
            return Ok(word);
        }
        self.size += size_of(&value);
        let slot = match self.free.pop() {
            Some(slot) => slot,
            None => {
                probe_now_and_then(self.slots.len())?;
                try_push(&mut self.slots, IBig::ZERO)?;
                self.slots.len() - 1
            }
        };
        self.slots[slot] = value;
        Ok(i64::MIN + slot as i64)
    }

    /// The bytes on the heap, garbage included.
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn size_of(&self, cell: i64) -> usize {
        size_of(&self.get(cell))
    }

    #[inline]
    pub fn low_byte(&self, cell: i64) -> u8 {
        if cell >= MIN_SMALL { cell as u8 } else { low_byte(&self.get(cell)) }
    }

    pub fn decimal(&self, cell: i64, deadline: Option<Instant>) -> Result<String, Stop> {
        let value = self.get(cell).into_owned();
        guarded(workspace(size_of(&value)), deadline, move || value.to_string())
    }

    /// For a trace or an error: a long number loses its middle, and a huge one is not spelled at all.
    pub fn abridged(&self, cell: i64) -> String {
        const HUGE: usize = 16 << 10;
        let digits = (self.size_of(cell) < HUGE).then(|| self.decimal(cell, None).ok()).flatten();
        digits.map_or_else(|| "(huge)".to_owned(), abridge)
    }

    /// The number with these decimal digits.
    pub fn parse(&mut self, negative: bool, digits: Vec<u8>, deadline: Option<Instant>) -> Result<i64, Stop> {
        let parse = |digits: &[u8]| str::from_utf8(digits).ok()?.parse::<IBig>().ok();
        let value = guarded(workspace(digits.len()), deadline, move || parse(&digits))?.unwrap_or_default();
        self.put(if negative { -value } else { value })
    }

    /// Frees every integer that no root is a handle to.
    pub fn collect(&mut self, roots: impl Iterator<Item = i64>) {
        if self.size > self.kept {
            self.kept = 2 * self.size;
            keep_freed_memory(self.kept);
        }
        let mut live = vec![false; self.slots.len()];
        for handle in roots.filter(|&cell| cell < MIN_SMALL) {
            live[slot_of(handle)] = true;
        }
        // Dead slots at the end go for good, so that later sweeps do not pay for an old peak.
        self.slots.truncate(live.iter().rposition(|&live| live).map_or(0, |last| last + 1));
        self.free.clear();
        self.size = 0;
        for (slot, value) in self.slots.iter_mut().enumerate().rev() {
            if live[slot] {
                self.size += size_of(value);
            } else {
                *value = IBig::ZERO;
                self.free.push(slot);
            }
        }
    }
}

/// A cell's digits, with its character beside them if that is printable ASCII.
pub fn with_character(digits: String) -> String {
    match digits.parse::<u8>() {
        Ok(byte @ b' '..=b'~') => format!("{digits}'{}'", char::from(byte)),
        _ => digits,
    }
}

fn abridge(digits: String) -> String {
    const KEPT: usize = 16;
    match digits.len().checked_sub(2 * KEPT) {
        Some(hidden @ KEPT..) => format!("{}({hidden} digits){}", &digits[..KEPT], &digits[KEPT + hidden..]),
        _ => digits,
    }
}

/// Of the two's complement.
pub fn low_byte(value: &IBig) -> u8 {
    let (sign, words) = value.as_sign_words();
    let byte = words.first().map_or(0, |&word| word as u8);
    if sign == Sign::Negative { byte.wrapping_neg() } else { byte }
}

/// About the memory that it takes to multiply, divide or convert integers of so many bytes.
pub fn workspace(bytes: usize) -> usize {
    const FACTOR: usize = 8;
    // No allocation can be larger, and the cap leaves room to add other sizes where addresses have 32 bits.
    bytes.saturating_mul(FACTOR).min(isize::MAX as usize)
}

/// The integer crate cannot report a failed allocation, so ask for the memory first.
pub fn probe(bytes: usize) -> Result<(), Stop> {
    /// The trial is for so many times the bytes, and so many more.
    const FACTOR: usize = 2;
    const MARGIN: usize = 64 << 10;
    if bytes < LEAST_PROBED {
        return Ok(());
    }
    super::probe(bytes.saturating_mul(FACTOR).saturating_add(MARGIN))
}

/// Integers too small to probe for one by one are covered in batches, with room for a collection.
fn probe_now_and_then(slots: usize) -> Result<(), Stop> {
    const BATCH: usize = 1024;
    /// A collection needs a mark for each slot, and a list of the free ones.
    const COLLECTION_BYTES_PER_SLOT: usize = 16;
    let ends_batch = slots % BATCH == BATCH - 1;
    if ends_batch { probe(BATCH * LEAST_PROBED + COLLECTION_BYTES_PER_SLOT * slots) } else { Ok(()) }
}

/// Does `work`, which cannot be interrupted. If it may outlast the deadline it runs on a thread of
/// its own, which is left to finish alone.
pub fn guarded<T: Send + 'static>(
    cost: usize,
    deadline: Option<Instant>,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Stop> {
    probe(cost)?;
    let Some(deadline) = deadline.filter(|_| HAS_THREADS && cost >= SLOW) else { return Ok(work()) };
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(work()))).map_err(|_| Stop::Allocation)?;
    receiver.recv_timeout(deadline.saturating_duration_since(Instant::now())).map_err(|error| match error {
        mpsc::RecvTimeoutError::Timeout => Stop::Timeout,
        mpsc::RecvTimeoutError::Disconnected => Stop::Allocation,
    })
}
