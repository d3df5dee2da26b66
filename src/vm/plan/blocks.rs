//! Choosing the blocks of a region: the nearest for a small nest, and the hottest for a batch.
//!
//! A block's *heat* is how often it has been reached since it was last compiled.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use rustc_hash::FxHashSet;

use crate::engine::Profile;
use crate::engine::policy::{BATCH, NEARLY_AS_HOT, TICKS_PER_VISIT};
use crate::vm::Code;

/// The instructions of a block.
type Block = Range<usize>;

impl Code {
    /// It runs up to the first jump, or to just before the next instruction that is jumped to.
    fn block(&self, start: usize) -> Block {
        let is_last = |&pc: &usize| self.instructions()[pc].ends_block() || self.jumps_to[pc + 1] > 0;
        let last = (start..).find(is_last).expect("the code has an end");
        start..last + 1
    }

    /// A switch may have thousands of cases, so only those that have run count.
    fn likely_successors(&self, block: &Block, profile: &Profile) -> impl Iterator<Item = usize> {
        let last = block.end - 1;
        let taken = self.cases(last).map(|case| case.target).filter(|&target| profile.has_run(target));
        self.direct_successors(last).chain(taken)
    }

    /// The blocks that can be reached from `start`, nearest first, whether or not they have run.
    pub(super) fn nearest_blocks(
        &self,
        start: usize,
        nest: &Range<usize>,
        limit: usize,
        profile: &Profile,
    ) -> Vec<Block> {
        // A breadth-first search, whose queue is the part of `blocks` from `next` on.
        let mut blocks = vec![self.block(start)];
        let mut starts = FxHashSet::from_iter([start]);
        let mut size = 0;
        let mut next = 0;
        while next < blocks.len() && size < limit {
            let block = blocks[next].clone();
            for successor in self.likely_successors(&block, profile) {
                if nest.contains(&successor) && starts.insert(successor) {
                    blocks.push(self.block(successor));
                }
            }
            size += block.len();
            next += 1;
        }
        blocks
    }

    /// A batch of the usual size, or failing that of the largest. `None` if neither is worth entering.
    pub(super) fn batch(&self, start: usize, nest: &Range<usize>, profile: &Profile) -> Option<Vec<Block>> {
        for limit in [BATCH.min(profile.region_limit), profile.region_limit] {
            let blocks = self.hottest_blocks(start, nest, limit, profile);
            if profile.is_free() || self.is_self_contained(&blocks, profile) {
                return Some(blocks);
            }
        }
        None
    }

    /// The block at `start`, and then the hottest within `nest` that have paid and that no region holds.
    ///
    /// Those are the *seeds*. Each brings along the blocks that it leads to, if they are nearly as hot, or else
    /// a batch might hold every test of a long stretch and none of their arms.
    fn hottest_blocks(
        &self,
        start: usize,
        nest: &Range<usize>,
        limit: usize,
        profile: &Profile,
    ) -> Vec<Block> {
        let is_available = |pc: usize| nest.contains(&pc) && !profile.is_compiled(pc);
        let candidates = profile.known_ops().filter(|&pc| is_available(pc));
        let mut seeds: Vec<(u64, usize)> = candidates.map(|pc| (profile.heat(pc), pc)).collect();
        seeds.retain(|&(heat, _)| heat >= profile.paying_heat());
        seeds.sort_by_key(|&(heat, pc)| (Reverse(heat), pc));
        seeds.insert(0, (profile.heat(start), start));

        let mut blocks = Vec::new();
        let mut size = 0;
        let mut taken = FxHashSet::default();
        // The blocks that a seed has led to. The earliest in the program comes out first.
        let mut reached = BinaryHeap::new();
        for (seed_heat, seed) in seeds {
            let least_heat = (seed_heat.max(profile.paying_heat()) / NEARLY_AS_HOT).max(1);
            reached.push(Reverse(seed));
            while let Some(Reverse(pc)) = reached.pop()
                && size < limit
            {
                if !taken.insert(pc) {
                    continue;
                }
                let block = self.block(pc);
                // The interpreter does not count the arrivals at a block that is only run into.
                let runs_on = !self.instructions()[block.end - 1].ends_block();
                for next in self.likely_successors(&block, profile) {
                    if is_available(next) && (runs_on || profile.heat(next) >= least_heat) {
                        reached.push(Reverse(next));
                    }
                }
                size += block.len();
                blocks.push(block);
            }
        }
        self.add_searches(&mut blocks, &mut taken);
        blocks
    }

    /// Template code skips the tests of a [search](crate::vm::searches), so they never look hot. This adds those
    /// that lie between two of the blocks.
    fn add_searches(&self, blocks: &mut Vec<Block>, taken: &mut FxHashSet<usize>) {
        let mut on_paths = Vec::new();
        for block in blocks.iter() {
            let Some(search) = self.searches().get(&block.start) else { continue };
            for (value, target) in search.cases() {
                if taken.contains(&target) {
                    on_paths.extend(self.search_path(block.start, value));
                }
            }
        }
        for pc in on_paths {
            if taken.insert(pc) {
                blocks.push(self.block(pc));
            }
        }
    }

    /// Whether a region of these blocks would save more than it costs to enter and leave. It would not if
    /// they were a small part of code that is all as hot.
    fn is_self_contained(&self, blocks: &[Block], profile: &Profile) -> bool {
        let starts: FxHashSet<usize> = blocks.iter().map(|block| block.start).collect();
        let heat_if_outside =
            |pc: usize| if starts.contains(&pc) || profile.is_compiled(pc) { 0 } else { profile.heat(pc) };
        let mut ticks = 0;
        let mut exits = 0;
        for block in blocks {
            let heat = profile.heat(block.start);
            let heat_outside: u64 = match self.searches().get(&block.start) {
                Some(search) => search.cases().map(|(_, target)| heat_if_outside(target)).sum(),
                None => self.likely_successors(block, profile).map(heat_if_outside).sum(),
            };
            ticks += heat * block.len() as u64;
            // The profile does not count edges, but none is taken more often than either of its ends is reached.
            exits += heat.min(heat_outside);
        }
        ticks >= exits * TICKS_PER_VISIT
    }
}
