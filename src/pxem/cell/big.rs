//! Exact integers.
//!
//! Handles are plain words that native code may copy and drop freely, so the heap is traced rather
//! than reference-counted. An integer that fits a small cell is never on the heap.

use std::borrow::Cow;
use std::cmp::Ordering;
use std::sync::mpsc;
use std::time::Instant;

use dashu_int::ops::{BitTest, UnsignedAbs};
use dashu_int::{IBig, Sign, UBig};
use rand::Rng;

use super::{Arith, Arithmetic, Random, Width, random_below};
use crate::runtime::{self, Stop, try_push};

/// What an integer costs beyond its digits: its slot, and the allocator's bookkeeping.
const OVERHEAD: usize = 64;
/// Multiplying, dividing and converting need about this many times the size of their operands.
const WORKSPACE: usize = 8;
/// From this many bytes of workspace, one operation may take long enough to overshoot a timeout.
const SLOW: usize = 256 << 10;

#[derive(Default)]
pub struct Big {
    /// Free slots hold zero.
    slots: Vec<IBig>,
    free: Vec<usize>,
    size: usize,
}

fn size_of(value: &IBig) -> usize {
    size_of_val(value.as_sign_words().1) + OVERHEAD
}

fn slot_of(handle: i64) -> usize {
    handle.abs_diff(i64::MIN) as usize
}

impl Big {
    fn get(&self, cell: i64) -> Cow<'_, IBig> {
        match Self::small(cell) {
            Some(word) => Cow::Owned(word.into()),
            None => Cow::Borrowed(&self.slots[slot_of(cell)]),
        }
    }

    fn put(&mut self, value: IBig) -> Result<i64, Stop> {
        if let Some(word) = i64::try_from(&value).ok().and_then(Self::small) {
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
}

impl Arithmetic for Big {
    type Cell = i64;
    const WIDTH: Width = Width::BIG;

    #[inline(always)]
    fn cell(word: i64) -> i64 {
        word
    }

    #[inline]
    fn compare(&self, a: i64, b: i64) -> Ordering {
        if Self::small(a.min(b)).is_some() { a.cmp(&b) } else { self.get(a).cmp(&self.get(b)) }
    }

    #[inline]
    fn low_byte(&self, cell: i64) -> u8 {
        Self::small(cell).map_or_else(
            || match self.get(cell).as_sign_words() {
                (Sign::Positive, words) => words[0] as u8,
                (Sign::Negative, words) => words[0].wrapping_neg() as u8,
            },
            |word| word as u8,
        )
    }

    fn decimal(&self, cell: i64, deadline: Option<Instant>) -> Result<String, Stop> {
        let value = self.get(cell).into_owned();
        guarded(self.cost(None, cell), deadline, move || value.to_string())
    }

    fn cost(&self, op: Option<(Arith, i64)>, a: i64) -> usize {
        let size = |cell| size_of(&self.get(cell));
        match op {
            Some((Arith::Add | Arith::Distance, b)) => size(a).max(size(b)) + 8,
            Some((_, b)) if Self::small(a.max(b)).is_some() => size(a) + size(b),
            Some((_, b)) => WORKSPACE * (size(a) + size(b)),
            None => WORKSPACE * size(a),
        }
    }

    fn apply(&mut self, op: Arith, a: i64, b: i64, deadline: Option<Instant>) -> Result<i64, Stop> {
        let (larger, smaller) = if self.compare(a, b).is_ge() { (a, b) } else { (b, a) };
        if op.divides() && smaller == 0 {
            return Err(Stop::DIVISION_BY_ZERO);
        }
        let work = move |larger: &IBig, smaller: &IBig| match op {
            Arith::Add => larger + smaller,
            Arith::Distance => larger - smaller,
            Arith::Multiply => larger * smaller,
            Arith::Quotient => larger / smaller,
            Arith::Remainder => larger % smaller,
        };
        let cost = self.cost(Some((op, b)), a);
        let (larger, smaller) = (self.get(larger), self.get(smaller));
        let result = if cost < SLOW || deadline.is_none() {
            probe(cost)?;
            work(&larger, &smaller)
        } else {
            probe(2 * cost)?;
            let (larger, smaller) = (larger.into_owned(), smaller.into_owned());
            guarded(cost, deadline, move || work(&larger, &smaller))?
        };
        self.put(result)
    }

    fn random_below(&mut self, random: &mut Random, bound: i64) -> Result<i64, Stop> {
        if Self::small(bound).is_some() {
            return Ok(random_below(random, bound));
        }
        probe(self.cost(None, bound))?;
        let bound = self.get(bound).into_owned().unsigned_abs();
        let mut bytes = vec![0; bound.bit_len().div_ceil(8)];
        loop {
            random.fill_bytes(&mut bytes);
            let mut drawn = UBig::from_le_bytes(&bytes);
            drawn.clear_high_bits(bound.bit_len());
            if drawn < bound {
                return self.put(drawn.into());
            }
        }
    }

    fn parse(&mut self, negative: bool, digits: Vec<u8>, deadline: Option<Instant>) -> Result<i64, Stop> {
        let parse = |digits: &[u8]| str::from_utf8(digits).ok()?.parse::<IBig>().ok();
        let value = guarded(WORKSPACE * digits.len(), deadline, move || parse(&digits))?.unwrap_or_default();
        self.put(if negative { -value } else { value })
    }

    fn heap_size(&self) -> usize {
        self.size
    }

    fn collect(&mut self, roots: impl Iterator<Item = i64>) {
        let mut live = vec![false; self.slots.len()];
        roots.filter(|&cell| Self::small(cell).is_none()).for_each(|handle| live[slot_of(handle)] = true);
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

/// The integer crate cannot report a failed allocation, so ask for the memory first.
fn probe(bytes: usize) -> Result<(), Stop> {
    if bytes < 4 << 10 { Ok(()) } else { runtime::probe(2 * bytes + (64 << 10)) }
}

/// Integers too small to probe for one by one are covered in batches, with room for a collection.
fn probe_now_and_then(slots: usize) -> Result<(), Stop> {
    const BATCH: usize = 1024;
    if slots % BATCH == BATCH - 1 { probe(BATCH * (4 << 10) + 16 * slots) } else { Ok(()) }
}

/// Does `work`, which cannot be interrupted. If it may outlast the deadline it runs on a thread of
/// its own, which is left to finish alone.
fn guarded<T: Send + 'static>(
    cost: usize,
    deadline: Option<Instant>,
    work: impl FnOnce() -> T + Send + 'static,
) -> Result<T, Stop> {
    probe(cost)?;
    let Some(deadline) = deadline.filter(|_| cost >= SLOW) else { return Ok(work()) };
    let (sender, receiver) = mpsc::channel();
    std::thread::Builder::new().spawn(move || drop(sender.send(work()))).map_err(|_| Stop::Allocation)?;
    receiver.recv_timeout(deadline.saturating_duration_since(Instant::now())).map_err(|error| match error {
        mpsc::RecvTimeoutError::Timeout => Stop::Timeout,
        mpsc::RecvTimeoutError::Disconnected => Stop::Allocation,
    })
}
