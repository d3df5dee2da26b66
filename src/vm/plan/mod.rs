//! Choosing what to compile. Jumps may go anywhere, so a region is any set of blocks.
//!
//! A small nest of loops is compiled from its outermost hot loop on, with one entry. A large one, as a
//! compiler writes, is compiled in *batches* of its hottest blocks. Such a region has an entry at each of
//! its loops and wherever other code leads into it, so each block need be compiled only once.
//!
//! A plan is made in four steps:
//!
//! 1. `blocks.rs` chooses the blocks.
//! 2. `budget.rs` drops those that would make too much IR.
//! 3. What the translator may assume is copied from the profile and the machine, since it may run on another thread.
//! 4. The edges between the blocks show which of them head a loop, and which are entries.
//!
//! Here is a batch for a hot loop whose block C is rare, and so is left to template code:
//!
//! ```text
//!   +--> A --+          A is a header, since D jumps back to it. So it is an entry too.
//!   |    |   |
//!   |    B   C          The edge from A to C leaves the region.
//!   |    |   |
//!   +--- D <-+          D is an entry, since one of its two ways in comes from outside.
//! ```

mod blocks;
mod budget;

use std::cmp::Reverse;
use std::ops::Range;

use super::bytecode::{Instruction, RegisterSet};
use super::code::Case;
use super::machine::Machine;
use super::{Code, Host, Register, Word};
use crate::engine::policy::{BATCH, MOST_CASES, SMALL_NEST};
use crate::engine::{Excerpt, Profile, Translate};

/// A limit on instructions that leaves only the budget of IR.
const ANY_LENGTH: usize = usize::MAX;

#[derive(Clone, PartialEq)]
pub struct Plan {
    /// In order. Only the first instruction of each is jumped to, and only its last jumps.
    pub blocks: Vec<Range<usize>>,
    /// The instruction that it was made for.
    pub start: usize,
    /// Leaving this means that the region's loops have ended.
    pub nest: Range<usize>,
    is_batch: bool,
    /// What its instructions have been [seen](super::machine::seen) to do.
    pub seen: Excerpt,
    /// The low array has at least this length.
    pub reserved: usize,
    /// Whether all values are taken to be [narrow](super::machine::NARROW).
    pub is_narrow: bool,
    /// The registers that have been seen to hold a big integer. The others are taken to be small at each label.
    pub big: RegisterSet,
    /// The cases that are compiled, each with its switch, in order. Any other is left to the interpreter.
    cases: Vec<(usize, Case)>,
    /// One for each block.
    pub approaches: Vec<Approach>,
}

/// How a block is reached.
#[derive(Clone, Copy, Default, PartialEq)]
pub struct Approach {
    /// How many edges lead to it from within the region.
    edges: u32,
    /// One of those goes backwards, so it heads a loop.
    pub is_header: bool,
    /// Other code can enter the region here.
    pub is_entry: bool,
}

impl Code {
    /// The nest that holds `pc`, or else the code from there to the end of the next nest.
    fn nest(&self, pc: usize) -> Range<usize> {
        let index = self.nests.partition_point(|nest| nest.end <= pc);
        match self.nests.get(index) {
            Some(nest) => nest.start.min(pc)..nest.end,
            None => pc..self.instructions().len(),
        }
    }

    /// The jumps to an instruction, and the way in from the block before, unless that has never run.
    fn ways_in(&self, pc: usize, profile: &Profile) -> u32 {
        let block_before_has_run = || {
            let start = (1..pc).rfind(|&start| self.is_label(start));
            start.is_none_or(|start| profile.has_run(start))
        };
        let is_run_into = pc > 0 && self.instructions()[pc - 1].falls_through() && block_before_has_run();
        self.jumps_to[pc] + u32::from(is_run_into)
    }

    /// Of the switches that end these blocks. They come in the order of their switches, and then of their values.
    fn hottest_cases(&self, blocks: &[Range<usize>], profile: &Profile) -> Vec<(usize, Case)> {
        let switches = blocks.iter().map(|block| block.end - 1);
        let all = switches.flat_map(|pc| self.cases(pc).map(move |case| (pc, case)));
        let mut cases: Vec<_> = all.filter(|(_, case)| profile.has_run(case.target)).collect();
        let arrivals = |case: &Case| profile.arrivals(case.target).iter().sum::<u64>();
        cases.sort_by_cached_key(|(_, case)| Reverse(arrivals(case)));
        cases.truncate(MOST_CASES);
        cases.sort_by_key(|(pc, case)| (*pc, case.values.start));
        cases
    }
}

/// An earlier instruction at which a region for `pc` had better start, so that it holds the loops around `pc` too.
///
/// That is the first loop of a small nest that has repeated and has paid for half a region, if it has none yet.
pub fn better_start(code: &Code, pc: usize, profile: &Profile) -> Option<usize> {
    let nest = code.nest(pc);
    if nest.len() > SMALL_NEST.min(profile.region_limit) {
        return None;
    }
    let has_paid_half =
        |start: usize| profile.has_paid(code, std::iter::once(start..nest.end), Profile::HALF_PRICE);
    let outermost = (nest.start..pc).find(|&start| profile.has_repeated(start) && has_paid_half(start))?;
    profile.may_defer(pc, outermost).then_some(outermost)
}

impl Plan {
    /// `None` if no region around the current instruction would be worth entering yet.
    pub fn new(machine: &Machine<'_>, profile: &Profile) -> Option<Self> {
        let code = machine.code;
        let start = machine.pc;
        let mut nest = code.nest(start);
        let usual_limit = profile.region_limit.min(BATCH);
        // With a threshold of zero, code is compiled before it has run, so no block is hotter than another.
        let has_profile = profile.threshold() > 0;
        let is_batch = has_profile && nest.len() > SMALL_NEST.min(usual_limit);
        if has_profile && !is_batch {
            // An outer loop that is entered through an inner one would share its header, and spoil its code.
            nest.start = start;
        }
        let blocks = if is_batch {
            code.batch(start, &nest, profile)?
        } else {
            code.nearest_blocks(start, &nest, usual_limit, profile)
        };
        let plan = Self {
            blocks,
            start,
            nest,
            is_batch,
            seen: Excerpt::default(),
            reserved: 0,
            is_narrow: code.may_be_narrow(),
            big: 0,
            cases: Vec::new(),
            approaches: Vec::new(),
        };
        let limit = if is_batch { profile.region_limit } else { usual_limit };
        Some(plan.completed(machine, profile, limit))
    }

    /// The same blocks, with what has been learnt since.
    pub fn again(&self, machine: &Machine<'_>, profile: &Profile) -> Self {
        self.clone().completed(machine, profile, ANY_LENGTH)
    }

    /// `None` unless they share a nest, and all their blocks fit.
    pub fn merge(machine: &Machine<'_>, plans: &[&Self], profile: &Profile) -> Option<Self> {
        if plans.iter().any(|plan| plan.nest != plans[0].nest) {
            return None;
        }
        let blocks = || plans.iter().flat_map(|plan| plan.blocks.clone());
        let merged = Self { blocks: blocks().collect(), is_batch: true, ..plans[0].clone() };
        let merged = merged.completed(machine, profile, ANY_LENGTH);
        let holds_all = blocks().all(|block| merged.position(block.start).is_some());
        holds_all.then_some(merged)
    }

    /// Takes the steps that follow the choice of blocks. It keeps no more instructions than `limit`.
    fn completed(mut self, machine: &Machine<'_>, profile: &Profile, limit: usize) -> Self {
        let code = machine.code;
        budget::fit(&mut self.blocks, self.start, limit, machine, profile);
        self.put_blocks_in_order();

        self.seen = profile.excerpt(self.blocks.iter().cloned());
        self.cases = code.hottest_cases(&self.blocks, profile);
        self.reserved = machine.host.memory.reserved;
        // These two assumptions only ever get weaker, so a region is not compiled over and over for them.
        self.big |= machine.big_registers();
        let is_large = code.longest_nest > SMALL_NEST.min(profile.region_limit);
        self.is_narrow &= is_large && machine.speculates && machine.is_narrow();

        self.approaches = self.find_approaches(code, profile);
        self
    }

    /// It also leaves no two that overlap.
    fn put_blocks_in_order(&mut self) {
        let blocks = &mut self.blocks;
        blocks.sort_by_key(|block| (block.start, block.end));
        blocks.dedup_by_key(|block| block.start);
        // A region that starts in the middle of a block splits it.
        for index in 1..blocks.len() {
            blocks[index - 1].end = blocks[index - 1].end.min(blocks[index].start);
        }
    }

    /// The index of the block that starts here.
    pub fn position(&self, pc: usize) -> Option<usize> {
        self.blocks.binary_search_by_key(&pc, |block| block.start).ok()
    }

    /// The compiled cases of the instruction at `pc`, in the order of their values.
    pub(super) fn cases(&self, pc: usize) -> impl Iterator<Item = &Case> {
        let first = self.cases.partition_point(|&(switch, _)| switch < pc);
        self.cases[first..].iter().take_while(move |&&(switch, _)| switch == pc).map(|(_, case)| case)
    }

    fn find_approaches(&self, code: &Code, profile: &Profile) -> Vec<Approach> {
        let mut approaches = vec![Approach::default(); self.blocks.len()];
        // Count the edges within the region.
        for (index, block) in self.blocks.iter().enumerate() {
            let last = block.end - 1;
            let successors = code.direct_successors(last).chain(self.cases(last).map(|case| case.target));
            for next in successors.filter_map(|pc| self.position(pc)) {
                approaches[next].edges += 1;
                approaches[next].is_header |= next <= index;
            }
        }
        // A block that has more ways in than those is also reached from outside.
        for (block, approach) in self.blocks.iter().zip(&mut approaches) {
            // Other code can do a switch itself, and come in at the case. One entry less may keep a loop whole.
            let is_switch = matches!(code.instructions()[block.start], Instruction::Switch(..));
            let is_reached_from_outside =
                || !is_switch && approach.edges < code.ways_in(block.start, profile);
            let wants_entry = approach.is_header || is_reached_from_outside();
            approach.is_entry = block.start == self.start || (self.is_batch && wants_entry);
        }
        approaches
    }

    pub fn instructions(&self, code: &Code) -> impl Iterator<Item = Instruction> {
        self.blocks.iter().flat_map(|block| &code.instructions()[block.clone()]).copied()
    }
}

impl Machine<'_> {
    /// The near registers that now hold a big integer.
    fn big_registers(&self) -> RegisterSet {
        if self.code.word != Word::Exact {
            return 0;
        }
        let near = self.code.registers().take(Register::NEAR);
        Register::set_of(near.filter(|&register| Host::small(self.registers[register]).is_none()))
    }
}
