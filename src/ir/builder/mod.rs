//! What front ends write IR with.
//!
//! The builder folds each instruction as it comes, so that a front end can tell which way a branch
//! goes. It also keeps the *checkpoint*: the snapshot that guards exit to. That may lie many ops
//! back, since the interpreter can simply run them again. Any effect drops it, and a guard without
//! one is a panic, so no front end can resume from before an effect by mistake.

mod calls;
mod flow;
mod io;
mod ssa;

pub use flow::Path;
pub use ssa::Label;

use super::{
    Access, Binary, Cmp, Exit, Facts, Field, Frame, Function, Helper, Inst, Op, Pointer, Range, Reason,
    Simplified, Space, Terminator, Type, Value, Var,
};

/// In the size of a function, so many values that a snapshot or a terminator holds count as one instruction.
const VALUES_PER_INST: usize = 4;

#[derive(Clone, Copy)]
pub struct Settings {
    /// Whether to work out constants.
    pub fold: bool,
    /// Whether to track the range of each value.
    pub ranges: bool,
    /// Whether to move bytes of I/O with loads and stores, and not with helpers.
    pub inline_io: bool,
    /// Whether anything can interrupt a run, so that loops must look out for it.
    pub polls: bool,
    /// Whether a poll hands over to the interpreter, so that the run can be set aside there.
    pub pauses: bool,
}

pub struct Builder {
    /// The op of the source that instructions are now attributed to.
    pub pc: usize,
    function: Function,
    settings: Settings,
    facts: Facts,
    /// The path that instructions are now added to.
    path: Path,
    size: usize,
}

impl Builder {
    pub fn new(settings: Settings, pc: usize) -> Self {
        let mut function = Function::default();
        let path = Path::at(function.new_block());
        let facts = Facts::new(&function, settings.fold, settings.ranges);
        Self { pc, function, settings, facts, path, size: 0 }
    }

    pub fn finish(self) -> Function {
        self.function
    }

    /// The instructions, blocks and saved values so far. Compiling takes time in step with this.
    pub fn size(&self) -> usize {
        self.size
    }

    pub fn range(&self, value: Value) -> Range {
        self.facts.range(value)
    }

    /// The outcome of a comparison, if it is certain here.
    pub fn decide(&self, cmp: Cmp, a: Value, b: Value) -> Option<bool> {
        self.facts.decide(cmp, a, b)
    }

    /// Tells the builder something that follows from the language.
    pub fn narrow(&mut self, value: Value, range: Range) {
        self.facts.narrow(value, range);
    }

    /// The same, for a value that has just been made. That holds on every path.
    pub fn define(&mut self, value: Value, range: Range) {
        if let Value::Var(var) = value {
            self.facts.define(var, range);
        }
    }

    fn new_var(&mut self, ty: Type) -> Var {
        self.facts.declare(ty);
        self.function.types.add(ty)
    }

    /// Adds a parameter to the function. That must come before anything else.
    pub fn param(&mut self, ty: Type) -> Value {
        let var = self.new_var(ty);
        self.function.blocks[self.path.block].params.push(var);
        var.into()
    }

    /// Adds an instruction, unless it folds away. Returns the result, which may be a value that already
    /// exists. An instruction that has no result gives zero.
    fn emit(&mut self, op: Op, ty: Type, args: &[Value], result: Option<Type>, exit: Option<Exit>) -> Value {
        let result = result.map(|ty| self.new_var(ty));
        let mut inst = Inst { exit, ..Inst::new(op, ty, args, result, self.pc as u32) };
        match self.facts.simplify(&mut inst) {
            Simplified::Replaced(value) => return value,
            Simplified::Removed => {}
            Simplified::Kept => self.append(inst),
        }
        result.map_or(Value::Const(0), Value::Var)
    }

    fn append(&mut self, inst: Inst) {
        // Resuming from the checkpoint would now do the effect twice.
        if inst.has_effect() {
            self.path.checkpoint = None;
        }
        if inst.is_code() {
            self.size += 1 + usize::from(inst.exit.is_some());
        } else {
            self.size += inst.args.len() / VALUES_PER_INST;
        }
        self.function.blocks[self.path.block].insts.push(inst);
    }

    fn end_block(&mut self, end: Terminator) {
        self.size += 1 + end.args().len() / VALUES_PER_INST;
        let block = &mut self.function.blocks[self.path.block];
        block.end = end;
        block.pc = self.pc as u32;
    }

    pub fn binary(&mut self, binary: Binary, ty: Type, a: Value, b: Value) -> Value {
        self.emit(Op::Binary(binary), ty, &[a, b], Some(ty), None)
    }

    /// Exits on overflow.
    pub fn checked(
        &mut self,
        binary: Binary,
        ty: Type,
        a: Value,
        b: Value,
        reason: &'static Reason,
    ) -> Value {
        self.emit(Op::Checked(binary), ty, &[a, b], Some(ty), Some(self.side_exit(reason)))
    }

    pub fn abs(&mut self, ty: Type, value: Value) -> Value {
        self.emit(Op::Abs, ty, &[value], Some(ty), None)
    }

    /// Truncates, or extends with zeros.
    pub fn convert(&mut self, from: Type, to: Type, value: Value) -> Value {
        if from == to { value } else { self.emit(Op::Convert, from, &[value], Some(to), None) }
    }

    /// 1 if the comparison holds, and else 0.
    pub fn compare(&mut self, cmp: Cmp, ty: Type, a: Value, b: Value) -> Value {
        self.emit(Op::Select(cmp), ty, &[a, b, 1.into(), 0.into()], Some(ty), None)
    }

    /// A pointer as one value.
    pub fn address(&mut self, pointer: Pointer) -> Value {
        match pointer.offset {
            0 => self.facts.operand(pointer.base),
            offset => self.binary(Binary::Add, Type::I64, pointer.base, i64::from(offset).into()),
        }
    }

    /// `index` counts in cells of this type.
    pub fn load(&mut self, ty: Type, from: Pointer, index: Option<Value>) -> Value {
        let load = Op::Load(Access { space: Space::Cells, offset: from.offset });
        match index {
            Some(index) => self.emit(load, ty, &[from.base, index], Some(ty), None),
            None => self.emit(load, ty, &[from.base], Some(ty), None),
        }
    }

    /// See [`Space::PaddedCells`].
    pub fn load_padded(&mut self, ty: Type, from: Pointer, index: Value) -> Value {
        let load = Op::Load(Access { space: Space::PaddedCells, offset: from.offset });
        self.emit(load, ty, &[from.base, index], Some(ty), None)
    }

    pub fn store(&mut self, ty: Type, to: Pointer, index: Option<Value>, value: Value) {
        let store = Op::Store(Access { space: Space::Cells, offset: to.offset });
        match index {
            Some(index) => self.emit(store, ty, &[value, to.base, index], None, None),
            None => self.emit(store, ty, &[value, to.base], None, None),
        };
    }

    pub fn get(&mut self, field: &'static Field, ty: Type) -> Value {
        self.emit(Op::Get(field), ty, &[], Some(ty), None)
    }

    pub fn set(&mut self, field: &'static Field, ty: Type, value: Value) {
        self.emit(Op::Set(field), ty, &[value], None, None);
    }

    /// Arguments are sign-extended to words, and the result is truncated to `ty`.
    pub fn helper(&mut self, helper: &'static Helper, args: &[Value], ty: Type) -> Value {
        self.emit(Op::Helper(helper), ty, args, Some(ty), None)
    }

    fn snapshot(&mut self, pc: usize, layout: u64, values: &[Pointer], is_waiting: bool) -> Var {
        // A caller that waits has passed the cursors on to its callee.
        let cursors = if is_waiting { [None; 2] } else { self.path.cursors };
        // The frame keeps the constant part of each value, so no code has to add it.
        let pointers =
            values.iter().chain(cursors.iter().flatten()).map(|&pointer| self.facts.rebase(pointer));
        let (args, offsets): (Vec<_>, _) = pointers.map(|pointer| (pointer.base, pointer.offset)).unzip();
        let frame =
            Frame { pc, layout, offsets, cursors: cursors.map(|cursor| cursor.is_some()), is_waiting };
        let op = Op::Snapshot(self.function.frames.add(frame));
        self.emit(op, Type::Snapshot, &args, Some(Type::Snapshot), None).var().expect("it is never folded")
    }

    pub fn has_checkpoint(&self) -> bool {
        self.path.checkpoint.is_some()
    }

    /// Gives guards somewhere to exit to: the state before the current op.
    pub fn checkpoint(&mut self, layout: u64, values: &[Pointer]) {
        self.path.checkpoint = Some(self.snapshot(self.pc, layout, values, false));
    }

    pub fn drop_checkpoint(&mut self) {
        self.path.checkpoint = None;
    }

    fn side_exit(&self, reason: &'static Reason) -> Exit {
        Exit::to(self.path.checkpoint.expect("no op guards after its own effects"), reason)
    }

    /// Makes a comparison hold from here on, with a guard unless it is known to.
    pub fn guard(&mut self, cmp: Cmp, ty: Type, a: Value, b: Value, reason: &'static Reason) {
        if self.decide(cmp, a, b) != Some(true) {
            self.emit(Op::Guard(cmp), ty, &[a, b], None, Some(self.side_exit(reason)));
        }
    }

    /// See [`Op::Bounds`].
    pub fn guard_bounds(&mut self, ty: Type, index: Value, length: Value, reason: &'static Reason) {
        self.emit(Op::Bounds, ty, &[index, length], None, Some(self.side_exit(reason)));
    }

    /// See [`Op::Fits`].
    pub fn guard_fits(&mut self, word: Value) {
        self.emit(Op::Fits, Type::I64, &[word], None, Some(self.side_exit(Reason::BIG)));
    }

    /// Ends the run unless a helper's result is at least this. The helper has recorded why.
    pub fn require_success(&mut self, ty: Type, result: Value, least: i64) {
        let exit = Exit { reason: Reason::HELPER, snapshot: None };
        self.emit(Op::Guard(Cmp::Ge), ty, &[result, least.into()], None, Some(exit));
    }
}
