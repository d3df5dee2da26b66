//! A program's loops, found from its backward jumps, for reports that say where it was running.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;

use super::Translate;

/// The ops of each loop, in the order of their starts. Where loops are brackets, the opener is the first.
pub fn find(code: &impl Translate) -> Vec<Range<usize>> {
    // Of several jumps back to one head, the last ends the loop.
    let mut by_head = BTreeMap::new();
    for pc in 0..code.length() {
        if let Some(head) = code.jump_target(pc)
            && head <= pc
        {
            // An opener stands just before the head, and jumps to just after the loop.
            let opener = head.checked_sub(1).filter(|&before| code.jump_target(before) == Some(pc + 1));
            by_head.insert(head, opener.unwrap_or(head)..pc + 1);
        }
    }
    by_head.into_values().collect()
}

/// A loop that a sweep over the ops has entered. The fields are in the order that makes the shortest the least.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Entered {
    length: usize,
    end: usize,
    index: u32,
}

/// For each op, the index of the shortest loop that holds it.
///
/// Loops made of jumps may overlap without nesting, so those that have been entered are kept in a heap and
/// not on a stack. One that has ended is dropped only when it comes to the top.
pub fn innermost(loops: &[Range<usize>], length: usize) -> Vec<Option<u32>> {
    let mut ahead = loops.iter().zip(0..).peekable();
    let mut entered = BinaryHeap::new();
    let mut owners = Vec::with_capacity(length);
    for pc in 0..length {
        while let Some((ops, index)) = ahead.next_if(|(ops, _)| ops.start <= pc) {
            entered.push(Reverse(Entered { length: ops.len(), end: ops.end, index }));
        }
        while entered.peek().is_some_and(|Reverse(shortest)| shortest.end <= pc) {
            entered.pop();
        }
        owners.push(entered.peek().map(|Reverse(shortest)| shortest.index));
    }
    owners
}

/// The first op of the shortest loop that holds `pc`.
pub fn around(code: &impl Translate, pc: usize) -> Option<usize> {
    let loops = find(code);
    loops.into_iter().filter(|ops| ops.contains(&pc)).min_by_key(Range::len).map(|ops| ops.start)
}
