//! From ops to IR, one for one.
//!
//! The head is an IR value plus a constant, so a move emits nothing, and a loop that is balanced needs
//! no new value for it. Each cell is simply loaded and stored: the shared passes do the rest.

mod forks;
mod head;
mod loops;
mod products;

use std::ops::Range;

use forks::Forks;
use head::{Head, WHOLE_REACH};
use loops::{Open, Side};

use super::code::{Code, Command, Op};
use super::frontend::{CELLS, HEAD, Plan, SPAN};
use super::io::Encoding;
use super::machine::seen;
use crate::Eof;
use crate::engine::{Job, Translation, policy};
use crate::ir::{Binary, Builder, Cause, Cmp, Pointer, Reason, Type, Value};

pub const TAPE_END: &Reason = &Reason::new("tape-end", Cause::Service);
/// A path of a fork did not go the way that was guessed.
const WRONG_TURN: &Reason = &Reason::new("wrong-turn", Cause::Assumption);
/// Beyond this offset the head gets a new base, so that every address fits an instruction.
const MAX_OFFSET: i32 = 1 << 22;

struct Translator<'a> {
    code: &'a Code,
    plan: &'a Plan,
    job: &'a Job<'a>,
    forks: Forks,
    ir: Builder,
    cells: Value,
    span: Value,
    head: Head,
    is_reached: bool,
    open: Vec<Open>,
}

pub fn translate(code: &Code, plan: &Plan, job: &Job<'_>) -> Translation<()> {
    let (start, mut ir) = (plan.stretch.ops.start, job.builder(plan.stretch.ops.start));
    let [cells, span, base] = [CELLS, SPAN, HEAD].map(|field| ir.get(field, Type::I64));
    ir.refuse_unless(Cmp::Ge, Type::I64, base, 0.into());
    ir.refuse_unless(Cmp::Lt, Type::I64, base, span);
    let uses = |commands: &[Command]| plan.stretch.pcs().any(|pc| commands.contains(&code.ops[pc].command));
    ir.load_cursors([uses(&[Command::Get, Command::JmpToJne, Command::Jne]), uses(&[Command::Put])]);
    let (head, forks) = (Head::new(base.into(), WHOLE_REACH), Forks::find(code, plan, &job.policy));
    let mut translator =
        Translator { code, plan, job, forks, ir, cells, span, head, is_reached: true, open: Vec::new() };
    code.opener_of(start).into_iter().for_each(|opener| translator.start_loop(opener, None));
    translator.run();
    Translation { unit: translator.ir.finish().into(), entries: vec![(start, ())] }
}

impl Translator<'_> {
    fn run(&mut self) {
        let mut pc = self.ir.pc;
        while pc < self.plan.stretch.ops.end && self.is_reached && self.ir.size() <= policy::MAX_IR {
            self.ir.pc = pc;
            pc = self.step(self.code.ops[pc]).unwrap_or(pc + 1);
            // Code that is not reached ends with its loop.
            while !self.is_reached
                && let Some(open) = self.open.pop_if(|open| open.after <= self.plan.stretch.ops.end)
            {
                pc = open.after;
                open.skipped.into_iter().for_each(|skipped| self.resume(skipped));
            }
        }
        if self.is_reached {
            self.leave(pc);
        }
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
        let (ty, [_, output]) = (self.plan.ty, self.code.encodings());
        match op.command {
            Command::Add if !self.has_seen(seen::BIG) => {
                self.check(0..1);
                let cell = self.load();
                if ty == Type::I64 {
                    self.checkpoint();
                    self.ir.guard_fits(cell);
                }
                let sum = self.ir.binary(Binary::Add, ty, cell, ty.wrap(op.argument.into()).into());
                self.store(sum);
            }
            Command::Move => self.move_by(op.argument),
            Command::Put if output == Encoding::Number => _ = self.interpret(),
            Command::Put => {
                self.checkpoint();
                let cell = self.load();
                if ty != Type::I64 {
                    self.ir.write_byte(ty, cell);
                    return None;
                }
                // The interpreter is left with handles, and with characters of more than one byte.
                let (mask, (head, helper)) = (
                    if output == Encoding::Byte { i64::MIN } else { !0x7f },
                    (self.head.at, (self.plan.interpret)()),
                );
                let (high_bits, pc) =
                    (self.ir.binary(Binary::And, ty, cell, mask.into()), Value::Const(self.ir.pc as i64));
                let write = |ir: &mut Builder| {
                    ir.write_byte(ty, cell);
                    pc
                };
                self.ir.usually((Cmp::Eq, ty, high_bits, 0.into()), ty, write, |ir| {
                    let head = ir.address(head);
                    ir.io_helper(helper, &[head, pc], ty, 0);
                    pc
                });
            }
            Command::Get => _ = self.get(),
            Command::Add | Command::AddLarge | Command::Show => _ = self.interpret(),
            Command::Jmp | Command::JmpToJne | Command::Nop => return self.opener(op),
            Command::Jnz | Command::Jne => self.closer(op, None),
            Command::MoveFar | Command::Trap => self.exit(Reason::FAULT),
            Command::End => self.exit(Reason::DONE),
        }
        None
    }

    fn has_seen(&self, bits: u8) -> bool {
        self.plan.seen.has(self.ir.pc, bits)
    }

    /// Gives guards somewhere to exit to: just before the current op.
    fn checkpoint(&mut self) {
        self.ir.checkpoint(0, &[self.head.at]);
    }

    fn exit(&mut self, reason: &'static Reason) {
        self.checkpoint();
        self.ir.exit(reason);
        self.is_reached = false;
    }

    fn leave(&mut self, target: usize) {
        let reason = if self.plan.stretch.is_done_at(target) { Reason::DONE } else { Reason::BOUNDARY };
        self.ir.link(reason, target.into(), &[(HEAD, Type::I64, self.head.at)]);
        self.is_reached = false;
    }

    fn resume(&mut self, (path, head): Side) {
        self.ir.resume(path);
        (self.head, self.is_reached) = (head, true);
    }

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

    /// Has the interpreter run the current op, and returns the op that it would run next.
    fn interpret(&mut self) -> Value {
        self.check(0..1);
        let head = self.ir.address(self.head.at);
        self.ir.io_helper((self.plan.interpret)(), &[head, Value::Const(self.ir.pc as i64)], Type::I64, 0)
    }

    /// Returns a comparison that holds if there was something to read.
    fn get(&mut self) -> (Cmp, Type, Value, Value) {
        let op = self.code.ops[self.ir.pc];
        if self.code.encodings()[0] != Encoding::Byte {
            let body = if op.command.closes() { op.target() } else { self.ir.pc + 1 };
            return (Cmp::Eq, Type::I64, self.interpret(), Value::Const(body as i64));
        }
        self.check(0..1);
        self.checkpoint();
        let (ty, byte) = (self.plan.ty, self.ir.read_byte(Type::I64, self.has_seen(seen::END_OF_INPUT)));
        let (read, found) = (self.ir.convert(Type::I64, ty, byte), (Cmp::Ge, Type::I64, byte, 0.into()));
        let value = match self.plan.eof {
            Eof::MinusOne => read,
            eof => {
                let otherwise = if eof == Eof::Keep { self.load() } else { 0.into() };
                self.ir.usually(found, ty, |_| read, |_| otherwise)
            }
        };
        self.store(value);
        found
    }
}
