//! One function under construction, and moving values between its locals, memory and the operand stack.

use wasm_encoder::{BlockType, BranchHint, InstructionSink, MemArg, MemArgTarget};

use super::locals::{CONTEXT, Locals};
use super::nesting::Nesting;
use super::region::Region;
use super::signatures::Signatures;
use crate::backend::Exits;
use crate::backend::exits::{self, Snapshots};
use crate::ir::{BlockId, Field, Function, FunctionId, Table, Type, Value, Var};

/// The type of a pointer in Rust's own structures.
pub const POINTER: Type = Type::I32;

pub struct Body<'a> {
    pub region: &'a Region<'a>,
    pub id: FunctionId,
    pub function: &'a Function,
    pub signatures: &'a mut Signatures,
    pub exits: &'a mut Exits,
    pub snapshots: Snapshots<'a>,
    pub nesting: Nesting,
    pub locals: Locals,
    /// How many `block`s, `loop`s and `if`s are open. A jump names its target by the number that it leaves.
    pub depth: u32,
    /// For each block of ours, that depth just inside the `block` that ends before it, or the `loop` that it starts.
    pub label_depth: Table<BlockId, u32>,
    pub code: wasm_encoder::Function,
    pub hints: Vec<BranchHint>,
}

impl<'a> Body<'a> {
    pub fn new(
        region: &'a Region<'a>,
        id: FunctionId,
        signatures: &'a mut Signatures,
        exits: &'a mut Exits,
    ) -> Self {
        let function = &region.functions[id].function;
        let snapshots = exits::snapshots(function);
        let nesting = Nesting::of(function);
        let locals = Locals::allocate(function, &nesting, &snapshots);
        Self {
            region,
            id,
            function,
            signatures,
            exits,
            snapshots,
            nesting,
            depth: 0,
            label_depth: function.blocks.parallel(0),
            code: wasm_encoder::Function::new_with_locals_types(locals.declared()),
            locals,
            hints: Vec::new(),
        }
    }

    pub fn ins(&mut self) -> InstructionSink<'_> {
        self.code.instructions()
    }

    /// Tells the browser which way the next instruction mostly goes.
    pub fn hint(&mut self, is_taken: bool) {
        let offset = self.code.byte_len() as u32;
        self.hints.push(BranchHint { branch_func_offset: offset, branch_hint_value: is_taken.into() });
    }

    /// Pops a condition that seldom holds, and does the work if it does.
    pub fn rarely(&mut self, work: impl FnOnce(&mut Self)) {
        self.hint(false);
        self.ins().if_(BlockType::Empty);
        self.depth += 1;
        work(self);
        self.depth -= 1;
        self.ins().end();
    }

    /// A constant counts as a word.
    pub fn type_of(&self, value: Value) -> Type {
        value.var().map_or(Type::I64, |var| self.function.types[var])
    }

    /// `ty` is the type to give a constant. The bits of an `i32` beyond a narrow type may be anything.
    pub fn push(&mut self, value: Value, ty: Type) {
        let mut code = self.code.instructions();
        match value {
            Value::Const(constant) if ty == Type::I64 => code.i64_const(constant),
            Value::Const(constant) => code.i32_const(constant as i32),
            Value::Var(var) => {
                code.local_get(self.locals.of[var].expect("a variable that is used has a local"))
            }
        };
    }

    pub fn pop_into(&mut self, var: Option<Var>) {
        match var.and_then(|var| self.locals.of[var]) {
            Some(local) => self.ins().local_set(local),
            None => self.ins().drop(),
        };
    }

    /// Pops an address. A narrow value is extended with zeros.
    pub fn load(&mut self, ty: Type, offset: usize) {
        let at = memory_at(offset);
        match ty {
            Type::I8 => self.ins().i32_load8_u(at),
            Type::I16 => self.ins().i32_load16_u(at),
            Type::I32 => self.ins().i32_load(at),
            Type::I64 | Type::Snapshot => self.ins().i64_load(at),
            Type::Vector => self.ins().v128_load(at),
        };
    }

    /// Pops a value, and then an address.
    pub fn store(&mut self, ty: Type, offset: usize) {
        let at = memory_at(offset);
        match ty {
            Type::I8 => self.ins().i32_store8(at),
            Type::I16 => self.ins().i32_store16(at),
            Type::I32 => self.ins().i32_store(at),
            Type::I64 | Type::Snapshot => self.ins().i64_store(at),
            Type::Vector => self.ins().v128_store(at),
        };
    }

    /// A pointer is extended with its sign, since some such fields are distances, which may be negative. The
    /// memory has less than 2 GiB, so no address is.
    pub fn load_field(&mut self, field: &Field, ty: Type) {
        self.ins().local_get(CONTEXT);
        if ty.bytes() > field.bytes {
            self.ins().i64_load32_s(memory_at(field.offset as usize));
        } else {
            self.load(ty, field.offset as usize);
        }
    }

    pub fn store_field(&mut self, field: &Field, ty: Type, value: Value) {
        self.ins().local_get(CONTEXT);
        self.push(value, ty);
        if ty.bytes() > field.bytes {
            self.ins().i64_store32(memory_at(field.offset as usize));
        } else {
            self.store(ty, field.offset as usize);
        }
    }
}

/// It promises no alignment.
pub fn memory_at(offset: usize) -> MemArg {
    MemArg { offset: offset as u64, align: 0, target: MemArgTarget::Memory(0), ordering: None }
}
