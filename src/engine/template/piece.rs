//! What a language writes its templates with: labels that count, jumps between them, and the ways out.
//!
//! A loop comes out like this. Each arrival is counted once, by a forward counter or a backward one.
//!
//! ```text
//!         if the test fails, jump to after
//! body:   count forward; if full, jump to report(body)
//! again:  …
//!         if the test fails, jump to after
//!         count backward; unless full, jump to again
//!         jump to report(body)
//! after:  count forward; if full, jump to report(after)
//! ```
//!
//! A report goes on to the region that starts at its spot, if the door to one is open, and else returns to Rust.
//!
//! A jump to a spot in another piece is *far*. That piece may not exist yet, so the jump goes through a table:
//!
//! ```text
//!         count; if full, jump to report(spot)
//!         load the spot's address from the table; if it is zero, return to Rust
//!         jump to that address, which is just after the spot's own counting
//! ```

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::offset_of;
use std::ops::Range;

use super::need::Need;
use crate::backend::template::{Arithmetic, Assembler, Condition, Instructions, Label, Memory, Operand, Reg};
use crate::engine::{Observer, Profile};
use crate::ir::{Field, Type};
use crate::runtime::{Header, Spot};

const SEEN: &Field = &Field::new("seen", offset_of!(Header, tables.seen));
const TEMPLATES: &Field = &Field::new("templates", offset_of!(Header, tables.templates));
const ALARM: &Field = &Field::new("alarm", offset_of!(Header, ports.alarm));

/// No more labels are started in a piece of this many bytes, so that aarch64's branches reach across it.
const MAX_SIZE: usize = 256 << 10;

pub(super) struct Settings {
    /// Whether loops must look out for the alarm.
    pub polls: bool,
    /// Whether a dump will want to know where each instruction came from.
    pub locates: bool,
    pub modes: usize,
}

/// The two ways to a spot in this piece.
#[derive(Clone, Copy)]
struct Target {
    spot: Spot,
    /// Before its forward counter, and after it.
    counted: Label,
    uncounted: Label,
}

/// The labels of the code that `border.rs` writes. Each takes a spot in the temporary register.
#[derive(Clone, Copy)]
pub(super) struct WaysOut {
    pub report: Label,
    exits: [Label; Need::ALL.len()],
}

impl WaysOut {
    pub fn exit(&self, need: Need) -> Label {
        self.exits[need as usize]
    }
}

/// Where a far jump goes when it cannot go on.
#[derive(Clone, Copy)]
struct Detours {
    if_full: Label,
    if_absent: Label,
}

/// Which of an op's two counters an arrival adds to, in the order in which they lie.
#[derive(Clone, Copy)]
enum Way {
    Forward,
    Backward,
}

/// A piece of template code that is being written.
pub struct Piece<'a> {
    pub asm: &'a mut Assembler,
    /// The ops of its chunk.
    pub ops: Range<usize>,
    profile: &'a mut Profile,
    /// The addresses of the templates in earlier pieces.
    written: &'a [usize],
    settings: Settings,
    targets: Vec<Target>,
    /// For each mode and op, one more than an index into `targets`, or zero.
    target_numbers: Vec<u32>,
    /// The targets that have been asked for, if there is more than one mode.
    wanted: BinaryHeap<Reverse<Spot>>,
    pub(super) ways_out: WaysOut,
}

impl<'a> Piece<'a> {
    pub(super) fn new(
        asm: &'a mut Assembler,
        ops: Range<usize>,
        profile: &'a mut Profile,
        written: &'a [usize],
        settings: Settings,
    ) -> Self {
        asm.buffer().clear();
        Self {
            ways_out: WaysOut { report: asm.new_label(), exits: Need::ALL.map(|_| asm.new_label()) },
            target_numbers: vec![0; settings.modes * ops.len()],
            targets: Vec::new(),
            wanted: BinaryHeap::new(),
            asm,
            ops,
            profile,
            written,
            settings,
        }
    }

    /// Says that the template of the op at `pc` comes next.
    #[inline]
    pub fn locate(&mut self, pc: usize) {
        if self.settings.locates {
            // Its rare paths belong to it too, so both sections are marked.
            self.asm.buffer().locate(pc);
            self.asm.buffer().switch_section();
            self.asm.buffer().locate(pc);
            self.asm.buffer().switch_section();
        }
    }

    /// Writes a rare path away from the usual one, and returns the label at its start. It must end in a jump.
    /// It may not write another, so any label that it needs is made first.
    #[inline]
    pub fn rarely(&mut self, write: impl FnOnce(&mut Self)) -> Label {
        debug_assert!(!self.asm.buffer().is_cold(), "rare paths do not nest");
        let start = self.asm.new_label();
        self.asm.buffer().switch_section();
        self.asm.bind(start);
        write(self);
        self.asm.buffer().switch_section();
        start
    }

    pub fn has_seen(&self, pc: usize, bits: u8) -> bool {
        self.profile.has_seen(pc, bits)
    }

    /// Has the code tell the profile what the op has done, unless that knows already. It uses the temporary.
    pub fn note(&mut self, pc: usize, bit: u8) {
        if !self.has_seen(pc, bit) {
            self.asm.load(Type::I64, Reg::TEMPORARY, Memory::field(SEEN));
            let seen = Memory::at(Reg::TEMPORARY, pc as i32);
            self.asm.update(Arithmetic::Or, Type::I8, seen, i64::from(bit).into());
        }
    }

    /// Tells the profile what the op is sure to do.
    pub fn note_now(&mut self, pc: usize, bits: u8) {
        self.profile.note(pc, bits);
    }

    /// Says that the interpreter would count arrivals at `pc`, and that this piece has no label there.
    pub fn skip_label(&mut self, pc: usize) {
        self.profile.set_uncounted(pc);
    }

    /// The spot's labels, which are made when they are first asked for. `None` if its code is in another piece,
    /// or will be.
    fn target(&mut self, spot: Spot) -> Option<Target> {
        if !self.ops.contains(&spot.pc()) {
            return None;
        }
        // With more than one mode, an earlier piece for this chunk may have the spot.
        let has_modes = self.settings.modes > 1;
        if has_modes && self.written[table_index(spot, self.profile.ops())] != 0 {
            return None;
        }
        let index = usize::from(spot.mode()) * self.ops.len() + spot.pc() - self.ops.start;
        if self.target_numbers[index] == 0 {
            self.targets.push(Target {
                spot,
                counted: self.asm.new_label(),
                uncounted: self.asm.new_label(),
            });
            self.target_numbers[index] = self.targets.len() as u32;
            if has_modes {
                self.wanted.push(Reverse(spot));
            }
        }
        Some(self.targets[self.target_numbers[index] as usize - 1])
    }

    /// Whether the spot's code belongs in this piece, and is still to be written. It then must be.
    pub fn is_wanted(&mut self, spot: Spot) -> bool {
        self.target(spot).is_some_and(|target| !self.asm.buffer().is_bound(target.counted))
    }

    pub fn is_full(&mut self) -> bool {
        self.asm.buffer().size() >= MAX_SIZE
    }

    /// The first spot that something leads to and that has no code, in a language with modes.
    pub fn next_wanted(&mut self) -> Option<Spot> {
        while !self.is_full() {
            let Reverse(spot) = self.wanted.pop()?;
            if self.is_wanted(spot) {
                return Some(spot);
            }
        }
        None
    }

    /// Starts the code of a spot in this piece. The state must be as [`load_state`](super::Templated::load_state)
    /// leaves it.
    pub fn label(&mut self, spot: Spot) {
        let target = self.target(spot).expect("a piece writes only its own spots");
        self.asm.bind(target.counted);
        let report = self.rarely(|piece| piece.report(spot));
        self.count_and_jump_if_full(counter(spot, Way::Forward), report);
        self.asm.bind(target.uncounted);
    }

    /// Where to branch to, to arrive at a later spot.
    pub fn forward(&mut self, spot: Spot) -> Label {
        if let Some(target) = self.target(spot) {
            return target.counted;
        }
        let detours = self.detours(spot);
        self.rarely(|piece| piece.count_and_jump_far(spot, Way::Forward, detours))
    }

    pub fn jump_forward(&mut self, spot: Spot) {
        match self.target(spot) {
            Some(target) => self.asm.jump(target.counted),
            None => {
                let detours = self.detours(spot);
                self.count_and_jump_far(spot, Way::Forward, detours);
            }
        }
    }

    /// Starts a loop's next iteration.
    pub fn jump_back(&mut self, spot: Spot) {
        self.poll(spot);
        match self.target(spot) {
            Some(target) => {
                // The counter's own branch closes the loop, so an iteration needs no other jump.
                self.count_and_jump_unless_full(counter(spot, Way::Backward), target.uncounted);
                self.report(spot);
            }
            None => {
                let detours = self.detours(spot);
                self.count_and_jump_far(spot, Way::Backward, detours);
            }
        }
    }

    #[inline]
    fn count_and_jump_if_full(&mut self, counter: Memory, to: Label) {
        self.asm.count(counter, self.profile.increment, true, to);
    }

    #[inline]
    fn count_and_jump_unless_full(&mut self, counter: Memory, to: Label) {
        self.asm.count(counter, self.profile.increment, false, to);
    }

    /// Returns to Rust at `spot` if the alarm rings. Every cycle needs one.
    pub fn poll(&mut self, spot: Spot) {
        if self.settings.polls {
            let answer = self.exit(spot, Need::Attention);
            self.asm.load(Type::I64, Reg::TEMPORARY, Memory::field(ALARM));
            let flag = Memory::at(Reg::TEMPORARY, 0);
            self.asm.branch_on_memory(Condition::NotEqual, Type::I8, flag, 0.into(), answer);
        }
    }

    fn detours(&mut self, spot: Spot) -> Detours {
        let if_full = self.rarely(|piece| piece.report(spot));
        let if_absent = self.exit(spot, Need::Attention);
        Detours { if_full, if_absent }
    }

    fn count_and_jump_far(&mut self, spot: Spot, way: Way, detours: Detours) {
        self.count_and_jump_if_full(counter(spot, way), detours.if_full);
        let offset = (table_index(spot, self.profile.ops()) * size_of::<usize>()) as i32;
        self.asm.load(Type::I64, Reg::TEMPORARY, Memory::field(TEMPLATES));
        self.asm.load(Type::I64, Reg::TEMPORARY, Memory::at(Reg::TEMPORARY, offset));
        self.asm.branch(Condition::Equal, Type::I64, Reg::TEMPORARY, 0.into(), detours.if_absent);
        self.asm.jump_to_address(Reg::TEMPORARY);
    }

    /// Jumps to an op that is known only at run time, in mode 0. `entry` is twice the op, plus one if the
    /// jump counts as a backward one.
    pub fn jump_through_table(&mut self, entry: Reg) {
        // The entry is the index of its counter as it stands. Halving it in place then gives the op.
        let pc = entry;
        let absent = self.rarely(|piece| piece.leave_at_register(piece.ways_out.exit(Need::Attention), pc));
        let report = self.rarely(|piece| {
            piece.asm.compute(Arithmetic::ShiftRight, Type::I32, pc, entry, 1.into());
            piece.leave_at_register(piece.ways_out.report, pc);
        });
        self.count_and_jump_if_full(Memory { base: Reg::COUNTERS, index: Some(entry), offset: 0 }, report);
        let asm = &mut *self.asm;
        asm.compute(Arithmetic::ShiftRight, Type::I32, pc, entry, 1.into());
        asm.load(Type::I64, Reg::TEMPORARY, Memory::field(TEMPLATES));
        asm.load(Type::I64, Reg::TEMPORARY, Memory { base: Reg::TEMPORARY, index: Some(pc), offset: 0 });
        asm.branch(Condition::Equal, Type::I64, Reg::TEMPORARY, 0.into(), absent);
        asm.jump_to_address(Reg::TEMPORARY);
    }

    /// Takes a way out at the op in a register, in mode 0.
    fn leave_at_register(&mut self, end: Label, pc: Reg) {
        self.asm.compute(Arithmetic::Multiply, Type::I32, Reg::TEMPORARY, pc, (1 << Spot::MODE_BITS).into());
        self.asm.jump(end);
    }

    /// Replaces `pc` with the address of its template in `mode`, and jumps if there is none. It spoils `mode`.
    pub fn find_template(&mut self, pc: Reg, mode: Reg, absent: Label) {
        let asm = &mut *self.asm;
        asm.compute(Arithmetic::Multiply, Type::I64, mode, mode, (self.profile.ops() as i64).into());
        asm.compute(Arithmetic::Add, Type::I64, pc, pc, mode.into());
        asm.load(Type::I64, Reg::TEMPORARY, Memory::field(TEMPLATES));
        asm.load(Type::I64, pc, Memory { base: Reg::TEMPORARY, index: Some(pc), offset: 0 });
        asm.branch(Condition::Equal, Type::I64, pc, 0.into(), absent);
    }

    /// Returns to Rust. The state must be as it is just before the op at `spot`.
    pub fn leave(&mut self, spot: Spot, need: Need) {
        self.leave_by(self.ways_out.exit(need), spot);
    }

    /// Where to branch to, to do the same.
    pub fn exit(&mut self, spot: Spot, need: Need) -> Label {
        self.rarely(|piece| piece.leave(spot, need))
    }

    /// Says that one of the spot's counters is full.
    #[inline]
    fn report(&mut self, spot: Spot) {
        self.leave_by(self.ways_out.report, spot);
    }

    #[inline]
    fn leave_by(&mut self, end: Label, spot: Spot) {
        self.asm.copy(Type::I32, Reg::TEMPORARY, i64::from(spot.0).into());
        self.asm.jump(end);
    }

    /// Binds the labels that are still open. Returns the spots that have code here, each with its label.
    pub(super) fn finish_labels(&mut self) -> Vec<(Spot, Label)> {
        let mut labels = Vec::with_capacity(self.targets.len());
        for Target { spot, counted, uncounted } in std::mem::take(&mut self.targets) {
            if self.asm.buffer().is_bound(counted) {
                labels.push((spot, uncounted));
            } else {
                // The piece was full. A later one will have this spot.
                let detours = self.detours(spot);
                self.asm.bind(counted);
                self.asm.bind(uncounted);
                self.count_and_jump_far(spot, Way::Forward, detours);
            }
        }
        labels
    }
}

/// The buffers, whose cursors stay in the context. A signal may flush the output between any two instructions.
impl Piece<'_> {
    /// Jumps unless so many bytes of input are buffered. It leaves the cursor in `cursor`, and uses the temporary.
    pub fn expect_input(&mut self, cursor: Reg, bytes: i32, otherwise: Label) {
        self.asm.load(Type::I64, cursor, Memory::field(Field::INPUT));
        self.asm.compute(Arithmetic::Add, Type::I64, Reg::TEMPORARY, cursor, bytes.into());
        let end = Memory::field(Field::INPUT_END);
        self.asm.branch_on_memory(Condition::Below, Type::I64, end, Reg::TEMPORARY.into(), otherwise);
    }

    pub fn consume_input(&mut self, bytes: i32) {
        self.asm.update(Arithmetic::Add, Type::I64, Memory::field(Field::INPUT), bytes.into());
    }

    /// Jumps unless the output buffer has room. It leaves the cursor in `cursor`.
    pub fn expect_output_room(&mut self, cursor: Reg, otherwise: Label) {
        self.asm.load(Type::I64, cursor, Memory::field(Field::OUTPUT));
        let limit = Memory::field(Field::OUTPUT_LIMIT);
        self.asm.branch_on_memory(Condition::Below, Type::I64, limit, cursor.into(), otherwise);
    }

    pub fn write_byte(&mut self, cursor: Reg, value: Operand) {
        // The byte is stored before the cursor, so a flush never sends one that is not there yet.
        self.asm.store(Type::I8, Memory::at(cursor, 0), value);
        self.asm.compute(Arithmetic::Add, Type::I64, cursor, cursor, 1.into());
        self.asm.store(Type::I64, Memory::field(Field::OUTPUT), cursor.into());
    }
}

/// Where a spot is in the table of labels, which has a row of all the program's `ops` for each mode.
#[inline]
pub(super) fn table_index(spot: Spot, ops: usize) -> usize {
    usize::from(spot.mode()) * ops + spot.pc()
}

fn counter(spot: Spot, way: Way) -> Memory {
    const COUNTERS_PER_OP: usize = 2;
    let index = COUNTERS_PER_OP * spot.pc() + way as usize;
    Memory::at(Reg::COUNTERS, (index * size_of::<u32>()) as i32)
}
