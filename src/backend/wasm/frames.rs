//! Preparing a function to keep its frames in memory.
//!
//! A Worker has little machine stack, and does not say how much a call takes. So no function here waits for
//! another. A caller saves its live variables on a stack of our own, and makes a tail call. The callee returns by
//! a tail call too, with the number of the place at which its caller is to resume.
//!
//! ```text
//!   b0(v0):                    b0:  switch on where to resume: b3, or b2 at first
//!       v1 = v0 + 1            b2:  v0 = result 0; v1 = v0 + 1; save v0; tail call f(v1)
//!       v2 = call f(v1)        b3:  restore v0; jump b1
//!       return v0 + v2         b1:  exit if f did; v2 = result 0; return v0 + v2
//! ```
//!
//! Arguments and results are both passed in one area of memory, so a parameter is read as a result is.

use super::reads;
use crate::backend::exits;
use crate::ir::{Block, BlockId, Function, Id, Inst, Op, Table, Terminator, Value, Var, cfg};

/// What each saved variable takes, and each that is passed. It is enough for any type.
pub const SLOT: usize = size_of::<u128>();

/// One call, and the way back from it.
pub struct Resumption {
    /// The block that ends with the call.
    pub caller: BlockId,
    /// The block that the switch goes to, which is to restore the frame.
    pub landing: BlockId,
    pub saved: Vec<Var>,
}

impl Resumption {
    /// The last slot says where to resume.
    pub fn frame_size(&self) -> usize {
        (self.saved.len() + 1) * SLOT
    }
}

pub struct Resumable {
    /// Its entry's switch has a target for each resumption, and then one for a fresh start. Each call has become
    /// two: the first has the arguments, and the second has the exit.
    pub function: Function,
    pub resumptions: Vec<Resumption>,
}

impl Resumable {
    pub fn new(original: &Function) -> Self {
        let mut function = original.clone();
        let splits = split_at_calls(&mut function);
        let mut live = live_at_start(&function, &splits);

        let mut start = std::mem::take(&mut function.blocks[BlockId::ENTRY]);
        let read = |(position, var): (usize, Var)| {
            Inst::new(Op::Result(position), function.types[var], &[], Some(var), start.pc)
        };
        let reads: Vec<Inst> = std::mem::take(&mut start.params).into_iter().enumerate().map(read).collect();
        start.insts.splice(..0, reads);
        let start = function.blocks.add(start);

        let mut resumptions = Vec::new();
        for (caller, rest) in splits {
            resumptions.push(Resumption {
                caller: if caller == BlockId::ENTRY { start } else { caller },
                landing: function
                    .blocks
                    .add(Block { end: Terminator::Jump(rest, Vec::new()), ..Block::default() }),
                saved: std::mem::take(&mut live[rest]),
            });
        }
        // A search of the graph takes the last target first, and so finds each loop at its true header.
        let targets = resumptions.iter().map(|resumption| resumption.landing).chain([start]).collect();
        function.blocks[BlockId::ENTRY].end = Terminator::Switch(Value::Const(0), targets);
        Self { function, resumptions }
    }
}

/// Returns each block that now ends with a call, and the block with the rest. A jump between them keeps the
/// graph true to the order in which things happen.
fn split_at_calls(function: &mut Function) -> Vec<(BlockId, BlockId)> {
    let is_whole_call = |inst: &Inst| matches!(inst.op, Op::Call(_));
    let mut splits = Vec::new();
    for mut id in function.blocks.ids() {
        let mut searched = 0;
        while let Some(found) = function.blocks[id].insts[searched..].iter().position(is_whole_call) {
            let rest = BlockId::new(function.blocks.len());
            let block = &mut function.blocks[id];
            let mut insts = block.insts.split_off(searched + found);
            block.insts.push(Inst { exit: None, ..insts[0].clone() });
            insts[0].args.clear();
            let end = std::mem::replace(&mut block.end, Terminator::Jump(rest, Vec::new()));
            let pc = block.pc;
            function.blocks.add(Block { insts, end, pc, ..Block::default() });
            splits.push((id, rest));
            id = rest;
            searched = 1;
        }
    }
    splits
}

/// The variables that are live at the start of each second half. A variable is live on every path back from a use
/// to its definition, so we walk those paths.
fn live_at_start(function: &Function, splits: &[(BlockId, BlockId)]) -> Table<BlockId, Vec<Var>> {
    let mut live = function.blocks.parallel(Vec::new());
    if splits.is_empty() {
        return live;
    }
    let snapshots = exits::snapshots(function);
    let mut defined_in = function.types.parallel(BlockId::ENTRY);
    let mut used_in = function.types.parallel(Vec::new());
    for (id, block) in function.blocks.entries() {
        for var in block.definitions() {
            defined_in[var] = id;
        }
        let by_insts = block.insts.iter().flat_map(|inst| reads::of_inst(inst, &snapshots));
        for var in by_insts.chain(reads::of_terminator(&block.end, &snapshots)) {
            used_in[var].push(id);
        }
    }

    let predecessors = cfg::predecessors(function);
    let mut visited_for = function.blocks.parallel(None);
    for var in function.types.ids() {
        let mut pending = std::mem::take(&mut used_in[var]);
        while let Some(id) = pending.pop() {
            if id != defined_in[var] && visited_for[id].replace(var) != Some(var) {
                live[id].push(var);
                pending.extend(&predecessors[id]);
            }
        }
    }
    live
}
