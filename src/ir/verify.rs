//! The rules of the IR. Builds with debug assertions, as in tests and fuzzing, check them after
//! translation and after each pass.
//!
//! - Each variable is defined once, and its definition dominates its uses.
//! - Types agree, and each constant fits its type.
//! - A branch's targets have no parameters and no other predecessor.
//! - No exit resumes from a snapshot that was taken before an effect, which would then happen twice.

use super::cfg::{self, Predecessors};
use super::{BlockId, Function, Inst, Op, Table, Terminator, Type, Unit, Value, Var};

type Verdict = Result<(), String>;

macro_rules! require {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            return Err(format!($($message)*));
        }
    };
}

/// The function must be canonical.
pub fn verify(unit: &Unit, function: &Function) -> Verdict {
    let predecessors = cfg::predecessors(function);
    check_order(function, &predecessors)?;
    check_definitions(function)?;
    for (id, block) in function.blocks.entries() {
        let mut callee = None;
        for inst in &block.insts {
            check_types(unit, function, inst, &mut callee).map_err(|fault| format!("{fault}: {inst:?}"))?;
        }
        check_terminator(function, &predecessors, &block.end).map_err(|fault| format!("{fault}, in {id}"))?;
    }
    check_exits(function, &predecessors)
}

/// Checks that the blocks are in canonical order, and that each knows what it dominates.
fn check_order(function: &Function, predecessors: &Predecessors) -> Verdict {
    require!(predecessors[BlockId::ENTRY].is_empty(), "the entry has a predecessor");
    for id in function.blocks.ids().skip(1) {
        require!(predecessors[id].iter().any(|&from| from < id), "{id} is out of order, or unreachable");
    }
    let dominators = cfg::immediate_dominators(predecessors);
    // Going backwards, each block is complete before it is added to its dominator.
    let mut last: Table<BlockId, BlockId> = function.blocks.ids().collect();
    for id in function.blocks.ids().rev() {
        require!(function.blocks[id].last_dominated == last[id], "what {id} dominates is out of date");
        last[dominators[id]] = last[dominators[id]].max(last[id]);
    }
    Ok(())
}

/// The block that defines each variable that has been met so far.
type Homes = Table<Var, Option<BlockId>>;

/// A block comes after its dominators, so one sweep in order meets each definition before its uses.
fn check_definitions(function: &Function) -> Verdict {
    let mut homes = function.types.parallel(None);
    for (id, block) in function.blocks.entries() {
        for &param in &block.params {
            define(&mut homes, param, id)?;
        }
        for inst in &block.insts {
            check_uses(function, &homes, inst.uses(), id)?;
            if let Some(result) = inst.result {
                define(&mut homes, result, id)?;
            }
        }
        check_uses(function, &homes, block.end.uses(), id)?;
    }
    Ok(())
}

fn define(homes: &mut Homes, var: Var, id: BlockId) -> Verdict {
    require!(homes[var].is_none(), "{var} is defined twice");
    homes[var] = Some(id);
    Ok(())
}

fn check_uses(function: &Function, homes: &Homes, uses: impl Iterator<Item = Var>, id: BlockId) -> Verdict {
    for var in uses {
        let is_visible = homes[var].is_some_and(|home| function.dominates(home, id));
        require!(is_visible, "the definition of {var} does not dominate its use in {id}");
    }
    Ok(())
}

fn check_values(function: &Function, values: &[Value], types: &[Type]) -> Verdict {
    require!(values.len() == types.len(), "expected {} values", types.len());
    for (&value, &ty) in values.iter().zip(types) {
        let agrees = match value {
            Value::Const(constant) => {
                ty.wrap(constant) == constant && !matches!(ty, Type::Vector | Type::Snapshot)
            }
            Value::Var(var) => function.types[var] == ty,
        };
        require!(agrees, "{value} is not of type {ty:?}");
    }
    Ok(())
}

/// `callee` is the function that was called just before.
fn check_types<'a>(
    unit: &'a Unit,
    function: &Function,
    inst: &Inst,
    callee: &mut Option<&'a Function>,
) -> Verdict {
    let ty = inst.ty;
    let result = inst.result.map(|var| function.types[var]);
    // An operand that may have any type is expected to have its own.
    let own = |arg: &Value| arg.var().map_or(Type::I64, |var| function.types[var]);
    let address = |index: usize| [Type::I64].into_iter().chain(inst.args.get(index).map(own));
    let called = callee.take();
    // The types that the operands and the result should have.
    let (args, gives) = match inst.op {
        Op::Binary(_) | Op::Checked(_) => (vec![ty; 2], Some(ty)),
        Op::Abs | Op::LowestBit | Op::HighestBit => (vec![ty], Some(ty)),
        // It must change the type. If it does not, `Snapshot` stands for a type that will not match.
        Op::Convert => (vec![ty], result.filter(|&to| to != ty).or(Some(Type::Snapshot))),
        Op::Select(_) => (vec![ty, ty, result.unwrap_or(ty), result.unwrap_or(ty)], result.or(Some(ty))),
        Op::Guard(_) | Op::Bounds => (vec![ty; 2], None),
        Op::Fits => (vec![Type::I64], None),
        Op::Poll => (Vec::new(), None),
        Op::Load(_) => (address(1).collect(), Some(ty)),
        Op::FindZeros(_) => (address(1).collect(), Some(Type::I32)),
        Op::Store(_) => ([ty].into_iter().chain(address(2)).collect(), None),
        Op::Get(_) => (Vec::new(), Some(ty)),
        Op::Set(_) => (vec![ty], None),
        Op::Helper(_) | Op::Snapshot(_) => (inst.args.iter().map(own).collect(), Some(ty)),
        Op::Call(id) => {
            *callee = Some(&unit.functions[id]);
            (unit.functions[id].params(), None)
        }
        Op::Result(index) => {
            *callee = called;
            (Vec::new(), called.and_then(|called| called.returns.get(index)).copied())
        }
    };
    require!(result == gives, "the result should be of type {gives:?}");
    let exits =
        matches!(inst.op, Op::Checked(_) | Op::Guard(_) | Op::Bounds | Op::Fits | Op::Poll | Op::Call(_));
    require!(inst.exit.is_some() == exits, "an exit is missing or extra");
    if let Op::Snapshot(frame) = inst.op {
        let has_caller = inst.args.last().is_some_and(|last| own(last) == Type::Snapshot);
        let count = function.frames[frame].offsets.len() + usize::from(has_caller);
        require!(inst.args.len() == count, "the snapshot does not match its frame");
    }
    check_values(function, &inst.args, &args)
}

fn check_terminator(function: &Function, predecessors: &Predecessors, end: &Terminator) -> Verdict {
    let types = match end {
        Terminator::None => return Err("the block is unfinished".to_owned()),
        Terminator::Jump(target, _) => {
            function.blocks[*target].params.iter().map(|&param| function.types[param]).collect()
        }
        Terminator::Branch(branch) => vec![branch.ty; 2],
        Terminator::Switch(..) => vec![Type::I32],
        Terminator::Exit(_) => Vec::new(),
        Terminator::Link(link) => link.fields.iter().map(|&(_, ty)| ty).collect(),
        Terminator::Return(_) => function.returns.clone(),
    };
    if !matches!(end, Terminator::Jump(..)) {
        for &target in end.targets() {
            let is_private = predecessors[target].len() == 1 && function.blocks[target].params.is_empty();
            require!(is_private, "the branch's target {target} has parameters or another predecessor");
        }
    }
    check_values(function, end.args(), &types)
}

/// Walks back from each exit to its snapshot, on every path, and must meet no effect on the way.
fn check_exits(function: &Function, predecessors: &Predecessors) -> Verdict {
    // The last snapshot that was seen to be valid at the start of each block.
    let mut cleared = function.blocks.parallel(None);
    for (id, block) in function.blocks.entries() {
        let last = if let Terminator::Exit(exit) = block.end { exit.snapshot } else { None };
        let exits = block.insts.iter().map(|inst| (inst.snapshot(), matches!(inst.op, Op::Call(_))));
        // The snapshot of the block's latest exit, and the position of that exit.
        let mut checked = None;
        for (index, (snapshot, is_call)) in exits.chain([(last, false)]).enumerate() {
            let Some(snapshot) = snapshot else { continue };
            require!(function.types[snapshot] == Type::Snapshot, "{snapshot} is no snapshot");
            // Many exits share a snapshot, and each need only look back as far as the one before.
            let start = match checked {
                Some((other, position)) if other == snapshot => position,
                _ => 0,
            };
            let mut pending = vec![(id, &block.insts[start..index])];
            while let Some((at, insts)) = pending.pop() {
                match insts.iter().rfind(|inst| inst.has_effect() || inst.result == Some(snapshot)) {
                    Some(&Inst { op: Op::Snapshot(frame), .. }) => {
                        let is_waiting = function.frames[frame].is_waiting;
                        require!(is_waiting == is_call, "{snapshot} is of the wrong kind");
                    }
                    Some(effect) => return Err(format!("{id} resumes from {snapshot}, before {effect:?}")),
                    // The rest of the way has been looked at already.
                    None if start > 0 || cleared[at] == Some(snapshot) => {}
                    None => {
                        cleared[at] = Some(snapshot);
                        for &from in &predecessors[at] {
                            pending.push((from, &function.blocks[from].insts[..]));
                        }
                    }
                }
            }
            checked = Some((snapshot, index));
        }
    }
    Ok(())
}
