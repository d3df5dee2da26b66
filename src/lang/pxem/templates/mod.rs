//! The templates of Pxem.
//!
//! Code is written apart for each [mode](super::state::Mode) that reaches a label, so it never tests which
//! end of the stack is the top, or whether the register is set. Between labels, `stack.rs` keeps the cells
//! that were just pushed in machine registers, and constants in none.

mod arithmetic;
mod calls;
mod stack;

use super::Code;
use super::cell::{Arithmetic, Width};
use super::code::{Command, OPS_PER_TURN, Op, Test, count_turns};
use super::machine::Machine;
use super::stack::End;
use super::state::{EDGES, Mode, REGISTER};
use crate::backend::template::{Assembler, Condition, Instructions, Label, Memory, Operand, Reg};
use crate::engine::template::{Need, Piece, Templated};
use crate::ir::Type;
use crate::runtime::Spot;
use calls::FrameLayout;
use stack::{EDGE_REGS, Pending, REGISTER_REG};

/// The longest run of literals that one template does.
const MAX_LITERALS: usize = 16;
/// The most turns that one template does.
const MAX_TURNS: usize = 16;

// SAFETY: templates touch only what the top of state.rs lists. A load from the stack follows
// `expect_depth`, and a store beyond an edge follows `expect_room`. No label counts on an earlier check. A
// call checks the frame limit and the high fence, and a return checks that there is a frame to return to.
#[allow(unsafe_code)]
unsafe impl<A: Arithmetic> Templated for Machine<'_, A> {
    const MODES: u8 = Mode::STRAIGHT_MODES;

    fn write_templates(&self, piece: &mut Piece<'_>, start: Spot) {
        let mut next = piece.is_wanted(start).then_some(start);
        while let Some(spot) = next {
            let mut writer = Writer::new::<A>(self.code, piece, spot);
            next = writer.write_block().or_else(|| piece.next_wanted());
        }
    }

    fn load_state(&self, asm: &mut Assembler, _: Label) {
        for end in End::BOTH {
            asm.load(Type::I64, EDGE_REGS[end], Memory::field(EDGES[end]));
        }
        asm.load(Type::I64, REGISTER_REG, Memory::field(REGISTER));
    }

    fn store_state(&self, asm: &mut Assembler) {
        for end in End::BOTH {
            asm.store(Type::I64, Memory::field(EDGES[end]), EDGE_REGS[end].into());
        }
        asm.store(Type::I64, Memory::field(REGISTER), REGISTER_REG.into());
    }
}

/// How the top cell compares with the other operand when a test fails.
fn failure(test: Test) -> Condition {
    match test {
        Test::NonZero | Test::Differ => Condition::Equal,
        Test::Less => Condition::GreaterOrEqual,
        Test::Greater => Condition::LessOrEqual,
    }
}

/// The same test, for swapped operands.
fn mirrored(test: Test) -> Test {
    match test {
        Test::Less => Test::Greater,
        Test::Greater => Test::Less,
        Test::NonZero | Test::Differ => test,
    }
}

/// Writes the ops from one label up to the next.
struct Writer<'a, 'p> {
    code: &'a Code,
    width: Width,
    ty: Type,
    frame_layout: FrameLayout,
    piece: &'a mut Piece<'p>,
    pc: usize,
    mode: Mode,
    pending: Pending,
}

impl<'a, 'p> Writer<'a, 'p> {
    fn new<A: Arithmetic>(code: &'a Code, piece: &'a mut Piece<'p>, spot: Spot) -> Self {
        piece.locate(spot.pc());
        piece.label(spot);
        let pc = spot.pc();
        let mode = Mode::unpack(spot.mode());
        let frame_layout = FrameLayout::of::<A::Cell>();
        Self {
            code,
            width: A::WIDTH,
            ty: A::WIDTH.ty(),
            frame_layout,
            piece,
            pc,
            mode,
            pending: Pending::new(spot),
        }
    }

    fn spot(&self, pc: usize) -> Spot {
        Spot::new(pc, self.mode.pack())
    }

    /// Returns the spot that the code runs on into, which must be written next.
    fn write_block(&mut self) -> Option<Spot> {
        while self.piece.ops.contains(&self.pc) {
            self.piece.locate(self.pc);
            self.make_room_for_an_op();
            let op = self.code.ops[self.pc];
            match op.command {
                Command::Open(test) | Command::Close(test) if op.target().is_some() => {
                    return self.test(test, op);
                }
                Command::Store | Command::Reverse if op.starts_turn() && self.turn(op.command) => continue,
                Command::Call if self.mode.top == End::High => {
                    self.call();
                    return None;
                }
                Command::Return | Command::End if self.mode.top == End::High && self.returns(op) => {
                    self.end_process();
                    return None;
                }
                _ => {
                    if !self.write_op(op) {
                        return self.leave_to_interpreter(op);
                    }
                    self.pc += 1;
                }
            }
        }
        self.commit(self.pc);
        self.go_on(self.pc)
    }

    /// Whether an op that ends the process goes back to a caller, and does so without an error.
    fn returns(&self, op: Op) -> bool {
        self.pc >= self.code.contents && op.target().is_none()
    }

    /// Writes the op's template. Returns false if it has none.
    fn write_op(&mut self, op: Op) -> bool {
        match op.command {
            Command::Literal | Command::PushContents => {
                let bytes = self.code.pushed_bytes(op);
                if bytes.len() > MAX_LITERALS {
                    return false;
                }
                for &byte in bytes.iter().rev() {
                    self.push(i64::from(byte).into());
                }
            }
            Command::Copy => {
                let cell = self.peek();
                self.push(cell);
            }
            Command::Drop => self.discard(),
            Command::Store => {
                let cell = self.pop();
                self.set_register(cell);
            }
            Command::Recall if self.mode.has_register => {
                let cell = self.register();
                self.push(cell);
            }
            Command::Recall => {}
            Command::Reverse => self.reverse(),
            Command::Arith(arith) => self.arithmetic(arith),
            Command::PrintByte => self.print_byte(),
            Command::ReadByte => self.read_byte(),
            _ => return false,
        }
        true
    }

    /// Has the interpreter run the op, and asks for code at the spots where that mostly leads.
    fn leave_to_interpreter(&mut self, op: Op) -> Option<Spot> {
        self.commit(self.pc);
        self.piece.leave(self.spot(self.pc), Need::OneStep);
        // A stack that has been emptied or copied has its top at the high end.
        if matches!(op.command, Command::PrintAll | Command::Call) {
            self.mode.top = End::High;
        }
        if op.command == Command::Call {
            let new_process = Mode { has_register: false, ..self.mode };
            self.piece.is_wanted(Spot::new(self.code.contents, new_process.pack()));
        }
        if !matches!(op.command, Command::Return | Command::End | Command::Stray) {
            self.piece.is_wanted(self.spot(self.pc + 1));
        }
        None
    }

    /// Runs on into the label at `pc` if that is still to be written, and else jumps to it.
    fn go_on(&mut self, pc: usize) -> Option<Spot> {
        let spot = self.spot(pc);
        if self.piece.is_wanted(spot) && !self.piece.is_full() {
            return Some(spot);
        }
        self.piece.jump_forward(spot);
        None
    }

    /// Writes an opener or a closer, which ends the block.
    fn test(&mut self, test: Test, op: Op) -> Option<Spot> {
        let a = self.pop();
        let b = if test == Test::NonZero { 0.into() } else { self.pop() };
        // A handle never equals a constant, and neither does the integer behind it.
        let has_constant = matches!(a, Operand::Constant(_)) || matches!(b, Operand::Constant(_));
        let is_equality = matches!(test, Test::NonZero | Test::Differ);
        if !(is_equality && has_constant) {
            self.expect_small(a);
            self.expect_small(b);
        }
        // Nothing is pending at a label.
        self.commit(self.pc);

        // An instruction takes a constant only as its second operand.
        match (a, b) {
            (Operand::Reg(a), b) => self.branch(op, failure(test), a, b),
            (a, Operand::Reg(b)) => self.branch(op, failure(mirrored(test)), b, a),
            (Operand::Constant(a), Operand::Constant(b)) => self.follow_known_test(op, test.holds(a.cmp(&b))),
        }
    }

    /// An opener jumps past its loop if the test fails, and a closer jumps back unless it does.
    fn branch(&mut self, op: Op, fails: Condition, left: Reg, right: Operand) -> Option<Spot> {
        let target = self.spot(op.target().expect("the loop has both its ends"));
        if matches!(op.command, Command::Open(_)) {
            let skip = self.piece.forward(target);
            self.piece.asm.branch(fails, self.ty, left, right, skip);
        } else {
            let ended = self.piece.asm.new_label();
            self.piece.asm.branch(fails, self.ty, left, right, ended);
            self.piece.jump_back(target);
            self.piece.asm.bind(ended);
        }
        self.go_on(self.pc + 1)
    }

    fn follow_known_test(&mut self, op: Op, passes: bool) -> Option<Spot> {
        let target = op.target().expect("the loop has both its ends");
        match op.command {
            Command::Open(_) if !passes => self.go_on(target),
            Command::Close(_) if passes => {
                self.piece.jump_back(self.spot(target));
                None
            }
            _ => self.go_on(self.pc + 1),
        }
    }

    fn print_byte(&mut self) {
        let cell = self.pop();
        self.expect_small(cell);
        let cursor = self.fresh_register();
        let no_room = self.rare_case();
        self.piece.expect_output_room(cursor, no_room);
        // Every check comes before the write, since the interpreter must not repeat that.
        self.commit(self.pc + 1);
        self.piece.write_byte(cursor, cell);
    }

    fn read_byte(&mut self) {
        let byte = self.fresh_register();
        let no_input = self.rare_case();
        self.piece.expect_input(byte, 1, no_input);
        self.piece.asm.load(Type::I8, byte, Memory::at(byte, 0));
        self.push(byte.into());
        self.commit(self.pc + 1);
        self.piece.consume_input(1);
    }

    /// Writes the [turns](count_turns) that start here as one copy from end to end, and says whether there
    /// were any.
    fn turn(&mut self, first: Command) -> bool {
        let end_of_turns = self.piece.ops.end.min(self.pc + OPS_PER_TURN * MAX_TURNS);
        let count = count_turns(&self.code.ops[self.pc..end_of_turns]);
        if count == 0 {
            return false;
        }
        let next = self.pc + OPS_PER_TURN * count;
        let to = if first == Command::Store { self.mode.top.other() } else { self.mode.top };
        self.move_cells(to, count as i32, next);
        self.pc = next;
        true
    }

    /// Leaves to the interpreter if a cell is a handle, or if a number that was computed would be mistaken
    /// for one.
    fn expect_small(&mut self, cell: Operand) {
        if !self.width.wraps
            && let Operand::Reg(cell) = cell
        {
            self.leave_if(Condition::Less, cell, self.width.min_small.into());
        }
    }

    fn leave_if(&mut self, condition: Condition, a: Reg, b: Operand) {
        let rare_case = self.rare_case();
        self.piece.asm.branch(condition, self.ty, a, b, rare_case);
    }
}
