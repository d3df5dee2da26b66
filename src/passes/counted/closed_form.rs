//! Finding a loop's closed form, and writing it as code.
//!
//! A *closed form* gives what a loop leaves behind without running it. The loop has two blocks, and its test
//! comes at the end of the first. In the example of `mod.rs`, let the cells hold `a` and `b` at the start:
//!
//! ```text
//!                   in the first iteration     stride     in the last iteration
//! the counter       a - 1                      -1         0, so a - 1 iterations follow the first
//! the other cell    b + 3                      3          b + 3 + 3 (a - 1), which is b + 3 a
//! ```

use crate::ir::cfg::Loop;
use crate::ir::{
    Aliases, Block, BlockId, Branch, Cmp, Facts, Function, Inst, Op, Table, Terminator, Type, Value, Var,
};
use crate::passes::Policy;
use crate::passes::algebra::{Arithmetic, Iteration, Polynomial, Writer};

/// Its polynomials are in the state before the first iteration.
pub struct ClosedForm {
    pub iteration: Iteration,
    header: BlockId,
    /// The blocks before the loop and after it.
    pub entry: BlockId,
    pub after: BlockId,
    /// What the inputs are on the way in, where that needs no load.
    pub known: Vec<(Var, Value)>,
    /// What the loop leaves in each cell that it writes, by offset.
    pub stores: Vec<(i32, Polynomial)>,
    /// What it leaves in each variable that is used after it.
    pub results: Vec<(Var, Polynomial)>,
    /// The number of iterations.
    pub count: Polynomial,
    /// The state before the first iteration.
    snapshot: Option<Inst>,
}

/// A test that skips the loop, and that the closed form makes needless.
#[derive(Clone, Copy)]
pub struct EntryTest {
    /// The block that it ends.
    pub block: BlockId,
    /// The snapshot that is valid there.
    pub checkpoint: Option<Var>,
}

/// A branch on whether a value is zero.
pub struct ZeroTest {
    pub tested: Value,
    ty: Type,
    pub if_zero: BlockId,
    pub if_not_zero: BlockId,
}

impl ZeroTest {
    pub fn ending(block: &Block) -> Option<Self> {
        let Terminator::Branch(branch) = block.end else { return None };
        let Branch { cmp: Cmp::Eq | Cmp::Ne, ty, args: [tested, Value::Const(0)], .. } = branch else {
            return None;
        };
        let holds_for_zero = branch.cmp == Cmp::Eq;
        Some(Self {
            tested,
            ty,
            if_zero: branch.target_if(holds_for_zero),
            if_not_zero: branch.target_if(!holds_for_zero),
        })
    }
}

impl ClosedForm {
    /// The loop must have two blocks and one entry. `escapes` says which variables are used after their loop.
    pub fn find(
        function: &Function,
        found: &Loop,
        escapes: &Table<Var, bool>,
        facts: &mut Facts,
        policy: &Policy<'_>,
    ) -> Option<Self> {
        let latch_id = found.blocks[1];
        let entry = found.entries[0];
        let header = &function.blocks[found.header()];
        let latch = &function.blocks[latch_id];

        // The loop must go on until a value is zero. The last iteration skips the latch, so that may do
        // nothing but compute.
        let test = ZeroTest::ending(header)?;
        if test.if_not_zero != latch_id || !latch.insts.iter().all(Inst::is_removable) {
            return None;
        }
        let matters = |var: Var| escapes[var] || header.params.contains(&var);
        if header.definitions().any(|var| function.types[var] != test.ty && matters(var)) {
            return None;
        }

        // Run one iteration. An address that the loop defines would move from one to the next.
        let mut iteration = Iteration::of(header, latch, test.ty, facts)?;
        let arithmetic = iteration.arithmetic;
        if iteration.address.is_some_and(|address| !found.is_invariant(function, address)) {
            return None;
        }

        // Solve for the number of iterations.
        let counter = iteration.use_exactly(test.tested, facts)?;
        let step = iteration.stride(&counter)?.as_constant()?;
        let later_iterations = arithmetic.steps_to_zero(&counter, step)?;
        let count = arithmetic.add(&later_iterations, &arithmetic.constant(1)?)?;

        // A value in the last iteration is its value in the first, plus a stride for each later one.
        let in_last_iteration = |first: &Polynomial| {
            let stride = iteration.steady_stride(first)?;
            arithmetic.add(first, &arithmetic.multiply(&later_iterations, &stride)?)
        };
        let last_value = |value: Value| in_last_iteration(&iteration.exactly(value, facts)?);
        let mut stores = Vec::new();
        for cell in &iteration.cells {
            if let Some(stored) = cell.stored {
                stores.push((cell.offset, last_value(stored)?));
            }
        }
        let mut results = Vec::new();
        for var in header.definitions().filter(|&var| escapes[var]) {
            results.push((var, last_value(var.into())?));
        }
        // What moves steadily is least in the first iteration or in the last, so two guards cover them all.
        let at_the_end = iteration.non_negative.iter().map(in_last_iteration).collect::<Option<Vec<_>>>()?;
        iteration.non_negative.extend(at_the_end);

        let snapshot = found.snapshot_on_entry(function);
        let may_guard = snapshot.is_some() && policy.may_hoist(header.pc);
        if arithmetic.needs_guards() && !may_guard {
            return None;
        }
        let first_args = function.blocks[entry].end.args();
        let known = header.params.iter().copied().zip(first_args.iter().copied()).collect();
        Some(Self {
            iteration,
            header: found.header(),
            entry,
            after: test.if_zero,
            known,
            stores,
            results,
            count,
            snapshot,
        })
    }

    /// Puts the closed form in place of the loop, and of `test` too.
    pub fn install(self, function: &mut Function, test: Option<EntryTest>, aliases: &mut Aliases) {
        let pc = function.blocks[self.header].pc;
        let mut writer = Writer::new(function, &self.iteration, self.known, pc);
        if let Some(test) = test {
            let blocks = &mut writer.function.blocks;
            blocks[test.block].end = Terminator::Jump(self.entry, Vec::new());
            // Their snapshots take it that the loop was entered.
            blocks[self.entry].insts.clear();
            blocks[self.after].insts.clear();
            writer.snapshot = test.checkpoint;
        } else if let Some(snapshot) = self.snapshot {
            writer.checkpoint(snapshot);
        }

        // Check what the polynomials take for granted.
        for &input in &self.iteration.inputs {
            writer.guard_input(input);
        }
        if self.iteration.arithmetic == Arithmetic::Exact {
            // An exact counter that starts past zero never gets there.
            let least_count = if test.is_some() { 0 } else { 1 };
            guard_at_least(&mut writer, &self.count, least_count);
        }
        for polynomial in &self.iteration.non_negative {
            guard_at_least(&mut writer, polynomial, 0);
        }

        // Compute everything before the first store. That needs the old cells, and may need guards.
        for (var, last) in &self.results {
            aliases[*var] = Some(writer.evaluate(last));
        }
        let stores: Vec<_> =
            self.stores.iter().map(|(offset, last)| (*offset, writer.evaluate(last))).collect();
        for (offset, value) in stores {
            writer.store(offset, value);
        }

        let insts = writer.insts;
        let header = &mut function.blocks[self.header];
        header.params = Vec::new();
        header.insts = insts;
        header.end = Terminator::Jump(self.after, Vec::new());
        function.blocks[self.entry].end = Terminator::Jump(self.header, Vec::new());
    }
}

fn guard_at_least(writer: &mut Writer<'_>, polynomial: &Polynomial, least: i64) {
    let value = writer.evaluate(polynomial);
    writer.guard(Op::Guard(Cmp::Ge), &[value, least.into()]);
}
