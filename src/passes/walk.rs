//! A walk over a function that knows, in each block, what the ways into it have proved.
//!
//! The blocks are in preorder of the dominator tree, so going through them in order walks that tree. What a
//! block proves holds in all that it dominates, and is taken back when the walk leaves those, like a scope:
//!
//! ```text
//! b0:  if.lt v0, 10 then b1 else b3
//!     b1:  guard.ge v0, 0                  v0 is below 10
//!         b2:                              v0 is in 0..=9
//!     b3:                                  v0 is 10 or more
//! ```
//!
//! A pass calls [`Walk::enter`], shows the block's instructions to [`Walk::facts`], and calls
//! [`Walk::leave`].

use super::{Pass, Policy};
use crate::ir::{BlockId, Cmp, Facts, Function, Range, Table, Terminator, Value, Var};

/// The blocks in which one block's assumptions hold.
struct Scope {
    last_dominated: BlockId,
    /// Where those assumptions start in the facts.
    mark: usize,
}

pub struct Walk {
    pub facts: Facts,
    /// One for each dominator of the current block, the nearest last.
    scopes: Vec<Scope>,
    /// What holds in each target of a branch.
    conditions: Table<BlockId, Option<(Cmp, Value, Value)>>,
    /// Whether any way into each block has been seen that can be taken.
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
                for &param in &function.blocks[header].params {
                    walk.arguments[param] = Range::of(function.types[param]);
                }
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
        // The entry starts a new sweep, and so ends every scope.
        let has_ended = |scope: &mut Scope| scope.last_dominated < id || id == BlockId::ENTRY;
        while let Some(scope) = self.scopes.pop_if(has_ended) {
            self.facts.rewind(scope.mark);
        }
        let block = &function.blocks[id];
        self.scopes.push(Scope { last_dominated: block.last_dominated, mark: self.facts.mark() });
        for &param in &block.params {
            self.facts.define(param, self.arguments[param]);
        }
        if let Some((cmp, a, b)) = self.conditions[id] {
            self.facts.assume(cmp, a, b);
        }
        self.reached[id]
    }

    /// Passes what is known at the end of a block on to its targets.
    pub fn leave(&mut self, function: &Function, id: BlockId) {
        match &function.blocks[id].end {
            Terminator::Jump(target, args) => self.jump(function, id, *target, args),
            Terminator::Branch(branch) => {
                let [a, b] = branch.args;
                for (target, cmp) in branch.sides() {
                    self.conditions[target] = Some((cmp, a, b));
                    self.reached[target] |= self.facts.decide(cmp, a, b) != Some(false);
                }
            }
            end => {
                for &target in end.targets() {
                    self.reached[target] = true;
                }
            }
        }
    }

    /// Makes the ranges of the target's parameters cover these arguments.
    fn jump(&mut self, function: &Function, from: BlockId, target: BlockId, args: &[Value]) {
        // The target of a back edge has been walked already, so any news for it comes too late.
        let is_back_edge = target <= from;
        if is_back_edge && !self.reached[target] {
            self.is_stale = true;
        }
        self.reached[target] = true;
        for (&param, &arg) in function.blocks[target].params.iter().zip(args) {
            let known = self.arguments[param];
            let found = self.facts.range(arg);
            if known.contains(found) {
                continue;
            }
            if is_back_edge {
                self.arguments[param] = known.widened(found, function.types[param]);
                self.is_stale = true;
            } else {
                self.arguments[param] = known.hull(found);
            }
        }
    }
}
