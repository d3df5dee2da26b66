//! Forming regions in a language whose loops nest like brackets.
//!
//! A region runs from its start to the end of the loop that holds it. It leaves out the inner loops
//! that have never run, and if it is still too long, stops early and links to the next region. Inside
//! a loop that is too long for one region, the region of an inner loop runs on through what follows.
//!
//! ```text
//!   the code        a [ b [ c ] d [ e ] f ] g        the loop at b is hot, and e has never run
//!   its region          b [ c ] d [     f ]          e is a *hole*: reaching it is a side exit
//! ```

use std::ops::Range;

use super::policy::{COLD_ALLOWANCE, ENDINGS_TO_RUN_ON, MAX_LEVELS};
use super::{Profile, Translate};

/// What an op is to the nest.
pub enum Bracket {
    /// A loop whose body follows. This is the op after its closer.
    Open(usize),
    /// A loop ends. This is the first op of its body.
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
        // Small holes are filled. That costs little now, and saves compiling again when they do run.
        let warm_ops: usize = warm.parts().map(|part| part.len()).sum();
        let allowed = profile.region_limit.min(warm_ops + warm_ops / 2 + COLD_ALLOWANCE);
        if warm.ops.len() <= allowed { Self { holes: Vec::new(), ..warm } } else { warm }
    }

    /// Goes forward from `start`, over the loops that have never run, until the region ends or is full.
    fn walk(code: &impl Nested, start: usize, runs_on: bool, profile: &Profile) -> Self {
        let limit = profile.region_limit;
        let mut holes = Vec::new();
        let mut pc = start;
        // The outermost loop that has opened in the second half, and has not closed yet. It might fit a region of
        // its own, so a cut goes before its body.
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
                // The region's own loop has ended, and it runs on.
                Bracket::Close(body) if runs_on && body == start => pc + 1,
                Bracket::Open(after) if size >= limit / 2 => {
                    late_loop.get_or_insert(pc + 1..after);
                    pc + 1
                }
                // An inner loop has ended.
                Bracket::Close(body) if body > start => pc + 1,
                // A loop that has only ever served as an `if` does not end a region that starts inside it.
                Bracket::Close(body) if body < start && !profile.has_repeated(body) => pc + 1,
                Bracket::Close(_) | Bracket::End => {
                    return Self { ops: start..pc + 1, holes, is_whole: true };
                }
                _ => pc + 1,
            };
        }
        // The region is full, so it is cut short.
        let end = late_loop.filter(|body| body.end > pc).map_or(pc, |body| body.start);
        holes.retain(|hole| hole.end <= end);
        Self { ops: start..end, holes, is_whole: false }
    }

    pub fn contains(&self, pc: usize) -> bool {
        self.ops.contains(&pc) && !self.is_hole(pc)
    }

    pub fn is_hole(&self, pc: usize) -> bool {
        let holes_before = self.holes.partition_point(|hole| hole.end <= pc);
        self.holes.get(holes_before).is_some_and(|hole| hole.contains(&pc))
    }

    /// Whether leaving for `pc` means that the region's loop has ended.
    pub fn is_done_at(&self, pc: usize) -> bool {
        self.is_whole && pc == self.ops.end
    }

    /// The runs of ops between the holes.
    pub fn parts(&self) -> impl Iterator<Item = Range<usize>> {
        let starts = [self.ops.start].into_iter().chain(self.holes.iter().map(|hole| hole.end));
        let ends = self.holes.iter().map(|hole| hole.start).chain([self.ops.end]);
        starts.zip(ends).map(|(start, end)| start..end)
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
    let is_long = profile.ops() > profile.region_limit;
    is_long
        && profile.total_arrivals(after) >= ENDINGS_TO_RUN_ON
        && (profile.is_entry(start) || !profile.is_compiled(after))
}

/// The outermost loop around `pc` that has repeated, fits a region, has none yet, and has paid for half
/// of one. Compiling that first saves compiling the loops inside it one by one.
pub fn better_start(code: &(impl Nested + Translate), pc: usize, profile: &Profile) -> Option<usize> {
    let mut best = None;
    let mut levels = 0;
    // Going forward and skipping each loop that opens, every closer belongs to a loop around `pc`.
    let mut at = pc;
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
                if profile.has_paid(code, outer.parts(), Profile::HALF_PRICE) {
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
