//! Choosing what to compile. Jumps may go anywhere, so a region is a set of instructions.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::ops::Range;

use super::code::{Code, Instruction};
use crate::jit::graph;

pub const MAX_INSTRUCTIONS: usize = 1000;

pub struct Loops {
    /// The stretches that backward jumps span, merged. Every cycle lies within one.
    nests: Vec<Range<usize>>,
    /// For each target of a backward jump, the instruction after the last such jump.
    ends: BTreeMap<usize, usize>,
    length: usize,
}

impl Loops {
    pub fn find(code: &Code) -> Self {
        let mut loops = Self { nests: Vec::new(), ends: BTreeMap::new(), length: code.instructions.len() };
        for (pc, instruction) in code.instructions.iter().enumerate() {
            if let Some(mut start) = instruction.jump_target().filter(|&target| target <= pc) {
                loops.ends.insert(start, pc + 1);
                while let Some(inner) = loops.nests.pop_if(|last| last.end > start) {
                    start = start.min(inner.start);
                }
                loops.nests.push(start..pc + 1);
            }
        }
        loops
    }

    /// What a region from `start` should cover: its whole nest, or if that is too long, its own loop.
    pub fn around(&self, start: usize) -> Range<usize> {
        let nest = self.nests.get(self.nests.partition_point(|nest| nest.end <= start));
        let nest = nest.filter(|nest| nest.contains(&start)).cloned().unwrap_or(start..self.length);
        match self.ends.get(&start) {
            Some(&end) if nest.len() > MAX_INSTRUCTIONS && end - start <= MAX_INSTRUCTIONS => start..end,
            _ => nest,
        }
    }
}

pub struct Region {
    pub start: usize,
    /// The code that the region would cover if it had no limit.
    pub stretch: Range<usize>,
    /// Basic blocks, by their first instruction.
    pub blocks: BTreeMap<usize, Range<usize>>,
    /// Whether it reaches memory beyond the array itself, and does not exit.
    pub walks_tree: bool,
}

impl Region {
    /// The instructions nearest to `start` within `stretch`.
    pub fn new(code: &Code, stretch: Range<usize>, start: usize, walks_tree: bool) -> Self {
        let (mut members, mut leaders) = (BTreeSet::new(), BTreeSet::from([start]));
        let mut queue = VecDeque::from([start]);
        while let Some(pc) = queue.pop_front().filter(|_| members.len() < MAX_INSTRUCTIONS) {
            if stretch.contains(&pc) && members.insert(pc) {
                let instruction = code.instructions[pc];
                queue.extend(instruction.successors(pc));
                leaders.extend(instruction.successors(pc).filter(|_| instruction.jump_target().is_some()));
            }
        }
        let block = |&first: &usize| {
            let continues = |pc: &usize| members.contains(pc) && !leaders.contains(pc);
            (first, first..first + 1 + (first + 1..).take_while(continues).count())
        };
        Self { start, stretch, blocks: leaders.intersection(&members).map(block).collect(), walks_tree }
    }

    pub fn instructions(&self) -> impl Iterator<Item = usize> {
        self.blocks.values().cloned().flatten()
    }

    fn block_text(code: &Code, block: &Range<usize>) -> String {
        let line = |pc| {
            format!(
                "{:>6}  {}\n",
                code.lines.get(pc).map(u32::to_string).unwrap_or_default(),
                code.assembly(pc)
            )
        };
        format!("b{}:\n{}", block.start, block.clone().map(line).collect::<String>())
    }

    pub fn text(&self, code: &Code) -> String {
        self.blocks.values().map(|block| Self::block_text(code, block)).collect()
    }

    pub fn graph(&self, code: &Code, title: &str) -> String {
        let name =
            |pc: usize| if self.blocks.contains_key(&pc) { format!("b{pc}") } else { "exit".to_owned() };
        let (mut nodes, mut edges) = (Vec::new(), Vec::new());
        for block in self.blocks.values() {
            nodes.push((name(block.start), Self::block_text(code, block)));
            let last: Instruction = code.instructions[block.end - 1];
            for next in last.successors(block.end - 1) {
                edges.push((name(block.start), name(next), if next == block.end { "" } else { "jump" }));
            }
        }
        graph(title, &nodes, &edges)
    }
}
