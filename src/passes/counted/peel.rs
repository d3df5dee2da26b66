//! Loop peeling, for a loop that only counts from its second round on.
//!
//! An inner loop leaves its counter at zero, so in later rounds a branch on that cell always goes one way.
//! With the first round set apart, the branch folds and the rest has a closed form.

use crate::ir::cfg::{self, Loop, Predecessors};
use crate::ir::duplicate::Duplicator;
use crate::ir::{Branch, Cmp, Function, Inst, Op, Terminator, Type, Value, Var};

const MAX_BLOCKS: usize = 24;
const MAX_INSTS: usize = 120;

/// What has been stored in each cell, by offset.
type Cells = Vec<(i32, Value)>;

pub fn run(function: &mut Function, predecessors: &Predecessors) -> bool {
    // Bytes go round too few times for this to pay.
    let stores_words =
        |inst: &Inst| matches!(inst.op, Op::Store(access) if access.space.is_cells()) && inst.ty != Type::I8;
    if !function.insts().any(stores_words) {
        return false;
    }
    let loops =
        function.blocks.ids().filter_map(|header| Loop::at(function, predecessors, header, MAX_BLOCKS));
    let is_small = |found: &Loop| {
        found.entries.len() == 1 && found.is_innermost(function) && found.insts(function).count() <= MAX_INSTS
    };
    let peeled: Vec<_> =
        loops.filter(is_small).filter_map(|found| Some((settled_load(function, &found)?, found))).collect();
    if peeled.is_empty() {
        return false;
    }
    let mut duplicator = Duplicator::new(function, peeled.iter().flat_map(|(_, found)| found.blocks.clone()));
    for (_, found) in &peeled {
        let copies: Vec<_> = found.blocks.iter().map(|&id| duplicator.copy(id)).collect();
        let blocks = &mut duplicator.function.blocks;
        for &id in &copies {
            for target in blocks[id].end.targets_mut() {
                *target = found
                    .blocks
                    .binary_search(target)
                    .ok()
                    .filter(|&at| at > 0)
                    .map_or(*target, |at| copies[at]);
            }
        }
        blocks[found.entries[0]].end.targets_mut()[0] = copies[0];
        blocks[copies[0]].runs_long = false;
    }
    duplicator.finish();
    let mut aliases = function.types.parallel(None);
    peeled.iter().for_each(|&((load, constant), _)| aliases[load] = Some(constant));
    function.replace(&aliases);
    cfg::canonicalise(function);
    true
}

/// A load at the start of the loop that decides a branch in it, and the constant that every round leaves there.
fn settled_load(function: &Function, found: &Loop) -> Option<(Var, Value)> {
    let first = found.insts(function).find(|inst| matches!(inst.op, Op::Store(_)))?;
    let is_own = |value: Value| found.defines(function, value);
    let (base, index) = first.address();
    (first.ty != Type::I8 && !is_own(base) && !index.is_some_and(is_own)).then_some(())?;
    let offset = |inst: &Inst| match inst.op {
        Op::Load(access) | Op::Store(access)
            if access.space.is_cells() && (inst.ty, inst.address()) == (first.ty, (base, index)) =>
        {
            Some(access.offset).filter(|offset| offset % first.ty.bytes() == 0)
        }
        _ => None,
    };
    let left = cells_after_a_round(function, found, offset)?;
    let decides = |load: Var| {
        let is_sum = |inst: &&Inst| inst.as_offset().is_some_and(|(base, _)| base == load.into());
        let sums: Vec<Value> = found
            .insts(function)
            .filter(is_sum)
            .filter_map(|inst| inst.result)
            .chain([load])
            .map(Value::Var)
            .collect();
        found.blocks.iter().any(|&id| match function.blocks[id].end {
            Terminator::Branch(Branch { args: [tested, Value::Const(_)], targets, .. }) => {
                sums.contains(&tested) && targets.iter().all(|&target| found.contains(target))
            }
            _ => false,
        })
    };
    let (header, mut touched) = (&function.blocks[found.header()], Vec::new());
    header.insts.iter().find_map(|inst| {
        let at = offset(inst).filter(|at| !touched.contains(at))?;
        touched.push(at);
        let &(_, constant) = left.iter().find(|(offset, value)| *offset == at && value.var().is_none())?;
        inst.result.filter(|&load| decides(load)).map(|load| (load, constant))
    })
}

/// What holds on every path back to the header. `None` if the loop may change memory in any other way.
fn cells_after_a_round(
    function: &Function,
    found: &Loop,
    offset: impl Fn(&Inst) -> Option<i32>,
) -> Option<Cells> {
    let mut arriving: Vec<Option<Cells>> = vec![None; found.blocks.len()];
    for (position, &id) in found.blocks.iter().enumerate() {
        let (block, mut cells) =
            (&function.blocks[id], if position == 0 { Cells::new() } else { arriving[position].take()? });
        for inst in &block.insts {
            match inst.op {
                Op::Store(_) => {
                    let at = offset(inst)?;
                    cells.retain(|cell| cell.0 != at);
                    cells.push((at, inst.args[0]));
                }
                Op::Helper(_) | Op::Call(_) => return None,
                _ => {}
            }
        }
        for (side, target) in block.end.targets().iter().enumerate() {
            let mut cells = cells.clone();
            if let Terminator::Branch(Branch { cmp, args: [tested, constant @ Value::Const(_)], .. }) =
                block.end
                && cmp == [Cmp::Eq, Cmp::Ne][side]
            {
                cells.iter_mut().filter(|cell| cell.1 == tested).for_each(|cell| cell.1 = constant);
            }
            if let Ok(next) = found.blocks.binary_search(target) {
                arriving[next].get_or_insert_with(|| cells.clone()).retain(|cell| cells.contains(cell));
            }
        }
    }
    arriving[0].take()
}
