//! Functions that a language writes in Rust, for whatever no instruction does.

use std::borrow::Cow;
use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use dashu_int::IBig;
use rand::SeedableRng;
use rand::rngs::Xoshiro256PlusPlus;

use super::memory::Memory;
use crate::Options;
use crate::runtime::integers::{self, Heap, MAX_OPERATION, MIN_SMALL, workspace};
use crate::runtime::{Io, Stop, fresh_seed, try_push};

/// A line of input is checked against the memory limit each time that it has grown by this much.
const LONG_LINE: usize = 4096;
/// Any number of so many digits is small.
const SMALL_DIGITS: usize = 18;

/// It takes two words and gives one. The less that it may do, the less it costs native code to call it.
#[derive(Clone)]
pub struct Function {
    /// What dumps call it.
    pub name: &'static str,
    pub(super) body: Body,
}

type General = dyn Fn(&mut Host<'_>, i64, i64) -> Result<i64, Stop> + Send + Sync + RefUnwindSafe;

/// Each kind has a constructor on [`Function`], which says what it may do.
#[derive(Clone)]
pub(super) enum Body {
    Reading(fn(&[i32], i32, i32) -> i32),
    Writing(fn(&mut [i32], i32, i32) -> i32),
    General(Arc<General>),
}

impl Function {
    /// One that only looks at its 32-bit arguments and at fixed memory. It is left out if its result is not used.
    pub fn reading(name: &'static str, body: fn(&[i32], i32, i32) -> i32) -> Self {
        Self { name, body: Body::Reading(body) }
    }

    /// One that may also change that memory.
    pub fn writing(name: &'static str, body: fn(&mut [i32], i32, i32) -> i32) -> Self {
        Self { name, body: Body::Writing(body) }
    }

    /// One that may do all that a [`Host`] allows, and may fail. No function may panic.
    pub fn general(
        name: &'static str,
        body: impl Fn(&mut Host<'_>, i64, i64) -> Result<i64, Stop> + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        Self { name, body: Body::General(Arc::new(body)) }
    }

    #[inline]
    pub(super) fn call(&self, host: &mut Host<'_>, x: i64, y: i64) -> Result<i64, Stop> {
        match &self.body {
            Body::Reading(body) => Ok(body(host.cells(), x as i32, y as i32).into()),
            Body::Writing(body) => Ok(body(host.cells(), x as i32, y as i32).into()),
            Body::General(body) => body(host, x, y),
        }
    }
}

impl fmt::Debug for Function {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.name)
    }
}

/// The part of a machine that functions can reach. Native code may hold the registers and the stacks.
pub struct Host<'io> {
    pub io: Io<'io>,
    pub(super) memory: Memory,
    pub(super) heap: Heap,
    /// In bytes.
    pub(super) memory_limit: usize,
    seed: Option<u64>,
    pub(super) random: Option<Xoshiro256PlusPlus>,
}

impl<'io> Host<'io> {
    pub(super) fn new(io: Io<'io>, options: &Options) -> Self {
        Self {
            io,
            memory: Memory::new(options.memory_limit()),
            heap: Heap::default(),
            memory_limit: options.memory_limit(),
            seed: options.seed,
            random: None,
        }
    }

    /// Fixed memory. A cell that is mapped to a register does not have its value, and is free for any use.
    #[inline]
    pub fn cells(&mut self) -> &mut [i32] {
        self.memory.low_array()
    }

    /// It is seeded when first used.
    pub fn random(&mut self) -> &mut Xoshiro256PlusPlus {
        self.random.get_or_insert_with(|| {
            let seed = self.seed.unwrap_or_else(fresh_seed);
            Xoshiro256PlusPlus::seed_from_u64(seed)
        })
    }

    /// Must precede work that needs so many bytes for a while.
    pub fn afford(&mut self, bytes: usize) -> Result<(), Stop> {
        if bytes > self.memory_limit {
            return Err(Stop::Memory);
        }
        self.io.check_deadline()?;
        self.io.expect_delay(bytes)?;
        integers::probe(bytes)
    }

    /// The next line, with its line feed if it has one. It is empty only at the end of input.
    pub fn read_line(&mut self) -> Result<Vec<u8>, Stop> {
        let mut line = Vec::new();
        // The end of input is -1, which is no byte.
        while let Ok(byte) = u8::try_from(self.io.read()?) {
            try_push(&mut line, byte)?;
            if byte == b'\n' {
                break;
            }
            if line.len() % LONG_LINE == 0 {
                // The vector doubles as it grows, and its reader will mostly make a copy.
                self.afford(4 * line.len())?;
            }
        }
        Ok(line)
    }

    /// Adds to the output that the program may still take back.
    pub fn hold(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        if self.io.held.len() + bytes.len() > self.memory_limit {
            return Err(Stop::Memory);
        }
        self.io.held.try_reserve(bytes.len()).map_err(|_| Stop::Allocation)?;
        self.io.held.extend_from_slice(bytes);
        Ok(())
    }
}

/// Exact integers. A word that is not [small](Host::small) is a handle, which only these methods can read.
impl Host<'_> {
    /// The word, if it is an integer by itself.
    pub fn small(word: i64) -> Option<i64> {
        (word >= MIN_SMALL).then_some(word)
    }

    pub fn integer(&self, word: i64) -> Cow<'_, IBig> {
        self.heap.get(word)
    }

    /// About the bytes that an integer takes.
    pub fn size_of(&self, word: i64) -> usize {
        self.heap.size_of(word)
    }

    /// The word for what `work` makes. That may take long, and multiplies or divides integers of so many bytes.
    pub fn calculate(
        &mut self,
        bytes: usize,
        work: impl FnOnce() -> IBig + Send + 'static,
    ) -> Result<i64, Stop> {
        if bytes > MAX_OPERATION {
            return Err(Stop::HugeInteger);
        }
        let cost = workspace(bytes);
        self.afford(cost)?;
        let result = integers::guarded(cost, self.io.deadline(), work)?;
        self.heap.put(result)
    }

    /// The word for these decimal digits.
    pub fn parse(&mut self, is_negative: bool, digits: Vec<u8>) -> Result<i64, Stop> {
        if digits.len() <= SMALL_DIGITS {
            let magnitude = digits.iter().fold(0, |number, digit| 10 * number + i64::from(digit - b'0'));
            return Ok(if is_negative { -magnitude } else { magnitude });
        }
        self.afford(digits.len())?;
        self.heap.parse(is_negative, digits, self.io.deadline())
    }

    pub fn decimal(&mut self, word: i64) -> Result<String, Stop> {
        if Self::small(word).is_some() {
            return Ok(word.to_string());
        }
        self.afford(workspace(self.heap.size_of(word)))?;
        self.heap.decimal(word, self.io.deadline())
    }
}
