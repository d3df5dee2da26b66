//! `masks`: reassociates sums that are reduced by a power of two.
//!
//! ```text before
//! b0(v0:i32):
//!     v1:i32 = add v0, 1
//!     v2:i32 = urem v1, 256
//!     v3:i32 = add v2, 5
//!     v4:i32 = urem v3, 256
//!     v5:i32 = add v4, 251
//!     v6:i32 = urem v5, 256
//!     return v4, v6
//! ```
//! ```text after
//! b0(v0:i32):
//!     v1:i32 = add v0, 1
//!     v2:i32 = urem v1, 256
//!     v3:i32 = add v2, 5
//!     v7:i32 = add v0, 6
//!     v4:i32 = and v7, 255
//!     v5:i32 = add v4, 251
//!     return v4, v2
//! ```
//!
//! A pointer that wraps, such as the stack pointer of compiled code, is a long chain of these, in which
//! each step waits for the last. Here they all start from one value, and a push and its pop are seen
//! to use one address.

use rustc_hash::FxHashMap;

use super::Policy;
use crate::ir::{Binary, Function, Inst, Op, Value, Var, resolve};

/// A variable plus a constant, under a mask.
type Residue = (Var, i64, i64);

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    if !function.insts().any(|inst| mask_of(inst).is_some()) {
        return false;
    }
    let (mut aliases, mut changed) = (function.types.parallel(None), false);
    let (mut sums, mut residues) = (function.types.parallel(None), function.types.parallel(None::<Residue>));
    for id in function.blocks.ids() {
        // A chain from another block would keep its start alive, and there may be many of those.
        let mut computed = FxHashMap::<Residue, Var>::default();
        let mut insts = Vec::with_capacity(function.blocks[id].insts.len());
        for mut inst in std::mem::take(&mut function.blocks[id].insts) {
            inst.args.iter_mut().for_each(|arg| *arg = resolve(&aliases, *arg));
            if let (&[Value::Var(operand), Value::Const(_)], Some(result)) = (&inst.args[..], inst.result) {
                sums[result] = inst.as_offset().map(|(_, added)| (operand, added));
                if let Some(mask) = mask_of(&inst) {
                    let (inner, added) = sums[operand].unwrap_or((operand, 0));
                    let earlier =
                        residues[inner].filter(|known| known.2 == mask && computed.contains_key(known));
                    let (base, offset, _) = earlier.unwrap_or((inner, 0, mask));
                    let residue = (base, offset.wrapping_add(added) & mask, mask);
                    if let Some(&same) = computed.get(&residue) {
                        (aliases[result], changed) = (Some(same.into()), true);
                        continue;
                    } else if earlier.is_some() {
                        let args = [base.into(), residue.1.into()];
                        let sum =
                            function.compute(&mut insts, Op::Binary(Binary::Add), inst.ty, &args, inst.pc);
                        inst = Inst::new(
                            Op::Binary(Binary::And),
                            inst.ty,
                            &[sum, mask.into()],
                            inst.result,
                            inst.pc,
                        );
                        changed = true;
                    }
                    residues[result] = Some(residue);
                    computed.insert(residue, result);
                }
            }
            insts.push(inst);
        }
        function.blocks[id].insts = insts;
    }
    function.replace(&aliases);
    changed
}

fn mask_of(inst: &Inst) -> Option<i64> {
    match (inst.op, &inst.args[..]) {
        (Op::Binary(Binary::URem), &[_, Value::Const(modulus @ 1..)]) if modulus.count_ones() == 1 => {
            Some(modulus - 1)
        }
        _ => None,
    }
}
