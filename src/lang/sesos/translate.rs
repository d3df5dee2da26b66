//! From ops to IR, one for one.
//!
//! The head is an IR value plus a constant, so a move emits nothing, and a loop that is balanced needs
//! no new value for it. Each cell is simply loaded and stored: the shared passes do the rest.

use std::ops::Range;

use super::code::{Code, Command, Op};
use super::frontend::{CELLS, HEAD, Plan, SPAN};
use super::io::Encoding;
use super::machine::seen;
use super::tape::{MAX_STRIDE, REACH};
use crate::Eof;
use crate::engine::{Job, Translation, policy};
use crate::ir::{Binary, Builder, Cause, Cmp, Label, Path, Pointer, Reason, Type, Value};

pub const TAPE_END: &Reason = &Reason::new("tape-end", Cause::Service);
/// Beyond this offset the head gets a new base, so that every address fits an instruction.
const MAX_OFFSET: i32 = 1 << 22;
const WHOLE_REACH: Range<i32> = -(REACH as i32)..REACH as i32 + 1;

#[derive(Clone)]
struct Head {
    at: Pointer,
    /// The offsets from its base that are known to be on the tape. Its own cell can always be read.
    checked: Range<i32>,
}

/// A loop whose closer is still to come.
struct Open {
    label: Label,
    /// The head as a round starts.
    head: Head,
    /// The path on which it was skipped, and the op that this waits at.
    skipped: Option<(Path, Head)>,
    after: usize,
    is_search: bool,
}

struct Translator<'a> {
    code: &'a Code,
    plan: &'a Plan,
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
    let head = Head { at: base.into(), checked: WHOLE_REACH };
    let mut translator = Translator { code, plan, ir, cells, span, head, is_reached: true, open: Vec::new() };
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
            Command::Add | Command::AddLarge => _ = self.interpret(),
            Command::Jmp | Command::JmpToJne | Command::Nop => return self.opener(op),
            Command::Jnz | Command::Jne => self.closer(op),
            Command::MoveFar => self.exit(Reason::FAULT),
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

    fn resume(&mut self, (path, head): (Path, Head)) {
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

    /// Makes sure that the cells at these distances from the head are on the tape. One check covers
    /// far more than that, and so mostly serves a whole nest of loops.
    fn check(&mut self, wanted: Range<i32>) {
        let Head { at, ref checked } = self.head;
        let wanted = at.offset + wanted.start..at.offset + wanted.end;
        let covers = |range: &Range<i32>| range.start <= wanted.start && wanted.end <= range.end;
        if !covers(checked) {
            let centre = if covers(&WHOLE_REACH) { 0 } else { wanted.start.midpoint(wanted.end) };
            self.checkpoint();
            let index = self.ir.address(Pointer { offset: centre, ..at });
            self.ir.guard_bounds(Type::I64, index, self.span, TAPE_END);
            self.head.checked = centre + WHOLE_REACH.start..centre + WHOLE_REACH.end;
        }
    }

    fn move_by(&mut self, by: i32) {
        if !self.open.last().is_some_and(|open| open.is_search) {
            self.check(by..by + 1);
        }
        self.head.at.offset += by;
        if self.head.at.offset.abs() > MAX_OFFSET {
            self.head = Head { at: self.ir.address(self.head.at).into(), checked: 0..1 };
        }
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

    /// Carries on where the loop goes round, and returns the path where it does not.
    fn test(&mut self, op: Op) -> (Path, Head) {
        let (cmp, ty, a, b) = match op.command {
            Command::JmpToJne | Command::Jne => self.get(),
            _ => (Cmp::Ne, self.plan.ty, self.load(), 0.into()),
        };
        (self.ir.branch(cmp, ty, a, b), self.head.clone())
    }

    fn opener(&mut self, op: Op) -> Option<usize> {
        let (pc, stretch) = (self.ir.pc, &self.plan.stretch);
        if op.is_balanced && stretch.contains(pc + 1) {
            self.check(WHOLE_REACH.start / 2..WHOLE_REACH.end / 2);
        }
        // A closed form in exact arithmetic has guards, which need this to move above the test.
        if self.plan.ty == Type::I64 {
            self.checkpoint();
        }
        let skipped = (op.command != Command::Nop).then(|| self.test(op));
        if let Some((path, _)) = &skipped {
            self.ir.weigh(path, self.plan.seen.sides_of_if(pc + 1, op.target()));
        }
        self.ir.pc = pc + 1;
        if !stretch.is_hole(pc + 1) {
            self.start_loop(pc, skipped);
            return None;
        }
        self.exit(Reason::COLD);
        skipped.into_iter().for_each(|skipped| self.resume(skipped));
        Some(op.target())
    }

    fn start_loop(&mut self, opener: usize, skipped: Option<(Path, Head)>) {
        let (op, body) = (self.code.ops[opener], self.code.ops[opener + 1]);
        // The padding is all zeros, so a loop that only moves cannot get past it.
        let is_search = (op.command, body.command, op.target()) == (Command::Jmp, Command::Move, opener + 3)
            && body.argument.unsigned_abs() as usize <= MAX_STRIDE;
        let label = self.ir.label([(self.head.at, (!op.is_balanced).then_some(Type::I64))]);
        self.ir.jump(&label, &[self.head.at]);
        self.head.at = self.ir.enter(&label)[0];
        if !op.is_balanced {
            self.head.checked = 0..0;
        }
        self.checkpoint();
        if self.has_seen(seen::LONG) || self.plan.seen.runs_long(self.ir.pc) {
            self.ir.mark_long();
        }
        if !is_search {
            self.ir.poll();
        }
        self.open.push(Open { label, head: self.head.clone(), skipped, after: op.target(), is_search });
    }

    fn closer(&mut self, op: Op) {
        let ended = self.test(op);
        let Some(open) = self.open.pop() else {
            self.leave(op.target());
            return self.resume(ended);
        };
        self.ir.jump(&open.label, &[self.head.at]);
        let paths =
            open.skipped.into_iter().chain([ended]).map(|(path, head)| (path, vec![head.at])).collect();
        let at = self.ir.merge(paths, &[Type::I64])[0];
        self.head = if at == open.head.at { open.head } else { Head { at, checked: 0..0 } };
    }
}
