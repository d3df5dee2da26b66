//! Choosing what to compile. Jumps may go anywhere, so a region is any set of blocks.
//!
//! A small nest of loops is compiled from its outermost hot loop on, with one entry. A large one, as a compiler writes, is
//! compiled in batches of its hottest blocks. Such a region has an entry wherever other code that has
//! run leads into it, so each block need be compiled only once.

use std::ops::Range;

use super::code::{Code, Instruction};
use super::machine::Machine;
use crate::engine::{Excerpt, Profile};

/// The most instructions in a nest that is compiled whole, and in one batch of a larger one.
const SMALL: usize = 600;
const BATCH: usize = 3000;
/// A block joins a batch once it has this part of the heat that starts one.
const WARM_SHARE: u32 = 32;

#[derive(Clone, PartialEq)]
pub struct Plan {
    /// In order. Each starts at a label or after a jump, and has neither inside it.
    pub blocks: Vec<Range<usize>>,
    /// The first is the instruction that it was made for.
    pub entries: Vec<usize>,
    /// Leaving this means that the region's loops have ended.
    pub nest: Range<usize>,
    pub seen: Excerpt,
    /// The low array has at least this length.
    pub reserved: usize,
}

impl Code {
    fn block(&self, start: usize) -> Range<usize> {
        let is_last = |&pc: &usize| self.instructions[pc].target().is_none() || self.is_target[pc + 1];
        start..(start..).find(is_last).expect("the code has an end") + 1
    }

    /// The nest that holds `pc`, or else the code from there to the end of the next nest.
    fn nest(&self, pc: usize) -> Range<usize> {
        let next = self.nests.get(self.nests.partition_point(|nest| nest.end <= pc));
        next.map_or(pc..self.instructions.len(), |nest| nest.start.min(pc)..nest.end)
    }

    fn successors(&self, block: &Range<usize>) -> impl Iterator<Item = usize> + use<> {
        self.instructions[block.end - 1].successors(block.end - 1)
    }

    /// The blocks within `nest` that have run, each with its heat. One that is only run into has that of the one before.
    fn blocks_that_ran(&self, nest: &Range<usize>, profile: &Profile) -> Vec<(Range<usize>, u32)> {
        let (mut found, mut pc, mut carried) = (Vec::new(), nest.start, 0);
        while pc < nest.end {
            let heat = profile.heat(pc) + carried;
            if heat == 0 {
                pc += 1;
                continue;
            }
            let block = self.block(pc);
            (pc, carried) =
                (block.end, if self.instructions[block.end - 1].target().is_some() { heat } else { 0 });
            found.push((block, heat));
        }
        found
    }
}

/// The first loop of a small nest that has gone round, if that lies before `pc` and has no region yet.
pub fn better_start(code: &Code, pc: usize, profile: &Profile) -> Option<usize> {
    let nest = Some(code.nest(pc)).filter(|nest| nest.len() <= SMALL.min(profile.region_limit))?;
    (nest.start..pc).find(|&start| profile.has_repeated(start)).filter(|&start| profile.may_defer(pc, start))
}

impl Plan {
    pub fn new(machine: &Machine<'_>, profile: &Profile) -> Self {
        let (code, start, nest) = (machine.code, machine.pc, machine.code.nest(machine.pc));
        let limit = profile.region_limit.min(BATCH);
        let first = code.block(start);
        let first = start..first.end.min(start + limit);
        if nest.len() <= SMALL.min(limit) || profile.threshold() == 0 {
            // An outer loop that is entered through an inner one would share its header, and spoil its code.
            let nest = if profile.threshold() == 0 { nest } else { start..nest.end };
            return Self::finish(machine, profile, nearest(code, first, &nest, limit), vec![start], nest);
        }
        let ran = code.blocks_that_ran(&nest, profile);
        let is_candidate = |(block, heat): &&(Range<usize>, u32)| {
            *heat > (profile.threshold() / WARM_SHARE).max(2)
                && (block.end <= first.start || block.start >= first.end)
        };
        let mut hottest: Vec<_> = ran.iter().filter(is_candidate).collect();
        hottest.sort_by_key(|(_, heat)| std::cmp::Reverse(*heat));
        let mut left = limit - first.len();
        let fitting = hottest
            .into_iter()
            .filter(|(block, _)| left.checked_sub(block.len()).map(|rest| left = rest).is_some());
        let blocks = fitting.map(|(block, _)| block.clone()).chain([first]).collect();
        Self::finish(machine, profile, blocks, vec![start], nest).with_entries(code, &ran)
    }

    /// `None` unless they share a nest.
    pub fn merge(machine: &Machine<'_>, plans: &[&Self], profile: &Profile) -> Option<Self> {
        let nest = plans.iter().all(|plan| plan.nest == plans[0].nest).then(|| plans[0].nest.clone())?;
        let (ran, blocks) = (
            machine.code.blocks_that_ran(&nest, profile),
            plans.iter().flat_map(|plan| plan.blocks.clone()).collect(),
        );
        let starts = plans.iter().map(|plan| plan.entries[0]).collect();
        Some(Self::finish(machine, profile, blocks, starts, nest).with_entries(machine.code, &ran))
    }

    pub fn finish(
        machine: &Machine<'_>,
        profile: &Profile,
        mut blocks: Vec<Range<usize>>,
        entries: Vec<usize>,
        nest: Range<usize>,
    ) -> Self {
        blocks.sort_by_key(|block| (block.start, block.end));
        blocks.dedup_by_key(|block| block.start);
        // A region that starts in the middle of a block splits it.
        (1..blocks.len())
            .for_each(|index| blocks[index - 1].end = blocks[index - 1].end.min(blocks[index].start));
        let seen = profile.excerpt(blocks[0].start..blocks[blocks.len() - 1].end);
        Self { blocks, entries, nest, seen, reserved: machine.memory.reserved }
    }

    fn with_entries(mut self, code: &Code, ran: &[(Range<usize>, u32)]) -> Self {
        let starts = self.entries.split_off(1);
        let outside = ran.iter().filter(|(block, _)| self.position(block.start).is_none());
        let mut others: Vec<usize> =
            outside.flat_map(|(block, _)| code.successors(block)).chain(starts).collect();
        others.retain(|&pc| pc != self.entries[0] && self.position(pc).is_some());
        others.sort_unstable();
        others.dedup();
        self.entries.extend(others);
        self
    }

    /// The index of the block that starts here.
    pub fn position(&self, pc: usize) -> Option<usize> {
        self.blocks.binary_search_by_key(&pc, |block| block.start).ok()
    }

    pub fn instructions(&self, code: &Code) -> impl Iterator<Item = (usize, Instruction)> {
        self.blocks.iter().cloned().flatten().map(|pc| (pc, code.instructions[pc]))
    }
}

/// The blocks that can be reached from the first, nearest first, whether or not they have run.
fn nearest(code: &Code, first: Range<usize>, nest: &Range<usize>, limit: usize) -> Vec<Range<usize>> {
    let (mut size, mut next, mut starts) = (first.len(), 0, rustc_hash::FxHashSet::from_iter([first.start]));
    let mut blocks = vec![first];
    while let Some(block) = blocks.get(next) {
        for block in code
            .successors(block)
            .filter(|pc| nest.contains(pc) && starts.insert(*pc))
            .map(|pc| code.block(pc))
        {
            size += block.len();
            blocks.extend((size <= limit).then_some(block));
        }
        next += 1;
    }
    blocks
}
