//! From instructions to IR. Pixiedust is already a register machine, so each register is a slot, and
//! each label takes the live ones as parameters.

mod memory;

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use super::frontend::{Entry, REGISTER_BITS, REGISTERS, STORED_BITS};
use super::helpers;
use super::machine::{NARROW, seen};
use super::plan::{Approach, Plan};
use crate::Pass;
use crate::engine::{Job, Translation};
use crate::ir::{Binary, Builder, Cause, Cmp, Field, Label, Path, Pointer, Range, Reason, Type, Value};

const CELL: Type = Type::I32;
const NEGATIVE: &Reason = &Reason::new("negative-value", Cause::Profile);
pub const WIDE: &Reason = &Reason::new("wide-value", Cause::Profile);

fn narrow_range() -> Range {
    Range::new(0, (NARROW - 1).into())
}

/// Narrow code runs only while all values are narrow. Any other code does not check what it stores.
fn check_or_give_up_narrowness(ir: &mut Builder, is_narrow: bool) {
    if !is_narrow {
        return ir.set(STORED_BITS, CELL, (-1).into());
    }
    for field in [STORED_BITS, REGISTER_BITS] {
        let bits = ir.get(field, CELL);
        let wide_bits = ir.binary(Binary::And, CELL, bits, i64::from(-NARROW).into());
        ir.refuse_unless(Cmp::Eq, CELL, wide_bits, 0.into());
    }
}

pub fn translate(code: &Code, plan: &Plan, job: &Job<'_>) -> Translation<Entry> {
    let mut ir = job.builder(plan.start);
    check_or_give_up_narrowness(&mut ir, plan.is_narrow);
    let registers = REGISTERS.each_ref().map(|field| ir.get(field, CELL));
    ir.load_cursors([
        plan.instructions(code).any(|it| it.reads(Operand::Input)),
        plan.instructions(code).any(|it| it.target() == Some(Target::Output)),
    ]);
    let (low, approaches) = (memory::Array::low(&mut ir, plan.reserved), plan.approaches(code));
    let blocks = || plan.blocks.iter().map(|block| block.start).zip(&approaches);

    // A block with one way in, from an earlier one, carries that path on. The others get labels.
    let arrival = |(pc, &Approach { edges, is_header, is_entry })| {
        if edges + u32::from(is_entry) <= 1 && !is_header {
            return Arrival::None;
        }
        let live = code.live_registers(pc);
        let slot =
            |register: Register| (Value::Const(0).into(), (live & register.bit() != 0).then_some(CELL));
        Arrival::Label(ir.label(Register::ALL.map(slot)), live)
    };
    let arrivals = blocks().map(arrival).collect();
    let entries: Vec<usize> = blocks().filter(|(_, approach)| approach.is_entry).map(|(pc, _)| pc).collect();

    let mut translator = Translator { code, plan, job, ir, registers, low, arrivals, needs_tree: false };
    translator.enter(&entries);
    approaches.iter().enumerate().for_each(|(index, approach)| translator.block(index, approach.is_header));
    let (needs_tree, least_length) = (translator.needs_tree, plan.reserved as i32);
    let entry = Entry { needs_tree, least_length, is_narrow: plan.is_narrow };
    Translation {
        unit: translator.ir.finish().into(),
        entries: entries.into_iter().map(|pc| (pc, entry)).collect(),
    }
}

/// How a block is reached.
enum Arrival {
    /// Not yet.
    None,
    Path(Path, [Value; 6]),
    /// With the registers that are live there.
    Label(Label, u8),
}

struct Translator<'a> {
    code: &'a Code,
    plan: &'a Plan,
    job: &'a Job<'a>,
    ir: Builder,
    registers: [Value; 6],
    low: memory::Array,
    arrivals: Vec<Arrival>,
    needs_tree: bool,
}

impl Translator<'_> {
    fn enter(&mut self, entries: &[usize]) {
        self.registers.into_iter().for_each(|value| self.assume_narrow(value));
        if let [only] = *entries {
            return self.goto(only);
        }
        let (registers, index) = (self.registers, self.ir.get(Field::ENTRY, Type::I32));
        for (path, &pc) in self.ir.switch(index, entries.len()).into_iter().zip(entries) {
            self.ir.resume(path);
            (self.registers, self.ir.pc) = (registers, pc);
            self.goto(pc);
        }
    }

    fn block(&mut self, index: usize, is_header: bool) {
        let block = self.plan.blocks[index].clone();
        match &mut self.arrivals[index] {
            Arrival::None => return,
            Arrival::Path(path, registers) => {
                self.ir.resume(std::mem::take(path));
                self.registers = *registers;
            }
            Arrival::Label(label, _) => {
                let slots = self.ir.enter(label);
                self.registers = std::array::from_fn(|index| slots[index].base);
                self.registers.into_iter().for_each(|value| self.assume_narrow(value));
            }
        }
        self.ir.pc = block.start;
        if is_header {
            self.checkpoint();
            self.ir.poll();
        }
        for pc in block.clone() {
            self.ir.pc = pc;
            match self.code.instructions[pc] {
                Instruction::End => {
                    self.checkpoint();
                    return self.ir.exit(Reason::DONE);
                }
                Instruction::Jump(When::Always, target) => return self.goto(target as usize),
                Instruction::Jump(When::Set, target) => return self.branch(target as usize, pc + 1),
                Instruction::Jump(When::Clear, target) => return self.branch(pc + 1, target as usize),
                instruction => self.assign(instruction),
            }
        }
        self.goto(block.end);
    }

    fn has_seen(&self, bits: u8) -> bool {
        self.plan.seen.has(self.ir.pc, bits) || !self.job.runs(Pass::Speculate)
    }

    /// Guards exit to just before the current instruction, which keeps no older values alive.
    fn checkpoint(&mut self) {
        let live = self.code.live_registers(self.ir.pc);
        let values: Vec<Pointer> =
            Register::among(live).map(|register| self.registers[register as usize].into()).collect();
        self.ir.checkpoint(live.into(), &values);
    }

    fn assume_narrow(&mut self, value: Value) {
        if self.plan.is_narrow {
            self.ir.define(value, narrow_range());
        }
    }

    fn may_be_wide(&self, value: Value) -> bool {
        self.plan.is_narrow && !narrow_range().contains(self.ir.range(value))
    }

    /// Exits to the current instruction, which must have changed nothing yet.
    fn guard_narrow(&mut self, value: Value) {
        self.ir.guard_bounds(CELL, value, i64::from(NARROW).into(), WIDE);
    }

    /// The code at a label, or in another region, takes it that these registers are narrow.
    fn guard_registers(&mut self, target: usize, live: u8) {
        let (registers, pc) = (self.registers, std::mem::replace(&mut self.ir.pc, target));
        for value in Register::among(live).map(|register| registers[register as usize]) {
            if self.may_be_wide(value) {
                self.checkpoint();
                self.guard_narrow(value);
            }
        }
        self.ir.pc = pc;
    }

    fn goto(&mut self, target: usize) {
        let Some(index) = self.plan.position(target) else { return self.link(target) };
        if let Arrival::Label(_, live) = self.arrivals[index] {
            self.guard_registers(target, live);
        }
        match &mut self.arrivals[index] {
            Arrival::Label(label, _) => self.ir.jump(label, &self.registers.map(Pointer::from)),
            arrival => *arrival = Arrival::Path(self.ir.suspend(), self.registers),
        }
    }

    fn link(&mut self, target: usize) {
        let reason = if self.plan.nest.contains(&target) { Reason::BOUNDARY } else { Reason::DONE };
        let live = self.code.live_registers(target);
        self.guard_registers(target, live);
        let field = |register: Register| {
            let value = if live & register.bit() != 0 { self.registers[register as usize] } else { 0.into() };
            (&REGISTERS[register as usize], CELL, value.into())
        };
        self.ir.link(reason, target.into(), &Register::ALL.map(field));
    }

    fn branch(&mut self, if_set: usize, if_clear: usize) {
        let test = self.registers[Register::Test as usize];
        if let Some(is_set) = self.ir.decide(Cmp::Ne, test, 0.into()) {
            return self.goto(if is_set { if_set } else { if_clear });
        }
        // Loops usually repeat, and forward jumps usually leave them.
        let other = self.ir.branch(if if_set < if_clear { Cmp::Ne } else { Cmp::Eq }, CELL, test, 0.into());
        let (first, second) = (if_set.min(if_clear), if_set.max(if_clear));
        if let [Some(taken), Some(not_taken)] = [first, second].map(|pc| self.plan.seen.arrivals(pc)) {
            self.ir.weigh(&other, [taken, not_taken]);
        }
        self.goto(first);
        self.ir.resume(other);
        self.goto(second);
    }

    fn assign(&mut self, instruction: Instruction) {
        let is_prepared = self.prepare(instruction);
        let (target, value) = match instruction {
            Instruction::Copy(target, x) => (target, self.read(x)),
            Instruction::Compute(target, operation, x, y) => {
                let (x, y) = (self.read(x), self.read(y));
                (target, self.compute(operation, x, y))
            }
            Instruction::Jump(..) | Instruction::End => unreachable!("these end a block"),
        };
        match target {
            Target::Register(register) => self.registers[register as usize] = value,
            Target::Cell => {
                if self.may_be_wide(value) {
                    if !is_prepared {
                        self.checkpoint();
                    }
                    self.guard_narrow(value);
                }
                self.store(value);
            }
            Target::Output => self.ir.write_character(CELL, value, helpers::ENCODE),
            Target::Errors => _ = self.ir.io_helper(helpers::WRITE_ERROR, &[value], CELL, 0),
        }
    }

    /// Takes a checkpoint if the instruction may need one, and says whether it did.
    fn prepare(&mut self, instruction: Instruction) -> bool {
        let does_io = instruction.reads(Operand::Input) || instruction.target() == Some(Target::Output);
        let may_exit = does_io
            || (instruction.divides() && !self.is_plain_division(instruction))
            || (instruction.uses_cell() && !self.is_in_low_array());
        if may_exit {
            self.checkpoint();
        }
        may_exit
    }

    /// Whether it divides a register that is not negative by a positive literal, which needs no guard.
    fn is_plain_division(&self, instruction: Instruction) -> bool {
        matches!(instruction, Instruction::Compute(_, _, Operand::Register(x), Operand::Literal(1..)) if self.ir.range(self.registers[x as usize]).min >= 0)
    }

    fn read(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Register(register) => self.registers[register as usize],
            Operand::Cell => {
                let cell = self.load();
                self.assume_narrow(cell);
                cell
            }
            Operand::Input => self.ir.read_byte(CELL, self.has_seen(seen::END_OF_INPUT)),
            Operand::Literal(value) => i64::from(value).into(),
        }
    }

    fn compute(&mut self, operation: Operation, x: Value, y: Value) -> Value {
        match operation {
            Operation::Add => self.ir.binary(Binary::Add, CELL, x, y),
            Operation::Subtract => self.ir.binary(Binary::Sub, CELL, x, y),
            Operation::Multiply => self.ir.binary(Binary::Mul, CELL, x, y),
            Operation::Divide => self.divide(Binary::Div, x, y),
            Operation::Remainder => self.divide(Binary::Rem, x, y),
            Operation::Equal => self.ir.compare(Cmp::Eq, CELL, x, y),
            Operation::Less => self.ir.compare(Cmp::Lt, CELL, x, y),
            Operation::Greater => self.ir.compare(Cmp::Gt, CELL, x, y),
        }
    }

    /// With its signs guarded, a division by a constant is a mask or a multiplication. Otherwise it must
    /// step round the least value over -1, on which the machine traps.
    fn divide(&mut self, binary: Binary, x: Value, y: Value) -> Value {
        if !self.has_seen(seen::NEGATIVE) && self.ir.range(y).max > 0 {
            self.ir.guard(Cmp::Ge, CELL, x, 0.into(), NEGATIVE);
            self.ir.guard(Cmp::Gt, CELL, y, 0.into(), NEGATIVE);
            return self.ir.binary(binary, CELL, x, y);
        }
        self.ir.guard(Cmp::Ne, CELL, y, 0.into(), Reason::FAULT);
        let by_minus_one = |ir: &mut Builder| {
            if binary == Binary::Div { ir.binary(Binary::Sub, CELL, 0.into(), x) } else { 0.into() }
        };
        self.ir.usually(
            (Cmp::Ne, CELL, y, (-1).into()),
            CELL,
            |ir| ir.binary(binary, CELL, x, y),
            by_minus_one,
        )
    }
}
