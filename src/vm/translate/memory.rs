//! `inline-memory`: one comparison for an array, and a walk down the tree for the rest.
//!
//! An instruction allows only for the parts of memory that it has been seen to use, and exits for any
//! other. With no second path to rejoin, one check then vouches for every later access to that cell.

use std::mem::offset_of;

use super::Translator;
use crate::Pass;
use crate::ir::{Binary, Builder, Cause, Cmp, Field, Pointer, Range, Reason, Type, Value};
use crate::vm::frontend::{LOW_ARRAY, LOW_LENGTH, State};
use crate::vm::helpers;
use crate::vm::machine::seen;
use crate::vm::memory::{NODE_BITS, Side};

const CELL: Type = Type::I32;

const BEYOND_ARRAY: &Reason = &Reason::new("beyond-array", Cause::Profile);
const NEW_MEMORY: &Reason = &Reason::new("new-memory", Cause::Service);

const LOW: [&Field; 2] = [LOW_ARRAY, LOW_LENGTH];
const HIGH: [&Field; 2] = [
    &Field::of_state("high-array", offset_of!(State, memory.arrays) + size_of::<usize>()),
    &Field::of_state("high-length", offset_of!(State, memory.lengths) + size_of::<i32>()),
];
const ROOTS: &Field = &Field::of_state("roots", offset_of!(State, memory.roots));
const NODES: &Field = &Field::of_state("nodes", offset_of!(State, memory.nodes));

#[derive(Clone, Copy)]
pub struct Array {
    base: Value,
    length: Value,
}

impl Array {
    /// Saying its least length in the IR lets `ranges` drop the checks that the builder cannot.
    pub fn low(ir: &mut Builder, least: usize) -> Self {
        let Self { base, length } = Self::get(ir, LOW);
        Self {
            base,
            length: if least > 0 {
                ir.binary(Binary::Max, CELL, length, Value::Const(least as i64))
            } else {
                length
            },
        }
    }

    fn get(ir: &mut Builder, [base, length]: [&'static Field; 2]) -> Self {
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
            self.ir.io_helper(helpers::STORE, &[address, value, Value::Const(self.ir.pc as i64)], CELL, 0);
        }
    }

    /// Exits unless it is the address of a cell, and cannot be that of a register.
    fn guard_address(&mut self, address: Value) {
        let layout = &self.code.parts.memory;
        let Some(size) = layout.size else { return self.guard(Cmp::Ge, address, 0.into(), Reason::FAULT) };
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

    fn access(&mut self, address: Value, value: Option<Value>) -> Value {
        let low = Pointer::from(self.low.base);
        let layout = &self.code.parts.memory;
        match layout.size {
            // The region's entry demands so long an array.
            None if Range::new(0, self.plan.reserved as i64 - 1).contains(self.ir.range(address)) => {
                transfer(&mut self.ir, low, address, value)
            }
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

    fn access_sparse(&mut self, address: Value, value: Option<Value>) -> Value {
        self.expect_exit();
        let uses_high = self.has_seen(seen::HIGH);
        let uses_tree = self.has_seen(seen::TREE);
        let walks = uses_tree || (value.is_none() && self.has_seen(seen::ABSENT));
        // The arrays to try first. A tree may grow into either, so a walk comes after both.
        let sides: &[Side] = match (uses_high, walks) {
            (false, false) => &[],
            (true, false) => &[Side::High],
            (true, true) => &[Side::High, Side::Low],
            (false, true) => &[Side::Low, Side::High],
        };
        if !sides.is_empty() {
            self.guard_address(address);
        }
        let mut done = Vec::new();
        for &side in sides {
            let (array, index) = match side {
                Side::Low => (self.low, address),
                Side::High => (
                    Array::get(&mut self.ir, HIGH),
                    self.ir.binary(Binary::Sub, CELL, i64::from(i32::MAX).into(), address),
                ),
            };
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
        let (base, index) = if walks {
            self.walk(address, value.is_some())
        } else {
            self.ir.guard_bounds(CELL, address, self.low.length, BEYOND_ARRAY);
            (self.low.base, address)
        };
        let result = transfer(&mut self.ir, base.into(), index, value);
        done.push((self.ir.suspend(), vec![result.into()]));
        self.ir.merge(done, &[CELL])[0].base
    }

    /// The array of nodes, and the index of a cell in it.
    fn walk(&mut self, pointer: Value, writes: bool) -> (Value, Value) {
        self.needs_tree = true;
        let ir = &mut self.ir;
        let roots = ir.get(ROOTS, Type::I64);
        let nodes = ir.get(NODES, Type::I64);
        let bits = Value::Const(NODE_BITS.into());
        let within = |ir: &mut Builder, node, number| {
            let offset = ir.binary(Binary::And, CELL, number, ((1 << NODE_BITS) - 1).into());
            ir.binary(Binary::Add, CELL, node, offset)
        };
        let leaf_number = ir.binary(Binary::Shift, CELL, pointer, bits);
        let branch_number = ir.binary(Binary::Shift, CELL, leaf_number, bits);
        let branch = ir.load(CELL, roots.into(), Some(branch_number));
        let entry = within(ir, branch, leaf_number);
        let leaf = ir.load(CELL, nodes.into(), Some(entry));
        if writes {
            ir.guard(Cmp::Ne, CELL, leaf, 0.into(), NEW_MEMORY);
        }
        (nodes, within(ir, leaf, pointer))
    }
}
