//! Polynomials over the values that a round of a loop starts with.

use std::borrow::Cow;

use smallvec::{SmallVec, smallvec};

use crate::ir::{Type, Var};

/// Anything larger is given up, which keeps the analysis cheap.
const MAX_DEGREE: usize = 3;
const MAX_TERMS: usize = 12;
/// A 32-bit value times this, and a sum of those, fit a word with room to spare.
const MAX_EXACT_COEFFICIENT: i64 = 1 << 24;

/// The arithmetic that a loop counts in.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Ring {
    /// That of the machine's type.
    Wrapping(Type),
    /// Each result is reduced to `0..modulus`.
    Modulo(i64),
    Exact,
}

impl Ring {
    fn reduce(self, number: i64) -> Option<i64> {
        match self {
            Self::Wrapping(ty) => Some(ty.wrap(number)),
            Self::Modulo(modulus) => Some(number.rem_euclid(modulus)),
            Self::Exact => (number.unsigned_abs() < MAX_EXACT_COEFFICIENT as u64).then_some(number),
        }
    }

    /// A step that has an inverse reaches every value, so its loop is sure to end.
    fn inverse(self, step: i64) -> Option<i64> {
        // Newton's method doubles the number of low bits that are right.
        let newton =
            || (0..5).fold(step, |x: i64, _| x.wrapping_mul(2i64.wrapping_sub(step.wrapping_mul(x))));
        match self {
            Self::Wrapping(ty) => (step & 1 == 1).then(|| ty.wrap(newton())),
            Self::Modulo(modulus) if modulus.count_ones() == 1 => {
                (step & 1 == 1).then(|| newton() & (modulus - 1))
            }
            Self::Modulo(modulus) => [1, modulus - 1].into_iter().find(|&unit| unit == step),
            Self::Exact => (step.abs() == 1).then_some(step),
        }
    }

    pub fn constant(self, number: i64) -> Option<Polynomial> {
        self.collect(smallvec![(Factors::new(), number)])
    }

    /// `a + factor * b`.
    pub fn add(self, a: &Polynomial, factor: i64, b: &Polynomial) -> Option<Polynomial> {
        let scaled =
            b.0.iter().map(|(factors, coefficient)| (factors.clone(), coefficient.wrapping_mul(factor)));
        self.collect(a.0.iter().cloned().chain(scaled).collect())
    }

    pub fn subtract(self, a: &Polynomial, b: &Polynomial) -> Option<Polynomial> {
        self.add(a, -1, b)
    }

    /// The first round in which a value is zero, if it starts as `first` and moves by `step` in each.
    pub fn rounds_to_zero(self, first: &Polynomial, step: i64) -> Option<Polynomial> {
        self.add(&Polynomial::default(), self.inverse(step)?.wrapping_neg(), first)
    }

    pub fn multiply(self, a: &Polynomial, b: &Polynomial) -> Option<Polynomial> {
        let product = |(x, m): &Term, (y, n): &Term| {
            let mut factors: Factors = x.iter().chain(y).copied().collect();
            factors.sort();
            (factors, m.wrapping_mul(*n))
        };
        self.collect(a.0.iter().flat_map(|x| b.0.iter().map(move |y| product(x, y))).collect())
    }

    /// Replaces each variable for which `value` gives something.
    pub fn substitute<'a>(
        self,
        polynomial: &Polynomial,
        value: impl Fn(Var) -> Option<&'a Polynomial>,
    ) -> Option<Polynomial> {
        let mut terms = Terms::new();
        for (factors, coefficient) in &polynomial.0 {
            let mut replacements =
                factors.iter().map(|&var| value(var).map_or_else(|| Cow::Owned(var.into()), Cow::Borrowed));
            let first = replacements.next().map_or_else(|| self.constant(1).map(Cow::Owned), Some)?;
            let product = replacements
                .try_fold(first, |product, next| self.multiply(&product, &next).map(Cow::Owned))?;
            terms.extend(product.0.iter().map(|term| (term.0.clone(), term.1.wrapping_mul(*coefficient))));
        }
        self.collect(terms)
    }

    fn collect(self, mut terms: Terms) -> Option<Polynomial> {
        terms.sort_unstable();
        terms.dedup_by(|later, first| {
            let is_alike = later.0 == first.0;
            first.1 = first.1.wrapping_add(if is_alike { later.1 } else { 0 });
            is_alike
        });
        terms.iter_mut().try_for_each(|term| self.reduce(term.1).map(|reduced| term.1 = reduced))?;
        terms.retain(|term| term.1 != 0);
        (terms.len() <= MAX_TERMS && terms.iter().all(|term| term.0.len() <= MAX_DEGREE))
            .then_some(Polynomial(terms))
    }
}

type Factors = SmallVec<[Var; 4]>;
type Term = (Factors, i64);
type Terms = SmallVec<[Term; 4]>;

/// A sum of terms, in order. Equal polynomials are thus equal as data, and zero has no terms.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Polynomial(Terms);

impl From<Var> for Polynomial {
    fn from(var: Var) -> Self {
        Self(smallvec![([var][..].into(), 1)])
    }
}

impl Polynomial {
    pub fn terms(&self) -> impl DoubleEndedIterator<Item = (&[Var], i64)> {
        self.0.iter().map(|(factors, coefficient)| (&factors[..], *coefficient))
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_linear(&self) -> bool {
        self.0.iter().all(|(factors, _)| factors.len() <= 1)
    }

    pub fn mentions(&self, var: Var) -> bool {
        self.0.iter().any(|(factors, _)| factors.contains(&var))
    }

    pub fn as_constant(&self) -> Option<i64> {
        match &self.0[..] {
            [] => Some(0),
            [(factors, constant)] if factors.is_empty() => Some(*constant),
            _ => None,
        }
    }

    pub fn as_var(&self) -> Option<Var> {
        if let [(factors, 1)] = &self.0[..]
            && let [var] = factors[..]
        {
            Some(var)
        } else {
            None
        }
    }
}
