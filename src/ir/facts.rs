//! What is known about values at one point, and the simplifications that follow from it.
//!
//! This is the one folding engine. The builder runs each new instruction through it, and the passes
//! run old ones through it again when they know more. It only ever rewrites an instruction in place
//! or replaces it with a value that exists, so it needs no function to write to.

use super::{Binary, Cmp, Function, Inst, Op, Pointer, Range, Table, Type, Value, Var};

#[derive(Clone, Copy)]
struct Fact {
    ty: Type,
    range: Range,
    /// Another variable and a constant, if this is their sum.
    sum: Option<(Var, i64)>,
    /// Two other variables, if this is their sum or their difference.
    terms: Option<(Binary, Var, Var)>,
    /// Another variable, if this is its negative.
    negates: Option<Var>,
}

pub struct Facts {
    known: Table<Var, Fact>,
    /// Each range that an assumption has narrowed, and what it was before.
    undo: Vec<(Var, Range)>,
    /// Whether to keep ranges that are a single constant, and those that are wider.
    constants: bool,
    ranges: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Simplified {
    Kept,
    /// It is a guard that cannot fail.
    Removed,
    Replaced(Value),
}

impl Facts {
    pub fn new(function: &Function, constants: bool, ranges: bool) -> Self {
        let mut facts = Self { known: Table::default(), undo: Vec::new(), constants, ranges };
        function.types.iter().for_each(|&ty| facts.declare(ty));
        facts
    }

    /// Must follow each variable that is added to the function.
    pub fn declare(&mut self, ty: Type) {
        self.known.add(Fact { ty, range: Range::of(ty), sum: None, terms: None, negates: None });
    }

    pub fn range(&self, value: Value) -> Range {
        match value {
            Value::Const(constant) => Range::only(constant),
            Value::Var(var) => self.known[var].range,
        }
    }

    /// The best value to compute with.
    pub fn operand(&self, value: Value) -> Value {
        self.range(value).constant().map_or(value, Value::Const)
    }

    /// The value as a base plus a constant, which may be zero.
    pub fn split(&self, value: Value) -> (Value, i64) {
        match value {
            Value::Const(constant) => (Value::Const(0), constant),
            Value::Var(var) => self.known[var].sum.map_or((value, 0), |(base, added)| (base.into(), added)),
        }
    }

    fn keeps(&self, range: Range) -> bool {
        range != Range::EMPTY && if range.constant().is_some() { self.constants } else { self.ranges }
    }

    /// Says what a variable may be, wherever it is used.
    pub fn define(&mut self, var: Var, range: Range) {
        self.known[var].range = if self.keeps(range) { range } else { Range::of(self.known[var].ty) };
    }

    /// Says what a value may be from here on, until that is taken back.
    pub fn narrow(&mut self, value: Value, range: Range) {
        let Value::Var(var) = value else { return };
        let Fact { ty, range: before, sum, .. } = self.known[var];
        let range = before.intersection(range);
        if range != before && self.keeps(range) {
            self.undo.push((var, before));
            self.known[var].range = range;
            if let Some((base, added)) = sum {
                self.narrow(base.into(), Range::after(Binary::Sub, ty, range, Range::only(added)));
            }
        }
    }

    pub fn assume(&mut self, cmp: Cmp, a: Value, b: Value) {
        self.narrow(a, self.range(a).assuming(cmp, self.range(b)));
        self.narrow(b, self.range(b).assuming(cmp.mirrored(), self.range(a)));
    }

    pub fn mark(&self) -> usize {
        self.undo.len()
    }

    /// Takes back what has been assumed since `mark`.
    pub fn rewind(&mut self, mark: usize) {
        for (var, range) in self.undo.drain(mark..).rev() {
            self.known[var].range = range;
        }
    }

    /// What has been assumed, the latest first.
    pub fn assumptions(&self) -> impl Iterator<Item = (Var, Range)> {
        self.undo.iter().rev().map(|&(var, _)| (var, self.known[var].range))
    }

    pub fn decide(&self, cmp: Cmp, a: Value, b: Value) -> Option<bool> {
        if a == b {
            return Some(matches!(cmp, Cmp::Eq | Cmp::Le | Cmp::Ge));
        }
        Range::decide(cmp, self.range(a), self.range(b))
    }

    /// Notes what an instruction gives, and what it proves by not exiting.
    pub fn learn(&mut self, inst: &Inst) {
        let (ty, args) = (inst.ty, &inst.args[..]);
        let range = |index: usize| self.range(args[index]);
        let found = match inst.op {
            Op::Guard(cmp) => return self.assume(cmp, args[0], args[1]),
            Op::Bounds => return self.narrow(args[0], Range::new(0, range(1).max.saturating_sub(1))),
            Op::Fits => return self.narrow(args[0], Range::of(Type::I32)),
            Op::Binary(binary) => Range::after(binary, ty, range(0), range(1)),
            Op::Checked(binary) => Range::exact(binary, ty, range(0), range(1)).0,
            Op::Abs => range(0).abs(ty),
            Op::Convert => range(0).converted(ty, inst.result.map_or(ty, |result| self.known[result].ty)),
            Op::Select(cmp) => match self.decide(cmp, args[0], args[1]) {
                Some(holds) => range(if holds { 2 } else { 3 }),
                None => range(2).hull(range(3)),
            },
            _ => return,
        };
        let result = inst.result.expect("these instructions have results");
        self.define(result, found);
        self.known[result].sum = inst.as_offset().and_then(|(base, added)| Some((base.var()?, added)));
        self.known[result].terms = match (inst.op, args) {
            (Op::Binary(binary @ (Binary::Add | Binary::Sub)), &[Value::Var(a), Value::Var(b)]) => {
                Some((binary, a, b))
            }
            _ => None,
        };
        self.known[result].negates = match (inst.op, args) {
            (Op::Binary(Binary::Sub), &[Value::Const(0), Value::Var(negated)]) => Some(negated),
            _ => None,
        };
    }

    /// Improves an instruction, and learns from it.
    pub fn simplify(&mut self, inst: &mut Inst) -> Simplified {
        inst.args.iter_mut().for_each(|arg| *arg = self.operand(*arg));
        let simplified = self.rewrite(inst);
        if simplified != Simplified::Kept {
            return simplified;
        }
        self.learn(inst);
        let Some(result) = inst.result.filter(|_| inst.is_removable()) else { return Simplified::Kept };
        match self.known[result].range.constant() {
            Some(constant) => Simplified::Replaced(constant.into()),
            None => self.reassociate(inst, result),
        }
    }

    fn rewrite(&self, inst: &mut Inst) -> Simplified {
        let range = |index: usize| self.range(inst.args[index]);
        let replaced = |index: usize| Simplified::Replaced(inst.args[index]);
        match inst.op {
            Op::Guard(cmp) if self.decide(cmp, inst.args[0], inst.args[1]) == Some(true) => {
                Simplified::Removed
            }
            Op::Bounds if range(0).min >= 0 && range(0).max < range(1).min => Simplified::Removed,
            Op::Fits if Range::of(Type::I32).contains(range(0)) => Simplified::Removed,
            Op::Abs if range(0).min >= 0 => replaced(0),
            Op::Select(_) if inst.args[2] == inst.args[3] => replaced(2),
            Op::Select(cmp) => match self.decide(cmp, inst.args[0], inst.args[1]) {
                Some(holds) => replaced(if holds { 2 } else { 3 }),
                None => Simplified::Kept,
            },
            Op::Checked(binary) if Range::exact(binary, inst.ty, range(0), range(1)).1 => {
                (inst.op, inst.exit) = (Op::Binary(binary), None);
                self.rewrite(inst)
            }
            Op::Binary(binary) => self.rewrite_binary(binary, inst),
            Op::Load(_) | Op::Store(_) if self.constants => self.fold_address(inst),
            _ => Simplified::Kept,
        }
    }

    fn rewrite_binary(&self, binary: Binary, inst: &mut Inst) -> Simplified {
        use Binary::{Add, Div, Max, Min, Mul, Rem, Sub, UDiv, URem};
        if matches!(binary, Add | Mul) && inst.args[0].constant().is_some() {
            inst.args.swap(0, 1);
        }
        let (a, b) = (inst.args[0], inst.args[1]);
        let (x, y) = (self.range(a), self.range(b));
        if let Some(left) = self.cancel(binary, a, b) {
            return Simplified::Replaced(left.into());
        }
        match (binary, b) {
            (Add | Sub, Value::Const(0)) | (Mul | Div | UDiv, Value::Const(1)) => {
                return Simplified::Replaced(a);
            }
            (Sub, _) if a == b => return Simplified::Replaced(0.into()),
            // That is how a machine with no addition adds.
            (Sub, Value::Var(taken))
                if let (Some(added), true) = (self.known[taken].negates, self.constants) =>
            {
                inst.op = Op::Binary(Add);
                inst.args[1] = added.into();
                return self.rewrite_binary(Add, inst);
            }
            (Rem | URem, _) if x.min >= 0 && x.max < y.min => return Simplified::Replaced(a),
            (Min | Max, _) if x.max <= y.min || y.max <= x.min => {
                return Simplified::Replaced(if (binary == Min) == (x.max <= y.min) { a } else { b });
            }
            (Sub, Value::Const(taken)) => {
                (inst.op, inst.args[1]) = (Op::Binary(Add), inst.ty.wrap(taken.wrapping_neg()).into());
            }
            (Div | Rem, _) if x.min >= 0 && y.min > 0 => {
                inst.op = Op::Binary(if binary == Div { UDiv } else { URem });
            }
            _ => {}
        }
        Simplified::Kept
    }

    /// `y` for `x + y - x` and its kin. That is how a machine with no swap exchanges two values.
    fn cancel(&self, binary: Binary, a: Value, b: Value) -> Option<Var> {
        use Binary::{Add, Sub};
        let (a, b) = a.var().zip(b.var()).filter(|_| self.constants)?;
        match (binary, self.known[a].terms, self.known[b].terms) {
            (Sub, Some((Add, x, y)), _) if b == x || b == y => Some(if b == x { y } else { x }),
            (Sub, _, Some((Sub, x, y))) if a == x => Some(y),
            (Add, Some((Sub, x, y)), _) if b == y => Some(x),
            (Add, _, Some((Sub, x, y))) if a == y => Some(x),
            _ => None,
        }
    }

    /// `x + 3` for `x + 1 + 2`. This comes after the range is found, which the longer way gives better.
    fn reassociate(&mut self, inst: &mut Inst, result: Var) -> Simplified {
        let Some((sum, second)) = self.known[result].sum.filter(|_| self.constants) else {
            return Simplified::Kept;
        };
        if let Some((base, first)) = self.known[sum].sum {
            let added = inst.ty.wrap(first.wrapping_add(second));
            if added == 0 {
                return Simplified::Replaced(base.into());
            }
            (inst.args[0], inst.args[1]) = (base.into(), added.into());
            self.known[result].sum = Some((base, added));
        }
        Simplified::Kept
    }

    /// Moves the constant parts of an address into its offset.
    fn fold_address(&self, inst: &mut Inst) -> Simplified {
        let first = usize::from(matches!(inst.op, Op::Store(_)));
        let (Op::Load(access) | Op::Store(access)) = &mut inst.op else { return Simplified::Kept };
        for (arg, scale) in inst.args[first..].iter_mut().zip([1, i64::from(inst.ty.bytes())]) {
            let (base, added) = self.split(*arg);
            // A narrow index wraps before it is extended.
            let is_wide = arg.var().map_or(added >= 0, |var| self.known[var].ty == Type::I64);
            let offset = added.checked_mul(scale).and_then(|bytes| bytes.checked_add(access.offset.into()));
            if let Some(offset) = offset.filter(|offset| is_wide && offset.unsigned_abs() < 1 << 30) {
                (*arg, access.offset) = (base, offset as i32);
            }
        }
        if inst.args.get(first + 1) == Some(&Value::Const(0)) {
            inst.args.pop();
        }
        Simplified::Kept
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
