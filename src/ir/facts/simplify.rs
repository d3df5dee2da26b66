//! The rules that simplify one instruction.
//!
//! A rule only ever rewrites an instruction in place or replaces it with a value that exists, so none
//! needs a function to write to. Several rules choose one spelling of many, such as `x + -1` for
//! `x - 1`, so that other rules and the passes have only that one to look for.

use super::{Facts, Form};
use crate::ir::Binary::{self, Add, Div, Max, Min, Mul, Rem, Sub, UDiv, URem};
use crate::ir::{Inst, Op, Range, Type, Value, Var};

/// An offset is kept below this, so that two can be added without overflowing 32 bits.
const OFFSET_LIMIT: u64 = 1 << 30;

/// What is to become of an instruction.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Simplified {
    /// It is still needed, though it may have been rewritten.
    Kept,
    /// It is a guard that cannot fail.
    Removed,
    /// Its result is this value, which exists already.
    Replaced(Value),
}

impl Facts {
    /// Improves an instruction, and learns from it.
    pub fn simplify(&mut self, inst: &mut Inst) -> Simplified {
        for arg in &mut inst.args {
            *arg = self.operand(*arg);
        }
        let simplified = self.rewrite(inst);
        if simplified != Simplified::Kept {
            return simplified;
        }
        self.learn(inst);
        let Some(result) = inst.result else { return Simplified::Kept };
        if !inst.is_removable() {
            return Simplified::Kept;
        }
        // This is constant folding: the range of the result has come down to one value.
        match self.known[result].range.constant() {
            Some(constant) => Simplified::Replaced(constant.into()),
            None => self.reassociate(inst, result),
        }
    }

    fn rewrite(&self, inst: &mut Inst) -> Simplified {
        let range = |index: usize| self.range(inst.args[index]);
        let replaced_by_arg = |index: usize| Simplified::Replaced(inst.args[index]);
        let decide = |cmp| self.decide(cmp, inst.args[0], inst.args[1]);
        match inst.op {
            Op::Guard(cmp) if decide(cmp) == Some(true) => Simplified::Removed,
            Op::Bounds if range(0).min >= 0 && range(0).max < range(1).min => Simplified::Removed,
            Op::Fits if Range::of(Type::I32).contains(range(0)) => Simplified::Removed,
            Op::Abs if range(0).min >= 0 => replaced_by_arg(0),
            Op::Select(_) if inst.args[2] == inst.args[3] => replaced_by_arg(2),
            Op::Select(cmp) => match decide(cmp) {
                Some(true) => replaced_by_arg(2),
                Some(false) => replaced_by_arg(3),
                None => Simplified::Kept,
            },
            Op::Checked(binary) if Range::never_overflows(binary, inst.ty, range(0), range(1)) => {
                inst.op = Op::Binary(binary);
                inst.exit = None;
                self.rewrite(inst)
            }
            Op::Binary(binary) => self.rewrite_binary(binary, inst),
            Op::Load(_) | Op::Store(_) if self.constants => {
                self.fold_address(inst);
                Simplified::Kept
            }
            _ => Simplified::Kept,
        }
    }

    fn rewrite_binary(&self, binary: Binary, inst: &mut Inst) -> Simplified {
        // A constant goes on the right.
        if matches!(binary, Add | Mul) && inst.args[0].constant().is_some() {
            inst.args.swap(0, 1);
        }
        let a = inst.args[0];
        let b = inst.args[1];
        if let Some(value) = self.known_result(binary, a, b) {
            return Simplified::Replaced(value);
        }
        match (binary, b) {
            // `a - (0 - x)` is `a + x`. That is how a machine with no addition adds.
            (Sub, Value::Var(taken)) => {
                if self.constants
                    && let Form::Negation(added) = self.known[taken].form
                {
                    inst.op = Op::Binary(Add);
                    inst.args[1] = added.into();
                    return self.rewrite_binary(Add, inst);
                }
            }
            (Sub, Value::Const(taken)) => {
                inst.op = Op::Binary(Add);
                inst.args[1] = inst.ty.wrap(taken.wrapping_neg()).into();
            }
            // A division without signs is cheaper.
            (Div | Rem, _) if self.range(a).min >= 0 && self.range(b).min > 0 => {
                inst.op = Op::Binary(if binary == Div { UDiv } else { URem });
            }
            _ => {}
        }
        Simplified::Kept
    }

    /// The result, if it needs no instruction.
    fn known_result(&self, binary: Binary, a: Value, b: Value) -> Option<Value> {
        if let Some(left_over) = self.cancel(binary, a, b) {
            return Some(left_over.into());
        }
        let a_range = self.range(a);
        let b_range = self.range(b);
        match (binary, b) {
            (Add | Sub, Value::Const(0)) | (Mul | Div | UDiv, Value::Const(1)) => Some(a),
            (Sub, _) if a == b => Some(0.into()),
            (Rem | URem, _) if a_range.min >= 0 && a_range.max < b_range.min => Some(a),
            (Min, _) if a_range.max <= b_range.min => Some(a),
            (Min, _) if b_range.max <= a_range.min => Some(b),
            (Max, _) if a_range.max <= b_range.min => Some(b),
            (Max, _) if b_range.max <= a_range.min => Some(a),
            _ => None,
        }
    }

    /// `y` for `x + y - x` and its kin. That is how a machine with no swap exchanges two values.
    fn cancel(&self, binary: Binary, a: Value, b: Value) -> Option<Var> {
        if !self.constants {
            return None;
        }
        let a = a.var()?;
        let b = b.var()?;
        match (binary, self.known[a].form, self.known[b].form) {
            (Sub, Form::Sum(x, y), _) if b == x => Some(y), // (x + y) - x
            (Sub, Form::Sum(x, y), _) if b == y => Some(x), // (x + y) - y
            (Sub, _, Form::Difference(x, y)) if a == x => Some(y), // x - (x - y)
            (Add, Form::Difference(x, y), _) if b == y => Some(x), // (x - y) + y
            (Add, _, Form::Difference(x, y)) if a == y => Some(x), // y + (x - y)
            _ => None,
        }
    }

    /// `x + 3` for `x + 1 + 2`. This comes after the range is found, which the longer way gives better.
    fn reassociate(&mut self, inst: &mut Inst, result: Var) -> Simplified {
        if self.constants
            && let Form::Offset(inner, second) = self.known[result].form
            && let Form::Offset(base, first) = self.known[inner].form
        {
            let added = inst.ty.wrap(first.wrapping_add(second));
            if added == 0 {
                return Simplified::Replaced(base.into());
            }
            inst.args[0] = base.into();
            inst.args[1] = added.into();
            self.known[result].form = Form::Offset(base, added);
        }
        Simplified::Kept
    }

    /// Moves the constant parts of an address into its offset, which the processor adds for nothing.
    ///
    /// For 4-byte cells, `[p + 8][i + 1]` becomes `[p][i]` with 12 more in the offset.
    fn fold_address(&self, inst: &mut Inst) {
        let base_position = inst.base_position();
        let (Op::Load(access) | Op::Store(access)) = &mut inst.op else { return };
        // The base counts in bytes, and the index in cells.
        let scales = [1, i64::from(inst.ty.bytes())];
        for (arg, scale) in inst.args[base_position..].iter_mut().zip(scales) {
            let (rest, added) = self.split(*arg);
            // A narrow index wraps before it is extended.
            let is_exact = match *arg {
                Value::Var(var) => self.known[var].ty == Type::I64,
                Value::Const(constant) => constant >= 0,
            };
            if is_exact
                && let Some(bytes) = added.checked_mul(scale)
                && let Some(offset) = bytes.checked_add(access.offset.into())
                && offset.unsigned_abs() < OFFSET_LIMIT
            {
                *arg = rest;
                access.offset = offset as i32;
            }
        }
        let index = inst.args.get(base_position + 1);
        if index == Some(&Value::Const(0)) {
            inst.args.pop();
        }
    }
}
