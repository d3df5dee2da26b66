//! The templates of branches and of jumps through tables.

use super::{FIRST, SECOND, Writer, arithmetic};
use crate::backend::template::{self, Arithmetic, Condition, Instructions, Label, Memory, Reg};
use crate::ir::Type;
use crate::vm::bytecode::{Instruction, TableEntry};
use crate::vm::searches::{FlagJump, Search};
use crate::vm::{Operand, Operation, Register, Target};

impl Writer<'_, '_> {
    /// A comparison and the jump on its result become one branch, if the code at the target does not read that
    /// result. Returns whether the instruction is the first of such a pair, and both have been written.
    ///
    /// ```text
    ///   test = a < b                 =>      jump to L if a < b
    ///   jump to L if test != 0               test = 0, if it may be read
    /// ```
    #[inline]
    pub(super) fn write_comparison_and_jump(&mut self, instruction: Instruction) -> bool {
        let Instruction::Compute(
            Target::Register(flag),
            Operation::Compare(comparison),
            x @ Operand::Register(_),
            y @ (Operand::Register(_) | Operand::Constant(_)),
        ) = instruction
        else {
            return false;
        };
        let jump_pc = self.pc + 1;
        let after = jump_pc + 1;
        let Some(FlagJump { if_clear, if_set }) = self.code.jump_on_flag(jump_pc, flag) else { return false };
        let jumps_if_set = if_clear == after;
        let target = if jumps_if_set { if_set } else { if_clear };
        let is_only_way_in = self.piece.ops.contains(&jump_pc) && self.code.jumps_to[jump_pc] == 0;
        let can_fuse = is_only_way_in
            && if_clear != if_set
            && self.has_template(instruction)
            && !self.code.may_read(flag, target);
        if !can_fuse {
            return false;
        }

        self.settle_pointer();
        let (x, y) = self.read_numbers(x, y);
        self.pc = jump_pc;
        let holds = arithmetic::condition_of(comparison);
        let jumps = if jumps_if_set { holds } else { holds.negated() };
        self.jump_if(jumps, x, y, target);
        // Where the jump is not taken, the result of the comparison is known.
        if self.code.may_read(flag, after) {
            self.set(flag, i64::from(!jumps_if_set).into());
        }
        true
    }

    pub(super) fn jump_if(&mut self, condition: Condition, x: Reg, y: template::Operand, target: usize) {
        if target > self.pc {
            let label = self.piece.forward(target.into());
            self.piece.asm.branch(condition, self.ty, x, y, label);
        } else {
            // A jump back also counts the iteration and may poll, so a branch steps over all that.
            let ended = self.piece.asm.new_label();
            self.piece.asm.branch(condition.negated(), self.ty, x, y, ended);
            self.piece.jump_back(target.into());
            self.piece.asm.bind(ended);
        }
    }

    /// Goes through the table if that has the value, and else runs on into the search that it stands for.
    pub(super) fn skip_search(&mut self, search: &Search) {
        if search.register.is_near() {
            let not_in_table = self.piece.asm.new_label();
            self.jump_through(&search.table, search.register, search.lowest, not_in_table);
            self.piece.asm.bind(not_in_table);
        }
    }

    /// The first entry is for the value `lowest`.
    pub(super) fn jump_through(
        &mut self,
        table: &[TableEntry],
        index: Register,
        lowest: i32,
        not_in_table: Label,
    ) {
        // Any entry may close a loop.
        self.piece.poll(self.pc.into());
        let index = self.get(index, FIRST);
        let asm = &mut *self.piece.asm;
        // Taken as unsigned, a value below `lowest` is then above the length too.
        asm.compute(Arithmetic::Subtract, self.ty, FIRST, index, lowest.into());
        asm.branch(Condition::AboveOrEqual, self.ty, FIRST, (table.len() as i64).into(), not_in_table);
        // The program outlives its code, and never changes a table.
        asm.copy(Type::I64, SECOND, (table.as_ptr().expose_provenance() as i64).into());
        asm.load(Type::I32, FIRST, Memory { base: SECOND, index: Some(FIRST), offset: 0 });
        self.piece.jump_through_table(FIRST);
    }
}
