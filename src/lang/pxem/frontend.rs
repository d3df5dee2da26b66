//! The machine as the engines see it: handing it to native code, and taking it back.

use std::ops::Range;

use super::cell::Arithmetic;
use super::code::Command;
use super::machine::{self, FRAME_CELLS, Machine};
use super::plan::{Entry, Plan};
use super::stack::End;
use super::state::{MIN_TAPE, Mode, NO_CALL_ROOM, NO_ROOM, ROOM, Shape, State, Storage, part_ends};
use super::{Code, translate};
use crate::engine::nest::{self, Nested};
use crate::engine::{
    Flow, Frontend, Interpreter, Job, Observer, Planned, Profile, Translate, Translation, policy,
};
use crate::ir::print::SourceMap;
use crate::ir::{Frame, Reason};
use crate::runtime::{CALLS_PER_FRAME, Io, Stop};

/// Closer than this to the memory limit, the interpreter does everything.
const MIN_SPARE: usize = 8 * ROOM;
/// The cells to set aside for native calls on stacks in memory.
const CALL_ROOM: usize = 1 << 16;

// SAFETY: the translator guards each access, by the rules at the top of state.rs.
#[allow(unsafe_code)]
unsafe impl Translate for Code {
    type Plan = Plan;
    type Entry = Entry;
    /// Each further entry assumes less.
    const PREFERS_LATEST: bool = false;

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

    fn jump_target(&self, pc: usize) -> Option<usize> {
        self.ops[pc].target().filter(|_| self.ops[pc].command != Command::End)
    }

    fn is_label(&self, pc: usize) -> bool {
        self.follows_bracket(pc)
    }

    fn mode_of(entry: &Entry) -> u8 {
        Mode { top: entry.top, has_register: entry.has_register, is_tape: entry.storage == Storage::Tape }
            .pack()
    }

    fn covers(plan: &Plan) -> impl Iterator<Item = Range<usize>> {
        plan.root.stretch.parts().chain(plan.contents.stretch.parts())
    }

    fn translate(&self, plan: &Plan, job: &Job<'_>) -> Option<Translation<Entry>> {
        translate::translate(self, plan, job)
    }
}

impl<'io, A: Arithmetic> Interpreter<'io> for Machine<'io, A> {
    const CALLS_ARE: &'static str = "`.e` is";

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

    #[inline]
    fn interpret_one(&mut self, observer: &mut impl Observer) -> Result<Flow, Stop> {
        self.steps += 1;
        self.execute::<false>(self.code.ops[self.pc], observer)
    }

    fn trace(&mut self) -> Result<(), Stop> {
        self.run_with_trace()
    }

    fn post_mortem(&self) -> String {
        match self.stack.depth() {
            0 => "the stack is empty".to_owned(),
            _ => format!("the stack, with its top last, is [{}]", self.show_stack()),
        }
    }
}

// SAFETY: the state points only into buffers of the machine. A helper that moves one updates the state.
#[allow(unsafe_code)]
unsafe impl<'io, A: Arithmetic> Frontend<'io> for Machine<'io, A> {
    type Code = Code;
    type State = State;
    const REGION_LIMIT: usize = policy::PXEM_REGION;

    #[inline]
    fn mode(&self) -> u8 {
        Mode { top: self.stack.top, has_register: self.register.is_some(), is_tape: false }.pack()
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
    fn export_state(&mut self, entry: Option<&Entry>, calls_left: &mut usize) -> Option<State> {
        let storage = entry.map_or(Storage::Straight, |entry| entry.storage);
        if storage == Storage::Registers {
            self.stack.straighten();
        }
        (self.spare_cells() >= MIN_SPARE && self.stack.reserve(End::High, ROOM).is_ok()).then_some(())?;
        let share = self.spare_cells() / 4;
        // Template code may make calls and then enter a region that makes more, so each gets half.
        let depth_left = self.options.max_depth.saturating_sub(self.call_depth as u64);
        let template_calls = (self.frames.len() - self.call_depth).min(share / 2 / FRAME_CELLS) as u64;
        let template_calls = template_calls.min(depth_left.div_ceil(2));
        let region_calls = (depth_left - template_calls).min((share / 2 / (ROOM + FRAME_CELLS)) as u64);
        let frames = region_calls / CALLS_PER_FRAME as u64;
        // The root's frame counts too.
        *calls_left = frames.saturating_sub(1).min(*calls_left as u64) as usize;

        let (room, cells) = (End::BOTH.map(|end| self.stack.room(end).min(share)), self.stack.export());
        let (callers, first_frame) = (self.stack.export_callers(), self.frames.as_mut_ptr());
        let next_frame = first_frame.wrapping_add(self.call_depth);
        let mut state = State {
            edges: [cells.start.cast(), cells.end.cast()],
            fences: [
                cells.start.wrapping_sub(room[End::Low]).wrapping_add(ROOM).cast(),
                cells.end.wrapping_add(room[End::High]).wrapping_sub(ROOM).cast(),
            ],
            home: cells.start.cast(),
            register: self.register.map_or(0, Into::into),
            cells: callers.start.cast(),
            floor: callers.end.cast(),
            first_frame: first_frame.cast(),
            next_frame: next_frame.cast(),
            frame_limit: next_frame.wrapping_add(template_calls as usize).cast(),
            scanned: 0,
            heap_limit: self.numbers.heap_size() + self.heap_allowance().min(share * A::WIDTH.bytes),
            next_turn: MIN_TAPE / 4,
        };
        if storage == Storage::Tape {
            let depth = self.stack.depth();
            state.edges[End::High] = state.turn(&mut self.stack, End::High, depth).ok()?;
        }
        Some(state)
    }

    #[inline]
    fn import_shared_state(&mut self, state: &State) {
        // A tape may have moved the buffer, so the floor counts from where that was.
        let floor = state.floor.addr() - state.cells.addr();
        self.stack.import_floor(floor / A::WIDTH.bytes);
        self.call_depth =
            (state.next_frame.addr() - state.first_frame.addr()) / size_of::<machine::Frame<A::Cell>>();
        self.update_quota();
    }

    #[inline]
    fn import_state(&mut self, state: &State, mode: u8) -> Result<(), Stop> {
        let Mode { top, has_register, is_tape } = Mode::unpack(mode);
        self.take_edges(state.edges.map(|edge| edge.addr()), is_tape)?;
        self.stack.top = top;
        self.register = has_register.then(|| A::cell(state.register));
        Ok(())
    }

    /// Each caller's cells move down over a gap, so they never reach those of its callee.
    #[inline]
    fn restore(&mut self, frame: &Frame, values: &[i64]) -> Result<(), Stop> {
        self.install(Shape::unpack(frame.layout), values)?;
        if frame.is_waiting { self.suspend(self.pc).map(drop) } else { Ok(()) }
    }

    #[inline]
    fn ticks_per_return(&self) -> u64 {
        if self.was_tape { policy::TICKS_PER_RETURN_FROM_TAPE } else { policy::TICKS_PER_RETURN }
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
    /// Takes over the cells between two addresses. The caller must say afterwards which end is the top.
    #[inline]
    fn take_edges(&mut self, [low, high]: [usize; 2], is_tape: bool) -> Result<(), Stop> {
        self.was_tape = is_tape;
        if is_tape {
            return part_ends(&mut self.stack, [low, high]);
        }
        self.stack.import(low, high);
        Ok(())
    }

    /// Makes this the running process.
    #[inline]
    fn install(&mut self, shape: Shape, values: &[i64]) -> Result<(), Stop> {
        let (edges, cells, register) = shape.split(values);
        match *edges {
            [low, high] => self.take_edges([low as usize, high as usize], shape.storage == Storage::Tape)?,
            _ => {
                self.was_tape = false;
                self.stack.discard(self.stack.depth());
            }
        }
        for end in End::BOTH {
            cells[end].iter().try_for_each(|&word| self.stack.push_at(end, A::cell(word)))?;
        }
        (self.stack.top, self.register) = (shape.top, register.map(|&word| A::cell(word)));
        Ok(())
    }
}
