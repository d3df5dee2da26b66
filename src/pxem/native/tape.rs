//! The run-time side of the `tape` pass.
//!
//! To the stack, a tape is its usual run of cells, turned so that the *seam* where the true ends
//! meet lies inside it. Turning it further gives native code more cells on one side of the seam,
//! and turning the seam out to an end makes it a straight stack again.

#![deny(unsafe_code)]

use super::Context;
use crate::pxem::cell::Arithmetic;
use crate::pxem::compiler::{FIRST_TURN, TAPE_REACH};
use crate::pxem::machine::Machine;
use crate::pxem::stack::{End, Stack};
use crate::runtime::Stop;

impl Context {
    /// Joins the ends of a straight stack.
    pub(super) fn join_ends<A: Arithmetic>(&mut self, machine: &mut Machine<'_, A>) -> Result<(), Stop> {
        self.next_turn = FIRST_TURN;
        let depth = machine.stack.depth();
        self.edges[End::High] = self.turn(&mut machine.stack, End::High, depth)?;
        Ok(())
    }

    /// Brings more cells to `end`. Returns the new address of the slot that was `index` from the low end.
    fn turn<T: Copy + Default>(
        &mut self,
        stack: &mut Stack<T>,
        end: End,
        index: usize,
    ) -> Result<*mut u8, Stop> {
        let count = self.next_turn.min(stack.depth() / 4);
        self.next_turn = 2 * count;
        stack.turn(end, count)?;
        let cells = stack.lend();
        self.fences =
            [cells.start.wrapping_add(TAPE_REACH).cast(), cells.end.wrapping_sub(TAPE_REACH).cast()];
        Ok(cells.start.wrapping_add(if end == End::High { index - count } else { index + count }).cast())
    }
}

/// Called when `at` has passed a fence. Returns where its slot is now, or null on failure.
pub extern "C" fn slide<A: Arithmetic>(context: &mut Context, at: usize) -> *mut u8 {
    context.with_machine::<A, _>(|context, machine| {
        let index = machine.stack.index_of(at);
        let end = if index < machine.stack.depth() / 2 { End::Low } else { End::High };
        let result = context.turn(&mut machine.stack, end, index);
        if let Err(stop) = result {
            machine.io.reclaim(&context.ports);
            context.stop = Some(stop);
        }
        result.unwrap_or(std::ptr::null_mut())
    })
}

/// Makes the stack straight again, without the slots between these edges.
pub fn part_ends<T: Copy + Default>(stack: &mut Stack<T>, [low, high]: [usize; 2]) -> Result<(), Stop> {
    let (seam, depth) = (stack.index_of(high), stack.depth());
    let gap = stack.index_of(low) - seam;
    if seam < depth / 2 {
        stack.turn(End::High, seam)?
    } else {
        stack.turn(End::Low, depth - seam)?
    }
    stack.top = End::Low;
    stack.discard(gap);
    Ok(())
}
