//! The stacks of all processes, in one buffer.
//!
//! ```text
//! | callers' cells, packed | room | the running process's cells | room |
//! 0                      floor   low                           high
//! ```
//!
//! The running stack is a deque: `.v` only changes which end is the top. It is a straight run of
//! cells that never wraps round, so native code reaches a cell with one constant offset and no mask.
//! A queue drifts until it meets the end of its room, and is then moved back.

use std::ops::{Index, IndexMut, Range};

use crate::runtime::Stop;

/// The least room that a move makes, so that a short queue seldom moves.
const MIN_ROOM: usize = 4096;
/// Up to this many cells, a plain loop beats a bulk copy.
const SHORT: usize = 4;
/// Most programs never outgrow this.
const FIRST_CAPACITY: usize = 512;
/// A buffer that grows gains at least this fraction of the cells that it holds.
const LEAST_GROWTH_DIVISOR: usize = 8;
/// The end that has not run out keeps up to this fraction of the new room.
const OTHER_END_DIVISOR: usize = 4;
/// The most of the buffer's spare cells that the low end takes, as a multiple of the new room.
const MAX_SURPLUS_FACTOR: usize = 4;

/// An end of the stack, by address.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum End {
    Low,
    High,
}

impl End {
    pub const BOTH: [Self; 2] = [Self::Low, Self::High];

    pub fn other(self) -> Self {
        if self == Self::Low { Self::High } else { Self::Low }
    }
}

impl<T> Index<End> for [T; 2] {
    type Output = T;

    fn index(&self, end: End) -> &T {
        &self[end as usize]
    }
}

impl<T> IndexMut<End> for [T; 2] {
    fn index_mut(&mut self, end: End) -> &mut T {
        &mut self[end as usize]
    }
}

/// Writes a run of literals at the start of `slots`, with the first towards `top`.
pub fn fill<T: From<u8>>(slots: &mut [T], top: End, bytes: &[u8]) {
    match top {
        End::High => {
            for (slot, &byte) in slots.iter_mut().zip(bytes.iter().rev()) {
                *slot = byte.into();
            }
        }
        End::Low => {
            for (slot, &byte) in slots.iter_mut().zip(bytes) {
                *slot = byte.into();
            }
        }
    }
}

#[derive(Clone)]
pub struct Stack<T> {
    cells: Vec<T>,
    floor: usize,
    low: usize,
    high: usize,
    pub top: End,
    /// The most cells that the memory limit allows, which bounds the room worth making.
    most: usize,
}

impl<T: Copy + Default> Stack<T> {
    pub fn new(most: usize) -> Self {
        Self { cells: vec![T::default(); FIRST_CAPACITY], floor: 0, low: 0, high: 0, top: End::High, most }
    }

    /// In bytes, with the room.
    pub fn size(&self) -> usize {
        size_of_val(&self.cells[..])
    }

    #[inline]
    pub fn depth(&self) -> usize {
        self.high - self.low
    }

    /// The cells of all callers.
    #[inline]
    pub fn floor(&self) -> usize {
        self.floor
    }

    /// The cell `index` places under the top.
    #[inline]
    pub fn peek(&self, index: usize) -> T {
        self.cells[self.slot(index)]
    }

    #[inline]
    pub fn replace_top(&mut self, cell: T) {
        let slot = self.slot(0);
        self.cells[slot] = cell;
    }

    #[inline]
    fn slot(&self, index: usize) -> usize {
        if self.top == End::High { self.high - 1 - index } else { self.low + index }
    }

    #[inline]
    pub fn discard(&mut self, count: usize) {
        match self.top {
            End::High => self.high -= count,
            End::Low => self.low += count,
        }
    }

    #[inline]
    pub fn pop(&mut self) -> T {
        let cell = self.peek(0);
        self.discard(1);
        cell
    }

    #[inline]
    pub fn push(&mut self, cell: T) -> Result<(), Stop> {
        self.push_at(self.top, cell)
    }

    #[inline]
    pub fn push_at(&mut self, end: End, cell: T) -> Result<(), Stop> {
        self.reserve(end, 1)?;
        if end == End::High {
            self.cells[self.high] = cell;
            self.high += 1;
        } else {
            self.low -= 1;
            self.cells[self.low] = cell;
        }
        Ok(())
    }

    /// Pushes a run of literals, so that the first ends on top.
    #[inline(always)]
    pub fn push_bytes(&mut self, bytes: &[u8]) -> Result<(), Stop>
    where
        T: From<u8>,
    {
        if bytes.len() <= SHORT {
            for &byte in bytes.iter().rev() {
                self.push(byte.into())?;
            }
            return Ok(());
        }
        self.reserve(self.top, bytes.len())?;
        if self.top == End::High {
            fill(&mut self.cells[self.high..], End::High, bytes);
            self.high += bytes.len();
        } else {
            self.low -= bytes.len();
            fill(&mut self.cells[self.low..], End::Low, bytes);
        }
        Ok(())
    }

    #[inline]
    pub fn clear(&mut self) {
        self.low = self.floor;
        self.high = self.floor;
        self.top = End::High;
    }

    #[inline]
    pub fn room(&self, end: End) -> usize {
        if end == End::High { self.cells.len() - self.high } else { self.low - self.floor }
    }

    #[inline]
    pub fn reserve(&mut self, end: End, count: usize) -> Result<(), Stop> {
        if self.room(end) >= count { Ok(()) } else { self.make_room(end, count) }
    }

    /// Makes room in proportion to the depth, so that moving costs O(1) for each push. The other
    /// end keeps some, or a stack that swings both ways would move on every swing.
    #[cold]
    fn make_room(&mut self, end: End, count: usize) -> Result<(), Stop> {
        let depth = self.depth();
        let allowed = self.most.saturating_sub(self.floor + depth);
        let least = depth / LEAST_GROWTH_DIVISOR + MIN_ROOM;
        let generous = (depth.min(allowed) + MIN_ROOM).max(least);
        self.spread(end, count, generous).or_else(|_| self.spread(end, count, least))
    }

    /// Moves the cells so that the ends share `room`, and `end` has at least `count` of it.
    fn spread(&mut self, end: End, count: usize, room: usize) -> Result<(), Stop> {
        let kept = self.room(end.other()).min(room / OTHER_END_DIVISOR);
        let gained = count.max(room - room / OTHER_END_DIVISOR);
        let needed = self.floor + self.depth() + kept + gained;
        if needed > self.cells.len() {
            // Callers' cells never move, but deep recursion must still grow geometrically.
            let length = needed + self.floor / LEAST_GROWTH_DIVISOR;
            self.cells.try_reserve_exact(length - self.cells.len()).map_err(|_| Stop::Allocation)?;
            self.cells.resize(length, T::default());
        }
        // The high end gets whatever else the buffer has, so let the low end share in that.
        let surplus = (self.cells.len() - needed).min(MAX_SURPLUS_FACTOR * room);
        let low_room = if end == End::Low { gained + surplus } else { kept };
        self.move_to(self.floor + low_room);
        Ok(())
    }

    #[inline]
    fn move_to(&mut self, low: usize) {
        if low != self.low {
            self.copy(self.low..self.high, low);
            self.high = low + self.depth();
            self.low = low;
        }
    }

    #[inline]
    fn copy(&mut self, from: Range<usize>, to: usize) {
        match from.len() {
            1 => self.cells[to] = self.cells[from.start],
            _ => self.cells.copy_within(from, to),
        }
    }

    /// Puts the top at the high end, by really reversing the cells if need be.
    #[inline]
    pub fn straighten(&mut self) {
        if self.top == End::Low {
            self.cells[self.low..self.high].reverse();
            self.top = End::High;
        }
    }

    /// Turns the stack: this many cells leave the other end, and arrive at `end`.
    pub fn turn(&mut self, end: End, count: usize) -> Result<(), Stop> {
        self.reserve(end, count)?;
        if end == End::High {
            self.cells.copy_within(self.low..self.low + count, self.high);
            self.low += count;
            self.high += count;
        } else {
            self.cells.copy_within(self.high - count..self.high, self.low - count);
            self.low -= count;
            self.high -= count;
        }
        Ok(())
    }

    /// Packs the running stack away under a new, empty one. Returns the floor to [`Self::resume`].
    #[inline]
    pub fn suspend(&mut self) -> usize {
        self.straighten();
        self.move_to(self.floor);
        self.low = self.high;
        std::mem::replace(&mut self.floor, self.high)
    }

    /// Fills the empty stack with a copy of the one suspended at `floor`.
    #[inline]
    pub fn copy_caller(&mut self, floor: usize) -> Result<(), Stop> {
        let count = self.floor - floor;
        self.reserve(End::High, count)?;
        self.copy(floor..self.floor, self.high);
        self.high += count;
        Ok(())
    }

    /// Joins the running stack onto the top of the one suspended at `floor`.
    #[inline]
    pub fn resume(&mut self, floor: usize) {
        self.straighten();
        self.move_to(self.floor);
        self.floor = floor;
        self.low = floor;
    }

    /// The running process's cells, from the low end.
    pub fn running(&self) -> &[T] {
        &self.cells[self.low..self.high]
    }

    /// The cells of every process.
    pub fn all(&self) -> impl Iterator<Item = T> {
        self.cells[..self.floor].iter().chain(self.running()).copied()
    }

    /// The addresses of the running stack, for native code.
    #[inline]
    pub fn export(&mut self) -> Range<*mut T> {
        let base = self.cells.as_mut_ptr();
        base.wrapping_add(self.low)..base.wrapping_add(self.high)
    }

    /// The addresses of the callers' cells.
    #[inline]
    pub fn export_callers(&mut self) -> Range<*mut T> {
        let base = self.cells.as_mut_ptr();
        base..base.wrapping_add(self.floor)
    }

    /// The cells between the low end and an address that native code has.
    pub fn index_of(&self, address: usize) -> usize {
        let index = address.wrapping_sub(self.cells[self.low..].as_ptr().addr()) / size_of::<T>();
        assert!(index <= self.depth(), "native code left the stack");
        index
    }

    /// Takes over the floor that calls and returns in template code have left. If it has moved, the
    /// running stack is empty until its ends are taken over too.
    #[inline]
    pub fn import_floor(&mut self, floor: usize) {
        if floor != self.floor {
            assert!(floor <= self.cells.len(), "native code left the stack");
            self.floor = floor;
            self.clear();
        }
    }

    /// Takes over where native code left the ends.
    #[inline]
    pub fn import(&mut self, low: usize, high: usize) {
        let index = |address: usize| address.wrapping_sub(self.cells.as_ptr().addr()) / size_of::<T>();
        let low = index(low);
        let high = index(high);
        assert!(self.floor <= low && low <= high && high <= self.cells.len(), "native code left the stack");
        self.low = low;
        self.high = high;
    }
}

/// The usual cases, for the `baseline` engine. They cannot panic, so its helpers need no stack frames.
impl<T: Copy> Stack<T> {
    /// The top cells, the topmost first.
    #[inline(always)]
    pub fn try_peek<const N: usize>(&self) -> Option<[T; N]> {
        let cells = self.cells.get(self.low..self.high)?;
        match self.top {
            End::High => cells.last_chunk::<N>().map(|top| std::array::from_fn(|index| top[N - 1 - index])),
            End::Low => cells.first_chunk().copied(),
        }
    }

    #[inline(always)]
    pub fn try_pop<const N: usize>(&mut self) -> Option<[T; N]> {
        let cells = self.try_peek()?;
        if self.top == End::High {
            self.high -= N
        } else {
            self.low += N
        }
        Some(cells)
    }

    #[inline(always)]
    pub fn try_push<const N: usize>(&mut self, mut cells: [T; N]) -> Option<()> {
        if self.top == End::High {
            *self.cells.get_mut(self.high..)?.first_chunk_mut()? = cells;
            self.high += N;
        } else {
            cells.reverse();
            *self.cells.get_mut(self.floor..self.low)?.last_chunk_mut()? = cells;
            self.low -= N;
        }
        Some(())
    }

    /// Replaces the top two cells with one.
    #[inline(always)]
    pub fn try_combine(&mut self, combine: impl Fn(T, T) -> Option<T>) -> Option<()> {
        match (self.top, self.cells.get_mut(self.low..self.high)?) {
            (End::High, [.., b, a]) => {
                *b = combine(*a, *b)?;
                self.high -= 1;
            }
            (End::Low, [a, b, ..]) => {
                *b = combine(*a, *b)?;
                self.low += 1;
            }
            _ => return None,
        }
        Some(())
    }
}
