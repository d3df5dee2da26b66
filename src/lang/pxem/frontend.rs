//! The machine as the engines see it: lending it to native code, and taking it back.

use std::ops::Range;

use super::cell::Arithmetic;
use super::code::Command;
use super::machine::{FRAME_CELLS, Machine};
use super::plan::{Entry, Plan};
use super::stack::End;
use super::state::{MIN_TAPE, NO_CALL_ROOM, NO_ROOM, ROOM, Shape, State, Storage, part_ends};
use super::{Code, translate};
use crate::engine::{Frontend, Job, Observer, Planned, Profile, Translate, Translation, nest};
use crate::ir::print::SourceMap;
use crate::ir::{Frame, Reason};
use crate::runtime::{CALLS_PER_FRAME, Io, Place, Stop};

/// Closer than this to the memory limit, the interpreter does everything.
const MIN_SPARE: usize = 8 * ROOM;
/// The cells to set aside for native calls on stacks in memory.
const CALL_ROOM: usize = 1 << 16;

impl Translate for Code {
    type Plan = Plan;
    type Entry = Entry;
    /// Each further entry assumes less.
    const PREFERS_LATEST: bool = false;

    fn place(&self, pc: usize) -> Place {
        self.place(pc)
    }

    fn title(&self, plan: &Plan, entry: &Entry) -> String {
        let start = plan.root.stretch.ops.start;
        let name = match start.checked_sub(1).map(|before| self.ops[before].command) {
            None => "the name".to_owned(),
            Some(Command::End) => "the contents".to_owned(),
            Some(Command::Open(_)) => format!("loop {}", self.describe(start - 1)),
            Some(_) => format!("code from {}", self.describe(start)),
        };
        format!("{name} ({entry})")
    }

    fn covers(plan: &Plan) -> impl Iterator<Item = Range<usize>> {
        plan.root.stretch.parts().chain(plan.contents.stretch.parts())
    }

    fn translate(&self, plan: &Plan, job: &Job<'_>) -> Option<Translation<Entry>> {
        translate::translate(self, plan, job)
    }
}

impl<'io, A: Arithmetic> Frontend<'io> for Machine<'io, A> {
    type Code = Code;
    type State = State;
    const REGION_LIMIT: usize = 6000;

    fn pc(&self) -> usize {
        self.pc
    }

    fn jump(&mut self, pc: usize) {
        self.pc = pc;
    }

    fn steps(&self) -> u64 {
        self.steps
    }

    fn io(&mut self) -> &mut Io<'io> {
        &mut self.io
    }

    fn interpret(&mut self, observer: &mut impl Observer) -> Result<bool, Stop> {
        self.run(observer)
    }

    fn trace(&mut self) -> Result<(), Stop> {
        self.run_with_trace()
    }

    fn plan(&self, profile: &Profile, existing: &[Entry]) -> Planned<Plan> {
        let better = existing.is_empty().then(|| nest::better_start(self.code, self.pc, profile)).flatten();
        better.map_or_else(|| Planned::Here(Plan::new(self, profile, existing)), Planned::At)
    }

    fn replan(&self, plan: &Plan, profile: &Profile) -> Plan {
        plan.covering(self.code, plan.root.stretch.ops.start, profile)
    }

    #[inline]
    fn admits(&self, entry: &Entry) -> bool {
        entry.admits(self.stack.depth(), self.stack.top, self.register.is_some())
    }

    /// Shares the spare memory out among the two ends, the calls and the heap.
    #[inline]
    fn lend(&mut self, entry: &Entry, calls_left: &mut usize) -> Option<State> {
        if entry.storage == Storage::Registers {
            self.stack.straighten();
        }
        (self.spare_cells() >= MIN_SPARE && self.stack.reserve(End::High, ROOM).is_ok()).then_some(())?;
        let share = self.spare_cells() / 4;
        let depth_left = self.options.max_depth.saturating_sub(self.call_depth() as u64);
        let frames = depth_left.min((share / (ROOM + FRAME_CELLS)) as u64) / CALLS_PER_FRAME as u64;
        // The root's frame counts too.
        *calls_left = frames.saturating_sub(1).min(*calls_left as u64) as usize;

        let (room, cells) = (End::BOTH.map(|end| self.stack.room(end).min(share)), self.stack.lend());
        let mut state = State {
            edges: [cells.start.cast(), cells.end.cast()],
            fences: [
                cells.start.wrapping_sub(room[End::Low]).wrapping_add(ROOM).cast(),
                cells.end.wrapping_add(room[End::High]).wrapping_sub(ROOM).cast(),
            ],
            home: cells.start.cast(),
            register: self.register.map_or(0, Into::into),
            shape: 0,
            scanned: 0,
            heap_limit: self.numbers.heap_size() + self.heap_allowance().min(share * A::WIDTH.bytes),
            next_turn: MIN_TAPE / 4,
        };
        if entry.storage == Storage::Tape {
            let depth = self.stack.depth();
            state.edges[End::High] = state.turn(&mut self.stack, End::High, depth).ok()?;
        }
        Some(state)
    }

    #[inline]
    fn continues(entry: &Entry, state: &State) -> bool {
        let Shape { storage, top, has_register, .. } = Shape::unpack(state.shape);
        let depth = match (storage, entry.storage) {
            (Storage::Tape, Storage::Tape) => MIN_TAPE,
            (Storage::Tape, _) | (_, Storage::Tape) => return false,
            _ => (state.edges[End::High].addr() - state.edges[End::Low].addr()) / A::WIDTH.bytes,
        };
        top == entry.top && entry.admits(depth, top, has_register)
    }

    #[inline]
    fn reclaim(&mut self, state: &State) -> Result<(), Stop> {
        let (shape, [low, high]) = (Shape::unpack(state.shape), state.edges.map(|edge| edge.addr() as i64));
        self.install(shape, &[low, high, state.register][..2 + usize::from(shape.has_register)])
    }

    /// Each caller's cells move down over a gap, so they never reach those of its callee.
    #[inline]
    fn restore(&mut self, frame: &Frame, values: &[i64]) -> Result<(), Stop> {
        self.install(Shape::unpack(frame.layout), values)?;
        if frame.is_waiting { self.suspend(self.pc).map(drop) } else { Ok(()) }
    }

    /// If there is no room to be had, the interpreter says so when it really runs out.
    fn service(&mut self, reason: &Reason) {
        if let Some(end) = End::BOTH.into_iter().find(|&end| reason == NO_ROOM[end]) {
            _ = self.stack.reserve(end, 8 * ROOM);
        } else if reason == NO_CALL_ROOM {
            _ = self.stack.reserve(End::High, CALL_ROOM);
        }
    }
}

impl<A: Arithmetic> Machine<'_, A> {
    /// Makes this the running process.
    #[inline]
    fn install(&mut self, shape: Shape, values: &[i64]) -> Result<(), Stop> {
        let (edges, cells, register) = shape.split(values);
        self.was_tape = shape.storage == Storage::Tape;
        match *edges {
            [low, high] if self.was_tape => part_ends(&mut self.stack, [low as usize, high as usize])?,
            [low, high] => self.stack.reclaim(low as usize, high as usize),
            _ => self.stack.discard(self.stack.depth()),
        }
        for end in End::BOTH {
            cells[end].iter().try_for_each(|&word| self.stack.push_at(end, A::cell(word)))?;
        }
        (self.stack.top, self.register) = (shape.top, register.map(|&word| A::cell(word)));
        Ok(())
    }
}
