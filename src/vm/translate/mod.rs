//! From bytecode to IR.
//!
//! The translator walks a region's blocks in order, and keeps the IR value that each register has so far. An
//! instruction that only moves a value therefore emits nothing:
//!
//! ```text
//!   a = b          a is now what b was: v1
//!   a = a + 1      v3 = add v1, 1          a is now v3
//! ```
//!
//! | File | What it deals with |
//! |---|---|
//! | `flow.rs` | The places where paths meet, and the ways into and out of the region |
//! | `branches.rs` | The places where they part |
//! | `guards.rs` | The way back to the interpreter |
//! | `speculation.rs` | What is assumed of the sizes of values |
//! | `arithmetic.rs`, `memory.rs`, `stacks.rs` | The instructions that use those |

mod arithmetic;
mod branches;
mod flow;
mod guards;
mod memory;
mod speculation;
mod stacks;

use smallvec::SmallVec;
pub use speculation::WIDE;

use super::bytecode::{Instruction, RegisterSet};
use super::function::Body;
use super::machine::seen;
use super::plan::Plan;
use super::state::{Entry, FAR_REGISTERS};
use super::{Code, FunctionId, Operand, Register, Target, helpers};
use crate::Pass;
use crate::engine::{Job, Translation};
use crate::ir::{Builder, Cause, Cmp, Pointer, Reason, Type, Value};
use crate::runtime::integers::MIN_SMALL;

/// A function has failed, or has given a big integer.
const OUTCOME: &Reason = &Reason::new("function-outcome", Cause::Profile);

/// What the machine holds at one point of one path.
#[derive(Clone)]
struct Values {
    /// Of the near registers. One that the region does not use is 0.
    registers: SmallVec<[Value; 8]>,
    /// One for each of [`Translator::held`].
    stacks: SmallVec<[stacks::Top; 1]>,
}

struct Translator<'a> {
    code: &'a Code,
    plan: &'a Plan,
    job: &'a Job<'a>,
    ir: Builder,
    /// The type of a word.
    ty: Type,
    /// On the path that is being translated.
    values: Values,
    /// The near registers that the region names, and those of them that it writes.
    used: RegisterSet,
    written: RegisterSet,
    /// The stacks whose tops are IR values.
    held: Vec<stacks::Held>,
    /// The low array of memory.
    low: memory::Array,
    /// How each block of the plan is reached.
    arrivals: Vec<flow::Arrival>,
    /// Whether the current instruction has taken its checkpoint.
    has_checkpoint: bool,
    /// Whether any access walks the tree of memory.
    needs_tree: bool,
}

pub fn translate(code: &Code, plan: &Plan, job: &Job<'_>) -> Translation<Entry> {
    let mut ir = job.builder(plan.start);
    speculation::check_or_give_up_narrowness(&mut ir, plan.is_narrow);

    // The region starts by loading all that it will keep as IR values.
    let ty = code.word.ty();
    let written = plan.instructions(code).fold(0, |set, instruction| set | instruction.writes());
    let used = plan.instructions(code).fold(written, |set, instruction| set | instruction.reads());
    let mut registers = SmallVec::new();
    for register in code.registers().take(Register::NEAR) {
        let value =
            if register.is_in(used) { ir.get(code.word.field(register), ty) } else { Value::Const(0) };
        registers.push(value);
    }
    let reads_input = plan.instructions(code).any(Instruction::reads_input);
    let writes_output = plan.instructions(code).any(Instruction::writes_output);
    ir.load_cursors([reads_input, writes_output]);
    let low = memory::Array::low(&mut ir, plan.reserved);

    let mut translator = Translator {
        code,
        plan,
        job,
        ir,
        ty,
        values: Values { registers, stacks: SmallVec::new() },
        used,
        written,
        held: Vec::new(),
        low,
        arrivals: Vec::new(),
        has_checkpoint: false,
        needs_tree: false,
    };
    let entries = translator.translate_blocks();
    let entry = Entry {
        needs_tree: translator.needs_tree,
        least_length: plan.reserved as i32,
        is_narrow: plan.is_narrow,
    };
    Translation {
        unit: translator.ir.finish().into(),
        entries: entries.into_iter().map(|pc| (pc, entry)).collect(),
    }
}

/// Whether a path goes on to the next instruction.
#[derive(PartialEq, Eq)]
enum Then {
    Next,
    Ended,
}

impl Translator<'_> {
    /// Whether the code must allow for the current instruction's doing any of these things.
    fn has_seen(&self, bits: u8) -> bool {
        self.plan.seen.has(self.ir.pc, bits) || !self.job.runs(Pass::Speculate)
    }

    /// Every guard of an instruction must come before its first change to the machine.
    fn instruction(&mut self, pc: usize) -> Then {
        self.start_instruction(pc);
        match self.code.instructions()[pc] {
            Instruction::Copy(target, x) => {
                let value = self.read(x);
                self.write(target, value);
            }
            Instruction::Compute(target, operation, x, y) => {
                let x = self.read(x);
                let y = self.read(y);
                let result = self.compute(operation, x, y);
                self.write(target, result);
            }
            Instruction::Push(stack, x) => {
                let value = self.read(x);
                self.push(stack, value);
            }
            Instruction::Pop(target, stack) => {
                let value = self.pop(stack);
                self.set(target, value);
            }
            Instruction::Dequeue(target, stack) => {
                let value = self.dequeue(stack);
                self.set(target, value);
            }
            Instruction::Invoke(target, function, x, y) => return self.invoke(target, function, [x, y]),
            Instruction::Attempt(target, operation, x, y, overflow) => {
                return self.attempt(target, operation, [x, y], overflow.pc());
            }
            Instruction::Jump(label) => return self.goto(label.pc()),
            Instruction::Branch(comparison, x, y, label) => {
                return self.compare_and_branch(comparison, x, y, label.pc());
            }
            Instruction::JumpIfEmpty(stack, label) => return self.jump_if_empty(stack, label.pc()),
            Instruction::Switch(index, _) => return self.switch(index),
            Instruction::Fault(_) => return self.exit(Reason::FAULT),
            Instruction::End => return self.exit(Reason::DONE),
        }
        Then::Next
    }

    fn far_address(&mut self, register: Register) -> Pointer {
        let registers = self.ir.get(FAR_REGISTERS, Type::I64);
        let index = (register.index() - Register::NEAR) as i32;
        Pointer { base: registers, offset: index * Type::I64.bytes() }
    }

    /// Far registers and stacks take a whole word for each value.
    fn load_word(&mut self, from: Pointer) -> Value {
        let word = self.ir.load(Type::I64, from, None);
        self.ir.convert(Type::I64, self.ty, word)
    }

    fn store_word(&mut self, to: Pointer, value: Value) {
        let word = self.ir.convert(self.ty, Type::I64, value);
        self.ir.store(Type::I64, to, None, word);
    }

    fn get(&mut self, register: Register) -> Value {
        if register.is_near() {
            return self.values.registers[register.index()];
        }
        let address = self.far_address(register);
        self.load_word(address)
    }

    fn set(&mut self, register: Register, value: Value) {
        if register.is_near() {
            self.values.registers[register.index()] = value;
        } else {
            let address = self.far_address(register);
            self.store_word(address, value);
        }
    }

    fn read(&mut self, operand: Operand) -> Value {
        match operand {
            Operand::Register(register) => self.get(register),
            Operand::Constant(value) => i64::from(value).into(),
            Operand::Cell(pointer) => {
                let address = self.get(pointer);
                let cell = self.load(address);
                self.assume_narrow(cell);
                cell
            }
            Operand::Input => {
                self.expect_exit();
                self.ir.read_byte(self.ty, self.has_seen(seen::END_OF_INPUT))
            }
        }
    }

    fn write(&mut self, target: Target, value: Value) {
        match target {
            Target::Register(register) => self.set(register, value),
            Target::Cell(pointer) => {
                self.guard_narrow(value);
                let address = self.get(pointer);
                self.store(address, value);
            }
            Target::ErrorCharacter => _ = self.ir.io_helper(helpers::WRITE_ERROR, &[value], self.ty, 0),
            Target::Byte | Target::Decimal | Target::Character => {
                self.guard_small(value);
                self.expect_exit();
                match target {
                    Target::Byte => self.ir.write_byte(self.ty, value),
                    Target::Decimal => {
                        self.ir.write_with(helpers::WRITE_DECIMAL, helpers::LONGEST_DECIMAL, value)
                    }
                    _ => self.ir.write_character(self.ty, value, helpers::ENCODE),
                }
            }
        }
    }

    fn invoke(&mut self, target: Register, function: FunctionId, [x, y]: [Operand; 2]) -> Then {
        // A call makes its loop keep values where the callee cannot spoil them, even if it never happens.
        if !self.has_seen(seen::INVOKED) {
            return self.exit(Reason::COLD);
        }
        let x = self.read(x);
        let y = self.read(y);
        let arguments = [i64::from(function.0).into(), x, y];
        let is_unused = target.is_near() && !target.is_in(self.code.live_registers(self.ir.pc + 1));
        let result = match self.code.parts.functions[function.0 as usize].body {
            Body::Reading(_) if is_unused => return Then::Next,
            Body::Reading(_) => self.ir.helper(helpers::INVOKE_READING, &arguments, self.ty),
            Body::Writing(_) => self.ir.helper(helpers::INVOKE_WRITING, &arguments, self.ty),
            Body::General(_) => {
                let word = self.ir.io_helper(helpers::INVOKE, &arguments, Type::I64, i64::MIN);
                // The call cannot be made twice, so this guard exits to just after it.
                self.checkpoint_after_invoking();
                self.ir.guard(Cmp::Ge, Type::I64, word, MIN_SMALL.into(), OUTCOME);
                self.ir.convert(Type::I64, self.ty, word)
            }
        };
        self.set(target, result);
        Then::Next
    }
}
