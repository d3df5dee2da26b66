//! Memory access, inline: one comparison for the array, and a walk down the tree for the rest.
//!
//! Until a region has been seen to need the tree, it exits instead. With no second path to rejoin,
//! one comparison then vouches for every later access to that cell.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::I32;
use cranelift_codegen::ir::{InstBuilder, Value};

use super::Lowering;
use crate::jit::{Emitter, WORD};
use crate::pixiedust::code::{Instruction, Operand, Operation, Register, Target};
use crate::pixiedust::memory::NODE_BITS;
use crate::pixiedust::native::{Context, Reason};

/// The address of element `index`, which is unsigned, in an array of 32-bit values.
fn element(emit: &mut Emitter<'_>, base: Value, index: Value) -> Value {
    let (index, two) = (emit.ins().uextend(WORD, index), emit.constant(I32, 2));
    let bytes = emit.ins().ishl(index, two);
    emit.ins().iadd(base, bytes)
}

impl Lowering<'_, '_> {
    pub(super) fn load_cell(&mut self) -> Value {
        self.access(false, |emit, address| vec![emit.load(I32, address, 0)])[0]
    }

    pub(super) fn store_cell(&mut self, value: Value) {
        self.access(true, |emit, address| {
            emit.store(value, address, 0);
            Vec::new()
        });
    }

    /// Keeps what is known of the pointer through an instruction that steps it by a constant.
    pub(super) fn follow_pointer(&mut self, instruction: Instruction) {
        const POINTER: Operand = Operand::Register(Register::Pointer);
        let step = match instruction {
            _ if instruction.target() != Some(Target::Register(Register::Pointer)) => return,
            Instruction::Compute(_, Operation::Add, POINTER, Operand::Literal(step)) => step,
            Instruction::Compute(_, Operation::Subtract, POINTER, Operand::Literal(step)) => {
                step.wrapping_neg()
            }
            _ => return self.checked.clear(),
        };
        self.checked.iter_mut().for_each(|offset| *offset = offset.wrapping_sub(step));
    }

    /// Emits `action` on each of the two paths, so that the array's path keeps its addressing mode.
    fn access(&mut self, writes: bool, action: impl Fn(&mut Emitter<'_>, Value) -> Vec<Value>) -> Vec<Value> {
        let (pointer, array, length) = (
            self.get(self.registers[Register::Pointer as usize]),
            self.get(self.array),
            self.get(self.length),
        );
        // Unsigned, a negative pointer is beyond any array.
        let index = self.emit.ins().uextend(WORD, pointer);
        let in_array = self.emit.ins().icmp(IntCC::UnsignedLessThan, index, length);
        if !self.region.walks_tree {
            if !self.checked.contains(&0) {
                self.exit_unless(in_array, true, Reason::BeyondArray);
                self.checked.push(0);
            }
            let address = element(self.emit, array, pointer);
            return action(self.emit, address);
        }
        let (tree, done) = (self.emit.create_block(), self.emit.create_block());
        self.emit.require(in_array, true, tree, &[]);
        let address = element(self.emit, array, pointer);
        let results = action(self.emit, address);
        self.emit.jump(done, &results);

        self.emit.switch_to_block(tree);
        let address = self.walk(pointer, writes);
        let results = action(self.emit, address);
        self.emit.jump(done, &results);

        self.emit.switch_to_block(done);
        results.iter().map(|_| self.emit.append_block_param(done, I32)).collect()
    }

    fn walk(&mut self, pointer: Value, writes: bool) -> Value {
        let zero = self.emit.constant(I32, 0);
        let negative = self.emit.ins().icmp(IntCC::SignedLessThan, pointer, zero);
        self.exit_unless(negative, false, Reason::Fault);

        let emit = &mut *self.emit;
        let roots = emit.load(WORD, self.context, offset_of!(Context, memory.roots) as i32);
        let nodes = emit.load(WORD, self.context, offset_of!(Context, memory.nodes) as i32);
        let (bits, mask) = (emit.constant(I32, NODE_BITS.into()), emit.constant(I32, (1 << NODE_BITS) - 1));
        let within = |emit: &mut Emitter<'_>, node, number| {
            let offset = emit.ins().band(number, mask);
            let index = emit.ins().iadd(node, offset);
            element(emit, nodes, index)
        };
        let leaf_number = emit.ins().ushr(pointer, bits);
        let branch_number = emit.ins().ushr(leaf_number, bits);
        let root = element(emit, roots, branch_number);
        let branch = emit.load(I32, root, 0);
        let entry = within(emit, branch, leaf_number);
        let leaf = emit.load(I32, entry, 0);
        if writes {
            self.exit_unless(leaf, true, Reason::NewMemory);
        }
        within(self.emit, leaf, pointer)
    }
}
