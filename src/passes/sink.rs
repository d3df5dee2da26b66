//! `sink`: code sinking, for a sum that only exits and jumps use.
//!
//! ```text before
//! b0(v0:i64, v1:i64):
//!     v2:i64 = add v0, 4
//!     v3 = snapshot v2
//!     guard.lt v0, v1 else exit fault to v3
//!     if.eq v0, 0 then b1 else b2
//! b1():
//!     return v2
//! b2():
//!     return v0
//! ```
//! ```text after
//! b0(v0:i64, v1:i64):
//!     v3 = snapshot v0+4
//!     guard.lt v0, v1 else exit fault to v3
//!     if.eq v0, 0 then b1 else b2
//! b1():
//!     v4:i64 = add v0, 4
//!     return v4
//! b2():
//!     return v0
//! ```
//!
//! An unrolled loop reaches its cells by offsets from one pointer. Only the ways out need that pointer
//! as it stands in each copy, so they work it out, and the loop is spared an addition and a register.
//!
//! A snapshot takes the constant into its frame, and a terminator gets a new addition just before it.

use super::Policy;
use crate::ir::{Binary, Function, Inst, Op, Table, Terminator, Value, Var};

/// Adding a constant to a snapshot's own offset must not overflow.
const MAX_ADDED: u64 = 1 << 20;

/// For each variable that is to sink, the variable and the constant that it is the sum of.
type Sums = Table<Var, Option<(Var, i32)>>;

pub fn run(function: &mut Function, _: &Policy<'_>) -> bool {
    let sums = sinkable(function);
    if sums.iter().all(Option::is_none) {
        return false;
    }
    for id in function.blocks.ids() {
        let block = &mut function.blocks[id];
        let mut insts = std::mem::take(&mut block.insts);
        let mut end = std::mem::take(&mut block.end);
        let pc = block.pc;
        insts.retain(|inst| inst.result.is_none_or(|result| sums[result].is_none()));
        for inst in &mut insts {
            absorb(function, inst, &sums);
        }
        end.map_uses(&mut |var| {
            let Some((base, added)) = sums[var] else { return var.into() };
            let args = [base.into(), i64::from(added).into()];
            function.compute(&mut insts, Op::Binary(Binary::Add), function.types[var], &args, pc)
        });
        function.blocks[id].insts = insts;
        function.blocks[id].end = end;
    }
    true
}

/// Notes each sum as it is defined, and strikes it out at any use that needs it where it is.
fn sinkable(function: &Function) -> Sums {
    let mut sums = function.types.parallel(None);
    let mut homes = function.types.parallel(None);
    for (id, block) in function.blocks.entries() {
        for inst in block.code() {
            for var in inst.uses() {
                sums[var] = None;
            }
            if let Some((Value::Var(base), added)) = inst.as_offset()
                && let Some(result) = inst.result
                && added.unsigned_abs() <= MAX_ADDED
            {
                sums[result] = Some((base, added as i32));
                homes[result] = Some(id);
            }
        }
        let chooses = matches!(block.end, Terminator::Branch(_) | Terminator::Switch(..));
        // A loop's own step is wanted in nearly every iteration.
        let goes_back = matches!(block.end, Terminator::Jump(target, _) if target <= id);
        for var in block.end.uses() {
            // Within its own block, a sum has nowhere to sink to.
            if chooses || goes_back || homes[var] == Some(id) {
                sums[var] = None;
            }
        }
    }
    sums
}

/// Moves the constant of each sum into a snapshot's offsets, which are added only when it is used.
fn absorb(function: &mut Function, inst: &mut Inst, sums: &Sums) {
    let Op::Snapshot(id) = inst.op else { return };
    if inst.uses().all(|var| sums[var].is_none()) {
        return;
    }
    // Copies of a snapshot share its frame, so this one needs a frame of its own.
    let mut frame = function.frames[id].clone();
    for (arg, offset) in inst.args.iter_mut().zip(&mut frame.offsets) {
        if let Some((base, added)) = arg.var().and_then(|var| sums[var]) {
            *arg = base.into();
            *offset += added;
        }
    }
    inst.op = Op::Snapshot(function.frames.add(frame));
}
