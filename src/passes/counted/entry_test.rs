//! Finding that the test before a loop is needless, once the loop has a closed form.
//!
//! ```text
//!          test
//!     zero /  \ not zero
//!         /   entry
//!      skip   the loop
//!         \   after
//!          \  /
//!          join
//! ```
//!
//! The tested value is set to zero in the closed form. If that then counts no iterations, changes no cell and
//! gives the join what `skip` gives it, both sides can take the closed form.

use super::closed_form::{ClosedForm, EntryTest, ZeroTest};
use crate::ir::cfg::{self, Predecessors};
use crate::ir::{Block, BlockId, Function, Inst, Terminator, Value};
use crate::passes::algebra::{Iteration, Polynomial, lookup};

/// The test that skips the loop, if it can go.
///
/// Even if it cannot, `form` may learn that a cell holds the tested value, which saves a load.
pub fn find(function: &Function, predecessors: &Predecessors, form: &mut ClosedForm) -> Option<EntryTest> {
    let blocks = &function.blocks;
    let [id] = predecessors[form.entry][..] else { return None };
    let ZeroTest { tested, if_zero: skip, if_not_zero, .. } = ZeroTest::ending(&blocks[id])?;
    let Terminator::Jump(join, _) = blocks[skip].end else { return None };
    let has_the_shape = if_not_zero == form.entry && blocks[form.after].end.targets() == [join];
    let has_code = |id: BlockId| blocks[id].code().next().is_some();
    if !has_the_shape || [form.entry, form.after, skip].into_iter().any(has_code) {
        return None;
    }

    for cell in &form.iteration.cells {
        if let Some(initial) = cell.initial
            && held_at_end(&blocks[id], &form.iteration, cell.offset) == Some(tested)
        {
            form.known.push((initial, tested));
        }
    }
    if !does_nothing_for_zero(form, tested, blocks[form.after].end.args(), blocks[skip].end.args())? {
        return None;
    }

    // A snapshot from further back might be in a loop that is about to go.
    let checkpoint =
        cfg::checkpoint_at_end(function, predecessors, id).filter(|&var| blocks[id].defines(var.into()));
    if checkpoint.is_none() && form.iteration.arithmetic.needs_guards() {
        return None;
    }
    Some(EntryTest { block: id, checkpoint })
}

/// What one of the loop's cells holds at the end of a block, if that block shows it.
fn held_at_end(block: &Block, iteration: &Iteration, offset: i32) -> Option<Value> {
    for inst in block.insts.iter().rev() {
        match offset_among_cells(inst, iteration) {
            Some(accessed) if accessed == offset => return Some(inst.value_held()),
            // Another whole cell does not overlap this one.
            Some(accessed) if accessed % inst.ty.bytes() == 0 => {}
            _ if inst.has_effect() => return None,
            _ => {}
        }
    }
    None
}

/// The offset of an access, if it has the address and the type of the loop's cells.
fn offset_among_cells(inst: &Inst, iteration: &Iteration) -> Option<i32> {
    let access = inst.cell_access()?;
    let is_alike = Some(inst.cell_address()) == iteration.address && inst.ty == iteration.ty;
    is_alike.then_some(access.offset)
}

/// Whether the closed form does what skipping the loop does, when `tested` is zero. `looped` and `skipped`
/// are the join's arguments on each side. `None` means that the polynomials cannot tell.
fn does_nothing_for_zero(
    form: &ClosedForm,
    tested: Value,
    looped: &[Value],
    skipped: &[Value],
) -> Option<bool> {
    let arithmetic = form.iteration.arithmetic;
    let on_entry = |value: Value| match value {
        _ if value == tested => Some(Polynomial::zero()),
        // A constant that the arithmetic would reduce is not what its polynomial says.
        Value::Const(constant) => {
            arithmetic.constant(constant).filter(|reduced| reduced.as_constant() == Some(constant))
        }
        Value::Var(var) => Some(var.into()),
    };
    let mut inputs = Vec::new();
    for &(var, value) in &form.known {
        inputs.push((var, on_entry(value)?));
    }
    let for_zero = |polynomial: &Polynomial| arithmetic.substitute(polynomial, |var| lookup(&inputs, var));

    if !for_zero(&form.count)?.is_zero() {
        return Some(false);
    }
    for (offset, last) in &form.stores {
        let initial = form.iteration.cell_at(*offset)?.initial?;
        if for_zero(last)? != for_zero(&initial.into())? {
            return Some(false);
        }
    }
    for (&looped, &skipped) in looped.iter().zip(skipped) {
        let agree = match looped.var().and_then(|var| lookup(&form.results, var)) {
            Some(last) => for_zero(last)? == on_entry(skipped)?,
            None => looped == skipped,
        };
        if !agree {
            return Some(false);
        }
    }
    Some(true)
}
