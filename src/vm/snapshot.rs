//! What a snapshot holds. Optimised code saves one when it exits, and the machine is rebuilt from it.
//!
//! It needs only what the region has kept to itself. That is each live near register that the region writes, and
//! then the back and the cached values of each stack that it holds. All else is up to date in memory.
//!
//! The values are a plain list, and a [`SnapshotLayout`] says what they stand for:
//!
//! ```text
//!   layout:  registers {r0, r2}    stacks [0, 3, 0]
//!   values:  v4  v9                v7    v5  12
//!            r0  r2                back  the top two values of stack 1
//! ```

use super::bytecode::{Register, RegisterSet};

/// A region can hold so many stacks: that of calls, and a language's first two.
pub const HOLDABLE: usize = 3;

// The IR has one word for a layout. From its lowest bit, that has a bit for each near register, and a count for
// each stack. Its highest bit is a flag.
const REGISTERS_MASK: u64 = (1 << Register::NEAR) - 1;
const BITS_PER_COUNT: usize = 4;
const COUNT_MASK: u64 = (1 << BITS_PER_COUNT) - 1;
const HAS_INVOKED: u64 = 1 << 63;

/// What the values of a snapshot stand for.
#[derive(Clone, Copy)]
pub struct SnapshotLayout {
    pub registers: RegisterSet,
    /// How many values each stack has here, its back included. It is 0 for one that is not held.
    pub stacks: [usize; HOLDABLE],
    /// See [`Machine::has_invoked`](super::machine::Machine::has_invoked).
    pub has_invoked: bool,
}

/// One stack's part of a snapshot.
pub struct SavedStack<'a, T> {
    pub number: usize,
    pub back: &'a T,
    /// The values just before the back, the newest last.
    pub cached: &'a [T],
}

/// The lowest bit of a stack's count.
fn count_shift(stack: usize) -> usize {
    Register::NEAR + BITS_PER_COUNT * stack
}

impl SnapshotLayout {
    pub fn pack(self) -> u64 {
        let mut bits = self.registers;
        for (stack, count) in self.stacks.into_iter().enumerate() {
            bits |= (count as u64) << count_shift(stack);
        }
        if self.has_invoked {
            bits |= HAS_INVOKED;
        }
        bits
    }

    pub fn unpack(bits: u64) -> Self {
        let count = |stack| ((bits >> count_shift(stack)) & COUNT_MASK) as usize;
        Self {
            registers: bits & REGISTERS_MASK,
            stacks: std::array::from_fn(count),
            has_invoked: bits & HAS_INVOKED != 0,
        }
    }

    /// Each register with its value, and each stack that is held. The values are words, or their names in a dump.
    pub fn split<T>(
        self,
        values: &[T],
    ) -> (impl Iterator<Item = (Register, &T)>, impl Iterator<Item = SavedStack<'_, T>>) {
        let (registers, mut rest) = values.split_at(self.registers.count_ones() as usize);
        let stacks = self.stacks.into_iter().enumerate().filter_map(move |(number, count)| {
            let own_values = rest.split_off(..count)?;
            let (back, cached) = own_values.split_first()?;
            Some(SavedStack { number, back, cached })
        });
        (Register::among(self.registers).zip(registers), stacks)
    }
}
