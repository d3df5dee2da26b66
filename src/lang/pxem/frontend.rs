//! The machine as the engines see it: exporting its state to native code, and importing it again.

use std::ops::Range;

use super::cell::Arithmetic;
use super::code::Command;
use super::machine::{self, FRAME_CELLS, Machine};
use super::plan::{Entry, Plan};
use super::stack::End;
use super::state::{
    FIRST_SLIDE, Mode, NO_CALL_ROOM, NO_ROOM, Parts, ROOM, Shape, State, Storage, unjoin_ring,
};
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
/// The least room to make at an end that has run out.
const END_ROOM: usize = 8 * ROOM;
/// Spare memory is shared equally among the two ends, the calls and the heap.
const SHARES: usize = 4;

// SAFETY: the IR touches only the cells that the top of state.rs lists. The translator counts the depth, room
// and reach that checks have shown on each path, and emits a check before an access that they do not cover.
// Only an attempt whose back edges preserve those counts is kept. The entry checks the depth of a straight
// stack again, and a link to a ring comes only from a ring of the same depth.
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
        Mode { top: entry.top, has_register: entry.has_register, is_ring: entry.storage == Storage::Ring }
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

// SAFETY: the state points into the machine's stack and frames, and the fences and the frame limit lie within
// what they have allocated. The frames stay in place while native code runs, and so does the stack unless a
// ring slides. That renews the fences and returns the new edge, and code on a ring follows no other pointer.
// `admits` checks all that an entry takes for granted: the depth, the top and the register.
#[allow(unsafe_code)]
unsafe impl<'io, A: Arithmetic> Frontend<'io> for Machine<'io, A> {
    type Code = Code;
    type State = State;
    const REGION_LIMIT: usize = policy::PXEM_REGION;

    #[inline]
    fn mode(&self) -> u8 {
        Mode { top: self.stack.top, has_register: self.register.is_some(), is_ring: false }.pack()
    }

    fn plan(&self, profile: &Profile, existing: &[Entry]) -> Planned<Plan> {
        if existing.is_empty()
            && let Some(start) = nest::better_start(self.code, self.pc, profile)
        {
            return Planned::At(start);
        }
        Planned::Here(Plan::new(self, profile, existing))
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
        if self.spare_cells() < MIN_SPARE {
            return None;
        }
        // This is the room at `home`, which native code uses with no check.
        self.stack.reserve(End::High, ROOM).ok()?;
        let share = self.spare_cells() / SHARES;
        let template_calls = self.share_calls(share, calls_left);

        let room = End::BOTH.map(|end| self.stack.room(end).min(share));
        let cells = self.stack.export();
        let callers = self.stack.export_callers();
        let first_frame = self.frames.as_mut_ptr();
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
            frame_limit: next_frame.wrapping_add(template_calls).cast(),
            scanned: 0,
            heap_limit: self.numbers.heap_size() + self.heap_allowance().min(share * A::WIDTH.bytes),
            next_slide: FIRST_SLIDE,
        };
        if storage == Storage::Ring {
            // The first slide joins the ends.
            let depth = self.stack.depth();
            state.edges[End::High] = state.slide(&mut self.stack, End::High, depth).ok()?;
        }
        Some(state)
    }

    #[inline]
    fn import_shared_state(&mut self, state: &State) {
        // A ring may have moved the buffer, so the floor counts from where that was.
        let floor = state.floor.addr() - state.cells.addr();
        self.stack.import_floor(floor / A::WIDTH.bytes);
        let frame_bytes = state.next_frame.addr() - state.first_frame.addr();
        self.call_depth = frame_bytes / size_of::<machine::Frame<A::Cell>>();
        self.update_quota();
    }

    #[inline]
    fn import_state(&mut self, state: &State, mode: u8) -> Result<(), Stop> {
        let Mode { top, has_register, is_ring } = Mode::unpack(mode);
        self.take_edges(state.edges.map(|edge| edge.addr()), is_ring)?;
        self.stack.top = top;
        self.register = has_register.then(|| A::cell(state.register));
        Ok(())
    }

    /// Each caller's cells move down over a gap, so they never reach those of its callee.
    #[inline]
    fn restore(&mut self, frame: &Frame, values: &[i64]) -> Result<(), Stop> {
        self.install(Shape::unpack(frame.layout), values)?;
        if frame.is_waiting {
            self.suspend(self.pc)?;
        }
        Ok(())
    }

    #[inline]
    fn ticks_per_return(&self) -> u64 {
        if self.was_ring { policy::TICKS_PER_RETURN_FROM_RING } else { policy::TICKS_PER_RETURN }
    }

    /// If there is no room to be had, the interpreter says so when it really runs out.
    fn service(&mut self, reason: &Reason) {
        if let Some(end) = End::BOTH.into_iter().find(|&end| reason == NO_ROOM[end]) {
            _ = self.stack.reserve(end, END_ROOM);
        } else if reason == NO_CALL_ROOM {
            _ = self.stack.reserve(End::High, CALL_ROOM);
        }
    }
}

impl<A: Arithmetic> Machine<'_, A> {
    /// Divides the calls that the limits allow, and `cells` of memory for them. Template code may make calls
    /// and then enter a region that makes more, so each gets half. Lowers `calls_left` to the regions' part,
    /// and returns that of template code.
    #[inline]
    fn share_calls(&self, cells: usize, calls_left: &mut usize) -> usize {
        let half = cells / 2;
        let depth_left = self.options.max_depth.saturating_sub(self.call_depth as u64);

        let free_frames = self.frames.len() - self.call_depth;
        let affordable = free_frames.min(half / FRAME_CELLS) as u64;
        let template_calls = affordable.min(depth_left.div_ceil(2));

        // A callee may hold `ROOM` cells in registers, which no fence accounts for.
        let affordable = (half / (ROOM + FRAME_CELLS)) as u64;
        let region_calls = affordable.min(depth_left - template_calls);
        let frames = region_calls / CALLS_PER_FRAME as u64;
        // The root's frame counts too.
        *calls_left = frames.saturating_sub(1).min(*calls_left as u64) as usize;
        template_calls as usize
    }

    /// Takes over the cells between two addresses. The caller must say afterwards which end is the top.
    #[inline]
    fn take_edges(&mut self, [low, high]: [usize; 2], is_ring: bool) -> Result<(), Stop> {
        self.was_ring = is_ring;
        if is_ring {
            return unjoin_ring(&mut self.stack, [low, high]);
        }
        self.stack.import(low, high);
        Ok(())
    }

    /// Deoptimises: makes the process that a snapshot describes the running one.
    #[inline]
    fn install(&mut self, shape: Shape, values: &[i64]) -> Result<(), Stop> {
        let Parts { edges, cached, register } = shape.split(values);
        // First come the cells that are in memory already, and then those that were cached.
        match *edges {
            [low, high] => self.take_edges([low as usize, high as usize], shape.storage == Storage::Ring)?,
            _ => {
                self.was_ring = false;
                self.stack.discard(self.stack.depth());
            }
        }
        for end in End::BOTH {
            for &word in cached[end] {
                self.stack.push_at(end, A::cell(word))?;
            }
        }
        self.stack.top = shape.top;
        self.register = register.map(|&word| A::cell(word));
        Ok(())
    }
}
