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
//! The flag is then mostly dead, and the ranges of the operands are known on each side.

use super::Policy;
use crate::ir::{Binary, Branch, Cmp, Function, Op, Range, Table, Terminator, Type, Value, Var};

/// A value that is the first constant if a comparison holds, and else the second.
type Flag = (Cmp, Type, [Value; 2], [i64; 2]);

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let (mut flags, mut changed): (Table<Var, Option<Flag>>, _) = (function.types.parallel(None), false);
    for block in function.blocks.iter_mut() {
        for inst in &block.insts {
            let Some(result) = inst.result else { continue };
            flags[result] = match (inst.op, &inst.args[..]) {
                (Op::Select(cmp), &[a, b, Value::Const(then), Value::Const(otherwise)]) => {
                    Some((cmp, inst.ty, [a, b], [then, otherwise]))
                }
                // This is how a flag is negated.
                (Op::Binary(Binary::Sub), &[Value::Const(from), Value::Var(flag)]) => {
                    flags[flag].map(|(cmp, ty, args, sides)| {
                        (cmp, ty, args, sides.map(|side| inst.ty.wrap(from.wrapping_sub(side))))
                    })
                }
                _ => None,
            };
        }
        while let Terminator::Branch(branch) = &mut block.end
            && let [Value::Var(flag), Value::Const(tested)] = branch.args
            && let Some((cmp, ty, args, sides)) = flags[flag]
            && let [then, otherwise] =
                sides.map(|side| Range::decide(branch.cmp, Range::only(side), Range::only(tested)))
            && then != otherwise
        {
            *branch =
                Branch { cmp: if then == Some(true) { cmp } else { cmp.negated() }, ty, args, ..*branch };
            changed = true;
        }
    }
    changed
}
