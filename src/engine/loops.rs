//! A program's loops, found from its backward jumps, for reports that say where it was running.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::Range;

use super::Translate;

/// The ops of each loop, in the order of their starts. Where loops are brackets, the opener is the first.
pub fn find(code: &impl Translate) -> Vec<Range<usize>> {
    let mut ends = BTreeMap::new();
    for pc in 0..code.length() {
        if let Some(head) = code.jump_target(pc)
            && head <= pc
        {
            let opener = head.checked_sub(1).filter(|&before| code.jump_target(before) == Some(pc + 1));
            ends.insert(head, opener.unwrap_or(head)..pc + 1);
        }
    }
    ends.into_values().collect()
}

/// For each op, the index of the shortest loop that holds it.
pub fn innermost(loops: &[Range<usize>], length: usize) -> Vec<Option<u32>> {
    let (mut open, mut waiting) = (BinaryHeap::new(), loops.iter().zip(0..).peekable());
    let owner = |pc: usize| {
        while let Some((ops, index)) = waiting.next_if(|(ops, _)| ops.start <= pc) {
            open.push(Reverse((ops.len(), ops.end, index)));
        }
        while open.peek().is_some_and(|&Reverse((_, end, _))| end <= pc) {
            open.pop();
        }
        open.peek().map(|&Reverse((.., index))| index)
    };
    (0..length).map(owner).collect()
}

/// The first op of the shortest loop that goes round through `pc`.
pub fn around(code: &impl Translate, pc: usize) -> Option<usize> {
    let loops = find(code);
    loops.into_iter().filter(|ops| ops.contains(&pc)).min_by_key(Range::len).map(|ops| ops.start)
}
