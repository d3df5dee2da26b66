//! Blocks, loops and jumps.
//!
//! Each of our blocks is preceded by the `end` of a `block`, which earlier code can jump to. The order
//! `a (b c) d` comes out like this:
//!
//! ```text
//!   block  block
//!       a
//!   end
//!   loop  block
//!       b
//!   end c
//!   end
//!   end d
//! ```

use wasm_encoder::BlockType;

use super::body::Body;
use super::locals::RESUME_AT;
use crate::ir::{BlockId, Branch, Op, Terminator, Type, Value};

impl Body<'_> {
    pub fn write(&mut self) {
        self.open_parts(BlockId::ENTRY);
        // The positions at which the open loops end.
        let mut loop_ends = Vec::new();
        for position in 0..self.nesting.order.len() {
            let id = self.nesting.order[position];
            if id != BlockId::ENTRY {
                self.close();
            }
            if let Some(end) = self.nesting.loop_end[id] {
                self.open_loop(id);
                loop_ends.push(end);
            }
            if self.nesting.side_entries.contains(&id) {
                // Any jump that was on its way has arrived.
                self.set_side_entry(0);
            }

            self.write_block(position, id);
            while loop_ends.pop_if(|end| *end == position + 1).is_some() {
                self.close();
            }
        }
        // Every path has returned by now, but the validator cannot tell.
        self.ins().unreachable().end();
    }

    fn write_block(&mut self, position: usize, id: BlockId) {
        let resumptions = &self.region.functions[self.id].resumptions;
        if let Some(resumption) = resumptions.iter().find(|resumption| resumption.landing == id) {
            self.restore_frame(resumption);
        }
        let block = &self.function.blocks[id];
        for inst in &block.insts {
            if let (Op::Call(callee), None) = (inst.op, inst.exit) {
                // Control comes back through the function's entry.
                return self.call(id, callee, &inst.args);
            }
            self.inst(inst);
        }
        self.terminator(position, &block.end, block.pc);
    }

    /// The part that comes first has the innermost `block`.
    fn open_parts(&mut self, first: BlockId) {
        for part in self.nesting.parts_after(first).into_iter().rev() {
            self.ins().block(BlockType::Empty);
            self.depth += 1;
            self.label_depth[part] = self.depth;
        }
    }

    fn close(&mut self) {
        self.ins().end();
        self.depth -= 1;
    }

    fn open_loop(&mut self, header: BlockId) {
        self.ins().loop_(BlockType::Empty);
        self.depth += 1;
        self.label_depth[header] = self.depth;
        self.open_parts(header);

        let nesting = &self.nesting;
        let is_inside =
            |entry: BlockId| entry != header && nesting.loops_around(entry).any(|it| it == header);
        if !nesting.side_entries.iter().any(|&entry| is_inside(entry)) {
            return;
        }
        // A jump to a side entry has stopped here on its way. A table sends it on, perhaps to an inner loop.
        // It is used inside an `if`, which adds one to each distance. No jump wants an entry outside the loop.
        let onward = |&entry: &BlockId| match is_inside(entry) {
            true => self.distance(nesting.first_stop(nesting.position[header], entry)) + 1,
            false => 0,
        };
        let table: Vec<u32> = [0].into_iter().chain(nesting.side_entries.iter().map(onward)).collect();
        let side_entry = self.locals.side_entry;
        self.ins().local_get(side_entry).if_(BlockType::Empty);
        self.ins().local_get(side_entry).br_table(table, 0).end();
    }

    fn set_side_entry(&mut self, number: usize) {
        let side_entry = self.locals.side_entry;
        self.ins().i32_const(number as i32).local_set(side_entry);
    }

    /// The operand of a `br` from here to the label of a block.
    fn distance(&self, target: BlockId) -> u32 {
        self.depth - self.label_depth[target]
    }

    fn terminator(&mut self, position: usize, end: &Terminator, pc: u32) {
        match end {
            Terminator::None => unreachable!("translation finishes every block"),
            Terminator::Jump(target, args) => {
                self.pass_arguments(*target, args);
                self.jump(position, *target);
            }
            Terminator::Branch(branch) => self.branch(position, branch),
            // The targets of a switch or a branch have one way in, so none is a side entry.
            Terminator::Switch(index, targets) => {
                let mut table: Vec<u32> = targets.iter().map(|&target| self.distance(target)).collect();
                let last = table.pop().expect("a switch has a target");
                // The entry's switch is the one that `frames.rs` has added, and its operand is only a stand-in.
                if self.nesting.order[position] == BlockId::ENTRY {
                    self.ins().local_get(RESUME_AT);
                } else {
                    self.push(*index, Type::I32);
                }
                self.ins().br_table(table, last);
            }
            Terminator::Exit(exit) => self.exit(*exit, pc),
            Terminator::Link(link) => self.link(link, pc),
            Terminator::Return(values) => self.return_values(values),
        }
    }

    /// All are pushed before any is popped, since an argument may be another of the parameters.
    fn pass_arguments(&mut self, target: BlockId, args: &[Value]) {
        let params = &self.function.blocks[target].params;
        for (&param, &arg) in params.iter().zip(args) {
            self.push(arg, self.function.types[param]);
        }
        for &param in params.iter().rev() {
            self.pop_into(Some(param));
        }
    }

    fn jump(&mut self, from: usize, target: BlockId) {
        let stop = self.nesting.first_stop(from, target);
        if stop != target {
            let index = self.nesting.side_entries.iter().position(|&entry| entry == target);
            self.set_side_entry(1 + index.expect("a jump that must stop on its way goes to a side entry"));
        }
        if self.nesting.position[stop] != from + 1 {
            let distance = self.distance(stop);
            self.ins().br(distance);
        }
    }

    /// It falls through to the side that comes next, if one does.
    fn branch(&mut self, position: usize, branch: &Branch) {
        let [then, otherwise] = branch.targets;
        let (cmp, taken, rest) = if self.nesting.position[then] == position + 1 {
            (branch.cmp.negated(), otherwise, then)
        } else {
            (branch.cmp, then, otherwise)
        };
        self.compare(cmp, branch.ty, branch.args[0], branch.args[1]);
        let is_cold = |id: BlockId| {
            let block = &self.function.blocks[id];
            block.is_cold || matches!(block.end, Terminator::Exit(_))
        };
        if is_cold(taken) != is_cold(rest) {
            self.hint(is_cold(rest));
        }
        let distance = self.distance(taken);
        self.ins().br_if(distance);
        self.jump(position, rest);
    }
}
