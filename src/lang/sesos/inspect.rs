//! What the debugger needs of a tape: saving the state, and showing it.

use std::collections::VecDeque;
use std::mem::swap;

use super::machine::Machine;
use super::tape::{Cell, Tape};
use crate::engine::stepping::{self, Inspect, Part};
use crate::runtime::integers::Heap;

/// The cells that are shown on each side of the head.
const SHOWN: isize = 8;

#[derive(Clone)]
pub struct Saved<T> {
    pc: usize,
    tape: Tape<T>,
    heap: Heap,
    collect_at: usize,
    stray_bytes: VecDeque<u8>,
}

impl<T: Cell> stepping::Saved for Saved<T> {
    fn duplicate(&self) -> Box<dyn stepping::Saved> {
        Box::new(self.clone())
    }

    fn size(&self) -> usize {
        size_of_val(&self.tape.cells[..]) + self.heap.size()
    }
}

impl<'io, T: Cell> Inspect<'io> for Machine<'io, T> {
    type Saved = Saved<T>;

    fn save(&self) -> Saved<T> {
        Saved {
            pc: self.pc,
            tape: self.tape.clone(),
            heap: self.heap.clone(),
            collect_at: self.collect_at,
            stray_bytes: self.stray_bytes.clone(),
        }
    }

    fn exchange(&mut self, saved: &mut Saved<T>) {
        swap(&mut self.pc, &mut saved.pc);
        swap(&mut self.tape, &mut saved.tape);
        swap(&mut self.heap, &mut saved.heap);
        swap(&mut self.collect_at, &mut saved.collect_at);
        swap(&mut self.stray_bytes, &mut saved.stray_bytes);
    }

    fn parts(&self) -> Vec<Part> {
        let cells = (-SHOWN..=SHOWN).map(|offset| self.show_cell(offset)).collect();
        vec![
            Part::Cells { name: "tape".to_owned(), cells, marked: Some(SHOWN as usize) },
            Part::value("head", self.head_position()),
        ]
    }
}
