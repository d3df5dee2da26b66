//! What the brackets will find when they run.
//!
//! Fourier does not match its brackets beforehand. They drive a stack of open loops, and one state for all
//! conditions. But in nearly every program, each command is always reached with the same loops open. We follow
//! all paths to see if that is so, and then the loops are plain branches.

use super::parse::{Command, Kind};
use crate::runtime::{Stop, probe};

/// Each open loop takes a register for its target.
const MAX_DEPTH: u32 = 1000;

/// What is known before a command.
#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Situation {
    /// The index of the innermost open `(`, and how many are open.
    pub opener: Option<u32>,
    pub depth: u32,
    /// Whether the state of conditions may be idle, and whether it may be true or false.
    pub may_be_idle: bool,
    pub may_be_decided: bool,
}

/// For each command, the index of the next `}`.
pub fn next_braces(commands: &[Command]) -> Vec<Option<u32>> {
    let mut next = None;
    let mut braces = vec![None; commands.len()];
    for (index, command) in commands.iter().enumerate().rev() {
        braces[index] = next;
        if command.kind == Kind::Plain('}') {
            next = Some(index as u32);
        }
    }
    braces
}

pub fn check_room(commands: &[Command]) -> Result<(), Stop> {
    probe(commands.len() * (size_of::<Option<Situation>>() + 2 * size_of::<Option<u32>>()))
}

/// The situation before each command that can be reached. `None` if the open loops depend on the path.
pub fn situations(commands: &[Command], next_braces: &[Option<u32>]) -> Option<Vec<Option<Situation>>> {
    let mut known: Vec<Option<Situation>> = vec![None; commands.len()];
    let start = Situation { opener: None, depth: 0, may_be_idle: true, may_be_decided: false };
    let mut pending = vec![(0, start)];
    while let Some((index, mut now)) = pending.pop() {
        let Some(slot) = known.get_mut(index) else { continue };
        if let Some(before) = *slot {
            if before.opener != now.opener {
                return None;
            }
            now.may_be_idle |= before.may_be_idle;
            now.may_be_decided |= before.may_be_decided;
        }
        if *slot == Some(now) {
            continue;
        }
        *slot = Some(now);
        let next = match commands[index].kind {
            Kind::Plain('(') if now.depth == MAX_DEPTH => return None,
            Kind::Plain('(') => Situation { opener: Some(index as u32), depth: now.depth + 1, ..now },
            Kind::Plain(')') => {
                let Some(opener) = now.opener.map(|opener| opener as usize) else { continue };
                pending.push((opener + 1, now));
                let outside = known[opener].expect("an open loop has been reached");
                Situation { opener: outside.opener, depth: outside.depth, ..now }
            }
            Kind::Plain('{') => {
                // A false condition goes on after the next `}`, which makes the state idle.
                if now.may_be_decided
                    && let Some(brace) = next_braces[index]
                {
                    let idle = Situation { may_be_idle: true, may_be_decided: false, ..now };
                    pending.push((brace as usize + 1, idle));
                }
                now
            }
            // It decides an idle state, and makes a decided one idle.
            Kind::Plain('}') => {
                Situation { may_be_idle: now.may_be_decided, may_be_decided: now.may_be_idle, ..now }
            }
            _ => now,
        };
        pending.push((index + 1, next));
    }
    Some(known)
}
