//! What the debugger needs of Pxem: saving the state, and showing it.

use std::mem::swap;

use super::cell::{Arithmetic, Random};
use super::machine::{Frame, Machine};
use super::stack::Stack;
use crate::engine::stepping::{self, Inspect, Part};

/// The most cells that are shown, from the top down.
const SHOWN: usize = 24;

#[derive(Clone)]
pub struct Saved<A: Arithmetic> {
    pc: usize,
    stack: Stack<A::Cell>,
    register: Option<A::Cell>,
    numbers: A,
    frames: Vec<Frame<A::Cell>>,
    call_depth: usize,
    random: Option<Random>,
    collect_at: usize,
}

impl<A: Arithmetic> stepping::Saved for Saved<A> {
    fn duplicate(&self) -> Box<dyn stepping::Saved> {
        Box::new(self.clone())
    }

    fn size(&self) -> usize {
        self.stack.size() + size_of_val(&self.frames[..]) + self.numbers.heap_size()
    }
}

impl<'io, A: Arithmetic> Inspect<'io> for Machine<'io, A> {
    type Saved = Saved<A>;

    fn save(&self) -> Saved<A> {
        Saved {
            pc: self.pc,
            stack: self.stack.clone(),
            register: self.register,
            numbers: self.numbers.clone(),
            frames: self.frames.clone(),
            call_depth: self.call_depth,
            random: self.random.clone(),
            collect_at: self.collect_at,
        }
    }

    fn exchange(&mut self, saved: &mut Saved<A>) {
        swap(&mut self.pc, &mut saved.pc);
        swap(&mut self.stack, &mut saved.stack);
        swap(&mut self.register, &mut saved.register);
        swap(&mut self.numbers, &mut saved.numbers);
        swap(&mut self.frames, &mut saved.frames);
        swap(&mut self.call_depth, &mut saved.call_depth);
        swap(&mut self.random, &mut saved.random);
        swap(&mut self.collect_at, &mut saved.collect_at);
        self.update_quota();
    }

    fn renumber(&mut self, new_pc: &dyn Fn(usize) -> usize) {
        self.pc = new_pc(self.pc);
        for frame in &mut self.frames[..self.call_depth] {
            frame.resume = Frame::<A::Cell>::pack_resume(new_pc(frame.resume_at()), frame.has_register());
        }
    }

    fn parts(&self) -> Vec<Part> {
        let depth = self.stack.depth();
        let hidden = (depth > SHOWN).then(|| format!("({} more)", depth - SHOWN));
        let shown = (0..depth.min(SHOWN)).rev().map(|index| self.show_cell(self.stack.peek(index)));
        let cells: Vec<String> = hidden.into_iter().chain(shown).collect();
        vec![
            Part::Cells { name: "stack".to_owned(), marked: cells.len().checked_sub(1), cells },
            Part::value("register", self.register.map_or("unset".to_owned(), |cell| self.show_cell(cell))),
            Part::value("waiting calls", self.call_depth),
        ]
    }

    fn depth(&self) -> usize {
        self.call_depth
    }

    fn caller(&self, index: usize) -> usize {
        self.frames[index].resume_at() - 1
    }
}
