//! What a language writes its bytecode with.
//!
//! This file declares the state and writes single instructions. `sequences.rs` has what takes several, such as
//! calls and returns, and `finish.rs` turns the labels into places.

mod finish;
mod sequences;

use std::ops::Range;

use sequences::Returns;

use super::bytecode::Instruction;
use super::code::{Origin, Parts, Remark, StackInfo};
use super::{Comparison, Function, FunctionId, Label, Operand, Operation, Register, Stack, Target, Word};
use crate::runtime::system::probe_if_capped;
use crate::runtime::{Finding, Severity, Stop, try_push};

/// These keep every index within its field. The first also bounds the memory that loading takes.
const MAX_INSTRUCTIONS: usize = 1 << 25;
const MAX_REGISTERS: usize = 65_000;
/// Room is made for so many instructions at a time. A lowering also makes small allocations that cannot fail
/// politely, so each time the builder makes sure that so many bytes are left for those.
const BATCH: usize = 512;
const HEADROOM: usize = 1 << 20;
const HEADROOM_PER_INSTRUCTION: usize = 8;
/// The `pc` of a label that has not been bound yet.
const UNBOUND: u32 = u32::MAX;

/// Why the program cannot be loaded after all.
enum Failure {
    /// It has outgrown a limit, at this command.
    Limit(String, Range<usize>),
    Allocation,
}

/// No method can fail. If the program grows too large, the rest is dropped and [`Self::finish`] says so.
pub struct Builder {
    word: Word,
    parts: Parts,
    /// The `pc` of each label.
    labels: Vec<u32>,
    /// The `pc` of each switch, and its labels.
    switches: Vec<(usize, Vec<Label>)>,
    /// The command that is being lowered, and whether it has no instruction yet.
    span: Range<usize>,
    is_new_command: bool,
    returns: Option<Returns>,
    /// It takes the results that nobody wants.
    sink: Option<Register>,
    failure: Option<Failure>,
}

/// Declaring the state.
impl Builder {
    pub fn new(word: Word) -> Self {
        Self {
            word,
            parts: Parts::default(),
            labels: Vec::new(),
            switches: Vec::new(),
            span: 0..0,
            is_new_command: false,
            returns: None,
            sink: None,
            failure: None,
        }
    }

    /// A register that traces and errors show. The first six of all registers are the quickest in template code.
    pub fn register(&mut self, name: impl Into<String>) -> Register {
        self.add_register(Some(name.into()))
    }

    /// A register that is no part of the language's state.
    pub fn temporary(&mut self) -> Register {
        self.add_register(None)
    }

    fn add_register(&mut self, name: Option<String>) -> Register {
        if self.parts.registers.len() < MAX_REGISTERS {
            self.parts.registers.push(name);
        } else {
            self.refuse(format!("the program has more than {MAX_REGISTERS} variables"));
        }
        Register(self.parts.registers.len() as u16 - 1)
    }

    /// Returns the number of a new, empty stack. Numbers are given out in order.
    pub fn stack(&mut self, name: impl Into<String>, if_empty: &'static str) -> u8 {
        self.add_stack_of_calls();
        self.parts.stacks.push(StackInfo { name: name.into(), if_empty });
        u8::try_from(self.parts.stacks.len() - 1).expect("a language has at most 255 stacks")
    }

    fn add_stack_of_calls(&mut self) {
        if self.parts.stacks.is_empty() {
            self.parts.stacks.push(StackInfo { name: "calls".to_owned(), if_empty: "no call is waiting" });
        }
    }

    /// Gives the memory so many cells, as the text at `span` asks. An instruction that uses any other address
    /// does nothing. Without this call, there are 2^31 cells and a negative address is an error.
    pub fn fix_memory(&mut self, cells: usize, span: Range<usize>) {
        self.parts.memory.size = Some(cells);
        self.parts.memory.span = span;
    }

    /// Makes a register be the cell at a low address of fixed memory. Native code is slow on any address between
    /// two such cells.
    pub fn map(&mut self, address: u8, register: Register) {
        self.parts.memory.map(address, register);
    }

    pub fn function(&mut self, function: Function) -> FunctionId {
        let added = try_push(&mut self.parts.functions, function);
        self.note_allocation(added);
        FunctionId(self.parts.functions.len().saturating_sub(1) as u32)
    }
}

/// Saying where the code comes from.
impl Builder {
    /// What follows is one command of the source, and so one step of a trace.
    #[inline]
    pub fn command(&mut self, span: Range<usize>) {
        self.span = span;
        self.is_new_command = true;
    }

    /// What follows is still the same step, but an error in it points at this text.
    pub fn blame(&mut self, span: Range<usize>) {
        self.span = span;
    }

    /// Has `pxem check` warn of the text at `span`.
    pub fn warn(&mut self, span: Range<usize>, message: &str) {
        self.remark(Severity::Warning, span, message);
    }

    fn remark(&mut self, severity: Severity, span: Range<usize>, message: &str) {
        let remarks = &mut self.parts.remarks;
        // Errors must not be crowded out by the warnings before them.
        let most = if severity == Severity::Error { 2 * Finding::MOST } else { Finding::MOST };
        // A lowering may write one command several times.
        let is_repeated = || remarks.iter().any(|remark| remark.span == span);
        if remarks.len() <= most && !is_repeated() {
            remarks.push(Remark { severity, span, message: message.to_owned() });
        }
    }

    /// Whether the rest will be dropped, so that a lowering may as well stop.
    pub fn has_failed(&self) -> bool {
        self.failure.is_some()
    }

    /// For a lowering whose own allocation has failed.
    pub fn run_out_of_memory(&mut self) {
        self.note_allocation(Err(Stop::Allocation));
    }

    fn refuse(&mut self, message: String) {
        self.failure.get_or_insert(Failure::Limit(message, self.span.clone()));
    }

    #[inline]
    fn note_allocation(&mut self, outcome: Result<(), Stop>) {
        if outcome.is_err() {
            self.failure.get_or_insert(Failure::Allocation);
        }
    }
}

/// The instructions. [`Instruction`] says what each does.
impl Builder {
    #[inline(always)]
    fn emit(&mut self, instruction: Instruction) {
        debug_assert!(self.is_allowed(instruction), "{instruction:?} is no instruction of this machine");
        let starts_batch = self.parts.instructions.len().is_multiple_of(BATCH);
        if starts_batch && !self.make_room() {
            return;
        }
        let is_first = std::mem::take(&mut self.is_new_command);
        self.parts.instructions.push(instruction);
        self.parts.origins.push(Origin::new(self.span.clone(), is_first));
    }

    /// For the next batch of instructions. Returns whether it could.
    #[cold]
    fn make_room(&mut self) -> bool {
        if self.parts.instructions.len() == MAX_INSTRUCTIONS {
            self.refuse(format!("the program needs more than {MAX_INSTRUCTIONS} instructions"));
        }
        if !self.has_failed() {
            let reserved = self.reserve_batch();
            self.note_allocation(reserved);
        }
        !self.has_failed()
    }

    fn reserve_batch(&mut self) -> Result<(), Stop> {
        let Parts { instructions, origins, .. } = &mut self.parts;
        instructions.try_reserve(BATCH).map_err(|_| Stop::Allocation)?;
        origins.try_reserve(BATCH).map_err(|_| Stop::Allocation)?;
        probe_if_capped(HEADROOM + HEADROOM_PER_INSTRUCTION * instructions.len())
    }

    fn is_allowed(&self, instruction: Instruction) -> bool {
        let uses_cell = instruction.pointers().next().is_some();
        let is_assignment = matches!(instruction, Instruction::Copy(..) | Instruction::Compute(..));
        let needs_32_bits = uses_cell
            || matches!(instruction.target(), Some(Target::Character | Target::ErrorCharacter))
            || matches!(instruction, Instruction::Attempt(..))
            || matches!(instruction, Instruction::Compute(_, operation, ..) if operation.works_on_bits());
        let needs_assignment = uses_cell || instruction.reads_input();
        (is_assignment || !needs_assignment) && (self.word == Word::Int32 || !needs_32_bits)
    }

    #[inline]
    pub fn copy(&mut self, to: impl Into<Target>, from: impl Into<Operand>) {
        self.emit(Instruction::Copy(to.into(), from.into()));
    }

    #[inline]
    pub fn compute(
        &mut self,
        to: impl Into<Target>,
        operation: Operation,
        x: impl Into<Operand>,
        y: impl Into<Operand>,
    ) {
        self.emit(Instruction::Compute(to.into(), operation, x.into(), y.into()));
    }

    pub fn attempt(&mut self, to: Register, operation: Operation, x: Operand, y: Operand, overflow: Label) {
        assert!(matches!(operation, Operation::Add | Operation::Subtract | Operation::Multiply));
        self.emit(Instruction::Attempt(to, operation, x, y, overflow));
    }

    /// A place to jump to. It must be [bound](Self::bind) once, before or after the jumps.
    pub fn label(&mut self) -> Label {
        let added = try_push(&mut self.labels, UNBOUND);
        self.note_allocation(added);
        Label(self.labels.len().saturating_sub(1) as u32)
    }

    pub fn labels<const N: usize>(&mut self) -> [Label; N] {
        std::array::from_fn(|_| self.label())
    }

    /// Puts the label before the next instruction.
    pub fn bind(&mut self, label: Label) {
        if !self.has_failed() {
            self.labels[label.0 as usize] = self.parts.instructions.len() as u32;
        }
    }

    pub fn jump(&mut self, to: Label) {
        self.emit(Instruction::Jump(to));
    }

    pub fn jump_if(&mut self, x: Register, comparison: Comparison, y: impl Into<Operand>, to: Label) {
        self.emit(Instruction::Branch(comparison, x, y.into(), to));
    }

    /// The index must be within the table. Each switch has a table of its own, so code that needs one table in
    /// many places should jump to one switch.
    pub fn switch(&mut self, index: Register, table: Vec<Label>) {
        self.switches.push((self.parts.instructions.len(), table));
        self.emit(Instruction::Switch(index, self.switches.len() as u32 - 1));
    }

    pub fn push(&mut self, stack: Stack, value: impl Into<Operand>) {
        self.emit(Instruction::Push(stack, value.into()));
    }

    pub fn pop(&mut self, to: Register, stack: Stack) {
        self.emit(Instruction::Pop(to, stack));
    }

    pub fn dequeue(&mut self, to: Register, stack: Stack) {
        self.emit(Instruction::Dequeue(to, stack));
    }

    pub fn jump_if_empty(&mut self, stack: Stack, to: Label) {
        self.emit(Instruction::JumpIfEmpty(stack, to));
    }

    pub fn invoke(
        &mut self,
        to: Register,
        function: FunctionId,
        x: impl Into<Operand>,
        y: impl Into<Operand>,
    ) {
        self.emit(Instruction::Invoke(to, function, x.into(), y.into()));
    }

    /// Invokes a function, and drops its result.
    pub fn perform(&mut self, function: FunctionId, x: impl Into<Operand>, y: impl Into<Operand>) {
        let sink = self.sink.unwrap_or_else(|| self.temporary());
        self.sink = Some(sink);
        self.invoke(sink, function, x, y);
    }

    pub fn fault(&mut self, message: &'static str) {
        self.emit(Instruction::Fault(message));
    }

    /// A fault that is the text's own, whatever the state. `pxem check` reports it too.
    pub fn mistake(&mut self, message: &'static str) {
        self.remark(Severity::Error, self.span.clone(), message);
        self.fault(message);
    }

    pub fn end(&mut self) {
        self.emit(Instruction::End);
    }
}
