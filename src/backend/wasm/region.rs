//! What all the functions of one module share.

use super::frames::{Resumable, SLOT};
use crate::backend::Input;
use crate::ir::{FunctionId, Op, Table};
use crate::runtime::MAX_NATIVE_CALLS;

pub struct Region<'a> {
    pub input: &'a Input<'a>,
    /// In the order of the module, in which the root comes first.
    pub reachable: Vec<FunctionId>,
    pub functions: Table<FunctionId, Resumable>,
    /// The reachable functions that call each, in that same order. A return must find its way to one of them.
    pub callers: Table<FunctionId, Vec<FunctionId>>,
    /// Addresses in `memory`.
    pub passing_area: i32,
    pub stack: i32,
    /// Only generated code uses it, and that writes before it reads.
    pub memory: Vec<u8>,
}

impl<'a> Region<'a> {
    pub fn new(input: &'a Input<'a>) -> Self {
        let originals = &input.unit.functions;
        let functions: Table<FunctionId, Resumable> = originals.iter().map(Resumable::new).collect();
        let most_passed =
            originals.iter().map(|function| function.params().len().max(function.returns.len())).max();
        let passing_size = most_passed.unwrap_or(0) * SLOT;
        // Each call is guarded by the count of calls left, which starts no higher than this.
        let frames = functions.iter().flat_map(|function| &function.resumptions);
        let stack_size =
            MAX_NATIVE_CALLS * frames.map(|resumption| resumption.frame_size()).max().unwrap_or(0);
        let mut memory = Vec::<u8>::with_capacity(passing_size + stack_size);
        let passing_area = memory.as_mut_ptr().expose_provenance() as i32;
        let stack = passing_area + passing_size as i32;

        let reachable = input.unit.reachable();
        let mut callers = originals.parallel(Vec::new());
        for &caller in &reachable {
            for inst in originals[caller].insts() {
                if let Op::Call(callee) = inst.op
                    && !callers[callee].contains(&caller)
                {
                    callers[callee].push(caller);
                }
            }
        }
        Self { input, reachable, functions, callers, passing_area, stack, memory }
    }

    pub fn index_of(&self, id: FunctionId) -> u32 {
        self.reachable.iter().position(|&other| other == id).expect("a function that is called is reachable")
            as u32
    }
}
