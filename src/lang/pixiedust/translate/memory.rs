//! `inline-memory`: one comparison for an array, and a walk down the tree for the rest.
//!
//! An instruction allows only for the parts of memory that it has been seen to use, and exits for any
//! other. With no second path to rejoin, one check then vouches for every later access to that cell.

use std::mem::offset_of;

use super::{CELL, Translator};
use crate::Pass;
use crate::ir::{Binary, Builder, Cause, Cmp, Field, Pointer, Range, Reason, Type, Value};
use crate::lang::pixiedust::code::Register;
use crate::lang::pixiedust::frontend::{LOW_ARRAY, LOW_LENGTH, State};
use crate::lang::pixiedust::helpers;
use crate::lang::pixiedust::machine::seen;
use crate::lang::pixiedust::memory::{NODE_BITS, Side};

const BEYOND_ARRAY: &Reason = &Reason::new("beyond-array", Cause::Profile);
const NEW_MEMORY: &Reason = &Reason::new("new-memory", Cause::Service);

const LOW: [&Field; 2] = [LOW_ARRAY, LOW_LENGTH];
const HIGH: [&Field; 2] = [
    &Field::of_state("high-array", offset_of!(State, memory.arrays) + 8),
    &Field::of_state("high-length", offset_of!(State, memory.lengths) + 4),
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

impl Translator<'_> {
    fn pointer(&self) -> Value {
        self.registers[Register::Pointer as usize]
    }

    /// Whether the current access needs no check, because the region's entry demands so long an array.
    pub(super) fn is_in_low_array(&self) -> bool {
        self.job.runs(Pass::InlineMemory)
            && Range::new(0, self.plan.reserved as i64 - 1).contains(self.ir.range(self.pointer()))
    }

    pub(super) fn load(&mut self) -> Value {
        if !self.job.runs(Pass::InlineMemory) {
            self.ir.guard(Cmp::Ge, CELL, self.pointer(), 0.into(), Reason::FAULT);
            return self.ir.helper(helpers::LOAD, &[self.pointer()], CELL);
        }
        self.access(None)
    }

    pub(super) fn store(&mut self, value: Value) {
        if self.job.runs(Pass::InlineMemory) {
            self.access(Some(value));
        } else {
            self.ir.guard(Cmp::Ge, CELL, self.pointer(), 0.into(), Reason::FAULT);
            self.ir.io_helper(
                helpers::STORE,
                &[self.pointer(), value, Value::Const(self.ir.pc as i64)],
                CELL,
                0,
            );
        }
    }

    /// Stores the value if there is one, and else loads. Each path does that itself, so that it keeps
    /// its addressing mode.
    fn access(&mut self, value: Option<Value>) -> Value {
        let (pointer, low, mut done) = (self.pointer(), self.low, Vec::new());
        let finish = |ir: &mut Builder, base: Value, index| match value {
            Some(value) => {
                ir.store(CELL, base.into(), Some(index), value);
                Value::Const(0)
            }
            None => ir.load(CELL, base.into(), Some(index)),
        };
        if self.is_in_low_array() {
            return finish(&mut self.ir, low.base, pointer);
        }
        let (uses_high, uses_tree) = (self.has_seen(seen::HIGH), self.has_seen(seen::TREE));
        let walks = uses_tree || (value.is_none() && self.has_seen(seen::ABSENT));
        // A tree may grow into either array, so a walk comes after both.
        let sides: &[Side] = match (uses_high, walks) {
            (false, false) => &[],
            (true, false) => &[Side::High],
            (true, true) => &[Side::High, Side::Low],
            (false, true) => &[Side::Low, Side::High],
        };
        if !sides.is_empty() {
            self.ir.guard(Cmp::Ge, CELL, pointer, 0.into(), Reason::FAULT);
        }
        for &side in sides {
            let (array, index) = match side {
                Side::Low => (low, pointer),
                Side::High => (
                    Array::get(&mut self.ir, HIGH),
                    self.ir.binary(Binary::Sub, CELL, i64::from(i32::MAX).into(), pointer),
                ),
            };
            let (beyond, is_unlikely) =
                (self.ir.branch(Cmp::Lt, CELL, index, array.length), side == Side::High && !uses_high);
            if is_unlikely {
                self.ir.mark_cold();
            }
            let result = vec![Pointer::from(finish(&mut self.ir, array.base, index))];
            done.push((self.ir.suspend(), result));
            self.ir.resume(beyond);
            if walks && !uses_tree {
                self.ir.mark_cold();
            }
        }
        let (base, index) = if walks {
            self.walk(pointer, value.is_some())
        } else {
            self.ir.guard_bounds(CELL, pointer, low.length, BEYOND_ARRAY);
            (low.base, pointer)
        };
        let result = vec![Pointer::from(finish(&mut self.ir, base, index))];
        done.push((self.ir.suspend(), result));
        self.ir.merge(done, &[CELL])[0].base
    }

    fn walk(&mut self, pointer: Value, writes: bool) -> (Value, Value) {
        self.needs_tree = true;
        let ir = &mut self.ir;
        let (roots, nodes, bits) =
            (ir.get(ROOTS, Type::I64), ir.get(NODES, Type::I64), Value::Const(NODE_BITS.into()));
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
