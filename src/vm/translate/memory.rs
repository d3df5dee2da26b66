//! `inline-memory`: one comparison for an array, and a walk down the tree for the rest.
//!
//! An instruction allows only for the parts of memory that it has been seen to use, and exits for any
//! other. With no second path to rejoin, one check then vouches for every later access to that cell.

use super::Translator;
use crate::Pass;
use crate::ir::{Binary, Builder, Cause, Cmp, Field, Pointer, Range, Reason, Type, Value};
use crate::vm::helpers;
use crate::vm::machine::seen;
use crate::vm::memory::{NODE_BITS, Side};
use crate::vm::state::{HIGH_ARRAY, HIGH_LENGTH, LOW_ARRAY, LOW_LENGTH, NODES, ROOTS};

const CELL: Type = Type::I32;

const BEYOND_ARRAY: &Reason = &Reason::new("beyond-array", Cause::Profile);
const NEW_MEMORY: &Reason = &Reason::new("new-memory", Cause::Service);

/// It is at index 0 of the high array.
const LAST_ADDRESS: i32 = i32::MAX;

/// One of the two arrays of memory.
#[derive(Clone, Copy)]
pub struct Array {
    base: Value,
    length: Value,
}

impl Array {
    /// Saying its least length in the IR lets `ranges` drop the checks that the builder cannot.
    pub fn low(ir: &mut Builder, least: usize) -> Self {
        let mut array = Self::get(ir, LOW_ARRAY, LOW_LENGTH);
        if least > 0 {
            array.length = ir.binary(Binary::Max, CELL, array.length, Value::Const(least as i64));
        }
        array
    }

    fn get(ir: &mut Builder, base: &'static Field, length: &'static Field) -> Self {
        Self { base: ir.get(base, Type::I64), length: ir.get(length, CELL) }
    }
}

/// Stores the value if there is one, and else loads. Each path does that itself, so that it keeps its
/// addressing mode.
fn transfer(ir: &mut Builder, array: Pointer, index: Value, value: Option<Value>) -> Value {
    match value {
        Some(value) => {
            ir.store(CELL, array, Some(index), value);
            Value::Const(0)
        }
        None => ir.load(CELL, array, Some(index)),
    }
}

impl Translator<'_> {
    pub(super) fn load(&mut self, address: Value) -> Value {
        if self.job.runs(Pass::InlineMemory) {
            return self.access(address, None);
        }
        self.guard_address(address);
        self.ir.helper(helpers::LOAD, &[address], CELL)
    }

    pub(super) fn store(&mut self, address: Value, value: Value) {
        if self.job.runs(Pass::InlineMemory) {
            self.access(address, Some(value));
        } else {
            self.guard_address(address);
            let pc = Value::Const(self.ir.pc as i64);
            self.ir.io_helper(helpers::STORE, &[address, value, pc], CELL, 0);
        }
    }

    /// Exits unless it is the address of a cell, and cannot be that of a register.
    fn guard_address(&mut self, address: Value) {
        let layout = &self.code.parts.memory;
        let Some(size) = layout.size else {
            // Sparse memory has every address that is not negative.
            return self.guard(Cmp::Ge, address, 0.into(), Reason::FAULT);
        };
        self.guard_below(address, size as i64, BEYOND_ARRAY);
        let mapped = layout.mapped_addresses();
        if !mapped.is_empty() {
            // Taken as unsigned, the distance is small only for an address among the registers.
            let distance = self.ir.binary(Binary::Sub, CELL, address, i64::from(mapped.start).into());
            let distance = self.ir.convert(CELL, Type::I64, distance);
            self.expect_exit();
            self.ir.guard(Cmp::Ge, Type::I64, distance, (mapped.len() as i64).into(), BEYOND_ARRAY);
        }
    }

    /// Stores the value if there is one, and else loads.
    fn access(&mut self, address: Value, value: Option<Value>) -> Value {
        let low = Pointer::from(self.low.base);
        let layout = &self.code.parts.memory;
        let reserved = Range::new(0, self.plan.reserved as i64 - 1);
        match layout.size {
            // The region's entry demands so long an array.
            None if reserved.contains(self.ir.range(address)) => transfer(&mut self.ir, low, address, value),
            None => self.access_sparse(address, value),
            Some(_) if self.has_seen(seen::LOW) => {
                self.guard_address(address);
                transfer(&mut self.ir, low, address, value)
            }
            // One comparison shows that the address is above the registers and within memory.
            Some(size) => {
                let first = layout.mapped_addresses().end;
                let index = self.ir.binary(Binary::Sub, CELL, address, i64::from(first).into());
                self.guard_below(index, size as i64 - i64::from(first), BEYOND_ARRAY);
                transfer(&mut self.ir, low.plus(first * CELL.bytes()), index, value)
            }
        }
    }

    /// Tries each part of memory that the instruction may use, in turn:
    ///
    /// | It has used | The order | Any other address |
    /// |---|---|---|
    /// | The low array | low | Exits |
    /// | The high array | high, low | Exits |
    /// | The tree | low, high, tree | Exits if it is negative, or is written and has no cell |
    /// | Both of those | high, low, tree | The same |
    fn access_sparse(&mut self, address: Value, value: Option<Value>) -> Value {
        self.expect_exit();
        let is_store = value.is_some();
        let uses_high = self.has_seen(seen::HIGH);
        let uses_tree = self.has_seen(seen::TREE);
        let walks = uses_tree || (!is_store && self.has_seen(seen::ABSENT));
        // The arrays that get a branch. Either may have grown over a leaf, so a walk comes after both.
        let sides: &[Side] = match (uses_high, walks) {
            (false, false) => &[],
            (true, false) => &[Side::High],
            (true, true) => &[Side::High, Side::Low],
            (false, true) => &[Side::Low, Side::High],
        };
        // Those branches compare with a sign, and the walk has no check at all.
        if !sides.is_empty() {
            self.guard_address(address);
        }

        // Each path that has made the access, with what it has loaded.
        let mut done = Vec::new();
        for &side in sides {
            let (array, index) = self.locate_in(side, address);
            let beyond = self.ir.branch(Cmp::Lt, CELL, index, array.length);
            if side == Side::High && !uses_high {
                self.ir.mark_cold();
            }
            let result = transfer(&mut self.ir, array.base.into(), index, value);
            done.push((self.ir.suspend(), vec![result.into()]));
            self.ir.resume(beyond);
            if walks && !uses_tree {
                self.ir.mark_cold();
            }
        }

        // The last part has no other to fall back on.
        let result = if walks {
            let (nodes, index) = self.walk(address, is_store);
            transfer(&mut self.ir, nodes.into(), index, value)
        } else {
            self.ir.guard_bounds(CELL, address, self.low.length, BEYOND_ARRAY);
            transfer(&mut self.ir, self.low.base.into(), address, value)
        };
        done.push((self.ir.suspend(), vec![result.into()]));
        let merged = self.ir.merge(done, &[CELL]);
        merged[0].base
    }

    /// The array on one side, and the index that an address would have in it.
    fn locate_in(&mut self, side: Side, address: Value) -> (Array, Value) {
        if side == Side::Low {
            return (self.low, address);
        }
        let array = Array::get(&mut self.ir, HIGH_ARRAY, HIGH_LENGTH);
        let index = self.ir.binary(Binary::Sub, CELL, i64::from(LAST_ADDRESS).into(), address);
        (array, index)
    }

    /// Goes down the [tree](crate::vm::memory). Returns the array of nodes, and the index of the cell in that.
    fn walk(&mut self, address: Value, is_store: bool) -> (Value, Value) {
        self.needs_tree = true;
        let ir = &mut self.ir;
        let roots = ir.get(ROOTS, Type::I64);
        let nodes = ir.get(NODES, Type::I64);
        let bits = Value::Const(NODE_BITS.into());
        // The index of the entry of a node that the lowest bits of a number pick.
        let within = |ir: &mut Builder, node, number| {
            let offset = ir.binary(Binary::And, CELL, number, ((1 << NODE_BITS) - 1).into());
            ir.binary(Binary::Add, CELL, node, offset)
        };
        let leaf_number = ir.binary(Binary::Shift, CELL, address, bits);
        let branch_number = ir.binary(Binary::Shift, CELL, leaf_number, bits);
        let branch = ir.load(CELL, roots.into(), Some(branch_number));
        let entry = within(ir, branch, leaf_number);
        let leaf = ir.load(CELL, nodes.into(), Some(entry));
        // A load may end in the node of zeros. A store needs a real leaf, which only the interpreter can make.
        if is_store {
            ir.guard(Cmp::Ne, CELL, leaf, 0.into(), NEW_MEMORY);
        }
        (nodes, within(ir, leaf, address))
    }
}
