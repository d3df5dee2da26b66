//! Running one iteration of a loop symbolically.
//!
//! A method that returns `Option<()>` gives `None` where polynomials cannot describe the code.

use super::lookup;
use super::polynomial::{Arithmetic, Polynomial};
use crate::ir::{Binary, Block, CellAddress, Cmp, Facts, Inst, Op, Range, Type, Value, Var};

/// A product of two reduced values fits 32 bits.
const MAX_MODULUS: i64 = 1 << 15;
/// A body with more cells or more values is surely more than counting.
const MAX_CELLS: usize = 64;
const MAX_VALUES: usize = 4 * MAX_CELLS;

/// A cell that the loop accesses.
#[derive(Clone)]
pub struct Cell {
    /// From the address that all the cells share.
    pub offset: i32,
    /// What it holds before the iteration, unless it is written first.
    pub initial: Option<Var>,
    /// What was last stored in it.
    pub stored: Option<Value>,
}

/// What an iteration has done so far, in terms of the values that it started with.
#[derive(Clone)]
pub struct Iteration {
    pub arithmetic: Arithmetic,
    /// The one type that it computes in.
    pub ty: Type,
    /// The address that all the cells share.
    pub address: Option<CellAddress>,
    pub cells: Vec<Cell>,
    /// The values that are computed. Any other stands for itself.
    values: Vec<(Var, Polynomial)>,
    /// What each parameter and each cell that changes is at the start of the next iteration.
    next: Vec<(Var, Polynomial)>,
    /// The values from before the iteration that it computes with.
    pub inputs: Vec<Var>,
    /// What guards demand not to be negative, in exact arithmetic.
    pub non_negative: Vec<Polynomial>,
}

impl Iteration {
    /// An iteration that has done nothing yet. `insts` are all of the loop's, which show what it counts in.
    pub fn new<'a>(mut insts: impl Iterator<Item = &'a Inst>, ty: Type) -> Self {
        let arithmetic = insts.find_map(|inst| match (inst.op, &inst.args[..]) {
            (Op::Binary(Binary::URem), &[_, Value::Const(modulus @ 2..=MAX_MODULUS)]) => {
                Some(Arithmetic::Modulo(modulus))
            }
            (Op::Fits, _) => Some(Arithmetic::Exact),
            _ => None,
        });
        Self {
            arithmetic: arithmetic.unwrap_or(Arithmetic::Wrapping(ty)),
            ty,
            address: None,
            cells: Vec::new(),
            values: Vec::new(),
            next: Vec::new(),
            inputs: Vec::new(),
            non_negative: Vec::new(),
        }
    }

    /// A whole iteration of a loop that has two blocks.
    pub fn of(header: &Block, latch: &Block, ty: Type, facts: &mut Facts) -> Option<Self> {
        let insts = || header.insts.iter().chain(&latch.insts);
        let mut iteration = Self::new(insts(), ty);
        for inst in insts() {
            iteration.follow(inst, facts)?;
        }
        let passed = header.params.iter().copied().zip(latch.end.args().iter().copied());
        iteration.finish(passed, facts)?;
        Some(iteration)
    }

    /// Ends the iteration with a jump that gives these parameters these arguments.
    pub fn finish(&mut self, passed: impl Iterator<Item = (Var, Value)>, facts: &mut Facts) -> Option<()> {
        for (param, arg) in passed {
            let next = self.use_exactly(arg, facts)?;
            self.next.push((param, next));
        }
        for index in 0..self.cells.len() {
            let Cell { initial, stored: Some(stored), .. } = self.cells[index] else { continue };
            let next = self.use_exactly(stored, facts)?;
            if let Some(initial) = initial {
                self.next.push((initial, next));
            }
        }
        Some(())
    }

    /// Says that a variable is another name for a value.
    pub fn bind(&mut self, var: Var, value: Value, facts: &mut Facts) -> Option<()> {
        self.use_value(value, facts);
        facts.define(var, facts.range(value));
        self.values.push((var, self.polynomial(value)?));
        Some(())
    }

    pub fn cell_at(&self, offset: i32) -> Option<&Cell> {
        self.cells.iter().find(|cell| cell.offset == offset)
    }

    /// The cell whose first value this variable stands for.
    pub fn cell_of(&self, var: Var) -> Option<&Cell> {
        self.cells.iter().find(|cell| cell.initial == Some(var))
    }

    /// With a modulus, this says only what the value's remainder is.
    fn polynomial(&self, value: Value) -> Option<Polynomial> {
        match value {
            Value::Const(constant) => self.arithmetic.constant(constant),
            Value::Var(var) => match self.values.iter().rfind(|(known, _)| *known == var) {
                Some((_, polynomial)) => Some(polynomial.clone()),
                None => Some(var.into()),
            },
        }
    }

    /// The polynomial, if it says exactly what the value is and not only its remainder.
    pub fn exactly(&self, value: Value, facts: &Facts) -> Option<Polynomial> {
        if let Arithmetic::Modulo(modulus) = self.arithmetic {
            let is_reduced = Range::new(0, modulus - 1).contains(facts.range(value)) || self.is_input(value);
            if !is_reduced {
                return None;
            }
        }
        self.polynomial(value)
    }

    /// The same, for a value that may be a new input.
    pub fn use_exactly(&mut self, value: Value, facts: &mut Facts) -> Option<Polynomial> {
        self.use_value(value, facts);
        self.exactly(value, facts)
    }

    /// The same expression, one iteration later.
    pub fn advance(&self, polynomial: &Polynomial) -> Option<Polynomial> {
        self.arithmetic.substitute(polynomial, |var| lookup(&self.next, var))
    }

    /// What a variable of the loop's state is as the next iteration starts.
    pub fn next_value(&self, var: Var) -> Option<Polynomial> {
        self.advance(&var.into())
    }

    /// What one iteration adds to an expression.
    pub fn stride(&self, polynomial: &Polynomial) -> Option<Polynomial> {
        self.arithmetic.subtract(&self.advance(polynomial)?, polynomial)
    }

    /// The stride, if every later iteration adds the same.
    pub fn steady_stride(&self, polynomial: &Polynomial) -> Option<Polynomial> {
        let stride = self.stride(polynomial)?;
        let is_steady = self.advance(&stride)? == stride;
        is_steady.then_some(stride)
    }

    fn is_input(&self, value: Value) -> bool {
        value.var().is_some_and(|var| lookup(&self.values, var).is_none())
    }

    /// Notes a value as an input, unless the iteration has computed it.
    ///
    /// With a modulus, each input is assumed to be reduced. The code that is written checks that.
    pub fn use_value(&mut self, value: Value, facts: &mut Facts) {
        if let Value::Var(var) = value
            && self.is_input(value)
            && !self.inputs.contains(&var)
        {
            self.inputs.push(var);
            if let Arithmetic::Modulo(modulus) = self.arithmetic {
                facts.narrow(value, Range::new(0, modulus - 1));
            }
        }
    }

    /// Runs one instruction. It fails on any but arithmetic, loads, stores and guards that it can account
    /// for.
    pub fn follow(&mut self, inst: &Inst, facts: &mut Facts) -> Option<()> {
        if matches!(inst.op, Op::Snapshot(_) | Op::Poll) {
            return Some(());
        }
        if inst.ty != self.ty || self.values.len() > MAX_VALUES {
            return None;
        }
        if let Some(access) = inst.cell_access() {
            return self.follow_access(inst, access.offset, facts);
        }
        for &arg in &inst.args {
            self.use_value(arg, facts);
        }
        match inst.op {
            Op::Fits | Op::Guard(_) | Op::Bounds => self.follow_guard(inst, facts),
            Op::Binary(binary) | Op::Checked(binary) => {
                let value = self.compute(binary, inst, facts)?;
                facts.learn(inst);
                self.values.push((inst.result?, value));
                Some(())
            }
            _ => None,
        }
    }

    /// The iterations that a pass skips run no guards. So each must be sure to hold, or be made up for.
    fn follow_guard(&mut self, inst: &Inst, facts: &Facts) -> Option<()> {
        let a = *inst.args.first()?;
        let b = *inst.args.last()?;
        let left = self.polynomial(a)?;
        let is_accounted_for = match (inst.op, self.arithmetic) {
            // The code that is written has checks of its own against overflow.
            (Op::Fits, Arithmetic::Exact) => true,
            (Op::Guard(Cmp::Ge), Arithmetic::Exact) => {
                let difference = self.arithmetic.subtract(&left, &self.polynomial(b)?)?;
                self.non_negative.push(difference);
                true
            }
            (Op::Guard(cmp), _) => facts.decide(cmp, a, b) == Some(true),
            (Op::Bounds, _) => facts.range(a).min >= 0 && facts.decide(Cmp::Lt, a, b) == Some(true),
            _ => false,
        };
        is_accounted_for.then_some(())
    }

    /// The polynomial of an arithmetic instruction's result.
    fn compute(&self, binary: Binary, inst: &Inst, facts: &Facts) -> Option<Polynomial> {
        let [a, b] = inst.args[..] else { return None };
        let arithmetic = self.arithmetic;
        let left = self.polynomial(a)?;
        // Taking the remainder changes nothing in an arithmetic that sees only remainders.
        if let (Binary::URem, Arithmetic::Modulo(modulus)) = (binary, arithmetic)
            && b == modulus.into()
            && facts.range(a).min >= 0
        {
            return Some(left);
        }
        // An overflow would change a remainder, or take an exit.
        let must_fit = inst.exit.is_some() || matches!(arithmetic, Arithmetic::Modulo(_));
        if must_fit && !Range::never_overflows(binary, self.ty, facts.range(a), facts.range(b)) {
            return None;
        }
        let right = self.polynomial(b)?;
        match binary {
            Binary::Add => arithmetic.add(&left, &right),
            Binary::Sub => arithmetic.subtract(&left, &right),
            Binary::Mul => arithmetic.multiply(&left, &right),
            _ => None,
        }
    }

    /// Runs a load or a store, by treating its cell as a variable.
    fn follow_access(&mut self, inst: &Inst, offset: i32, facts: &mut Facts) -> Option<()> {
        // Aligned offsets from one address are either the same cell or wholly apart.
        let shared = *self.address.get_or_insert(inst.cell_address());
        if inst.cell_address() != shared || offset % self.ty.bytes() != 0 || self.cells.len() >= MAX_CELLS {
            return None;
        }
        let position = self.cells.iter().position(|cell| cell.offset == offset).unwrap_or_else(|| {
            // If a load comes first, its result stands for what the cell held.
            self.cells.push(Cell { offset, initial: inst.result, stored: None });
            self.cells.len() - 1
        });
        let cell = &mut self.cells[position];
        let Some(loaded) = inst.result else {
            cell.stored = Some(inst.value_held());
            return Some(());
        };
        if let Some(held) = cell.stored.or(cell.initial.map(Value::Var))
            && held != loaded.into()
        {
            self.bind(loaded, held, facts)?;
        }
        Some(())
    }
}
