//! Stacks, which can also serve as queues.
//!
//! ```text
//!   | padding | taken from the front | values ...... | free ...... |
//!                                    ^ front         ^ back        ^ limit
//! ```
//!
//! Native code moves the two ends, and leaves it to the interpreter to make more room.

use crate::runtime::Stop;

/// Each value takes a whole word. In a program of 32-bit words, only its low half counts.
pub const SLOT: usize = size_of::<i64>();
/// So many slots before the front can always be read and written, so that optimised code can hold the top
/// few values without asking how many there are.
pub const PADDING: usize = 6;
const FIRST_CAPACITY: usize = 64;
/// A queue has run out of memory when it has less than one free slot for so many values.
const LEAST_FREE_SHARE: usize = 16;

/// Native code loads these as whole words, even where addresses are shorter.
pub type Address = u64;
/// From the address of one slot to that of the next.
const STEP: Address = SLOT as Address;

/// Three addresses within a stack's slots.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Ends {
    /// Of the oldest value.
    pub front: Address,
    /// Just past the newest value.
    pub back: Address,
    /// Just past the last slot.
    pub limit: Address,
}

/// Both lists have an element for each stack.
pub struct Stacks {
    ends: Vec<Ends>,
    slots: Vec<Vec<i64>>,
}

/// The copy's ends must point into its own slots.
impl Clone for Stacks {
    fn clone(&self) -> Self {
        let mut copy = Self { ends: self.ends.clone(), slots: self.slots.clone() };
        for (stack, ends) in copy.ends.iter_mut().enumerate() {
            let old_start = self.slots[stack].as_ptr().addr() as Address;
            let new_start = copy.slots[stack].as_mut_ptr().expose_provenance() as Address;
            for end in [&mut ends.front, &mut ends.back, &mut ends.limit] {
                *end = *end - old_start + new_start;
            }
        }
        copy
    }
}

impl Stacks {
    pub fn new(count: usize) -> Self {
        let mut stacks = Self { ends: vec![Ends::default(); count], slots: vec![vec![0; PADDING]; count] };
        for stack in 0..count {
            stacks.set_ends(stack, 0);
        }
        stacks
    }

    /// For a stack of so many values, which follow its padding.
    fn set_ends(&mut self, stack: usize, length: usize) {
        let slots = &mut self.slots[stack];
        let start = slots.as_mut_ptr().expose_provenance();
        let address_of = |index: usize| (start + index * SLOT) as Address;
        self.ends[stack] = Ends {
            front: address_of(PADDING),
            back: address_of(PADDING + length),
            limit: address_of(slots.len()),
        };
    }

    /// From the address of a slot to its index.
    #[inline]
    fn index(&self, stack: usize, address: Address) -> usize {
        (address as usize - self.slots[stack].as_ptr().addr()) / SLOT
    }

    pub fn count(&self) -> usize {
        self.ends.len()
    }

    /// The oldest comes first.
    #[inline]
    pub fn values(&self, stack: usize) -> &[i64] {
        let Ends { front, back, .. } = self.ends[stack];
        &self.slots[stack][self.index(stack, front)..self.index(stack, back)]
    }

    /// The bytes that count against the memory limit.
    pub fn size(&self) -> usize {
        self.slots.iter().map(|slots| (slots.len() - PADDING) * SLOT).sum()
    }

    /// The address of the table of [`Ends`], for native code.
    pub fn table(&mut self) -> *mut Ends {
        self.ends.as_mut_ptr()
    }

    #[inline]
    pub fn is_full(&self, stack: usize) -> bool {
        self.ends[stack].back == self.ends[stack].limit
    }

    /// The stack must not be full.
    #[inline]
    pub fn push(&mut self, stack: usize, value: i64) {
        let index = self.index(stack, self.ends[stack].back);
        self.slots[stack][index] = value;
        self.ends[stack].back += STEP;
    }

    #[inline]
    pub fn pop(&mut self, stack: usize) -> Option<i64> {
        let value = *self.values(stack).last()?;
        self.ends[stack].back -= STEP;
        Some(value)
    }

    #[inline]
    pub fn dequeue(&mut self, stack: usize) -> Option<i64> {
        let value = *self.values(stack).first()?;
        self.ends[stack].front += STEP;
        Some(value)
    }

    /// Takes over from optimised code, which has held the back and the values just before it.
    pub fn restore(&mut self, stack: usize, back: Address, cached: &[i64]) {
        let end = self.index(stack, back);
        self.slots[stack][end - cached.len()..end].copy_from_slice(cached);
        self.ends[stack].back = back;
    }

    /// Moves the values of a full stack to the start, and adds slots until at most half are in use. It adds
    /// no more than `most_added`.
    #[cold]
    pub fn make_room(&mut self, stack: usize, most_added: usize) -> Result<(), Stop> {
        let length = self.values(stack).len();
        let front = self.index(stack, self.ends[stack].front);
        let slots = &mut self.slots[stack];
        let capacity = slots.len() - PADDING;
        let wanted = FIRST_CAPACITY.max(2 * length);
        let added = wanted.saturating_sub(capacity).min(most_added);
        // A queue that has just a few slots to spare would spend all its time moving.
        let least_free = if front > PADDING { length / LEAST_FREE_SHARE + 1 } else { 1 };
        if capacity + added - length < least_free {
            return Err(Stop::Memory);
        }
        slots.try_reserve_exact(added).map_err(|_| Stop::Allocation)?;
        slots.resize(slots.len() + added, 0);
        slots.copy_within(front..front + length, PADDING);
        self.set_ends(stack, length);
        Ok(())
    }
}
