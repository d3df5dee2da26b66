//! Polynomials over the values that an iteration of a loop starts with.
//!
//! An operation gives `None` if its result would be too large, and the pass then leaves the loop alone.

use std::borrow::Cow;

use smallvec::{SmallVec, smallvec};

use crate::ir::{Type, Var};

/// Anything larger is given up, which keeps the analysis cheap.
const MAX_DEGREE: usize = 3;
const MAX_TERMS: usize = 12;
/// A 32-bit value times this, and a sum of those, fit a word with room to spare.
const MAX_EXACT_COEFFICIENT: i64 = 1 << 24;

/// A coefficient times some variables. `3 x x y` has the factors `x`, `x` and `y`, and a constant has none.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Term {
    /// In order.
    factors: Factors,
    coefficient: i64,
}

type Factors = SmallVec<[Var; 4]>;
type Terms = SmallVec<[Term; 4]>;

impl Term {
    fn scaled(&self, scale: i64) -> Self {
        Self { factors: self.factors.clone(), coefficient: self.coefficient.wrapping_mul(scale) }
    }

    fn times(&self, other: &Self) -> Self {
        let mut factors: Factors = self.factors.iter().chain(&other.factors).copied().collect();
        factors.sort();
        Self { factors, coefficient: self.coefficient.wrapping_mul(other.coefficient) }
    }
}

/// A sum of terms, in order. Equal polynomials are thus equal as data, and zero has no terms.
#[derive(Clone, Default, PartialEq, Eq)]
pub struct Polynomial(Terms);

impl From<Var> for Polynomial {
    fn from(var: Var) -> Self {
        Self(smallvec![Term { factors: smallvec![var], coefficient: 1 }])
    }
}

impl Polynomial {
    pub fn zero() -> Self {
        Self::default()
    }

    /// The factors and the coefficient of each term. Any constant comes first.
    pub fn terms(&self) -> impl DoubleEndedIterator<Item = (&[Var], i64)> {
        self.0.iter().map(|term| (&term.factors[..], term.coefficient))
    }

    pub fn is_zero(&self) -> bool {
        self.0.is_empty()
    }

    pub fn is_linear(&self) -> bool {
        self.0.iter().all(|term| term.factors.len() <= 1)
    }

    pub fn mentions(&self, var: Var) -> bool {
        self.0.iter().any(|term| term.factors.contains(&var))
    }

    pub fn as_constant(&self) -> Option<i64> {
        match &self.0[..] {
            [] => Some(0),
            [term] if term.factors.is_empty() => Some(term.coefficient),
            _ => None,
        }
    }

    pub fn as_var(&self) -> Option<Var> {
        let [Term { factors, coefficient: 1 }] = &self.0[..] else { return None };
        let [var] = factors[..] else { return None };
        Some(var)
    }
}

/// The arithmetic that a loop counts in. The usual laws of sums and products hold in each.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Arithmetic {
    /// That of the machine's type.
    Wrapping(Type),
    /// Each result is reduced to `0..modulus`.
    Modulo(i64),
    /// That of the integers. Guards keep the values small enough for the machine.
    Exact,
}

impl Arithmetic {
    /// Whether code must check its values before the machine's arithmetic can stand in for this one.
    pub fn needs_guards(self) -> bool {
        !matches!(self, Self::Wrapping(_))
    }

    /// The one way to write a number as a coefficient.
    fn reduce(self, number: i64) -> Option<i64> {
        match self {
            Self::Wrapping(ty) => Some(ty.wrap(number)),
            Self::Modulo(modulus) => Some(number.rem_euclid(modulus)),
            Self::Exact => (number.unsigned_abs() < MAX_EXACT_COEFFICIENT as u64).then_some(number),
        }
    }

    /// The number that gives 1 when it is multiplied by `step`. For bytes, that of 3 is 171.
    ///
    /// A step that has an inverse reaches every value, so its loop is sure to end.
    fn inverse(self, step: i64) -> Option<i64> {
        match self {
            Self::Wrapping(ty) => Some(ty.wrap(inverse_of_word(step)?)),
            Self::Modulo(modulus) if modulus.count_ones() == 1 => {
                Some(inverse_of_word(step)? & (modulus - 1))
            }
            // 1 and -1 are their own inverses. Other steps are not tried.
            Self::Modulo(modulus) => (step == 1 || step == modulus - 1).then_some(step),
            Self::Exact => (step.abs() == 1).then_some(step),
        }
    }

    pub fn constant(self, number: i64) -> Option<Polynomial> {
        self.collect(smallvec![Term { factors: Factors::new(), coefficient: number }])
    }

    /// `a + scale * b`.
    pub fn add_scaled(self, a: &Polynomial, scale: i64, b: &Polynomial) -> Option<Polynomial> {
        let scaled = b.0.iter().map(|term| term.scaled(scale));
        self.collect(a.0.iter().cloned().chain(scaled).collect())
    }

    pub fn add(self, a: &Polynomial, b: &Polynomial) -> Option<Polynomial> {
        self.add_scaled(a, 1, b)
    }

    pub fn subtract(self, a: &Polynomial, b: &Polynomial) -> Option<Polynomial> {
        self.add_scaled(a, -1, b)
    }

    pub fn scale(self, scale: i64, polynomial: &Polynomial) -> Option<Polynomial> {
        self.add_scaled(&Polynomial::zero(), scale, polynomial)
    }

    pub fn multiply(self, a: &Polynomial, b: &Polynomial) -> Option<Polynomial> {
        let mut products = Terms::new();
        for left in &a.0 {
            products.extend(b.0.iter().map(|right| left.times(right)));
        }
        self.collect(products)
    }

    /// How many steps take a value from `first` to zero.
    ///
    /// That is the `n` in `first + n * step = 0`, so it is `-first` times the inverse of the step.
    pub fn steps_to_zero(self, first: &Polynomial, step: i64) -> Option<Polynomial> {
        self.scale(self.inverse(step)?.wrapping_neg(), first)
    }

    /// Replaces each variable for which `value` gives something.
    pub fn substitute<'a>(
        self,
        polynomial: &Polynomial,
        value: impl Fn(Var) -> Option<&'a Polynomial>,
    ) -> Option<Polynomial> {
        let replaced = |var: Var| match value(var) {
            Some(replacement) => Cow::Borrowed(replacement),
            None => Cow::Owned(var.into()),
        };
        let mut terms = Terms::new();
        for Term { factors, coefficient } in &polynomial.0 {
            let mut product = match factors.first() {
                Some(&first) => replaced(first),
                None => Cow::Owned(self.constant(1)?),
            };
            for &factor in factors.iter().skip(1) {
                product = Cow::Owned(self.multiply(&product, &replaced(factor))?);
            }
            terms.extend(product.0.iter().map(|term| term.scaled(*coefficient)));
        }
        self.collect(terms)
    }

    /// Makes a polynomial of any terms: sorts them, adds up those that are alike, and drops the zeros.
    fn collect(self, mut terms: Terms) -> Option<Polynomial> {
        terms.sort_unstable();
        terms.dedup_by(|later, first| {
            let is_alike = later.factors == first.factors;
            if is_alike {
                first.coefficient = first.coefficient.wrapping_add(later.coefficient);
            }
            is_alike
        });
        for term in &mut terms {
            term.coefficient = self.reduce(term.coefficient)?;
        }
        terms.retain(|term| term.coefficient != 0);
        let is_small = terms.len() <= MAX_TERMS && terms.iter().all(|term| term.factors.len() <= MAX_DEGREE);
        is_small.then_some(Polynomial(terms))
    }
}

/// The inverse modulo 2^64, which only an odd number has. Its low bits are the inverse for a narrower type.
fn inverse_of_word(number: i64) -> Option<i64> {
    // An odd number is its own inverse in the low 3 bits. Each step of Newton's method doubles the number
    // of bits that are right, so five of them give 96.
    const NEWTON_STEPS: usize = 5;
    if number & 1 == 0 {
        return None;
    }
    let mut inverse = number;
    for _ in 0..NEWTON_STEPS {
        inverse = inverse.wrapping_mul(2i64.wrapping_sub(number.wrapping_mul(inverse)));
    }
    Some(inverse)
}
