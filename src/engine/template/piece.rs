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

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::mem::offset_of;
use std::ops::Range;

use super::{Need, Templated};
use crate::backend::template::{Arithmetic, Assembler, Condition, Instructions, Label, Memory, Operand, Reg};
use crate::engine::profile::ALMOST_FULL;
use crate::engine::{Observer, Profile};
use crate::ir::{Field, Type};
use crate::runtime::{Door, Header, Spot};

const COUNTERS: &Field = &Field::new("counters", offset_of!(Header, tables.counters));
const SEEN: &Field = &Field::new("seen", offset_of!(Header, tables.seen));
const DOORS: &Field = &Field::new("doors", offset_of!(Header, tables.doors));
const TEMPLATES: &Field = &Field::new("templates", offset_of!(Header, tables.templates));
const ALARM: &Field = &Field::new("alarm", offset_of!(Header, ports.alarm));
const REGION_ENTRIES: &Field = &Field::new("region-entries", offset_of!(Header, region_entries));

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
    /// The shared ends of all ways out. Each takes a spot in the temporary register.
    report: Label,
    exits: [Label; Need::ALL.len()],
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
            report: asm.new_label(),
            exits: Need::ALL.map(|_| asm.new_label()),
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
            self.asm.update(
                Arithmetic::Or,
                Type::I8,
                Memory::at(Reg::TEMPORARY, pc as i32),
                i64::from(bit).into(),
            );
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

    fn table_index(&self, spot: Spot) -> usize {
        usize::from(spot.mode()) * self.profile.ops() + spot.pc()
    }

    /// `None` if the spot's code is in another piece, or will be.
    fn target(&mut self, spot: Spot) -> Option<Target> {
        let has_modes = self.settings.modes > 1;
        if !self.ops.contains(&spot.pc()) || (has_modes && self.written[self.table_index(spot)] != 0) {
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
            self.wanted.extend(has_modes.then_some(Reverse(spot)));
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

    /// Starts the code of a spot in this piece. The state must be as [`Templated::load_state`] leaves it.
    pub fn label(&mut self, spot: Spot) {
        let target = self.target(spot).expect("a piece writes only its own spots");
        self.asm.bind(target.counted);
        let report = self.rarely(|piece| piece.leave_by(piece.report, spot));
        self.asm.count(counter(spot, false), self.profile.increment, true, report);
        self.asm.bind(target.uncounted);
    }

    /// Where to branch to, to arrive at a later spot.
    pub fn forward(&mut self, spot: Spot) -> Label {
        if let Some(target) = self.target(spot) {
            return target.counted;
        }
        let ways_out = self.ways_out(spot);
        self.rarely(|piece| piece.count_and_jump_far(spot, false, ways_out))
    }

    pub fn jump_forward(&mut self, spot: Spot) {
        match self.target(spot) {
            Some(target) => self.asm.jump(target.counted),
            None => {
                let ways_out = self.ways_out(spot);
                self.count_and_jump_far(spot, false, ways_out);
            }
        }
    }

    /// Goes round a loop.
    pub fn jump_back(&mut self, spot: Spot) {
        self.poll(spot);
        match self.target(spot) {
            Some(target) => {
                self.asm.count(counter(spot, true), self.profile.increment, false, target.uncounted);
                self.leave_by(self.report, spot);
            }
            None => {
                let ways_out = self.ways_out(spot);
                self.count_and_jump_far(spot, true, ways_out);
            }
        }
    }

    /// Returns to Rust at `spot` if the alarm rings. Every cycle needs one.
    pub fn poll(&mut self, spot: Spot) {
        if self.settings.polls {
            let answer = self.exit(spot, Need::Attention);
            self.asm.load(Type::I64, Reg::TEMPORARY, Memory::field(ALARM));
            self.asm.branch_on_memory(
                Condition::NotEqual,
                Type::I8,
                Memory::at(Reg::TEMPORARY, 0),
                0.into(),
                answer,
            );
        }
    }

    /// For a jump to another piece: where to go if the counter is full, and if there is no code.
    fn ways_out(&mut self, spot: Spot) -> [Label; 2] {
        [self.rarely(|piece| piece.leave_by(piece.report, spot)), self.exit(spot, Need::Attention)]
    }

    fn count_and_jump_far(&mut self, spot: Spot, is_backward: bool, [report, absent]: [Label; 2]) {
        self.asm.count(counter(spot, is_backward), self.profile.increment, true, report);
        let offset = (self.table_index(spot) * size_of::<usize>()) as i32;
        self.asm.load(Type::I64, Reg::TEMPORARY, Memory::field(TEMPLATES));
        self.asm.load(Type::I64, Reg::TEMPORARY, Memory::at(Reg::TEMPORARY, offset));
        self.asm.branch(Condition::Equal, Type::I64, Reg::TEMPORARY, 0.into(), absent);
        self.asm.jump_to_address(Reg::TEMPORARY);
    }

    /// Jumps to an op that is known only at run time, in mode 0. `entry` is twice the op, plus one if the
    /// jump counts as a backward one.
    pub fn jump_through_table(&mut self, entry: Reg) {
        let pc = entry;
        let absent = self.rarely(|piece| piece.leave_at_register(piece.exits[Need::Attention as usize], pc));
        let report = self.rarely(|piece| {
            piece.asm.compute(Arithmetic::ShiftRight, Type::I32, pc, entry, 1.into());
            piece.leave_at_register(piece.report, pc);
        });
        let asm = &mut *self.asm;
        asm.count(
            Memory { base: Reg::COUNTERS, index: Some(entry), offset: 0 },
            self.profile.increment,
            true,
            report,
        );
        asm.compute(Arithmetic::ShiftRight, Type::I32, pc, entry, 1.into());
        asm.load(Type::I64, Reg::TEMPORARY, Memory::field(TEMPLATES));
        asm.load(Type::I64, Reg::TEMPORARY, Memory { base: Reg::TEMPORARY, index: Some(pc), offset: 0 });
        asm.branch(Condition::Equal, Type::I64, Reg::TEMPORARY, 0.into(), absent);
        asm.jump_to_address(Reg::TEMPORARY);
    }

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
        self.leave_by(self.exits[need as usize], spot);
    }

    /// Where to branch to, to do the same.
    pub fn exit(&mut self, spot: Spot, need: Need) -> Label {
        self.rarely(|piece| piece.leave(spot, need))
    }

    #[inline]
    fn leave_by(&mut self, end: Label, spot: Spot) {
        self.asm.copy(Type::I32, Reg::TEMPORARY, i64::from(spot.0).into());
        self.asm.jump(end);
    }

    /// Writes the shared code. Returns the label of the entrance, and those of the spots.
    pub(super) fn finish(mut self, machine: &impl Templated) -> (Label, Vec<(Spot, Label)>) {
        let mut labels = Vec::with_capacity(self.targets.len());
        for Target { spot, counted, uncounted } in std::mem::take(&mut self.targets) {
            if self.asm.buffer().is_bound(counted) {
                labels.push((spot, uncounted));
            } else {
                // The piece was full. A later one will have this spot.
                let ways_out = self.ways_out(spot);
                self.asm.bind(counted);
                self.asm.bind(uncounted);
                self.count_and_jump_far(spot, false, ways_out);
            }
        }
        let entrance = self.rarely(|piece| {
            piece.write_entrance(machine);
            piece.write_exits(machine);
        });
        (entrance, labels)
    }

    fn write_entrance(&mut self, machine: &impl Templated) {
        let asm = &mut *self.asm;
        let refuse = asm.new_label();
        let door = |offset: usize| Memory::at(Reg::TEMPORARY, offset as i32);
        asm.take_context();
        asm.load(Type::I64, Reg::COUNTERS, Memory::field(COUNTERS));
        machine.load_state(asm, refuse);
        asm.load(Type::I64, Reg::TEMPORARY, Memory::field(Field::DOOR));
        asm.load(Type::I64, Reg::TEMPORARY, door(offset_of!(Door, entry)));
        asm.jump_to_address(Reg::TEMPORARY);

        asm.bind(refuse);
        asm.load(Type::I64, Reg::TEMPORARY, Memory::field(Field::DOOR));
        asm.load(Type::I32, Reg::TEMPORARY, door(offset_of!(Door, spot)));
        asm.jump(self.exits[Need::Attention as usize]);
    }

    fn write_exits(&mut self, machine: &impl Templated) {
        let asm = &mut *self.asm;
        let spot = Reg::TEMPORARY;
        let no_region = asm.new_label();
        for need in Need::ALL {
            asm.bind(self.exits[need as usize]);
            machine.store_state(asm);
            if need == Need::Attention {
                asm.bind(no_region);
            }
            asm.compute(Arithmetic::Multiply, Type::I64, spot, spot, (-Need::RANGE).into());
            asm.compute(Arithmetic::Subtract, Type::I64, spot, spot, (1 + need as i64).into());
            asm.return_word(spot);
        }

        // With the state stored, the general registers are free.
        let [pc, door, ..] = Reg::GENERAL;
        let element_of = |table| Memory { base: table, index: Some(pc), offset: 0 };
        let in_door = |offset: usize| Memory::at(door, offset as i32);
        asm.bind(self.report);
        machine.store_state(asm);
        asm.compute(Arithmetic::ShiftRight, Type::I64, pc, spot, i64::from(Spot::MODE_BITS).into());
        asm.load(Type::I64, door, Memory::field(DOORS));
        asm.load(Type::I64, door, element_of(door));
        asm.branch(Condition::Equal, Type::I64, door, 0.into(), no_region);
        let door_spot = in_door(offset_of!(Door, spot));
        asm.branch_on_memory(Condition::NotEqual, Type::I32, door_spot, spot.into(), no_region);
        let armed_counters = i64::from(ALMOST_FULL) << u32::BITS | i64::from(ALMOST_FULL);
        asm.store(Type::I64, element_of(Reg::COUNTERS), Operand::Constant(armed_counters));
        asm.update(Arithmetic::Add, Type::I64, Memory::field(REGION_ENTRIES), 1.into());
        asm.store(Type::I64, Memory::field(Field::DOOR), door.into());
        asm.tail_call(in_door(offset_of!(Door, code)));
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
        self.asm.store(Type::I8, Memory::at(cursor, 0), value);
        self.asm.compute(Arithmetic::Add, Type::I64, cursor, cursor, 1.into());
        self.asm.store(Type::I64, Memory::field(Field::OUTPUT), cursor.into());
    }
}

fn counter(spot: Spot, is_backward: bool) -> Memory {
    let index = 2 * spot.pc() + usize::from(is_backward);
    Memory::at(Reg::COUNTERS, (index * size_of::<u32>()) as i32)
}
