//! Writing polynomials as instructions.
//!
//! The machine's arithmetic wraps. To get any other from it, the code must never overflow. So it checks that
//! its inputs are small, and *reduces* each product before it multiplies again.

use super::iteration::Iteration;
use super::lookup;
use super::polynomial::{Arithmetic, Polynomial};
use crate::ir::{Access, Binary, CellAddress, Exit, Function, Inst, Op, Reason, Space, Type, Value, Var};

/// With a modulus, a term that may be larger than this is reduced, or a sum of such could overflow 32 bits.
const MAX_UNREDUCED_TERM: i64 = 1 << 26;

pub struct Writer<'a> {
    pub function: &'a mut Function,
    /// The code so far. The caller puts it in a block.
    pub insts: Vec<Inst>,
    /// What the variables of the polynomials stand for. A cell's that is not here is loaded.
    known: Vec<(Var, Value)>,
    /// Where guards exit to. Arithmetic that wraps needs none.
    pub snapshot: Option<Var>,
    iteration: &'a Iteration,
    pc: u32,
}

impl<'a> Writer<'a> {
    pub fn new(
        function: &'a mut Function,
        iteration: &'a Iteration,
        known: Vec<(Var, Value)>,
        pc: u32,
    ) -> Self {
        Self { function, insts: Vec::new(), known, snapshot: None, iteration, pc }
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
        self.compute(Op::Binary(binary), self.iteration.ty, &[a, b], self.iteration.ty)
    }

    pub fn guard(&mut self, op: Op, args: &[Value]) {
        let exit = Some(Exit { reason: Reason::HOISTED, snapshot: self.snapshot });
        self.insts.push(Inst { exit, ..Inst::new(op, self.iteration.ty, args, None, self.pc) });
    }

    /// Checks what the arithmetic takes for granted of an input.
    pub fn guard_input(&mut self, input: Var) {
        match self.iteration.arithmetic {
            Arithmetic::Wrapping(_) => {}
            Arithmetic::Modulo(modulus) => {
                let value = self.input(input);
                self.guard(Op::Bounds, &[value, modulus.into()]);
            }
            Arithmetic::Exact => {
                let value = self.input(input);
                self.guard(Op::Fits, &[value]);
            }
        }
    }

    fn address(&self) -> CellAddress {
        self.iteration.address.expect("the loop has cells")
    }

    pub fn store(&mut self, offset: i32, value: Value) {
        let store = Op::Store(Access { space: Space::Cells, offset });
        let args: Vec<Value> = [value].into_iter().chain(self.address().operands()).collect();
        self.insts.push(Inst::new(store, self.iteration.ty, &args, None, self.pc));
    }

    /// The value that a variable of the polynomials stands for.
    fn input(&mut self, var: Var) -> Value {
        if let Some(&value) = lookup(&self.known, var) {
            return value;
        }
        let Some(cell) = self.iteration.cell_of(var) else { return var.into() };
        let load = Op::Load(Access { space: Space::Cells, offset: cell.offset });
        let args: Vec<Value> = self.address().operands().collect();
        let value = self.compute(load, self.iteration.ty, &args, self.iteration.ty);
        self.known.push((var, value));
        value
    }

    /// Makes sure that a value is small enough for one more multiplication.
    fn reduce(&mut self, value: Value) -> Value {
        match self.iteration.arithmetic {
            Arithmetic::Wrapping(_) => value,
            Arithmetic::Modulo(modulus) => self.binary(Binary::URem, value, modulus.into()),
            Arithmetic::Exact => {
                self.guard(Op::Fits, &[value]);
                value
            }
        }
    }

    /// `a * b + c`, reduced. `a` must be reduced, and the others must come from [`Self::evaluate`].
    pub fn multiply_and_add(&mut self, a: Value, b: Value, c: Value) -> Value {
        let sum = match b {
            Value::Const(1) => self.binary(Binary::Add, c, a),
            Value::Const(-1) => self.binary(Binary::Sub, c, a),
            _ => {
                // With a modulus, it is reduced already.
                let b = if self.iteration.arithmetic == Arithmetic::Exact { self.reduce(b) } else { b };
                let product = self.binary(Binary::Mul, a, b);
                self.binary(Binary::Add, c, product)
            }
        };
        self.reduce(sum)
    }

    /// Writes the code for a polynomial, and returns its value.
    pub fn evaluate(&mut self, polynomial: &Polynomial) -> Value {
        if let Some(var) = polynomial.as_var() {
            return self.input(var);
        }
        if let Some(constant) = polynomial.as_constant() {
            return constant.into();
        }
        // Going backwards adds the constant last, where `fold` can join it with others.
        let mut sum = None;
        for (factors, coefficient) in polynomial.terms().rev() {
            sum = Some(self.add_term(sum, factors, coefficient));
        }
        let sum = sum.expect("it is not constant");
        if let Arithmetic::Modulo(_) = self.iteration.arithmetic { self.reduce(sum) } else { sum }
    }

    /// Adds a term to the sum so far, if there is one.
    fn add_term(&mut self, sum: Option<Value>, factors: &[Var], coefficient: i64) -> Value {
        let product = self.product(factors);
        if let (Some(sum), Some(product), -1) = (sum, product, coefficient) {
            return self.binary(Binary::Sub, sum, product);
        }
        let mut term = match product {
            Some(product) if coefficient == 1 => product,
            Some(product) => self.binary(Binary::Mul, product, coefficient.into()),
            None => coefficient.into(),
        };
        if let Arithmetic::Modulo(modulus) = self.iteration.arithmetic
            && modulus * coefficient > MAX_UNREDUCED_TERM
        {
            term = self.reduce(term);
        }
        match sum {
            Some(sum) => self.binary(Binary::Add, sum, term),
            None => term,
        }
    }

    /// `None` if there are no factors.
    fn product(&mut self, factors: &[Var]) -> Option<Value> {
        let (&first, rest) = factors.split_first()?;
        let mut product = self.input(first);
        for &factor in rest {
            let factor = self.input(factor);
            let unreduced = self.binary(Binary::Mul, product, factor);
            product = self.reduce(unreduced);
        }
        Some(product)
    }
}
