//! From instructions straight to Cranelift IR.
//!
//! Pixiedust is already a register machine. Each register becomes a Cranelift variable, and
//! Cranelift's SSA builder copes with any jumps, irreducible ones too.

mod flow;
mod io;
mod memory;

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{Block, InstBuilder, Type, Value};
use cranelift_frontend::Variable;

use super::code::{Code, Instruction, Operand, Operation, Register, Target, When};
use super::native::{Context, ENCODE, Reason, STEP, Site};
use super::region::Region;
use crate::Options;
use crate::jit::{CompileError, Emitter, Host, Monitor, Pass, Unit, WORD};
use flow::Plan;

const PIN_EVERY: usize = 64;

pub fn lower(
    region: &Region,
    code: &Code,
    options: &Options,
    title: &str,
    host: &Host,
    monitor: &mut Monitor<'_>,
) -> Result<(Unit, Vec<Site>), CompileError> {
    let mut unit = host.unit(&[STEP, ENCODE]);
    let entry = unit.declare_entry(title)?;
    let mut sites = Vec::new();
    unit.define(entry, monitor, &|pc| code.describe(pc), |emit| {
        sites = Lowering::new(emit, region, code, options).run()
    })?;
    Ok((unit, sites))
}

/// A field of the context that lives in a variable while native code runs.
#[derive(Clone, Copy)]
struct Cached {
    variable: Variable,
    ty: Type,
    offset: i32,
}

struct Lowering<'a, 'b> {
    emit: &'a mut Emitter<'b>,
    region: &'a Region,
    code: &'a Code,
    options: &'a Options,
    context: Value,
    registers: [Cached; 6],
    input: Cached,
    output: Cached,
    array: Cached,
    length: Cached,
    /// The fields above that the region may change, and so must write back.
    changed: Vec<Cached>,
    plan: Plan,
    /// Writes back and returns its parameter.
    exit: Block,
    sites: Vec<Site>,

    pc: usize,
    lap: usize,
    /// Offsets from the pointer that are known to be within the array.
    checked: Vec<i32>,
    /// The input cursor within an instruction. An exit goes back to before the instruction.
    reading: Option<Value>,
    /// The comparison that the test register holds, if this block made it.
    comparison: Option<Value>,
}

impl<'a, 'b> Lowering<'a, 'b> {
    fn new(emit: &'a mut Emitter<'b>, region: &'a Region, code: &'a Code, options: &'a Options) -> Self {
        let context = emit.begin()[0];
        let mut cache =
            |ty, offset: usize| Cached { variable: emit.declare_var(ty), ty, offset: offset as i32 };
        let registers =
            Register::ALL.map(|register| cache(I32, offset_of!(Context, registers) + 4 * register as usize));
        let (input, output) =
            (cache(WORD, offset_of!(Context, ports.input)), cache(WORD, offset_of!(Context, ports.output)));
        let (array, length) =
            (cache(WORD, offset_of!(Context, memory.array)), cache(WORD, offset_of!(Context, memory.length)));

        let instructions = || region.instructions().map(|pc| code.instructions[pc]);
        let writes = |target| instructions().any(|instruction| instruction.target() == Some(target));
        let written = Register::ALL.into_iter().filter(|&register| writes(Target::Register(register)));
        let mut changed: Vec<Cached> = written.map(|register| registers[register as usize]).collect();
        changed.extend(instructions().any(|instruction| instruction.reads(Operand::Input)).then_some(input));
        changed.extend(writes(Target::Output).then_some(output));

        let plan = Plan::new(emit, region, code, options.runs(Pass::Unroll));
        let exit = emit.cold_block();
        Self {
            emit,
            region,
            code,
            options,
            context,
            registers,
            input,
            output,
            array,
            length,
            changed,
            plan,
            exit,
            sites: Vec::new(),
            pc: region.start,
            lap: 0,
            checked: Vec::new(),
            reading: None,
            comparison: None,
        }
    }

    fn run(mut self) -> Vec<Site> {
        let site = self.emit.append_block_param(self.exit, WORD);
        self.reload();
        self.jump(self.region.start, 0);
        for (start, lap) in self.plan.order() {
            if !self.open(start, lap) {
                continue;
            }
            let block = &self.region.blocks[&start];
            for pc in block.clone() {
                self.pc = pc;
                self.emit.locate(pc);
                self.instruction(self.code.instructions[pc]);
                self.follow_pointer(self.code.instructions[pc]);
                // Cranelift computes a value where it is first needed. In long code, each exit would
                // work out a running total from the start, unless a store needed it on the way.
                if (pc + 1 - start).is_multiple_of(PIN_EVERY) && pc + 1 < block.end {
                    self.write_back();
                }
            }
            if self.code.instructions[self.pc].target().is_some() {
                self.goto(block.end);
            }
        }
        self.emit.switch_to_block(self.exit);
        self.write_back();
        self.emit.ins().return_(&[site]);
        self.sites
    }

    fn reload(&mut self) {
        for field in self.registers.into_iter().chain([self.input, self.output, self.array, self.length]) {
            let value = self.emit.load(field.ty, self.context, field.offset);
            self.set(field, value);
        }
    }

    fn write_back(&mut self) {
        for field in self.changed.clone() {
            let value = self.get(field);
            self.emit.store(value, self.context, field.offset);
        }
    }

    fn get(&mut self, field: Cached) -> Value {
        self.emit.use_var(field.variable)
    }

    fn set(&mut self, field: Cached, value: Value) {
        self.emit.def_var(field.variable, value);
    }

    fn site(&mut self, reason: Reason, pc: usize) -> usize {
        self.sites.push(Site { reason, pc });
        self.sites.len() - 1
    }

    /// Leaves the current instruction to the interpreter, unless `condition` is as `expected`.
    fn exit_unless(&mut self, condition: Value, expected: bool, reason: Reason) {
        let site = self.site(reason, self.pc);
        self.emit.require_or_exit(condition, expected, self.exit, site);
    }

    fn exit_to(&mut self, pc: usize, reason: Reason) {
        let site = self.site(reason, pc);
        self.emit.exit(self.exit, site);
    }

    fn instruction(&mut self, instruction: Instruction) {
        match instruction {
            Instruction::End => self.exit_to(self.pc, Reason::Done),
            Instruction::Jump(When::Always, target) => self.goto(target as usize),
            Instruction::Jump(When::Set, target) => self.branch(target as usize, self.pc + 1),
            Instruction::Jump(When::Clear, target) => self.branch(self.pc + 1, target as usize),
            _ if self.needs_helper(instruction) => self.step(),
            Instruction::Copy(target, x) => {
                let value = self.read(x);
                self.write(target, value);
            }
            Instruction::Compute(target, operation, x, y) => self.compute(target, operation, x, y),
        }
    }

    fn needs_helper(&self, instruction: Instruction) -> bool {
        let uses = |operand, target| instruction.reads(operand) || instruction.target() == Some(target);
        instruction.target() == Some(Target::Errors)
            || (uses(Operand::Cell, Target::Cell) && !self.options.runs(Pass::InlineMemory))
            || (uses(Operand::Input, Target::Output) && !self.options.runs(Pass::InlineIo))
    }

    fn step(&mut self) {
        self.write_back();
        let pc = self.emit.constant(WORD, self.pc as i64);
        let failed = self.emit.call_helper(STEP, &[self.context, pc]);
        self.reload();
        self.exit_unless(failed, false, Reason::Fault);
        self.comparison = None;
    }

    fn compute(&mut self, target: Target, operation: Operation, x: Operand, divisor: Operand) {
        let (x, y) = (self.read(x), self.read(divisor));
        let mut comparison = None;
        let mut compare = |emit: &mut Emitter<'_>, condition| {
            let flag = *comparison.insert(emit.ins().icmp(condition, x, y));
            emit.ins().uextend(I32, flag)
        };
        let value = match operation {
            Operation::Add => self.emit.ins().iadd(x, y),
            Operation::Subtract => self.emit.ins().isub(x, y),
            Operation::Multiply => self.emit.ins().imul(x, y),
            Operation::Divide | Operation::Remainder => self.divide(operation, x, y, divisor),
            Operation::Equal => compare(self.emit, IntCC::Equal),
            Operation::Less => compare(self.emit, IntCC::SignedLessThan),
            Operation::Greater => compare(self.emit, IntCC::SignedGreaterThan),
        };
        self.write(target, value);
        self.comparison = comparison.or(self.comparison);
    }

    /// The machine's division traps on zero, and on the least value over -1.
    fn divide(&mut self, operation: Operation, x: Value, y: Value, divisor: Operand) -> Value {
        let harmless = matches!(divisor, Operand::Literal(..-1 | 1..));
        if !harmless {
            self.exit_unless(y, true, Reason::Fault);
        }
        let emit = &mut *self.emit;
        if operation == Operation::Remainder {
            return emit.ins().srem(x, y);
        } else if harmless {
            return emit.ins().sdiv(x, y);
        }
        let (negate, done) = (emit.cold_block(), emit.create_block());
        let successor = emit.offset(y, 1);
        emit.require(successor, true, negate, &[]);
        let quotient = emit.ins().sdiv(x, y);
        emit.jump(done, &[quotient]);
        emit.switch_to_block(negate);
        let negated = emit.ins().ineg(x);
        emit.jump(done, &[negated]);
        emit.switch_to_block(done);
        emit.append_block_param(done, I32)
    }

    fn read(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Register(register) => self.get(self.registers[register as usize]),
            Operand::Cell => self.load_cell(),
            Operand::Input => self.read_byte(),
            Operand::Literal(value) => self.emit.constant(I32, value.into()),
        }
    }

    /// Completes an instruction.
    fn write(&mut self, target: Target, value: Value) {
        match target {
            Target::Register(register) => self.set(self.registers[register as usize], value),
            Target::Cell => self.store_cell(value),
            Target::Output => self.print(value),
            Target::Errors => unreachable!("the helper writes to standard error"),
        }
        self.comparison.take_if(|_| target == Target::Register(Register::Test));
        if let Some(cursor) = self.reading.take() {
            self.set(self.input, cursor);
        }
    }
}
