//! `search`: looks for a zero sixteen bytes at a time.
//!
//! ```text before
//! b0(v0:i64):
//!     jump b1(0)
//! b1(v1:i64): long
//!     v2:i8 = load.padded [v0][v1]
//!     v3:i64 = add v1, 2
//!     if.ne v2, 0 then b2 else b3
//! b2():
//!     jump b1(v3)
//! b3():
//!     return v1
//! ```
//! ```text after
//! b0(v0:i64):
//!     v5:i8 = load.padded [v0][0]
//!     v6:i64 = add 0, 2
//!     if.ne v5, 0 then b1 else b7
//! b1():
//!     v8:i8 = load.padded [v0][v6]
//!     v9:i64 = add v6, 2
//!     if.ne v8, 0 then b2 else b6
//! b2():
//!     jump b3(v9)
//! b3(v11:i64): long
//!     v12:i32 = findzeros.i8 [v0][v11]
//!     v13:i32 = and v12, 21845
//!     v14:i64 = add v11, 16
//!     if.eq v13, 0 then b4 else b5
//! b4():
//!     jump b3(v14)
//! b5():
//!     v15:i32 = lowestbit v13
//!     v16:i64 = convert v15
//!     v17:i64 = add v14, -16
//!     v1:i64 = add v17, v16
//!     v3:i64 = add v1, 2
//!     jump b8(v1)
//! b6():
//!     jump b8(v6)
//! b7():
//!     jump b8(0)
//! b8(v10:i64):
//!     return v10
//! ```
//!
//! The mask picks the cells that the loop would have visited. The first rounds are peeled off and
//! stay narrow: many searches are over by then, and a wide load must wait for any store just before it.

use super::Policy;
use crate::ir::duplicate::Duplicator;
use crate::ir::{Access, Binary, BlockId, Cmp, Function, Inst, Op, Space, Terminator, Type, Value, Var, cfg};

/// A wide load that would test fewer cells than this is not worth its latency.
const MIN_PROBES: i64 = 3;

const NARROW_ROUNDS: usize = 2;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let headers: Vec<BlockId> =
        function.blocks.ids().filter(|&header| Search::at(function, header).is_some()).collect();
    if headers.is_empty() {
        return false;
    }
    let (predecessors, latch) = (cfg::predecessors(function), |function: &Function, header: BlockId| {
        function.blocks[header].end.targets()[0]
    });
    let originals: Vec<BlockId> =
        headers.iter().flat_map(|&header| [header, latch(function, header)]).collect();
    let mut duplicator = Duplicator::new(function, originals.clone());
    for &[header, latch] in originals.as_chunks().0 {
        let mut ways_in: Vec<BlockId> =
            predecessors[header].iter().copied().filter(|&from| from != latch).collect();
        for _ in 0..NARROW_ROUNDS {
            let ([test, step], blocks) =
                ([header, latch].map(|id| duplicator.copy(id)), &mut duplicator.function.blocks);
            (blocks[test].end.targets_mut()[0], blocks[test].runs_long) = (step, false);
            std::mem::replace(&mut ways_in, vec![step])
                .into_iter()
                .for_each(|from| blocks[from].end.targets_mut()[0] = test);
        }
    }
    duplicator.finish();
    cfg::canonicalise(function);
    let mut aliases = function.types.parallel(None);
    for header in function.blocks.ids() {
        if let Some(search) = Search::at(function, header) {
            aliases[search.cell] = Some(0.into());
            search.widen(function, header);
        }
    }
    function.replace(&aliases);
    true
}

/// A loop that steps an index until the cell there is zero.
struct Search {
    load: Inst,
    cell: Var,
    index: Var,
    stride: i64,
    /// The latch, and the block that follows the loop.
    targets: [BlockId; 2],
}

impl Search {
    fn at(function: &Function, header: BlockId) -> Option<Self> {
        let block = &function.blocks[header];
        let (&[index], Terminator::Branch(branch)) = (&block.params[..], &block.end) else { return None };
        let (mut code, latch) = (
            block.insts.iter().filter(|inst| inst.ty != Type::Snapshot),
            &function.blocks[branch.targets[0]],
        );
        let (Some(load), Some(step), None) = (code.next(), code.next(), code.next()) else { return None };
        let (cell, stride) = (load.result?, step.args.last()?.constant()?);
        let is_search = block.runs_long
            && latch.insts.is_empty()
            && matches!(load.op, Op::Load(Access { space: Space::PaddedCells, .. }))
            && (load.address().1, branch.cmp, branch.args)
                == (Some(index.into()), Cmp::Ne, [cell.into(), 0.into()])
            && (step.op, step.ty, step.args[0]) == (Op::Binary(Binary::Add), Type::I64, index.into())
            && matches!(&latch.end, Terminator::Jump(target, args) if *target == header && args[0].var() == step.result);
        (is_search && probes(load.ty, stride)? >= MIN_PROBES).then(|| Self {
            load: load.clone(),
            cell,
            index,
            stride,
            targets: branch.targets,
        })
    }

    fn widen(self, function: &mut Function, header: BlockId) {
        let Self { load: ref load @ Inst { op, ty, pc, .. }, index, stride, targets: [latch, after], .. } =
            self;
        let (Op::Load(Access { offset, .. }), Some(probes)) = (op, probes(ty, stride)) else {
            unreachable!("it is a search")
        };
        let (base, lanes) = (load.address().0, lanes(ty));
        // Going down, the cell that the loop is at is the last of the sixteen bytes.
        let (first, round) =
            (if stride < 0 { lanes - 1 } else { 0 }, Value::Var(function.types.add(Type::I64)));
        let (mask, found) = (
            (0..probes).fold(0, |mask, probe| mask | 1 << (first + probe * stride)),
            function.types.add(Type::I32),
        );
        let wide =
            Op::FindZeros(Access { space: Space::PaddedCells, offset: offset - first as i32 * ty.bytes() });
        let mut insts = vec![Inst::new(wide, ty, &[base, round], Some(found), pc)];
        let hits = match probes == lanes {
            true => found.into(),
            false => function.compute(
                &mut insts,
                Op::Binary(Binary::And),
                Type::I32,
                &[found.into(), mask.into()],
                pc,
            ),
        };
        let step = [round, (probes * stride).into()];
        let next = function.compute(&mut insts, Op::Binary(Binary::Add), Type::I64, &step, pc);
        function.blocks[latch].end = Terminator::Jump(header, vec![next]);

        let mut exit = Vec::new();
        let lane = function.compute(
            &mut exit,
            if stride < 0 { Op::HighestBit } else { Op::LowestBit },
            Type::I32,
            &[hits],
            pc,
        );
        let lane_index = function.types.add(Type::I64);
        exit.push(Inst::new(Op::Convert, Type::I32, &[lane], Some(lane_index), pc));
        let back = Value::Const(-first - probes * stride);
        let start = function.compute(&mut exit, Op::Binary(Binary::Add), Type::I64, &[next, back], pc);
        exit.push(Inst::new(
            Op::Binary(Binary::Add),
            Type::I64,
            &[start, lane_index.into()],
            Some(index),
            pc,
        ));

        // The header's step and snapshots move to where the index is known again.
        let block = &mut function.blocks[header];
        exit.extend(std::mem::replace(&mut block.insts, insts).into_iter().filter(|inst| inst.op != op));
        block.params = round.var().into_iter().collect();
        if let Terminator::Branch(branch) = &mut block.end {
            (branch.cmp, branch.ty, branch.args) = (Cmp::Eq, Type::I32, [hits, 0.into()]);
        }
        function.blocks[after].insts.splice(..0, exit);
    }
}

fn lanes(ty: Type) -> i64 {
    (Type::Vector.bytes() / ty.bytes()).into()
}

/// How many of the loop's cells one wide load holds.
fn probes(ty: Type, stride: i64) -> Option<i64> {
    Some((lanes(ty) - 1).checked_div(stride.checked_abs()?)? + 1)
}
