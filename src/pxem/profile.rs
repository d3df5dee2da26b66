//! What the interpreter has seen each op do. The compiler assumes that the rest will not happen.

use std::ops::Range;

use super::cell::{Arith, Arithmetic};
use super::interpreter::{Flow, Observer};
use super::machine::Machine;
use crate::jit::Tiering;
use crate::runtime::{Stop, zeroed};

/// Something that an op has been seen to do.
#[derive(Clone, Copy)]
pub enum Seen {
    /// It found too few cells, or no input.
    Starved = 1,
    TopLarger = 2,
    TopSmaller = 4,
    /// An operand or the result was a big integer.
    Big = 8,
}

#[derive(Default)]
pub struct Profile {
    seen: Vec<u8>,
    /// Noting the order of operands slows the interpreter by a sixth, so most rounds go without.
    notes_order: bool,
    pub tiering: Tiering,
}

impl Profile {
    pub fn new(ops: usize, tiering: Tiering) -> Result<Self, Stop> {
        Ok(Self { seen: zeroed(ops)?, notes_order: true, tiering })
    }

    /// The ops after a side exit show why it was taken.
    pub fn watch_closely(&mut self) {
        self.notes_order = true;
    }

    pub fn has(&self, pc: usize, seen: Seen) -> bool {
        self.seen[pc] & seen as u8 != 0
    }

    /// Grows whenever one of these ops does something new.
    pub fn knowledge(&self, ops: Range<usize>) -> u32 {
        self.seen[ops].iter().map(|&seen| u32::from(seen)).sum()
    }

    #[inline(always)]
    fn note(&mut self, pc: usize, seen: Seen, happened: bool) {
        if happened && !self.has(pc, seen) {
            self.seen[pc] |= seen as u8;
        }
    }
}

impl<A: Arithmetic> Observer<A> for Profile {
    fn starved(&mut self, pc: usize) {
        self.note(pc, Seen::Starved, true);
    }

    #[inline(always)]
    fn operands(&mut self, pc: usize, a: A::Cell, b: A::Cell, result: Option<(Arith, A::Cell)>) {
        let (a, b, result) = (a.into(), b.into(), result.map(|(op, cell)| (op, cell.into())));
        if !A::WIDTH.wraps && a.min(b).min(result.map_or(0, |(_, word)| word)) < A::WIDTH.min_small {
            self.note(pc, Seen::Big, true);
        } else if self.notes_order
            && let Some((op @ (Arith::Distance | Arith::Quotient | Arith::Remainder), word)) = result
        {
            self.note(pc, if a > b { Seen::TopLarger } else { Seen::TopSmaller }, a != b);
            // A distance that wrapped fits neither order. Only unlike signs can wrap.
            if (a ^ b) < 0 && op == Arith::Distance && word as u64 != a.abs_diff(b) {
                self.note(pc, if a > b { Seen::TopSmaller } else { Seen::TopLarger }, true);
            }
        }
    }

    /// Pauses at the start of a hot loop body, or of hot contents. Entering a loop does not warm
    /// it, so that a loop used as an `if` is only ever compiled as part of something else.
    #[inline(always)]
    fn stepped(&mut self, machine: &mut Machine<'_, A>, _: usize, flow: Flow) -> Result<bool, Stop> {
        Ok(match flow {
            Flow::Entered => self.tiering.arrive(machine.pc, false),
            Flow::Repeated | Flow::Called => {
                self.notes_order = self.tiering.is_worth_watching(machine.pc);
                self.tiering.arrive(machine.pc, true)
            }
            _ => false,
        })
    }
}
