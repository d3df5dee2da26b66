//! What is known about values at one point, and the simplifications that follow from it.
//!
//! This is the one folding engine. The builder runs each new instruction through it, and the passes
//! run old ones through it again when they know more. This file keeps the facts, and `simplify.rs`
//! has the rules that use them.
//!
//! Some facts come from a variable's definition, and hold wherever it is used. Others are *assumptions*,
//! which come from a guard or a branch and hold only beyond it. Those go in a log, to be taken back:
//!
//! ```text
//! v1:i32 = and v0, 255               v1 is in 0..=255     learn
//! if.lt v1, 10 then b1 else b2                            mark
//! b1():                              v1 is in 0..=9       assume, and rewind at the end
//! b2():                              v1 is in 10..=255    assume
//! ```

mod simplify;

pub use simplify::Simplified;

use super::{Binary, Cmp, Function, Inst, Op, Pointer, Range, Table, Type, Value, Var};

/// What is known of one variable.
#[derive(Clone, Copy)]
struct Fact {
    ty: Type,
    range: Range,
    form: Form,
}

/// How a variable was computed, where a rule can use that.
#[derive(Clone, Copy)]
enum Form {
    Other,
    /// A variable plus a constant.
    Offset(Var, i64),
    Sum(Var, Var),
    /// The first variable less the second.
    Difference(Var, Var),
    Negation(Var),
}

impl Form {
    fn of(inst: &Inst) -> Self {
        match (inst.op, &inst.args[..]) {
            (Op::Binary(Binary::Add), &[Value::Var(base), Value::Const(added)]) => Self::Offset(base, added),
            (Op::Binary(Binary::Add), &[Value::Var(a), Value::Var(b)]) => Self::Sum(a, b),
            (Op::Binary(Binary::Sub), &[Value::Var(a), Value::Var(b)]) => Self::Difference(a, b),
            (Op::Binary(Binary::Sub), &[Value::Const(0), Value::Var(negated)]) => Self::Negation(negated),
            _ => Self::Other,
        }
    }
}

pub struct Facts {
    known: Table<Var, Fact>,
    /// Each range that an assumption has narrowed, and what it was before.
    undo: Vec<(Var, Range)>,
    /// Whether to keep a range that is a single constant, and to use algebra. `--disable fold` clears it.
    constants: bool,
    /// Whether to keep a range that is wider. `--disable ranges` clears it.
    ranges: bool,
}

impl Facts {
    pub fn new(function: &Function, constants: bool, ranges: bool) -> Self {
        let mut facts = Self { known: Table::default(), undo: Vec::new(), constants, ranges };
        for &ty in function.types.iter() {
            facts.declare(ty);
        }
        facts
    }

    /// Must follow each variable that is added to the function.
    pub fn declare(&mut self, ty: Type) {
        self.known.add(Fact { ty, range: Range::of(ty), form: Form::Other });
    }

    pub fn range(&self, value: Value) -> Range {
        match value {
            Value::Const(constant) => Range::only(constant),
            Value::Var(var) => self.known[var].range,
        }
    }

    /// The best value to compute with: a constant, if it can be only one.
    pub fn operand(&self, value: Value) -> Value {
        self.range(value).constant().map_or(value, Value::Const)
    }

    /// The value as a base plus a constant, which may be zero.
    pub fn split(&self, value: Value) -> (Value, i64) {
        match value {
            Value::Const(constant) => (Value::Const(0), constant),
            Value::Var(var) => match self.known[var].form {
                Form::Offset(base, added) => (base.into(), added),
                _ => (value, 0),
            },
        }
    }

    fn keeps(&self, range: Range) -> bool {
        let is_tracked = if range.constant().is_some() { self.constants } else { self.ranges };
        is_tracked && range != Range::EMPTY
    }

    /// Says what a variable may be, wherever it is used.
    pub fn define(&mut self, var: Var, range: Range) {
        self.known[var].range = if self.keeps(range) { range } else { Range::of(self.known[var].ty) };
    }

    /// Lets a variable be any value of its type again.
    pub fn forget_range(&mut self, var: Var) {
        self.known[var].range = Range::of(self.known[var].ty);
    }

    /// Says what a value may be from here on, until that is taken back.
    pub fn narrow(&mut self, value: Value, range: Range) {
        let Value::Var(var) = value else { return };
        let Fact { ty, range: before, form } = self.known[var];
        let range = before.intersection(range);
        if range != before && self.keeps(range) {
            self.undo.push((var, before));
            self.known[var].range = range;
            // What holds of `x + 1` says something of `x` too.
            if let Form::Offset(base, added) = form {
                self.narrow(base.into(), Range::after(Binary::Sub, ty, range, Range::only(added)));
            }
        }
    }

    /// Says that `a cmp b` holds from here on, which may narrow both.
    pub fn assume(&mut self, cmp: Cmp, a: Value, b: Value) {
        self.narrow(a, self.range(a).assuming(cmp, self.range(b)));
        self.narrow(b, self.range(b).assuming(cmp.mirrored(), self.range(a)));
    }

    /// A point to [rewind](Self::rewind) to.
    pub fn mark(&self) -> usize {
        self.undo.len()
    }

    /// Takes back what has been assumed since `mark`.
    pub fn rewind(&mut self, mark: usize) {
        for (var, range) in self.undo.drain(mark..).rev() {
            self.known[var].range = range;
        }
    }

    /// Takes back every assumption.
    pub fn rewind_all(&mut self) {
        self.rewind(0);
    }

    /// What has been assumed, the latest first.
    pub fn assumptions(&self) -> impl Iterator<Item = (Var, Range)> {
        self.undo.iter().rev().map(|&(var, _)| (var, self.known[var].range))
    }

    /// The outcome of a comparison, if it is certain.
    pub fn decide(&self, cmp: Cmp, a: Value, b: Value) -> Option<bool> {
        if a == b {
            return Some(matches!(cmp, Cmp::Eq | Cmp::Le | Cmp::Ge));
        }
        Range::decide(cmp, self.range(a), self.range(b))
    }

    /// Notes what an instruction gives, and what it proves by not exiting.
    pub fn learn(&mut self, inst: &Inst) {
        let ty = inst.ty;
        let args = &inst.args[..];
        let range = |index: usize| self.range(args[index]);
        let found = match inst.op {
            Op::Guard(cmp) => return self.assume(cmp, args[0], args[1]),
            Op::Bounds => return self.narrow(args[0], Range::new(0, range(1).max.saturating_sub(1))),
            Op::Fits => return self.narrow(args[0], Range::of(Type::I32)),
            Op::Binary(binary) => Range::after(binary, ty, range(0), range(1)),
            Op::Checked(binary) => {
                // It exits on any result that does not fit.
                let (fitting, _) = Range::exact(binary, ty, range(0), range(1));
                fitting
            }
            Op::Abs => range(0).abs(ty),
            Op::Convert => range(0).converted(ty, inst.result.map_or(ty, |result| self.known[result].ty)),
            Op::Select(cmp) => match self.decide(cmp, args[0], args[1]) {
                Some(true) => range(2),
                Some(false) => range(3),
                None => range(2).hull(range(3)),
            },
            _ => return,
        };
        let result = inst.result.expect("these instructions have results");
        self.define(result, found);
        self.known[result].form = Form::of(inst);
    }

    /// The same address, from the earliest base that is known.
    pub fn rebase(&self, pointer: Pointer) -> Pointer {
        let (base, added) = self.split(pointer.base);
        let is_wide = pointer.base.var().is_some_and(|var| self.known[var].ty == Type::I64);
        match i32::try_from(added).ok().and_then(|added| added.checked_add(pointer.offset)) {
            Some(offset) if is_wide => Pointer { base, offset },
            _ => pointer,
        }
    }
}
