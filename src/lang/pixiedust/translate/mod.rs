//! From instructions to IR. Pixiedust is already a register machine, so each register is a slot, and
//! each label takes the live ones as parameters.

mod memory;

use std::mem::offset_of;

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use super::frontend::{Entry, State};
use super::helpers;
use super::machine::seen;
use super::plan::Plan;
use crate::Pass;
use crate::engine::{Job, Translation};
use crate::ir::print::Source;
use crate::ir::{Binary, Builder, Cause, Cmp, Field, Label, Path, Pointer, Reason, Type, Unit, Value};

const CELL: Type = Type::I32;
const NEGATIVE: &Reason = &Reason::new("negative-value", Cause::Profile);

const fn register(name: &'static str, register: Register) -> Field {
    Field::of_state(name, offset_of!(State, registers) + 4 * register as usize)
}

const REGISTERS: &[Field; 6] = &[
    register("a", Register::A),
    register("b", Register::B),
    register("c", Register::C),
    register("d", Register::D),
    register("test", Register::Test),
    register("pointer", Register::Pointer),
];

pub fn translate(code: &Code, plan: &Plan, job: &Job<'_>) -> Translation<Entry> {
    let mut ir = job.builder(plan.entries[0]);
    let registers = REGISTERS.each_ref().map(|field| ir.get(field, CELL));
    let instructions = || plan.instructions(code).map(|(_, instruction)| instruction);
    ir.load_cursors([
        instructions().any(|it| it.reads(Operand::Input)),
        instructions().any(|it| it.target() == Some(Target::Output)),
    ]);
    let low = memory::Array::low(&mut ir, plan.reserved);

    // A block with one way in, from an earlier one, carries that path on. The others get labels.
    let (mut ways_in, mut is_header) = (vec![0; plan.blocks.len()], vec![false; plan.blocks.len()]);
    for (index, block) in plan.blocks.iter().enumerate() {
        for next in
            code.instructions[block.end - 1].successors(block.end - 1).filter_map(|pc| plan.position(pc))
        {
            (ways_in[next], is_header[next]) = (ways_in[next] + 1, is_header[next] || next <= index);
        }
    }
    plan.entries.iter().filter_map(|&pc| plan.position(pc)).for_each(|index| ways_in[index] += 1);
    let arrival =
        |index: usize| match ways_in[index] > 1 || is_header[index] {
            true => {
                let live = code.live_registers(plan.blocks[index].start);
                Arrival::Label(ir.label(
                    Register::ALL.map(|register| {
                        (Value::Const(0).into(), (live & register.bit() != 0).then_some(CELL))
                    }),
                ))
            }
            false => Arrival::None,
        };
    let arrivals = (0..plan.blocks.len()).map(arrival).collect();

    let mut translator = Translator { code, plan, job, ir, registers, low, arrivals, needs_tree: false };
    translator.enter();
    (0..plan.blocks.len()).for_each(|index| translator.block(index, is_header[index]));
    let entries = plan
        .entries
        .iter()
        .map(|&pc| (pc, Entry { needs_tree: translator.needs_tree, least_length: plan.reserved as i32 }))
        .collect();
    let unit = Unit { functions: [translator.ir.finish()].into_iter().collect() };
    Translation { title: format!("code from {}", code.describe(plan.entries[0])), unit, entries }
}

/// How a block is reached.
enum Arrival {
    /// Not yet.
    None,
    Path(Path, [Value; 6]),
    Label(Label),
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
    fn enter(&mut self) {
        if let [only] = self.plan.entries[..] {
            return self.goto(only);
        }
        let (registers, index) = (self.registers, self.ir.get(Field::ENTRY, Type::I32));
        for (path, &pc) in self.ir.switch(index, self.plan.entries.len()).into_iter().zip(&self.plan.entries)
        {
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
            Arrival::Label(label) => {
                let slots = self.ir.enter(label);
                self.registers = std::array::from_fn(|index| slots[index].base);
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
                _ if self.ir.size() > 2 * Job::MAX_SIZE => return self.link(pc, Reason::BOUNDARY),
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

    fn goto(&mut self, target: usize) {
        match self.plan.position(target).map(|index| &mut self.arrivals[index]) {
            Some(Arrival::Label(label)) => self.ir.jump(label, &self.registers.map(Pointer::from)),
            Some(arrival) => *arrival = Arrival::Path(self.ir.suspend(), self.registers),
            None => self
                .link(target, if self.plan.nest.contains(&target) { Reason::BOUNDARY } else { Reason::DONE }),
        }
    }

    fn link(&mut self, target: usize, reason: &'static Reason) {
        let live = self.code.live_registers(target);
        let value = |register: Register| {
            if live & register.bit() != 0 { self.registers[register as usize] } else { 0.into() }
        };
        self.ir.link(
            reason,
            target,
            &Register::ALL.map(|register| (&REGISTERS[register as usize], CELL, value(register).into())),
        );
    }

    fn branch(&mut self, if_set: usize, if_clear: usize) {
        let test = self.registers[Register::Test as usize];
        if let Some(is_set) = self.ir.decide(Cmp::Ne, test, 0.into()) {
            return self.goto(if is_set { if_set } else { if_clear });
        }
        // Loops usually repeat, and forward jumps usually leave them.
        let other = self.ir.branch(if if_set < if_clear { Cmp::Ne } else { Cmp::Eq }, CELL, test, 0.into());
        self.goto(if_set.min(if_clear));
        self.ir.resume(other);
        self.goto(if_set.max(if_clear));
    }

    fn assign(&mut self, instruction: Instruction) {
        let (target, value) = match instruction {
            Instruction::Copy(target, x) => {
                self.prepare(instruction, false);
                (target, self.read(x))
            }
            Instruction::Compute(target, operation, x, y) => {
                self.prepare(instruction, matches!(operation, Operation::Divide | Operation::Remainder));
                let (x, y) = (self.read(x), self.read(y));
                (target, self.compute(operation, x, y))
            }
            Instruction::Jump(..) | Instruction::End => unreachable!("these end a block"),
        };
        match target {
            Target::Register(register) => self.registers[register as usize] = value,
            Target::Cell => self.store(value),
            Target::Output => self.ir.write_character(CELL, value, helpers::ENCODE),
            Target::Errors => _ = self.ir.io_helper(helpers::WRITE_ERROR, &[value], CELL, 0),
        }
    }

    /// Takes a checkpoint if the instruction may need one.
    fn prepare(&mut self, instruction: Instruction, divides: bool) {
        let uses_cell = instruction.reads(Operand::Cell) || instruction.target() == Some(Target::Cell);
        let does_io = instruction.reads(Operand::Input) || instruction.target() == Some(Target::Output);
        if divides || does_io || (uses_cell && !self.is_in_low_array()) {
            self.checkpoint();
        }
    }

    fn read(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Register(register) => self.registers[register as usize],
            Operand::Cell => self.load(),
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
