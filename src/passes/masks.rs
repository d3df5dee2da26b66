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
//!
//! Each remainder is read as `(base + offset) & mask`. Adding to one and reducing it again only changes
//! the offset. Above, `v2`, `v4` and `v6` have the offsets 1, 6 and 257 from `v0`, and 257 is 1 again.

use rustc_hash::FxHashMap;

use super::Policy;
use crate::ir::{Aliases, Binary, Function, Inst, Op, Table, Value, Var, resolve};

/// The value `(base + offset) & mask`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
struct Residue {
    base: Var,
    offset: i64,
    mask: i64,
}

impl Residue {
    fn plus(self, added: i64) -> Self {
        Self { offset: self.offset.wrapping_add(added) & self.mask, ..self }
    }
}

struct Chains {
    /// Each variable that is another plus a constant.
    sums: Table<Var, Option<(Var, i64)>>,
    /// Each variable that is a residue.
    residues: Table<Var, Option<Residue>>,
    /// The variable that holds each residue, in the current block.
    computed: FxHashMap<Residue, Var>,
    aliases: Aliases,
    changed: bool,
}

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    if !function.insts().any(|inst| mask_of(inst).is_some()) {
        return false;
    }
    let mut chains = Chains {
        sums: function.types.parallel(None),
        residues: function.types.parallel(None),
        computed: FxHashMap::default(),
        aliases: function.types.parallel(None),
        changed: false,
    };
    for id in function.blocks.ids() {
        // A chain from another block would keep its start alive, and there may be many of those.
        chains.computed = FxHashMap::default();
        let mut insts = Vec::with_capacity(function.blocks[id].insts.len());
        for inst in std::mem::take(&mut function.blocks[id].insts) {
            chains.rewrite(function, inst, &mut insts);
        }
        function.blocks[id].insts = insts;
    }
    function.replace(&chains.aliases);
    chains.changed
}

impl Chains {
    /// Adds an instruction to `insts`, or else what takes its place.
    fn rewrite(&mut self, function: &mut Function, mut inst: Inst, insts: &mut Vec<Inst>) {
        for arg in &mut inst.args {
            *arg = resolve(&self.aliases, *arg);
        }
        let (&[Value::Var(operand), Value::Const(_)], Some(result)) = (&inst.args[..], inst.result) else {
            return insts.push(inst);
        };
        self.sums[result] = inst.as_offset().map(|(_, added)| (operand, added));
        let Some(mask) = mask_of(&inst) else { return insts.push(inst) };

        // This is `(inner + added) & mask`. It continues a chain if `inner` is a residue under the same mask.
        let (inner, added) = self.sums[operand].unwrap_or((operand, 0));
        let previous = self.residues[inner].filter(|it| it.mask == mask && self.computed.contains_key(it));
        let residue = previous.unwrap_or(Residue { base: inner, offset: 0, mask }).plus(added);

        if let Some(&same) = self.computed.get(&residue) {
            self.aliases[result] = Some(same.into());
            self.changed = true;
            return;
        }
        self.residues[result] = Some(residue);
        self.computed.insert(residue, result);
        if previous.is_none() {
            return insts.push(inst);
        }
        // The new sum may wrap and be negative, which a mask allows and an unsigned remainder does not.
        let terms = [residue.base.into(), residue.offset.into()];
        let sum = function.compute(insts, Op::Binary(Binary::Add), inst.ty, &terms, inst.pc);
        insts.push(Inst::new(Op::Binary(Binary::And), inst.ty, &[sum, mask.into()], inst.result, inst.pc));
        self.changed = true;
    }
}

/// The mask that would do the same, if this is a remainder by a power of two.
fn mask_of(inst: &Inst) -> Option<i64> {
    match (inst.op, &inst.args[..]) {
        (Op::Binary(Binary::URem), &[_, Value::Const(modulus @ 1..)]) if modulus.count_ones() == 1 => {
            Some(modulus - 1)
        }
        _ => None,
    }
}
