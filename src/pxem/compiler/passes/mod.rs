//! Passes over the finished IR. Each is one function, in a module of its own.

mod blocks;
mod counted;
mod dce;
mod inline;
mod select;
mod vectors;

use super::Job;
use super::ir::Function;
use crate::jit::Pass;
use crate::pxem::cell::Width;

/// Returns how much inlining has added.
pub fn run(functions: &mut Vec<Function>, job: Job<'_>, width: Width, may_inline: bool) -> usize {
    let runs = |pass| job.options.runs(pass);
    let hoist_guards = !job.request.caution.keep_guards_in_place;
    for function in functions.iter_mut() {
        if runs(Pass::Select) {
            select::run(function, hoist_guards);
        }
        blocks::tidy(function);
        if runs(Pass::Counted) && hoist_guards {
            counted::run(function);
        }
        if runs(Pass::Vectors) {
            vectors::run(function, width);
        }
    }
    let size = |functions: &[Function]| functions.iter().map(Function::size).sum::<usize>();
    let before = size(functions);
    if may_inline && runs(Pass::Inline) {
        inline::run(functions);
    }
    let growth = size(functions).saturating_sub(before);
    if runs(Pass::Dce) {
        functions.iter_mut().for_each(dce::run);
    }
    growth
}
