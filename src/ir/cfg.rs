//! The control-flow graph: its canonical form, and its loops.
//!
//! Passes are given a *canonical* function. All its blocks are reachable, no jump is the only way into
//! its target, and no parameter always gets the same value. Its blocks are in preorder of the
//! dominator tree, so each is followed by all that it dominates, and an edge to an earlier block
//! is always part of a cycle.

use smallvec::SmallVec;

use super::function::resolve;
use super::{BlockId, Function, Id, Inst, Table, Terminator, Value, Var};

pub type Predecessors = Table<BlockId, SmallVec<[BlockId; 2]>>;

pub fn predecessors(function: &Function) -> Predecessors {
    let mut predecessors = function.blocks.parallel(SmallVec::new());
    for (id, block) in function.blocks.entries() {
        block.end.targets().iter().for_each(|&target| predecessors[target].push(id));
    }
    predecessors
}

pub fn canonicalise(function: &mut Function) {
    let order = reverse_postorder(function);
    let mut aliases = function.types.parallel(None);
    let order = merge_blocks(function, order, &mut aliases);
    reorder(function, &order);
    let predecessors = predecessors(function);
    drop_constant_params(function, &predecessors, &mut aliases);
    if aliases.iter().any(Option::is_some) {
        function.replace(&aliases);
    }
    order_by_dominance(function, &predecessors);
}

pub fn reverse_postorder(function: &Function) -> Vec<BlockId> {
    let mut seen = function.blocks.parallel(false);
    let targets = |id: BlockId| function.blocks[id].end.targets().iter().rev();
    let (mut order, mut path) = (Vec::new(), vec![(BlockId::ENTRY, targets(BlockId::ENTRY))]);
    while let Some((id, rest)) = path.last_mut() {
        match rest.find(|&&target| !std::mem::replace(&mut seen[target], true)) {
            Some(&target) => path.push((target, targets(target))),
            None => {
                order.push(*id);
                path.pop();
            }
        }
    }
    order.reverse();
    order
}

/// Appends to each block the ones that only it jumps to. Returns the blocks that are left.
fn merge_blocks(
    function: &mut Function,
    mut order: Vec<BlockId>,
    aliases: &mut Table<Var, Option<Value>>,
) -> Vec<BlockId> {
    let blocks = &mut function.blocks;
    let mut ways_in = blocks.parallel(0);
    order.iter().flat_map(|&id| blocks[id].end.targets()).for_each(|&target| ways_in[target] += 1);
    order.retain(|&id| {
        while let Terminator::Jump(target, _) = blocks[id].end
            && ways_in[target] == 1
        {
            let (next, block) = (std::mem::take(&mut blocks[target]), &mut blocks[id]);
            next.params.iter().zip(block.end.args()).for_each(|(&param, &arg)| aliases[param] = Some(arg));
            block.insts.extend(next.insts);
            (block.end, block.pc, ways_in[target]) = (next.end, next.pc, -1);
        }
        ways_in[id] >= 0
    });
    order
}

fn reorder(function: &mut Function, order: &[BlockId]) {
    let mut position = function.blocks.parallel(BlockId::ENTRY);
    order.iter().enumerate().for_each(|(index, &id)| position[id] = BlockId::new(index));
    function.blocks = order.iter().map(|&id| std::mem::take(&mut function.blocks[id])).collect();
    for target in function.blocks.iter_mut().flat_map(|block| block.end.targets_mut()) {
        *target = position[*target];
    }
}

/// With this, SSA construction is simple: a label may take every variable as a parameter.
fn drop_constant_params(
    function: &mut Function,
    predecessors: &Predecessors,
    aliases: &mut Table<Var, Option<Value>>,
) {
    let blocks = &function.blocks;
    let mut joins: Vec<BlockId> = blocks.ids().filter(|&id| predecessors[id].len() > 1).collect();
    let mut changed = true;
    while std::mem::take(&mut changed) {
        for &id in &joins {
            for (index, &param) in blocks[id].params.iter().enumerate() {
                let incoming = |&from: &BlockId| resolve(aliases, blocks[from].end.args()[index]);
                let mut others = predecessors[id].iter().map(incoming).filter(|&arg| arg != param.into());
                if aliases[param].is_none()
                    && let Some(first) = others.next().filter(|&first| others.all(|other| other == first))
                {
                    (aliases[param], changed) = (Some(first), true);
                }
            }
        }
        // Inner loops free the outer ones, which then free what follows them.
        joins.reverse();
    }
    retain_params(function, |param| aliases[param].is_none());
}

/// Drops the parameters that are not wanted, and their arguments. The function's own stay.
pub fn retain_params(function: &mut Function, wanted: impl Fn(Var) -> bool) {
    for id in function.blocks.ids() {
        if let Terminator::Jump(target, args) = &mut function.blocks[id].end {
            let (target, mut args) = (*target, std::mem::take(args));
            let mut params = function.blocks[target].params.iter();
            args.retain(|_| params.next().is_some_and(|&param| wanted(param)));
            function.blocks[id].end = Terminator::Jump(target, args);
        }
    }
    function.blocks.iter_mut().skip(1).for_each(|block| block.params.retain(|&param| wanted(param)));
}

/// Cooper, Harvey and Kennedy's algorithm. The blocks must be in an order that puts each after its
/// dominators and one of its predecessors.
pub fn immediate_dominators(predecessors: &Predecessors) -> Table<BlockId, BlockId> {
    let mut dominators = predecessors.parallel(BlockId::ENTRY);
    let (mut is_first_round, mut changed) = (true, true);
    while changed {
        changed = is_first_round;
        for id in predecessors.ids().skip(1) {
            let known = predecessors[id].iter().copied().filter(|&from| from < id || !is_first_round);
            let common = known.reduce(|mut a, mut b| {
                while a != b {
                    (a, b) = (dominators[a.max(b)], a.min(b));
                }
                a
            });
            let common = common.expect("each block is reachable");
            changed |= std::mem::replace(&mut dominators[id], common) != common;
        }
        is_first_round = false;
    }
    dominators
}

fn order_by_dominance(function: &mut Function, predecessors: &Predecessors) {
    let dominators = immediate_dominators(predecessors);
    let mut sizes = dominators.parallel(1);
    dominators
        .ids()
        .rev()
        .filter(|&id| id != BlockId::ENTRY)
        .for_each(|id| sizes[dominators[id]] += sizes[id]);
    // Each block takes the next free stretch within its dominator's.
    let (mut free, mut order) = (dominators.parallel(0), vec![BlockId::ENTRY; sizes.len()]);
    for id in dominators.ids() {
        let position = free[dominators[id]];
        free[dominators[id]] += sizes[id];
        (free[id], order[position]) = (position + 1, id);
        function.blocks[id].last_dominated = BlockId::new(position + sizes[id] - 1);
    }
    if !order.is_sorted() {
        reorder(function, &order);
    }
}

/// A natural loop: a header, and the blocks that can get back to it without leaving its dominion.
pub struct Loop {
    /// In order, so the header is the first.
    pub blocks: Vec<BlockId>,
    /// The blocks outside it that jump to the header.
    pub entries: Vec<BlockId>,
}

impl Loop {
    /// The loop that `header` heads, if there is one and it has at most `limit` blocks.
    pub fn at(
        function: &Function,
        predecessors: &Predecessors,
        header: BlockId,
        limit: usize,
    ) -> Option<Self> {
        let is_latch = |from: &BlockId| function.dominates(header, *from);
        predecessors[header].iter().any(is_latch).then_some(())?;
        let (latches, entries): (Vec<_>, _) = predecessors[header].iter().copied().partition(is_latch);
        let (mut blocks, mut pending) = (vec![header], latches);
        while let Some(id) = pending.pop() {
            if let Err(position) = blocks.binary_search(&id) {
                (blocks.len() < limit).then_some(())?;
                blocks.insert(position, id);
                pending.extend(&predecessors[id]);
            }
        }
        Some(Self { blocks, entries })
    }

    pub fn header(&self) -> BlockId {
        self.blocks[0]
    }

    pub fn contains(&self, id: BlockId) -> bool {
        self.blocks.binary_search(&id).is_ok()
    }

    pub fn insts<'a>(&self, function: &'a Function) -> impl Iterator<Item = &'a Inst> {
        self.blocks.iter().flat_map(|&id| &function.blocks[id].insts)
    }

    pub fn is_innermost(&self, function: &Function) -> bool {
        let goes_on = |id: BlockId, target: &BlockId| {
            *target > id || *target == self.header() || !self.contains(*target)
        };
        self.blocks
            .iter()
            .all(|&id| function.blocks[id].end.targets().iter().all(|target| goes_on(id, target)))
    }

    pub fn defines(&self, function: &Function, value: Value) -> bool {
        self.blocks.iter().any(|&id| function.blocks[id].definitions().any(|var| value == var.into()))
    }

    /// The state before the first round, as an instruction for the end of the one block that enters.
    pub fn snapshot_on_entry(&self, function: &Function) -> Option<Inst> {
        let [entry] = self.entries[..] else { return None };
        self.snapshot_after(function, entry)
    }

    /// The state before the next round, as an instruction for the end of a block that jumps to the header.
    pub fn snapshot_after(&self, function: &Function, from: BlockId) -> Option<Inst> {
        let header = &function.blocks[self.header()];
        let mut snapshot = header.insts.first().filter(|inst| function.is_checkpoint(inst))?.clone();
        let args = function.blocks[from].end.args();
        snapshot.map_uses(&mut |var| {
            header.params.iter().position(|&param| param == var).map_or(var.into(), |index| args[index])
        });
        Some(snapshot)
    }
}

/// The latest snapshot that is still valid at the end of a block. It looks back only a short way.
pub fn checkpoint_at_end(function: &Function, predecessors: &Predecessors, id: BlockId) -> Option<Var> {
    const LOOK_BACK: usize = 64;
    let only_way_in = |&id: &BlockId| if let [from] = predecessors[id][..] { Some(from) } else { None };
    let blocks = std::iter::successors(Some(id), only_way_in).take(LOOK_BACK);
    let insts = blocks.flat_map(|id| function.blocks[id].insts.iter().rev()).take(LOOK_BACK);
    insts.take_while(|inst| !inst.has_effect()).find(|inst| function.is_checkpoint(inst))?.result
}
