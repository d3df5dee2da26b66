//! The code that all the templates of a piece share: the way in, and the ways out.
//!
//! Inside a piece the machine's state is in registers, and outside it is in the context. This code moves it.
//!
//! ```text
//! entrance:     load the state; jump to the door's entry
//! exit(need):   store the state; return the spot and the need to Rust
//! report:       store the state
//!               if a door is open at the spot: arm its counters again, and jump through it to the region
//!               else return the spot and `Need::Attention` to Rust
//! ```

use std::mem::offset_of;

use super::piece::WaysOut;
use super::{Need, Templated};
use crate::backend::template::{Arithmetic, Assembler, Condition, Instructions, Label, Memory, Operand, Reg};
use crate::engine::profile::ALMOST_FULL;
use crate::ir::{Field, Type};
use crate::runtime::{Door, Header, Spot};

const COUNTERS: &Field = &Field::new("counters", offset_of!(Header, tables.counters));
const DOORS: &Field = &Field::new("doors", offset_of!(Header, tables.doors));
const REGION_ENTRIES: &Field = &Field::new("region-entries", offset_of!(Header, region_entries));

/// Both counters of an armed op, as one word.
const ARMED_COUNTERS: i64 = (ALMOST_FULL as i64) << u32::BITS | ALMOST_FULL as i64;
/// Where each way out expects its spot.
const SPOT: Reg = Reg::TEMPORARY;

/// Writes it all, starting with the entrance.
pub fn write(asm: &mut Assembler, machine: &impl Templated, ways_out: WaysOut) {
    write_entrance(asm, machine, ways_out);
    let no_region = write_exits(asm, machine, ways_out);
    asm.bind(ways_out.report);
    write_report(asm, machine, no_region);
}

fn write_entrance(asm: &mut Assembler, machine: &impl Templated, ways_out: WaysOut) {
    let refuse = asm.new_label();
    let in_door = |offset: usize| Memory::at(Reg::TEMPORARY, offset as i32);
    asm.take_context();
    asm.load(Type::I64, Reg::COUNTERS, Memory::field(COUNTERS));
    machine.load_state(asm, refuse);
    asm.load(Type::I64, Reg::TEMPORARY, Memory::field(Field::DOOR));
    asm.load(Type::I64, Reg::TEMPORARY, in_door(offset_of!(Door, entry)));
    asm.jump_to_address(Reg::TEMPORARY);

    // Templates cannot run on this state, so Rust takes over at the door's spot.
    asm.bind(refuse);
    asm.load(Type::I64, Reg::TEMPORARY, Memory::field(Field::DOOR));
    asm.load(Type::I32, SPOT, in_door(offset_of!(Door, spot)));
    asm.jump(ways_out.exit(Need::Attention));
}

/// Returns a label in the exit for [`Need::Attention`], for code that has stored the state already.
fn write_exits(asm: &mut Assembler, machine: &impl Templated, ways_out: WaysOut) -> Label {
    let after_storing = asm.new_label();
    for need in Need::ALL {
        asm.bind(ways_out.exit(need));
        machine.store_state(asm);
        if need == Need::Attention {
            asm.bind(after_storing);
        }
        // This is the result that `Need::from_result` takes apart.
        asm.compute(Arithmetic::Multiply, Type::I64, SPOT, SPOT, (-Need::RANGE).into());
        asm.compute(Arithmetic::Subtract, Type::I64, SPOT, SPOT, (1 + need as i64).into());
        asm.return_word(SPOT);
    }
    after_storing
}

/// A counter is full. Going on to a region from here is on-stack replacement, with no help from Rust.
fn write_report(asm: &mut Assembler, machine: &impl Templated, no_region: Label) {
    machine.store_state(asm);
    // With the state stored, the general registers are free.
    let [pc, door, ..] = Reg::GENERAL;
    let element_of = |table| Memory { base: table, index: Some(pc), offset: 0 };
    let in_door = |offset: usize| Memory::at(door, offset as i32);

    // Find the op's door. It must be open, and be for this mode.
    asm.compute(Arithmetic::ShiftRight, Type::I64, pc, SPOT, i64::from(Spot::MODE_BITS).into());
    asm.load(Type::I64, door, Memory::field(DOORS));
    asm.load(Type::I64, door, element_of(door));
    asm.branch(Condition::Equal, Type::I64, door, 0.into(), no_region);
    let door_spot = in_door(offset_of!(Door, spot));
    asm.branch_on_memory(Condition::NotEqual, Type::I32, door_spot, SPOT.into(), no_region);

    // Arm the op again, so that the next arrival comes this way too.
    asm.store(Type::I64, element_of(Reg::COUNTERS), Operand::Constant(ARMED_COUNTERS));
    asm.update(Arithmetic::Add, Type::I64, Memory::field(REGION_ENTRIES), 1.into());
    asm.store(Type::I64, Memory::field(Field::DOOR), door.into());
    asm.tail_call(in_door(offset_of!(Door, code)));
}
