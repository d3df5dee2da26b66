//! Forming regions in a language whose loops nest like brackets.
//!
//! A region runs from its start to the end of the loop that holds it. It leaves out the inner loops
//! that have never run, and if it is still too long, stops early and links to the next region. Inside
//! a loop that is too long for one region, the region of an inner loop runs on through what follows.

use std::ops::Range;

use super::policy::{COLD_ALLOWANCE, ENDINGS_TO_RUN_ON, MAX_LEVELS};
use super::{Profile, Translate};

pub enum Bracket {
    /// A loop whose body follows. This is the op after its closer.
    Open(usize),
    /// This is the first op of its body.
    Close(usize),
    /// Nothing follows.
    End,
    None,
}

pub trait Nested {
    fn bracket(&self, pc: usize) -> Bracket;

    /// Whether a test can lead to the op.
    fn follows_bracket(&self, pc: usize) -> bool {
        pc.checked_sub(1).is_some_and(|before| !matches!(self.bracket(before), Bracket::None))
    }
}

/// The ops of a region.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Stretch {
    pub ops: Range<usize>,
    /// The loop bodies that are left out, in order.
    holes: Vec<Range<usize>>,
    /// Whether it reaches the end of its loop, or of the code.
    is_whole: bool,
}

impl Stretch {
    pub fn new(code: &impl Nested, start: usize, profile: &Profile) -> Self {
        let warm = Self::walk(code, start, runs_on(code, start, profile), profile);
        let allowed = profile
            .region_limit
            .min(warm.parts().map(|part| part.len()).sum::<usize>() * 3 / 2 + COLD_ALLOWANCE);
        if warm.ops.len() <= allowed { Self { holes: Vec::new(), ..warm } } else { warm }
    }

    fn walk(code: &impl Nested, start: usize, runs_on: bool, profile: &Profile) -> Self {
        let (mut holes, mut pc, limit) = (Vec::new(), start, profile.region_limit);
        // The first loop that opens in the second half. It might fit a region of its own, so the cut goes there.
        let mut late_loop: Option<Range<usize>> = None;
        for size in 0..limit {
            late_loop.take_if(|body| body.end <= pc);
            pc = match code.bracket(pc) {
                Bracket::Open(after) if !profile.has_run(pc + 1) => {
                    holes.push(pc + 1..after);
                    after
                }
                // Another region runs on from there.
                Bracket::Open(after) if runs_on && profile.is_entry(pc + 1) && profile.is_compiled(after) => {
                    return Self { ops: start..pc + 1, holes, is_whole: false };
                }
                Bracket::Close(body) if runs_on && body == start => pc + 1,
                Bracket::Open(after) if size >= limit / 2 => {
                    late_loop.get_or_insert(pc + 1..after);
                    pc + 1
                }
                // A loop that has only ever served as an `if` does not end a region that starts inside it.
                Bracket::Close(body) if body > start || (body < start && !profile.has_repeated(body)) => {
                    pc + 1
                }
                Bracket::Close(_) | Bracket::End => {
                    return Self { ops: start..pc + 1, holes, is_whole: true };
                }
                _ => pc + 1,
            };
        }
        let end = late_loop.filter(|body| body.end > pc).map_or(pc, |body| body.start);
        holes.retain(|hole| hole.end <= end);
        Self { ops: start..end, holes, is_whole: false }
    }

    pub fn contains(&self, pc: usize) -> bool {
        self.ops.contains(&pc) && !self.is_hole(pc)
    }

    pub fn is_hole(&self, pc: usize) -> bool {
        self.holes
            .get(self.holes.partition_point(|hole| hole.end <= pc))
            .is_some_and(|hole| hole.contains(&pc))
    }

    /// Whether leaving for `pc` means that the region's loop has ended.
    pub fn is_done_at(&self, pc: usize) -> bool {
        self.is_whole && pc == self.ops.end
    }

    /// The runs of ops between the holes.
    pub fn parts(&self) -> impl Iterator<Item = Range<usize>> {
        let starts = [self.ops.start].into_iter().chain(self.holes.iter().map(|hole| hole.end));
        starts
            .zip(self.holes.iter().map(|hole| hole.start).chain([self.ops.end]))
            .map(|(start, end)| start..end)
    }

    pub fn pcs(&self) -> impl Iterator<Item = usize> {
        self.parts().flatten()
    }
}

/// Whether a region for the loop at `start` should hold what follows it too. That is so in a long program,
/// if the loop keeps ending and no region holds what comes next. Else its neighbours would be compiled one by one.
fn runs_on(code: &impl Nested, start: usize, profile: &Profile) -> bool {
    let Some(Bracket::Open(after)) = start.checked_sub(1).map(|opener| code.bracket(opener)) else {
        return false;
    };
    profile.ops() > profile.region_limit
        && profile.arrivals(after).iter().sum::<u64>() >= ENDINGS_TO_RUN_ON
        && (profile.is_entry(start) || !profile.is_compiled(after))
}

/// The outermost loop around `pc` that has gone round, fits a region, has none yet, and has paid for half
/// of one. Compiling that first saves compiling the loops inside it one by one.
pub fn better_start(code: &(impl Nested + Translate), pc: usize, profile: &Profile) -> Option<usize> {
    let (mut best, mut at, mut levels) = (None, pc, 0);
    for _ in 0..profile.region_limit {
        at = match code.bracket(at) {
            Bracket::Open(after) => after,
            Bracket::Close(body) if body < pc && profile.has_repeated(body) => {
                levels += 1;
                if levels > MAX_LEVELS || !profile.may_defer(pc, body) {
                    break;
                }
                let outer = Stretch::walk(code, body, false, profile);
                if !outer.is_whole {
                    break;
                }
                if profile.has_paid(code, outer.parts(), 2) {
                    best = Some(body);
                }
                at + 1
            }
            Bracket::End => break,
            _ => at + 1,
        };
    }
    best
}
