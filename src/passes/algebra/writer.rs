//! Writing polynomials as instructions.

use super::{Polynomial, Ring, Round};
use crate::ir::{Access, Binary, Exit, Function, Inst, Op, Reason, Space, Type, Value, Var};

pub struct Writer<'a> {
    pub function: &'a mut Function,
    pub insts: Vec<Inst>,
    /// What the variables of the polynomials stand for. A cell's that is not here is loaded.
    known: Vec<(Var, Value)>,
    /// Where guards exit to. Arithmetic that wraps needs none.
    pub snapshot: Option<Var>,
    round: &'a Round,
    pc: u32,
}

impl<'a> Writer<'a> {
    pub fn new(function: &'a mut Function, round: &'a Round, known: Vec<(Var, Value)>, pc: u32) -> Self {
        Self { function, insts: Vec::new(), known, snapshot: None, round, pc }
    }

    /// Adds a snapshot for guards to exit to.
    pub fn checkpoint(&mut self, snapshot: Inst) {
        self.snapshot = Some(self.function.types.add(Type::Snapshot));
        self.insts.push(Inst { result: self.snapshot, ..snapshot });
    }

    /// Adds an instruction that computes in `ty`, and gives a value of type `gives`.
    pub fn compute(&mut self, op: Op, ty: Type, args: &[Value], gives: Type) -> Value {
        let result = self.function.types.add(gives);
        self.insts.push(Inst::new(op, ty, args, Some(result), self.pc));
        result.into()
    }

    fn binary(&mut self, binary: Binary, a: Value, b: Value) -> Value {
        self.compute(Op::Binary(binary), self.round.ty, &[a, b], self.round.ty)
    }

    pub fn guard(&mut self, op: Op, args: &[Value]) {
        let exit = Some(Exit { reason: Reason::HOISTED, snapshot: self.snapshot });
        self.insts.push(Inst { exit, ..Inst::new(op, self.round.ty, args, None, self.pc) });
    }

    /// Checks what the ring takes for granted of an input.
    pub fn guard_input(&mut self, input: Var) {
        match self.round.ring {
            Ring::Wrapping(_) => {}
            Ring::Modulo(modulus) => {
                let value = self.input(input);
                self.guard(Op::Bounds, &[value, modulus.into()]);
            }
            Ring::Exact => {
                let value = self.input(input);
                self.guard(Op::Fits, &[value]);
            }
        }
    }

    fn address(&self) -> impl Iterator<Item = Value> + use<> {
        let (base, index) = self.round.address.expect("the loop has cells");
        [base].into_iter().chain(index)
    }

    pub fn store(&mut self, offset: i32, value: Value) {
        let store = Op::Store(Access { space: Space::Cells, offset });
        let args = Vec::from_iter([value].into_iter().chain(self.address()));
        self.insts.push(Inst::new(store, self.round.ty, &args, None, self.pc));
    }

    fn input(&mut self, var: Var) -> Value {
        if let Some(known) = self.known.iter().find(|known| known.0 == var) {
            return known.1;
        }
        let Some(cell) = self.round.cells.iter().find(|cell| cell.initial == Some(var)) else {
            return var.into();
        };
        let load = Op::Load(Access { space: Space::Cells, offset: cell.offset });
        let value = self.compute(load, self.round.ty, &Vec::from_iter(self.address()), self.round.ty);
        self.known.push((var, value));
        value
    }

    /// Keeps a value small enough for one more multiplication.
    fn tame(&mut self, value: Value) -> Value {
        match self.round.ring {
            Ring::Modulo(modulus) => return self.binary(Binary::URem, value, modulus.into()),
            Ring::Exact => self.guard(Op::Fits, &[value]),
            Ring::Wrapping(_) => {}
        }
        value
    }

    /// `a * b + c`, for values that are in the ring.
    pub fn multiply_and_add(&mut self, a: Value, b: Value, c: Value) -> Value {
        let sum = match b {
            Value::Const(1) => self.binary(Binary::Add, c, a),
            Value::Const(-1) => self.binary(Binary::Sub, c, a),
            _ => {
                let b = if self.round.ring == Ring::Exact { self.tame(b) } else { b };
                let product = self.binary(Binary::Mul, a, b);
                self.binary(Binary::Add, c, product)
            }
        };
        self.tame(sum)
    }

    pub fn evaluate(&mut self, polynomial: &Polynomial) -> Value {
        if let Some(simple) =
            polynomial.as_var().map(|var| self.input(var)).or(polynomial.as_constant().map(Value::Const))
        {
            return simple;
        }
        let mut sum = None;
        for (factors, coefficient) in polynomial.terms().rev() {
            let mut product = None;
            for &factor in factors {
                let factor = self.input(factor);
                product = Some(product.map_or(factor, |product| {
                    let product = self.binary(Binary::Mul, product, factor);
                    self.tame(product)
                }));
            }
            let term = match (product, coefficient, sum) {
                (Some(product), -1, Some(before)) => {
                    sum = Some(self.binary(Binary::Sub, before, product));
                    continue;
                }
                (Some(product), 1, _) => product,
                (Some(product), ..) => self.binary(Binary::Mul, product, coefficient.into()),
                (None, ..) => coefficient.into(),
            };
            // A sum of such terms could overflow.
            let is_large =
                matches!(self.round.ring, Ring::Modulo(modulus) if modulus * coefficient > 1 << 26);
            let term = if is_large { self.tame(term) } else { term };
            sum = Some(sum.map_or(term, |sum| self.binary(Binary::Add, sum, term)));
        }
        let sum = sum.expect("it is not constant");
        if let Ring::Modulo(_) = self.round.ring { self.tame(sum) } else { sum }
    }
}
