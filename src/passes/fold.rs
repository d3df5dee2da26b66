//! `fold`: constant folding and common subexpression elimination.
//!
//! ```text before
//! b0(v0:i32):
//!     v1:i32 = add v0, 1
//!     v2:i32 = add v1, 2
//!     v3:i32 = add v0, 3
//!     if.eq v2, v3 then b1 else b2
//! b1():
//!     return v3
//! b2():
//!     return 0
//! ```
//! ```text after
//! b0(v0:i32):
//!     v2:i32 = add v0, 3
//!     return v2
//! ```
//!
//! The rules are in [`Facts`](crate::ir::Facts). The builder has applied them once already, but it
//! could not see round loops or through memory, so this runs again after each pass that opens more up.
//!
//! Common subexpressions are found by *value numbering*. Each pure instruction is looked up by its op
//! and its operands. If the same has been computed in a block that dominates this one, that result is used.

use rustc_hash::FxHashMap;

use super::Policy;
use super::walk::Walk;
use crate::ir::{
    Aliases, BlockId, Facts, Function, Inst, Op, Simplified, Terminator, Type, Value, Var, cfg, resolve,
};

pub fn run(function: &mut Function, policy: &Policy<'_>) -> bool {
    rewrite(function, Walk::new(function, policy))
}

/// Simplifies everything by what the walk knows.
pub(super) fn rewrite(function: &mut Function, mut walk: Walk) -> bool {
    let mut folder = Folder {
        aliases: function.types.parallel(None),
        computed: FxHashMap::default(),
        has_changed_insts: remove_unused(function),
        has_changed_graph: false,
    };
    for id in function.blocks.ids() {
        if !walk.enter(function, id) {
            continue;
        }
        let mut insts = std::mem::take(&mut function.blocks[id].insts);
        insts.retain_mut(|inst| folder.fold_inst(function, &mut walk.facts, id, inst));
        function.blocks[id].insts = insts;
        folder.fold_terminator(&walk.facts, id, &mut function.blocks[id].end);
        walk.leave(function, id);
    }
    if folder.has_changed_graph {
        function.replace(&folder.aliases);
        cfg::canonicalise(function);
    }
    let changed = folder.has_changed_insts || folder.has_changed_graph;
    if changed {
        remove_unused(function);
    }
    changed
}

/// Pure instructions that agree on all this give the same result.
#[derive(PartialEq, Eq, Hash)]
struct Expression {
    op: Op,
    ty: Type,
    a: Value,
    b: Value,
}

struct Folder {
    aliases: Aliases,
    /// The block in which each expression was last computed, and its result there.
    computed: FxHashMap<Expression, (BlockId, Var)>,
    has_changed_insts: bool,
    /// Whether a terminator has changed. Even a new argument may make a parameter constant.
    has_changed_graph: bool,
}

impl Folder {
    /// Returns whether the instruction is still needed.
    fn fold_inst(&mut self, function: &Function, facts: &mut Facts, id: BlockId, inst: &mut Inst) -> bool {
        // This is enough to notice most rewrites, and needs no copy of the operands.
        let outline = |inst: &Inst| (inst.op, inst.args.first().copied(), inst.args.last().copied());
        let before = outline(inst);
        for arg in &mut inst.args {
            *arg = resolve(&self.aliases, *arg);
        }
        let mut simplified = facts.simplify(inst);
        if simplified == Simplified::Kept
            && let Some(earlier) = self.earlier_result(function, id, inst)
        {
            simplified = Simplified::Replaced(earlier.into());
        }
        if let (Simplified::Replaced(value), Some(result)) = (simplified, inst.result) {
            self.aliases[result] = Some(value);
        }
        let is_kept = simplified == Simplified::Kept;
        self.has_changed_insts |= !is_kept || outline(inst) != before;
        is_kept
    }

    /// A variable that already holds what `inst` computes. If there is none, `inst` is noted for later ones.
    fn earlier_result(&mut self, function: &Function, id: BlockId, inst: &Inst) -> Option<Var> {
        let result = inst.result?;
        let [a, b] = inst.args[..] else { return None };
        if !inst.is_pure() {
            return None;
        }
        let latest =
            self.computed.entry(Expression { op: inst.op, ty: inst.ty, a, b }).or_insert((id, result));
        let (home, earlier) = *latest;
        if earlier != result && function.dominates(home, id) {
            return Some(earlier);
        }
        // The walk never comes back to the blocks that the old one dominates.
        *latest = (id, result);
        None
    }

    fn fold_terminator(&mut self, facts: &Facts, id: BlockId, end: &mut Terminator) {
        // A variable is left in a jump to a loop, so that one which never changes is seen not to.
        let is_back_edge = matches!(*end, Terminator::Jump(target, _) if target <= id);
        end.map_uses(&mut |var| {
            let value = resolve(&self.aliases, var.into());
            let value = if is_back_edge { value } else { facts.operand(value) };
            self.has_changed_graph |= value != Value::Var(var);
            value
        });
        if let Terminator::Branch(branch) = *end
            && let Some(holds) = facts.decide(branch.cmp, branch.args[0], branch.args[1])
        {
            *end = Terminator::Jump(branch.target_if(holds), Vec::new());
            self.has_changed_graph = true;
        }
    }
}

/// Folding leaves operands behind. Snapshots stay, for later passes to exit to.
///
/// Going backwards meets every use before its definition, so one sweep removes a whole chain.
fn remove_unused(function: &mut Function) -> bool {
    let mut used = function.types.parallel(false);
    let mut changed = false;
    for block in function.blocks.iter_mut().rev() {
        for var in block.end.uses() {
            used[var] = true;
        }
        for inst in block.insts.iter().rev() {
            let is_unused = inst.result.is_some_and(|result| !used[result]);
            if is_unused && inst.is_removable() && inst.is_code() {
                continue;
            }
            for var in inst.uses().chain(inst.result) {
                used[var] = true;
            }
        }
        let count = block.insts.len();
        block.insts.retain(|inst| inst.result.is_none_or(|result| used[result]));
        changed |= block.insts.len() < count;
    }
    changed
}
