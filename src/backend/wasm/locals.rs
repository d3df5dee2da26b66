//! Giving each variable a local.
//!
//! A browser's compiler does work for every local at every jump, so variables that are never live together share
//! one. This is *linear scan*: number the instructions in order, find the interval in which each variable is live,
//! and sweep along with a pool of the locals that are free.
//!
//! ```text
//!   0  v0 = ..         v0 |            local 0
//!   1  v1 = v0 + 1        |  v1 |      local 1
//!   2  v2 = v1 * 2              |  v2  local 0 again
//! ```

use wasm_encoder::ValType;

use super::nesting::Nesting;
use super::reads;
use super::signatures::{PARAMETERS, value_type};
use crate::backend::exits::Snapshots;
use crate::ir::{BlockId, Function, Table, Var};

// Every function takes these.
pub const CONTEXT: u32 = 0;
pub const CALLS_LEFT: u32 = 1;
pub const POLLS_PASSED: u32 = 2;
/// The end of the callers' frames.
pub const STACK_TOP: u32 = 3;
pub const RESUME_AT: u32 = 4;

pub struct Locals {
    /// A variable that nothing uses has none.
    pub of: Table<Var, Option<u32>>,
    /// The side entry that a jump is on its way to, counted from 1. Zero stands for none.
    pub side_entry: u32,
    /// These two hold a value within the code of one instruction.
    pub scratch32: u32,
    pub scratch64: u32,
    types: Vec<ValType>,
}

impl Locals {
    pub fn allocate(function: &Function, nesting: &Nesting, snapshots: &Snapshots<'_>) -> Self {
        let mut types = PARAMETERS.to_vec();
        let mut add = |ty| {
            types.push(ty);
            types.len() as u32 - 1
        };
        let mut of = function.types.parallel(None);
        let side_entry = add(ValType::I32);
        let scratch32 = add(ValType::I32);
        let scratch64 = add(ValType::I64);

        let intervals = Intervals::of(function, nesting, snapshots);
        // The locals that variables share, each with its type and the end of its latest interval.
        let mut pool: Vec<(u32, ValType, usize)> = Vec::new();
        for var in nesting.order.iter().flat_map(|&id| function.blocks[id].definitions()) {
            let Some(end) = intervals.end[var] else { continue };
            let ty = value_type(function.types[var]);
            let is_free =
                |&(_, held, until): &(u32, ValType, usize)| held == ty && until < intervals.start[var];
            let slot = pool.iter().position(is_free).unwrap_or_else(|| {
                pool.push((add(ty), ty, end));
                pool.len() - 1
            });
            let (local, _, until) = &mut pool[slot];
            *until = end;
            of[var] = Some(*local);
        }
        Self { of, side_entry, scratch32, scratch64, types }
    }

    /// Those that the function's body must declare.
    pub fn declared(&self) -> impl Iterator<Item = ValType> {
        self.types[PARAMETERS.len()..].iter().copied()
    }
}

/// The first and the last number at which each variable is live.
struct Intervals {
    start: Table<Var, usize>,
    end: Table<Var, Option<usize>>,
}

impl Intervals {
    fn of(function: &Function, nesting: &Nesting, snapshots: &Snapshots<'_>) -> Self {
        // A block takes one number for its parameters, one for each instruction and one for its terminator.
        let mut block_starts = vec![0];
        for &id in &nesting.order {
            block_starts.push(block_starts[block_starts.len() - 1] + function.blocks[id].insts.len() + 2);
        }

        let mut start = function.types.parallel(0);
        let mut end = function.types.parallel(None);
        for (&id, &first) in nesting.order.iter().zip(&block_starts) {
            let block = &function.blocks[id];
            // Each use, with its number.
            let mut uses = Vec::new();
            for &param in &block.params {
                start[param] = first;
            }
            for (inst, number) in block.insts.iter().zip(first + 1..) {
                if let Some(result) = inst.result {
                    start[result] = number;
                }
                uses.extend(reads::of_inst(inst, snapshots).into_iter().map(|var| (var, number)));
            }
            let end_number = first + block.insts.len() + 1;
            uses.extend(reads::of_terminator(&block.end, snapshots).into_iter().map(|var| (var, end_number)));

            for (var, number) in uses {
                // A value from before a loop must last to the end of it, for the next iteration.
                let is_after_definition =
                    |&header: &BlockId| block_starts[nesting.position[header]] > start[var];
                let outermost = nesting.loops_around(id).take_while(is_after_definition).last();
                let loop_end = outermost.and_then(|header| nesting.loop_end[header]);
                let last = loop_end.map_or(number, |position| block_starts[position] - 1);
                end[var] = end[var].max(Some(last));
            }
        }
        Self { start, end }
    }
}
