//! The stack, as templates see it.
//!
//! A push or a pop changes no memory at first. It is only remembered, with the cell as a constant or in a
//! machine register. A *commit* then stores what is left and moves the edge, so `01.-.+` becomes one
//! addition.
//!
//! ```text
//!   position   -3   -2   -1 |  0    1         after `.+.cA`, with one cell fewer and two more
//!   memory      x    y    z |                 the edge register still points here
//!   pending         r0   r0 | 65
//! ```
//!
//! Until a commit, the machine's real state is that of the last one. So whatever goes wrong on the way,
//! the interpreter can simply run the same ops again from there.

use smallvec::SmallVec;

use super::{MAX_LITERALS, Writer};
use crate::backend::template::{Arithmetic, Condition, Instructions, Label, Memory, Operand, Reg};
use crate::engine::template::Need;
use crate::ir::Type;
use crate::lang::pxem::stack::End;
use crate::lang::pxem::state::{FENCES, ROOM};
use crate::runtime::Spot;

pub const EDGE_REGS: [Reg; 2] = [Reg::GENERAL[0], Reg::GENERAL[1]];
pub const REGISTER_REG: Reg = Reg::GENERAL[2];
/// The general registers after those hold cells.
const FIRST_FOR_CELLS: usize = 3;
/// The most registers that one op takes: two operands and a result.
const REGISTERS_PER_OP: u32 = 3;

#[derive(Clone, Copy)]
struct Cell {
    value: Operand,
    /// Whether its real home holds it too.
    is_stored: bool,
}

/// What has happened since the last commit, and what is still known from before it.
pub struct Pending {
    /// The topmost cells, with the top last.
    cells: SmallVec<[Cell; 2 * MAX_LITERALS]>,
    register: Option<Cell>,
    /// How many cells the top is beyond the edge.
    growth: i32,
    /// The least depth that checks have shown the stack in memory to have.
    depth: i32,
    /// The least room that they have shown at each end.
    room: [i32; 2],
    /// The machine registers that the current op uses.
    busy: u16,
    /// Where the last commit left off.
    committed: Spot,
    /// The way to the interpreter there, once that has been needed.
    rare_case: Option<Label>,
}

impl Pending {
    pub fn new(spot: Spot) -> Self {
        Self {
            cells: SmallVec::new(),
            register: None,
            growth: 0,
            depth: 0,
            room: [0; 2],
            busy: 0,
            committed: spot,
            rare_case: None,
        }
    }

    fn registers_in_use(&self) -> u16 {
        let mut in_use = 0;
        for cell in self.cells.iter().chain(&self.register) {
            if let Operand::Reg(register) = cell.value {
                in_use |= register.bit();
            }
        }
        in_use
    }
}

impl Writer<'_, '_> {
    /// Where to branch to, to have the interpreter go on from the last commit.
    pub(super) fn rare_case(&mut self) -> Label {
        let committed = self.pending.committed;
        *self.pending.rare_case.get_or_insert_with(|| self.piece.exit(committed, Need::Interpreter))
    }

    /// Frees enough registers for any one op. This is all the register allocation there is: when they run
    /// low, everything is stored and forgotten.
    pub(super) fn make_room_for_an_op(&mut self) {
        self.pending.busy = self.pending.registers_in_use();
        let free = (Reg::GENERAL.len() - FIRST_FOR_CELLS) as u32 - self.pending.busy.count_ones();
        if free < REGISTERS_PER_OP || self.pending.cells.len() > MAX_LITERALS {
            self.commit(self.pc);
            self.pending.cells.clear();
            self.pending.register = None;
            self.pending.busy = 0;
        }
    }

    pub(super) fn fresh_register(&mut self) -> Reg {
        let mut for_cells = Reg::GENERAL[FIRST_FOR_CELLS..].iter();
        let free =
            *for_cells.find(|register| self.pending.busy & register.bit() == 0).expect("room was made");
        self.pending.busy |= free.bit();
        free
    }

    /// The bytes by which an edge moves when its end gains so many cells.
    fn outwards(&self, end: End, cells: i32) -> i32 {
        if end == End::High { cells * self.ty.bytes() } else { -cells * self.ty.bytes() }
    }

    /// Position -1 is the outermost cell in memory, and 0 the first free slot.
    fn slot(&self, end: End, position: i32) -> Memory {
        // The high edge points past its cell, and the low edge at it.
        let position = if end == End::High { position } else { position + 1 };
        Memory::at(EDGE_REGS[end], self.outwards(end, position))
    }

    /// With too few cells an op does something else, which is the interpreter's to do and to note.
    fn expect_depth(&mut self, depth: i32) {
        if self.pending.depth < depth {
            self.pending.depth = depth;
            let too_few = self.rare_case();
            let bytes = depth * self.ty.bytes();
            let asm = &mut *self.piece.asm;
            asm.compute(Arithmetic::Add, Type::I64, Reg::TEMPORARY, EDGE_REGS[End::Low], bytes.into());
            asm.branch(Condition::Above, Type::I64, Reg::TEMPORARY, EDGE_REGS[End::High].into(), too_few);
        }
    }

    /// The room at an end goes on for [`ROOM`] cells beyond its fence.
    fn expect_room(&mut self, end: End, cells: i32) {
        if self.pending.room[end] < cells {
            self.pending.room[end] = cells;
            let no_room = self.rare_case();
            let bytes = self.outwards(end, cells - ROOM as i32);
            let is_passed = if end == End::High { Condition::Below } else { Condition::Above };
            let asm = &mut *self.piece.asm;
            asm.compute(Arithmetic::Add, Type::I64, Reg::TEMPORARY, EDGE_REGS[end], bytes.into());
            asm.branch_on_memory(
                is_passed,
                Type::I64,
                Memory::field(FENCES[end]),
                Reg::TEMPORARY.into(),
                no_room,
            );
        }
    }

    fn move_edge(&mut self, end: End, cells: i32) {
        if cells != 0 {
            let bytes = self.outwards(end, cells);
            self.piece.asm.compute(Arithmetic::Add, Type::I64, EDGE_REGS[end], EDGE_REGS[end], bytes.into());
            self.pending.depth += cells;
            self.pending.room[end] -= cells;
        }
    }

    pub(super) fn push(&mut self, value: Operand) {
        self.pending.cells.push(Cell { value, is_stored: false });
        self.pending.growth += 1;
    }

    /// The top cell, which is loaded unless it is pending.
    pub(super) fn peek(&mut self) -> Operand {
        if let Some(cell) = self.pending.cells.last() {
            return cell.value;
        }
        let position = self.pending.growth - 1;
        self.expect_depth(-position);
        let register = self.fresh_register();
        let slot = self.slot(self.mode.top, position);
        self.piece.asm.load(self.ty, register, slot);
        self.pending.cells.push(Cell { value: register.into(), is_stored: true });
        register.into()
    }

    pub(super) fn pop(&mut self) -> Operand {
        let value = self.peek();
        self.discard();
        value
    }

    pub(super) fn discard(&mut self) {
        self.pending.growth -= 1;
        if self.pending.cells.pop().is_none() {
            self.expect_depth(-self.pending.growth);
        }
    }

    /// The register must be set. This gives a copy, so that a commit can overwrite the original.
    pub(super) fn register(&mut self) -> Operand {
        if let Some(cell) = self.pending.register {
            return cell.value;
        }
        let copy = self.fresh_register();
        self.piece.asm.copy(self.ty, copy, REGISTER_REG.into());
        self.pending.register = Some(Cell { value: copy.into(), is_stored: true });
        copy.into()
    }

    pub(super) fn set_register(&mut self, value: Operand) {
        self.pending.register = Some(Cell { value, is_stored: false });
        self.mode.has_register = true;
    }

    /// Makes all that is pending real, as the state just before the op at `next`. Its own check comes first.
    pub(super) fn commit(&mut self, next: usize) {
        let top = self.mode.top;
        let growth = std::mem::take(&mut self.pending.growth);
        self.expect_room(top, growth);
        // The cells stay pending, so that later ops need not load them again.
        let lowest = growth - self.pending.cells.len() as i32;
        for index in 0..self.pending.cells.len() {
            let cell = self.pending.cells[index];
            if !cell.is_stored {
                let slot = self.slot(top, lowest + index as i32);
                self.piece.asm.store(self.ty, slot, cell.value);
                self.pending.cells[index].is_stored = true;
            }
        }
        self.move_edge(top, growth);
        if let Some(cell) = &mut self.pending.register
            && !cell.is_stored
        {
            cell.is_stored = true;
            self.piece.asm.copy(self.ty, REGISTER_REG, cell.value);
        }
        self.restart_from(next);
    }

    fn restart_from(&mut self, pc: usize) {
        self.pending.committed = self.spot(pc);
        self.pending.rare_case = None;
    }

    /// Only the top has pending cells, so they go to memory first.
    pub(super) fn reverse(&mut self) {
        self.commit(self.pc);
        self.pending.cells.clear();
        self.mode.top = self.mode.top.other();
    }

    /// Moves cells one by one from the other end to `to`, through the register. `next` is the op that
    /// follows.
    pub(super) fn move_cells(&mut self, to: End, count: i32, next: usize) {
        self.commit(self.pc);
        self.expect_depth(1);
        self.expect_room(to, count);
        // On a stack of fewer cells than that, this reads some that it has just written, as the turns would.
        for moved in 0..count {
            let source = self.turned_slot(to, moved);
            let destination = self.slot(to, moved);
            self.piece.asm.load(self.ty, REGISTER_REG, source);
            self.piece.asm.store(self.ty, destination, REGISTER_REG.into());
        }
        self.move_edge(to, count);
        self.move_edge(to.other(), -count);
        self.pending.cells.clear();
        self.pending.register = None;
        self.mode.has_register = true;
        self.restart_from(next);
    }

    /// The slot that the next cell comes from, when so many have been moved to `to`.
    fn turned_slot(&self, to: End, moved: i32) -> Memory {
        self.slot(to.other(), -1 - moved)
    }
}
