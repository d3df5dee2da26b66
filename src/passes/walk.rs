//! A walk over a function that knows, in each block, what the ways into it have proved.

use crate::ir::{BlockId, Cmp, Facts, Function, Range, Table, Terminator, Value, Var};

use super::{Pass, Policy};

pub struct Walk {
    pub facts: Facts,
    /// The dominators of the current block: the last block that each dominates, and its mark in `facts`.
    scopes: Vec<(BlockId, usize)>,
    /// What holds in each target of a branch.
    conditions: Table<BlockId, Option<(Cmp, Value, Value)>>,
    reached: Table<BlockId, bool>,
    /// For each parameter, the hull of the arguments so far.
    arguments: Table<Var, Range>,
    /// Whether a back edge has shown that its target was walked with too much taken for granted.
    pub is_stale: bool,
}

impl Walk {
    /// A walk that takes nothing for granted at the head of a loop, and so need be done only once.
    pub fn new(function: &Function, policy: &Policy<'_>) -> Self {
        let mut walk = Self::optimistic(function, policy);
        for (id, block) in function.blocks.entries() {
            for &header in block.end.targets().iter().filter(|&&target| target <= id) {
                walk.reached[header] = true;
                function.blocks[header]
                    .params
                    .iter()
                    .for_each(|&param| walk.arguments[param] = Range::of(function.types[param]));
            }
        }
        walk
    }

    /// A walk that ignores a back edge until it has met it. It must be repeated while it is stale.
    pub fn optimistic(function: &Function, policy: &Policy<'_>) -> Self {
        let mut reached = function.blocks.parallel(false);
        reached[BlockId::ENTRY] = true;
        Self {
            facts: Facts::new(function, policy.runs(Pass::Fold), policy.runs(Pass::Ranges)),
            scopes: Vec::new(),
            conditions: function.blocks.parallel(None),
            reached,
            arguments: function.types.parallel(Range::EMPTY),
            is_stale: false,
        }
    }

    /// Blocks must be entered in order. Returns false for one that cannot run.
    pub fn enter(&mut self, function: &Function, id: BlockId) -> bool {
        while let Some((_, mark)) = self.scopes.pop_if(|&mut (last, _)| last < id || id == BlockId::ENTRY) {
            self.facts.rewind(mark);
        }
        let block = &function.blocks[id];
        self.scopes.push((block.last_dominated, self.facts.mark()));
        block.params.iter().for_each(|&param| self.facts.define(param, self.arguments[param]));
        self.conditions[id].into_iter().for_each(|(cmp, a, b)| self.facts.assume(cmp, a, b));
        self.reached[id]
    }

    /// Passes what is known at the end of a block on to its targets.
    pub fn leave(&mut self, function: &Function, id: BlockId) {
        match &function.blocks[id].end {
            Terminator::Jump(target, args) => {
                let is_back_edge = *target <= id;
                self.is_stale |= !std::mem::replace(&mut self.reached[*target], true) && is_back_edge;
                for (&param, &arg) in function.blocks[*target].params.iter().zip(args) {
                    let (known, found) = (&mut self.arguments[param], self.facts.range(arg));
                    if !known.contains(found) {
                        *known = if is_back_edge {
                            known.widened(found, function.types[param])
                        } else {
                            known.hull(found)
                        };
                        self.is_stale |= is_back_edge;
                    }
                }
            }
            Terminator::Branch(branch) => {
                let [a, b] = branch.args;
                for (target, cmp) in branch.targets.into_iter().zip([branch.cmp, branch.cmp.negated()]) {
                    self.conditions[target] = Some((cmp, a, b));
                    self.reached[target] |= self.facts.decide(cmp, a, b) != Some(false);
                }
            }
            end => end.targets().iter().for_each(|&target| self.reached[target] = true),
        }
    }
}
