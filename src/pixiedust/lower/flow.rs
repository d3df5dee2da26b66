//! Blocks and jumps, the unrolling of short loops, and the fusing of a comparison with its jump.

use std::collections::{BTreeMap, BTreeSet};
use std::mem::offset_of;
use std::ops::Range;

use cranelift_codegen::ir::Block;
use cranelift_codegen::ir::types::I32;

use super::Lowering;
use crate::jit::{Emitter, Pass};
use crate::pixiedust::code::{Code, Register};
use crate::pixiedust::native::{Context, Reason};
use crate::pixiedust::region::Region;

const LAPS: usize = 4;
/// The longest loop that is unrolled, and the largest region in which any is.
const UNROLL_LOOP: usize = 16;
const UNROLL_REGION: usize = 200;

/// One copy of a basic block.
pub struct Label {
    block: Block,
    /// What every jump here so far has known of the pointer.
    checked: Option<Vec<i32>>,
}

pub struct Plan {
    /// By first instruction and lap. Outside unrolled loops, the lap is 0.
    labels: BTreeMap<(usize, usize), Label>,
    unrolled: Vec<Range<usize>>,
    /// The targets of backward jumps.
    headers: BTreeSet<usize>,
}

impl Plan {
    pub fn new(emit: &mut Emitter<'_>, region: &Region, code: &Code, unroll: bool) -> Self {
        let back_edge = |pc: usize| {
            code.instructions[pc].jump_target().filter(|&target| target <= pc).map(|target| target..pc + 1)
        };
        let loops: Vec<Range<usize>> = region.instructions().filter_map(back_edge).collect();
        let is_innermost = |candidate: &&Range<usize>| {
            let intrudes = |other: &Range<usize>| {
                other.start > candidate.start && other.start < candidate.end
                    || candidate.contains(&(other.end - 1))
            };
            candidate.len() <= UNROLL_LOOP
                && !loops.iter().any(|other| other != *candidate && intrudes(other))
        };
        let unroll = unroll && region.instructions().count() <= UNROLL_REGION;
        let unrolled = loops.iter().filter(|_| unroll).filter(is_innermost).cloned().collect();
        let mut plan = Self {
            labels: BTreeMap::new(),
            unrolled,
            headers: loops.iter().map(|span| span.start).collect(),
        };
        for &pc in region.blocks.keys() {
            for lap in 0..if plan.unrolled_around(pc).is_some() { LAPS } else { 1 } {
                plan.labels.insert((pc, lap), Label { block: emit.create_block(), checked: None });
            }
        }
        plan
    }

    fn unrolled_around(&self, pc: usize) -> Option<&Range<usize>> {
        self.unrolled.iter().find(|span| span.contains(&pc))
    }

    /// The labels, in an order where only the back edges to lap 0 lead to an earlier one.
    pub fn order(&self) -> Vec<(usize, usize)> {
        let mut order: Vec<_> = self.labels.keys().copied().collect();
        order.sort_by_key(|&(pc, lap)| (self.unrolled_around(pc).map_or(pc, |span| span.start), lap, pc));
        order
    }
}

impl Lowering<'_, '_> {
    /// Starts a label. Returns false if nothing leads to it.
    pub(super) fn open(&mut self, pc: usize, lap: usize) -> bool {
        let label = &self.plan.labels[&(pc, lap)];
        let has_back_edges = lap == 0 && self.plan.headers.contains(&pc);
        if label.checked.is_none() && lap > 0 {
            return false;
        }
        self.checked = label.checked.clone().filter(|_| !has_back_edges).unwrap_or_default();
        (self.lap, self.comparison) = (lap, None);
        self.emit.switch_to_block(label.block);
        true
    }

    pub(super) fn goto(&mut self, target: usize) {
        if !self.region.blocks.contains_key(&target) {
            let reason = if self.region.stretch.contains(&target) { Reason::Boundary } else { Reason::Done };
            return self.exit_to(target, reason);
        }
        let is_backward = target <= self.pc;
        let stays = self.plan.unrolled_around(self.pc).is_some_and(|span| span.contains(&target));
        let lap = if stays { (self.lap + usize::from(is_backward)) % LAPS } else { 0 };
        // Every cycle has such a jump.
        if is_backward && lap == 0 && self.options.interruptible() {
            let ringing = self.emit.alarm(self.context, offset_of!(Context, ports.alarm) as i32);
            self.exit_unless(ringing, false, Reason::Alarm);
        }
        self.jump(target, lap);
    }

    pub(super) fn jump(&mut self, pc: usize, lap: usize) {
        let label = self.plan.labels.get_mut(&(pc, lap)).expect("every block of the region has a label");
        label
            .checked
            .get_or_insert_with(|| self.checked.clone())
            .retain(|offset| self.checked.contains(offset));
        self.emit.jump(label.block, &[]);
    }

    /// After a fused comparison the test register is a constant on each side, so the flag itself
    /// never has to be put in a machine register.
    pub(super) fn branch(&mut self, if_set: usize, if_clear: usize) {
        let test = self.registers[Register::Test as usize];
        let fused = self.comparison.filter(|_| self.options.runs(Pass::Fuse));
        let condition = fused.unwrap_or_else(|| self.get(test));
        let sides = [self.emit.create_block(), self.emit.create_block()];
        // Loops usually repeat, and forward jumps usually leave them.
        self.emit.branch(condition, sides, if_set < if_clear);
        for (side, target, flag) in [(sides[0], if_set, 1), (sides[1], if_clear, 0)] {
            self.emit.seal_block(side);
            self.emit.switch_to_block(side);
            if fused.is_some() {
                let flag = self.emit.constant(I32, flag);
                self.set(test, flag);
            }
            self.goto(target);
        }
    }
}
