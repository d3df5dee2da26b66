//! The commonest loop body: it counts its own cell by one, and adds constants to others.

use std::ops::Range;

use smallvec::SmallVec;

use super::code::{Command, Op};
use crate::ir::Type;

/// The most ops in such a body.
const MAX_OPS: usize = 64;

/// What is added to the cell at some distance from the head.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Gain {
    pub distance: i32,
    pub amount: i64,
}

/// For `[->+++<]`, the step is -1, and the cell at distance 1 gains 3.
#[derive(PartialEq, Eq)]
pub struct Linear {
    /// What an iteration adds to the counter: 1 or -1.
    pub step: i32,
    /// What an iteration adds to other cells.
    pub gains: SmallVec<[Gain; 8]>,
    /// The distances that the head visits.
    pub visited: Range<i32>,
}

impl Linear {
    /// Reads the additions and moves that `ops` start with. Also returns how many they are.
    pub fn read(ops: &[Op], cell: Type) -> Option<(Self, usize)> {
        let mut found = Self { step: 0, gains: SmallVec::new(), visited: 0..1 };
        let mut distance = 0;
        for (length, op) in ops.iter().enumerate().take(MAX_OPS + 1) {
            match op.command {
                Command::Move => distance += op.argument,
                Command::Add if distance == 0 => found.step += op.argument,
                Command::Add => found.gains.push(Gain { distance, amount: op.argument.into() }),
                _ => {
                    // A cell that wraps gets to zero by counting up too.
                    let counts = found.step == -1 || (found.step == 1 && cell != Type::I64);
                    return (counts && distance == 0).then_some((found, length));
                }
            }
            found.visited.start = found.visited.start.min(distance);
            found.visited.end = found.visited.end.max(distance + 1);
        }
        None
    }

    /// The body of the loop that `ops[opener]` opens, if that is all of it.
    pub fn of_loop(ops: &[Op], opener: usize, cell: Type) -> Option<Self> {
        if ops[opener].command != Command::Jmp || !ops[opener].is_balanced {
            return None;
        }
        let (linear, length) = Self::read(&ops[opener + 1..], cell)?;
        (ops[opener + 1 + length].command == Command::Jnz).then_some(linear)
    }

    /// What the whole loop adds to the other cells, for each 1 in the counter. One that counts up from `n`
    /// runs `-n` times, as cells wrap.
    pub fn factors(&self) -> impl Iterator<Item = Gain> {
        self.gains.iter().map(|&gain| Gain { amount: -gain.amount * i64::from(self.step), ..gain })
    }
}
