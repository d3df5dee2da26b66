//! Choosing what to compile. Jumps may go anywhere, so a region is any set of blocks.
//!
//! A small nest of loops is compiled from its outermost hot loop on, with one entry. A large one, as a
//! compiler writes, is compiled in batches of its hottest blocks. Such a region has an entry at each of
//! its loops and wherever other code leads into it, so each block need be compiled only once.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use rustc_hash::FxHashSet;

use super::bytecode::{Instruction, RegisterSet};
use super::code::Case;
use super::machine::{Machine, seen};
use super::{Code, Host, Operand, Register, Target, Word};
use crate::engine::policy::{BATCH, MAX_IR, MOST_CASES, NEARLY_AS_HOT, SMALL_NEST, TICKS_PER_VISIT};
use crate::engine::{Excerpt, Profile, Translate};

#[derive(Clone, PartialEq)]
pub struct Plan {
    /// In order. Each starts at a label or after a jump, and has neither inside it.
    pub blocks: Vec<Range<usize>>,
    /// The instruction that it was made for.
    pub start: usize,
    /// Leaving this means that the region's loops have ended.
    pub nest: Range<usize>,
    is_batch: bool,
    pub seen: Excerpt,
    /// The low array has at least this length.
    pub reserved: usize,
    /// See [`NARROW`](super::machine::NARROW).
    pub is_narrow: bool,
    /// The registers that have been seen to hold a big integer. The others are taken to be small at each label.
    pub big: RegisterSet,
    /// The cases that are compiled, each with its switch, in order. Any other is left to the interpreter.
    cases: Vec<(usize, Case)>,
    /// How each block is reached.
    pub approaches: Vec<Approach>,
}

impl Code {
    fn block(&self, start: usize) -> Range<usize> {
        let is_last = |&pc: &usize| self.instructions()[pc].ends_block() || self.jumps_to[pc + 1] > 0;
        start..(start..).find(is_last).expect("the code has an end") + 1
    }

    /// The nest that holds `pc`, or else the code from there to the end of the next nest.
    fn nest(&self, pc: usize) -> Range<usize> {
        let next = self.nests.get(self.nests.partition_point(|nest| nest.end <= pc));
        next.map_or(pc..self.instructions().len(), |nest| nest.start.min(pc)..nest.end)
    }

    /// A switch may have thousands of cases, so only those that have run count.
    fn likely_successors(&self, block: &Range<usize>, profile: &Profile) -> impl Iterator<Item = usize> {
        let last = block.end - 1;
        let taken = self.cases(last).map(|case| case.target).filter(|&target| profile.has_run(target));
        self.direct_successors(last).chain(taken)
    }

    /// The jumps to an instruction, and the way in from the block before, unless that has never run.
    fn ways_in(&self, pc: usize, profile: &Profile) -> u32 {
        let is_run_into = pc > 0 && self.instructions()[pc - 1].falls_through() && {
            let block_before = (1..pc).rfind(|&start| self.is_label(start));
            block_before.is_none_or(|start| profile.has_run(start))
        };
        self.jumps_to[pc] + u32::from(is_run_into)
    }

    /// The block at `start`, and then the hottest within `nest` that have paid and that no region holds. Each
    /// brings along those that it leads to, if they are nearly as hot, or else a batch might hold every test
    /// of a long stretch and none of their arms.
    fn hottest_blocks(
        &self,
        start: usize,
        nest: &Range<usize>,
        limit: usize,
        profile: &Profile,
    ) -> Vec<Range<usize>> {
        let is_free = |pc: usize| nest.contains(&pc) && !profile.is_compiled(pc);
        let mut seeds: Vec<(u64, usize)> =
            profile.known_ops().filter(|&pc| is_free(pc)).map(|pc| (profile.heat(pc), pc)).collect();
        seeds.retain(|&(heat, _)| heat >= profile.paying_heat());
        seeds.sort_by_key(|&(heat, pc)| (Reverse(heat), pc));
        seeds.insert(0, (profile.heat(start), start));

        let (mut blocks, mut size) = (Vec::new(), 0);
        let (mut taken, mut reached) = (FxHashSet::default(), BinaryHeap::new());
        for (seed_heat, seed) in seeds {
            let least_heat = (seed_heat / NEARLY_AS_HOT).max(profile.paying_heat() / NEARLY_AS_HOT).max(1);
            reached.push(Reverse(seed));
            while let Some(Reverse(pc)) = reached.pop().filter(|_| size < limit) {
                if taken.insert(pc) {
                    let block = self.block(pc);
                    // The interpreter does not count the arrivals at a block that is only run into.
                    let runs_on = !self.instructions()[block.end - 1].ends_block();
                    let is_hot =
                        |&next: &usize| is_free(next) && (runs_on || profile.heat(next) >= least_heat);
                    reached.extend(self.likely_successors(&block, profile).filter(is_hot).map(Reverse));
                    size += block.len();
                    blocks.push(block);
                }
            }
        }
        self.add_searches(&mut blocks, &mut taken);
        blocks
    }

    /// Template code skips the tests of a [search](super::searches), so they never look hot. This adds those
    /// that lie between two of the blocks.
    fn add_searches(&self, blocks: &mut Vec<Range<usize>>, taken: &mut FxHashSet<usize>) {
        let mut paths = Vec::new();
        for block in blocks.iter() {
            let Some(search) = self.searches().get(&block.start) else { continue };
            for (value, _) in search.cases().filter(|(_, target)| taken.contains(target)) {
                paths.extend(self.search_path(block.start, value));
            }
        }
        blocks.extend(paths.into_iter().filter(|&pc| taken.insert(pc)).map(|pc| self.block(pc)));
    }

    /// Whether a region of these blocks would save more than it costs to enter and leave. It would not if
    /// they were a small part of code that is all as hot.
    fn is_self_contained(&self, blocks: &[Range<usize>], profile: &Profile) -> bool {
        let starts: FxHashSet<usize> = blocks.iter().map(|block| block.start).collect();
        let heat_if_outside =
            |pc: usize| if starts.contains(&pc) || profile.is_compiled(pc) { 0 } else { profile.heat(pc) };
        let (mut ticks, mut exits) = (0, 0);
        for block in blocks {
            let heat = profile.heat(block.start);
            let heat_outside: u64 = match self.searches().get(&block.start) {
                Some(search) => search.cases().map(|(_, target)| heat_if_outside(target)).sum(),
                None => self.likely_successors(block, profile).map(heat_if_outside).sum(),
            };
            ticks += heat * block.len() as u64;
            exits += heat.min(heat_outside);
        }
        ticks >= exits * TICKS_PER_VISIT
    }

    /// A batch of the usual size, or failing that of the largest.
    fn batch(&self, start: usize, nest: &Range<usize>, profile: &Profile) -> Option<Vec<Range<usize>>> {
        let limits = [BATCH.min(profile.region_limit), profile.region_limit];
        let mut batches = limits.into_iter().map(|limit| self.hottest_blocks(start, nest, limit, profile));
        batches.find(|blocks| profile.is_free() || self.is_self_contained(blocks, profile))
    }

    /// Of the switches that end these blocks. They come in order.
    fn hottest_cases(&self, blocks: &[Range<usize>], profile: &Profile) -> Vec<(usize, Case)> {
        let switches = blocks.iter().map(|block| block.end - 1);
        let all = switches.flat_map(|pc| self.cases(pc).map(move |case| (pc, case)));
        let mut cases: Vec<_> = all.filter(|(_, case)| profile.has_run(case.target)).collect();
        cases.sort_by_cached_key(|(_, case)| Reverse(profile.arrivals(case.target).iter().sum::<u64>()));
        cases.truncate(MOST_CASES);
        cases.sort_by_key(|(pc, case)| (*pc, case.values.start));
        cases
    }

    /// The blocks that can be reached from `start`, nearest first, whether or not they have run.
    fn nearest_blocks(
        &self,
        start: usize,
        nest: &Range<usize>,
        limit: usize,
        profile: &Profile,
    ) -> Vec<Range<usize>> {
        let mut blocks = vec![self.block(start)];
        let mut starts = FxHashSet::from_iter([start]);
        let mut size = 0;
        let mut next = 0;
        while let Some(block) = blocks.get(next).filter(|_| size < limit).cloned() {
            let new =
                self.likely_successors(&block, profile).filter(|pc| nest.contains(pc) && starts.insert(*pc));
            blocks.extend(new.map(|pc| self.block(pc)));
            size += block.len();
            next += 1;
        }
        blocks
    }
}

/// The first loop of a small nest that has gone round and paid for half a region, if that lies before `pc` and has no region yet.
pub fn better_start(code: &Code, pc: usize, profile: &Profile) -> Option<usize> {
    let nest = Some(code.nest(pc)).filter(|nest| nest.len() <= SMALL_NEST.min(profile.region_limit))?;
    let has_paid_half = |start: usize| profile.has_paid(code, std::iter::once(start..nest.end), 2);
    let outermost = (nest.start..pc).find(|&start| profile.has_repeated(start) && has_paid_half(start))?;
    profile.may_defer(pc, outermost).then_some(outermost)
}

impl Plan {
    /// `None` if no region around the current instruction would be worth entering yet.
    pub fn new(machine: &Machine<'_>, profile: &Profile) -> Option<Self> {
        let (code, start, nest) = (machine.code, machine.pc, machine.code.nest(machine.pc));
        let limit = profile.region_limit.min(BATCH);
        let is_batch = nest.len() > SMALL_NEST.min(limit) && profile.threshold() > 0;
        // An outer loop that is entered through an inner one would share its header, and spoil its code.
        let nest = if is_batch || profile.threshold() == 0 { nest } else { start..nest.end };
        let (blocks, limit) = match is_batch {
            true => (code.batch(start, &nest, profile)?, profile.region_limit),
            false => (code.nearest_blocks(start, &nest, limit, profile), limit),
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
        Some(plan.fitted(machine, profile, limit))
    }

    /// The same blocks, with what has been learnt since.
    pub fn again(&self, machine: &Machine<'_>, profile: &Profile) -> Self {
        self.clone().fitted(machine, profile, usize::MAX)
    }

    /// `None` unless they share a nest, and all their blocks fit.
    pub fn merge(machine: &Machine<'_>, plans: &[&Self], profile: &Profile) -> Option<Self> {
        plans.iter().all(|plan| plan.nest == plans[0].nest).then_some(())?;
        let blocks = || plans.iter().flat_map(|plan| plan.blocks.clone());
        let merged = Self { blocks: blocks().collect(), is_batch: true, ..plans[0].clone() };
        let merged = merged.fitted(machine, profile, usize::MAX);
        blocks().all(|block| merged.position(block.start).is_some()).then_some(merged)
    }

    /// Keeps the start's block, and then the first of the others, as far as they fit one compilation.
    fn fitted(mut self, machine: &Machine<'_>, profile: &Profile, mut instructions: usize) -> Self {
        let Self { blocks, start, .. } = &mut self;
        blocks.sort_by_key(|block| block.start != *start);
        let mut room = 2 * MAX_IR;
        blocks.retain_mut(|block| {
            let mut cost = 0;
            let fits = |&pc: &usize| {
                cost += machine.most_ir(pc, profile);
                cost <= room
            };
            let length = block.clone().take(instructions).take_while(fits).count();
            if block.start == *start {
                block.end = block.start + length;
            }
            let is_kept = length == block.len() && length > 0;
            if is_kept {
                room = room.saturating_sub(cost);
                instructions -= length;
            }
            is_kept
        });
        blocks.sort_by_key(|block| (block.start, block.end));
        blocks.dedup_by_key(|block| block.start);
        // A region that starts in the middle of a block splits it.
        (1..blocks.len())
            .for_each(|index| blocks[index - 1].end = blocks[index - 1].end.min(blocks[index].start));
        let is_large = machine.code.longest_nest > SMALL_NEST.min(profile.region_limit);
        let plan = Self {
            seen: profile.excerpt(blocks.iter().cloned()),
            reserved: machine.host.memory.reserved,
            cases: machine.code.hottest_cases(blocks, profile),
            big: self.big | machine.big_registers(),
            is_narrow: self.is_narrow && is_large && machine.speculates && machine.is_narrow(),
            ..self
        };
        Self { approaches: plan.find_approaches(machine.code, profile), ..plan }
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
        for (index, block) in self.blocks.iter().enumerate() {
            let last = block.end - 1;
            let successors = code.direct_successors(last).chain(self.cases(last).map(|case| case.target));
            for next in successors.filter_map(|pc| self.position(pc)) {
                approaches[next].edges += 1;
                approaches[next].is_header |= next <= index;
            }
        }
        for (block, approach) in self.blocks.iter().zip(&mut approaches) {
            // Other code can do a switch itself, and come in at the case. One entry less may keep a loop whole.
            let is_switch = matches!(code.instructions()[block.start], Instruction::Switch(..));
            let is_open =
                approach.is_header || (!is_switch && approach.edges < code.ways_in(block.start, profile));
            approach.is_entry = block.start == self.start || (self.is_batch && is_open);
        }
        approaches
    }

    pub fn instructions(&self, code: &Code) -> impl Iterator<Item = Instruction> {
        self.blocks.iter().flat_map(|block| &code.instructions()[block.clone()]).copied()
    }
}

#[derive(Clone, Copy, Default, PartialEq)]
pub struct Approach {
    /// How many lead to it from within the region.
    edges: u32,
    /// One of those edges goes backwards.
    pub is_header: bool,
    pub is_entry: bool,
}

impl Machine<'_> {
    fn big_registers(&self) -> RegisterSet {
        let is_big = |register: &Register| {
            self.code.word == Word::Exact && Host::small(self.registers[*register]).is_none()
        };
        self.code
            .registers()
            .take(Register::NEAR)
            .filter(is_big)
            .fold(0, |set, register| set | register.bit())
    }

    /// About the most IR that an instruction becomes. It bounds the time and the memory of a compilation.
    fn most_ir(&self, pc: usize, profile: &Profile) -> usize {
        const GUARDED_CELL: usize = 3;
        const ANY_CELL: usize = 24;
        const STREAM: usize = 12;
        const NATURAL_DIVISION: usize = 2;
        const ANY_DIVISION: usize = 10;
        const JUMP: usize = 4;
        /// For a stack, a function, or the guards of exact arithmetic.
        const OTHER: usize = 8;

        let has_seen = |bits| !self.speculates || profile.has_seen(pc, bits);
        let cell = if has_seen(seen::HIGH | seen::TREE | seen::ABSENT) { ANY_CELL } else { GUARDED_CELL };
        let instruction = self.code.instructions()[pc];
        let read = |operand| match operand {
            Operand::Cell(_) => cell,
            Operand::Input => STREAM,
            Operand::Register(_) | Operand::Constant(_) => 0,
        };
        let write = match instruction.target() {
            Some(Target::Register(_)) | None => 0,
            Some(Target::Cell(_)) => cell,
            Some(_) => STREAM,
        };
        let work = match instruction {
            Instruction::Compute(_, operation, ..) if operation.divides() => {
                1 + if has_seen(seen::NEGATIVE) { ANY_DIVISION } else { NATURAL_DIVISION }
            }
            Instruction::Compute(..) if self.code.word == Word::Exact => OTHER,
            Instruction::Copy(..) | Instruction::Compute(..) => 1,
            Instruction::Jump(_) | Instruction::Branch(..) | Instruction::End => JUMP,
            _ => OTHER,
        };
        work + write + instruction.operands().map(read).sum::<usize>()
    }
}
