//! `fuse`: branches on a comparison, and not on the flag that it gives.
//!
//! ```text before
//! b0(v0:i32, v1:i32):
//!     v2:i32 = select.lt v0, v1, 1, 0
//!     if.eq v2, 0 then b1 else b2
//! b1():
//!     return v0
//! b2():
//!     return v1
//! ```
//! ```text after
//! b0(v0:i32, v1:i32):
//!     v2:i32 = select.lt v0, v1, 1, 0
//!     if.ge v0, v1 then b1 else b2
//! b1():
//!     return v0
//! b2():
//!     return v1
//! ```
//!
//! A flag has only two values, so the branch's test is tried on both. Above, it fails for 1 and holds
//! for 0, so it is the flag's own comparison negated.
//!
//! The flag is then mostly dead, and the ranges of the operands are known on each side.

use super::Policy;
use crate::ir::{Binary, Branch, Cmp, Function, Inst, Op, Range, Table, Terminator, Type, Value, Var};

/// A value that is one constant if a comparison holds, and else another.
#[derive(Clone, Copy)]
struct Flag {
    cmp: Cmp,
    ty: Type,
    args: [Value; 2],
    then: i64,
    otherwise: i64,
}

type Flags = Table<Var, Option<Flag>>;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let mut flags: Flags = function.types.parallel(None);
    let mut changed = false;
    for block in function.blocks.iter_mut() {
        for inst in &block.insts {
            if let Some(result) = inst.result {
                flags[result] = as_flag(inst, &flags);
            }
        }
        // The flag's own comparison may be a test of another flag.
        while let Terminator::Branch(branch) = &mut block.end
            && let Some(fused) = fuse(branch, &flags)
        {
            *branch = fused;
            changed = true;
        }
    }
    changed
}

fn as_flag(inst: &Inst, flags: &Flags) -> Option<Flag> {
    match (inst.op, &inst.args[..]) {
        (Op::Select(cmp), &[a, b, Value::Const(then), Value::Const(otherwise)]) => {
            Some(Flag { cmp, ty: inst.ty, args: [a, b], then, otherwise })
        }
        // `1 - flag` is how a flag is negated.
        (Op::Binary(Binary::Sub), &[Value::Const(from), Value::Var(taken)]) => {
            let flag = flags[taken]?;
            let subtracted = |side: i64| inst.ty.wrap(from.wrapping_sub(side));
            Some(Flag { then: subtracted(flag.then), otherwise: subtracted(flag.otherwise), ..flag })
        }
        _ => None,
    }
}

/// The same branch without the flag, if it tells the two values of a flag apart.
fn fuse(branch: &Branch, flags: &Flags) -> Option<Branch> {
    let [Value::Var(tested), Value::Const(constant)] = branch.args else { return None };
    let flag = flags[tested]?;
    let holds_for = |side: i64| Range::decide(branch.cmp, Range::only(side), Range::only(constant));
    let cmp = match (holds_for(flag.then)?, holds_for(flag.otherwise)?) {
        (true, false) => flag.cmp,
        (false, true) => flag.cmp.negated(),
        _ => return None,
    };
    Some(Branch { cmp, ty: flag.ty, args: flag.args, targets: branch.targets })
}
