//! Running one round of a loop symbolically.

use super::polynomial::{Polynomial, Ring};
use crate::ir::{Binary, Block, Cmp, Facts, Inst, Op, Range, Type, Value, Var};

/// A product of two reduced values fits 32 bits.
const MAX_MODULUS: i64 = 1 << 15;
/// A longer body is surely more than counting.
const MAX_CELLS: usize = 64;

#[derive(Clone)]
pub struct Cell {
    pub offset: i32,
    /// What it holds before the round, unless it is written first.
    pub initial: Option<Var>,
    pub stored: Option<Value>,
}

#[derive(Clone)]
pub struct Round {
    pub ring: Ring,
    pub ty: Type,
    /// The base and the index that all the cells share.
    pub address: Option<(Value, Option<Value>)>,
    pub cells: Vec<Cell>,
    /// The values that are computed. Any other stands for itself.
    values: Vec<(Var, Polynomial)>,
    /// What each parameter and each cell that changes is at the start of the next round.
    next: Vec<(Var, Polynomial)>,
    /// The values from before the round that it computes with.
    pub inputs: Vec<Var>,
    /// What guards demand not to be negative, in exact arithmetic.
    pub naturals: Vec<Polynomial>,
}

impl Round {
    /// A round that has done nothing yet. `insts` are all of the loop's, which show what it counts in.
    pub fn new<'a>(mut insts: impl Iterator<Item = &'a Inst>, ty: Type) -> Self {
        let ring = insts.find_map(|inst| match (inst.op, &inst.args[..]) {
            (Op::Binary(Binary::URem), &[_, Value::Const(modulus @ 2..=MAX_MODULUS)]) => {
                Some(Ring::Modulo(modulus))
            }
            (Op::Fits, _) => Some(Ring::Exact),
            _ => None,
        });
        let ring = ring.unwrap_or(Ring::Wrapping(ty));
        let (cells, values, next, inputs, naturals) = Default::default();
        Self { ring, ty, address: None, cells, values, next, inputs, naturals }
    }

    /// A whole round of a loop that has two blocks.
    pub fn of(header: &Block, latch: &Block, ty: Type, facts: &mut Facts) -> Option<Self> {
        let insts = || header.insts.iter().chain(&latch.insts);
        let mut round = Self::new(insts(), ty);
        insts().try_for_each(|inst| round.follow(inst, facts))?;
        round.finish(header.params.iter().copied().zip(latch.end.args().iter().copied()), facts)?;
        Some(round)
    }

    /// Ends the round with a jump that gives these parameters these arguments.
    pub fn finish(&mut self, params: impl Iterator<Item = (Var, Value)>, facts: &mut Facts) -> Option<()> {
        let params = params.map(|(param, arg)| (Some(param), arg));
        let cells = self.cells.iter().filter_map(|cell| Some((cell.initial, cell.stored?)));
        for (var, value) in params.chain(cells).collect::<Vec<_>>() {
            self.use_value(value, facts);
            let next = self.result(value, facts)?;
            self.next.extend(var.map(|var| (var, next)));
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

    pub fn polynomial(&self, value: Value) -> Option<Polynomial> {
        match value {
            Value::Const(constant) => self.ring.constant(constant),
            Value::Var(var) => Some(
                self.values
                    .iter()
                    .rfind(|known| known.0 == var)
                    .map_or_else(|| var.into(), |known| known.1.clone()),
            ),
        }
    }

    /// The polynomial, if it says exactly what the value is and not only its remainder.
    pub fn result(&self, value: Value, facts: &Facts) -> Option<Polynomial> {
        let is_exact = match self.ring {
            Ring::Modulo(modulus) => {
                Range::new(0, modulus - 1).contains(facts.range(value)) || self.is_input(value)
            }
            _ => true,
        };
        self.polynomial(value).filter(|_| is_exact)
    }

    /// The same expression, one round later.
    pub fn advance(&self, polynomial: &Polynomial) -> Option<Polynomial> {
        self.ring
            .substitute(polynomial, |var| self.next.iter().find(|next| next.0 == var).map(|next| &next.1))
    }

    fn is_input(&self, value: Value) -> bool {
        value.var().is_some_and(|var| self.values.iter().all(|known| known.0 != var))
    }

    /// With a modulus, each input is assumed to be reduced. The closed form checks that.
    pub fn use_value(&mut self, value: Value, facts: &mut Facts) {
        if let Some(var) = value.var().filter(|var| self.is_input(value) && !self.inputs.contains(var)) {
            self.inputs.push(var);
            if let Ring::Modulo(modulus) = self.ring {
                facts.narrow(value, Range::new(0, modulus - 1));
            }
        }
    }

    /// Fails on any instruction but arithmetic, loads, stores and guards that cannot fail.
    pub fn follow(&mut self, inst: &Inst, facts: &mut Facts) -> Option<()> {
        match inst.op {
            Op::Snapshot(_) | Op::Poll => return Some(()),
            _ if inst.ty != self.ty || self.values.len() > 4 * MAX_CELLS => return None,
            Op::Load(access) | Op::Store(access) if access.space.is_cells() => {
                return self.access(inst, access.offset, facts);
            }
            _ => inst.args.iter().for_each(|&arg| self.use_value(arg, facts)),
        }
        let (ring, a, b) = (self.ring, *inst.args.first()?, *inst.args.last()?);
        let (x, y) = (self.polynomial(a)?, self.polynomial(b));
        let value = match (inst.op, ring) {
            (Op::Fits, Ring::Exact) => return Some(()),
            (Op::Guard(Cmp::Ge), Ring::Exact) => {
                return ring.add(&x, -1, &y?).map(|natural| self.naturals.push(natural));
            }
            (Op::Guard(cmp), _) => return (facts.decide(cmp, a, b) == Some(true)).then_some(()),
            (Op::Bounds, _) => {
                return (facts.range(a).min >= 0 && facts.decide(Cmp::Lt, a, b) == Some(true)).then_some(());
            }
            (Op::Binary(Binary::URem), Ring::Modulo(modulus))
                if b == modulus.into() && facts.range(a).min >= 0 =>
            {
                x
            }
            (Op::Binary(binary) | Op::Checked(binary), _) => {
                let may_wrap = inst.exit.is_none() && !matches!(ring, Ring::Modulo(_));
                (may_wrap || Range::exact(binary, self.ty, facts.range(a), facts.range(b)).1).then_some(())?;
                match binary {
                    Binary::Add => ring.add(&x, 1, &y?)?,
                    Binary::Sub => ring.add(&x, -1, &y?)?,
                    Binary::Mul => ring.multiply(&x, &y?)?,
                    _ => return None,
                }
            }
            _ => return None,
        };
        facts.learn(inst);
        self.values.push((inst.result?, value));
        Some(())
    }

    fn access(&mut self, inst: &Inst, offset: i32, facts: &mut Facts) -> Option<()> {
        let is_apart =
            *self.address.get_or_insert(inst.address()) == inst.address() && offset % self.ty.bytes() == 0;
        (is_apart && self.cells.len() < MAX_CELLS).then_some(())?;
        let position = self.cells.iter().position(|cell| cell.offset == offset).unwrap_or_else(|| {
            self.cells.push(Cell { offset, initial: inst.result, stored: None });
            self.cells.len() - 1
        });
        let cell = &mut self.cells[position];
        match (inst.result, cell.stored.or(cell.initial.map(Value::Var))) {
            (None, _) => cell.stored = Some(inst.args[0]),
            (Some(result), Some(held)) if held != result.into() => self.bind(result, held, facts)?,
            _ => {}
        }
        Some(())
    }
}
