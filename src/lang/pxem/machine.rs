//! The state of a running program, and the limits on it.
//!
//! Memory is counted in what the program holds (cells, suspended processes, live big integers) and
//! not in what was allocated for it. So the limit falls on the same command in every engine.

use rand::SeedableRng;

use super::Code;
use super::cell::{Arith, Arithmetic, Random};
use super::stack::Stack;
use crate::Options;
use crate::runtime::{Io, Stop, fresh_seed};

/// What a suspended process costs, in cells.
pub const FRAME_CELLS: usize = 4;
/// The least that the heap grows by between collections.
const MIN_GARBAGE: usize = 256 << 10;

/// A process that waits for its `.e` to end. The fields are flat to keep deep recursion small.
#[derive(Clone, Copy, Default)]
#[repr(C)]
pub struct Frame<T> {
    /// The index at which its cells start.
    pub floor: usize,
    pub register: T,
    /// Twice the op to go on with, plus one if the register is set.
    pub resume: u32,
}

impl<T> Frame<T> {
    #[inline]
    pub fn pack_resume(pc: usize, has_register: bool) -> u32 {
        2 * pc as u32 + u32::from(has_register)
    }

    #[inline]
    pub fn resume_at(&self) -> usize {
        self.resume as usize / 2
    }

    #[inline]
    pub fn has_register(&self) -> bool {
        self.resume % 2 == 1
    }
}

pub struct Machine<'a, A: Arithmetic> {
    pub code: &'a Code,
    pub options: &'a Options,
    pub pc: usize,
    pub stack: Stack<A::Cell>,
    pub register: Option<A::Cell>,
    pub numbers: A,
    pub io: Io<'a>,
    pub steps: u64,
    /// Whether native code last left the stack as a ring.
    pub was_ring: bool,
    /// The first `call_depth` are in use. Template code can fill the rest.
    pub frames: Vec<Frame<A::Cell>>,
    pub call_depth: usize,
    pub random: Option<Random>,
    /// The depth at which the running stack would reach the memory limit.
    quota: usize,
    /// The size of the heap at which to collect it.
    pub collect_at: usize,
}

impl<'a, A: Arithmetic> Machine<'a, A> {
    pub fn new(code: &'a Code, options: &'a Options, io: Io<'a>) -> Self {
        let quota = options.memory_limit() / A::WIDTH.bytes;
        Self {
            code,
            options,
            pc: 0,
            stack: Stack::new(quota),
            register: None,
            numbers: A::default(),
            io,
            steps: 0,
            was_ring: false,
            frames: Vec::new(),
            call_depth: 0,
            random: None,
            quota,
            collect_at: MIN_GARBAGE,
        }
    }

    /// The generator, and the heap that a big draw needs beside it.
    pub fn random(&mut self) -> (&mut Random, &mut A) {
        let seed = || self.options.seed.unwrap_or_else(fresh_seed);
        (self.random.get_or_insert_with(|| Random::seed_from_u64(seed())), &mut self.numbers)
    }

    /// The cells that surely still fit in the memory limit. A collection may free more.
    #[inline]
    pub fn spare_cells(&self) -> usize {
        self.quota.saturating_sub(self.stack.depth())
    }

    /// The bytes that the heap may grow by before it is due for a collection.
    pub fn heap_allowance(&self) -> usize {
        self.collect_at.saturating_sub(self.numbers.heap_size())
    }

    /// Must follow every change to the heap or the frames.
    #[inline]
    pub fn update_quota(&mut self) {
        let free = self.options.memory_limit().saturating_sub(self.numbers.heap_size()) / A::WIDTH.bytes;
        self.quota = free.saturating_sub(self.stack.floor() + FRAME_CELLS * self.call_depth);
    }

    /// Fails unless the memory limit has room for this many more cells.
    #[inline]
    pub fn afford(&mut self, cells: usize) -> Result<(), Stop> {
        if self.stack.depth() + cells <= self.quota { Ok(()) } else { self.afford_by_collecting(cells) }
    }

    #[cold]
    fn afford_by_collecting(&mut self, cells: usize) -> Result<(), Stop> {
        self.collect();
        if self.stack.depth() + cells <= self.quota { Ok(()) } else { Err(Stop::Memory) }
    }

    /// Runs `work`, which may take `bytes` of heap. Its operands must still be on the stack.
    pub fn with_heap<T>(
        &mut self,
        bytes: usize,
        work: impl FnOnce(&mut Self) -> Result<T, Stop>,
    ) -> Result<T, Stop> {
        self.poll()?;
        self.io.expect_delay(bytes)?;
        if bytes > self.heap_allowance() {
            self.collect();
        }
        self.afford(bytes.div_ceil(A::WIDTH.bytes))?;
        let result = work(self);
        self.update_quota();
        result
    }

    fn collect(&mut self) {
        if self.numbers.heap_size() > 0 {
            let callers = &self.frames[..self.call_depth];
            let registers = callers.iter().map(|frame| frame.register).chain(self.register);
            self.numbers.collect(self.stack.all().chain(registers));
            // Garbage in proportion to the roots and the survivors pays for the next collection.
            let roots = self.stack.floor() + self.stack.depth() + self.call_depth;
            self.collect_at = 2 * self.numbers.heap_size() + roots + MIN_GARBAGE;
            self.update_quota();
        }
    }

    #[inline]
    pub fn poll(&mut self) -> Result<(), Stop> {
        self.io.poll(self.steps, self.pc)
    }

    #[inline]
    pub fn push(&mut self, cell: A::Cell) -> Result<(), Stop> {
        self.afford(1)?;
        self.stack.push(cell)
    }

    /// Pushes these in order, if that takes no more memory.
    #[inline(always)]
    pub fn try_push<const N: usize>(&mut self, cells: [A::Cell; N]) -> Option<()> {
        if self.stack.depth() + N > self.quota {
            return None;
        }
        self.stack.try_push(cells)
    }

    #[inline(always)]
    pub fn push_bytes(&mut self, bytes: &[u8]) -> Result<(), Stop> {
        // Most runs are this short.
        let pushed = match *bytes {
            [only] => self.try_push([only.into()]),
            [first, second] => self.try_push([second.into(), first.into()]),
            _ => None,
        };
        if pushed.is_some() {
            return Ok(());
        }
        self.afford(bytes.len())?;
        self.stack.push_bytes(bytes)
    }

    /// `a` and `b` must still be on the stack.
    #[inline(always)]
    pub fn arithmetic(&mut self, op: Arith, a: A::Cell, b: A::Cell) -> Result<A::Cell, Stop> {
        match A::WIDTH.apply(op, a.into(), b.into()) {
            Some(word) => Ok(A::cell(word)),
            None => self.wide_arithmetic(op, a, b),
        }
    }

    #[inline(never)]
    fn wide_arithmetic(&mut self, op: Arith, a: A::Cell, b: A::Cell) -> Result<A::Cell, Stop> {
        let cost = self.numbers.cost(Some((op, b)), a);
        self.with_heap(cost, |machine| machine.numbers.apply(op, a, b, machine.io.deadline()))
    }

    /// Starts the contents as a new process, from the `.e` at `pc`.
    #[inline]
    pub fn call(&mut self) -> Result<(), Stop> {
        if self.call_depth as u64 >= self.options.max_depth {
            return Err(Stop::Depth);
        }
        self.afford(self.stack.depth() + FRAME_CELLS)?;
        let floor = self.suspend(self.pc + 1)?;
        self.pc = self.code.contents;
        self.stack.copy_caller(floor)
    }

    /// Sets the running process aside, to go on at `pc`, and leaves an empty one in its place. Returns the
    /// floor of the one set aside.
    #[inline]
    pub fn suspend(&mut self, pc: usize) -> Result<usize, Stop> {
        let floor = self.stack.suspend();
        if self.call_depth == self.frames.len() {
            self.add_frames()?;
        }
        let resume = Frame::<A::Cell>::pack_resume(pc, self.register.is_some());
        let register = self.register.take().unwrap_or_default();
        self.frames[self.call_depth] = Frame { floor, register, resume };
        self.call_depth += 1;
        self.update_quota();
        Ok(floor)
    }

    #[cold]
    fn add_frames(&mut self) -> Result<(), Stop> {
        const AT_A_TIME: usize = 128;
        self.frames.try_reserve(AT_A_TIME).map_err(|_| Stop::Allocation)?;
        self.frames.resize(self.frames.len() + AT_A_TIME, Frame::default());
        Ok(())
    }

    /// Ends the running process. Returns whether it had a caller to go back to.
    #[inline]
    pub fn resume_caller(&mut self) -> bool {
        let Some(depth) = self.call_depth.checked_sub(1) else { return false };
        let frame = self.frames[depth];
        self.call_depth = depth;
        self.stack.resume(frame.floor);
        self.pc = frame.resume_at();
        self.register = frame.has_register().then_some(frame.register);
        self.update_quota();
        true
    }
}
