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

pub struct Profile(Vec<u8>);

impl Profile {
    pub fn new(ops: usize) -> Result<Self, Stop> {
        zeroed(ops).map(Self)
    }

    pub fn has(&self, pc: usize, seen: Seen) -> bool {
        self.0[pc] & seen as u8 != 0
    }

    /// Grows whenever one of these ops does something new.
    pub fn knowledge(&self, ops: Range<usize>) -> u32 {
        self.0[ops].iter().map(|&seen| u32::from(seen)).sum()
    }

    #[inline(always)]
    fn note(&mut self, pc: usize, seen: Seen, happened: bool) {
        if happened && !self.has(pc, seen) {
            self.0[pc] |= seen as u8;
        }
    }
}

/// Pauses at the start of a hot loop body, or of hot contents. Entering a loop does not warm it, so
/// that a loop used as an `if` is only ever compiled as part of something else.
impl<A: Arithmetic> Observer<A> for Tiering {
    #[inline(always)]
    fn stepped(&mut self, machine: &mut Machine<'_, A>, _: usize, flow: Flow) -> Result<bool, Stop> {
        Ok(match flow {
            Flow::Entered => self.arrive(machine.pc, false, machine.steps),
            Flow::Repeated | Flow::Called => self.arrive(machine.pc, true, machine.steps),
            _ => false,
        })
    }
}

/// Fills in a profile. That slows the interpreter by a fifth, so it also pauses at the first back
/// edge or call from a given step on.
pub struct Profiler<'a> {
    pub profile: &'a mut Profile,
    pub tiering: &'a mut Tiering,
    pub until: u64,
}

impl<A: Arithmetic> Observer<A> for Profiler<'_> {
    fn starved(&mut self, pc: usize) {
        self.profile.note(pc, Seen::Starved, true);
    }

    #[inline(always)]
    fn operands(&mut self, pc: usize, a: A::Cell, b: A::Cell, result: Option<(Arith, A::Cell)>) {
        let (a, b, result) = (a.into(), b.into(), result.map(|(op, cell)| (op, cell.into())));
        if !A::WIDTH.wraps && a.min(b).min(result.map_or(0, |(_, word)| word)) < A::WIDTH.min_small {
            self.profile.note(pc, Seen::Big, true);
        } else if let Some((op @ (Arith::Distance | Arith::Quotient | Arith::Remainder), word)) = result {
            self.profile.note(pc, if a > b { Seen::TopLarger } else { Seen::TopSmaller }, a != b);
            // A distance that wrapped fits neither order. Only unlike signs can wrap.
            if (a ^ b) < 0 && op == Arith::Distance && word as u64 != a.abs_diff(b) {
                self.profile.note(pc, if a > b { Seen::TopSmaller } else { Seen::TopLarger }, true);
            }
        }
    }

    #[inline(always)]
    fn stepped(&mut self, machine: &mut Machine<'_, A>, pc: usize, flow: Flow) -> Result<bool, Stop> {
        let is_over = matches!(flow, Flow::Repeated | Flow::Called) && machine.steps >= self.until;
        Ok(self.tiering.stepped(machine, pc, flow)? || is_over)
    }
}
