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
//! A wide load tests all its *lanes* at once, and gives a bit for each. A mask then picks the *probes*,
//! which are the cells that the loop would have visited. The position of the first bit that is left says
//! where the loop would have stopped. With a stride of 2:
//!
//! ```text
//! lane          0  1  2  3  4  5  6  7 ...
//! cell          7  0  3  9  0  0  5  1
//! findzeros     0  1  0  0  1  1  0  0
//! mask          1  0  1  0  1  0  1  0        21845
//! hits          0  0  0  0  1  0  0  0        The loop stops at lane 4.
//! ```
//!
//! The first iterations are peeled off and stay narrow: many searches are over by then, and a wide load
//! must wait for any store just before it.

use super::Policy;
use crate::ir::duplicate::Duplicator;
use crate::ir::{
    Access, Binary, BlockId, Cmp, Function, Inst, LoopLength, Op, Space, Terminator, Type, Value, Var, cfg,
};

/// A wide load that would test fewer cells than this is not worth its latency.
const MIN_PROBES: i64 = 3;
/// The iterations that are peeled off.
const NARROW_ITERATIONS: usize = 2;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let searches: Vec<Search> = function.blocks.ids().filter_map(|id| Search::at(function, id)).collect();
    if searches.is_empty() {
        return false;
    }
    peel(function, &searches);

    // Peeling has renumbered the blocks, so the searches are found again.
    let mut aliases = function.types.parallel(None);
    for header in function.blocks.ids() {
        if let Some(search) = Search::at(function, header) {
            // The cell is used only after the loop, where it is zero.
            aliases[search.cell] = Some(0.into());
            search.widen(function);
        }
    }
    function.replace(&aliases);
    true
}

/// Puts copies of the first iterations before each loop.
fn peel(function: &mut Function, searches: &[Search]) {
    let predecessors = cfg::predecessors(function);
    let mut duplicator = Duplicator::new(function, searches.iter().flat_map(|it| [it.header, it.latch]));
    for &Search { header, latch, .. } in searches {
        let mut ways_in: Vec<BlockId> =
            predecessors[header].iter().copied().filter(|&from| from != latch).collect();
        for _ in 0..NARROW_ITERATIONS {
            let test = duplicator.copy(header);
            let step = duplicator.copy(latch);
            let blocks = &mut duplicator.function.blocks;
            blocks[test].end.targets_mut()[0] = step;
            blocks[test].loop_length = LoopLength::Unknown;
            for from in ways_in {
                blocks[from].end.redirect_jump(test);
            }
            // The copy of the latch still jumps to the loop, and is now the only way in.
            ways_in = vec![step];
        }
    }
    duplicator.finish();
    cfg::canonicalise(function);
}

/// A loop that steps an index until the cell there is zero.
struct Search {
    header: BlockId,
    latch: BlockId,
    /// The block that follows the loop.
    after: BlockId,
    /// The operands and the result of its load.
    base: Value,
    offset: i32,
    index: Var,
    cell: Var,
    /// The type of a cell.
    ty: Type,
    /// What each iteration adds to the index.
    stride: i64,
    /// How many of the loop's cells one wide load holds.
    probes: i64,
    pc: u32,
}

impl Search {
    /// Matches a loop of exactly the shape of the example, which has been seen to run long.
    fn at(function: &Function, header: BlockId) -> Option<Self> {
        let block = &function.blocks[header];
        if block.loop_length != LoopLength::Long {
            return None;
        }
        let [index] = block.params[..] else { return None };
        let Terminator::Branch(branch) = block.end else { return None };
        let [latch, after] = branch.targets;

        // The header must do nothing but load and step.
        let mut code = block.code();
        let load = code.next()?;
        let step = code.next()?;
        if code.next().is_some() {
            return None;
        }
        let Op::Load(Access { space: Space::PaddedCells, offset }) = load.op else { return None };
        let address = load.cell_address();
        let cell = load.result?;
        let (stepped, stride) = step.as_offset()?;

        let loads_at_index = address.index == Some(index.into());
        let steps_index = stepped == index.into() && step.ty == Type::I64;
        let tests_cell = branch.cmp == Cmp::Ne && branch.args == [cell.into(), 0.into()];
        let only_goes_back = function.blocks[latch].insts.is_empty()
            && matches!(&function.blocks[latch].end,
                Terminator::Jump(target, args) if *target == header && args[0].var() == step.result);
        if !(loads_at_index && steps_index && tests_cell && only_goes_back) {
            return None;
        }

        // One probe is in the lane at the end, and one more follows for each stride that fits.
        let probes = 1 + (lanes(load.ty) - 1).checked_div(stride.checked_abs()?)?;
        if probes < MIN_PROBES {
            return None;
        }
        let Inst { ty, pc, .. } = *load;
        Some(Self { header, latch, after, base: address.base, offset, index, cell, ty, stride, probes, pc })
    }

    /// The lane of the cell that the loop is at. Going down, it is the last of the sixteen bytes.
    fn first_lane(&self) -> i64 {
        if self.stride < 0 { lanes(self.ty) - 1 } else { 0 }
    }

    /// What each wide iteration adds to the index.
    fn wide_stride(&self) -> i64 {
        self.probes * self.stride
    }

    fn widen(&self, function: &mut Function) {
        // The loop gets a new parameter, and the old one is defined after it.
        let wide_index = function.types.add(Type::I64);
        let mut body = Vec::new();
        let hits = self.write_probes(function, &mut body, wide_index);
        let step = [wide_index.into(), self.wide_stride().into()];
        let next = function.compute(&mut body, Op::Binary(Binary::Add), Type::I64, &step, self.pc);
        function.blocks[self.latch].end = Terminator::Jump(self.header, vec![next]);
        let mut after_loop = self.write_found_index(function, hits, next);

        let header = &mut function.blocks[self.header];
        header.params = vec![wide_index];
        if let Terminator::Branch(branch) = &mut header.end {
            branch.cmp = Cmp::Eq;
            branch.ty = Type::I32;
            branch.args = [hits, 0.into()];
        }
        // The header's step and snapshots move to where the index is known again.
        let narrow_body = std::mem::replace(&mut header.insts, body);
        after_loop.extend(narrow_body.into_iter().filter(|inst| inst.result != Some(self.cell)));
        function.blocks[self.after].insts.splice(..0, after_loop);
    }

    /// Writes the wide load. Returns a value that has a bit for each probe that is zero.
    fn write_probes(&self, function: &mut Function, body: &mut Vec<Inst>, wide_index: Var) -> Value {
        let offset = self.offset - self.first_lane() as i32 * self.ty.bytes();
        let find_zeros = Op::FindZeros(Access { space: Space::PaddedCells, offset });
        let zeros = function.types.add(Type::I32);
        body.push(Inst::new(find_zeros, self.ty, &[self.base, wide_index.into()], Some(zeros), self.pc));
        if self.probes == lanes(self.ty) {
            return zeros.into();
        }
        let mut mask: i64 = 0;
        for probe in 0..self.probes {
            mask |= 1 << (self.first_lane() + probe * self.stride);
        }
        function.compute(body, Op::Binary(Binary::And), Type::I32, &[zeros.into(), mask.into()], self.pc)
    }

    /// Code that sets the old index to where the narrow loop would have stopped.
    fn write_found_index(&self, function: &mut Function, hits: Value, next: Value) -> Vec<Inst> {
        let add = Op::Binary(Binary::Add);
        let mut insts = Vec::new();
        let first_hit = if self.stride < 0 { Op::HighestBit } else { Op::LowestBit };
        let lane = function.compute(&mut insts, first_hit, Type::I32, &[hits], self.pc);
        let wide_lane = function.types.add(Type::I64);
        insts.push(Inst::new(Op::Convert, Type::I32, &[lane], Some(wide_lane), self.pc));
        // Working back from the next index spares the loop a register for the current one.
        let back = Value::Const(-self.first_lane() - self.wide_stride());
        let lane_zero = function.compute(&mut insts, add, Type::I64, &[next, back], self.pc);
        insts.push(Inst::new(add, Type::I64, &[lane_zero, wide_lane.into()], Some(self.index), self.pc));
        insts
    }
}

/// How many cells of this type one wide load holds.
fn lanes(ty: Type) -> i64 {
    (Type::Vector.bytes() / ty.bytes()).into()
}
