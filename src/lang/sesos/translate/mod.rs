//! From ops to IR, one for one.
//!
//! The head is an IR value plus a constant, so a move emits nothing. Each cell is simply loaded and
//! stored, and the shared passes do the rest. With the head at `v0`:
//!
//! ```text
//! op    head afterwards   emitted
//! >>    v0 + 2
//! +     v0 + 2            v1 = load cell (v0 + 2), v2 = add v1, 1, store v2 to cell (v0 + 2)
//! <     v0 + 1
//! ```
//!
//! Loops nest, so one pass in the order of the ops does, with a stack of the loops that are open.
//!
//! | File | Job |
//! |---|---|
//! | `head.rs` | Which cells need no bounds check |
//! | `loops.rs` | Following the head through loops and forks |
//! | `forks.rs` | Finding the forks, before translation |
//! | `products.rs` | Loops that only multiply |
//! | `io.rs` | Input, output, and the ops that are left to the interpreter |

mod forks;
mod head;
mod io;
mod loops;
mod products;

use std::ops::Range;

use forks::Forks;
use head::{HERE, Head, WHOLE_REACH};
use loops::{Open, Side};

use super::code::{Code, Command, Op};
use super::machine::seen;
use super::plan::Plan;
use super::state::{CELLS, HEAD, SPAN, TAPE_END};
use crate::engine::{Job, Translation, policy};
use crate::ir::{Binary, Builder, Cmp, Pointer, Reason, Type, Value};

/// Beyond this offset the head gets a new base, so that every address fits an instruction.
const MAX_OFFSET: i32 = 1 << 22;

/// How two values of a type compare, in the form that [`Builder::usually`] takes.
type Comparison = (Cmp, Type, Value, Value);

struct Translator<'a> {
    code: &'a Code,
    plan: &'a Plan,
    job: &'a Job<'a>,
    forks: Forks,
    ir: Builder,
    /// These two are as `state.rs` describes them.
    cells: Value,
    span: Value,
    head: Head,
    /// Whether there is a current path. An exit ends it.
    is_reached: bool,
    /// The loops around the current op, with the innermost last.
    open: Vec<Open>,
}

pub fn translate(code: &Code, plan: &Plan, job: &Job<'_>) -> Translation<()> {
    let start = plan.stretch.ops.start;
    let mut ir = job.builder(start);
    let cells = ir.get(CELLS, Type::I64);
    let span = ir.get(SPAN, Type::I64);
    let base = ir.get(HEAD, Type::I64);
    // Other native code may jump here with its head anywhere.
    ir.refuse_unless(Cmp::Ge, Type::I64, base, 0.into());
    ir.refuse_unless(Cmp::Lt, Type::I64, base, span);

    let uses = |commands: &[Command]| plan.stretch.pcs().any(|pc| commands.contains(&code.ops[pc].command));
    let reads = uses(&[Command::Get, Command::JmpToJne, Command::Jne]);
    let writes = uses(&[Command::Put]);
    ir.load_cursors([reads, writes]);

    let head = Head::new(base.into(), WHOLE_REACH);
    let forks = Forks::find(code, plan, &job.policy);
    let mut translator =
        Translator { code, plan, job, forks, ir, cells, span, head, is_reached: true, open: Vec::new() };
    // A region mostly starts inside a loop, just after its opener.
    if let Some(opener) = code.opener_of(start) {
        translator.start_loop(opener, None);
    }
    translator.run();
    Translation { unit: translator.ir.finish().into(), entries: vec![(start, ())] }
}

impl Translator<'_> {
    fn run(&mut self) {
        let end = self.plan.stretch.ops.end;
        let mut pc = self.ir.pc;
        while pc < end && self.is_reached && self.ir.size() <= policy::MAX_IR {
            self.ir.pc = pc;
            pc = self.step(self.code.ops[pc]).unwrap_or(pc + 1);
            // After an exit, nothing more of the loop is reached. The path that skipped it goes on.
            while !self.is_reached
                && let Some(open) = self.open.pop_if(|open| open.after <= end)
            {
                pc = open.after;
                if let Some(skipped) = open.skipped {
                    self.resume(skipped);
                }
            }
        }
        if self.is_reached {
            self.leave(pc);
        }
        // The region has ended inside these loops, so the paths that skipped them leave it too.
        for open in std::mem::take(&mut self.open) {
            if let Some(skipped) = open.skipped {
                self.resume(skipped);
                self.leave(open.after);
            }
        }
    }

    /// Translates ops that hold whole loops and no way out of the region. The current op is then the next.
    fn run_through(&mut self, ops: Range<usize>) {
        self.ir.pc = ops.start;
        while self.ir.pc < ops.end {
            let pc = self.ir.pc;
            self.ir.pc = self.step(self.code.ops[pc]).unwrap_or(pc + 1);
        }
    }

    /// Returns the next op, if that is not the one that follows.
    fn step(&mut self, op: Op) -> Option<usize> {
        match op.command {
            Command::Add if !self.has_seen(seen::BIG) => self.add(op.argument),
            Command::Move => self.move_by(op.argument),
            Command::Put => self.put(),
            Command::Get => _ = self.get(),
            Command::Add | Command::AddLarge | Command::Show => _ = self.interpret(),
            Command::Jmp | Command::JmpToJne | Command::Nop => return self.opener(op),
            Command::Jnz | Command::Jne => self.closer(op, None),
            Command::MoveFar | Command::Trap => self.exit(Reason::FAULT),
            Command::End => self.exit(Reason::DONE),
        }
        None
    }

    fn add(&mut self, amount: i32) {
        let ty = self.plan.ty;
        self.check(HERE);
        let cell = self.load();
        // An exact cell that fits 32 bits is no handle, and its sum cannot overflow.
        if ty == Type::I64 {
            self.checkpoint();
            self.ir.guard_fits(cell);
        }
        let sum = self.ir.binary(Binary::Add, ty, cell, ty.wrap(amount.into()).into());
        self.store(sum);
    }

    /// Whether the profile has seen the current op do this.
    fn has_seen(&self, bits: u8) -> bool {
        self.plan.seen.has(self.ir.pc, bits)
    }

    /// Gives guards somewhere to exit to: just before the current op.
    fn checkpoint(&mut self) {
        // The cells are always in memory, so a snapshot holds only the head, and needs no layout.
        self.ir.checkpoint(0, &[self.head.at]);
    }

    /// Ends the path, and lets the interpreter run the current op.
    fn exit(&mut self, reason: &'static Reason) {
        self.checkpoint();
        self.ir.exit(reason);
        self.is_reached = false;
    }

    /// Ends the path at an op outside the region, where other native code may go on.
    fn leave(&mut self, target: usize) {
        let reason = if self.plan.stretch.is_done_at(target) { Reason::DONE } else { Reason::BOUNDARY };
        self.ir.link(reason, target.into(), &[(HEAD, Type::I64, self.head.at)]);
        self.is_reached = false;
    }

    fn resume(&mut self, side: Side) {
        self.ir.resume(side.path);
        self.head = side.head;
        self.is_reached = true;
    }

    /// The current cell, but for the head's base, which an access takes as its index.
    fn address(&self) -> Pointer {
        Pointer { base: self.cells, offset: self.head.at.offset * self.plan.ty.bytes() }
    }

    fn load(&mut self) -> Value {
        self.ir.load_padded(self.plan.ty, self.address(), self.head.at.base)
    }

    fn store(&mut self, value: Value) {
        self.ir.store(self.plan.ty, self.address(), Some(self.head.at.base), value);
    }

    /// Makes sure that the cells at these distances from the head are inside the window. One check covers
    /// far more than that, and so mostly serves a whole nest of loops.
    fn check(&mut self, wanted: Range<i32>) {
        if self.head.may_write(&wanted) {
            return;
        }
        // Checking the base itself saves an addition.
        let at = self.head.at;
        let is_near_base =
            WHOLE_REACH.start <= at.offset + wanted.start && at.offset + wanted.end <= WHOLE_REACH.end;
        let centre = if is_near_base { -at.offset } else { wanted.start.midpoint(wanted.end) };
        self.checkpoint();
        let index = self.ir.address(at.plus(centre));
        self.ir.guard_bounds(Type::I64, index, self.span, TAPE_END);
        self.head.learn(centre + WHOLE_REACH.start..centre + WHOLE_REACH.end);
    }

    fn move_by(&mut self, by: i32) {
        if !self.head.may_read(by) {
            self.check(by..by + 1);
        }
        self.head.move_by(by);
        if self.head.at.offset.abs() > MAX_OFFSET {
            self.rebase(0);
        }
    }

    /// Gives the head the base from which it is at this offset.
    fn rebase(&mut self, offset: i32) {
        let base = self.ir.address(self.head.at.plus(-offset));
        self.head.at = Pointer { base, offset };
    }
}
